"""Drives a vehicle forwards so that the centre of its steer axle stays on a given path."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.numerics.integration import STEP_ANGLE
from ntrailer_ros.model.se2 import compose, wrap
from ntrailer_ros.simulation.drive import main_position
from ntrailer_ros.vehicle.types import Point, Vehicle

MAX_UNIT_STEPS = 1_500_000  # about 100 km for a semi-trailer


class Segment(NamedTuple):
    """An arc, a straight (no turn) or a corner (no length), in metres and radians to the left."""

    length: float
    turn: float


class Guided(NamedTuple):
    """States (rows, n), with the distance along the path and the path's curvature at each."""

    states: Array
    distances: Array
    curvatures: Array


def guide_point(vehicle: Vehicle) -> Point:
    """The centre of the main steering axle, or a differential tractor's reference point."""
    if vehicle.main_axle is None:
        return Point(0.0, 0.0)
    axle = vehicle.independent_axles[vehicle.main_axle]
    return Point(axle.x, axle.y)


def polyline_segments(points: Array, radius: float = 0.0) -> tuple[float, list[Segment], float]:
    """A polyline of distinct neighbours (k, 2), with each corner rounded to `radius`.

    Gives its first heading, its segments, and the least radius used: where two arcs would overlap,
    both shrink until they meet.
    """
    steps = np.diff(points, axis=0)
    lengths, headings = np.hypot(*steps.T), np.arctan2(steps[:, 1], steps[:, 0])
    turns = np.concatenate([[0.0], wrap(np.diff(headings)), [0.0]])
    wanted = radius * np.tan(np.abs(turns) / 2)  # from a corner to where its arc starts
    room = np.minimum(lengths / np.maximum(wanted[:-1] + wanted[1:], 1e-300), 1.0)
    shrink = np.minimum(np.append(room, 1.0), np.append(1.0, room))
    cuts = wanted * shrink
    straights = np.maximum(lengths - cuts[:-1] - cuts[1:], 0.0)
    arcs = (radius * shrink * np.abs(turns))[1:]
    both = np.column_stack([straights, np.zeros_like(straights), arcs, turns[1:]]).reshape(-1, 2)
    segments = [Segment(*pair) for pair in both.tolist() if any(pair)]
    return float(headings[0]), segments, radius * float(shrink[1:-1].min(initial=1.0))


def follow(model: Model, segments: Sequence[Segment], heading: float = 0.0) -> Guided:
    """Start with the chain straight and the guide point at the origin. No limits apply.

    A wheel rolls where it points, so the steering angle is the path's heading less the tractor's
    yaw, and nothing needs tuning. Other steered axles keep their start angles.
    """
    guide, step = guide_point(model.vehicle), STEP_ANGLE * model.numeric.shortest_lever
    needed = [max(s.length / step, abs(s.turn) / STEP_ANGLE, 1.0) for s in segments]
    allowed = MAX_UNIT_STEPS / len(model.vehicle.units)
    if not sum(needed) <= allowed:
        raise NtrailerError(
            f"The path is {sum(s.length for s in segments):,.6g} m long, in {len(segments):,} "
            f"pieces. The limit for this vehicle is {allowed:,.0f} steps of up to {step:.2g} m. "
            "Check the unit of length, or split the path."
        )
    # Without a steer axle, the tractor rolls where its fixed axle points.
    yaw = heading - model.vehicle.units[0].fixed_angle * model.vehicle.is_differential
    start = model.initial_state(*compose((0.0, 0.0, yaw), (-guide.x, -guide.y, 0.0)))
    state: list[float] = start.tolist()
    rows, distance = [[*state, 0.0, 0.0]], 0.0
    for segment, steps in zip(segments, map(math.ceil, needed), strict=True):
        length, turn = segment.length / steps, segment.turn / steps
        advance = _stepper(model, length, turn)
        for _ in range(steps):
            state = advance(state, heading)
            heading, distance = heading + turn, distance + length
            rows.append([*state, distance, turn / max(length, 1e-9)])
    table = np.array(rows)
    return Guided(table[:, :-2], table[:, -2], table[:, -1])


def _stepper(
    model: Model, length: float, turn: float
) -> Callable[[list[float], float], list[float]]:
    """One RK4 step along a segment, from a state and the path's heading there."""
    vehicle, rates = model.vehicle, model.numeric.rates.on_floats
    steered = not vehicle.is_differential
    guide, main = guide_point(vehicle), model.angles.start + main_position(vehicle)
    control = [0.0] * len(model.control_names)
    control[:2] = (1.0, 0.0) if steered else (length, turn)

    def change(state: list[float], heading: float) -> Sequence[float]:
        if not steered:
            return rates(state, control)
        angle = state[main] = heading - state[2]
        found = rates(state, control)
        rolled = found[0] * math.cos(heading) + found[1] * math.sin(heading)
        rolled += found[2] * (guide.x * math.sin(angle) - guide.y * math.cos(angle))
        return [rate * length / rolled for rate in found]

    def moved(state: list[float], by: Sequence[float], share: float) -> list[float]:
        return [value + share * rate for value, rate in zip(state, by, strict=False)]

    def advance(state: list[float], heading: float) -> list[float]:
        after = list(state)
        if length or not steered:
            k1 = change(after, heading)
            k2 = change(moved(state, k1, 0.5), heading + turn / 2)
            k3 = change(moved(state, k2, 0.5), heading + turn / 2)
            k4 = change(moved(state, k3, 1.0), heading + turn)
            total = [a + 2 * (b + c) + d for a, b, c, d in zip(k1, k2, k3, k4, strict=True)]
            after = moved(state, total, 1 / 6)
        if steered:
            after[main] = heading + turn - after[2]
        return after

    return advance
