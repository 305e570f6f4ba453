"""The signed Euclidean distance transform of a grid of blocked cells."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ntrailer_ros.common.arrays import Array


class DistanceField(NamedTuple):
    """The distance from each corner of a grid's cells to the nearest one on an obstacle's edge."""

    cell: float  # m
    distances: Array  # m, negative inside an obstacle: (rows + 1, columns + 1)
    nearest: Any  # that corner's row and column: int32 (2, rows + 1, columns + 1)

    @classmethod
    def of(cls, blocked: Any, cell: float) -> DistanceField:
        """The field of boolean cells (rows, columns). Everything outside them is blocked too."""
        ring = np.pad(blocked, 1, constant_values=True)
        a, b, c, d = ring[:-1, :-1], ring[:-1, 1:], ring[1:, :-1], ring[1:, 1:]
        inside = a & b & c & d
        off_edge = inside | ~(a | b | c | d)
        nearest = ndimage.distance_transform_edt(
            off_edge, return_distances=False, return_indices=True
        )
        rows, columns = np.indices(inside.shape, dtype=float, sparse=True)
        distances = np.sqrt((nearest[0] - rows) ** 2 + (nearest[1] - columns) ** 2)
        distances *= np.where(inside, -cell, cell)
        return cls(cell, distances, nearest)

    def updated(self, before: Any, blocked: Any) -> DistanceField:
        """The field of `blocked`, if this is that of `before`. Only what they change is redone."""
        changed = before != blocked
        if not changed.any():
            return self
        # No corner is further than this from an edge, so a change reaches no further either.
        reach = math.ceil(abs(self.distances).max() / self.cell) + 2
        spans = [np.flatnonzero(changed.any(axis=axis)) for axis in (1, 0)]
        inner, outer = (
            tuple(slice(max(span[0] - margin, 0), span[-1] + margin + 2) for span in spans)
            for margin in (reach, 2 * reach)
        )
        if blocked[outer].size < blocked.size / 2:
            patch, corner = self.of(blocked[outer], self.cell), [part.start for part in outer]
            rows, columns = (
                slice(part.start - first, part.stop - first)
                for part, first in zip(inner, corner, strict=True)
            )
            # Where an obstacle has gone, the nearest edge may now lie outside the patch.
            if abs(patch.distances[rows, columns]).max() < (reach - 1) * self.cell:
                distances, nearest = self.distances.copy(), self.nearest.copy()
                distances[inner] = patch.distances[rows, columns]
                for axis in (0, 1):
                    nearest[axis][inner] = patch.nearest[axis, rows, columns] + corner[axis]
                return DistanceField(self.cell, distances, nearest)
        return self.of(blocked, self.cell)
