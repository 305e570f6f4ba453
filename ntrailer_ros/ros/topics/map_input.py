"""The subscription to `map`, and the transforms into the map's frame."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.subscription import SubscriptionEventCallbacks

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.planning.maps.collision import Obstacles
from ntrailer_ros.planning.maps.grid import Grid
from ntrailer_ros.planning.path_model import transformed
from ntrailer_ros.ros.conversions import planar_pose
from ntrailer_ros.ros.node import LATCHED, VehicleNode
from ntrailer_ros.ros.parameters import Setting
from ntrailer_ros.ros.topics.state_input import Sample
from ntrailer_ros.ros.topics.tf_listener import TfListener

ALLOW_UNKNOWN = Setting("allow_unknown", False, "Take the map's unknown cells as free.")


class MapInput:
    """`changed` is called for each map that differs from the one before."""

    def __init__(self, node: VehicleNode, changed: Callable[[Obstacles], None]) -> None:
        self._node, self._changed = node, changed
        self.obstacles: Obstacles | None = None
        self.frame = node.frame("odom")  # until there is a map
        self._tf = TfListener(node)
        # No one subscription both gets a latched map and matches a publisher that does not latch.
        # So there are two, and rclpy's warning that the first does not match would be wrong.
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        node.create_subscription(
            OccupancyGrid, "map", self._receive, LATCHED, event_callbacks=quiet
        )
        node.create_subscription(OccupancyGrid, "map", self._receive, 1)

    def map_T(self, frame: str) -> Array:
        """Raises `NtrailerError` for a frame that cannot be placed. Empty means the map's."""
        frame = frame.lstrip("/") or self.frame
        if (known := self._tf.lookup(self.frame, frame)) is not None:
            return known
        # Without localisation the map is taken to coincide with the fixed frame.
        odom = self._node.frame("odom")
        known = np.zeros(3) if frame == "map" else self._tf.lookup(odom, frame)
        if known is None:
            raise NtrailerError(
                f"TF does not connect the frame {quoted(frame)} to {quoted(self.frame)}. Use the "
                "map's frame."
            )
        return known

    def state_of(self, sample: Sample) -> Array:
        """The vehicle's state in the map's frame."""
        units = len(self._node.vehicle.units)
        return transformed(self.map_T(sample.header.frame_id), sample.state, units)

    def _receive(self, message: Any) -> None:
        info, frame = message.info, message.header.frame_id.lstrip("/") or "map"
        try:
            cells = np.asarray(message.data, np.int8)
            if cells.size != info.height * info.width:
                raise NtrailerError("Its data do not match its width and height.")
            origin = planar_pose(info.origin.position, info.origin.orientation)
            grid = Grid(cells.reshape(info.height, info.width), info.resolution, origin)
        except NtrailerError as error:
            self._node.warn_sparingly("map", f"Dropped a message on 'map': {error}")
            return
        if not (self.obstacles and frame == self.frame and grid.same_as(self.obstacles.grid)):
            self.frame = frame
            self.obstacles = Obstacles(grid, self._node.settings.allow_unknown)
            self._changed(self.obstacles)
