"""Where the odometry's frame is on the map: by a localiser, and more exactly by the walls."""

from __future__ import annotations

import math

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.se2 import compose, invert, wrap
from ntrailer_ros.perception.localisation_config import CONFIG
from ntrailer_ros.perception.scan_matcher import Cloud, Match, ScanMatcher

_NO_DIRECTIONS = np.empty((0, 3))


class Localisation:
    """A Kalman filter of the tractor's pose, which the odometry moves and the scans correct.

    The localiser bounds it, and gives it in each direction that is known no better otherwise.
    `map_T_odom` follows that estimate smoothly, so that the tracking sees no jumps.
    """

    def __init__(self) -> None:
        self.map_T_odom = np.zeros(3)
        self.lag = np.zeros(3)  # from the tractor's pose by `map_T_odom` to its estimate
        self.is_contradicted = False  # by the last search, in which the laser saw through walls
        self._reported, self._stated = np.zeros(3), (0.0, 0.0)  # by the localiser
        self._match: Match | None = None
        self._odometry, self._time = np.zeros(3), -math.inf  # of the last scan
        self._searched, self._unknown = -math.inf, _NO_DIRECTIONS
        self._lasting = np.zeros((3, 3))  # the covariance that the map and the mounting add

    @property
    def covariance(self) -> Array | None:
        """Of the tractor's x, y and yaw, or None while they are only the localiser's."""
        return self._match.covariance[:3, :3] + self._lasting if self._match else None

    @property
    def best_map_T_odom(self) -> Array:
        """The transform by the estimate, which `map_T_odom` approaches."""
        if not self._match:
            return self._reported
        return compose(self._match.estimate[:3], invert(self._odometry))

    @property
    def has_searched(self) -> bool:
        """Whether a scan had enough returns to check the localiser by."""
        return math.isfinite(self._searched)

    def restart(self) -> None:
        """Go by the localiser until the next scan has been searched for."""
        self._match, self.is_contradicted = None, False
        self._time = self._searched = -math.inf

    def report(self, map_T_odom: Array, deviations: tuple[float, float], odometry: Array) -> None:
        """Take the localiser's transform, and its deviations in m and rad, or 0 if unstated."""
        if not np.array_equal(map_T_odom, self._reported):
            step = _difference(compose(map_T_odom, odometry), compose(self._reported, odometry))
            if math.hypot(*step[:2]) > CONFIG.jump[0] or abs(step[2]) > CONFIG.jump[1]:
                self.restart()
        self._reported, self._stated = map_T_odom, deviations

    def blend(self, odometry: Array, now: float, period: float) -> None:
        """Move `map_T_odom` on by `period` seconds. An infinite one takes it all the way."""
        if self._match and abs(now - self._time) > CONFIG.max_silence:
            self.restart()
        if not self._match and (period == math.inf or (self.map_T_odom == self._reported).all()):
            self.map_T_odom, self.lag = self._reported, np.zeros(3)
            return
        estimate = compose(self.best_map_T_odom, odometry)
        error = _difference(estimate, compose(self.map_T_odom, odometry))
        self.lag = error * math.exp(-period / CONFIG.blend_time)
        self.map_T_odom = compose(estimate - self.lag, invert(odometry))

    def is_due(self, now: float) -> bool:
        """Whether `correct` has use for a scan at this time."""
        return not 0 <= now - self._time < CONFIG.match_period

    def correct(self, walls: ScanMatcher, cloud: Cloud, odometry: Array, now: float) -> None:
        """Take a scan's returns, which are in the frame of the tractor at `odometry`."""
        localiser = compose(self._reported, odometry)
        stated = np.where(np.array(self._stated) > 0, self._stated, CONFIG.unstated)
        deviations = np.maximum(stated, CONFIG.min_stated)
        window = np.maximum(CONFIG.sigmas * deviations, CONFIG.min_window)
        deviations, window = deviations[[0, 0, 1]], np.minimum(window, (np.inf, np.pi))[[0, 0, 1]]
        can_match = len(cloud.points) * CONFIG.min_inliers >= CONFIG.min_support and walls.has_walls
        if self._match:
            self._match = self._predicted(self._match, odometry)
            if (abs(_difference(self._match.estimate, localiser)) > window).any():
                self.restart()
            elif can_match:
                self._update(walls, cloud, self._match)
        self._odometry, self._time = odometry, now
        period = CONFIG.search_period[self._fits(CONFIG.min_inliers)]
        if can_match and not self._is_settled() and not 0 <= now - self._searched < period:
            self._searched = now
            self._search(walls, cloud, localiser, window)
        if self._match:
            self._match = _bounded(self._match, localiser, deviations)

    def _fits(self, share: float) -> bool:
        return self._match is not None and bool(self._match.inliers.mean() >= share)

    def _is_settled(self) -> bool:
        """Whether the scan fits so well, and the pose is so sure, that no search could help."""
        variance = self._match.covariance[:2, :2].trace() if self._match else math.inf
        return self._fits(CONFIG.good_inliers) and variance < (CONFIG.distinct / 2) ** 2

    def _predicted(self, match: Match, odometry: Array) -> Match:
        step = compose(invert(self._odometry), odometry)
        estimate = np.append(compose(match.estimate[:3], step), match.estimate[3])
        jacobian, (x, y, _, _) = np.eye(4), estimate - match.estimate
        jacobian[:2, 2] = -y, x
        noise = np.square(CONFIG.drift) * math.hypot(x, y) + CONFIG.rest_drift**2
        noise[2] += CONFIG.turn_drift**2 * abs(wrap(float(step[2])))
        axes, cosine, sine = np.eye(4, 3), math.cos(estimate[2]), math.sin(estimate[2])
        axes[:2, :2] = (cosine, -sine), (sine, cosine)
        covariance = jacobian @ match.covariance @ jacobian.T + axes * noise @ axes.T
        return Match(estimate, covariance, match.inliers)

    def _update(self, walls: ScanMatcher, cloud: Cloud, prior: Match) -> None:
        match = walls.refine(cloud, *prior[:2], [walls.gate] * CONFIG.iterations, self._unknown)
        fits = match.inliers.mean() >= CONFIG.min_inliers
        self._match = match if fits else prior._replace(inliers=match.inliers)
        errors = np.array(CONFIG.mounting)[[0, 0, 1]], CONFIG.map_error * walls.cell / cloud.scale
        factor = CONFIG.ambiguity if len(self._unknown) else 1.0
        self._lasting = np.diag((factor * np.hypot(*errors)) ** 2)

    def _search(self, walls: ScanMatcher, cloud: Cloud, localiser: Array, window: Array) -> None:
        """Keep the estimate unless another pose beats it. Rivals leave their directions unknown."""
        centre = np.append(localiser, CONFIG.depth[0] * walls.cell)
        found = [self._match] if self._match and self._fits(CONFIG.min_inliers) else []
        for match in walls.search(cloud, centre, window):
            is_within = (abs(_difference(match.estimate, localiser)) <= window).all()
            if is_within and match.inliers.mean() >= CONFIG.min_inliers:
                found.append(match)
        best = max(found, key=lambda match: match.inliers.sum(), default=None)
        pose, margin = (best.estimate, CONFIG.min_window[0]) if best else (localiser, window[0])
        self.is_contradicted = walls.is_contradicted(cloud, pose, margin)
        if not best or self.is_contradicted:
            self._match = None
            return
        rivals = [match for match in found if not _beats(best, match)]
        if not (self._match and rivals[0] is self._match):
            wide = np.diag(np.append(window, CONFIG.depth[1] * walls.cell) ** 2)
            self._match = Match(np.append(best.estimate[:3], centre[3]), wide, best.inliers)
        prior = self._match
        offsets = np.array([_difference(match.estimate, prior.estimate) for match in rivals])
        squares = (offsets @ np.linalg.inv(prior.covariance[:3, :3]) * offsets).sum(axis=1)
        offsets[squares > CONFIG.sigmas**2] = 0.0
        directions = np.linalg.svd(offsets * cloud.scale)[2]
        spreads = abs(offsets * cloud.scale @ directions.T).max(axis=0)
        self._unknown = directions[spreads > max(CONFIG.distinct, walls.gate)]
        self._update(walls, cloud, prior)


def _beats(best: Match, other: Match) -> bool:
    """Whether the returns that fit only one of two poses speak clearly for the first."""
    lead, against = (best.inliers & ~other.inliers).mean(), (other.inliers & ~best.inliers).mean()
    return bool(lead > max(CONFIG.min_lead, CONFIG.dominance * against))


def _bounded(match: Match, localiser: Array, deviations: Array) -> Match:
    """The match, with the localiser's pose in each direction in which that is as sure."""
    variances, axes = np.linalg.eigh(match.covariance[:3, :3] / np.outer(deviations, deviations))
    loose, taken = axes[:, variances >= 1], np.zeros((4, 4))
    taken[:3, :3] = deviations[:, None] * (loose @ loose.T) / deviations
    kept, stated = np.eye(4) - taken, np.diag(np.append(deviations, 0.0) ** 2)
    estimate = match.estimate + taken[:, :3] @ _difference(localiser, match.estimate)
    covariance = kept @ match.covariance @ kept.T + taken @ stated @ taken.T
    return Match(estimate, covariance, match.inliers)


def _difference(first: Array, second: Array) -> Array:
    """The first pose minus the second, with the yaw wrapped."""
    difference: Array = first[:3] - second[:3]
    difference[2] = wrap(difference[2])
    return difference
