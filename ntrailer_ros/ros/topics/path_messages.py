"""States along a path, as nav_msgs/Path and as RViz markers."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from visualization_msgs.msg import Marker, MarkerArray

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.polyline import evenly_spaced_rows
from ntrailer_ros.report.palette import unit_rgba
from ntrailer_ros.ros.conversions import set_pose
from ntrailer_ros.ros.node import LATCHED, VehicleNode, has_readers
from ntrailer_ros.ros.topics.markers import new_marker, points

if TYPE_CHECKING:
    from ntrailer_ros.model.model import Model

GOOD, BAD = (0.0, 0.6, 0.3, 1.0), (0.9, 0.1, 0.1, 1.0)
_MAX_POSES = 1000
_MAX_TURN = 0.1  # rad between poses
_MAX_BODIES = 300


def path_message(header: Any, poses: Array, spacing: float = 0.05) -> Any:
    """A Path with its ends, its cusps, and a pose for each `spacing` metres or `_MAX_TURN`."""
    if len(poses) > 2:
        steps, yaws = np.diff(poses[:, :2], axis=0), poses[:-1, 2]
        forward = steps[:, 0] * np.cos(yaws) + steps[:, 1] * np.sin(yaws)
        turns = np.abs(np.diff(np.unwrap(poses[:, 2])))
        progress = np.cumsum(np.maximum(np.hypot(*steps.T) / spacing, turns / _MAX_TURN))
        is_kept = (np.diff(np.floor(progress)) > 0) | (np.diff(forward < 0) != 0)
        poses = poses[[True, *is_kept, True]]
    path = Path(header=header)
    for pose in poses[evenly_spaced_rows(len(poses), _MAX_POSES)].tolist():
        path.poses.append(PoseStamped(header=header))
        set_pose(path.poses[-1].pose, pose)
    return path


class PathDrawing(NamedTuple):
    """Each unit's track, the outline of the swept area, and the bodies and a label at one row."""

    model: Model
    frame: str
    states: Array
    row: int
    rgba: Sequence[float]
    label: str


class PathMarkers:
    """Publishes a `PathDrawing` as latched markers, which are built only once they have a reader.

    A worker thread builds them, because that takes longer than a vehicle's commands can wait.
    """

    def __init__(self, node: VehicleNode, topic: str) -> None:
        self._publisher = node.create_publisher(MarkerArray, topic, LATCHED)
        self._worker = ThreadPoolExecutor(1, "markers")
        self._waiting: PathDrawing | None = None
        self._job: Future[None] | None = None
        node.every_tick(self._draw)

    def show(self, drawing: PathDrawing | None) -> None:
        self._waiting = drawing
        if not self._draw():  # so that a late reader does not get the one before
            self._submit(None)

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    def _draw(self) -> bool:
        if not (self._waiting and has_readers(self._publisher)):
            return False
        self._submit(self._waiting)
        self._waiting = None
        return True

    def _submit(self, drawing: PathDrawing | None) -> None:
        if self._job and not self._job.cancel() and self._job.done():
            self._job.result()  # raises what it raised
        self._job = self._worker.submit(lambda: self._publisher.publish(_markers(drawing)))


def _markers(drawing: PathDrawing | None) -> Any:
    array = MarkerArray(markers=[Marker(action=Marker.DELETEALL)])
    if drawing is None:
        return array
    from ntrailer_ros.analysis.sweep.envelope import envelope_of, key_states
    from ntrailer_ros.geometry.swept_area import flat_rings_of
    from ntrailer_ros.model.outlines import body_corners

    model, frame, states, row, rgba, label = drawing
    size = model.vehicle.wheel_radius

    def add_line(group: str, xy: Array, width: float, shade: Sequence[float]) -> None:
        if len(xy) > 1:
            number = len(array.markers)
            line = new_marker(frame, group, number, Marker.LINE_STRIP, (width, 0, 0), shade)
            line.points = points(xy, size / 3)
            array.markers.append(line)

    poses = model.poses(states[evenly_spaced_rows(len(states), _MAX_POSES)])
    for unit in range(poses.shape[1]):
        add_line("tracks", poses[:, unit, :2], size / 4, unit_rgba(unit))
    for ring in flat_rings_of(envelope_of(model, *key_states(model, states, _MAX_BODIES))):
        add_line("swept_area", ring, size / 4, rgba)
    corners = body_corners(model, states[row])
    for body in corners:
        add_line("bodies", body[[0, 1, 2, 3, 0]], size / 2, rgba)
    if label:
        text = new_marker(frame, "label", 0, Marker.TEXT_VIEW_FACING, (0, 0, 4 * size), rgba)
        text.text, text.pose.position = label, points(corners.mean(axis=(0, 1)), 10 * size)[0]
        array.markers.append(text)
    return array
