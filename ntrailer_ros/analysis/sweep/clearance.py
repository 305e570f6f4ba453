"""How close a run's bodies come to obstacles, and to each other."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from shapely.geometry import LineString, Point, Polygon
from shapely.ops import nearest_points
from shapely.prepared import prep

from ntrailer_ros.analysis.sweep.envelope import key_states
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.polygons import Rectangle, nearest_corner
from ntrailer_ros.geometry.polyline import segment_lengths
from ntrailer_ros.geometry.se2 import between, invert, transform_points
from ntrailer_ros.geometry.swept_area import sweep_by_hulls
from ntrailer_ros.model.model import Model
from ntrailer_ros.vehicle.contact import TOUCHING, body_pairs

_MAX_BODIES = 100_000  # placements, beyond which the tolerance grows


@dataclass(frozen=True)
class Obstacles:
    """Obstacles as `edges` (k, 2, 2), with equal ends for a point, and a test for their insides."""

    edges: Array
    covers: Callable[[Array], Any]  # from points (k, 2) to booleans (k,)
    unread: tuple[str, ...] = ()  # names what else their file holds, which may stand anywhere


class Gap(NamedTuple):
    """The least distance from a unit to an obstacle or a unit, or else their first contact."""

    clearance: float
    unit: str
    other: str | None  # another unit, or None for an obstacle
    row: int  # of the states
    place: Array  # on the obstacle or the other unit


def obstacle_gap(model: Model, states: Array, obstacles: Obstacles) -> Gap | None:
    """The least gap between any body and any obstacle in a run. None if there are no obstacles."""
    kept = model.poses(key_states(model, states, _MAX_BODIES)[0])
    poses, gaps = model.poses(states), []
    for index, unit in enumerate(model.vehicle.units):
        body = unit.body.rectangle
        middle = transform_points(poses[0, index], [body.centre])
        if obstacles.covers(middle)[0]:
            gaps.append(Gap(0.0, unit.name, None, 0, middle[0]))
        elif len(obstacles.edges):
            edges = _candidate_edges(body, poses[:, index], obstacles.edges)
            found = _least_gap(body, poses[:, index], sweep_by_hulls(body, kept[:, index]), edges)
            gaps.append(Gap(found[0], unit.name, None, *found[1:]))
    return min(gaps, key=lambda gap: (gap.clearance, gap.row), default=None)


def _candidate_edges(body: Rectangle, poses: Array, edges: Array) -> Array:
    """The edges that may be the nearest."""
    middles = transform_points(poses, [body.centre])[:, 0]
    distances = cKDTree(middles).query(edges.mean(axis=1))[0]
    radius = math.dist(body.centre, body.corners[0])
    radius += segment_lengths(middles).max(initial=0.0)
    half_lengths = np.hypot(*(edges[:, 1] - edges[:, 0]).T) / 2
    near: Array = edges[distances - half_lengths - radius <= distances.min()]
    return near


def _least_gap(body: Rectangle, poses: Array, sweep: Any, edges: Array) -> tuple[float, int, Array]:
    shapes = [Point(a) if a == b else LineString([a, b]) for a, b in edges.tolist()]
    if touched := list(filter(prep(sweep).intersects, shapes)):
        return 0.0, *_first_contact(body, poses, touched)
    nearest = min(shapes, key=sweep.distance)
    place = np.array(nearest_points(sweep, nearest)[1].coords[0])
    distances = body.distance(transform_points(invert(poses), [place])[:, 0])
    return sweep.distance(nearest), int(np.argmax(distances <= distances.min() + TOUCHING)), place


def _first_contact(body: Rectangle, poses: Array, shapes: list[Any]) -> tuple[int, Array]:
    """Bisect the run for the step in which the body first meets a shape: its row and the place."""
    first, last = 0, len(poses) - 1
    while last - first > 1:
        middle = (first + last) // 2
        swept = prep(sweep_by_hulls(body, poses[first : middle + 1]))
        if early := list(filter(swept.intersects, shapes)):
            last, shapes = middle, early
        else:
            first = middle
    before = Polygon(transform_points(poses[first], body.corners))
    nearest = min(shapes, key=before.distance)
    place = np.array(nearest_points(before, nearest)[1].coords[0])
    return first if before.intersects(nearest) else last, place


def unit_gap(model: Model, states: Array) -> Gap | None:
    """The least gap between two units in a run. None if the vehicle has no pair to measure."""
    poses, names, gaps = model.poses(states), model.vehicle.unit_names, []
    for pair in body_pairs(model.vehicle):
        clearances = np.maximum(pair.gaps(poses), 0.0)
        row = int(clearances.argmin())
        if clearances[row] == 0 or not pair.cab_is_guessed:
            leading, trailing = poses[row, [pair.leading, pair.trailing]]
            placed = between(leading, trailing)
            corner = nearest_corner(pair.leading_part, pair.trailing_part, placed)
            place = transform_points(leading, [corner])[0]
            units = names[pair.leading], names[pair.trailing]
            gaps.append(Gap(float(clearances[row]), *units, row, place))
    return min(gaps, key=lambda gap: (gap.clearance, gap.row), default=None)
