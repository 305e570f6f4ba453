"""The live estimator: it tows the chain along the poses of a real tractor, as they arrive."""

from __future__ import annotations

import bisect
import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.estimation.filtering.config import FilterConfig, OnlineConfig
from ntrailer_ros.estimation.filtering.state import MAX_ESTIMATED
from ntrailer_ros.estimation.hitches import HitchEstimator
from ntrailer_ros.estimation.poses.mounting import STEP_TIME, misalignment, slow_step_moments
from ntrailer_ros.estimation.poses.steps import TWIST_WINDOW, implied_inputs, jump_gate
from ntrailer_ros.geometry.se2 import compose, exp_from, invert, log_between
from ntrailer_ros.model.model import Model
from ntrailer_ros.signals.table import Signal, signals_of

_CONFIG = OnlineConfig()
_MAX_MAGNITUDE = 1e12  # of a time or a coordinate


class OnlineEstimator:
    """Estimates a real vehicle's state from live poses of its tractor, and any hitch sensors.

    Give it samples with `measure` and poses with `move`, and read `state`, `control` and `hitches`.

    Args:
        model: The vehicle's.
        base: The pose (m, m, rad) of the frame that `move` is given, seen from the reference point.
        config: The filter's tuning.
        previous: An estimator of the same vehicle with more or fewer units. What it knows of the
            units that both have carries over.
        added: The known angles in rad of the next hitches. Any others start straight and unknown.
    """

    def __init__(
        self,
        model: Model,
        base: Sequence[float] = (0.0, 0.0, 0.0),
        config: FilterConfig | None = None,
        previous: OnlineEstimator | None = None,
        added: Sequence[float] = (),
    ) -> None:
        self.model, self.base, config = model, base, config or FilterConfig()
        self.state: list[float] = model.initial_state().tolist()
        self.control = [0.0] * len(model.control_names)
        kept, count = len(previous.hitches.angles) if previous else 0, model.yaws.stop - 3
        angles = [*[0.0] * kept, *added, *[0.0] * count][:count]
        self.state[3 : model.yaws.stop] = (-np.cumsum(angles)).tolist()
        given = range(kept, kept + len(added))
        deviations = [config.known_sd if i in given else config.unknown_sd for i in range(count)]
        before = previous.hitches if previous else None
        self.hitches: HitchEstimator = HitchEstimator(model, self.state, deviations, config, before)
        self.hitches.keep_within_limits()
        self.time: float | None = None
        self.distance, self.jumps = 0.0, 0
        self._signals, self._actuated = signals_of(model.vehicle), int(model.vehicle.is_articulated)
        self._steering = model.steering(self.state)
        self._measured_at: dict[int, float] = {}  # when each steering input last was
        self._pending: list[tuple[float, dict[Signal, float]]] = []  # they wait for a pose
        self._detector, self._echoes = _JumpDetector(model), [_EchoDetector() for _ in angles]
        if previous:
            self.time, self.distance, self.jumps = previous.time, previous.distance, previous.jumps
            self._detector = previous._detector
            common = min(len(self._steering), len(previous._steering))
            self._steering[:common] = previous._steering[:common]
            self._set_state(np.array(previous.state[:3]))

    @property
    def misplacement(self) -> float:
        """How many metres further ahead than stated the poses show `base` to be; else 0."""
        return misalignment(self._detector.moments, self.model.numeric.characteristic_length)[1]

    def measure(self, time: float, values: Mapping[str, float]) -> None:
        """Take raw samples of sensors and steering angles, by name, for the next pose.

        `U.laser` comes with `U.laser_sd`, and `U.pose.x` with `U.pose.y`, in the frame of `move`.
        An unknown name or an impossible value raises `NtrailerError`, and none of them is taken.
        """
        corrected = self._signals.corrected(values)
        for signal in corrected:
            if signal.kind == "articulation" and signal.position < MAX_ESTIMATED:
                is_echo = self._echoes[signal.position].hears(values[signal.name])
                self.hitches.set_echo(signal.position, is_echo)
        for delay in {signal.delay for signal in corrected}:
            group = {signal: value for signal, value in corrected.items() if signal.delay == delay}
            bisect.insort(self._pending, (time - delay, group), key=lambda entry: entry[0])
        del self._pending[: -_CONFIG.max_pending]

    def move(self, time: float, pose: Sequence[float]) -> None:
        """Take the base's next (x, y, yaw). One at the same time or a little late is left out."""
        if not all(abs(part) < _MAX_MAGNITUDE for part in (time, *pose)):
            raise NtrailerError("The pose is not finite. Check its source.")
        if self.time is not None and self.time - _CONFIG.max_clock_offset < time <= self.time:
            return
        tractor, step, measured = compose(pose, invert(self.base)), np.zeros(3), np.zeros(3)
        duration = 0.0 if self.time is None else max(time - self.time, 0.0)
        if duration:
            tractor[2] = self.state[2] + math.remainder(tractor[2] - self.state[2], math.tau)
            measured = log_between(self.state[:3], tractor)
            step, new_jumps = self._detector.without_jump(measured, duration)
            self.jumps += new_jumps
        self.time = time
        self.distance += math.hypot(step[0], step[1])
        length = self.model.numeric.characteristic_length
        if duration > _CONFIG.max_gap and math.hypot(*measured[:2] / length, measured[2]) > 1:
            self.hitches.predict(duration, step.tolist(), self._axles())
            self.hitches.lose_angles()  # it may have come by any path
            self._pending = [entry for entry in self._pending if entry[0] >= time]
        else:
            self._filter_step(time, duration, step, tractor)
        if not math.isfinite(sum(self.hitches.angles)):
            self.hitches.forget()
        self._set_state(tractor)
        for echoes, angle in zip(self._echoes, self.hitches.angles, strict=True):
            echoes.said.append(angle)

    def _filter_step(self, time: float, duration: float, step: Array, pose: Array) -> None:
        """Predict along one step that ends at `time` and `pose`, taking the samples on the way."""
        kalman, done = self.hitches, 0.0  # the fraction of the step
        pending, self._pending = self._pending, []
        for stamp, values in pending:
            if time < stamp < time + _CONFIG.max_clock_offset:
                self._pending.append((stamp, values))
                continue
            age = time - stamp if 0 < time - stamp < duration + _CONFIG.max_clock_offset else 0.0
            if duration and (fraction := 1 - age / duration) > done:
                part, done = fraction - done, fraction
                kalman.predict(part * duration, (part * step).tolist(), self._axles())
            then = pose
            if age and any(signal.kind in ("x", "yaw") for signal in values):
                twist = step / duration if age <= duration else self._detector.recent_twist()
                then = exp_from(pose, -age * twist)
            self._update(time, values, then, max(age - duration, 0.0))
        if done < 1:
            kalman.predict((1 - done) * duration, ((1 - done) * step).tolist(), self._axles())

    def _update(
        self, time: float, values: dict[Signal, float], pose: Array, lateness: float
    ) -> None:
        """Take one moment's samples. An angle from before the filter's time is extrapolated."""
        kalman, axles = self.hitches, self._axles()
        rates = kalman.articulation_rates(axles) if lateness else np.zeros(kalman.hitches)
        for signal, value in values.items():
            if signal.kind in ("articulation", "laser"):
                values[signal] = value + rates[signal.position] * lateness
            elif signal.kind == "steering_angle":
                self._steering[signal.position], self._measured_at[signal.position] = value, time
                if signal.position < self._actuated:
                    kalman.impose_joint(value + rates[0] * lateness, axles)
        if lateness and kalman.hitches:  # a pose moves on with the swing of the first hitch
            x, y = self.model.vehicle.units[0].rear_hitch or (0.0, 0.0)
            pose = compose(compose(pose, (x, y, rates[0] * lateness)), (-x, -y, 0.0))
        if any(signal.is_sensor for signal in values):
            kalman.take(values, pose, axles)

    def _axles(self) -> list[float]:
        """The independent axles' angles."""
        return list(self._steering[self._actuated :].tolist())

    def _set_state(self, pose: Array) -> None:
        """Put the chain behind the tractor, with the speed and steering that its twist needs."""
        model, twist, now = self.model, self._detector.recent_twist(), self.time or 0.0
        stamps = self._measured_at.items()
        measured = {i for i, stamp in stamps if abs(now - stamp) < _CONFIG.max_clock_offset}
        speed, steering = implied_inputs(model, twist[None], self._steering[None], measured)
        self._steering = np.where(np.isnan(steering[0]), self._steering, steering[0])
        yaws = pose[2] - np.cumsum(self.hitches.angles)
        self.state = [*pose.tolist(), *yaws.tolist(), *self._axles()]
        self.control = [float(speed[0])] + [0.0] * (len(self.control) - 1)
        if model.vehicle.is_differential:
            self.control[1] = float(twist[2])
        elif model.vehicle.is_articulated:
            self.control[1] = float(self.hitches.articulation_rates(self._axles())[0])


class _EchoDetector:
    """Tells whether a hitch sensor repeats the angles that the estimator has `said`."""

    def __init__(self) -> None:
        self.said: deque[float] = deque(maxlen=_CONFIG.echo_memory)
        self._last, self._repeats = math.nan, 0

    def hears(self, value: float) -> bool:
        """Only a reading that changes counts, since at rest the estimate comes to equal it."""
        if value != self._last:
            tolerance = _CONFIG.echo_tolerance
            is_ours = any(abs(abs(value) - abs(angle)) < tolerance for angle in self.said)
            self._last, self._repeats = value, self._repeats + 1 if is_ours else 0
        return self._repeats >= _CONFIG.echo_repeats


class _Jump(NamedTuple):
    """A step that was taken for a jump of the pose."""

    twist: Array  # the tractor's, if it was real motion after all
    left_out: Array  # the part of the step that was not towed along


class _JumpDetector:
    """Tells the tractor's motion from jumps of its pose, by a gate about a constant twist."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._twist: Array | None = None
        self._last_jump: _Jump | None = None  # if the last step was one
        self._noise, self._count = np.zeros(3), _CONFIG.prior_steps
        self.moments = np.zeros((4, 4))  # for `misalignment`, of steps that each last STEP_TIME
        self._long_step, self._long_step_time = np.zeros(3), 0.0
        self._recent: deque[tuple[float, Array]] = deque(maxlen=_CONFIG.max_recent_steps)

    def without_jump(self, step: Array, duration: float) -> tuple[Array, int]:
        """The step to tow along, and by how much the number of jumps changes."""
        if self._twist is None:  # it may be under way already
            under_way = abs(step[0]) < _CONFIG.max_speed * duration
            self._twist = np.array([step[0] / duration if under_way else 0.0, 0.0, 0.0])
        expected, last_jump, self._last_jump = self._twist * duration, self._last_jump, None
        gate = jump_gate(self._model, self._twist, duration, self._noise)
        error, restored, new_jumps = np.abs(step - expected), np.zeros(3), 0
        if (error > gate).any():
            if last_jump and _repeats(last_jump, step, duration):  # a sudden start or stop
                restored, new_jumps = last_jump.left_out, -1
            else:
                guessed = self._twist * min(duration, _CONFIG.max_gap)
                self._last_jump = _Jump(step / duration, step - guessed)
                step, new_jumps = guessed, 1
        self._count += 1
        weight = max(1 / self._count, _CONFIG.noise_weight)
        self._noise += weight * (np.minimum(error, gate) - self._noise)
        self._record(step, duration)
        return step + restored, new_jumps

    def recent_twist(self) -> Array:
        """The mean twist of the last few steps."""
        total, travel = 0.0, np.zeros(3)
        for duration, step in reversed(self._recent):
            total, travel = total + duration, travel + step
            if total >= 0.99 * TWIST_WINDOW:  # allow for rounding in the stamps
                break
        return travel / (total or 1.0)

    def _record(self, step: Array, duration: float) -> None:
        self._twist = step / duration
        self._recent.append((duration, step))
        self._long_step, self._long_step_time = (
            self._long_step + step,
            self._long_step_time + duration,
        )
        if self._long_step_time >= STEP_TIME:
            self.moments += slow_step_moments(
                self._long_step[None], np.array([self._long_step_time])
            )
            self._long_step, self._long_step_time = np.zeros(3), 0.0


def _repeats(jump: _Jump, step: Array, duration: float) -> bool:
    """Whether a step goes on at the twist of the supposed jump before it."""
    alike = np.abs(step - jump.twist * duration) <= _CONFIG.repeat_tolerance * np.abs(step).max()
    return bool(alike.all()) and math.hypot(step[0], step[1]) < _CONFIG.max_speed * duration
