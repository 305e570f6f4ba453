"""The vehicle and its trail as RViz markers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from ntrailer_ros.analysis.sweep.trail import articulation_use, swept_triangles
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.outlines import drawbars
from ntrailer_ros.ros.node import VehicleNode
from ntrailer_ros.vehicle.urdf import WHEEL_WIDTH, body_heights

# By the fraction of the articulation limit in use: blue, then amber, then red.
_STOPS = (0.4, 0.7, 0.95)
_SHADES = np.array([(0.15, 0.5, 0.85), (1.0, 0.7, 0.1), (0.9, 0.1, 0.1)])
_DARK = (0.12, 0.12, 0.12, 1.0)


def new_marker(
    frame: str, group: str, number: int, kind: int, size: Sequence[float], rgba: Sequence[float]
) -> Any:
    """With a zero stamp and locked to its frame, so RViz moves it at TF's rate."""
    marker = Marker(ns=group, id=number, type=kind, frame_locked=True, color=colour(rgba))
    marker.header.frame_id = frame
    marker.scale.x, marker.scale.y, marker.scale.z = map(float, size)
    return marker


def colour(rgba: Sequence[float]) -> Any:
    return ColorRGBA(r=float(rgba[0]), g=float(rgba[1]), b=float(rgba[2]), a=float(rgba[3]))


def points(xy: Array, z: float) -> list[Any]:
    return [Point(x=x, y=y, z=z) for x, y in xy.reshape(-1, 2).tolist()]


def _shade(use: float) -> Array:
    return np.array([np.interp(use, _STOPS, channel) for channel in _SHADES.T])


class VehicleMarkers:
    def __init__(self, node: VehicleNode) -> None:
        self._model, self._odom = node.model, node.frame("odom")
        vehicle = node.vehicle
        self._radius = radius = vehicle.wheel_radius
        frames = [node.frame(name) for name in vehicle.unit_frames]
        self._bodies, self.undercarriage = [], []
        for index, unit in enumerate(vehicle.units):
            body, (bottom, top) = unit.body, body_heights(vehicle, unit)
            size = (body.front - body.rear, body.width, top - bottom)
            box = new_marker(frames[index], "bodies", index, Marker.CUBE, size, _DARK)
            box.pose.position = Point(
                x=(body.front + body.rear) / 2, y=body.y, z=(bottom + top) / 2
            )
            self._bodies.append(box)
            axles = [[(a.x, a.y - a.track / 2), (a.x, a.y + a.track / 2)] for a in unit.axles]
            bars = new_marker(
                frames[index], "drawbars", index, Marker.LINE_LIST, (radius / 4, 0, 0), _DARK
            )
            bars.points = points(np.concatenate([drawbars(unit), axles]), radius)
            self.undercarriage.append(bars)
        for index, wheel in enumerate(vehicle.wheels):
            size = (2 * radius, 2 * radius, WHEEL_WIDTH * radius)
            tyre = new_marker(
                node.frame(wheel.frame), "wheels", index, Marker.CYLINDER, size, _DARK
            )
            tyre.pose.orientation.x = tyre.pose.orientation.w = math.sqrt(0.5)
            self.undercarriage.append(tyre)

    def bodies(self, state: Array) -> list[Any]:
        for box, use in zip(self._bodies, articulation_use(self._model, state), strict=True):
            box.color = colour((*_shade(use), 0.8))
        return self._bodies

    def trail(self, number: int, states: Array) -> Iterator[Any]:
        """One piece of the trail: each unit's path, and the area that the bodies swept."""
        if len(states) < 2:
            return
        model, radius = self._model, self._radius
        paths = model.poses(states)[..., :2]
        for index, unit in enumerate(model.vehicle.unit_names):
            rgba = (0.1, 0.1, 0.1, 1.0) if index == 0 else (0.0, 0.3, 0.6, 1.0)
            size = (radius / 4, 0, 0)
            line = new_marker(self._odom, f"trail/{unit}", number, Marker.LINE_STRIP, size, rgba)
            line.points = points(paths[:, index], radius / 5)
            yield line
        # Opaque and pale, because translucent triangles would darken wherever they overlap.
        # Warmer shades lie higher, so that the worst that happened at a place is what shows.
        # Three are enough: finer steps in height would flicker.
        level = round(float(np.interp(articulation_use(model, states).max(), _STOPS, (0, 1, 2))))
        pale = (*(0.65 + 0.35 * _SHADES[level]), 1.0)
        area = new_marker(self._odom, "swept_area", number, Marker.TRIANGLE_LIST, (1, 1, 1), pale)
        area.points = points(swept_triangles(model, states), radius * (0.02 + 0.06 * level))
        yield area
