"""Setting ROS up, and starting the nodes of a run."""
