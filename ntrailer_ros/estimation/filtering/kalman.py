"""The hitch filter as an object: it owns the arrays that `ekf.py` works on, and names them."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from ntrailer_ros.codegen.loops import compiled
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation.filtering import ekf, monitor
from ntrailer_ros.estimation.filtering.config import FilterConfig
from ntrailer_ros.estimation.filtering.measurements import fill_motion
from ntrailer_ros.estimation.filtering.state import (
    LASER,
    POSITION_Y,
    FilterModel,
    FilterState,
    sensor_index,
)
from ntrailer_ros.model.model import Model

run_filter = compiled(ekf.run_filter, preload=False)
_Filter = TypeVar("_Filter", bound="KalmanFilter")


class FilterInputs(NamedTuple):
    """The filter's input. Each row first moves the tractor, and then takes its samples."""

    durations: Array  # s (rows,)
    steps: Array  # (rows, 3): the tractor's twist times the duration
    steering: Array  # rad (rows, axles): the independent axles' angles on the way
    samples: Array  # (rows, columns) by `sensor_index`, or NaN. It may end after the gyros.


class KalmanFilter:
    """An extended Kalman filter of hitch angles, slip angles, lengths and the sensors' errors.

    It starts from hitch angles and their standard deviations, in rad.
    """

    def __init__(
        self,
        model: Model,
        angles: Sequence[float],
        deviations: Sequence[float],
        config: FilterConfig,
    ) -> None:
        self.model, self.config, derived = model, config, FilterModel.of(model)
        self._state = FilterState.initial(derived, model.vehicle, config, angles, deviations)
        self._layout, self._axles = derived.layout, derived.axles
        self.hitches = derived.layout.hitches
        self._widths = [sensor_index(self.hitches, kind, 0) for kind in (LASER, POSITION_Y + 1)]
        if self.hitches:
            _ = run_filter.native  # compile now, and not at the first live sample

    def copy(self: _Filter) -> _Filter:
        twin = copy.copy(self)
        twin._state = self._state.copy()
        return twin

    @property
    def angles(self) -> list[float]:
        """The hitch angles in rad."""
        return list(self._state.mean[self._layout.articulation :].tolist())

    @property
    def deviations(self) -> list[float]:
        """Each angle's standard deviation in rad. NaN for the far hitches of a very long chain."""
        known = self._state.deviations[self._layout.articulation :].tolist()
        return [*known, *[math.nan] * (self.hitches - len(known))]

    def articulation_rates(self, steering: Sequence[float]) -> Array:
        """How fast each hitch angle changes at the tractor's last twist, in rad/s."""
        state, motion = self._state, np.zeros(4 + self._axles)
        state.steering[:] = steering
        fill_motion(state, np.nan_to_num(state.twist), motion)
        _, parameters, angles = np.split(state.mean, [self._layout.slip, self._layout.articulation])
        return state.model.rates.function(angles, motion, parameters)[: self.hitches]

    def predict(self, duration: float, step: Sequence[float], steering: Sequence[float]) -> None:
        """Move the tractor. The arguments are those of one of `FilterInputs`."""
        self._run(np.array([[duration, *step, *steering, *[math.nan] * self._widths[0]]], float))

    def update(self, samples: Sequence[float], steering: Sequence[float]) -> None:
        """Take the samples of one of `FilterInputs`."""
        self._run(np.array([[0.0, 0.0, 0.0, 0.0, *steering, *samples]]))

    def run(self, rows: FilterInputs) -> tuple[Array, Array]:
        """The angles and their standard deviations after each row, both (rows, hitches)."""
        estimates = self._run(np.ascontiguousarray(np.column_stack(rows), float))
        return estimates[:, : self.hitches], estimates[:, self.hitches :]

    def run_backward(self, rows: FilterInputs) -> None:
        """Go back through the rows that were just run, with time reversed."""
        state, biases = self._state, slice(self._layout.gyro_bias, self._layout.offset)
        state.mean[biases] *= -1
        state.covariance[biases] *= -1
        state.covariance[:, biases] *= -1
        monitor.renew_backup(state)
        # An angle is that at a row's end, which going back is reached one row earlier.
        samples = np.full(rows.samples.shape, np.nan)
        samples[1:] = rows.samples[:-1]
        gyros = slice(self.hitches, self._widths[0])
        samples[:, gyros] = -rows.samples[:, gyros]
        self.run(
            FilterInputs(
                rows.durations[::-1], -rows.steps[::-1], rows.steering[::-1], samples[::-1]
            )
        )

    def forget(self) -> None:
        """Start again from straight and unknown hitch angles, and from the file's values."""
        state, first = self._state, self._layout.articulation
        state.mean[:], state.swings[:], state.prior[first:] = 0.0, 0.0, self.config.unknown_sd
        state.covariance[:], state.deviations[:] = np.diag(state.prior**2), state.prior
        state.open_loop[:], state.progress.towed = 0.0, 0.0
        for sensor in state.sensors:
            sensor.accepted = 0
        monitor.renew_backup(state)

    def lose_angles(self) -> None:
        """Take the hitch angles as unknown, but keep what was learnt."""
        state, angles = self._state, np.arange(self._layout.articulation, self._layout.size)
        for covariance in state.covariance, state.backup_covariance:
            covariance[angles, angles] += self.config.unknown_sd**2
        state.progress.towed = 0.0
        ekf.fill_deviations(state, 0)

    def adopt(self, other: KalmanFilter) -> None:
        """Take over what another filter knows of the leading units, which both chains have."""
        mine, theirs, hitches = self._state, other._state, min(self.hitches, other.hitches)
        estimated = min(self._layout.estimated, other._layout.estimated)
        here, there = self._layout.leading(estimated), other._layout.leading(estimated)
        mine.covariance[np.ix_(here, here)] = theirs.covariance[np.ix_(there, there)]
        mine.mean[here] = theirs.mean[there]
        mine.mean[self._layout.articulation :][:hitches] = other.angles[:hitches]
        mine.open_loop[:] = self.angles
        mine.twist[:], mine.smoothed_twist[:] = theirs.twist, theirs.smoothed_twist
        kept = {(each.kind, each.position): replace(each) for each in theirs.sensors}
        sensors = [kept.get((each.kind, each.position), each) for each in mine.sensors]
        self._state = replace(mine, sensors=sensors, progress=replace(theirs.progress))
        monitor.renew_backup(self._state)
        ekf.fill_deviations(self._state, 0)

    def _run(self, rows: Array) -> Array:
        if rows.shape[1] - 4 - self._axles not in self._widths:  # the C would read past the array
            raise ValueError(f"A row needs {self._axles} axles, and one of {self._widths} samples.")
        estimates = np.full((len(rows), 2 * self.hitches), np.nan)
        if self.hitches:
            run_filter(self._state, rows, estimates)
        return estimates
