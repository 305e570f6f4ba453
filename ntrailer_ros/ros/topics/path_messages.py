"""States along a path, as nav_msgs/Path and as RViz markers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from visualization_msgs.msg import Marker, MarkerArray

from ntrailer_ros.analysis.sweep.envelope import envelope_of, key_states, polygons_of
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.outlines import body_corners
from ntrailer_ros.ros.conversions import set_pose
from ntrailer_ros.ros.topics.markers import new_marker, points

GOOD, BAD = (0.0, 0.6, 0.3, 1.0), (0.9, 0.1, 0.1, 1.0)
_TRACTOR, _TOWED = (0.1, 0.1, 0.1, 1.0), (0.9, 0.5, 0.0, 1.0)
_MAX_POSES = 1000
_MAX_BODIES = 300


def path_message(header: Any, poses: Array) -> Any:
    path = Path(header=header)
    for pose in _thinned(poses).tolist():
        path.poses.append(PoseStamped(header=header))
        set_pose(path.poses[-1].pose, pose)
    return path


def no_markers() -> Any:
    return MarkerArray(markers=[Marker(action=Marker.DELETEALL)])


def path_markers(
    model: Model, frame: str, states: Array, row: int, rgba: Sequence[float], label: str
) -> Any:
    """Each unit's track, the outline of the swept area, and the bodies and a label at one row."""
    array, size = no_markers(), model.vehicle.wheel_radius

    def add_line(group: str, xy: Array, width: float, shade: Sequence[float]) -> None:
        if len(xy) > 1:
            number = len(array.markers)
            line = new_marker(frame, group, number, Marker.LINE_STRIP, (width, 0, 0), shade)
            line.points = points(xy, size / 3)
            array.markers.append(line)

    poses = model.poses(_thinned(states))
    for unit in range(poses.shape[1]):
        add_line("tracks", poses[:, unit, :2], size / 4, _TOWED if unit else _TRACTOR)
    for part in polygons_of(envelope_of(model, *key_states(model, states, _MAX_BODIES))):
        for ring in (part.exterior, *part.interiors):
            add_line("swept_area", np.array(ring.coords), size / 4, rgba)
    corners = body_corners(model, states[row])
    for body in corners:
        add_line("bodies", body[[0, 1, 2, 3, 0]], size / 2, rgba)
    if label:
        text = new_marker(frame, "label", 0, Marker.TEXT_VIEW_FACING, (0, 0, 4 * size), rgba)
        text.text, text.pose.position = label, points(corners.mean(axis=(0, 1)), 10 * size)[0]
        array.markers.append(text)
    return array


def _thinned(rows: Array) -> Array:
    kept = np.linspace(0, len(rows) - 1, min(len(rows), _MAX_POSES))
    return np.take(rows, kept.round().astype(int), axis=0)
