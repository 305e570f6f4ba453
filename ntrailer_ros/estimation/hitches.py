"""The hitch angles and their uncertainty, from the tractor's motion and whatever sensors it has."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation import findings
from ntrailer_ros.estimation.filtering import monitor
from ntrailer_ros.estimation.filtering import state as s
from ntrailer_ros.estimation.filtering.config import FilterConfig
from ntrailer_ros.estimation.filtering.kalman import KalmanFilter
from ntrailer_ros.estimation.filtering.state import sensor_index
from ntrailer_ros.geometry.se2 import log_between
from ntrailer_ros.model.model import Model
from ntrailer_ros.signals.table import Signal, signals_of
from ntrailer_ros.vehicle.limits import joint_limits

LOST = FilterConfig.lost_sd

_MAX_ARC = 1.0  # rad of turning up to which two poses give the arc between them
_WITHIN_LIMIT = 0.999  # of a joint's limit, so that waiting there is not judged to exceed it
_SAMPLES = {"articulation": s.ANGLE, "gyro": s.GYRO, "laser": s.LASER, "laser_sd": s.LASER_SD}
_POSE_SAMPLES = {"x": s.POSITION, "y": s.POSITION_Y, "yaw": s.YAW}
_SOURCES = {s.ANGLE: "sensor", s.LASER: "laser", s.POSITION: "pose", s.YAW: "pose", s.GYRO: "gyro"}


class HitchEstimator(KalmanFilter):
    """The hitch filter in a vehicle's terms: named signals, simulated states and sensors' status.

    It starts at the hitch angles of `state`. `known` says whether those are known or only assumed,
    or gives each one's standard deviation in rad. What a `previous` estimator knew of the same
    vehicle, with more or fewer units, carries over. Beside a simulator, call `advance`, `measure`
    and `correct`.
    """

    def __init__(
        self,
        model: Model,
        state: ArrayLike,
        known: bool | Sequence[float] = False,
        config: FilterConfig | None = None,
        previous: HitchEstimator | None = None,
    ) -> None:
        angles, config = model.articulations(state).tolist(), config or FilterConfig()
        if isinstance(known, bool):
            known = [config.known_sd if known else config.unknown_sd] * len(angles)
        super().__init__(model, angles, known, config)
        if previous:
            self.adopt(previous)
        self._actuated, self._signals = int(model.vehicle.is_articulated), signals_of(model.vehicle)
        self._pose, self._towed = np.asarray(state, float)[:3].tolist(), model.vehicle.units[1:]

    @property
    def ages(self) -> list[float]:
        """The seconds since each angle sensor's last accepted sample; infinite if there is none."""
        now, sensors = self._state.progress.time, self._state.sensors[self._actuated : self.hitches]
        return [*[math.inf] * self._actuated, *(now - sensor.accepted_at for sensor in sensors)]

    @property
    def rejected_angles(self) -> list[int]:
        """For each hitch, how many of its sensor's samples were ignored as outliers."""
        return [sensor.rejected for sensor in self._state.sensors[: self.hitches]]

    @property
    def rejected(self) -> int:
        """How many samples were ignored as outliers, of all sensors together."""
        return sum(sensor.rejected for sensor in self._state.sensors)

    @property
    def has_measurements(self) -> bool:
        """Whether any sensor has corrected the estimate yet."""
        return any(sensor.accepted for sensor in self._state.sensors[self._actuated :])

    @property
    def offsets(self) -> list[float]:
        """What to add to each angle sensor's raw reading, in rad: the file's and the learnt."""
        given = [unit.hitch_offset for unit in self._towed]
        return list((given + self._learnt(self._layout.offset)[0]).tolist())

    @property
    def offset_deviations(self) -> list[float]:
        return list(self._learnt(self._layout.offset)[1].tolist())

    @property
    def lengths(self) -> list[float]:
        """Each towed unit's effective length in m, from its front hitch to its reference point."""
        stretches = self._learnt(self._layout.stretch)[0]
        return list((self.model.vehicle.towed_lengths * (1 + stretches)).tolist())

    @property
    def length_deviations(self) -> list[float]:
        fractions = self._learnt(self._layout.stretch)[1]
        return list(abs(self.model.vehicle.towed_lengths * fractions).tolist())

    @property
    def all_faults(self) -> list[findings.Fault]:
        """Every sensor that has been found faulty, even if it has recovered."""
        return list(findings.faults(self.model.vehicle, self._state))

    @property
    def faults(self) -> list[findings.Fault]:
        """The faults that last until now."""
        return [fault for fault in self.all_faults if fault.is_active]

    @property
    def advice(self) -> dict[str, list[str]]:
        """For each towed unit, a sentence on each learnt value that is far from the file's."""
        config, advice = self.config, {}
        offsets, stretches = self._learnt(self._layout.offset), self._learnt(self._layout.stretch)
        for hitch, unit in enumerate(self._towed):
            (offset, offset_sd), (stretch, stretch_sd) = offsets[:, hitch], stretches[:, hitch]
            texts = advice[unit.name] = list[str]()
            if abs(offset) > max(config.far_offset, config.significance * offset_sd):
                texts.append(findings.offset_advice(unit, self.offsets[hitch], offset_sd))
            if abs(stretch) > max(config.far_length, config.significance * stretch_sd):
                length, deviation = self.lengths[hitch], self.length_deviations[hitch]
                texts.append(findings.length_advice(unit, length, deviation))
        return advice

    def sources(self, timeout: float) -> list[str]:
        """What each angle rests on: `sensor`, `laser`, `pose`, a `gyro`, or only the `model`."""
        sources, oldest = ["model"] * self.hitches, self._state.progress.time - timeout
        for kind, source in reversed(_SOURCES.items()):
            first = sensor_index(self.hitches, kind, int(kind == s.GYRO))
            for hitch, sensor in enumerate(self._state.sensors[first : first + self.hitches]):
                if sensor.accepted_at >= oldest and sensor.fault == s.SOUND:
                    sources[hitch] = source
        return sources

    def set_echo(self, hitch: int, is_echo: bool) -> None:
        """Say whether an angle sensor's samples are this estimate's own, and not to be used."""
        sensor = self._state.sensors[hitch]
        if is_echo and sensor.fault != s.ECHO:
            monitor.exclude(self._state, sensor, s.ECHO)
        elif not is_echo and sensor.fault == s.ECHO:
            monitor.readmit(sensor)

    def keep_within_limits(self) -> None:
        """A real trailer does not fold right round, so let a lost one wait at its joint's limit."""
        self._state.limits[:] = _WITHIN_LIMIT * np.array(joint_limits(self.model.vehicle))

    def samples(self, values: Mapping[Signal, Any], poses: Array) -> Array:
        """Calibrated sensor `values`, as `FilterInputs.samples`, at the tractor's `poses`."""
        needs_all = any(
            signal.is_sensor and signal.kind not in ("articulation", "gyro") for signal in values
        )
        samples = np.full((len(poses), self._widths[needs_all]), np.nan)
        for signal, value in values.items():
            if signal.kind in _SAMPLES:
                column = sensor_index(self.hitches, _SAMPLES[signal.kind], signal.position)
            elif signal.kind in _POSE_SAMPLES:
                column = sensor_index(self.hitches, _POSE_SAMPLES[signal.kind], signal.position - 1)
            else:
                continue
            samples[:, column] = value
        if needs_all:
            laser, x, yaw, laser_sd, y = np.split(samples[:, self._widths[0] :], 5, axis=1)
            laser[~(laser_sd >= 0)] = np.nan
            turn = np.exp(-1j * poses[:, 2:])
            seen = (x - poses[:, :1] + 1j * (y - poses[:, 1:2])) * turn
            x[:], y[:], yaw[:] = seen.real, seen.imag, yaw - poses[:, 2:]
        return samples

    def take(
        self, values: Mapping[Signal, float], pose: ArrayLike, steering: Sequence[float]
    ) -> None:
        """Take calibrated samples of one moment, at which the tractor was at `pose`."""
        self.update(self.samples(values, np.array([pose], float))[0].tolist(), steering)

    def impose_joint(self, angle: float, steering: Sequence[float]) -> None:
        """Give the angle of an articulated drive's joint, in rad."""
        self.update([angle, *[math.nan] * (self._widths[0] - 1)], steering)

    def advance(self, state: Sequence[float], control: Sequence[float], duration: float) -> None:
        """Follow a simulated tractor that holds `control` from `state` on, for `duration` s."""
        model, before, step = self.model, list(state), [0.0, 0.0, 0.0]
        after = model.numeric.advance(before, list(control), duration) if any(control) else before
        after = after or before
        if after[:3] != self._pose:
            if abs(after[2] - self._pose[2]) < _MAX_ARC:
                step = log_between(self._pose, after[:3]).tolist()
            else:
                step = (model.twists(before, control)[0] * duration).tolist()
            self._pose = after[:3]
        ends = zip(before[model.angles], after[model.angles], strict=True)
        steering = [(first + last) / 2 for first, last in ends]
        self.predict(duration, step, steering)
        if self._actuated:
            self.impose_joint(after[2] - after[3], steering)

    def measure(
        self, state: Sequence[float], control: Sequence[float], values: Mapping[str, float]
    ) -> None:
        """Take the sensors' calibrated samples among `values`, by signal name."""
        given = {self._signals[name]: value for name, value in values.items()}
        self.take(given, state[:3], state[self.model.angles])

    def correct(self, state: list[float]) -> None:
        """Put the estimate into a simulated state. Without sensors, that is already the best."""
        if self.has_measurements:
            angles = self.angles
            for hitch in range(self._actuated, self.hitches):
                state[3 + hitch] = state[2 + hitch] - angles[hitch]

    def steps_between(
        self, starts: Array, controls: Array, durations: Array, ends: Array
    ) -> tuple[Array, Array]:
        """What `advance` gives the filter, for many rows: the steps, and the axles' mean angles."""
        model = self.model
        with np.errstate(all="ignore"):
            steps = log_between(starts[:, :3], ends[:, :3])
        if (long := np.abs(steps[:, 2]) >= _MAX_ARC).any():
            steps[long] = model.twists(starts[long], controls[long])[:, 0] * durations[long, None]
        rates = controls[:, model.steering_rates][:, self._actuated :]
        return steps, starts[:, model.angles] + rates * durations[:, None] / 2

    def _learnt(self, block: int) -> Array:
        """A block of the state, and its standard deviations (2, hitches). 0 for far hitches."""
        found, own = np.zeros((2, self.hitches)), slice(block, block + self._layout.estimated)
        found[0, : self._layout.estimated] = self._state.mean[own]
        found[1, : self._layout.estimated] = self._state.deviations[own]
        return found
