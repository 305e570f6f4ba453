"""The kinematic model, driven by what the dynamic model's sensors measure."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from matplotlib.axes import Axes

from ntrailer_ros import Model, derive, load_vehicle
from ntrailer_ros.analysis.stability.rwa import lateral_acceleration, peak_rwa
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.report.drawing import unit_colour
from ntrailer_ros.simulation.drive import Drive
from ntrailer_ros.simulation.offline import simulate
from studies.dynamics.simulation import Record
from studies.measures import instantaneous_rwa, rms

GOOD = 0.05  # the error up to which the kinematic yaw rates are said to hold


@dataclass(frozen=True)
class Comparison:
    record: Record
    twists: Array  # kinematic: (rows, 2, 3)

    @property
    def yaw_rates(self) -> Array:
        return self.twists[..., 2]

    @property
    def error(self) -> float:
        """The RMS of the yaw rate's error over the RMS of the yaw rate, for the worse unit."""
        true = self.record.yaw_rates
        return float((rms(self.yaw_rates - true) / rms(true)).max())

    @property
    def peak_error(self) -> float:
        """The same for the peak yaw rate, which forgives a delay."""
        ours, true = (np.abs(r).max(axis=0) for r in (self.yaw_rates, self.record.yaw_rates))
        return float(np.abs(ours / true - 1).max())

    @property
    def lateral_acceleration(self) -> float:
        """The largest, as the monitor computes it."""
        return float(lateral_acceleration(self.twists).max())

    @property
    def kinematic_rwa(self) -> float:
        return float(peak_rwa(self.yaw_rates)[1])

    @property
    def dynamic_rwa(self) -> float:
        return float(peak_rwa(self.record.yaw_rates)[1])

    def draw(self, rates: Axes, ratios: Axes, title: str) -> None:
        t, true = self.record.t, self.record.yaw_rates
        for unit, name in enumerate(("tractor", "trailer")):
            colour = unit_colour(unit)
            rates.plot(t, true[:, unit], color=colour, lw=3, alpha=0.4, label=f"{name}, dynamic")
            rates.plot(t, self.yaw_rates[:, unit], color=colour, lw=0.9, label=f"{name}, kinematic")
        ratios.plot(t, instantaneous_rwa(true)[:, 1], color=unit_colour(1), lw=3, alpha=0.4)
        ratios.plot(t, instantaneous_rwa(self.yaw_rates)[:, 1], color=unit_colour(1), lw=0.9)
        rates.set(title=title, ylabel="yaw rate (rad/s)")
        ratios.set(xlabel="time (s)", ylabel="instantaneous RWA")


def compare(
    record: Record, speed_noise: Array | float = 0.0, rate_noise: Array | float = 0.0
) -> Comparison:
    """As in the paper, the inputs are the speed and the steering rate."""
    rate = np.append(np.diff(record.steering_angle) / np.diff(record.t), 0.0)
    drive = Drive(
        record.t, {"speed": record.speed + speed_noise, "steering_rate": rate + rate_noise}
    )
    run = simulate(_semi(), drive)
    return Comparison(record, _semi().twists(run.states, run.controls))


@cache
def _semi() -> Model:
    return derive(load_vehicle("semi"))
