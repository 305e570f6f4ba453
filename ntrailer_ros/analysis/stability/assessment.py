"""One vehicle's stability at one speed: the figures, and the curves behind them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ntrailer_ros.analysis.options import LOW_DAMPING
from ntrailer_ros.analysis.stability import responses
from ntrailer_ros.analysis.stability.linear import LinearModel, linearise
from ntrailer_ros.analysis.stability.responses import (
    LANE_WIDTH,
    Response,
    end_axles,
    rearward_amplification,
)
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.tyres.loads import GRAVITY
from ntrailer_ros.vehicle.limits import steering_limit

TURN_ACCELERATION = 2.0  # m/s^2, of the steady turn
_SMALL_STEERING = 0.5  # rad, up to which the linear model is believed
_TURN_LENGTHS = 5.0  # its least radius in vehicle lengths, within which angles would not be small


@dataclass(frozen=True)
class StabilityAssessment:
    """Stability at one speed and steering frequency (Hz). If unstable, manoeuvres give None."""

    linear: LinearModel
    frequency: float

    @property
    def is_stable(self) -> bool:
        return self.linear.least_damping > 0

    @cached_property
    def lane_change(self) -> Response | None:
        return responses.lane_change(self.linear, self.frequency) if self.is_stable else None

    @cached_property
    def single_sine(self) -> Response | None:
        return responses.single_sine(self.linear, self.frequency) if self.is_stable else None

    @cached_property
    def yaw_dampings(self) -> dict[str, float | None]:
        """From the decaying peaks after the lane change, or else after the single sine."""
        run = self.lane_change or self.single_sine
        return {
            "yaw_damping": responses.yaw_damping(run) if run else None,
            "openpbs_yaw_damping": responses.openpbs_yaw_damping(run) if run else None,
        }

    @cached_property
    def critical_speed(self) -> float | None:
        return responses.critical_speed(self.linear.model)

    @cached_property
    def over_frequency(self) -> dict[str, Array]:
        """Each towed unit's RWA under continuous sine steering. NaN if that never settles."""
        frequencies = np.linspace(0.01, max(1.0, 1.5 * self.frequency), 200)
        columns = {"frequency": frequencies}
        both = responses.frequency_response(self.linear, frequencies)
        for index, unit in enumerate(self.linear.model.vehicle.unit_names[1:], 1):
            for name, amplitudes in zip(("rwa", "lateral_rwa"), both, strict=True):
                ratios = amplitudes[:, index] / amplitudes[:, 0]
                columns[f"{unit}.{name}"] = ratios if self.is_stable else ratios * np.nan
        return columns

    @cached_property
    def over_speed(self) -> dict[str, Array]:
        top = max(1.5 * self.linear.speed, 1.1 * (self.critical_speed or 0.0))
        speeds = np.linspace(0.0, top, 81)[1:]
        dampings = [linearise(self.linear.model, speed).least_damping for speed in speeds.tolist()]
        return {"speed": speeds, "least_damping": np.array(dampings)}

    def absolute_states(self, run: Response) -> Array:
        """The model's absolute states in a run, which holds only changes from straight running."""
        states: Array = self.linear.straight + run.states
        states[:, 0] += self.linear.speed * run.t
        return states

    def figures(self) -> dict[str, Any]:
        linear, change, stable = self.linear, self.lane_change, self.is_stable
        figures: dict[str, Any] = {"speed": linear.speed, "frequency": self.frequency}
        sine = self.single_sine
        settled = responses.frequency_response(linear, np.array([self.frequency]))
        for name, run in (
            ("single_sine", sine and (sine.yaw_rates, sine.accelerations)),
            ("continuous_sine", settled if stable else None),
            ("lane_change", change and (change.yaw_rates, change.accelerations)),
        ):
            figures[f"{name}_rwa"] = run and rearward_amplification(run[0])
            figures[f"{name}_lateral_rwa"] = run and rearward_amplification(run[1])
        last_axle = linear.lateral_row(*end_axles(linear.model)[1])
        radius = max(
            linear.speed**2 / TURN_ACCELERATION, _TURN_LENGTHS * linear.model.vehicle.length
        )
        return figures | {
            "lane_change_overshoot": change
            and float((change.states @ last_axle).max() - LANE_WIDTH),
            "lane_change_lateral_acceleration": change
            and float(np.abs(change.accelerations).max()),
            "steady_offtracking": responses.steady_offtracking(linear, radius) if stable else None,
            "steady_radius": radius,
            "least_damping": linear.least_damping,
            **self.yaw_dampings,
            "critical_speed": self.critical_speed,
        }

    def warnings(self) -> list[str]:
        if not self.is_stable:
            return ["At this speed any disturbance grows, so no manoeuvre has a figure."]
        found = self._lane_change_warnings()
        if any(ratio and ratio < LOW_DAMPING for ratio in self.yaw_dampings.values()):
            found.append(
                "The last unit sways on after the manoeuvre: a yaw damping is under "
                f"{LOW_DAMPING}, the usual limit of performance-based standards."
            )
        return found

    def _lane_change_warnings(self) -> list[str]:
        model, change = self.linear.model, self.lane_change
        axle = responses.steer_axle(model)
        if axle is None:
            return [
                "The lane change is defined by a steered front axle, and this vehicle has none."
            ]
        if change is None:
            return [
                "With the steer axle held to the lane change's path, the sway behind it grows, so "
                "the lane change has no figures."
            ]
        found = []
        if np.abs(change.accelerations).max() > GRAVITY * model.tyres.friction:
            found.append("The lane change asks for more grip than the road has.")
        if np.abs(change.states[:, model.angles]).max() > min(
            steering_limit(axle), _SMALL_STEERING
        ):
            found.append("At this speed the lane change asks for very large steering angles.")
        return [f"{text} Its figures hold for a narrower one, in proportion." for text in found]
