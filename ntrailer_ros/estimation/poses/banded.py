"""The normal equations of a chain of knots, in time and memory linear in their number."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from ntrailer_ros.common.arrays import Array

BLOCK = 4096  # knots that are worked on at once


class NormalEquations:
    """A block tridiagonal matrix, kept as LAPACK's lower band, and its right-hand side."""

    def __init__(self, knots: int, size: int) -> None:
        self._band = np.zeros((knots, size, 2 * size))  # by knot, column and distance below
        self._right, self._size = np.zeros((knots, size)), size
        # Where the band keeps the entries of a knot's own block, and of the block below it.
        down, across = np.tril_indices(size)
        row, column = np.indices((size, size)).reshape(2, -1)
        self._own = (..., across, down - across), (..., down, across)
        self._below = (..., column, size + row - column), (..., row, column)
        self.gain = 0.0  # by which `solve` lowers the sum of squares

    def add(self, knots: Any, slopes: Array, errors: Array) -> None:
        """Weighted errors (k, m) that depend on one knot each, by `slopes` (k, m, size)."""
        turned = slopes.transpose(0, 2, 1)
        band = np.zeros((len(slopes), *self._band.shape[1:]))
        band[self._own[0]] = (turned @ slopes)[self._own[1]]
        self._band[knots] += band
        self._right[knots] -= (turned @ errors[..., None])[..., 0]

    def add_links(self, first: int, before: Array, after: Array, errors: Array) -> None:
        """The same for errors that depend on a knot, from `first` on, and on the next."""
        own = slice(first, first + len(errors))
        self.add(own, before, errors)
        self.add(slice(own.start + 1, own.stop + 1), after, errors)
        shared = after.transpose(0, 2, 1) @ before
        self._band[own][self._below[0]] = shared[self._below[1]]

    def solve(self) -> Array:
        """The change (knots, size) that makes the errors least. The matrix becomes its factor."""
        self._band[..., 0] *= 1 + 1e-13  # keeps it positive through rounding
        band = self._band.reshape(-1, 2 * self._size).T
        factor = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
        self._band = factor.T.reshape(self._band.shape)
        change = cho_solve_banded((factor, True), self._right.ravel(), check_finite=False)
        self.gain = float(change @ self._right.ravel())
        return np.asarray(change).reshape(-1, self._size)

    def log_determinant(self) -> float:
        return float(2 * np.log(self._band[..., 0]).sum())

    def variances(self) -> Array:
        """The diagonal of the inverse (knots, size), after `solve`.

        Each knot's covariance is `own + passed @ next @ passed.T`, which runs from the last back.
        """
        found, later = np.empty(self._right.shape), np.zeros((1, self._size, self._size))
        for first in reversed(range(0, len(found), BLOCK)):
            band = self._band[first : first + BLOCK]
            diagonal, below = np.zeros((2, len(band), self._size, self._size))
            diagonal[self._own[1]], below[self._below[1]] = band[self._own[0]], band[self._below[0]]
            root = np.linalg.inv(diagonal).transpose(0, 2, 1)
            own, passed = root @ root.transpose(0, 2, 1), root @ below.transpose(0, 2, 1)
            own[-1:] += _carried(passed[-1:], later)
            covariances = _backwards(own, passed)
            found[first : first + BLOCK] = covariances.diagonal(axis1=1, axis2=2)
            later = covariances[:1]
        return found


def _carried(passed: Array, covariances: Array) -> Array:
    carried: Array = passed @ covariances @ passed.transpose(0, 2, 1)
    return carried


def _backwards(own: Array, passed: Array) -> Array:
    """The recursion for all knots at once: first for every second one, then for those between."""
    if len(own) == 1:
        return own
    pairs, even, through = len(own) // 2, own[::2].copy(), passed[::2].copy()
    even[:pairs] += _carried(through[:pairs], own[1::2])
    through[:pairs] = through[:pairs] @ passed[1::2]
    found = own.copy()
    found[::2] = _backwards(even, through)
    found[1:-1:2] += _carried(passed[1:-1:2], found[2::2])
    return found
