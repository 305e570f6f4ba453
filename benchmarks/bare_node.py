"""The yardstick for kinematics_node: it takes the same input and publishes the same messages.

It computes nothing. The messages were recorded from the real node, and only their stamps change.
"""

from __future__ import annotations

import pickle
import sys
from pathlib import Path

import rclpy
from builtin_interfaces.msg import Time
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data

from ntrailer_ros.msg import Drive


def main() -> None:
    rclpy.init(args=[])
    node = rclpy.create_node("bare_node")
    stamp, channels = Time(), []
    for topic, message in pickle.loads(Path(sys.argv[1]).read_bytes()).items():
        for part in getattr(message, "transforms", [message]):
            part.header.stamp = stamp
        channels.append((node.create_publisher(type(message), topic, 10), message))

    def receive(drive: Drive) -> None:
        stamp.sec, stamp.nanosec = drive.header.stamp.sec, drive.header.stamp.nanosec

    def cycle() -> None:
        for publisher, message in channels:
            publisher.publish(message)

    node.create_subscription(Drive, "drive", receive, qos_profile_sensor_data)
    node.create_timer(0.01, cycle)
    try:
        rclpy.spin(node)
    except (KeyboardInterrupt, ExternalShutdownException):
        rclpy.try_shutdown()


if __name__ == "__main__":
    main()
