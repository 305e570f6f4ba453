"""A drive: the vehicle's inputs over time, under the names of the drive CSV's columns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted, suggestion
from ntrailer_ros.model.ackermann import no_slip_angle
from ntrailer_ros.model.se2 import point_velocity
from ntrailer_ros.vehicle.types import Vehicle

STANDSTILL = 1e-3  # m/s; below this a yaw rate says nothing about the steering

# No vehicle comes near these, and they bound the integrator's work.
MAX_VALUE = {
    "speed": 200.0,
    "yaw_rate": 100.0,
    "steering_rate": 100.0,
    "steering_angle": 100.0,
    "articulation": 100.0,
}


@dataclass(frozen=True)
class Drive:
    """Times in seconds (rows,), never decreasing, and each signal's samples (rows,) in SI units.

    NaN means that a signal has no sample in that row: its last one holds. See `signals_of` for
    the names.
    """

    t: Array
    signals: dict[str, Array]


class Signal(NamedTuple):
    kind: str  # a key of MAX_VALUE
    position: int  # among the independent axles, or the hitches; else 0


def signals_of(vehicle: Vehicle) -> dict[str, Signal]:
    """Every signal that the vehicle takes.

    A steered tractor's `yaw_rate` sets its main axle. `U.articulation` is a measured hitch angle.
    """
    signals = {"speed": Signal("speed", 0), "yaw_rate": Signal("yaw_rate", 0)}
    for index, axle in enumerate(vehicle.independent_axles):
        for kind in ("steering_rate", "steering_angle"):
            signals[f"{axle}.{kind}"] = Signal(kind, index)
            if axle == vehicle.main_axle:
                signals[kind] = Signal(kind, index)
                signals["yaw_rate"] = Signal("yaw_rate", index)
    for index, unit in enumerate(vehicle.unit_names[1:]):
        signals[f"{unit}.articulation"] = Signal("articulation", index)
    return signals


def check_signal_names(vehicle: Vehicle, names: Iterable[str]) -> None:
    """Refuse signals that the vehicle does not take, and two signals for one axle."""
    known = signals_of(vehicle)
    steering: dict[int, str] = {}
    for name in names:
        if name not in known:
            fix = suggestion(name, known)
            if vehicle.is_differential and name.startswith("steering_"):
                fix = "Its tractor is differential: give 'yaw_rate'."
            raise NtrailerError(f"This vehicle has no input {quoted(name)}. {fix}")
        kind, position = known[name]
        if kind.startswith("steering") or (kind == "yaw_rate" and not vehicle.is_differential):
            other = steering.setdefault(position, name)
            if other != name:
                raise NtrailerError(f"'{other}' and '{name}' both steer one axle. Keep one.")


def correction(vehicle: Vehicle, signal: Signal) -> tuple[float, float]:
    """The gain and offset that the vehicle's calibration applies to a signal."""
    calibration = vehicle.calibration
    if signal.kind == "speed":
        return calibration.speed_scale, 0.0
    if vehicle.is_differential:
        steers = signal.kind == "yaw_rate"
    else:
        steers = signal.kind.startswith("steering") and signal.position == main_position(vehicle)
    if not steers:
        return 1.0, 0.0
    # Under rates, the offset is in the start angle instead.
    offset = 0.0 if signal.kind == "steering_rate" else calibration.steering_offset
    return calibration.steering_gain, offset


def main_position(vehicle: Vehicle) -> int:
    """The main axle's place among the independent axles; -1 on a differential tractor."""
    return len(vehicle.units[0].independent_axles) - 1


def steering_for_yaw_rate(vehicle: Vehicle, speed: Array, yaw_rate: Array, angles: Array) -> Array:
    """The main axle's angle that gives a yaw rate, or NaN at a standstill.

    `angles` (..., axles) matter where the tractor's rear axle is steered too.
    """
    tractor = vehicle.units[0]
    main = tractor.independent_axles[-1]
    rear = tractor.fixed_angle if tractor.fixed_axles else angles[..., 0]
    twist = speed * np.cos(rear), speed * np.sin(rear), yaw_rate
    angle = no_slip_angle(*point_velocity(twist, (main.x, main.y)))
    return np.where(np.abs(speed) < STANDSTILL, np.nan, angle)


def hold(samples: Array, before: float) -> Array:
    """Fill each NaN with the last sample, or with `before` ahead of the first."""
    values = np.concatenate([[before], samples])
    latest = np.where(np.isnan(values), 0, np.arange(len(values)))
    filled: Array = values[np.maximum.accumulate(latest)][1:]
    return filled
