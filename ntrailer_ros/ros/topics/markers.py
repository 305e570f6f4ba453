"""A scene's shapes as RViz markers, and others' markers as shapes."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.se2 import between, compose
from ntrailer_ros.perception.scan import Points
from ntrailer_ros.ros.conversions import set_pose
from ntrailer_ros.ros.node import VehicleNode
from ntrailer_ros.viewer.geometry import ROOF
from ntrailer_ros.viewer.scene import Scene
from ntrailer_ros.viewer.shapes import Primitive, PrimitiveKey, joined, lines, triangles

_KINDS = {
    "box": Marker.CUBE,
    "wheel": Marker.CYLINDER,
    "lines": Marker.LINE_LIST,
    "triangles": Marker.TRIANGLE_LIST,
    "text": Marker.TEXT_VIEW_FACING,
}
_CAPTION = (0.0, 0.45, 0.9, 1.0)  # legible on a map's obstacles too
_RETURN, _OWN_RETURN = (0.9, 0.1, 0.1, 1.0), (0.0, 0.8, 0.2, 1.0)
SCAN_LIFETIME = 2  # s for which the last scan of a silent laser is shown
_MAX_RETURNS = 1000  # that are drawn of a scan, since each is a Python object
_IN_FONT = str.maketrans({"°": " deg", "±": "+/-"})  # RViz's font has neither


def new_marker(
    frame: str, group: str, number: int, kind: int, size: Sequence[float], rgba: Sequence[float]
) -> Any:
    """A marker with a zero stamp and locked to its frame, so RViz moves it at TF's rate."""
    marker = Marker(ns=group, id=number, type=kind, frame_locked=True)
    marker.color.r, marker.color.g, marker.color.b, marker.color.a = map(float, rgba)
    marker.header.frame_id = frame
    marker.scale.x, marker.scale.y, marker.scale.z = map(float, size)
    if kind == Marker.TEXT_VIEW_FACING:
        marker.scale.x = 0.5 * marker.scale.z  # of a space, which is otherwise over half a metre
    return marker


def points(xy: Array, z: float) -> list[Any]:
    return [Point(x=x, y=y, z=z) for x, y in xy.reshape(-1, 2).tolist()]


def scene_markers(node: VehicleNode, scene: Scene, fixed_frame: str) -> Iterator[Any]:
    """Markers for the shapes that have changed, and for the caption.

    Beside a robot the units' frames may be those of its URDF, or missing, so there every unit is
    drawn from the base frame.
    """
    frames = [node.frame(name) for name in scene.model.vehicle.unit_frames]
    poses = scene.model.poses(scene.state)
    base_T_units = compose(node.base_T_tractor, between(poses[0], poses))
    changes = {("caption", 0): _caption(scene, poses), **scene.changes()}
    for (group, number), shape in changes.items():
        if shape is None:
            marker = Marker(ns=group, id=number, action=Marker.DELETE)
            marker.header.frame_id = fixed_frame
            yield marker
        elif shape.unit is None:
            yield _marker(fixed_frame, group, number, shape)
        elif node.beside_robot:
            x, y, yaw = compose(base_T_units[shape.unit], (*shape.pose[:2], shape.pose[3])).tolist()
            placed = shape._replace(pose=(x, y, shape.pose[2] - node.base.z, yaw))
            yield _marker(node.base_frame, group, number, placed)
        else:
            yield _marker(frames[shape.unit], group, number, shape)


def scan_markers(node: VehicleNode, topic: str, others: Points, own: Points) -> Iterator[Any]:
    """A scan's returns from the surroundings and from the vehicle, in the tractor's frame."""
    radius, stride = node.vehicle.wheel_radius, 1 + (len(others) + len(own)) // _MAX_RETURNS
    layers = (others, _RETURN, radius / 2), (own, _OWN_RETURN, ROOF * radius)
    for number, (returns, colour, height) in enumerate(layers):
        marker = new_marker(node.base_frame, topic, number, Marker.POINTS, [radius / 3] * 3, colour)
        set_pose(marker.pose, node.base_T_tractor)
        xy = np.column_stack([returns.real, returns.imag])[::stride]
        marker.points = points(xy, height - node.base.z)
        marker.lifetime.sec = SCAN_LIFETIME
        marker.action = Marker.ADD if len(xy) else Marker.DELETE
        yield marker


def shapes_of(markers: Sequence[Any]) -> Iterator[tuple[PrimitiveKey, Primitive]]:
    """The lines and texts of a plan or a path check, the points of a scan, and a road."""
    for marker in markers:
        rgba, at = marker.color, marker.pose.position
        shade = tuple(np.nan_to_num([rgba.r, rgba.g, rgba.b, rgba.a]).clip(0, 1).tolist())
        if marker.type == Marker.LINE_STRIP and len(marker.points) > 1:
            path = joined(np.array([(point.x, point.y) for point in marker.points]))
            shape = lines(None, path, marker.points[0].z, marker.scale.x, shade)
        elif marker.type == Marker.TRIANGLE_LIST and marker.points:
            corners = [(point.x, point.y) for point in marker.points]
            shape = triangles(None, corners, marker.points[0].z, shade)
        elif marker.type == Marker.POINTS and marker.points:
            xy = tuple(part for point in marker.points for part in (point.x, point.y))
            pose = (0.0, 0.0, marker.points[0].z, 0.0)
            shape = Primitive("points", 0, pose, (marker.scale.x,), shade, xy)
        elif marker.type == Marker.TEXT_VIEW_FACING:
            size = (marker.scale.z,)
            shape = Primitive("text", None, (at.x, at.y, at.z, 0.0), size, shade, text=marker.text)
        else:
            continue
        yield (marker.ns, marker.id), shape


def _caption(scene: Scene, poses: Array) -> Primitive | None:
    """The status text, placed behind the vehicle as RViz's first view sees it."""
    rows = [
        line
        for heading, text in scene.caption().items()
        for line in textwrap.wrap(f"{heading}: {text}", 44, max_lines=4)
    ]
    if not rows:
        return None
    vehicle = scene.model.vehicle
    height = scene.text_height
    beyond = poses[:, 1].max() + 0.4 * vehicle.length + height * (1 + len(rows) / 2)
    x, y, _ = between(poses[0], (poses[:, 0].mean(), beyond, 0.0)).tolist()
    place = (x, y, 6 * vehicle.wheel_radius, 0.0)
    return Primitive("text", 0, place, (height,), _CAPTION, text="\n".join(rows))


def _marker(frame: str, group: str, number: int, shape: Primitive) -> Any:
    size = {"lines": (*shape.size, 0, 0), "text": (0, 0, *shape.size), "triangles": (1, 1, 1)}
    kind = _KINDS[shape.kind]
    marker = new_marker(frame, group, number, kind, size.get(shape.kind, shape.size), shape.colour)
    at, turn = marker.pose.position, marker.pose.orientation
    at.x, at.y, at.z = map(float, shape.pose[:3])
    turn.w, turn.x, turn.y, turn.z = shape.orientation
    marker.points, marker.text = points(shape.xy, 0.0), shape.text.translate(_IN_FONT)
    return marker
