"""The vehicle's clearance from obstacles, with its derivatives, read from a distance field.

Two polygons are nearest at a corner of one of them. So each quarter of a body has two *features*:
its corner, whose distance is looked up, and its sides, which are measured against the obstacle
points that are nearest to probes just inside them. All is in the grid's frame. This is fast and
approximate; `CollisionChecker` verifies the finished plan exactly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ntrailer_ros.codegen.loops import (
    Real,
    Reals,
    Record,
    Whole,
    Wholes,
    compiled,
    cos,
    every,
    maximum,
    minimum,
    rows,
    sin,
    some,
    vector,
    where,
    whole,
)
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.distance_field import DistanceField
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.vehicle.types import Unit

FEATURES = 8  # for each body: the corner and the sides of each quarter
# The columns of `bodies`. The middle and the rear hitch are measured from the front hitch.
_MIDDLE_X, _MIDDLE_Y, _HITCH_X, _HITCH_Y, _HALF_LENGTH, _HALF_WIDTH, _QUARTER, _REACH = range(8)
_MAX_PROBES_IN_LINE = 24


@dataclass(frozen=True, eq=False)
class ClearanceChecker(Record):
    """A `DistanceField` and the vehicle's bodies, in the form that compiled loops read."""

    cell: Real
    columns: Whole
    distances: Reals
    nearest: Wholes
    bodies: Reals
    probes: Reals  # x and y from a body's middle, in its front left quarter
    first_probes: Wholes  # of each body, and then their number

    def clearances(self, configurations: Array) -> Array:
        """The least clearance of any body in metres, for each configuration."""
        clearances = np.empty(len(configurations))
        _measure_all(self, np.ascontiguousarray(configurations), clearances)
        return clearances


def clearance_checker(path_model: PathModel, field: DistanceField, fine: bool) -> ClearanceChecker:
    """A checker on a field. A `fine` one has more probes, nearer to the bodies' sides."""
    cell, distances, nearest = field
    units = path_model.model.vehicle.units
    probes = [_probes(unit, fine) for unit in units]
    firsts = np.array([0, *accumulate(map(len, probes))], np.int32)
    bodies = np.array([_body(unit) for unit in units])
    columns = distances.shape[1]
    return ClearanceChecker(cell, columns, distances, nearest, bodies, np.vstack(probes), firsts)


def _body(unit: Unit) -> list[float]:
    body, pivot = unit.body, np.array(unit.front_hitch or (0.0, 0.0))
    middle = ((body.front + body.rear) / 2, body.y) - pivot
    hitch = (unit.rear_hitch or pivot) - pivot
    half = (body.front - body.rear) / 2, body.width / 2
    reach = max(math.hypot(*point) for point in (hitch, *(body.corners - pivot)))
    return [*middle, *hitch, *half, math.hypot(*half) / 2, reach]


def _probes(unit: Unit, fine: bool) -> Array:
    depth = 0.2 if fine else 0.5  # of the way from the side to the middle
    half = np.array([unit.body.front - unit.body.rear, unit.body.width]) / 2
    x, y = half - depth * half.min()
    along, across = (
        min(math.ceil(extent / (2 * depth * half.min()) + 0.5), _MAX_PROBES_IN_LINE)
        for extent in (x, y)
    )
    side = [(x * (i + 0.5) / (along - 0.5), y) for i in range(along)]
    end = [(x, y * (i + 0.5) / (across - 0.5)) for i in range(across - 1)]
    # From deep inside, an obstacle's corner that is next to the body's own is not the nearest.
    corner = half - depth * half.min() * np.array([(0.6, 0.2), (0.2, 0.6), (0.1, 0.1)])
    return np.vstack([*side, *end, *corner[0 if fine else -1 :]])


def measure(
    checker: ClearanceChecker,
    configuration: Reals,
    features: Reals,
    joints: Reals,
    moved: Real,
    horizon: Real,
) -> Real:
    """The least clearance of any body. A clearance beyond `horizon` is only a lower bound.

    `features` gets four numbers for each: its clearance, and the derivatives of that by the body's
    x, y and yaw about its front hitch. On entry it holds zeros, or the result for a configuration
    from which no point has `moved` further, which lets distant features be skipped.
    `joints` gets x and y of each front hitch, and then of the last body's middle.
    """
    least = 1e9
    x = configuration[0]
    y = configuration[1]
    for unit in range(len(checker.bodies)):
        cosine = cos(configuration[2 + unit])
        sine = sin(configuration[2 + unit])
        length = checker.bodies[unit, _HALF_LENGTH]
        width = checker.bodies[unit, _HALF_WIDTH]
        ahead = checker.bodies[unit, _MIDDLE_X]
        left = checker.bodies[unit, _MIDDLE_Y]
        middle_x = x + cosine * ahead - sine * left
        middle_y = y + sine * ahead + cosine * left
        joints[2 * unit] = x
        joints[2 * unit + 1] = y
        joints[2 * unit + 2] = middle_x
        joints[2 * unit + 3] = middle_y
        for quarter in range(4):
            corner = 4 * (FEATURES * unit + 2 * quarter)
            sides = corner + 4
            # The quarter's own axes point to its corner.
            front = 1.0 - 2.0 * (quarter & 1)
            side = 1.0 - (quarter & 2)
            ax = front * cosine
            ay = front * sine
            bx = -side * sine
            by = side * cosine
            out_x = ax * length + bx * width
            out_y = ay * length + by * width
            clearance = minimum(features[corner], features[sides]) - moved
            if some(clearance <= horizon):
                column = whole(_column(checker, middle_x + out_x * 0.5) + 0.5)
                row = whole(_row(checker, middle_y + out_y * 0.5) + 0.5)
                clearance = checker.distances[row, column] - checker.bodies[unit, _QUARTER]
                clearance = clearance - checker.cell
            if every(clearance > horizon):
                features[corner] = clearance
                features[sides] = clearance
                least = minimum(clearance, least)
                continue
            _interpolate(checker, middle_x + out_x, middle_y + out_y, features, corner)
            _set_yaw_derivative(features, corner, middle_x + out_x - x, middle_y + out_y - y)

            clearance = 1e9
            near_x = 0.0
            near_y = 0.0
            for probe in range(checker.first_probes[unit], checker.first_probes[unit + 1]):
                a = checker.probes[probe, 0]
                b = checker.probes[probe, 1]
                column = whole(_column(checker, middle_x + ax * a + bx * b) + 0.5)
                row = whole(_row(checker, middle_y + ay * a + by * b) + 0.5)
                dx = checker.nearest[1, row, column] * checker.cell - middle_x
                dy = checker.nearest[0, row, column] * checker.cell - middle_y
                gap = maximum(abs(dx * ax + dy * ay) - length, abs(dx * bx + dy * by) - width)
                nearer = gap < clearance
                near_x = where(nearer, dx, near_x)
                near_y = where(nearer, dy, near_y)
                clearance = minimum(gap, clearance)
            along = near_x * ax + near_y * ay
            across = near_x * bx + near_y * by
            endwise = abs(along) - length > abs(across) - width
            away = where(where(endwise, along, across) > 0, -1.0, 1.0)
            features[sides] = clearance
            features[sides + 1] = away * where(endwise, ax, bx)
            features[sides + 2] = away * where(endwise, ay, by)
            _set_yaw_derivative(features, sides, middle_x + near_x - x, middle_y + near_y - y)
            least = minimum(minimum(clearance, features[corner]), least)
        ahead = checker.bodies[unit, _HITCH_X]
        left = checker.bodies[unit, _HITCH_Y]
        x = x + cosine * ahead - sine * left
        y = y + sine * ahead + cosine * left
    return least


def displacement_bound(checker: ClearanceChecker, shift: Reals) -> Real:
    """How far any point of the vehicle can move in a small change of configuration."""
    most = (
        1e-9 + maximum(abs(shift[0]), abs(shift[1])) + 0.42 * minimum(abs(shift[0]), abs(shift[1]))
    )
    for unit in range(len(checker.bodies)):
        most = most + abs(shift[2 + unit]) * checker.bodies[unit, _REACH]
    return most


def _column(checker: ClearanceChecker, x: Real) -> Real:
    return minimum(maximum(x * (1 / checker.cell), 0.0), checker.columns - 1.001)


def _row(checker: ClearanceChecker, y: Real) -> Real:
    return minimum(maximum(y * (1 / checker.cell), 0.0), len(checker.distances) - 1.001)


def _interpolate(
    checker: ClearanceChecker, x: Real, y: Real, features: Reals, feature: Whole
) -> None:
    """The bilinear distance at a point, and its gradient. It goes on falling beyond the map."""
    right = _column(checker, x)
    up = _row(checker, y)
    beyond = abs(x - right * checker.cell) + abs(y - up * checker.cell)
    column = whole(right)
    row = whole(up)
    low = checker.distances[row, column]
    high = checker.distances[row + 1, column]
    low_slope = checker.distances[row, column + 1] - low
    high_slope = checker.distances[row + 1, column + 1] - high
    rise = high - low + (high_slope - low_slope) * (right - column)
    features[feature] = low + low_slope * (right - column) + rise * (up - row) - beyond
    features[feature + 1] = (low_slope + (high_slope - low_slope) * (up - row)) * (1 / checker.cell)
    features[feature + 2] = rise * (1 / checker.cell)


def _set_yaw_derivative(features: Reals, feature: Whole, arm_x: Real, arm_y: Real) -> None:
    features[feature + 3] = arm_x * features[feature + 2] - arm_y * features[feature + 1]


@compiled
def _measure_all(checker: ClearanceChecker, configurations: Reals, clearances: Reals) -> None:
    units = len(checker.bodies)
    for row in rows(len(configurations)):
        configuration = vector(units + 2)
        features = vector(4 * FEATURES * units)
        joints = vector(2 * units + 2)
        for i in range(units + 2):
            configuration[i] = configurations[row, i]
        clearances[row] = measure(checker, configuration, features, joints, 0.0, 1e9)
