"""The live vehicle: commands, limits and time-outs around the derived model."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.steering import main_position, steering_for_yaw_rate
from ntrailer_ros.signals.table import signals_of
from ntrailer_ros.simulation.actuator import Actuator, articulation_stops, steering_actuators
from ntrailer_ros.simulation.wheel_speed import WheelSpeeds

# The defaults of kinematics_node's outputs, which a replay's bag has too.
OUTPUT_RATE = 50.0  # Hz
POSE_VARIANCE, TWIST_VARIANCE = 0.01, 0.001

_LIMIT_CHECK_PERIOD = 0.05  # s
_WHEEL_PERIOD = 0.01  # s for which a wheel's speed stands for one speed, while the steering moves
_PREDICTION_PERIOD = 0.1  # s per step of a filter without sensors; it costs more than the model
_AT_LIMIT = 1e-6  # rad


@dataclass
class SimulatorSettings:
    """How a live vehicle behaves. Copies of a simulator share one, so a change holds for all."""

    command_timeout: float = 0.5  # s; 0 lets commands hold forever
    enforce_limits: bool = True
    steering_lag: float = 0.0  # s
    speed_at: tuple[str, ...] = ()  # the wheels whose mean a measured speed is


class Command(NamedTuple):
    """New samples of some of a drive's signals."""

    values: Mapping[str, float]
    slew: float = math.inf  # rad/s at which to approach a commanded angle
    calibrate: bool = True  # false for a wanted motion, which has no gain, offset or delay
    extra_timeout: float = 0.0  # s for which a speed or rate holds beyond the usual time-out


class _Held(NamedTuple):
    """A speed or yaw rate, and the time at which it times out."""

    value: float = 0.0
    until: float = math.inf
    at_wheels: bool = False


class LiveSimulator:
    """Advances one vehicle between commands, to the same accuracy however far apart they are."""

    def __init__(self, model: Model, start: Array, settings: SimulatorSettings) -> None:
        model.rates(start, np.zeros(len(model.control_names)))  # refuses a singular start
        vehicle = model.vehicle
        self.model, self.settings = model, settings
        self.state: list[float] = start.tolist()
        self.time = 0.0
        self.distance = 0.0
        self.timed_out = False
        self.blocked_unit: str | None = None  # the unit whose articulation limit stops the vehicle
        self.hitches: Any = None  # a HitchEstimator; without one, sensors' readings are ignored
        self._has_sensor = False
        self._filter_lag = 0.0  # s of motion that the filter has not seen
        self.actuators: list[Actuator] = steering_actuators(
            vehicle, self._angles, settings.enforce_limits
        )
        self._motion = [_Held()] * (1 + vehicle.is_differential)  # speed, and maybe yaw rate
        self._wanted_yaw_rate: float | None = None  # of a steered tractor
        self.signals = signals_of(vehicle)
        self._limits = articulation_stops(vehicle, settings.enforce_limits)
        self._wheels = WheelSpeeds(model, settings.speed_at) if settings.speed_at else None

    @property
    def _angles(self) -> list[float]:
        return self.model.numeric.steering(self.state)

    def copy(self) -> LiveSimulator:
        other = copy.copy(self)
        other.state = self.state[:]  # the estimator is shared until one of them changes it
        other.actuators, other._motion = self.actuators[:], self._motion[:]
        return other

    def recoupled(self, model: Model, added: Sequence[float] = ()) -> LiveSimulator:
        """With the fewer or more units of `model`, new ones at the `added` angles or straight."""
        size, state = self.model.angles.stop, model.initial_state()
        known = dict(zip(self.model.state_names[:size], self.state, strict=False))
        angles = iter(added)
        for index, name in enumerate(model.state_names[: model.angles.stop]):
            if name in known:
                state[index] = known[name]
            elif index < model.yaws.stop:
                state[index] = state[index - 1] - next(angles, 0.0)
        other = LiveSimulator(model, state, self.settings)
        shared = min(len(self.actuators), len(other.actuators))
        other.actuators[:shared], other._motion = self.actuators[:shared], self._motion[:]
        other.time, other._wanted_yaw_rate = self.time, self._wanted_yaw_rate
        other._has_sensor = self._has_sensor
        other.state = model.rolling(state, other.control).tolist()
        return other

    @property
    def control(self) -> list[float]:
        """What acts on the model now, after limits."""
        motion = [0.0 if self.blocked_unit else each for each in self._speeds(self._angles)]
        angles = zip(self.actuators, self._angles, strict=True)
        return motion + [a.rate(angle, self.settings.steering_lag) for a, angle in angles]

    def check(self, command: Command) -> None:
        """Raise `NtrailerError` for a command that must be dropped."""
        self.signals.corrected(command.values)
        if not command.slew > 0:
            raise NtrailerError("The steering angle's velocity is NaN. Send 0 for 'at once'.")

    def apply(self, command: Command) -> None:
        """Take a checked command from now on."""
        until = self.time + (self.settings.command_timeout or math.inf) + command.extra_timeout
        measured = {}
        for name, raw in command.values.items():
            signal = self.signals[name]
            kind, position = signal.kind, signal.position
            value = signal.corrected(raw) if command.calibrate else raw
            if kind == "speed":
                at_wheels = command.calibrate and self._wheels is not None
                self._motion[0], self.timed_out = _Held(value, until, at_wheels), False
            elif kind == "yaw_rate" and len(self._motion) == 2:
                self._motion[1] = _Held(value, until)
            elif kind == "yaw_rate":
                self._wanted_yaw_rate = value
            elif signal.is_sensor:
                measured[name] = value
            else:
                if position == main_position(self.model.vehicle):
                    self._wanted_yaw_rate = None
                if kind == "steering_rate":
                    self._steer(position, self.actuators[position].turning(value, until))
                else:
                    self._steer(position, self.actuators[position].aiming(value, command.slew))
        if self._wanted_yaw_rate is not None:
            self._steer_for_yaw_rate(self._wanted_yaw_rate)
        if measured and self.hitches:
            self._update_estimate()
            self._has_sensor = True
            self.hitches.measure(self.state[: self.model.angles.stop], self.control, measured)
            self.hitches.correct(self.state)

    def advance(self, duration: float) -> None:
        """Move on, in pieces within which every control is constant."""
        end, lag = self.time + duration, self.settings.steering_lag
        while self.time < end:
            angles = list(zip(self.actuators, self._angles, strict=True))
            events = [end, *(held.until for held in self._motion)]
            events += [a.next_change(self.time, angle, lag) for a, angle in angles]
            if self._limits and any(held.value for held in self._motion):
                events.append(self.time + _LIMIT_CHECK_PERIOD)
            if self._motion[0].at_wheels and any(a.rate(angle, lag) for a, angle in angles):
                events.append(self.time + _WHEEL_PERIOD)
            stop = min(events)
            moved = [a.advanced(self.time, stop, angle, lag) for a, angle in angles]
            self._move(stop - self.time, [angle for _, angle in moved])
            self.actuators, self.time = [actuator for actuator, _ in moved], stop
            for index, held in enumerate(self._motion):
                if held.until <= stop:
                    self._motion[index] = _Held()
                    self.timed_out |= held.value != 0

    def _steer(self, position: int, actuator: Actuator) -> None:
        self.actuators[position] = actuator
        if not self.settings.steering_lag:
            angles = self._angles
            angles[position] = actuator.setpoint
            self._set_steering(angles)

    def _set_steering(self, angles: list[float]) -> None:
        """Steer at once, unless a linkage behind an articulated drive jams it."""
        self.state = self.model.numeric.steer(self.state, angles) or self.state

    def _steer_for_yaw_rate(self, yaw_rate: float) -> None:
        vehicle = self.model.vehicle
        speed = self._motion[0].value
        if self._wheels and self._motion[0].at_wheels:
            speed = self._wheels.speed_in_turn(speed, yaw_rate)
        given = (speed, yaw_rate, self._angles)
        angle = float(steering_for_yaw_rate(vehicle, *map(np.asarray, given)))
        main = main_position(vehicle)
        actuator = self.actuators[main]
        # At a standstill the steering stays where it is.
        self._steer(main, actuator.aiming(actuator.setpoint if math.isnan(angle) else angle))

    def _speeds(self, angles: list[float]) -> list[float]:
        """The reference point's speed at these angles, and a differential tractor's yaw rate."""
        motion = [held.value for held in self._motion]
        if self._wheels and self._motion[0].at_wheels:
            motion[0] = float(self._wheels.speed(motion[0], angles, *motion[1:]))
        return motion

    def _move(self, duration: float, angles: list[float]) -> None:
        """Drive while the steering goes to `angles`, but not past an articulation limit."""
        size, start = self.model.angles.stop, self.state
        steps = list(zip(self._angles, angles, strict=True))
        motion = self._speeds([(a + b) / 2 for a, b in steps])
        self.blocked_unit, driven = None, 0.0
        # With tyres, a vehicle that has been stopped still has momenta to lose.
        if duration > 0 and (any(motion) or any(abs(each) > 1e-9 for each in start[size:])):
            control, driven = motion + [(b - a) / duration for a, b in steps], duration
            moved = self.model.numeric.advance(start, control, driven)
            if (hitch := self._hitch_past_limit(moved)) is not None:
                self.blocked_unit = self.model.vehicle.unit_names[hitch + 1]
                driven = self._time_to_limit(hitch, control, driven)
                moved = self.model.numeric.advance(start, control, driven)
            if moved is None:  # the actuators' ranges and the stops exclude this
                raise self.model.singular_error(np.array(start), "Singular state")
            self.state = moved
            self.distance += abs(motion[0]) * driven
            if self.hitches and (self._has_sensor or driven > _PREDICTION_PERIOD):
                self.hitches = self.hitches.copy()
                self._predict_to(start)
                self.hitches.advance(start[:size], control, driven)
                self.hitches.correct(self.state)
                duration -= driven
        self._set_steering(angles)
        self._filter_lag += duration
        if self.hitches and self._filter_lag > (0.0 if self._has_sensor else _PREDICTION_PERIOD):
            self._update_estimate()

    def _update_estimate(self) -> None:
        """Give this simulator an estimator of its own, which has seen all of its motion."""
        self.hitches = self.hitches.copy()
        self._predict_to(self.state)
        self.hitches.correct(self.state)

    def _predict_to(self, state: list[float]) -> None:
        """Move the estimator along one arc, from where it last was to `state`."""
        if self._filter_lag:
            standing = [0.0] * len(self.model.control_names)
            self.hitches.advance(state[: self.model.angles.stop], standing, self._filter_lag)
        self._filter_lag = 0.0

    def _hitch_past_limit(self, moved: list[float] | None) -> int | None:
        """The hitch that a step would take past its stop. Reducing an angle is always allowed."""
        if moved is None:  # it ran through a stop, into a linkage's singular state
            margins = {h: limit - _abs_articulation(self.state, h) for h, limit in self._limits}
            return min(margins, key=margins.__getitem__, default=None)
        for hitch, limit in self._limits:
            if _abs_articulation(moved, hitch) > max(limit, _abs_articulation(self.state, hitch)):
                return hitch
        return None

    def _time_to_limit(self, hitch: int, control: list[float], duration: float) -> float:
        """Bisect for how long the vehicle can drive before the hitch meets its stop."""
        if _abs_articulation(self.state, hitch) > dict(self._limits)[hitch] - _AT_LIMIT:
            return 0.0
        safe, unsafe = 0.0, duration
        for _ in range(24):
            middle = (safe + unsafe) / 2
            moved = self.model.numeric.advance(self.state, control, middle)
            if self._hitch_past_limit(moved) is None:
                safe = middle
            else:
                unsafe = middle
        return safe


def _abs_articulation(state: list[float], hitch: int) -> float:
    return abs(state[2 + hitch] - state[3 + hitch])
