"""Polylines: rows of points with straight lines between them."""

import math
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array


def segment_lengths(points: Array) -> Array:
    """The distance from each row of `points` to the next. Columns after x and y are ignored."""
    lengths: Array = np.hypot(*np.diff(points[:, :2], axis=0).T)
    return lengths


def spaced_rows(points: Array, spacing: Any) -> list[int]:
    """The first row, and each that is over its `spacing` away from the one kept before it."""
    listed, kept = points.tolist(), [0]
    for row, least in enumerate(np.broadcast_to(spacing, len(points)).tolist()):
        if math.dist(listed[row], listed[kept[-1]]) > least:
            kept.append(row)
    return kept


def arc_lengths(points: Array) -> Array:
    """The distance along a polyline to each of its points, from zero."""
    return np.append(0.0, np.cumsum(segment_lengths(points)))


def interpolate(wanted: Array, known: Array, values: Array) -> Array:
    """`np.interp` for each column of `values`."""
    return np.stack([np.interp(wanted, known, column) for column in values.T], axis=-1)


def evenly_spaced_rows(count: int, most: int) -> Any:
    """Up to `most` of `count` row numbers, always with the first and the last."""
    return np.linspace(0, count - 1, min(count, max(most, 2))).round().astype(int)


def project(points: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """For points and segments (..., 2): how far along the nearest place is (0 to 1), and away."""
    chords, offsets = ends - starts, points - starts
    squared_lengths = np.maximum((chords * chords).sum(axis=-1), 1e-30)
    fractions = np.clip((offsets * chords).sum(axis=-1) / squared_lengths, 0.0, 1.0)
    return fractions, np.linalg.norm(offsets - fractions[..., None] * chords, axis=-1)
