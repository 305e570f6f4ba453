"""One laser on the tractor: each scan gives hitch angles, and tells the vehicle's own returns."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation.online import OnlineEstimator
from ntrailer_ros.geometry.se2 import exp_from
from ntrailer_ros.perception.config import CONFIG
from ntrailer_ros.perception.scan import Estimate, Indices, Mask, Points, Returns, Scan, within
from ntrailer_ros.perception.tracker import AngleMeasurement, HitchScan, HitchTracker
from ntrailer_ros.perception.unit_geometry import UnitGeometry
from ntrailer_ros.signals.table import signals_of
from ntrailer_ros.vehicle.limits import joint_limits


class ScanResult(NamedTuple):
    """The hitch angles and the vehicle's own returns in one scan."""

    time: float  # s, at which the angles hold
    angles: dict[str, AngleMeasurement]  # by towed unit, of those that were measured
    disturbances: dict[str, float]  # rad by which others may have been turned at rest
    returns: Returns
    own: Mask  # for each beam, whether it hit the vehicle or its edge
    statuses: dict[str, str]  # by towed unit, the rest of a sentence about it

    @property
    def signals(self) -> dict[str, float]:
        """The samples for the filter. It is given each bias, and learns the noise itself."""
        signals = {f"{unit}.laser_sd": size for unit, size in self.disturbances.items()}
        for unit, (value, noise, bias) in self.angles.items():
            signals[f"{unit}.laser"] = value
            signals[f"{unit}.laser_sd"] = math.hypot(bias, CONFIG.learnt_noise * noise)
        return signals


class Laser:
    """Reads one laser's scans. It keeps what it has learnt of a unit while that stays coupled."""

    def __init__(self) -> None:
        self._units: list[UnitGeometry] = []
        self._trackers: list[HitchTracker] = []
        self._jumps = 0

    def read(
        self, scan: Scan, tractor_T_laser: Array, is_fixed: bool, estimator: OnlineEstimator
    ) -> ScanResult:
        """Measure each hitch in turn, and place the next unit by the result.

        Args:
            scan: The ranges.
            tractor_T_laser: The mounting (4, 4), from the tractor's reference point.
            is_fixed: False for a laser on a towed unit, whose place follows from the estimate.
            estimator: Gives the expected angles and the motion. It is not changed.

        Raises:
            NtrailerError: The scan is empty, malformed, or has no valid range.
        """
        self._follow(estimator)
        model, kalman = estimator.model, estimator.hitches
        returns = Returns.of(scan, tractor_T_laser)
        time = scan.time + scan.time_increment * (len(scan.ranges) - 1) / 2
        ahead = math.inf if estimator.time is None else time - estimator.time
        skip_reason = _skip_reason(ahead, tractor_T_laser, is_fixed)
        ahead = ahead if abs(ahead) < CONFIG.max_age else 0.0
        twists = model.twists(estimator.state, estimator.control)
        x, y, yaw = exp_from(estimator.state[:3], twists[0] * ahead).tolist()

        # These are in the hitch frame of the leading unit, which moves back along the chain.
        origin, laser, points = complex(x, y), complex(*tractor_T_laser[:2, 3]), returns.points
        own, usable = self._units[0].covers(points, CONFIG.margin), ~returns.mixed
        margin, leading_sd = np.full(len(points), CONFIG.margin), 0.0
        angles, disturbances, statuses = {}, {}, {}
        for hitch, tracker in enumerate(self._trackers):
            leading, towed = self._units[hitch : hitch + 2]
            name, rate = towed.unit.name, twists[hitch, 2] - twists[hitch + 1, 2]
            deviation = float(np.fmin(kalman.deviations[hitch], kalman.config.max_sd))
            angle = Estimate(kalman.angles[hitch] + rate * ahead, deviation)
            # A margin on single returns would cut the near side off the noise of a close cart.
            usable = usable & ~returns.wholly(within(leading.solid, points, CONFIG.margin))
            usable &= ~within(leading.solid, points)
            origin += leading.rear_hitch * cmath.exp(1j * yaw)
            laser -= leading.rear_hitch
            # The laser rides on the tractor, so only the folding distorts a sweep.
            points = (points - leading.rear_hitch) * np.exp(1j * rate * (returns.times - time))
            if skip_reason:
                tracker.interrupt()
                statuses[name] = f"is not measured, because {skip_reason}."
            elif hitch or not model.vehicle.is_articulated:
                visible = usable & (np.abs(points) < towed.uncovered_radius)
                seen = HitchScan(time, returns, points, visible, laser, origin, yaw, angle, rate)
                if found := tracker.update(seen):
                    # An error ahead both turns this hitch's frame and moves it.
                    angles[name] = found._replace(bias=math.hypot(found.bias, 2 * leading_sd))
                    angle = Estimate(found.value, math.hypot(found.noise, angles[name].bias))
                elif tracker.disturbance:
                    disturbances[name] = tracker.disturbance
                statuses[name] = tracker.status
            if angle.sd > CONFIG.max_deviation and not skip_reason:
                skip_reason = "the angle ahead of it is not known well enough"
            turn, leading_sd = cmath.exp(1j * angle.value), angle.sd
            points, laser, yaw = points * turn, laser * turn, yaw - angle.value
            swing = min(CONFIG.sigmas * angle.sd, math.pi / 2)
            own |= _on_unit(towed, returns, points, swing, margin)
            margin += min(swing, CONFIG.window) * np.minimum(np.abs(points), 2 * towed.reach)
        own = _with_edges(scan, returns.beams[own])
        return ScanResult(time, angles, disturbances, returns, own, statuses)

    def _follow(self, estimator: OnlineEstimator) -> None:
        """Keep up with hitching, unhitching and jumps of the pose."""
        vehicle = estimator.model.vehicle
        if len(self._units) != len(vehicle.units):
            self._units = [UnitGeometry(vehicle, index) for index in range(len(vehicle.units))]
            config, limits = estimator.hitches.config, joint_limits(vehicle)
            new = [
                HitchTracker(*each, config) for each in zip(self._units[1:], limits, strict=True)
            ]
            self._trackers = self._trackers[: len(new)] + new[len(self._trackers) :]
        if self._jumps != estimator.jumps:
            self._jumps = estimator.jumps
            for tracker in self._trackers:
                tracker.interrupt()


def follow_state(estimator: OnlineEstimator, time: float, state: Array) -> None:
    """Give an estimator the pose and the steering in a state, but none of its hitch angles."""
    model = estimator.model
    signals = signals_of(model.vehicle)
    for axle, angle in zip(model.vehicle.steering_inputs, model.steering(state), strict=True):
        signal = signals[f"{axle}.steering_angle"]
        estimator.measure(time + signal.delay, {signal.name: signal.raw(float(angle))})
    estimator.move(time, state[:3].tolist())


def _skip_reason(ahead: float, tractor_T_laser: Array, is_fixed: bool) -> str:
    """Say why a scan can give no angles, or nothing if it can."""
    if not is_fixed:
        return "the laser is not on the tractor"
    if abs(tractor_T_laser[2, 2]) < math.cos(CONFIG.max_tilt):
        return "the laser is not level"
    return "" if abs(ahead) < CONFIG.max_age else "there is no pose from the scan's time"


def _on_unit(
    unit: UnitGeometry, returns: Returns, points: Points, swing: float, margin: Array
) -> Mask:
    """The returns on a unit that may be turned by `swing` either way, and on what sticks out."""
    near = np.flatnonzero(np.abs(points) < unit.reach + margin)
    if swing * unit.reach < 2 * CONFIG.margin:  # so small a turn only widens the margin
        turned, margin = points[None, near], margin + swing * np.abs(points)
    else:
        inward = np.clip(-np.angle(-points[near]), -swing, swing)
        turns = np.exp(1j * np.array([[0], [swing], [-swing]]))
        turned = np.vstack([points[near] * turns, points[near] * np.exp(1j * inward)])
    covered, around = np.zeros((2, len(points)), bool)
    covered[near] = unit.covers(turned, margin[near]).any(axis=0)
    around[near] = within(unit.extent, turned, margin[near] + unit.overhang).any(axis=0)
    return covered | (returns.wholly(around) & ~returns.wholly(~covered))


def _with_edges(scan: Scan, beams: Indices) -> Mask:
    """Mark those beams and their farther neighbours, which may have grazed the same surface."""
    ranges = np.full(len(scan.ranges), np.inf)
    ranges[beams] = scan.ranges[beams]
    is_circle = abs(scan.angle_increment) * (len(ranges) + 1) >= math.tau
    size = 2 * math.ceil(min(CONFIG.beam_width / abs(scan.angle_increment), len(ranges))) + 1
    nearest = minimum_filter1d(ranges, size, mode="wrap" if is_circle else "nearest")
    own: Mask = np.isfinite(nearest) & (scan.ranges >= nearest - CONFIG.gap)
    return own
