"""Whether and where the tractor passes the via poses of a route."""

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry import se2
from ntrailer_ros.geometry.polyline import segment_lengths

HEADING_ARM = 1.5  # widths: a yaw error counts as the miss of a point this far ahead


def misses(poses: Array, via: Array, width: float) -> Array:
    """How far poses (..., 3) are from via poses, in widths, with the yaw's error counted in."""
    x, y, yaw = np.moveaxis(se2.between(via, poses), -1, 0)
    found: Array = np.hypot(np.hypot(x, y) / width, HEADING_ARM * se2.wrap(yaw))
    return found


def crossings(before: Array, after: Array, via: Array, width: float) -> tuple[Array, Array]:
    """Where in each move (rows, 3) the tractor draws level with a via pose, and its miss there.

    The miss is infinite for a move that does not go from behind the pose to ahead of it.
    """
    behind, ahead = -se2.between(via, before)[:, 0], se2.between(via, after)[:, 0]
    shares = np.clip(behind / np.maximum(behind + ahead, 1e-12), 0.0, 1.0)
    found = misses(se2.interpolate(before, after, shares), via, width)
    return shares, np.where((behind >= 0) & (ahead > 0), found, np.inf)


def steering_misses(poses: Array, width: float, radius: float) -> Array:
    """The widths by which arcs of a radius fail to lead from each pose (k, 3) to the next."""
    x, y, yaw = se2.between(poses[:-1], poses[1:]).T
    chord, turn = np.hypot(x, y), se2.wrap(yaw)
    # One arc ends on its mean heading, and an S-bend gains chord² / (4 radius) beside that.
    beside = abs(y * np.cos(turn / 2) - x * np.sin(turn / 2)) - chord**2 / (4 * radius)
    excess = np.maximum([beside / width, HEADING_ARM * (abs(turn) - chord / radius)], 0.0)
    return np.asarray(np.hypot(*excess))


def passing_rows(
    poses: Array, via: Array, width: float, tolerance: float, least_legs: Array | float = 0.0
) -> Array | None:
    """The fractional rows at which poses (rows, 3) pass each via pose in turn, or else None.

    `least_legs` are the metres that must be driven before each, from the one before.
    """
    rows, indices = [0.0], np.arange(len(poses))
    along = np.append(0.0, np.cumsum(segment_lengths(poses)))
    for pose, least in zip(via, np.broadcast_to(least_legs, len(via)), strict=True):
        first = int(rows[-1])
        shares, found = crossings(poses[first:-1], poses[first + 1 :], pose, width)
        places = first + np.arange(len(shares)) + shares
        legs = np.interp(places, indices, along) - np.interp(rows[-1], indices, along)
        passes = places[(found <= tolerance) & (legs >= least)]
        if not len(passes):
            return None
        rows.append(float(passes[0]))
    return np.array(rows[1:])
