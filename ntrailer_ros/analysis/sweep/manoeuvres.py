"""Standard turns and users' paths: what they sweep, and where the vehicle cannot follow."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from ntrailer_ros.analysis.stability.steady_turn import steady_state
from ntrailer_ros.analysis.sweep.clearance import Gap, Obstacles, obstacle_gap, unit_gap
from ntrailer_ros.analysis.sweep.following.any_unit import follow_with_unit
from ntrailer_ros.analysis.sweep.following.forward import follow
from ntrailer_ros.analysis.sweep.following.guide import GuidedRun, guide_point
from ntrailer_ros.analysis.sweep.following.with_tyres import follow_with_tyres
from ntrailer_ros.analysis.sweep.radii import radii
from ntrailer_ros.analysis.sweep.swept_path import SweptPath, swept_path
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.geometry.arc_path import Segment
from ntrailer_ros.geometry.se2 import transform_points, transform_states
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.outlines import body_corners
from ntrailer_ros.model.steering import main_position
from ntrailer_ros.vehicle.limits import joint_limits, steering_limit
from ntrailer_ros.vehicle.types import Unit

EU_OUTER, EU_INNER = 12.5, 5.3  # m; Directive 96/53/EC, annex I
EU_LAPS = 3  # by the last, the trailers have settled
OFF_PATH = 0.1  # of its width; a unit that is further from its path has left it
_EU_TRIES = 6
_RUN_OUT = 1.5  # vehicle lengths of straight after an arc
_EU_TOLERANCE = 1e-3  # m


class Driving(NamedTuple):
    """How a path is driven. `speed` is for a model with tyres."""

    reverse: bool = False
    steer_trailers: bool = False
    speed: float | None = None
    guide: int | None = None  # the unit whose reference point follows the path

    @property
    def unit(self) -> int | None:
        """The guided unit. None is the tractor's leading axle."""
        return -1 if self.reverse and self.guide is None else self.guide


FORWARDS = Driving()


class Failure(NamedTuple):
    """Where a limit is first reached: along the path, and the path's place there."""

    kind: str  # steering, articulation or path
    name: str  # of the axle or the unit
    limit: float
    distance: float
    x: float
    y: float


@dataclass(frozen=True)
class Turn:
    """A manoeuvre. Its `states`, and all that comes from them, end at any `failure`."""

    model: Model
    driving: Driving
    states: Array
    distances: Array  # along the path, of each state
    path: Array  # to the end: (k, 2)
    length: float
    path_error: float
    swept: SweptPath
    failure: Failure | None
    unit_gap: Gap | None
    centre: tuple[float, float] | None = None
    circle: dict[str, Any] = field(default_factory=dict)  # figures about the centre
    obstacles: Obstacles | None = None
    obstacle_gap: Gap | None = None

    @property
    def unread(self) -> list[str]:
        """The obstacles that could not be read, with which no turn passes."""
        return list(self.obstacles.unread) if self.obstacles else []

    @property
    def passed(self) -> bool:
        clear = all(gap.clearance > 0 for gap in (self.unit_gap, self.obstacle_gap) if gap)
        return (
            not (self.failure or self.unread)
            and clear
            and self.circle.get("within_eu_circle", True)
        )

    def among(self, obstacles: Obstacles) -> Turn:
        gap = obstacle_gap(self.model, self.states, obstacles)
        return replace(self, obstacles=obstacles, obstacle_gap=gap)

    def figures(self) -> dict[str, Any]:
        """For JSON, in metres and radians."""
        model, vehicle = self.model, self.model.vehicle
        largest = np.abs(model.steering(self.states)).max(axis=0).round(4).tolist()
        articulation = np.abs(model.articulations(self.states)).max(initial=0.0)
        return {
            "vehicle": vehicle.name,
            "passed": self.passed,
            "failure": self.failure and self.failure._asdict(),
            "obstacle_gap": self._gap_figures(self.obstacle_gap),
            "unit_gap": self._gap_figures(self.unit_gap),
            "unread_obstacles": self.unread,
            "path_length": round(self.length, 4),
            "path_error": round(self.path_error, 4),
            **self.circle,
            "max_steering_angle": vehicle.main_steering and largest[main_position(vehicle)],
            "max_articulation": round(float(articulation), 4),
            **self.swept.figures(),
        }

    def _gap_figures(self, gap: Gap | None) -> dict[str, Any] | None:
        if gap is None:
            return None
        numbers = np.round([gap.clearance, self.distances[gap.row], *gap.place], 4).tolist()
        figures = dict(zip(("clearance", "distance", "x", "y"), numbers, strict=True))
        names = {"unit": gap.unit} | ({"other_unit": gap.other} if gap.other else {})
        return {"contact": gap.clearance == 0, **figures, **names}


def path_turn(
    model: Model,
    segments: Sequence[Segment],
    heading: float = 0.0,
    driving: Driving = FORWARDS,
    lead_in: float = 0.0,
) -> Turn:
    """Drive along a path that starts at the origin, until its end or the first limit.

    Args:
        model: The vehicle's model, with tyres if `driving` has a speed.
        segments: The path's arcs and straights.
        heading: Of the path's start, in radians.
        driving: Forwards or in reverse, and how.
        lead_in: Metres of straight before the origin, for a guided unit.

    Raises:
        NtrailerError: If the path is too long for this vehicle.
    """
    if driving.unit is not None:
        start = cmath.rect(-lead_in, heading)
        whole = [Segment(lead_in, 0.0), *segments]
        run = follow_with_unit(model, whole, heading, start, driving.unit, driving.reverse)
    elif driving.speed:
        run = follow_with_tyres(model, segments, heading, driving.speed, driving.steer_trailers)
    else:
        run = follow(model, segments, heading, driving.steer_trailers)
    guided, path = model.vehicle.units[driving.unit or 0], run.path
    run, failure = _until_failure(model, run, guided)
    return Turn(
        model=model,
        driving=driving,
        states=run.states,
        distances=run.distances,
        path=path,
        length=lead_in + sum(segment.length for segment in segments),
        path_error=float(np.abs(run.cross_track_errors).max()),
        swept=swept_path(model, run.states),
        failure=failure,
        unit_gap=unit_gap(model, run.states),
    )


def arc_turn(
    model: Model, radius: float, angle: float, heading: float = 0.0, driving: Driving = FORWARDS
) -> Turn:
    """An arc from the origin, to the left for a positive angle, and then a straight."""
    straight = _RUN_OUT * model.vehicle.length
    segments = [Segment(radius * abs(angle), angle), Segment(straight, 0.0)]
    turn = path_turn(model, segments, heading, driving, 0.0 if driving.unit is None else straight)
    return _about_centre(turn, radius, angle, heading, 0.0)


def eu_circle(model: Model, heading: float = 0.0, driving: Driving = FORWARDS) -> Turn:
    """Circle to the left with the outermost corner on the outer circle, until all has settled."""
    radius, angle = _eu_radius(model.kinematics), EU_LAPS * math.tau
    for _ in range(_EU_TRIES):  # steered trailers and tyres move the corner from where it is known
        turn = path_turn(model, [Segment(radius * angle, angle)], heading, driving)
        last_lap = 0.0 if turn.failure else angle - math.tau
        turn = _about_centre(turn, radius, angle, heading, last_lap)
        beyond = 0.0 if turn.failure else turn.circle["outer_body_radius"] - EU_OUTER
        if driving == FORWARDS or abs(beyond) <= _EU_TOLERANCE or radius <= beyond:
            break
        radius -= beyond
    within = (
        turn.failure is None
        and turn.circle["inner_body_radius"] >= EU_INNER
        and turn.circle["outer_body_radius"] <= EU_OUTER + _EU_TOLERANCE
    )
    return replace(turn, circle={**turn.circle, "within_eu_circle": within})


def _about_centre(
    turn: Turn, radius: float, angle: float, heading: float, outer_from: float
) -> Turn:
    centre = (0.0, math.copysign(radius, angle))
    along_x = transform_states((0.0, 0.0, -heading), turn.states, len(turn.model.vehicle.units))
    found = radii(turn.model, along_x, centre, (outer_from, abs(angle)), turn.driving.reverse)
    x, y = transform_points((0.0, 0.0, heading), [centre])[0].tolist()
    return replace(turn, centre=(x, y), circle={"radius": round(radius, 4), **found})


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


class _Limit(NamedTuple):
    """A quantity over a run (rows,), and the bound on its magnitude."""

    kind: str  # as in `Failure`
    name: str
    bound: float
    values: Array

    def first_exceeded(self) -> float:
        """The fractional row at which the values first pass the bound. Infinite if never."""
        beyond = np.abs(self.values) > self.bound + 1e-9
        row = int(beyond.argmax())
        if row == 0:
            return 0.0 if beyond[0] else math.inf
        before, after = self.values[row - 1 : row + 1]
        fraction = (math.copysign(self.bound, after) - before) / (after - before)
        return float(row - 1 + max(fraction, 0))


def _until_failure(model: Model, run: GuidedRun, guided: Unit) -> tuple[GuidedRun, Failure | None]:
    """Cut a run off where it first passes a limit. `guided` is the unit that follows the path.

    Bodies that touch do not end it: `unit_gap` reports them.
    """
    limit = min(_limits(model.kinematics.yaw_driven, run, guided), key=_Limit.first_exceeded)
    end = limit.first_exceeded()
    if end == math.inf:
        return run, None
    row, fraction = int(end), end % 1
    last = (part[row] + fraction * (part[math.ceil(end)] - part[row]) for part in run)
    run = GuidedRun(*(np.concatenate([a[: row + 1], [b]]) for a, b in zip(run, last, strict=True)))
    where = np.round([run.distances[-1], *run.path[-1]], 4).tolist()
    return run, Failure(limit.kind, limit.name, round(limit.bound, 4), *where)


def _limits(model: Model, run: GuidedRun, guided: Unit) -> list[_Limit]:
    vehicle, states = model.vehicle, run.states[:, : model.angles.stop]
    hitches = vehicle.unit_names[1:], joint_limits(vehicle), model.articulations(states).T
    limits = [_Limit("articulation", *hitch) for hitch in zip(*hitches, strict=True)]
    limits.append(_Limit("path", guided.name, OFF_PATH * guided.body.width, run.cross_track_errors))
    for column, (name, axle) in enumerate(vehicle.independent_axles.items(), model.angles.start):
        limits.append(_Limit("steering", name, steering_limit(axle), states[:, column]))
    # The Ackermann law has no answer beyond a right angle of steering, so it is asked up to there.
    end = min(limit.first_exceeded() for limit in limits)
    regular = slice(None if end == math.inf else int(end) + 1)
    controls = np.zeros((len(states), len(model.control_names)))
    controls[:, 0], controls[:, 1] = 1.0, run.curvatures  # a differential tractor's yaw rate
    no_slip = model.ackermann_angles(states[regular], controls[regular])
    for point, angles in zip(vehicle.axle_points, no_slip.T, strict=True):
        axle = point.axle
        if axle.steering in ("dependent", "linked") and axle.max_angle and point.y == axle.y:
            if axle.steering == "linked":
                angles = model.axle_angle(states, point.unit, axle)
            limits.append(_Limit("steering", point.name, axle.max_angle, angles))
    return limits
