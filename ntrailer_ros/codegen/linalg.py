"""Linear algebra for sequential `compiled` functions. Each routine is numpy, with its C beside it.

The C skips zero coefficients, since a filter's Jacobians are sparse.
"""

from __future__ import annotations

import numpy as np

from ntrailer_ros.codegen.translation import in_c
from ntrailer_ros.common.arrays import Array

zeros = np.zeros  # a local vector, or with a pair of sizes a matrix


@in_c("EACH(i, y.count) y.at[i] = x.at[i];")
def assign(y: Array, x: Array) -> None:
    y[:] = x


@in_c("EACH(i, x.count) y.at[i] += scale * x.at[i];")
def add_scaled(y: Array, scale: float, x: Array) -> None:
    y += scale * x


@in_c("""const Whole n = h.count; Real sum = 0;
EACH(i, n) if (h.at[i] != 0) EACH(j, n) cross.at[j] += h.at[i] * p.at[i * n + j];
EACH(i, n) sum += h.at[i] * cross.at[i];
return sum;""")
def project(p: Array, h: Array, cross: Array) -> float:
    """Returns H P H^T, and leaves H P in `cross`, which must be zero."""
    cross += h @ p
    return float(cross @ h)


@in_c("""const Whole n = x.count;
EACH(i, n) if (x.at[i] != 0) EACH(j, n) matrix.at[i * n + j] += scale * (x.at[i] * x.at[j]);""")
def add_outer(matrix: Array, scale: float, x: Array) -> None:
    matrix += scale * np.outer(x, x)


@in_c("""const Whole n = p.count;
for (Whole j = first; j < n; j++) { p.at[i * n + j] *= factor; p.at[j * n + i] *= factor; }""")
def scale_from(p: Array, first: int, i: int, factor: float) -> None:
    """Multiply a covariance's row and column `i`, from the entry `first` on."""
    p[i, first:] *= factor
    p[first:, i] *= factor


def scale_deviation(p: Array, i: int, factor: float) -> None:
    scale_from(p, 0, i, factor)


@in_c("""const Whole n = p.count, m = g.count, d = g.first, rest = n - first; Real gp[m][rest];
memset(gp, 0, sizeof gp);
EACH(i, m) EACH(k, d) if (g.at[i * d + k] != 0) {
  const Real scale = g.at[i * d + k], *restrict row = p.at + (n - d + k) * n + first;
  EACH(j, rest) gp[i][j] += scale * row[j]; }
Real *last = p.at + (n - m) * n;
EACH(i, m) EACH(j, rest) last[i * n + first + j] += gp[i][j];
EACH(i, m) EACH(j, i + 1) {
  Real sum = last[i * n + n - m + j] + gp[j][rest - m + i];
  EACH(k, d) sum += gp[i][rest - d + k] * g.at[j * d + k];
  last[i * n + n - m + j] = last[j * n + n - m + i] = sum; }
for (Whole j = first; j < n - m; j++) EACH(i, m) p.at[j * n + n - m + i] = last[i * n + j];""")
def sandwich(p: Array, first: int, g: Array) -> None:
    """Replace the symmetric matrix P, from row and column `first` on, by F P F^T.

    F is the identity plus G in its last rows and columns.
    """
    f = np.eye(len(p) - first)
    f[len(f) - len(g) :, len(f) - g.shape[1] :] += g
    p[first:, first:] = f @ p[first:, first:] @ f.T
