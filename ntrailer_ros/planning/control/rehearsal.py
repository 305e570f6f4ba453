"""Driving a route on the model, to get the inputs over time that a plan consists of.

Reversing multiplies any difference by e in about one trailer length, an integrator's own error
included. So the rows are close enough for one RK4 step each to be exact to rounding, the times and
steering rates are ones that binary numbers hold exactly, and the run is made in the frame of its
start, where a replay begins.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.numerics.integration import Rows
from ntrailer_ros.model.se2 import invert
from ntrailer_ros.planning.control.route_follower import RouteFollower
from ntrailer_ros.planning.path_model import PathModel, transformed
from ntrailer_ros.planning.route import Route
from ntrailer_ros.planning.status import Status, Stop
from ntrailer_ros.simulation.drive import Drive, correction, signals_of
from ntrailer_ros.simulation.offline import Run, simulate

ROWS_PER_COMMAND = 8
_RATE_STEP = 2.0**-30  # rad/s
_MAX_ROWS = 1_000_000


def rehearse(
    path_model: PathModel, route: Route, start: Array, speed: float, check: Callable[[], None]
) -> tuple[Drive, Run]:
    """The drive that the follower makes of a route, and the run that it gives."""
    model, vehicle = path_model.model, path_model.model.vehicle
    map_T_start, start = start[:3], _from_origin(path_model, start)
    local = transformed(invert(map_T_start), route.postures, path_model.units)
    follower = RouteFollower(path_model, Route(local, route.distances), speed)
    period = 2.0 ** math.floor(math.log2(0.26 * path_model.step / speed))
    names = ("speed", "yaw_rate" if vehicle.is_differential else "steering_rate")
    # A replay applies the vehicle's calibration, so the drive holds what sensors would read.
    gains, offsets = np.array([correction(vehicle, signals_of(vehicle)[name]) for name in names]).T
    column = 1 + max(len(vehicle.units[0].independent_axles) - 1, 0)
    durations = np.full(ROWS_PER_COMMAND, period / ROWS_PER_COMMAND)
    elapsed, unmeasured = (
        np.cumsum(durations)[:, None],
        np.zeros((len(durations), path_model.units - 1)),
    )
    states, samples = [start], []
    controls: list[Array] = []
    turned = np.zeros((1, len(vehicle.independent_axles)))
    while not follower.finished:
        check()
        if len(states) > _MAX_ROWS:
            raise Stop(Status.OFF_COURSE, "The route takes too long to drive.")
        velocity, angle = follower.command(states[-1], period)
        rate = (angle - path_model.postures(states[-1])[-1]) / period
        control = path_model.controls(
            velocity, angle, min(max(rate, -path_model.max_rate), path_model.max_rate)
        )
        sample = (control[[0, column]] - offsets) / gains
        sample[1] = math.trunc(sample[1] / _RATE_STEP) * _RATE_STEP
        control[[0, column]] = sample * gains + offsets
        turned = turned[-1] + control[1 + vehicle.is_differential :] * elapsed
        held = np.tile(control, (len(durations), 1))
        rows = Rows(durations, held, start[model.angles] + turned, unmeasured, unmeasured)
        moved = model.numeric.follow_rows(states[-1], rows)
        if len(moved) < len(durations):
            raise Stop(Status.OFF_COURSE, "The route meets a singular state.")
        states.extend(moved)
        controls.extend(held)
        samples += [sample] * len(durations)
    t = np.arange(len(states)) * durations[0]
    signals = np.array([*samples, 0.0 - offsets / gains]).T + 0.0  # no negative zero
    controls.append(np.zeros(len(model.control_names)))
    run = Run(t, transformed(map_T_start, np.array(states), path_model.units), np.array(controls))
    return Drive(t, dict(zip(names, signals, strict=True))), run


def survives_rounding(path_model: PathModel, drive: Drive, run: Run) -> bool:
    """Whether a replay still ends in the same place if its start is off in the last digits."""
    start = _from_origin(path_model, run.states[0])
    start[path_model.model.yaws] += 1e-15 * (-1.0) ** np.arange(path_model.units)
    drift = simulate(path_model.model, drive, start).states - run.states
    return bool(abs(drift[:, path_model.model.yaws] + run.states[0, 2]).max() < 1e-3)


def _from_origin(path_model: PathModel, state: Array) -> Array:
    """The state in its tractor's frame, with zeros that are exact."""
    local = state.copy()
    local[:2] = 0.0
    local[path_model.model.yaws] -= state[2]
    return local
