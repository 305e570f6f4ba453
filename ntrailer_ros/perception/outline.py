"""A unit's outline as one laser has seen it, and the angle at which a scan lies on it."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt, uniform_filter

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.perception.config import CONFIG
from ntrailer_ros.perception.scan import Indices, Points
from ntrailer_ros.perception.unit_geometry import UnitGeometry

_NEAR, _FAR = 5, 9  # cells across the window of a surface, and of its surroundings
_ITERATIONS = 4  # at most, from the best angle of a grid search
_TUKEY = 4.685  # deviations from a surface at which a return's weight ends
_INLIER = 0.35  # the weight at three deviations


class Match(NamedTuple):
    """The angle that turns a scan onto an outline."""

    angle: float  # rad
    noise: float  # rad; the deviation that is new in each scan
    bias: float  # rad; the deviation that scans from the same side share
    inliers: int  # returns on the outline
    misfit: float  # their mean squared error, in variances
    inside: int  # returns within the body


class Outline:
    """A normal distributions transform (NDT) of a unit's returns, on a grid in its hitch frame.

    Each cell has the nearest surface: a face, a leg or neither. A return's error from a face is
    taken only along the normal, so it does not matter how much of the face is in view.
    """

    def __init__(self, geometry: UnitGeometry) -> None:
        self._geometry, (rear, front, right, left) = geometry, geometry.tracked
        self._cell = max(CONFIG.cell, (front - rear) / CONFIG.max_cells)
        border = CONFIG.margin + _NEAR * self._cell
        self._origin = complex(rear - border, right - border)
        sides = front - rear, left - right
        self._size = tuple(math.ceil((side + 2 * border) / self._cell) for side in sides)
        self._sums = np.zeros((6, math.prod(self._size)))  # of 1, x, y, xx, xy and yy
        self._is_near = np.zeros(math.prod(self._size), bool)  # to a cell that counts
        self.scans = 0

    def learn(self, points: Points, kept: float) -> None:
        """Add one scan's returns, after keeping only the fraction `kept` of what was known."""
        cells, x, y = self._cells(points), points.real, points.imag
        # A near surface counts no more than a far one, nor a stray return than its neighbours.
        counts, row = np.bincount(cells, minlength=len(self._is_near)), self._size[1]
        weights = 1 / counts[cells + np.array([[0], [1], [-1], [row], [-row]])].max(axis=0)
        self._sums *= kept
        for total, values in zip(self._sums, (1, x, y, x * x, x * y, y * y), strict=True):
            total += np.bincount(cells, weights * np.asarray(values), len(total))
        self.scans += 1
        is_new = np.mean(self._is_near[cells]) < 1 - CONFIG.refit_share
        if is_new or self.scans <= CONFIG.min_scans or self.scans % CONFIG.min_scans == 0:
            self._fit_surfaces()

    def points(self) -> tuple[Points, Array]:
        """The mean return of each cell that counts, and its weight."""
        weight, x, y = self._sums[:3, self._sums[0] >= self._min_weight()]
        return (x + 1j * y) / weight, weight

    def match(self, points: Points, laser: complex, angle: float, window: float) -> Match | None:
        """Find the angle that turns `points`, as seen from `laser`, onto the outline.

        Returns None unless there is exactly one within `window` of `angle`, all in rad.
        """
        if len(points) < CONFIG.min_points:
            return None
        step = min(self._cell / np.abs(points).max(), CONFIG.window / 4)
        angles = angle + np.linspace(-window, window, 2 * math.ceil(window / step) + 1)
        few = points[:: 1 + len(points) // CONFIG.search_points]
        scores = self._compare(few * np.exp(1j * angles)[:, None])[2].sum(axis=1)
        good = np.flatnonzero(scores >= CONFIG.ambiguity * scores.max())
        between = scores[good[0] : good[-1] + 1]
        if between.min() <= scores.max() / 2:
            return None
        found = float(angles[scores.argmax()])
        rays = np.array([points, np.exp(1j * np.angle(points - laser))])
        for _ in range(_ITERATIONS):  # Gauss-Newton, with Tukey's weights
            turned, beams = rays * cmath.exp(1j * found)
            errors, axes, weights = self._compare(turned)
            jacobian = (1j * _without_range_noise(turned, beams, errors, axes) * axes).real
            information = (weights * jacobian**2).sum()
            if information < CONFIG.max_deviation**-2:
                return None
            step = (weights * jacobian * errors).sum() / information
            found -= step
            if step**2 * information < 1:  # within the noise, and the next is far smaller
                break
        inliers = int((weights > _INLIER).sum())
        if inliers < CONFIG.min_points:
            return None
        bias = abs((weights * jacobian * axes * self._shifts(axes, laser)).sum()) / information
        misfit = float((errors[:, weights > _INLIER] ** 2).sum() / inliers)
        inside = int(self._geometry.tracks(turned).sum())
        match = Match(found, information**-0.5, bias, inliers, misfit, inside)
        return match if abs(found - angle) < window else None

    def _compare(self, points: Points) -> tuple[Array, Points, Array]:
        """Each point's errors in deviations (2, ...), their axes, and its weight."""
        cells = self._cells(points)
        axes = self._axes.take(cells, axis=1)
        errors = ((points - self._means[cells]) * axes).real
        weights = np.maximum(1 - (errors[0] ** 2 + errors[1] ** 2) / _TUKEY**2, 0) ** 2
        return errors, axes, weights * self._is_near[cells]

    def _shifts(self, axes: Points, laser: complex) -> Array:
        """How far each return's surface may seem to move with the view, in m.

        That hardly turns a flat front that is seen squarely, but it does a round or an open one.
        """
        body = self._geometry.body
        is_closed = self._is_near[self._cells(np.array([complex(body.x_max, body.centre[1])]))]
        shifts = np.where(axes[1] != 0, CONFIG.leg_shift, np.where(is_closed, 0, CONFIG.wall_shift))
        # A turned laser misplaces the hitch, both in this view and in those that were learnt.
        total: Array = np.maximum(shifts, 2 * CONFIG.mounting * abs(laser))
        return total

    def _min_weight(self) -> float:
        return min(CONFIG.min_weight, self._sums[0].max() / 4) or math.inf

    def _cells(self, points: Points) -> Indices:
        at = (points - self._origin) * (1 / self._cell)
        indices = at.real.astype(np.intp), at.imag.astype(np.intp)
        cells: Indices = np.ravel_multi_index(indices, self._size, mode="clip")
        return cells

    def _fit_surfaces(self) -> None:
        """Give each cell the mean and the principal axes, over their spreads, of its surface."""
        known = (self._sums[0] >= self._min_weight()).reshape(self._size)
        sums = self._sums.reshape(6, *self._size) * known
        distances, nearest = distance_transform_edt(~known, return_indices=True)
        near = uniform_filter(sums, (1, _NEAR, _NEAR), mode="constant")[:, known] * _NEAR**2
        far = uniform_filter(sums[0], _FAR, mode="constant")[known] * _FAR**2
        x, y, xx, xy, yy = near[1:] / near[0]
        mean = x + 1j * y
        total, skew = xx + yy - np.abs(mean) ** 2, xx - yy + 2j * xy - mean**2
        variances = (total + np.outer([-1, 1], np.abs(skew))) / 2 + CONFIG.min_spread**2
        is_leg = near[0] >= CONFIG.isolation * far
        is_face = variances[0] < CONFIG.flatness * variances[1]
        axes = np.outer([1j, 1], np.exp(-0.5j * np.angle(skew))) / np.sqrt(variances)
        source = (np.cumsum(known).reshape(self._size) - 1)[tuple(nearest)].ravel()
        self._means, self._axes = mean[source], (axes * [is_leg | is_face, is_leg])[:, source]
        self._is_near = distances.ravel() <= _NEAR // 2


def _without_range_noise(points: Points, beams: Points, errors: Array, axes: Points) -> Points:
    """Move the returns on a face along their beams onto it.

    Noise in an oblique range moves a return along the face too, which would bias the angle.
    """
    gain = (beams * axes[0]).real
    is_moved = (axes[1] == 0) & (np.abs(gain) > CONFIG.min_incidence * np.abs(axes[0]))
    moved: Points = points - beams * errors[0] / np.where(is_moved, gain, np.inf)
    return moved
