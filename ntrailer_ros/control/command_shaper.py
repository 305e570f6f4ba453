"""Shaping the follower's commands for a base that has limits, a lag and gain errors."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.control.config import CONFIG
from ntrailer_ros.control.route_follower import TrackingCommand
from ntrailer_ros.control.settings import DrivingSettings
from ntrailer_ros.control.velocity_profile import MotionLimits
from ntrailer_ros.geometry.se2 import wrap
from ntrailer_ros.model.steering import main_position, steering_for_yaw_rate
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.status import NavigationError, Status
from ntrailer_ros.planning.velocity_profile import RAMP_TIME
from ntrailer_ros.signals.table import signals_of
from ntrailer_ros.vehicle.types import Vehicle


class BaseCommand(NamedTuple):
    """A command, in every form that a base may take."""

    speed: float  # m/s
    twist: tuple[float, float, float]  # forward, leftward and yaw rate of the reference point
    angles: dict[str, float]  # rad, by steering input; one that is left out stays as it is

    def signals(self, vehicle: Vehicle) -> dict[str, float]:
        """The command as raw signals, which give its values once they are calibrated."""
        wanted, table = {"speed": self.speed}, signals_of(vehicle)
        if vehicle.is_differential:
            wanted["yaw_rate"] = self.twist[2]
        for name, angle in self.angles.items():
            is_main = vehicle.main_steering and name == vehicle.main_steering.name
            wanted["steering_angle" if is_main else f"{name}.steering_angle"] = angle
        return {name: table[name].raw(value) for name, value in wanted.items()}


@dataclass(frozen=True)
class Movement:
    """How far the tractor turned and drove in some time."""

    turn: float = 0.0  # rad
    distance: float = 0.0  # m of its reference point, negative in reverse

    def __add__(self, other: Movement) -> Movement:
        return Movement(self.turn + other.turn, self.distance + other.distance)


class GainEstimator:
    """Fits true curvature = `gain` * commanded curvature + `bias`, by recursive least squares."""

    def __init__(self, width: float) -> None:
        self._width = width
        self.gain, self.bias = 1.0, 0.0  # the bias in rad/m
        self._commanded = self._measured = Movement()  # since the last sample
        self._normal, self._moment = np.zeros((2, 2)), np.zeros(2)  # the normal equations
        self._commanded_travel = self._measured_travel = width  # a prior that they agree

    def update(self, commanded: Movement, measured: Movement) -> None:
        """Add one period's movement. Several make up a sample."""
        self._commanded += commanded
        self._measured += measured
        size = math.hypot(self._commanded.distance / self._width, self._commanded.turn)
        if size >= CONFIG.gain_window:
            self._fit(self._commanded, self._measured)
            self._commanded = self._measured = Movement()

    def _fit(self, commanded: Movement, measured: Movement) -> None:
        error, kept = measured.turn - commanded.turn, CONFIG.gain_forgetting
        if abs(error) > CONFIG.gain_outlier_turn + CONFIG.gain_outlier_share * abs(commanded.turn):
            return
        row = np.array([commanded.turn, measured.distance / self._width])
        self._normal = kept * self._normal + np.outer(row, row)
        self._moment = kept * self._moment + row * error
        self._commanded_travel = kept * self._commanded_travel + abs(commanded.distance)
        self._measured_travel = kept * self._measured_travel + abs(measured.distance)
        prior = np.diag([CONFIG.gain_prior, CONFIG.bias_prior])
        excess, bias = np.linalg.solve(self._normal + prior, self._moment)
        gain = (1 + excess) * self._commanded_travel / max(self._measured_travel, 1e-9)
        self.gain = float(np.clip(gain, *CONFIG.gain_range))
        self.bias = float(np.clip(bias, -CONFIG.max_bias, CONFIG.max_bias)) / self._width


class _PendingCommand(NamedTuple):
    """One period's command, which has not taken effect yet because of the lag."""

    duration: float  # s
    travel: float  # m along the route, negative in reverse
    main_angle: float  # rad
    movement: Movement


class CommandShaper:
    """Rate-limits commands, corrects them for the base's gain, and predicts across its lag.

    For each state call `observe`, and then `shape` or `brake` unless it is `at_rest`. A robot need
    not report its steering, so its wheels are taken to be where they were sent.
    """

    def __init__(self, path_model: PathModel, speed: float, settings: DrivingSettings) -> None:
        self.path_model, self._vehicle = path_model, path_model.model.vehicle
        self._top_speed, self.settings = speed, settings
        self.gain_estimator = GainEstimator(path_model.width)
        self.sent = BaseCommand(0.0, (0.0, 0.0, 0.0), {})
        self.speed = 0.0  # m/s along the route, as last commanded
        self.unobserved_travel = 0.0  # m commanded since the tractor was last seen to move
        self.period, self._rest_time = 0.0, math.inf  # s
        self._state = path_model.model.initial_state()
        self._last_moved_to = self._state[:3]
        self._wheels = path_model.configurations(self._state)[path_model.steering]
        self._pending: deque[_PendingCommand] = deque()

    @property
    def limits(self) -> MotionLimits:
        settings, is_differential = self.settings, self._vehicle.is_differential
        acceleration = settings.acceleration or self._top_speed / RAMP_TIME
        turning = CONFIG.yaw_acceleration_ratio * acceleration / self.path_model.width
        # By a signal's calibrated delay, the simulator obeys later or else revises its past.
        calibration = self._vehicle.calibration
        dead_time = max(abs(calibration.speed_delay), abs(calibration.steering_delay))
        return MotionLimits(
            self._top_speed,
            acceleration,
            settings.yaw_acceleration or (turning if is_differential else math.inf),
            lag=settings.command_lag if settings.on_robot else dead_time,
            steers_at_rest=is_differential or self._bends_by_twist or not settings.sends_twist,
        )

    @property
    def _bends_by_twist(self) -> bool:
        """Whether the base has no servo for its pivot's angle, so that this must be one."""
        is_instant = self.settings.sends_twist and self.settings.twist_yaw_rate == "instant"
        return is_instant and self._vehicle.is_articulated

    @property
    def limits_acceleration(self) -> bool:
        """If not, only the follower shapes the speed, and every stop is at once."""
        return self.settings.on_robot or self.settings.acceleration > 0

    @property
    def at_rest(self) -> bool:
        """Whether the base has been told to stand for long enough to have done so."""
        settled = self._rest_time >= CONFIG.settling_lags * self.limits.lag
        return settled and not any(self.sent.twist)

    def observe(self, state: Array, period: float, in_command: bool) -> None:
        """Take a state, `period` seconds after the last. Others may drive unless `in_command`."""
        before, self._state, self.period = self._state, state, min(period, CONFIG.max_period)
        self._rest_time = 0.0 if any(self.sent.twist) else self._rest_time + period
        if not self.settings.on_robot or (not in_command and self.at_rest):
            # A differential tractor's imaginary wheel is in no state, and keeps its angle.
            measured = self.path_model.model.steering(state)[self.path_model.commanded]
            self._wheels = np.append(measured, self._wheels[len(measured) :])
            self._pending.clear()
            self.unobserved_travel = 0.0
            return
        due = self._delay_by_lag()
        commanded = sum((each.movement for each in due), Movement())
        if not self._bends_by_twist:
            self.gain_estimator.update(commanded, self._movement(before, state))
        self.unobserved_travel += abs(sum(each.travel for each in due))
        (x, y, turn), width = state[:3] - self._last_moved_to, self.path_model.width
        if math.hypot(x / width, y / width, wrap(turn)) > CONFIG.min_observed_motion:
            self._last_moved_to, self.unobserved_travel = state[:3], 0.0

    def state(self) -> Array:
        """The last state, with the main wheel where it was sent."""
        state, vehicle = self._state.copy(), self._vehicle
        if vehicle.main_axle:
            state[self.path_model.model.angles.start + main_position(vehicle)] = self._wheels[-1]
        return state

    def predicted_configuration(self) -> Array:
        """Where the vehicle will be when the next command takes effect, as in a Smith predictor.

        Raises `NavigationError` if a centre pivot does not follow its commands.
        """
        configuration = self.path_model.configurations(self._state)
        if self._pending:
            due = self._pending[0].main_angle
            if not self._vehicle.is_articulated:
                configuration[-1] = due
            elif abs(error := wrap(configuration[-1] - due)) > self.path_model.max_angle / 2:
                raise NavigationError(
                    Status.OFF_COURSE,
                    f"The pivot is {math.degrees(abs(error)):.0f} degrees from its command. Check "
                    "'max_articulation_rate', and on a twist the parameter 'twist_yaw_rate'.",
                )
            travel = sum(each.travel for each in self._pending)
            configuration = self.path_model.move(configuration, travel, self._wheels[-1])
        configuration[self.path_model.steering] = self._wheels
        return configuration

    def shape(self, command: TrackingCommand) -> BaseCommand:
        """The command to send: within the limits, and corrected for what has been learnt."""
        limits, angles, before = self.limits, command.angles, self._wheels[-1]
        period = self.period if self.limits_acceleration else math.inf
        self.speed = _towards(self.speed, command.speed, limits.acceleration * period)
        if self.settings.on_robot or self._vehicle.is_differential:
            can_steer = self.speed or limits.steers_at_rest
            reach = self.path_model.max_rates * self.period if can_steer else 0.0
            angles = self._wheels = np.clip(angles, self._wheels - reach, self._wheels + reach)
        shaped = self._base_command(angles)
        if self._vehicle.is_differential:  # turning its imaginary wheel accelerates the base too
            last = self.sent
            speed = _towards(last.speed, shaped.speed, limits.acceleration * period)
            yaw_rate = _towards(last.twist[2], shaped.twist[2], limits.yaw_acceleration * period)
            shaped = BaseCommand(speed, (speed, 0.0, yaw_rate), shaped.angles)
        elif self._bends_by_twist and (self.speed or angles[-1] != self._due_angle(before)):
            shaped = shaped._replace(twist=(*shaped.twist[:2], self._instant_yaw_rate(before)))
        self.sent = shaped
        return shaped

    def brake(self) -> BaseCommand:
        """Slow down within the limits, with the wheels as they are."""
        return self.shape(TrackingCommand(0.0, self._wheels))

    def halt(self) -> BaseCommand:
        """Stop at once, and leave the steering alone."""
        angles = self.sent.angles if self.settings.on_robot else {}
        self.speed, self.sent = 0.0, BaseCommand(0.0, (0.0, 0.0, 0.0), angles)
        return self.sent

    def assume_rest(self) -> None:
        """Take the base to have stopped, after a `halt` that no state follows."""
        self._rest_time = math.inf
        self._pending.clear()

    def _base_command(self, angles: Array) -> BaseCommand:
        """The present speed at these steering angles, with the base's gain and bias undone."""
        path_model, vehicle = self.path_model, self._vehicle
        model, commanded = path_model.model, path_model.commanded
        steering = model.steering(self._state).copy()
        steering[commanded] = angles[: len(commanded)]
        control = path_model.controls(1.0, angles[-1], 0.0)
        twists = model.twists(model.with_steering(self._state, steering), control)
        forward, leftward, turn = twists[0].tolist()  # per metre
        turn = (turn - self.gain_estimator.bias * forward) / self.gain_estimator.gain
        names = list(vehicle.steering_inputs)
        named = {names[place]: float(steering[place]) for place in commanded}
        if vehicle.main_steering and self.settings.on_robot:
            angle = float(steering_for_yaw_rate(vehicle, np.ones(()), np.array(turn), steering))
            named[vehicle.main_steering.name] = _towards(0.0, angle, path_model.max_angle)
        speed = self.speed * float(control[0])
        return BaseCommand(speed, (speed * forward, speed * leftward, self.speed * turn), named)

    def _due_angle(self, last_angle: float) -> float:
        """The main angle that was commanded one lag ago."""
        return self._pending[0].main_angle if self._pending else last_angle

    def _instant_yaw_rate(self, last_angle: float) -> float:
        """The front half's yaw rate at which the pivot follows its command, with feedback."""
        path_model, lag = self.path_model, self.limits.lag
        configuration = path_model.configurations(self._state)
        due = self._due_angle(last_angle)
        error = wrap(due - configuration[-1])
        rate = (self._wheels[-1] - last_angle) / max(self.period, 1e-9)
        rate += error / (CONFIG.filter_lags * lag + self.period + 1e-9)
        configuration = path_model.move(configuration, 0.0, configuration[-1] + last_angle - due)
        control = path_model.controls(self.speed, 0.0, _towards(0.0, rate, path_model.max_rate))
        return float(path_model.model.rates(path_model.states(configuration), control)[2])

    def _delay_by_lag(self) -> list[_PendingCommand]:
        """Queue the last period's command, and return those that have taken effect by now."""
        (forward, _, yaw_rate), period, pending = self.sent.twist, self.period, self._pending
        movement = Movement(yaw_rate * period, forward * period)
        pending.append(_PendingCommand(period, self.speed * period, self._wheels[-1], movement))
        due, excess = [], sum(each.duration for each in pending) - self.limits.lag
        while pending and excess >= pending[0].duration / 2:
            excess -= pending[0].duration
            due.append(pending.popleft())
        return due

    def _movement(self, before: Array, after: Array) -> Movement:
        """The tractor's movement between states, less the turn that bending a joint explains."""
        turn = wrap(float(after[2] - before[2]))
        yaw = before[2] + turn / 2
        if self._vehicle.is_articulated:
            configurations = self.path_model.configurations(np.stack([before, after]))
            swing = self.path_model.standstill_rates(configurations.mean(axis=0))[2]
            turn -= swing * (configurations[1, -1] - configurations[0, -1])
        return Movement(turn, float((after[:2] - before[:2]) @ (math.cos(yaw), math.sin(yaw))))


def _towards(value: float, wanted: float, step: float) -> float:
    return min(max(wanted, value - step), value + step)
