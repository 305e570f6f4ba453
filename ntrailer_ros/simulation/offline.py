"""Offline runs: a drive to the state at each of its times. The vehicle's limits do not apply."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.numerics.integration import STEP_ANGLE, TOLERANCE, Rows
from ntrailer_ros.simulation.drive import (
    MAX_VALUE,
    Drive,
    Signal,
    check_signal_names,
    correction,
    hold,
    main_position,
    signals_of,
    steering_for_yaw_rate,
)
from ntrailer_ros.simulation.hitch_sensor import HitchSensor

MAX_STEPS_PER_ROW = 1e6


@dataclass(frozen=True)
class Run:
    """States (rows, n) at the times `t`, and the controls (rows, m) that hold from each."""

    t: Array
    states: Array
    controls: Array


def simulate(model: Model, drive: Drive, start: ArrayLike | None = None) -> Run:
    """Run a whole drive, from the default start or from a given state."""
    return OfflineSimulator(model, start).run(drive)


def default_start(model: Model, x: float = 0.0, y: float = 0.0, yaw: float = 0.0) -> Array:
    """The initial state, with the steering offset of a calibrated vehicle."""
    state = model.initial_state(x, y, yaw)
    vehicle = model.vehicle
    if not vehicle.is_differential:
        state[model.angles.start + main_position(vehicle)] += vehicle.calibration.steering_offset
    return state


class OfflineSimulator:
    """Runs a drive piece by piece, so that a long one needs little memory.

    The vehicle's calibration is applied here. A signal is zero, and an axle stays at its start
    angle, until its first sample.
    """

    def __init__(self, model: Model, start: ArrayLike | None = None) -> None:
        self.model = model
        self.rejected_hitch_samples = 0
        self._state = default_start(model) if start is None else np.array(start, float)
        self._control = np.zeros(len(model.control_names))
        model.rates(self._state, self._control)  # refuses a bad start
        self._signals = signals_of(model.vehicle)
        self._time: float | None = None
        self._held: dict[Signal, float] = {}
        self._sensors = [HitchSensor()] * (len(model.vehicle.units) - 1)

    def run(self, drive: Drive) -> Run:
        """Continue with the next rows. Every piece of a drive must have the same signals."""
        t = np.asarray(drive.t, float)
        samples = self._calibrated(drive)
        if not len(t):
            return Run(t, np.empty((0, len(self._state))), np.empty((0, len(self._control))))
        durations = np.diff(t, prepend=t[0] if self._time is None else self._time)
        if not (durations >= 0).all():
            raise NtrailerError("A drive's times must be finite and in order. Sort the rows.")
        controls = self._controls(samples, len(t))
        applied = np.vstack([self._control, controls[:-1]])
        self._check_work(t, durations, applied)
        angles = self._angles(samples, durations, applied, controls[:, 0])
        rows = Rows(durations, applied, angles, *self._measurements(t, samples))
        states = self.model.numeric.follow_rows(self._state, rows)
        self._check_regular(t, states, controls)
        self._time, self._state, self._control = t[-1], states[-1].copy(), controls[-1].copy()
        return Run(t, states, controls)

    def _calibrated(self, drive: Drive) -> dict[Signal, Array]:
        check_signal_names(self.model.vehicle, drive.signals)
        samples = {}
        for name, given in drive.signals.items():
            values, signal = np.asarray(given, float), self._signals[name]
            if values.shape != np.shape(drive.t):
                raise NtrailerError(f"'{name}' needs one value per time; use NaN for none.")
            limit = MAX_VALUE[signal.kind]
            for row in np.flatnonzero(np.abs(values) > limit)[:1]:
                raise NtrailerError(
                    f"'{name}' is {values[row]:g} at t = {drive.t[row]:.3f} s, beyond the limit of "
                    f"{limit:g} in SI units. Check its unit and scale."
                )
            gain, offset = correction(self.model.vehicle, signal)
            samples[signal] = values * gain + offset
        return samples

    def _hold(self, signal: Signal, samples: Array, before: float = 0.0) -> Array:
        values = hold(samples, self._held.get(signal, before))
        self._held[signal] = float(values[-1])
        return values

    def _controls(self, samples: dict[Signal, Array], count: int) -> Array:
        differential = self.model.vehicle.is_differential
        controls = np.zeros((count, len(self._control)))
        for signal, values in samples.items():
            if signal.kind == "speed":
                controls[:, 0] = self._hold(signal, values)
            elif signal.kind == "yaw_rate" and differential:
                controls[:, 1] = self._hold(signal, values)
            elif signal.kind == "steering_rate":
                controls[:, 1 + differential + signal.position] = self._hold(signal, values)
        return controls

    def _angles(
        self, samples: dict[Signal, Array], durations: Array, applied: Array, speed: Array
    ) -> Array:
        """Steering does not depend on the pose, so it is known before the run."""
        vehicle = self.model.vehicle
        start = self._state[self.model.angles]
        rates = applied[:, 1 + vehicle.is_differential :]
        angles: Array = start + np.cumsum(rates * durations[:, None], axis=0)
        for signal, values in samples.items():
            if signal.kind == "steering_angle":
                angles[:, signal.position] = hold(values, start[signal.position])
        for signal, values in samples.items():
            if signal.kind == "yaw_rate" and not vehicle.is_differential:
                yaw_rate = self._hold(signal, values, np.nan)
                wanted = steering_for_yaw_rate(vehicle, speed, yaw_rate, angles)
                angles[:, signal.position] = hold(wanted, start[signal.position])
        return angles

    def _measurements(self, t: Array, samples: dict[Signal, Array]) -> tuple[Array, Array]:
        measured, weights = np.zeros((2, len(t), len(self._sensors)))
        for (kind, hitch), values in samples.items():
            if kind != "articulation":
                continue
            rows = np.flatnonzero(~np.isnan(values))
            sensor, found = self._sensors[hitch], []
            for time, angle in zip(t[rows].tolist(), values[rows].tolist(), strict=True):
                weight, after = sensor.weigh(time, angle)
                self.rejected_hitch_samples += after is sensor
                sensor = after
                found.append(weight)
            self._sensors[hitch] = sensor
            measured[rows, hitch], weights[rows, hitch] = values[rows], found
        return measured, weights

    def _check_work(self, t: Array, durations: Array, applied: Array) -> None:
        pace = np.abs(applied[:, 0]) / self.model.numeric.shortest_lever
        steps = durations * np.maximum(pace, np.abs(applied[:, 1:]).max(axis=1)) / STEP_ANGLE
        for row in np.flatnonzero(~(steps <= MAX_STEPS_PER_ROW))[:1]:
            raise NtrailerError(
                f"The vehicle would move for {durations[row]:g} s on one sample, up to "
                f"t = {t[row]:.3f} s. Check the time column's unit, or split the log there."
            )

    def _check_regular(self, t: Array, states: Array, controls: Array) -> None:
        done = len(states)
        last = states[-1] if done else self._state
        pivots = self.model.numeric.rates(last, controls[0])[len(last) :]
        if done < len(t) or (np.abs(pivots) <= TOLERANCE).any():
            where = f"The drive meets a singular state after t = {t[max(done - 1, 0)]:.3f} s"
            raise self.model.singular_error(last, where)
