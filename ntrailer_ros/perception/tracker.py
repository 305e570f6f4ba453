"""Tracks one hitch's angle in one laser's scans."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from ntrailer_ros.estimation.filtering.config import FilterConfig
from ntrailer_ros.perception.config import CONFIG
from ntrailer_ros.perception.offset import MatchedPose, RollingOffset, fused
from ntrailer_ros.perception.outline import Match, Outline
from ntrailer_ros.perception.scan import Estimate, Mask, Points, Returns, thinned, within
from ntrailer_ros.perception.unit_geometry import UnitGeometry

NOT_IN_VIEW = "is not in view."
NOT_RECOGNISED = "is not recognised yet. Drive forward a little."
MISMATCHED = "does not match its outline. Is it hidden, or has its load changed?"
MEASURED = "is measured."


class HitchScan(NamedTuple):
    """A scan with its origin at a hitch, along the axes of the unit ahead, and the prediction."""

    time: float  # s
    returns: Returns
    points: Points  # m
    usable: Mask  # neither of other units nor mixed pixels
    laser: complex  # m; where the beams start
    hitch: complex  # m, in the odometry's frame
    leading_yaw: float  # rad, of the unit ahead in that frame
    predicted: Estimate  # the filter's articulation
    rate: float  # rad/s of that


class AngleMeasurement(NamedTuple):
    """A measured articulation and the standard deviations of its two errors, in rad."""

    value: float
    noise: float  # new in each scan
    bias: float  # shared with the scans before and after


class HitchTracker:
    """Finds a towed unit, learns its outline, and matches each scan to that.

    `status` completes a sentence that starts with the unit's name. `disturbance` is the angle in
    rad by which the last scan showed it turned at rest: it was pushed, or its load has moved.

    Args:
        geometry: The towed unit's.
        limit: Its largest articulation, in rad.
        config: The filter's tuning, which says how much an axle slips.
    """

    def __init__(self, geometry: UnitGeometry, limit: float, config: FilterConfig) -> None:
        self._geometry, self._limit, self._config = geometry, limit, config
        self.status, self.disturbance, self._misses = NOT_IN_VIEW, 0.0, 0
        self._learnt_at = complex(math.nan)  # the hitch's place at the last learning step
        self._match_time, self._match_angle = -math.inf, 0.0
        self._is_askew = False  # whether the unit has rolled otherwise than its front points
        self._rest_angle = math.nan  # the filter's when last measured, if it has stood since
        self._reset()

    def _reset(self) -> None:
        self._outline = Outline(self._geometry)
        self._rolling = RollingOffset(self._geometry, self._config)
        self._offset: Estimate | None = None
        self._body_offset: Estimate | None = None  # the same, by the file's body alone
        self._rest_turn = 0.0  # rad by which this outline's front is turned from the last one's
        self._usual_inliers = self._usual_misfit = 0.0
        self._unmatched_travel = 0.0  # lengths since the last match, with the unit in view
        self._unlearnt_travel = 0.0  # lengths since the last scan that was learnt

    def interrupt(self) -> None:
        """Note that the next scan's pose does not follow from the last one's."""
        self._learnt_at = complex(math.nan)
        self._rolling.interrupt()

    def update(self, scan: HitchScan) -> AngleMeasurement | None:
        """Take the next scan. Returns the articulation, unless there is any doubt of it."""
        self.disturbance = 0.0
        travel = abs(scan.hitch - self._learnt_at) / abs(self._geometry.axle)
        self._learnt_at = self._learnt_at if travel < CONFIG.learning_step else scan.hitch
        travel = travel if travel >= CONFIG.learning_step else 0.0
        self._rest_angle = math.nan if travel else self._rest_angle
        near = scan.points[scan.usable & (np.abs(scan.points) < self._geometry.reach)]
        match = self._match(scan, near, travel) if self._outline.scans else None
        if match:
            self._match_time, self._match_angle = scan.time, match.angle
        if not match or not self._is_consistent(scan, match):
            self._on_miss(scan, near, travel, has_changed=bool(match))
            return None
        self._misses, self._unmatched_travel = max(self._misses % CONFIG.misses - 1, 0), 0.0
        count = min(self._outline.scans, CONFIG.min_scans)
        self._usual_inliers += (match.inliers - self._usual_inliers) / count
        self._usual_misfit += (match.misfit - self._usual_misfit) / count
        self._unlearnt_travel += travel
        is_new = match.inliers < (1 - CONFIG.refit_share) * match.inside
        is_due = travel and (is_new or self._unlearnt_travel > CONFIG.refresh_step)
        if is_due or self._outline.scans < CONFIG.rest_scans:
            self._learn(scan, match.angle)
        self._offset = self._estimate_offset(match)
        if measurement := self._measurement(match):
            self._rest_angle = scan.predicted.value
        return measurement

    def _match(self, scan: HitchScan, near: Points, travel: float) -> Match | None:
        """Match about the last angle while that is fresh, and else about the filter's."""
        elapsed = scan.time - self._match_time
        if is_tracking := abs(elapsed) < CONFIG.max_age:
            angle, window = self._match_angle + scan.rate * elapsed, CONFIG.window
        else:
            angle = scan.predicted.value - (self._offset.value if self._offset else 0.0)
            window = self._window(scan.predicted)
        slack = CONFIG.margin + window * np.abs(near)
        near = near[within(self._geometry.tracked, near * cmath.exp(1j * angle), slack)]
        if not (match := self._outline.match(thinned(near), scan.laser, angle, window)):
            return None
        enough = CONFIG.min_view * self._usual_inliers * (1 if is_tracking else 2)
        share = CONFIG.min_moving_inliers if travel and not self._misses else CONFIG.min_inliers
        fits = match.inliers >= max(enough, share * (match.inside - CONFIG.outliers))
        return match if fits else None

    def _is_consistent(self, scan: HitchScan, match: Match) -> bool:
        """Whether the unit has moved as a towed one does, and at rest still looks the same."""
        pose = MatchedPose(scan.hitch, scan.leading_yaw, match.angle, match.noise)
        if not self._rolling.add(pose):
            if self._offset and self._rolling.is_at_rest and self._misses:
                self.disturbance = abs(self._rolling.slide)
            return False
        if not self._rolling.is_at_rest or self._outline.scans < CONFIG.rest_scans:
            return True
        scatter = CONFIG.misfit_sigmas * math.sqrt(2 / match.inliers)  # of a chi-squared mean
        return match.misfit < max(self._usual_misfit, CONFIG.min_misfit) * (1 + scatter)

    def _on_miss(self, scan: HitchScan, near: Points, travel: float, has_changed: bool) -> None:
        """Put a few misses down to noise or a passer-by. After more, look for the unit afresh."""
        predicted = scan.predicted
        in_view = len(self._unit_points(scan, predicted.value)) >= CONFIG.min_points
        self.status = NOT_IN_VIEW if not in_view else MISMATCHED if self._offset else NOT_RECOGNISED
        self._unmatched_travel += travel if in_view else 0.0
        self._misses += 1
        is_due = self._misses % CONFIG.misses == 0
        is_stale = self._unmatched_travel > CONFIG.check_distance
        if is_stale or (is_due and (has_changed or not self._offset)):
            self._reset()
        if travel and in_view and not self._outline.scans and predicted.sd < CONFIG.seed_sd:
            self._start_outline(scan, predicted.value)
        elif is_due and not self._is_askew:
            angle, window = self._geometry.first_angle(near, self._limit), self._window(predicted)
            if scan.time - self._match_time < 2 * CONFIG.max_age:  # someone may be pushing it
                window += abs(self._match_angle - predicted.value)
            if angle is not None and abs(angle - predicted.value) < window:
                self._start_outline(scan, angle)

    def _start_outline(self, scan: HitchScan, angle: float) -> None:
        self._reset()
        self._match_time, self._match_angle, self._misses = scan.time, angle, 0
        self._learn(scan, angle)

    def _window(self, predicted: Estimate) -> float:
        return min(CONFIG.window + CONFIG.sigmas * predicted.sd, 2 * self._limit)

    def _unit_points(self, scan: HitchScan, angle: float) -> Points:
        """The returns within the body, less those of anything that reaches well beyond it."""
        geometry, points = self._geometry, scan.points * cmath.exp(1j * angle)
        around = within(geometry.extent, points, geometry.overhang + CONFIG.margin)
        return points[scan.usable & scan.returns.wholly(around) & geometry.tracks(points)]

    def _learn(self, scan: HitchScan, angle: float) -> None:
        if len(points := self._unit_points(scan, angle)) >= CONFIG.min_points:
            self._outline.learn(points, math.exp(-self._unlearnt_travel / CONFIG.memory))
            self._unlearnt_travel = 0.0
            if self._outline.scans % CONFIG.min_scans == 0:
                self._align(angle)

    def _align(self, angle: float) -> None:
        """Square the outline by its front. If that turned a little at rest, it may be a load's."""
        if found := self._geometry.alignment(*self._outline.points()):
            turn = abs(angle + found.value - self._rest_angle)
            if not self._body_offset and turn < CONFIG.sigmas * CONFIG.askew_sd:
                self._rest_turn = turn
            self._body_offset = found._replace(sd=math.hypot(found.sd, self._rest_turn))

    def _estimate_offset(self, match: Match) -> Estimate | None:
        """The outline's offset by the file's body, by how the unit rolls, or by both."""
        by_body, by_rolling = self._body_offset, self._rolling.estimate(match.noise)
        if by_body and by_rolling:
            offset, askew = fused(by_body, by_rolling)
            self._is_askew = askew > 0.5
            return offset
        return by_rolling if self._is_askew else by_rolling or by_body

    def _measurement(self, match: Match) -> AngleMeasurement | None:
        """The articulation, if the offset is known and the unit still moves as a towed one does."""
        self.status, offset = NOT_RECOGNISED, self._offset
        if not offset or self._outline.scans < CONFIG.min_scans:
            return None
        angle, bias = match.angle + offset.value, math.hypot(offset.sd, match.bias)
        is_possible = abs(angle) < self._limit + CONFIG.window
        if (
            self._rolling.contradicts(offset, math.hypot(match.noise, match.bias))
            or not is_possible
        ):
            self._reset()
        elif bias < CONFIG.max_deviation:
            self.status = MEASURED
            return AngleMeasurement(angle, match.noise, bias)
        return None
