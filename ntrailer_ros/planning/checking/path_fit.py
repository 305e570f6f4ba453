"""Smooth curves through the points of a real path: noisy, repeated, stepped, and with cusps."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from ntrailer_ros.analysis.sweep.following.any_unit import stations
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.geometry.arc_path import Segment
from ntrailer_ros.geometry.polyline import interpolate
from ntrailer_ros.geometry.se2 import compose
from ntrailer_ros.model.model import Model

MAX_SAMPLES = 100_000
MAX_CUSPS = 200
_CUSP = -0.5  # the cosine of a turn that counts as a change of direction
# Lengths are in vehicle widths.
_MAX_NOISE = 0.06
_TOLERANCE = 0.06  # how far a curve may be from the points, beyond their noise


class Curve(NamedTuple):
    """Dense points (x + iy), each with its direction of travel and the nearest given point."""

    points: Any
    headings: Array  # not wrapped
    indices: Any
    window: float  # the distance over which its curvature means something

    @property
    def along(self) -> Array:
        return np.concatenate([[0.0], np.cumsum(abs(np.diff(self.points)))])

    def curvatures(self) -> Array:
        """The mean over the window around each point. Positive is a turn to the left."""
        along = self.along
        ahead, behind = (
            np.interp(along + s * self.window, along, self.headings) for s in (0.5, -0.5)
        )
        return (ahead - behind) / self.window


class PathFit:
    """Splits a path at its cusps, and fits a smooth curve to each leg.

    `points` are x + iy. `width` is the vehicle's, and `spacing` that of the curves' points.
    """

    def __init__(self, points: Any, width: float, spacing: float) -> None:
        self._points, self._width, self._spacing = points, width, spacing
        self.noise = _noise(points, width)
        self._chord = max(width / 10, 8 * self.noise)
        kept = self._thinned(0, len(points) - 1)
        chords = np.diff(points[kept])
        length = abs(chords).sum()
        if length > MAX_SAMPLES * spacing:
            raise NtrailerError(
                f"The path is {length:,.0f} m long; the limit for this vehicle is "
                f"{MAX_SAMPLES * spacing:,.0f} m. Check its units, or send it in parts."
            )
        ends = [0]
        for turn in np.flatnonzero(np.cos(np.angle(chords[1:] / chords[:-1])) < _CUSP):
            first = max(kept[turn], ends[-1])
            reach = (points[first : kept[turn + 2]] / chords[turn]).real
            ends.append(first + int(np.argmax(reach)))
        if len(ends) - 1 > MAX_CUSPS:
            raise NtrailerError(
                f"The path changes direction {len(ends) - 1:,} times; the limit is {MAX_CUSPS}. "
                "Check the order of its points, or smooth it."
            )
        ends.append(len(points) - 1)
        # The first and last index of each stretch between cusps.
        self.legs = [(a, b) for a, b in pairwise(ends) if len(self._thinned(a, b)) > 1]

    def curves(self, first: int, last: int) -> Iterator[Curve]:
        """One leg, as smooth as its noise calls for, then ever smoother while it keeps close."""
        places, points, indices = self._parametrised(first, last)
        gap = max(float(np.median(np.diff(np.sort(places)))), 1e-6)
        # This length brings the noise in the curvature down to 0.005 per width.
        length = max(self._width / 12, (50 * self.noise * math.sqrt(gap) * self._width) ** 0.4)
        length = min(length, 25 * self._spacing)
        grid = np.linspace(0, places.max(), max(math.ceil(places.max() / self._spacing), 4) + 1)
        order = np.argsort(places, kind="stable")
        nearest = np.rint(np.interp(grid, places[order], indices[order])).astype(int)
        is_first = True
        while is_first or length < min(0.7 * self._width, 25 * self._spacing):
            fitted = _smoothed(places, points, grid, length)
            headings = np.unwrap(np.angle(np.gradient(fitted, edge_order=2)))
            across = np.exp(-1j * np.interp(places, grid, headings))
            offset = abs(((points - np.interp(places, grid, fitted)) * across).imag).max()
            if offset > _TOLERANCE * self._width + 4 * self.noise and not is_first:
                return
            yield Curve(fitted, headings, nearest, max(self._width / 2, 3 * length))
            length, is_first = 1.4 * length, False

    def _thinned(self, first: int, last: int) -> Any:
        """Indices of points so far apart that the line between two has a direction."""
        kept, anchor = [first], complex(self._points[first])
        for index, point in enumerate(self._points[first : last + 1].tolist(), first):
            if abs(point - anchor) >= self._chord:
                kept.append(index)
                anchor = point
        if abs(self._points[last] - anchor) > self._chord / 2:
            kept.append(last)
        return np.array(kept)

    def _parametrised(self, first: int, last: int) -> tuple[Array, Any, Array]:
        """Each point's distance along the leg, the points, and their indices."""
        kept = self._thinned(first, last)
        corners = self._points[kept]
        chords = np.diff(corners)
        along = np.concatenate([[0.0], np.cumsum(abs(chords))])
        indices = np.arange(first, last + 1)
        part = np.minimum(np.searchsorted(kept, indices, "right") - 1, len(chords) - 1)
        offsets = (self._points[indices] - corners[part]) * (abs(chords) / chords)[part]
        places = np.maximum(along[part] + offsets.real, 0.0)
        # Points far apart are waypoints with straight lines between them, as RViz draws them.
        far = np.flatnonzero(abs(chords) > 1.5 * self._width)
        counts = np.ceil(2 * abs(chords) / self._width).astype(int)
        added = [np.linspace(along[i], along[i + 1], counts[i] + 1)[1:-1] for i in far]
        extra = np.concatenate([np.empty(0), *added])
        return (
            np.concatenate([places, extra]),
            np.concatenate([self._points[indices], np.interp(extra, along, corners)]),
            np.concatenate([indices, np.interp(extra, along, kept)]),
        )


def rolling_poses(model: Model, poses: Array, width: float, yaw: float) -> tuple[Array, Array, Any]:
    """Evenly spaced poses of a unit that rolls along a path, forward or back as its `yaw` says.

    Returns them with the signed step from each, and the index of the path's nearest pose.
    """
    fit, table = PathFit(poses[:, 0] + 1j * poses[:, 1], width, width / 20), np.empty((0, 5))
    for leg in fit.legs:
        curve = next(fit.curves(*leg))
        direction = math.copysign(1.0, math.cos(yaw - curve.headings[0]))
        yaws = curve.headings + (math.pi if direction < 0 else 0.0)
        along, yaw = stations(model, [Segment(curve.along[-1], 0.0)]), yaws[-1]
        steps = np.full(len(yaws), direction * along[1])
        dense = np.column_stack([curve.points.real, curve.points.imag, yaws, steps, curve.indices])
        table = np.vstack([table[:-1], interpolate(along, curve.along, dense)])
    return table[:, :3], table[:, 3], table[:, 4].astype(int)


def shifted(
    poses: Array, offset: tuple[float, float, float], vehicle: Array | None = None
) -> Array:
    """The path of another frame on the same body, at `offset` in the one that `poses` are of.

    A yaw that is NaN stays so. It is taken from the path's direction, which flips at each cusp, and
    begins backwards only if the state `vehicle` faces away from it.
    """
    if not any(offset) or not np.isfinite(poses[:, :2]).all():
        return poses
    points, yaws = poses[:, 0] + 1j * poses[:, 1], poses[:, 2]
    along = np.append(0.0, np.cumsum(abs(np.diff(points))))
    reach = 0.25 * math.hypot(*offset[:2]) + 1e-6
    chords = np.interp(along + reach, along, points) - np.interp(along - reach, along, points)
    # A chord's square has no sense of direction, so the mean of those carries across a cusp.
    sums = np.cumsum(chords**2 * np.diff(along, prepend=-1e-9))
    means = np.interp(along + 2 * reach, along, sums) - np.interp(along - 2 * reach, along, sums, 0)
    guessed = np.unwrap(np.angle(means)) / 2
    guessed += math.pi * (math.cos(guessed[0] - np.angle(chords[0])) < 0)
    if vehicle is not None and math.cos(guessed[0] + offset[2] - vehicle[2]) < -0.5:
        guessed += math.pi
    moved = compose(
        np.column_stack([poses[:, :2], np.where(np.isnan(yaws), guessed, yaws)]), offset
    )
    moved[np.isnan(yaws), 2] = np.nan
    return moved


def _noise(points: Any, width: float) -> float:
    """The scatter across the path, from third differences, which a smooth curve hardly has."""
    distinct = points[np.append(True, np.diff(points) != 0)]
    chords = distinct[3:] - distinct[:-3]
    close = (abs(chords) > 0) & (abs(chords) < 1.5 * width)
    if close.sum() < 8:
        return 0.0
    across = (np.diff(distinct, 3)[close] * abs(chords[close]) / chords[close]).imag
    return min(float(np.median(abs(across))) / (0.6745 * math.sqrt(18)), _MAX_NOISE * width)


def _smoothed(places: Array, points: Any, grid: Array, length: float) -> Any:
    """Whittaker's smoother with third differences, which leaves an arc's curvature alone."""
    step, size = grid[1], len(grid)
    left = np.minimum((places / step).astype(int), size - 2)
    share = places / step - left
    rows = np.tile(np.arange(len(places)), 2)
    entries = np.append(1 - share, share), (rows, np.append(left, left + 1))
    design = sparse.csr_matrix(entries, shape=(len(places), size))
    # However many points crowd a stretch, such as a stop, they weigh as much as its length.
    ordered = np.sort(places)
    crowd = np.searchsorted(ordered, places + length) - np.searchsorted(ordered, places - length)
    weighted = design.T @ sparse.diags(2 * length / step / crowd)
    third = sparse.diags([-1.0, 3.0, -3.0, 1.0], range(4), (size - 3, size))
    second = sparse.diags([1.0, -2.0, 1.0], range(3), (size - 2, size))  # for a leg of two points
    stiffness = min(length / step, 40.0) ** 6
    matrix = weighted @ design + stiffness * (third.T @ third + 1e-6 * second.T @ second)
    bands = [np.append(matrix.diagonal(-k), np.zeros(k)) for k in range(4)]
    pull = weighted @ (points - points[0])  # map coordinates can be millions of metres
    return points[0] + solveh_banded(np.array(bands, complex), pull, lower=True)
