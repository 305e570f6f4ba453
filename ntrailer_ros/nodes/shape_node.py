"""The vehicle's shape for others: RViz markers, the URDF, and a footprint for Nav2."""

import time
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import Point32, Polygon, PolygonStamped
from std_msgs.msg import Header, String
from visualization_msgs.msg import Marker, MarkerArray

from ntrailer_ros.analysis.sweep.footprint import footprint
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.options import Option
from ntrailer_ros.geometry.se2 import transform_points
from ntrailer_ros.ros.node import LATCHED, VehicleNode, has_readers, wall_timer
from ntrailer_ros.ros.session import run_node
from ntrailer_ros.ros.topics.markers import scene_markers
from ntrailer_ros.ros.topics.scene_input import SHOW_UNCERTAINTY, SceneInput
from ntrailer_ros.vehicle.urdf import to_urdf
from ntrailer_ros.viewer.scene import Scene

_FOOTPRINT_STEP = 0.005  # rad of articulation; a costmap redoes its inflation for each footprint


class ShapeNode(VehicleNode):
    SETTINGS = (
        Option("draw_rate", 10.0, "Hz of the markers and footprint.", 0.1, 60, live=True),
        Option("text_height", 0.0, "In metres; 0 suits a camera that follows.", 0, live=True),
        SHOW_UNCERTAINTY,
    )

    def __init__(self, **options: Any) -> None:
        super().__init__("shape_node", **options)
        # A robot has its own description, or none: ours would name frames that it does not have.
        self._urdf_out = None
        if not self.beside_robot:
            self._urdf_out = self.create_publisher(String, "robot_description", LATCHED)
        self.on_coupling()
        self._markers_out = self.create_publisher(MarkerArray, "markers", 20)
        self._footprint_out = self.create_publisher(Polygon, "footprint", LATCHED)
        self._stamped_out = self.create_publisher(PolygonStamped, "footprint_stamped", LATCHED)
        self._input = SceneInput(self)
        self._drawn: Scene | None = None
        self._viewers = 0
        self._refresh_due = 0.0
        self._timer = wall_timer(self, 1 / self.settings.draw_rate, self._cycle)
        self.every_tick(self._match_readers)

    def on_coupling(self) -> None:
        self._footprint_angles: Array | None = None
        if self._urdf_out:
            self._urdf_out.publish(String(data=to_urdf(self.vehicle)))

    def on_settings(self) -> None:
        self._timer.timer_period_ns = round(1e9 / self.settings.draw_rate)

    def _match_readers(self) -> None:
        self._input.watch(has_readers(self._markers_out))
        if not has_readers(self._markers_out, self._footprint_out, self._stamped_out):
            self._viewers = 0
            self._timer.cancel()
        elif self._timer.is_canceled():
            self._timer.reset()

    def _cycle(self) -> None:
        if (scene := self._input.read()) is None or scene.model is not self.model:
            return
        refresh = time.monotonic() >= self._refresh_due
        if refresh:
            self._refresh_due = time.monotonic() + 1.0
        if has_readers(self._footprint_out, self._stamped_out):
            self._publish_footprint(scene.state, refresh)
        self._publish_markers(scene, refresh)

    def _publish_footprint(self, state: Array, refresh: bool) -> None:
        angles = self.model.articulations(state)
        last = self._footprint_angles
        if refresh or last is None or (np.abs(angles - last) > _FOOTPRINT_STEP).any():
            self._footprint_angles = angles
            outline = transform_points(self.base_T_tractor, footprint(self.model, state)).tolist()
            polygon = Polygon(points=[Point32(x=x, y=y) for x, y in outline])
            self._footprint_out.publish(polygon)
            header = Header(frame_id=self.base_frame, stamp=self.get_clock().now().to_msg())
            self._stamped_out.publish(PolygonStamped(header=header, polygon=polygon))

    def _publish_markers(self, scene: Scene, refresh: bool) -> None:
        """Only what has changed, but everything for a new viewer or a new run."""
        viewers = self._markers_out.get_subscription_count()
        is_full = viewers > self._viewers or scene is not self._drawn
        self._viewers, self._drawn = viewers, scene
        if not viewers:
            return
        if is_full or refresh or self.beside_robot:  # there, a unit's shapes move in their frame
            scene.redraw(with_trail=is_full)
        scene.text_height = self.settings.text_height or scene.text_height
        markers = [Marker(action=Marker.DELETEALL)] if is_full else []
        markers += scene_markers(self, scene, self._input.frame)
        self._markers_out.publish(MarkerArray(markers=markers))


NODE = ShapeNode
main = partial(run_node, NODE)

if __name__ == "__main__":
    main()
