"""Another planner's path as a route for the follower."""

from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.geometry.polyline import project, segment_lengths
from ntrailer_ros.planning.checking.path_check import check_poses
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.route import Leg, Route

_REACH = 0.5  # vehicle widths from which a path can be joined


def from_nearest(poses: Array, place: Array, width: float, name: str) -> Array:
    """The path from where it first passes a unit's place. A replanned one begins behind it."""
    check_poses(poses)
    ends = np.vstack([poses[1:, :2], poses[-1:, :2]])
    parts, distances = project(place[:2], poses[:, :2], ends)
    near = np.append(distances <= _REACH * width, False)
    if not near.any():
        raise NtrailerError(
            f"The path comes no closer to {name} than {distances.min():.2f} m. Begin it "
            f"within {_REACH * width:.2f} m."
        )
    row = int(near.argmax())
    passing = distances[row : row + near[row:].argmin()]
    # After a short first leg, the second may happen to pass a little closer.
    row += int((passing <= passing.min() + 0.1 * width).argmax())
    while row + 1 < len(poses) and parts[row] == 1:
        row += 1
    rest = poses[row:].copy()
    rest[0, :2] += parts[row] * (ends[row] - poses[row, :2])
    return rest


def route_through(path_model: PathModel, states: Array) -> Route:
    """A route through a checked path's states, with the steering that joins them."""
    vehicle, wheelbase = path_model.model.vehicle, path_model.wheelbase
    configurations = path_model.configurations(states)
    steps = np.diff(states[:, :3], axis=0)
    headings = states[:-1, 2] + steps[:, 2] / 2
    signs = np.sign(steps[:, 0] * np.cos(headings) + steps[:, 1] * np.sin(headings))
    lengths = segment_lengths(states)
    standing = lengths < 1e-6 * path_model.width
    signs[standing] = 0.0
    if vehicle.is_differential:
        signs[standing] = abs(steps[standing, 2]) > 1e-3  # a turn on the spot is a leg of its own
        lengths = np.hypot(lengths, wheelbase * steps[:, 2])
    legs = []
    cuts = np.flatnonzero(np.diff(signs) + 3 * np.diff(standing.astype(int))) + 1
    for rows in np.split(np.arange(len(steps)), cuts):
        if not len(rows) or not (direction := float(signs[rows[0]])):
            continue
        part = configurations[rows[0] : rows[-1] + 2].copy()
        along = np.append(0, np.cumsum(lengths[rows]))
        if vehicle.is_differential:
            sines = np.clip(direction * wheelbase * steps[rows, 2] / lengths[rows], -1, 1)
            part[:, -1] = np.interp(along, (along[1:] + along[:-1]) / 2, np.arcsin(sines))
        kept = _thinned_rows(
            along / (0.5 * path_model.step), part[:, -1] / (0.1 * path_model.max_angle)
        )
        # The first row is doubled a tiny distance apart, so that a leg which is joined to the one
        # before keeps its own first steering angle.
        kept = np.append(0, kept)
        along = along[kept] + 1e-4 * path_model.width * (np.arange(len(kept)) > 0)
        legs.append(Leg(direction, along, part[kept]))
    return Route.of(legs) if legs else Route(configurations[:1], np.empty(0))


def _thinned_rows(along: Array, angles: Array) -> Any:
    """The first and last row, and one whenever distance and steering have moved on by 1."""
    effort = np.floor(along + np.append(0, np.cumsum(abs(np.diff(angles)))))
    return np.unique(np.concatenate([[0, len(along) - 1], np.flatnonzero(np.diff(effort)) + 1]))
