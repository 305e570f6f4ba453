"""The yaw-plane model: the paper's coordinates, moved by tyre forces instead of constraints."""
