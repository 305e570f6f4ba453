"""Refuses a signal that is impossible in the unit that was assumed for it."""

import math
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.logs.matching.findings import Findings, WrongUnit
from ntrailer_ros.logs.matching.mapping import Binding, steering_names
from ntrailer_ros.model.steering import steady_curvature
from ntrailer_ros.signals.drive import Drive, hold
from ntrailer_ros.signals.table import KINDS, signals_of
from ntrailer_ros.vehicle.types import Vehicle

UNLIKELY_SPEED, FASTEST = 45.0, 120.0  # m/s
_SPIKE_SHARE = 0.01  # of the samples, so that a few spikes prove nothing
_SAMPLES = 200_000
_STEERING, _FULL_TURN = 1.6, 6.3  # rad
_CASTER = 1.2  # rad; a wheel that steers further may be a tricycle's, which turns on the spot
_MAX_RATE, _QUICK_TURN = 12.0, 3.0  # rad/s
_MAX_LATERAL = 20.0  # m/s², twice what tyres give
_UNDERSTEER = 3.0  # how much less than its steering asks a vehicle may turn at speed
_HAND_WHEEL_HINT = (
    " A hand wheel's angle is the signal steering_wheel_angle, with --steering-ratio."
)


def check_units(
    drive: Drive, bound: dict[str, Binding], vehicle: Vehicle, findings: Findings
) -> None:
    """Raise `WrongUnit` for an impossible signal, or only warn if its unit was stated."""
    known, step = signals_of(vehicle), 1 + len(drive.t) // _SAMPLES
    at_wheels = [name for name in bound if name.endswith(".speed")]
    t, speed = drive.t[::step], np.zeros(len(drive.t[::step]))
    if speeds := [name for name in (*at_wheels, "speed") if name in drive.signals]:
        speed = hold(drive.signals[speeds[0]], 0.0)[::step]
    lock = vehicle.main_steering.max_angle if vehicle.main_steering else None
    swivels = bool(at_wheels) and not (lock and lock < _CASTER)
    for name, values in drive.signals.items():
        if np.isnan(values).all():
            raise NtrailerError(
                f"there is no valid {name}: {bound[name].description} has no values, or all are "
                "marked invalid. Choose another source."
            )
        kind, binding = known[name].kind if name in known else "speed", bound[name]
        sampled = values[~np.isnan(values)][::step]
        peak, flag = np.abs(sampled).max(), f"--signal {binding.name},unit="
        if kind == "speed":
            unit = "km/h" if peak < 300 else "mm/s"
            text = f"{name} reaches {peak:.4g} m/s. If it is in {unit}, give {flag}{unit}"
            text += f"; if in cm/s, {flag}cm/s." if peak > FASTEST else "."
            if _often(np.abs(sampled) > FASTEST) and not binding.stated_unit:
                raise WrongUnit(text, {binding.name: unit})
            if peak > UNLIKELY_SPEED:
                findings.warn(text)
            continue
        held = hold(values, 0.0)[::step]
        moving = speed if name in steering_names(vehicle) else np.zeros_like(speed)
        reason = _implausibility(kind, sampled, held, t, moving, vehicle, swivels)
        if not reason:
            continue
        unit = KINDS[kind].unit.replace("rad", "deg")
        text = f"{name} reaches {peak:.4g} {KINDS[kind].unit}, {reason}."
        at_hand = _HAND_WHEEL_HINT if kind == "steering_angle" else ""
        if not binding.stated_unit:
            raise WrongUnit(
                f"{text} If {binding.description} is in degrees, give {flag}{unit}; if it is not, "
                f"state its unit.{at_hand}",
                {binding.name: unit},
            )
        if at_hand and abs(binding.gain) < 0.1 and _often(np.abs(sampled) > _STEERING):
            raise NtrailerError(f"{text}{at_hand}")  # it is in degrees already
        findings.warn(f"{text} It is still read in {binding.stated_unit}. Check that unit.")


def _often(samples: Any) -> bool:
    return bool(samples.mean() > _SPIKE_SHARE)


def _implausibility(
    kind: str, sampled: Array, held: Array, t: Array, speed: Array, vehicle: Vehicle, swivels: bool
) -> str:
    """Why a signal cannot be right, if it cannot. `speed` is zero unless it turns the tractor."""
    most = {"articulation": _FULL_TURN, "steering_angle": _FULL_TURN if swivels else _STEERING}
    if _often(np.abs(sampled) > most.get(kind, _MAX_RATE)):
        return "which no vehicle does"
    if kind == "steering_rate" and _often(np.abs(np.cumsum(held[:-1] * np.diff(t))) > _FULL_TURN):
        return "which would wind the steering right round" if np.abs(sampled).max() > 1 else ""
    if kind == "steering_angle" and speed.any() and not swivels:
        sideways = speed**2 * np.abs(steady_curvature(vehicle, held))
        too_much = _often(sideways > _UNDERSTEER * _MAX_LATERAL) and speed.max() < UNLIKELY_SPEED
        return "which no tyre would follow at this speed" if too_much else ""
    if kind != "yaw_rate":
        return ""
    main, rate = vehicle.main_steering, np.abs(held)
    if _often(rate * np.abs(speed) > _MAX_LATERAL) and speed.max() < UNLIKELY_SPEED:
        return "which no tyre would hold at this speed"
    if main and main.max_angle and main.max_angle < _CASTER and speed.any():
        tightest = abs(float(steady_curvature(vehicle, main.max_angle)))
        if _often((rate > 2 * tightest * np.abs(speed) + 0.3) & (speed != 0)):
            return "far beyond the vehicle's steering lock"
    if len(vehicle.units) > 1 and _often(rate > _QUICK_TURN):
        # A trailer turns no faster than its hitch moves, over its drawbar.
        ends = vehicle.units[0].rear_hitch, vehicle.units[1].front_hitch
        arm, drawbar = (math.hypot(*end) if end else 0.0 for end in ends)
        gained = np.maximum(rate - np.hypot(speed, rate * arm) / drawbar, 0.0) * np.sign(held)
        if np.ptp(np.cumsum(gained[:-1] * np.diff(t))) > _FULL_TURN:
            return "which would wind the trailer right round"
    return ""
