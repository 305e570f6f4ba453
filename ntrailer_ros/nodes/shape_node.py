"""The vehicle's shape for others: RViz markers, the URDF, and a footprint for Nav2."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from geometry_msgs.msg import Point32, Polygon
from std_msgs.msg import String
from visualization_msgs.msg import Marker, MarkerArray

from ntrailer_ros.analysis.sweep.footprint import footprint
from ntrailer_ros.analysis.sweep.trail import Trail
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.ros.node import LATCHED, VehicleNode
from ntrailer_ros.ros.session import run_node
from ntrailer_ros.ros.topics.markers import VehicleMarkers
from ntrailer_ros.ros.topics.state_input import Sample, subscribe_to_state
from ntrailer_ros.vehicle.urdf import to_urdf

_FOOTPRINT_STEP = 0.005  # rad of articulation; a costmap redoes its inflation for each footprint


class ShapeNode(VehicleNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("shape_node", **options)
        urdf = String(data=to_urdf(self.vehicle))
        self.create_publisher(String, "robot_description", LATCHED).publish(urdf)
        self._markers_out = self.create_publisher(MarkerArray, "markers", 10)
        self._footprint_out = self.create_publisher(Polygon, "footprint", LATCHED)
        self._markers = VehicleMarkers(self)
        self._state: Array | None = None
        self._trail = Trail(self.model)
        self._changed: set[int] = set()
        self._viewers = 0
        self._outlined: Array | None = None
        self._refresh_due = 0.0
        subscribe_to_state(self, self._on_state, depth=10)
        self.create_wall_timer(0.1, self._cycle)

    def _on_state(self, sample: Sample) -> None:
        if sample.is_new_run:
            self._trail, self._changed, self._viewers = Trail(self.model), set(), 0
        self._state = sample.state
        if (piece := self._trail.add(sample.state)) is not None:
            self._changed.add(piece)

    def _cycle(self) -> None:
        if self._state is None:
            return
        refresh = time.monotonic() >= self._refresh_due
        if refresh:
            self._refresh_due = time.monotonic() + 1.0
        self._publish_footprint(self._state, refresh)
        self._publish_markers(self._state, refresh)

    def _publish_footprint(self, state: Array, refresh: bool) -> None:
        angles = self.model.articulations(state)
        last = self._outlined
        if refresh or last is None or (np.abs(angles - last) > _FOOTPRINT_STEP).any():
            self._outlined = angles
            outline = footprint(self.model, state).tolist()
            self._footprint_out.publish(Polygon(points=[Point32(x=x, y=y) for x, y in outline]))

    def _publish_markers(self, state: Array, refresh: bool) -> None:
        """Only what has changed, but everything for a new viewer."""
        viewers, markers = self._markers_out.get_subscription_count(), []
        if viewers > self._viewers:
            markers.append(Marker(action=Marker.DELETEALL))
            self._changed, refresh = set(self._trail.pieces), True
        self._viewers = viewers
        if not viewers:
            return
        markers += self._markers.bodies(state) + (self._markers.undercarriage if refresh else [])
        # A few pieces per message keep each one small while a new viewer catches up.
        for _ in range(min(len(self._changed), 4)):
            piece = self._changed.pop()
            markers += self._markers.trail(piece, np.array(self._trail.pieces[piece]))
        self._markers_out.publish(MarkerArray(markers=markers))


NODE = ShapeNode


def main() -> None:
    run_node(NODE)


if __name__ == "__main__":
    main()
