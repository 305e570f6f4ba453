"""The normal equations of a chain of knots, in time and memory linear in their number."""

from typing import Any

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from ntrailer_ros.common.arrays import Array

BLOCK = 4096  # knots that are worked on at once


class NormalEquations:
    """A block tridiagonal information matrix, as LAPACK's lower band, and its right-hand side."""

    def __init__(self, knots: int, size: int) -> None:
        self._band = np.zeros((knots, size, 2 * size))  # by knot, column and distance below
        self._right, self._size = np.zeros((knots, size)), size
        # Where the band keeps the entries of a knot's own block, and of the block below it.
        down, across = np.tril_indices(size)
        row, column = np.indices((size, size)).reshape(2, -1)
        self._own = (..., across, down - across), (..., down, across)
        self._below = (..., column, size + row - column), (..., row, column)
        self.cost_decrease = 0.0  # by which `solve` lowers the sum of squares

    def add_unary(self, knots: Any, jacobians: Array, residuals: Array) -> None:
        """Add whitened residuals (k, m) of one knot each, with their Jacobians (k, m, size)."""
        transposed = jacobians.transpose(0, 2, 1)
        band = np.zeros((len(jacobians), *self._band.shape[1:]))
        band[self._own[0]] = (transposed @ jacobians)[self._own[1]]
        self._band[knots] += band
        self._right[knots] -= (transposed @ residuals[..., None])[..., 0]

    def add_between(self, first: int, before: Array, after: Array, residuals: Array) -> None:
        """Add residuals between each knot from `first` on and the next, with a Jacobian by each."""
        own = slice(first, first + len(residuals))
        self.add_unary(own, before, residuals)
        self.add_unary(slice(own.start + 1, own.stop + 1), after, residuals)
        shared = after.transpose(0, 2, 1) @ before
        self._band[own][self._below[0]] = shared[self._below[1]]

    def solve(self) -> Array:
        """The Gauss-Newton step (knots, size). The Cholesky factor replaces the matrix."""
        self._band[..., 0] *= 1 + 1e-13  # keeps it positive despite rounding
        band = self._band.reshape(-1, 2 * self._size).T
        factor = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
        self._band = factor.T.reshape(self._band.shape)
        change = cho_solve_banded((factor, True), self._right.ravel(), check_finite=False)
        self.cost_decrease = float(change @ self._right.ravel())
        return np.asarray(change).reshape(-1, self._size)

    def log_determinant(self) -> float:
        return float(2 * np.log(self._band[..., 0]).sum())

    def variances(self) -> Array:
        """The marginal variances (knots, size), after `solve`.

        As in a Rauch-Tung-Striebel smoother, a knot's covariance is `own + gain @ next @ gain.T`.
        """
        found, later = np.empty(self._right.shape), np.zeros((1, self._size, self._size))
        for first in reversed(range(0, len(found), BLOCK)):
            band = self._band[first : first + BLOCK]
            diagonal, below = np.zeros((2, len(band), self._size, self._size))
            diagonal[self._own[1]], below[self._below[1]] = band[self._own[0]], band[self._below[0]]
            root = np.linalg.inv(diagonal).transpose(0, 2, 1)
            own, gains = root @ root.transpose(0, 2, 1), root @ below.transpose(0, 2, 1)
            own[-1:] += _propagated(gains[-1:], later)
            covariances = _backward_recursion(own, gains)
            found[first : first + BLOCK] = covariances.diagonal(axis1=1, axis2=2)
            later = covariances[:1]
        return found


def _propagated(gains: Array, covariances: Array) -> Array:
    return np.asarray(gains @ covariances @ gains.transpose(0, 2, 1))


def _backward_recursion(own: Array, gains: Array) -> Array:
    """By cyclic reduction, which vectorises: first every second knot, then those between."""
    if len(own) == 1:
        return own
    pairs, even, chained = len(own) // 2, own[::2].copy(), gains[::2].copy()
    even[:pairs] += _propagated(chained[:pairs], own[1::2])
    chained[:pairs] = chained[:pairs] @ gains[1::2]
    found = own.copy()
    found[::2] = _backward_recursion(even, chained)
    found[1:-1:2] += _propagated(gains[1:-1:2], found[2::2])
    return found
