"""The DDS harness. Importing it from here skips a test module where there is no ROS."""

import pytest

rclpy = pytest.importorskip("rclpy", reason="ROS is not installed")
pytest.importorskip("ntrailer_ros.msg", reason="the messages are not built; use scripts/test")

from harness.ros import *  # noqa: E402, F403
