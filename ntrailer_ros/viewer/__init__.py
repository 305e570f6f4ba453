"""What RViz and the live page show. Nothing here imports ROS."""
