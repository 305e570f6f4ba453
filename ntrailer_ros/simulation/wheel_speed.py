"""A speed that is measured at the tractor's wheels, as the speed of its reference point."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted, suggestion
from ntrailer_ros.geometry.se2 import point_velocity
from ntrailer_ros.model.model import Model
from ntrailer_ros.signals.drive import Drive, hold
from ntrailer_ros.signals.table import angle_name, signals_of
from ntrailer_ros.simulation.sampling import with_times
from ntrailer_ros.vehicle.types import AxlePoint, Vehicle

_RIGHT_ANGLE_MARGIN = 1e-3  # rad that a driven wheel keeps from the model's singular state
_MIN_ROLLING_RATIO = 0.05  # a wheel that rolls less per metre is too near the turn's centre to tell
_BLOCK = 1 << 16  # rows that are converted at once, which bounds the memory


def wheel_signals(vehicle: Vehicle) -> dict[str, AxlePoint]:
    """`U.A.speed`, `U.A.left.speed` and `U.A.right.speed` for each of the tractor's axles."""
    tractor, signals = vehicle.units[0], {}
    for axle in tractor.axles:
        for side, share in (("", 0.0), (".left", 0.5), (".right", -0.5)):
            name = f"{tractor.name}.{axle.name}{side}"
            point = AxlePoint(name, 0, axle, axle.x, axle.y + share * axle.track, bool(side))
            signals[f"{name}.speed"] = point
    return signals


class WheelSpeeds:
    """Converts the mean speed of wheels such as `tractor.front` to the reference point's."""

    def __init__(self, model: Model, names: Sequence[str]) -> None:
        known = {point.name: point for point in wheel_signals(model.vehicle).values()}
        for name in names:
            if name not in known:
                fix = suggestion(name, known)
                raise NtrailerError(f"The tractor has no axle or wheel {quoted(name)}. {fix}")
        self._model, self._points = model.kinematics, [known[name] for name in names]
        for point in self._points:
            pair = sum(other.axle == point.axle and other.is_wheel for other in self._points) == 2
            if point.is_wheel and not point.axle.track and not pair:
                raise NtrailerError(f"{point.name} has no place. Give its axle a track.")
        self._x, self._y = np.array([(point.x, point.y) for point in self._points]).T

    def speed(self, measured: ArrayLike, angles: ArrayLike, yaw_rate: ArrayLike = 0.0) -> Any:
        """From the steering inputs' angles (..., inputs), or a differential tractor's yaw rate."""
        model = self._model
        if model.vehicle.is_differential:
            return self.speed_in_turn(measured, yaw_rate)
        given = np.asarray(angles, float)
        start = np.broadcast_to(model.initial_state(), (*given.shape[:-1], len(model.state_names)))
        states = model.with_steering(start, given)
        twist = model.path_twists(states, None)[..., 0, :]
        rolled = []
        for point in self._points:
            forward, sideways = point_velocity(tuple(twist.T), (point.x, point.y))
            ahead = forward
            if point.axle.steering == "independent":  # which may swing past a right angle
                angle = model.axle_angle(states, 0, point.axle)
                ahead = forward * np.cos(angle) + sideways * np.sin(angle)
            rolled.append(np.copysign(np.hypot(forward, sideways), ahead))
        ratio = np.mean(rolled, axis=0)
        return measured / np.copysign(np.maximum(np.abs(ratio), _MIN_ROLLING_RATIO), ratio)

    def speed_in_turn(self, measured: ArrayLike, yaw_rate: ArrayLike) -> Any:
        """From a yaw rate, for any tractor."""
        mean, rate = np.asarray(measured, float), np.asarray(yaw_rate, float)
        x, y = self._x.mean(), self._y.mean()
        wanted = mean
        for _ in range(3):  # the mean of two steered wheels' speeds is a little over their axle's
            ahead = np.copysign(np.sqrt(np.maximum(wanted**2 - (rate * x) ** 2, 0.0)), wanted)
            forward = ahead[..., None] + rate[..., None] * (y - self._y)
            rolled = np.copysign(np.hypot(forward, rate[..., None] * self._x), forward).mean(-1)
            wanted = np.where(ahead != 0, wanted + mean - rolled, wanted)
        return ahead + rate * y

    def yaw_rate(self, speeds: Sequence[Any]) -> Any:
        """From the speeds of the two wheels of a fixed axle, in the order of their names."""
        points = self._points
        if len(points) != 2 or points[0].axle != points[1].axle or self._y[0] == self._y[1]:
            raise NtrailerError(
                "A yaw rate needs the left and the right wheel of an axle with a track. Give the "
                "track in the vehicle file, or a steering signal."
            )
        if points[0].axle.steering != "fixed":
            raise NtrailerError("Steered wheels' speeds give no yaw rate. Give a steering signal.")
        return (speeds[0] - speeds[1]) / (self._y[1] - self._y[0])


def _off_right_angle(angle: Any) -> Any:
    """A tricycle turns on the spot at a right angle. Just short of it, the model can too."""
    is_right_angle = np.abs(np.abs(angle) - math.pi / 2) < _RIGHT_ANGLE_MARGIN
    return np.where(is_right_angle, np.copysign(math.pi / 2 - _RIGHT_ANGLE_MARGIN, angle), angle)


def with_speed(model: Model, drive: Drive, wheels: Drive) -> Drive:
    """The drive with a `speed`, uncalibrated like the rest, from `wheel_signals` and its steering.

    Without steering, a pair of wheels gives the yaw rate too.
    """
    known = signals_of(model.vehicle)
    converter = WheelSpeeds(model, [name.removesuffix(".speed") for name in wheels.signals])
    drive = with_times(drive, wheels.t)
    each = [hold(values, np.nan) for values in with_times(wheels, drive.t).signals.values()]
    signals, measured = dict(drive.signals), np.mean(each, axis=0)
    turning = [name for name in signals if known[name].steers]
    if not turning:
        signals["yaw_rate"], turning = converter.yaw_rate(each), ["yaw_rate"]
    if "yaw_rate" in turning:
        rate = known["yaw_rate"].corrected(hold(signals["yaw_rate"], 0.0)) / known["speed"].gain
        speed = converter.speed_in_turn(measured, rate)
    else:
        angles = _angles(model, drive.t, signals, turning)
        blocks = (slice(first, first + _BLOCK) for first in range(0, len(drive.t), _BLOCK))
        speed = np.concatenate([converter.speed(measured[rows], angles[rows]) for rows in blocks])
    return Drive(drive.t, signals | {"speed": speed})


def _angles(model: Model, t: Array, signals: dict[str, Array], names: Sequence[str]) -> Array:
    """The true steering angles (rows, inputs) in the middle of each row's interval."""
    known = signals_of(model.vehicle)
    angles: Array = np.tile(model.steering(model.initial_state()), (len(t), 1))
    for name in names:
        signal = known[name]
        place = signal.position
        if signal.kind == "steering_rate":
            start = angles[:, place] + known[angle_name(name)].offset
            steps = signal.corrected(hold(signals[name], 0.0)) * np.diff(t, append=t[-1])
            angles[:, place] = _off_right_angle(start + np.cumsum(steps) - steps / 2)
        else:
            true = signal.corrected(signals[name])
            signals[name] = signals[name] + (_off_right_angle(true) - true) / signal.gain
            angles[:, place] = hold(_off_right_angle(true), angles[0, place])
    return angles
