"""The latest planar transform between two frames, where tf2_ros may not be installed."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.model.se2 import compose, invert
from ntrailer_ros.ros.conversions import planar_pose
from ntrailer_ros.ros.node import any_publisher

_MAX_DEPTH = 500  # ends a walk through a tree that has a loop


class TfListener:
    """Keeps no history, which suits slow transforms such as map -> odom."""

    def __init__(self, node: Any, static_only: bool = False) -> None:
        self._latest: dict[str, Any] = {}
        static = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(TFMessage, "/tf_static", self._store, static)
        if not static_only:
            node.create_subscription(TFMessage, "/tf", self._store, any_publisher(100))

    def lookup(self, target: str, source: str) -> Array | None:
        """target_T_source as x, y and yaw, or None if the frames are not connected."""
        with suppress(NtrailerError):
            target_root, root_T_target = self._to_root(target)
            source_root, root_T_source = self._to_root(source)
            if target_root == source_root:
                return compose(invert(root_T_target), root_T_source)
        return None

    def _store(self, message: Any) -> None:
        for transform in message.transforms:
            self._latest[transform.child_frame_id.lstrip("/")] = transform

    def _to_root(self, frame: str) -> tuple[str, Array]:
        frame, pose = frame.lstrip("/"), np.zeros(3)
        for _ in range(_MAX_DEPTH):
            if (link := self._latest.get(frame)) is None:
                break
            pose = compose(planar_pose(link.transform.translation, link.transform.rotation), pose)
            frame = link.header.frame_id.lstrip("/")
        return frame, pose
