"""A laser's ranges as points on the tractor, grouped into surfaces."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.geometry.polygons import Rectangle
from ntrailer_ros.perception.config import CONFIG

Points: TypeAlias = "np.ndarray[Any, np.dtype[np.complex128]]"
Mask: TypeAlias = "np.ndarray[Any, np.dtype[np.bool_]]"
Indices: TypeAlias = "np.ndarray[Any, np.dtype[np.intp]]"


class Estimate(NamedTuple):
    """An angle and its standard deviation, in rad."""

    value: float
    sd: float


class Scan(NamedTuple):
    """The fields of a `LaserScan`. `time` is the first beam's, by the estimator's clock."""

    time: float
    ranges: Array
    angle_min: float
    angle_increment: float
    time_increment: float
    range_min: float
    range_max: float


def scan_of(message: Any, time: float) -> Scan:
    """Copy a `LaserScan`, from ROS or from a bag, whose first beam was at `time`."""
    fields = (float(getattr(message, name)) for name in Scan._fields[2:])
    with np.errstate(invalid="ignore"):  # a signalling NaN is one more invalid range
        return Scan(time, np.array(message.ranges, float), *fields)


class Returns(NamedTuple):
    """The valid beams of a scan, in their order."""

    beams: Indices
    points: Points  # m, in the tractor's frame
    times: Array  # s
    surfaces: Indices  # a number that neighbours with no gap between them share
    mixed: Mask  # alone between a nearer and a farther return, as a mixed pixel is

    @classmethod
    def of(cls, scan: Scan, tractor_T_laser: Array) -> Returns:
        """Place a scan by its mounting (4, 4). Raises `NtrailerError` if it holds nothing."""
        sweep = scan.time_increment * len(scan.ranges)
        if not len(scan.ranges):
            raise NtrailerError("It has no beams. Check the laser's driver.")
        if not (abs(scan.angle_min) < 7 and 0 < abs(scan.angle_increment) < 1 and abs(sweep) <= 1):
            raise NtrailerError("Its angles or time_increment are impossible. Send rad and s.")
        valid = (scan.ranges >= scan.range_min) & (scan.ranges <= scan.range_max)
        beams = np.flatnonzero(valid & (scan.ranges > 0) & np.isfinite(scan.ranges))
        if not len(beams) and not np.isposinf(scan.ranges).any():
            raise NtrailerError("No beam has a valid range. Is the laser covered?")
        ranges, bearings = scan.ranges[beams], scan.angle_min + scan.angle_increment * beams
        x, y, _, origin = tractor_T_laser[0] + 1j * tractor_T_laser[1]
        points = origin + ranges * (x * np.cos(bearings) + y * np.sin(bearings))

        gap = CONFIG.gap + CONFIG.grazing * abs(scan.angle_increment) * ranges
        before = np.arange(-1, len(beams) - 1)
        starts = np.abs(points - points[before]) > gap
        surfaces = np.cumsum(starts) % max(starts.sum(), 1)  # a full circle's ends may join
        rise = ranges - ranges[before]
        step = np.sign(rise) * (np.abs(rise) > CONFIG.gap)
        mixed = step * np.concatenate([step[1:], step[:1]]) > 0
        return cls(beams, points, scan.time + scan.time_increment * beams, surfaces, mixed)

    def wholly(self, chosen: Mask) -> Mask:
        """The returns of those surfaces of which every return is chosen."""
        whole: Mask = (np.bincount(self.surfaces, ~chosen) == 0)[self.surfaces]
        return whole


def thinned(points: Points) -> Points:
    """An evenly spaced choice of at most `max_points` of the points."""
    return points[:: 1 + len(points) // CONFIG.max_points]


def within(rectangle: Rectangle, points: Points, margin: float | Array = 0.0) -> Mask:
    """Whether each point is in the rectangle, once that is grown by `margin` on every side."""
    x, y, (rear, front, right, left) = points.real, points.imag, rectangle
    inside: Mask = (x >= rear - margin) & (x <= front + margin)
    inside &= (y >= right - margin) & (y <= left + margin)
    return inside
