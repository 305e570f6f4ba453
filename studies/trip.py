"""One run of the kinematic model, as the paper looks at it: yaw rates, RWA and offtracking."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ntrailer_ros import Model, derive, load_vehicle, peak_rwa
from ntrailer_ros.analysis.sweep.guide_path import GuidePath, Track
from ntrailer_ros.analysis.sweep.swept_path import swept_path
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.report.drawing import unit_colour
from ntrailer_ros.simulation.offline import Run, simulate
from ntrailer_ros.simulation.scenarios import scenario_drive
from studies.findings import Claim
from studies.measures import CUTS, instantaneous_rwa, lags, spikes

COLUMNS = ("Peak yaw rate (rad/s)", "Lag (s)", "Spike", "Ratio of peaks", "Offtracking (m)")
SPIKE = 2.0  # an instantaneous RWA beyond this is a spike


@dataclass(frozen=True)
class Trip:
    """Arrays have the units, tractor first, as their last dimension."""

    model: Model
    run: Run

    @classmethod
    def of(cls, preset: str, scenario: str) -> Trip:
        model = derive(load_vehicle(preset))
        return cls(model, simulate(model, scenario_drive(scenario, model.vehicle)))

    @cached_property
    def yaw_rates(self) -> Array:
        return self.model.twists(self.run.states, self.run.controls)[..., 2]

    @property
    def peaks(self) -> Array:
        peaks: Array = np.abs(self.yaw_rates).max(axis=0)
        return peaks

    @property
    def ratios(self) -> Array:
        return peak_rwa(self.yaw_rates)

    @cached_property
    def lags(self) -> Array:
        return lags(self.run.t, self.yaw_rates)

    @cached_property
    def spikes(self) -> Array:
        """At each of `CUTS`: (cuts, units)."""
        return spikes(self.yaw_rates)

    @cached_property
    def offtracking(self) -> Array:
        return np.array(list(swept_path(self.model, self.run.states).offtracking.values()))

    def cells(self, unit: int = -1) -> list[str]:
        """One unit's figures, under `COLUMNS`."""
        return [
            f"{self.peaks[unit]:.3f}",
            f"{self.lags[unit]:.2f}",
            f"{self.spikes[1, unit]:.2f}",
            f"{self.ratios[unit]:.3f}",
            f"{self.offtracking[unit]:.2f}",
        ]

    def rows(self) -> list[list[str]]:
        return [[name, *self.cells(i)] for i, name in enumerate(self.model.vehicle.unit_names)]

    def sideways(self, unit: int) -> Track:
        """A reference point beside the steer axle's path, row by row."""
        return self._path.track(unit, (0.0, 0.0))

    @cached_property
    def _path(self) -> GuidePath:
        return GuidePath(self.model, self.run.states)

    def draw(self, row: Any, title: str) -> None:
        """The tracks, the yaw rates, the instantaneous RWA and the offtracking, on four axes."""
        plan, rates, ratios, aside = row
        poses, t = self.model.poses(self.run.states), self.run.t
        for unit, name in enumerate(self.model.vehicle.unit_names):
            plan.plot(*poses[:, unit, :2].T, color=unit_colour(unit), lw=1, label=name)
            aside.plot(t, self.sideways(unit).left, color=unit_colour(unit), lw=1)
        plan.set_aspect("equal", adjustable="datalim")
        plan.set(title=title, xlabel="x (m)", ylabel="y (m)")
        plan.legend(fontsize=7, labelspacing=0.2, handlelength=1)
        aside.set(xlabel="time (s)", ylabel="offtracking, left (m)", xlim=(0, t[-1]))
        self.draw_rates(rates, ratios)

    def draw_rates(self, rates: Axes, ratios: Axes) -> None:
        t, ratio = self.run.t - self.run.t[0], instantaneous_rwa(self.yaw_rates)
        for unit, name in enumerate(self.model.vehicle.unit_names):
            rates.plot(t, self.yaw_rates[:, unit], color=unit_colour(unit), lw=1, label=name)
            ratios.plot(t, ratio[:, unit], color=unit_colour(unit), lw=1)
        rates.set(xlabel="time (s)", ylabel="yaw rate (rad/s)", xlim=(0, t[-1]))
        ratios.set(xlabel="time (s)", ylabel="instantaneous RWA", xlim=(0, t[-1]))

    def rwa_grows(self, text: str, trailers: list[int]) -> Claim:
        """The claim that RWA grows from each of these units to the next, in both of its senses."""
        growing = [rises(at_cut[trailers]) for at_cut in self.spikes]
        return Claim(
            text,
            [*growing, rises(self.ratios[trailers])],
            "The spike and the ratio of peaks grow from trailer to trailer",
            f"The spike grows at {sum(growing)} of {len(CUTS)} cuts; the ratio of peaks "
            f"{_trend(self.ratios[trailers])}",
        )

    def chain_claims(self) -> list[Claim]:
        """What the paper says of a car with three trailers."""
        return [
            Claim(
                "Each unit's yaw rate lags that of the unit ahead.",
                [rises(self.lags)],
                "The lag grows from unit to unit",
                f"It {_trend(self.lags)}",
            ),
            Claim(
                "The lag makes RWA spike.",
                list(self.spikes[:, 1] > SPIKE),
                f"The first trailer's spike is above {SPIKE:g} at each cut",
                listed(self.spikes[:, 1]),
            ),
            self.rwa_grows("Each added trailer makes RWA worse.", [1, 2, 3]),
            Claim(
                "Each added trailer tracks further off.",
                [rises(self.offtracking)],
                "The offtracking grows from unit to unit",
                f"It {_trend(self.offtracking)}",
            ),
        ]


def rises(values: Array) -> bool:
    return bool((np.diff(values) > 0).all())


def listed(values: Array) -> str:
    return ", ".join(f"{value:.2f}" for value in values)


def _trend(values: Array) -> str:
    return "grows" if rises(values) else "falls" if rises(-values) else "goes up and down"
