"""From one click on a map to a pose in which the vehicle fits."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.distance_field import DistanceField
from ntrailer_ros.geometry.grid import Grid, pooled
from ntrailer_ros.geometry.se2 import compose, invert, transform_points
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.outlines import body_corners

_HEADINGS = np.radians(np.arange(0, 360, 15))  # from the map's x axis
_ENOUGH_CLEARANCE = 0.3  # vehicle widths
_CELLS_PER_WIDTH = 25


def parked_at(
    model: Model, grid: Grid, click: ArrayLike, current: Array, heading: float | None = None
) -> Array:
    """The straight vehicle's state with its middle near `click`. All is in the map's frame.

    Without a `heading` it lies as it fits best, and faces out of a bay. In the open it faces away
    from where it is at `current`. Where nothing fits it is put on the click, for the planner to
    say why it cannot go there.
    """
    click = np.asarray(click, float)
    straight = body_corners(model, model.initial_state()).reshape(-1, 2)
    (rear, right), (front, left) = straight.min(axis=0), straight.max(axis=0)
    length, width = front - rear, left - right
    field = _LocalDistanceField(grid, click, 2 * length, width / _CELLS_PER_WIDTH)

    headings = _HEADINGS + grid.origin[2] if heading is None else [heading]
    steps = np.linspace(-0.5, 0.5, 21)
    yaw, along, across = (a.ravel() for a in np.meshgrid(headings, steps, steps))
    clicks = np.column_stack([np.broadcast_to(click, (len(yaw), 2)), yaw])
    middles = compose(clicks, np.column_stack([along * length, across * 2 * width, 0 * yaw]))

    # Circles of the vehicle's width, along its centre line and on from its front.
    stations = np.linspace(-0.5, 0.5, min(2 * math.ceil(length / width) + 1, 60))
    centre_line = np.column_stack([stations * (length - 0.8 * width), 0 * stations])
    gap = field.at(transform_points(middles, centre_line)).min(axis=1) / width - 0.5
    ahead = field.at(transform_points(middles, centre_line + np.array([0.7 * length, 0])))
    can_leave = ahead.min(axis=1) > width / 2
    bearing = math.atan2(click[1] - current[1], click[0] - current[0])
    score = 0.05 * np.cos(yaw - bearing) - np.hypot(along, across)
    if gap.max() > 0:
        score += 10 * np.minimum(gap, _ENOUGH_CLEARANCE) + 2 * can_leave - 100 * (gap <= 0)
    offset = (-(front + rear) / 2, -(left + right) / 2, 0.0)
    return model.initial_state(*compose(middles[score.argmax()], offset))


class _LocalDistanceField:
    """The distance to the nearest blocked cell, or to the map's edge, around a point."""

    def __init__(self, grid: Grid, centre: Array, reach: float, finest: float) -> None:
        self._grid_T_map = invert(grid.origin)
        middle = transform_points(self._grid_T_map, [centre])[0]
        bounds = (middle + np.array([[-reach], [reach]])) / grid.resolution
        low, high = np.clip(bounds, 0, grid.cells.shape[::-1]).astype(int)
        part = grid.cells[low[1] : high[1], low[0] : high[0]]
        merged = max(1, int(finest / grid.resolution))
        blocked = pooled(Grid(part, grid.resolution).blocked(), merged) if part.size else part > 0
        self._field = DistanceField.of(blocked, merged * grid.resolution)
        self._corner = low * grid.resolution

    def at(self, points: Array) -> Array:
        local = transform_points(self._grid_T_map, points.reshape(-1, 2)) - self._corner
        cell, distances, _ = self._field
        last = np.array(distances.shape[::-1]) - 1
        columns, rows = np.clip(np.rint(local / cell), 0, last).astype(int).T
        clearance: Array = distances[rows, columns].reshape(points.shape[:-1])
        return clearance
