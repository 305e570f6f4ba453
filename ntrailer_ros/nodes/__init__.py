"""The rclpy nodes. They convert messages and hold no mathematics."""
