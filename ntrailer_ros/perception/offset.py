"""Estimates the offset of an outline: the angle to add to a match to get the articulation."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from ntrailer_ros.estimation.filtering.config import FilterConfig
from ntrailer_ros.perception.config import CONFIG
from ntrailer_ros.perception.scan import Estimate
from ntrailer_ros.perception.unit_geometry import UnitGeometry


class MatchedPose(NamedTuple):
    """Where the odometry and one match put a towed unit."""

    hitch: complex  # m, in the odometry's frame
    leading_yaw: float  # rad, of the unit ahead in that frame
    angle: float  # rad, as matched
    noise: float  # rad; the standard deviation of that angle


class RollingOffset:
    """Finds the offset from the rolling constraint: a cart's axle does not slide sideways.

    An outline that is turned on the real unit seems to slide by that angle for each metre, forward
    and in reverse alike. One whose slide changes is no cart, or its load has moved.
    """

    def __init__(self, geometry: UnitGeometry, config: FilterConfig) -> None:
        self._geometry, self._config = geometry, config
        self._start: MatchedPose | None = None  # of the present step
        self._hitch, self.is_at_rest = complex(math.nan), False  # at the last scan
        self._mean_slide = 0.0  # over the last few scans at rest
        self.slide = 0.0  # rad by which the last match turned more than rolling explains
        self._total = np.zeros(4)  # weighted sums of travel, slide, turn and the leading turn
        self._recent = np.zeros(3)  # sums of travel, slide and turn since the last check
        self._weight = 0.0  # of the last step, negative in reverse
        self._noise_variance = 0.0  # of the total slide, without that of the latest match
        self._distance = 0.0  # lengths

    def interrupt(self) -> None:
        """Begin the next step afresh, since its pose does not follow from the last."""
        if self._start:
            self._noise_variance += (self._weight * self._start.noise) ** 2
        self._start, self._weight = None, 0.0

    def add(self, pose: MatchedPose) -> bool:
        """Take the next match. Returns False if it has turned by more than rolling can explain."""
        unit, axle = self._geometry.unit, self._geometry.axle
        if self._start and abs(pose.hitch - self._start.hitch) > CONFIG.check_distance * abs(axle):
            self.interrupt()
        start = self._start = self._start or pose
        shift, folding = (pose.hitch - start.hitch) / abs(axle), pose.angle - start.angle
        leading_turn = math.remainder(pose.leading_yaw - start.leading_yaw, math.tau)
        turn = leading_turn - folding
        heading = pose.leading_yaw - pose.angle - turn / 2
        step = shift * cmath.exp(-1j * heading) + 1j * turn * axle / abs(axle)
        step *= cmath.exp(-1j * unit.fixed_angle)
        travel, may_crab = abs(step.real), bool(unit.linkages or not unit.fixed_axles)

        # A gyro's drift turns the odometry at rest, but folds nothing.
        is_whole_step = travel >= CONFIG.rolling_step
        slide = self.slide = step.imag if is_whole_step else min(step.imag, folding, key=abs)
        was_at_rest = self.is_at_rest
        self.is_at_rest = abs(pose.hitch - self._hitch) < CONFIG.rest_step * abs(axle)
        self._hitch = pose.hitch
        gain = CONFIG.rest_gain if was_at_rest and self.is_at_rest else 1.0
        self._mean_slide += gain * (slide - self._mean_slide)
        slack = CONFIG.play + CONFIG.sigmas * CONFIG.turn_sd * (abs(leading_turn) + travel)
        slack += 2 * abs(shift) if may_crab else 0.0
        mean_noise = pose.noise * math.sqrt(gain / (2 - gain))
        for value, noise in (slide, pose.noise), (self._mean_slide, mean_noise):
            if abs(value) > slack + CONFIG.sigmas * math.hypot(noise, start.noise):
                return False

        if is_whole_step and not may_crab:
            self._accumulate(start, pose, step, turn, leading_turn)
        elif is_whole_step or (self.is_at_rest and not was_at_rest):
            self.interrupt()  # a stop begins a new step, so that it is checked without slack
            self._start, self._mean_slide = pose, 0.0
        elif self.is_at_rest and abs(shift) < CONFIG.rest_step:
            self._start = _averaged(start, pose)
        return True

    def estimate(self, noise: float) -> Estimate | None:
        """The offset, once the unit has rolled far enough. `noise` is the last match's, in rad."""
        if self._distance < CONFIG.check_distance:
            return None
        travel, slide, turn, leading_turn = self._total
        variance = self._noise_variance + (self._weight * noise) ** 2
        variance += CONFIG.turn_sd**2 * (turn**2 + leading_turn**2) / 2
        slip = self._config.slip**2 / (1 + travel / (2 * self._config.slip_correlation))
        return Estimate(-slide / travel, math.sqrt(slip + variance / travel**2))

    def contradicts(self, offset: Estimate, noise: float) -> bool:
        """Whether the last stretch slid by more than this offset allows. Each is judged once."""
        travel, slide, turn = self._recent
        if travel < CONFIG.check_distance:
            return False
        self._recent[:] = 0.0
        deviation = math.hypot(self._config.slip * travel, offset.sd * travel, 2 * noise)
        deviation += CONFIG.turn_sd * abs(turn)
        return bool(abs(slide + offset.value * travel) > CONFIG.sigmas * deviation)

    def _accumulate(
        self, start: MatchedPose, end: MatchedPose, step: complex, turn: float, leading_turn: float
    ) -> None:
        """Add a step. Its weight goes by its mean angle, whose noise is independent of the slide's.

        A match's noise ends one step and begins the next, so it cancels if their weights are equal.
        """
        direction, angle = math.copysign(1, step.real), (start.angle + end.angle) / 2
        weight = direction / (1 + (angle / CONFIG.half_weight) ** 2)
        kept = math.exp(-abs(step.real) / CONFIG.memory)
        parts = np.array([step.real, step.imag, turn, leading_turn])
        self._total = kept * self._total + weight * parts
        self._recent += direction * parts[:3]
        self._noise_variance *= kept**2
        self._noise_variance += ((weight - self._weight) * start.noise) ** 2
        self._start, self._weight = end, weight
        self._distance += abs(step.real)


def fused(by_body: Estimate, by_rolling: Estimate) -> tuple[Estimate, float]:
    """Combine two offsets, allowing that the first may be of a load that stands askew.

    Returns the mean and deviation of the mixture of both cases, and the probability of that one.
    """
    difference = by_rolling.value - by_body.value
    body_variances = by_body.sd**2 + np.array([0.0, CONFIG.askew_sd**2])
    variances = body_variances + by_rolling.sd**2
    exponents = -(difference**2) / (2 * variances)
    weights = np.exp(exponents - exponents.max()) / np.sqrt(variances)
    weights *= 1 - CONFIG.askew_share, CONFIG.askew_share
    weights /= weights.sum()
    gains = body_variances / variances
    means = by_body.value + gains * difference
    mean = float(weights @ means)
    variance = weights @ (gains * by_rolling.sd**2 + (means - mean) ** 2)
    return Estimate(mean, math.sqrt(variance)), float(weights[1])


def _averaged(pose: MatchedPose, again: MatchedPose) -> MatchedPose:
    """Refine the angle of a pose by another match at the same place, until it is well known."""
    gain = pose.noise**2 / (pose.noise**2 + again.noise**2)
    if gain < 1 / CONFIG.rest_matches:
        return pose
    angle = pose.angle + gain * (again.angle - pose.angle)
    return pose._replace(angle=angle, noise=pose.noise * math.sqrt(1 - gain))
