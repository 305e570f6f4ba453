"""Standing in for Nav2, towards its clients. Only this package imports nav2_msgs."""
