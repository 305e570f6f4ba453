"""Measured poses: their noise, and repairs to their sampling."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation.poses.config import OUTLIERS, SMOOTHER, SPARSE
from ntrailer_ros.geometry.se2 import log_between
from ntrailer_ros.signals.drive import Series

BATCH = 1 << 16  # fixes that are worked on at once, which bounds memory
_NOISE_SAMPLES = 20_000


class Fixes(NamedTuple):
    """Timed measurements (fixes, 2 or 3) of x, y and maybe a yaw, which is not wrapped."""

    t: Array
    values: Array
    rounding: float = 0.0  # m, the step to which the positions were rounded

    @classmethod
    def of(cls, poses: dict[str, Series]) -> Fixes:
        """At the times of x."""
        t = poses["x"].t
        values = np.empty((len(t), 3 if "yaw" in poses else 2))
        for column, name in enumerate(("x", "y", "yaw")[: values.shape[1]]):
            times, given = poses[name]
            values[:, column] = np.interp(t, times, np.unwrap(given) if name == "yaw" else given)
        return cls(t, values, max(map(rounding_step, values[:BATCH, :2].T)))

    @property
    def has_yaw(self) -> bool:
        return bool(self.values.shape[1] == 3)

    @property
    def is_sparse(self) -> bool:
        return len(self.t) > 1 and bool(np.median(np.diff(self.t[:BATCH])) > SPARSE.period)

    @property
    def rounding_noise(self) -> float:
        return self.rounding / math.sqrt(12)

    def rows(self, which: Any) -> Fixes:
        return Fixes(self.t[which], self.values[which], self.rounding)

    def steps(self) -> Array:
        """From each fix to the next: the SE(2) logarithm, or without a yaw (dx, dy, 0)."""
        steps = np.zeros((len(self.t) - 1, 3))
        for first in range(0, len(steps), BATCH):
            part, out = self.values[first : first + BATCH + 1], steps[first : first + BATCH]
            if self.has_yaw:
                out[:] = log_between(part[:-1], part[1:])
            else:
                out[:, :2] = np.diff(part, axis=0)
        return steps

    def noise(self) -> Array:
        """The standard deviation of the white noise in each part of a pose (3,).

        It comes from the median of the third differences, in which a steady acceleration cancels.
        Poses that do not change are left out, or a long stop would hide an odometry's noise.
        Between sparse fixes the acceleration is not steady, so only the quietest count.
        """
        if len(self.t) < 5:
            return np.zeros(3)
        first = np.unique(np.linspace(0, len(self.t) - 4, _NOISE_SAMPLES).astype(int))
        rows = first[:, None] + np.arange(4)
        values, durations = self.values[rows], np.diff(self.t[rows])
        steps = (
            log_between(values[:, :-1], values[:, 1:]) if self.has_yaw else np.diff(values, axis=1)
        )
        twists, (a, b, c) = steps / durations[..., None], durations.T
        weight = ((a + b) / (a + 2 * b + c))[:, None]
        third = twists[:, 1] - (1 - weight) * twists[:, 0] - weight * twists[:, 2]
        before, middle, after = (1 - weight[:, 0]) / a, 1 / b, weight[:, 0] / c
        gain = np.sqrt(before**2 + (before + middle) ** 2 + (middle + after) ** 2 + after**2)
        third = np.abs(third / gain[:, None])[steps.any(axis=(1, 2))]
        fraction, most = 0.5, (np.inf,) * 3
        if self.is_sparse:
            fraction, most = SPARSE.quiet_fraction, SPARSE.max_noise
        found = np.quantile(third, fraction, axis=0) if len(third) else np.zeros(3)
        noise: Array = np.append(found, 0.0)[:3] / NormalDist().inv_cdf((1 + fraction) / 2)
        return noise.clip(max=most).clip(min=(self.rounding_noise, self.rounding_noise, 0.0))

    def outages(self) -> list[int]:
        """The first row after each long gap."""
        durations = np.diff(self.t)
        longest = OUTLIERS.outage_periods * np.median(durations) + OUTLIERS.outage_margin
        return [int(row) + 1 for row in np.flatnonzero(durations > longest)]

    def dejittered(self) -> Fixes:
        """Smooth the stamps of poses that arrived in bursts, if that halves their noise."""
        durations, burst = np.diff(self.t), 2 * OUTLIERS.time_jitter
        dense = durations < burst
        if dense.mean() < OUTLIERS.dense_fraction:
            return self
        if durations[dense].std() < OUTLIERS.unevenness * (period := durations[dense].mean()):
            return self
        t, reach = self.t - self.t[0], min(math.ceil(burst / period), OUTLIERS.max_burst)
        for part in np.split(t, np.flatnonzero(~dense) + 1):
            more = min(reach, len(part) - 1)
            for _ in range(2):
                padded = np.pad(part, more, "reflect", reflect_type="odd")
                part[:] = sliding_window_view(padded, 2 * more + 1).mean(axis=1)
        even = self._replace(t=t + self.t[0])
        is_better = (np.diff(even.t) > 0).all()
        return even if is_better and even.noise()[:2].max() < self.noise()[:2].max() / 2 else self

    def without_repeats(self) -> Fixes:
        """Drop samples that a logger held. Only positions count, as a yaw may come more often."""
        new = np.append(True, (self.values[1:, :2] != self.values[:-1, :2]).any(axis=1))
        if new.all():
            return self
        starts = np.flatnonzero(new)
        lengths = np.diff(starts, append=len(new))
        standing = np.diff(self.t[starts], append=self.t[-1]) > OUTLIERS.max_hold
        if self.has_yaw and np.median(lengths) < 2:  # not held: it turns on the spot
            new[1:] |= self.values[1:, 2] != self.values[:-1, 2]
        keep = new | np.repeat(standing, lengths)
        # The next fix after a stop is as far from its end as fixes usually are from each other.
        period = np.median(np.diff(self.t[starts])) if len(starts) > 3 else 0.0
        until_next = np.repeat(np.append(self.t[starts[1:]], np.inf), lengths) - self.t
        keep &= new | (until_next > 0.99 * min(period, OUTLIERS.max_hold))
        return self.rows(keep) if keep.sum() > 1 else self

    def without_held_yaws(self) -> Fixes:
        """Interpolate the yaws that a receiver repeated while the position went on."""
        if not self.has_yaw:
            return self
        t, yaws, changes = self.t, self.values[:, 2], np.abs(np.diff(self.values[:, 2]))
        fresh = np.flatnonzero(np.append(True, changes > 0))
        starts, ends = fresh[:-1], fresh[1:]
        # After a straight the yaw changes gradually. After a hold it catches up at once.
        held = changes[ends - 1] > OUTLIERS.catch_up * np.append(changes, 0.0)[ends]
        held &= (ends - starts > 1) & (t[ends] - t[starts] < OUTLIERS.max_hold)
        if held.sum() < OUTLIERS.min_holds:
            return self
        stale = np.zeros(len(t), bool)
        stale[: fresh[-1]] = np.repeat(held, ends - starts)
        stale[fresh] = False
        yaws = np.interp(t, t[~stale], yaws[~stale])
        return self._replace(values=np.column_stack([self.values[:, :2], yaws]))

    def binned(self) -> Fixes:
        """The mean of the fixes in each of the smoother's periods."""
        slots = np.floor((self.t - self.t[0]) / SMOOTHER.period + 0.01)
        first = np.flatnonzero(np.diff(slots, prepend=-1.0))
        if len(first) < 3:
            return self
        counts = np.diff(first, append=len(slots))
        t = self.t[0] + np.add.reduceat(self.t - self.t[0], first) / counts
        t = np.where(counts == 1, self.t[first], t)
        return Fixes(t, np.add.reduceat(self.values, first) / counts[:, None], self.rounding)


def rounding_step(coordinates: Array) -> float:
    """The coarse step to which coordinates were rounded (m), or 0.

    Their changes are then whole steps, and flicker by one. Under a steady acceleration they do not.
    """
    changes, (least, most) = np.diff(coordinates), OUTLIERS.rounding_steps
    flickers = np.diff(changes)[np.abs(np.diff(changes)) > least]
    if (flickers[1:] * flickers[:-1] < 0).sum() < max(len(flickers) / 2, OUTLIERS.min_flickers):
        return 0.0
    step = float(np.quantile(np.abs(flickers), 0.1))
    counts = changes[np.abs(changes) > least] / step
    is_whole = np.abs(counts - counts.round()) < 0.1
    return step if step < most and is_whole.sum() > 0.9 * len(counts) > 0 else 0.0
