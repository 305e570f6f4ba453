"""Standard turns and users' paths: what they sweep, and where the vehicle cannot follow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from ntrailer_ros.analysis.stability.steady_turn import steady_state
from ntrailer_ros.analysis.sweep.guided import Guided, Segment, follow, guide_point
from ntrailer_ros.analysis.sweep.radii import radii
from ntrailer_ros.analysis.sweep.swept_path import SweptPath, swept_path
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.outlines import body_corners
from ntrailer_ros.model.se2 import transform_points

EU_OUTER, EU_INNER = 12.5, 5.3  # m; Directive 96/53/EC, annex I
EU_LAPS = 3  # by the last, the trailers have settled
RIGHT_ANGLE = math.pi / 2 - 1e-3  # the limit where a vehicle's file gives none
_RUN_OUT = 1.5  # vehicle lengths of straight after an arc
_SLACK = 1e-3  # m


class Failure(NamedTuple):
    """Where a limit is first reached: along the path, and the guide point's place there."""

    kind: str  # steering or articulation
    name: str  # of the axle or the towed unit
    limit: float
    distance: float
    x: float
    y: float


@dataclass(frozen=True)
class Turn:
    """A manoeuvre. Its `states`, and all that comes from them, end at any `failure`."""

    model: Model
    states: Array
    path: Array  # the guide point's, to the end: (k, 2)
    length: float
    swept: SweptPath
    failure: Failure | None
    centre: tuple[float, float] | None = None
    circle: dict[str, Any] = field(default_factory=dict)  # figures about the centre

    @property
    def passed(self) -> bool:
        return self.failure is None and self.circle.get("within_eu_circle", True)

    def figures(self) -> dict[str, Any]:
        """For JSON, in metres and radians."""
        model = self.model
        steering = None
        if main := model.vehicle.main_axle:
            angles = self.states[:, model.state_names.index(f"{main}.steering_angle")]
            steering = round(float(np.abs(angles).max()), 4)
        articulation = np.abs(model.articulations(self.states)).max(initial=0.0)
        return {
            "vehicle": model.vehicle.name,
            "passed": self.passed,
            "failure": self.failure and self.failure._asdict(),
            "path_length": round(self.length, 4),
            **self.circle,
            "max_steering_angle": steering,
            "max_articulation": round(float(articulation), 4),
            **self.swept.figures(),
        }


def path_turn(model: Model, segments: Sequence[Segment], heading: float = 0.0) -> Turn:
    """Follow a path that starts at the origin."""
    guided = follow(model, segments, heading)
    path = transform_points(guided.states[:, :3], [guide_point(model.vehicle)])[:, 0]
    states, failure = _until_failure(model, guided, path)
    length = float(guided.distances[-1])
    return Turn(model, states, path, length, swept_path(model, states), failure)


def arc_turn(model: Model, radius: float, angle: float) -> Turn:
    """An arc from the origin along x, to the left for a positive angle, and then a straight."""
    run_out = Segment(_RUN_OUT * model.vehicle.length, 0.0)
    turn = path_turn(model, [Segment(radius * abs(angle), angle), run_out])
    return _about_centre(turn, radius, angle, 0.0)


def eu_circle(model: Model) -> Turn:
    """Circle to the left with the outermost corner on the outer circle, until all has settled."""
    radius, angle = _eu_radius(model), EU_LAPS * math.tau
    turn = path_turn(model, [Segment(radius * angle, angle)])
    turn = _about_centre(turn, radius, angle, 0.0 if turn.failure else angle - math.tau)
    within = (
        turn.failure is None
        and turn.circle["inner_body_radius"] >= EU_INNER
        and turn.circle["outer_body_radius"] <= EU_OUTER + _SLACK
    )
    return replace(turn, circle={**turn.circle, "within_eu_circle": within})


def _about_centre(turn: Turn, radius: float, angle: float, outer_from: float) -> Turn:
    centre = (0.0, math.copysign(radius, angle))
    found = radii(turn.model, turn.states, centre, (outer_from, abs(angle)))
    return replace(turn, centre=centre, circle={"radius": round(radius, 4), **found})


def _eu_radius(model: Model) -> float:
    """The guide point's radius in the steady turn whose outermost corner is at `EU_OUTER`."""

    def turning(radius: float) -> tuple[Array, Array]:
        """The corners and the centre, for a radius of the tractor's reference point."""
        try:
            corners = body_corners(model, steady_state(model, 1 / radius)).reshape(-1, 2)
        except NtrailerError:  # a trailer keeps folding, which the run will show
            corners = np.array(model.vehicle.units[0].body.corners)
        tractor = model.vehicle.units[0]
        rear = tractor.fixed_angle if tractor.fixed_axles else tractor.independent_axles[0].angle
        return corners, radius * np.array([-math.sin(rear), math.cos(rear)])

    def beyond(radius: float) -> float:
        corners, centre = turning(radius)
        return float(np.hypot(*(corners - centre).T).max()) - EU_OUTER

    # From the outside in, since a folded chain can reach out again in a tighter turn.
    tried = np.linspace(2 * EU_OUTER, 0.1, 100)
    inside = next((place for place, radius in enumerate(tried) if beyond(radius) < 0), None)
    radius = brentq(beyond, tried[inside], tried[inside - 1]) if inside else tried[-1]
    return math.dist(turning(radius)[1], guide_point(model.vehicle))


def _until_failure(model: Model, guided: Guided, path: Array) -> tuple[Array, Failure | None]:
    vehicle, states = model.vehicle, guided.states
    limits = [
        ("articulation", unit.name, unit.max_articulation or RIGHT_ANGLE, angles)
        for unit, angles in zip(vehicle.units[1:], model.articulations(states).T, strict=True)
    ]
    for (name, axle), angles in zip(
        vehicle.independent_axles.items(), states[:, model.angles].T, strict=True
    ):
        limits.append(("steering", name, min(axle.max_angle or math.inf, RIGHT_ANGLE), angles))
    # The Ackermann law has no answer beyond a right angle of steering, so it is asked up to there.
    end = min((_first_beyond(limit, angles) for *_, limit, angles in limits), default=math.inf)
    regular = slice(None if end == math.inf else int(end) + 1)
    controls = np.zeros((len(states), len(model.control_names)))
    controls[:, 0], controls[:, 1] = 1.0, guided.curvatures  # a differential tractor's yaw rate
    no_slip = model.ackermann_angles(states[regular], controls[regular])
    for point, angles in zip(vehicle.axle_points, no_slip.T, strict=True):
        axle = point.axle
        if axle.steering == "dependent" and axle.max_angle and point.y == axle.y:
            limits.append(("steering", point.name, axle.max_angle, angles))

    reached = [
        (_first_beyond(limit, angles), kind, name, limit) for kind, name, limit, angles in limits
    ]
    end, kind, name, limit = min(reached, default=(math.inf, "", "", 0.0))
    if end == math.inf:
        return states, None
    row, rows = int(end), np.column_stack([guided.distances, path, states])
    last = rows[row] + (end - row) * (rows[min(row + 1, len(rows) - 1)] - rows[row])
    failure = Failure(kind, name, round(limit, 4), *np.round(last[:3], 4).tolist())
    return np.vstack([states[: row + 1], last[3:]]), failure


def _first_beyond(limit: float, angles: Array) -> float:
    """The row, with its fraction, at which the angles first pass a limit. Infinite if never."""
    size = np.abs(angles)
    for row in np.flatnonzero(size > limit + 1e-9)[:1]:
        if row == 0:
            return 0.0
        before, after = angles[row - 1], angles[row]
        return float(row - 1 + max((math.copysign(limit, after) - before) / (after - before), 0))
    return math.inf
