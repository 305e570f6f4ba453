"""Driving a route on the model, to get the inputs over time that a plan consists of.

Reversing multiplies any error by e in about one trailer length, an integrator's own included, yet
the inputs must replay open loop. So an LQR removes the route's last defects, the rows are so close
that one RK4 step each is exact to rounding, and times and steering rates are exact binary numbers.
"""

import math
from collections.abc import Callable
from itertools import accumulate, pairwise

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.numerics.integration import Rows
from ntrailer_ros.planning.config import TrackingConfig
from ntrailer_ros.planning.lqr import lqr_gains
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.route import Route
from ntrailer_ros.planning.velocity_profile import RAMP_TIME, braking_profile, speed_limits
from ntrailer_ros.signals.delays import without_delays
from ntrailer_ros.signals.drive import Drive
from ntrailer_ros.signals.table import signals_of
from ntrailer_ros.simulation.offline import Run, simulate
from ntrailer_ros.vehicle.types import Vehicle

_RATE_STEP = 2.0**-30  # rad/s
_SUBSTEPS = 8  # that make a step as exact as the rows do
_LINEAR = 1e-4  # rad; the square of a smaller correction is nothing
_MAX_ROWS = 1_000_000
_FORWARD_BATCH = 16  # steps that are driven at once: going forward, errors hardly grow


def simulate_tracking(
    path_model: PathModel,
    route: Route,
    start: Array,
    speed: float,
    config: TrackingConfig,
    poll: Callable[[], None],
) -> tuple[Drive, Run] | None:
    """The inputs that track a route at up to `speed` m/s, and their run. None if there are none."""
    model, vehicle = path_model.model, path_model.model.vehicle
    tick = 2.0 ** math.floor(math.log2(path_model.step / speed / 30))
    wanted, changes, gains, closed_loop = _corrected_route(path_model, route, config)
    if not abs(wanted - route.configurations).max() < 1.0:  # it cannot be made exact
        return None
    progress_rates = _progress_rates(path_model, wanted, changes, speed, tick, config)
    if progress_rates is None:
        return None
    names, columns = _signals(path_model)
    # A replay applies the vehicle's calibration, so the drive holds what sensors would read.
    table = signals_of(vehicle)
    scales, offsets = np.array([(table[name].gain, table[name].offset) for name in names]).T
    locks, first_angles = path_model.locks(1.0) * (1 - 1e-6), model.steering(start)
    if vehicle.is_differential and route.reverse_length:  # beyond its lock, the wheel backs it up
        locks[-1] = math.inf
    yaws = slice(2, path_model.pose.stop)
    wanted[:, yaws] += math.tau * np.rint((start[yaws] - wanted[0, yaws]) / math.tau)

    states, samples, controls = [start[None]], [], []
    turned, wheel = np.zeros((1, len(first_angles))), 0.0
    numbers = np.arange(len(changes))
    firsts = numbers[(numbers % _FORWARD_BATCH == 0) | (route.distances <= 0)]
    for first, last in pairwise([*firsts, len(changes)]):
        poll()
        configuration = path_model.configurations(states[-1][-1])
        if vehicle.is_differential:
            configuration[-1] = wheel
        errors = _propagated(closed_loop[first : last - 1], configuration - wanted[first])
        change = changes[first:last] - (gains[first:last] @ errors[..., None])[..., 0]
        angles, rates = configuration[path_model.steering], progress_rates[first:last]
        aims = np.clip(angles + change[:, 1:].cumsum(axis=0), -locks, locks)
        fastest = path_model.max_rates * (1 - 1e-6) / [[each.max()] for each in rates]
        turns = np.clip(np.diff(aims, axis=0, prepend=angles[None]), -fastest, fastest)
        # From here on, there is a row for each tick.
        per_step = np.column_stack([change[:, 0], turns]).repeat(list(map(len, rates)), axis=0)
        speeds, *other_rates, main_rates = per_step.T * np.concatenate(rates)
        wheels = wheel + tick * main_rates.cumsum()
        midway, wheel = wheels - tick * main_rates / 2, wheels[-1]
        held = path_model.controls(speeds, midway, main_rates, np.transpose(other_rates))
        sample = (held[:, columns] - offsets) / scales
        sample[:, 1:] = np.trunc(sample[:, 1:] / _RATE_STEP) * _RATE_STEP
        held[:, columns] = sample * scales + offsets
        turned = turned[-1] + (held[:, model.steering_rates] * tick).cumsum(axis=0)
        rows = Rows(np.full(len(held), tick), held, first_angles + turned)
        moved = model.numeric.follow_rows(states[-1][-1], rows)
        if len(moved) < len(held):  # a singular state
            return None
        states.append(moved)
        samples.append(sample)
        controls.append(held)
    signals = np.vstack([*samples, 0.0 - offsets / scales]).T + 0.0  # no negative zero
    t = np.arange(signals.shape[1]) * tick
    run = Run(t, np.vstack(states), np.vstack([*controls, np.zeros(len(model.control_names))]))
    return Drive(t, dict(zip(names, signals, strict=True))), run


def as_logged(vehicle: Vehicle, drive: Drive) -> Drive:
    """A plan's drive with each signal late by its calibrated delay, which a replay takes out.

    The plan's own rows stay, so that the replay's steps end where the plan's do.
    """
    table = signals_of(vehicle)
    stamps = {name: drive.t + table[name].delay for name in drive.signals}
    t = np.unique(np.hstack([drive.t, *stamps.values()]))
    if t[0] < 0:  # a replay extends the first row into the past, so that must be at rest
        t = np.append(2 * t[0], t)
    # Before a signal's first stamp, the index -1 gives its last value, which is also at rest.
    rows = {name: np.searchsorted(stamps[name], t, "right") - 1 for name in stamps}
    return Drive(t, {name: values[rows[name]] for name, values in drive.signals.items()})


def survives_rounding(path_model: PathModel, drive: Drive, run: Run) -> bool:
    """Whether a logged drive still replays as its run if the start is off in the last digits."""
    start, yaws = run.states[0].copy(), path_model.model.yaws
    start[yaws] += 1e-15 * (-1.0) ** np.arange(path_model.units)
    replayed = simulate(path_model.model, without_delays(path_model.model.vehicle, drive), start)
    drift = replayed.states[np.searchsorted(drive.t, run.t)] - run.states
    return bool(abs(drift[:, yaws]).max() < 1e-3)


def _signals(path_model: PathModel) -> tuple[list[str], list[int]]:
    """The drive's signals, and where each is in a control."""
    model, vehicle = path_model.model, path_model.model.vehicle
    columns = [model.steering_rates.start + place for place in path_model.commanded]
    main = 1 if vehicle.is_differential else columns.pop()
    names = ["speed", "yaw_rate" if vehicle.is_differential else "steering_rate"]
    return names + [model.control_names[column] for column in columns], [0, main, *columns]


def _progress_rates(
    path_model: PathModel,
    configurations: Array,
    changes: Array,
    top: float,
    tick: float,
    config: TrackingConfig,
) -> list[Array] | None:
    """A trapezoidal profile: the share of each step done per second, by row. None if too long."""
    if not len(changes):
        return []
    lengths = abs(changes[:, 0])
    steering = (abs(changes[:, 1:]) / path_model.max_rates).max(axis=1) / config.steering_rate_share
    curvatures = path_model.rates(configurations[1:])[:, 2]
    limits = speed_limits(top, changes[:, 0], curvatures, path_model.wheelbase)
    limits = np.minimum(limits, lengths / np.maximum(steering, 1e-9))
    squares = np.minimum(np.append(limits, 0.0), np.append(0.0, limits)) ** 2
    acceleration, along = top / RAMP_TIME, np.append(0.0, np.cumsum(lengths))
    squares = braking_profile(squares[::-1], -along[::-1], acceleration)[::-1]  # for speeding up
    squares = braking_profile(squares, along, acceleration)
    # Within a step, the speed rises from its first to a peak, stays, and falls to its last.
    firsts, lasts = np.sqrt(squares[:-1]), np.sqrt(squares[1:])
    mean = (squares[:-1] + squares[1:]) / 2
    peaks = np.minimum(limits, np.sqrt(mean + acceleration * lengths)) + 1e-12
    cruise = lengths - (peaks**2 - mean) / acceleration
    seconds = (2 * peaks - firsts - lasts) / acceleration + cruise / peaks
    counts = np.clip(np.ceil(np.maximum(seconds, steering) / tick), 1, None).astype(int)
    if counts.sum() > _MAX_ROWS:
        return None
    steps, starts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
    parts = (np.arange(len(steps)) - starts[steps] + 0.5) / counts[steps]
    ramps = acceleration * np.maximum(seconds, tick)[steps]
    speeds = np.minimum(firsts[steps] + ramps * parts, lasts[steps] + ramps * (1 - parts))
    speeds = np.minimum(speeds, peaks[steps])
    return np.split(speeds / (np.add.reduceat(speeds, starts) * tick)[steps], starts[1:])


def _corrected_route(
    path_model: PathModel, route: Route, config: TrackingConfig
) -> tuple[Array, Array, Array, Array]:
    """A route's configurations and changes without its defects, its LQR gains and closed loop.

    A long chain in reverse cannot recover from a defect once it is there, so this is an affine LQR
    that looks ahead. A gain is what to take off a step's change, per error in the configuration.
    """
    size, width, configurations = path_model.size, path_model.width, route.configurations
    turns = np.diff(configurations[:, path_model.steering], axis=0)
    changes = np.column_stack([route.distances, turns])
    weights = np.diag([width**-2, width**-2, *[1.0] * (size - 2), 0.0])
    input_costs = np.diag([config.distance_weight * width**-2, *[1.0] * turns.shape[1]])
    for _ in range(4):
        ends = configurations[:-1]
        jacobians = path_model.step_jacobians(ends, changes)
        for _ in range(_SUBSTEPS):
            ends = path_model.stepped(ends, changes / _SUBSTEPS)
        # An error has a last entry of 1, which brings in the defects.
        a = np.tile(np.eye(size + 1), (len(changes), 1, 1))
        a[:, :size, :size], a[:, :size, size] = jacobians[..., :size], ends - configurations[1:]
        b = np.pad(jacobians[..., size:], ((0, 0), (0, 1), (0, 0)))
        b[abs(route.distances) < 0.05 * path_model.step, :, 0] = 0.0  # a standstill stays one
        gains, _ = lqr_gains(a, b, weights, input_costs, config.terminal_weight * weights)
        closed_loop = a - b @ gains
        errors = _propagated(closed_loop, np.eye(size + 1)[-1])
        configurations = configurations + errors[:, :size]
        changes = changes - (gains @ errors[:-1, :, None])[..., 0]
        if abs(errors[:, 2:size]).max() < _LINEAR:
            break
    return configurations, changes, gains[..., :size], closed_loop[:, :size, :size]


def _propagated(closed_loop: Array, error: Array) -> Array:
    """An error, and what is left of it after each step."""
    return np.array([*accumulate(closed_loop, lambda left, step: step @ left, initial=error)])
