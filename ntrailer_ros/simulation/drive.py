"""A drive: the vehicle's inputs over time, under the names of the drive CSV's columns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted, suggestion
from ntrailer_ros.model.ackermann import no_slip_angle
from ntrailer_ros.model.se2 import point_velocity, rotate
from ntrailer_ros.vehicle.types import Unit, Vehicle

STANDSTILL = 1e-3  # m/s; below this a yaw rate says nothing about the steering

# No vehicle comes near these, and they bound the integrator's work.
MAX_VALUE = {
    "speed": 200.0,
    "yaw_rate": 100.0,
    "steering_rate": 100.0,
    "steering_angle": 100.0,
    "articulation": 100.0,
    "gyro": 100.0,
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
    position: int  # among the steering inputs, the hitches or the units; else 0


def signals_of(vehicle: Vehicle) -> dict[str, Signal]:
    """Every signal that the vehicle takes.

    A steered tractor's `yaw_rate` sets its main steering. `U.articulation` is a measured hitch
    angle, and so an articulated drive's is its steering angle. `U.gyro` is a measured yaw rate.
    """
    signals = {"speed": Signal("speed", 0), "yaw_rate": Signal("yaw_rate", 0)}
    for index, name in enumerate(vehicle.steering_inputs):
        for kind in ("steering_rate", "steering_angle"):
            signals[f"{name}.{kind}"] = Signal(kind, index)
            if index == main_position(vehicle):
                signals[kind] = Signal(kind, index)
                signals["yaw_rate"] = Signal("yaw_rate", index)
    for index, unit in enumerate(vehicle.unit_names[1:]):
        kind = "steering_angle" if vehicle.is_articulated and not index else "articulation"
        signals[f"{unit}.articulation"] = Signal(kind, index)
    for index, unit in enumerate(vehicle.unit_names):
        signals[f"{unit}.gyro"] = Signal("gyro", index)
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
    if signal.kind == "articulation":
        return 1.0, vehicle.units[signal.position + 1].hitch_offset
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
    """The main steering's place among the steering inputs; -1 on a differential tractor."""
    return len(vehicle.units[0].independent_axles) + vehicle.is_articulated - 1


def steady_curvature(vehicle: Vehicle, angle: ArrayLike) -> Array:
    """That of the tractor's reference point with the main steering held at `angle`.

    A rear axle that is steered too is taken at its start angle.
    """
    main, tractor = np.asarray(angle, float), vehicle.units[0]
    if vehicle.is_articulated:
        rear = vehicle.units[1]
        assert tractor.rear_hitch and rear.front_hitch
        arm = rotate(np.cos(main), -np.sin(main), rear.front_hitch)
        x, y = tractor.rear_hitch.x - arm[0], tractor.rear_hitch.y - arm[1]
        heading = _group_angle(rear, main) - main
    else:
        axle = tractor.independent_axles[-1]
        x, y, heading = axle.x, axle.y, main
    own = _group_angle(tractor, main) if tractor.fixed_axles else tractor.independent_axles[0].angle
    curvature: Array = np.sin(heading - own) / (x * np.cos(heading) + y * np.sin(heading))
    return curvature


def _group_angle(unit: Unit, main: Array) -> Array:
    """Of a unit that has nothing else to follow than the main steering."""
    return unit.fixed_angle + sum(unit.linkages.values()) * main


def steering_for_yaw_rate(vehicle: Vehicle, speed: Array, yaw_rate: Array, angles: Array) -> Array:
    """The main steering angle that gives a yaw rate when it is held, or NaN at a standstill.

    `angles` (..., inputs) matter where the tractor's rear axle is steered too.
    """
    tractor, standing = vehicle.units[0], np.abs(speed) < STANDSTILL
    if vehicle.is_articulated or tractor.linkages:
        angle = _angle_for_curvature(vehicle, yaw_rate / np.where(standing, 1.0, speed))
    else:
        main = tractor.independent_axles[-1]
        rear = tractor.fixed_angle if tractor.fixed_axles else angles[..., 0]
        twist = speed * np.cos(rear), speed * np.sin(rear), yaw_rate
        angle = no_slip_angle(*point_velocity(twist, (main.x, main.y)))
    return np.where(standing, np.nan, angle)


def _angle_for_curvature(vehicle: Vehicle, curvature: Array) -> Array:
    """`steady_curvature` inverted. For more than the vehicle can do, its tightest turn."""
    curvatures, angles = _turns(vehicle)
    angle: Array = np.interp(curvature, curvatures, angles)
    reachable = np.clip(curvature, curvatures[0], curvatures[-1])
    aim = reachable
    for _ in range(3):  # aim off by what the table misses, which gains two digits each time
        aim = aim + reachable - steady_curvature(vehicle, angle)
        angle = np.interp(aim, curvatures, angles)
    return angle


@lru_cache(maxsize=8)
def _turns(vehicle: Vehicle) -> tuple[Array, Array]:
    """Rising curvatures and their angles, as far to each side as more steering turns tighter."""
    angles = np.linspace(-1.5, 1.5, 1201)
    with np.errstate(all="ignore"):
        curvatures = steady_curvature(vehicle, angles)
    middle, steps = len(angles) // 2, np.diff(curvatures)
    ends = np.flatnonzero(~(steps * steps[middle] > 0))
    first, last = ends[ends < middle].max(initial=-1), ends[ends > middle].min(initial=len(steps))
    kept = np.arange(first + 1, last + 1)[:: 1 if steps[middle] > 0 else -1]
    return curvatures[kept], angles[kept]


def hold(samples: Array, before: float) -> Array:
    """Fill each NaN with the last sample, or with `before` ahead of the first."""
    values = np.concatenate([[before], samples])
    latest = np.where(np.isnan(values), 0, np.arange(len(values)))
    filled: Array = values[np.maximum.accumulate(latest)][1:]
    return filled
