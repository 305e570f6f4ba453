"""Another planner's path for the tractor in; where each unit would go and a verdict out."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose
from nav_msgs.msg import Path
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.model.se2 import compose
from ntrailer_ros.msg import PathVerdict
from ntrailer_ros.planning.checking.path_check import (
    CLEAR,
    INVALID,
    PathCheck,
    PathChecker,
    check_count,
)
from ntrailer_ros.ros.conversions import set_pose, yaw_of
from ntrailer_ros.ros.node import LATCHED, VehicleNode
from ntrailer_ros.ros.session import run_node
from ntrailer_ros.ros.topics.map_input import ALLOW_UNKNOWN, MapInput
from ntrailer_ros.ros.topics.path_messages import BAD, GOOD, no_markers, path_markers, path_message
from ntrailer_ros.ros.topics.state_input import Sample, subscribe_to_state


class PathCheckNode(VehicleNode):
    SETTINGS = (ALLOW_UNKNOWN,)

    def __init__(self, **options: Any) -> None:
        super().__init__("path_check_node", **options)
        self._checker = PathChecker(self.model)
        self._verdict_out = self.create_publisher(PathVerdict, "path_verdict", LATCHED)
        self._markers_out = self.create_publisher(MarkerArray, "path_check_markers", LATCHED)
        self._paths_out = [
            self.create_publisher(Path, f"{unit}/predicted_path", LATCHED)
            for unit in self.vehicle.unit_names
        ]
        self._sample: Sample | None = None
        self._last: tuple[Any, Sample | None] | None = None
        self._logged = ""
        self._map = MapInput(self, lambda _: self._check())
        subscribe_to_state(self, self._on_state, depth=1)
        self.create_subscription(Path, "plan", self._on_path, 1)

    def _on_state(self, sample: Sample) -> None:
        self._sample = sample

    def _on_path(self, path: Any) -> None:
        self._last = path, self._sample
        self._check()

    def _check(self) -> None:
        """Also runs for a new map, with the vehicle as it was when the path came."""
        if self._last is None:
            return
        path, sample = self._last
        header = Header(stamp=path.header.stamp, frame_id=self._map.frame)
        verdict = PathVerdict(header=header, map_checked=self._map.obstacles is not None)
        try:
            check_count(len(path.poses))
            frame = path.header.frame_id or path.poses[0].header.frame_id
            poses = compose(self._map.map_T(frame), _poses(path))
            state = None
            with suppress(NtrailerError):
                state = self._map.state_of(sample) if sample else None
            result = self._checker.check(poses, self._map.obstacles, state)
        except NtrailerError as error:
            verdict.verdict, verdict.message, verdict.map_checked = INVALID, str(error), False
            self._publish(verdict, np.empty((0, len(self.model.state_names))), 0)
        else:
            self._publish(verdict, result.states, self._fill(verdict, result))

    def _fill(self, verdict: Any, result: PathCheck) -> int:
        """Returns the row that the verdict is about."""
        fault = result.fault
        row = fault.row if fault else -1
        verdict.index, verdict.distance = int(result.indices[row]), float(result.distances[row])
        for pose in self.model.poses(result.states[row]).tolist():
            verdict.unit_poses.append(Pose())
            set_pose(verdict.unit_poses[-1], pose)
        if fault:
            verdict.verdict, verdict.unit = fault.verdict, self.vehicle.unit_names[fault.unit]
            verdict.message = f"After {verdict.distance:.1f} m, {fault.text}."
        else:
            verdict.verdict = CLEAR
            verdict.message = f"Clear for all {verdict.distance:.1f} m."
            verdict.message += "" if verdict.map_checked else " There is no map to collide with."
        return row

    def _publish(self, verdict: Any, states: Array, row: int) -> None:
        self._verdict_out.publish(verdict)
        if verdict.verdict != self._logged:  # Nav2 sends a path every second
            self._logged = verdict.verdict
            self.get_logger().info(f"{verdict.verdict}: {verdict.message}")
        poses = self.model.poses(states)
        for unit, publisher in enumerate(self._paths_out):
            publisher.publish(path_message(verdict.header, poses[:, unit]))
        markers = no_markers()
        if len(states):
            shade = GOOD if verdict.verdict == CLEAR else BAD
            markers = path_markers(self.model, self._map.frame, states, row, shade, verdict.verdict)
        self._markers_out.publish(markers)


def _poses(path: Any) -> Array:
    """x, y and yaw. A planner that gives no orientations leaves them at zero or the identity."""
    poses = np.full((len(path.poses), 3), np.nan)
    poses[:, :2] = [(each.pose.position.x, each.pose.position.y) for each in path.poses]
    turns = [each.pose.orientation for each in path.poses]
    parts = np.array([(turn.x, turn.y, turn.z, turn.w) for turn in turns])
    usable: Any = (abs(parts) < 1e9).all(axis=1) & parts.any(axis=1)
    # Some planners orient only the start and the goal.
    if (usable & parts[:, :3].any(axis=1))[1:-1].any() or (len(poses) < 3 and parts[0, :3].any()):
        poses[usable, 2] = [yaw_of(turns[row]) for row in np.flatnonzero(usable)]
    return poses


NODE = PathCheckNode


def main() -> None:
    run_node(NODE)


if __name__ == "__main__":
    main()
