"""The linear tyre model in the open-loop manoeuvres of ISO 14791, and in a steady turn.

A manoeuvre's input is itself the output of a small linear system. Joined to the vehicle's, that
makes one system without inputs, which a matrix exponential steps exactly.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq

from ntrailer_ros.analysis.options import TOP_SPEED
from ntrailer_ros.analysis.stability.linear import LinearModel, linearise, trim_unknowns
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.tyres.model import TyreModel
from ntrailer_ros.vehicle.types import Axle

LANE_WIDTH = 3.0  # m
_STEPS_IN_PERIOD, _STEPS_AFTER = 500, 5000
_LEAST_SWAY = 0.01  # of a run's largest yaw rate; a smaller peak is not counted as sway


class AxlePosition(NamedTuple):
    """An axle: its unit, and its x there."""

    unit: int
    x: float


@dataclass(frozen=True)
class Response:
    """A run, as changes from straight running: states (rows, n), and the rest (rows, units)."""

    t: Array
    states: Array
    yaw_rates: Array
    accelerations: Array  # lateral, at each centre of mass


def rearward_amplification(values: Array) -> float:
    """Rearward amplification, from a quantity (rows, units)."""
    peaks = np.abs(values).max(axis=0)
    return float(peaks[-1] / peaks[0])


def yaw_damping(run: Response) -> float | None:
    """The damping ratio from the largest peak of sway and the one a cycle later."""
    peaks = _sway_peaks(run)
    return _damping_ratio(peaks[peaks.argmax() :], cycles=1) if len(peaks) else None


def openpbs_yaw_damping(run: Response) -> float | None:
    """What OpenPBS reports: it takes the first and third peak, as if two cycles lay between."""
    return _damping_ratio(_sway_peaks(run), cycles=2)


def end_axles(model: TyreModel) -> tuple[AxlePosition, AxlePosition]:
    """The foremost and the rearmost axle."""
    units = model.vehicle.units
    first = max(axle.x for axle in units[0].axles if axle.steering != "dependent")
    return AxlePosition(0, first), AxlePosition(
        len(units) - 1, min(axle.x for axle in units[-1].axles)
    )


def steer_axle(model: TyreModel) -> Axle | None:
    """The main axle, if it leads."""
    main = model.vehicle.main_steering
    return main.axle if main and main.axle and main.axle.x > 0 else None


def single_sine(linear: LinearModel, frequency: float) -> Response:
    """One period of sine steering, or of a differential tractor's yaw rate, of amplitude 1."""
    omega = math.tau * frequency
    drive = (0.0, 1.0) if linear.model.vehicle.is_differential else (omega, 0.0)
    return _simulate(linear, linear.a, np.outer(linear.b, drive), frequency)


def lane_change(linear: LinearModel, frequency: float) -> Response | None:
    """The steer axle moves over by a lane, with one period of a sine as its lateral acceleration.

    None if the vehicle is not steered by a front axle, or sways ever more behind one on that path.
    """
    main = steer_axle(linear.model)
    if main is None:
        return None
    # The steering angle gives that axle's acceleration, so the steering rate gives its jerk.
    acceleration = linear.lateral_row(0, main.x) @ linear.a @ linear.a
    per_jerk = linear.b / (acceleration @ linear.b)
    held = linear.a - np.outer(per_jerk, acceleration @ linear.a)
    # Rounding scatters the eigenvalues at zero, so they are dropped by their size.
    modes = sorted(np.linalg.eigvals(held), key=abs)[-linear.free.shape[1] :]
    if max(mode.real for mode in modes) >= 0:
        return None
    jerk = LANE_WIDTH * (math.tau * frequency) ** 2 * frequency
    return _simulate(linear, held, np.outer(per_jerk, (jerk, 0.0)), frequency)


def frequency_response(linear: LinearModel, frequencies: Array) -> tuple[Array, Array]:
    """The settled amplitudes of yaw rate and of lateral acceleration: (frequencies, units)."""
    s = 1j * math.tau * frequencies[:, None]
    states = np.linalg.solve(
        s[..., None] * np.eye(len(linear.b)) - linear.a, linear.b[None, :, None]
    )
    yaws, centres = _output_rows(linear)
    return np.abs(s * (states[..., 0] @ yaws.T)), np.abs(s**2 * (states[..., 0] @ centres.T))


def steady_offtracking(linear: LinearModel, radius: float) -> float:
    """How far the last axle runs outside the first in a steady turn; negative if inside."""
    model, speed = linear.model, linear.speed
    # In the turn every yaw rate is the same, and nothing else changes.
    rates = np.zeros(len(linear.b))
    rates[model.yaws] = speed / radius
    system = np.column_stack([linear.a[:, trim_unknowns(model)], linear.b])
    found = np.linalg.lstsq(system[2:], rates[2:], rcond=None)[0]
    state = np.zeros(len(linear.b))
    state[trim_unknowns(model)] = found[:-1]
    front, rear = (linear.lateral_row(*place) for place in end_axles(model))
    poses = model.poses(linear.straight)
    first, last = (poses[place.unit, 0] + place.x for place in end_axles(model))
    ago = (first - last) / speed  # when the first axle was where the last is now
    velocity = front @ system @ found
    return float((front - rear) @ state - velocity * ago + (speed * ago) ** 2 / (2 * radius))


def critical_speed(model: TyreModel) -> float | None:
    """The least speed at which a mode has no damping. None if there is none up to `TOP_SPEED`."""

    def growth(speed: float) -> float:
        return float(linearise(model, speed).modes.real.max())

    before = 0.0
    for speed in np.linspace(0.5, TOP_SPEED, 140).tolist():
        if growth(speed) >= 0:
            return float(brentq(growth, before, speed, xtol=1e-4)) if before else 0.0
        before = speed
    return None


def _sway_peaks(run: Response) -> Array:
    """The last unit's peaks of yaw rate, to both sides, once the input has ended."""
    yaw_rate = run.yaw_rates[_STEPS_IN_PERIOD:, -1]
    slopes = np.diff(yaw_rate)
    peaks: Array = np.abs(yaw_rate[1:-1][slopes[:-1] * slopes[1:] < 0])
    sways = peaks.max(initial=0.0) >= _LEAST_SWAY * np.abs(run.yaw_rates[:, -1]).max()
    return peaks if sways else peaks[:0]


def _damping_ratio(peaks: Array, cycles: int) -> float | None:
    """By the logarithmic decrement from the first peak to the third. None unless they decay."""
    if len(peaks) < 3 or not peaks[0] > peaks[2] > 0:
        return None
    decrement = math.log(peaks[0] / peaks[2]) / cycles
    return decrement / math.hypot(decrement, math.tau)


def _output_rows(linear: LinearModel) -> tuple[Array, Array]:
    """The matrices that give each unit's yaw, and the y of its centre of mass, from a state."""
    inertias = list(enumerate(linear.model.tyres.inertias))
    yaws = np.array([linear.yaw_row(unit) for unit, _ in inertias])
    return yaws, np.array([linear.lateral_row(unit, inertia.centre) for unit, inertia in inertias])


def _simulate(linear: LinearModel, a: Array, forcing: Array, frequency: float) -> Response:
    """dx/dt = a x + forcing (cos, sin) for one period, and then a x until it has settled."""
    size, omega, period = len(a), math.tau * frequency, 1 / frequency
    system = np.block([[a, forcing], [np.zeros((2, size)), np.array([[0, -omega], [omega, 0]])]])
    passing = linear.model.vehicle.length / linear.speed
    state = np.eye(size + 2)[size]
    times, states = [0.0], [state]
    for steps, duration in ((_STEPS_IN_PERIOD, period), (_STEPS_AFTER, max(30.0, 6 * passing))):
        step = expm(system * duration / steps)
        for _ in range(steps):
            state = step @ state
            times.append(times[-1] + duration / steps)
            states.append(state)
        state = np.append(state[:size], (0.0, 0.0))
    table = np.array(states)
    yaws, centres = _output_rows(linear)
    yaw_rates, accelerations = yaws @ system[:size], centres @ (system @ system)[:size]
    return Response(np.array(times), table[:, :size], table @ yaw_rates.T, table @ accelerations.T)
