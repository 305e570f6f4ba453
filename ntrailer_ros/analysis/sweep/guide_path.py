"""The path of the point that the driver guides, and where other points lie beside it."""

from typing import Any, NamedTuple

import numpy as np

from ntrailer_ros.analysis.sweep.following.guide import guide_point, straight_offsets
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.se2 import transform_points
from ntrailer_ros.model.model import Model

_ROLLBACK = 0.02  # of the vehicle's length; going back less than this is no change of direction
_STRAIGHT = 0.02  # rad; a chain that is bent less has come straight
_CANDIDATES = 9
_HALVINGS = 5


class PathCoordinates(NamedTuple):
    """Frenet coordinates in metres: along the guide path, and to its left (NaN past its end)."""

    station: Array
    lateral: Array


class GuidePath:
    """A run cut into legs at each change of direction, with every leg read as driven forwards.

    Behind the start of a leg, where the guide point has not been, the path runs through the
    units' reference points as they stand there. The legs lie one after another on one scale of
    stations. A point is compared only with the stretch next to the vehicle, never another lap.
    """

    def __init__(self, model: Model, states: Array) -> None:
        vehicle = model.vehicle
        self._offsets = straight_offsets(vehicle)
        self._length = vehicle.length + float(np.abs(self._offsets[:, 0]).max())
        poses = model.poses(states)
        legs = _legs(poses[:, 0], _ROLLBACK * vehicle.length)
        guide = _complex(transform_points(poses[:, 0], [guide_point(vehicle)])[:, 0])
        points, stations, driven, bounds = [], [], [], []
        start = 0.0
        for leg in legs:
            line = np.concatenate([self._lead_in(poses[leg[0]]), guide[leg]])
            along = start + np.concatenate([[0.0], np.cumsum(np.abs(np.diff(line)))])
            distinct = np.diff(along, prepend=-np.inf) > 1e-9
            points.append(line[distinct])
            stations.append(along[distinct])
            driven.append(along[-len(leg) :])
            bounds.append(stations[-1][[0, -1]])
            start = along[-1] + self._length
        self._points, self._stations = np.concatenate(points), np.concatenate(stations)
        self._driven = np.concatenate(driven)
        self._leg = np.repeat(np.arange(len(legs)), [len(leg) for leg in legs])
        self._starts, self._ends = np.transpose(bounds)
        self._poses = poses[np.concatenate(legs)]
        is_folded = np.ptp(poses[[leg[0] for leg in legs], :, 2], axis=1) > _STRAIGHT
        driven_from = np.where(is_folded, [along[0] for along in driven], -np.inf)
        self._extrapolated_until = driven_from[self._leg]

    @property
    def end(self) -> float:
        return float(self._stations[-1])

    def straight_lateral(self, unit: int, y: float) -> float:
        """How far left of the path a unit's point at `y` is while the vehicle runs straight."""
        return float(self._offsets[unit, 1] + y)

    def coordinates(self, unit: int, point: tuple[float, float]) -> PathCoordinates:
        """Where a point of a unit is at each state, by the nearest point of the path."""
        return self._locate(np.arange(len(self._leg)), unit, point)

    def at_ends(self, unit: int, point: tuple[float, float]) -> PathCoordinates:
        """The same, at the front end of each leg only."""
        return self._locate(np.flatnonzero(np.diff(self._leg, append=-1)), unit, point)

    def is_extrapolated(self, track: PathCoordinates) -> Any:
        """Which rows lie behind a leg that starts folded, where the path is only a guess."""
        return track.station < self._extrapolated_until

    def lateral_at(self, track: PathCoordinates, stations: Array) -> Array:
        """How far left of the path a point was as it passed `stations`; NaN if it did not."""
        known = ~np.isnan(track.lateral)
        if not known.any():
            return np.full(len(stations), np.nan)
        passed = np.maximum.accumulate(track.station[known])
        lateral = np.interp(stations, passed, track.lateral[known], np.nan, np.nan)
        between_legs = np.interp(stations, passed, self._leg[known]) % 1 != 0
        return np.where(between_legs, np.nan, lateral)

    def _locate(self, rows: Any, unit: int, point: tuple[float, float]) -> PathCoordinates:
        place = _complex(transform_points(self._poses[rows, unit], [point])[:, 0])
        first, last = self._starts[self._leg[rows]], self._ends[self._leg[rows]]
        ahead_of_guide = self._offsets[unit, 0] + point[0]
        # In a bend, the path is longer than the chain that spans it.
        search_radius = 0.7 * abs(ahead_of_guide) + 0.1 * self._length
        station = np.clip(self._driven[rows] + 1.3 * ahead_of_guide, first, last)
        shifts = np.linspace(-search_radius, search_radius, _CANDIDATES)
        for _ in range(_HALVINGS + 1):
            tried = np.clip(station + shifts[:, None], first, last)
            gaps = np.abs(np.interp(tried, self._stations, self._points) - place)
            station = np.take_along_axis(tried, gaps.argmin(axis=0)[None], 0)[0]
            shifts = (shifts[1] - shifts[0]) * np.array([-0.5, 0.0, 0.5])
        return self._project(place, station, self._leg[rows], 2 * shifts[-1])

    def _project(
        self, place: Array, station: Array, legs: Any, station_error: float
    ) -> PathCoordinates:
        """Drop a perpendicular on the path's segment at `station`, or on one next to it.

        `station` may be off by `station_error`, which at a crawl is many segments.
        """
        first = np.searchsorted(self._stations, self._starts[legs])
        last = np.searchsorted(self._stations, self._ends[legs]) - 1
        near = np.searchsorted(self._stations, station) - 1
        segment = np.clip(near + np.array([[-1], [0], [1]]), first, last)
        chord = self._points[segment + 1] - self._points[segment]
        size = np.abs(chord)
        local = (place - self._points[segment]) * np.conj(chord) / size
        along = np.clip(local.real, 0, size)
        gap = np.abs(local - along)
        best = gap.argmin(axis=0), np.arange(len(place))
        past_end = (segment[best] == last) & (local.real[best] > size[best] + 1e-9)
        abreast = np.abs(local.real - along)[best] <= station_error
        lateral = np.where(abreast, local.imag[best], np.copysign(gap[best], local.imag[best]))
        lateral[past_end] = np.nan
        return PathCoordinates(self._stations[segment[best]] + along[best], lateral)

    def _lead_in(self, poses: Array) -> Array:
        """From well behind the last unit, through each unit, towards the guide point."""
        headings = np.exp(1j * poses[:, 2])
        spine = _complex(poses) - 1j * headings * self._offsets[:, 1]
        line: Array = np.append(spine, spine[-1] - self._length * headings[-1])[::-1]
        return line


def _complex(points: Array) -> Array:
    return points[..., 0] + 1j * points[..., 1]


def _legs(poses: Array, rollback: float) -> list[list[int]]:
    """The rows of each leg of the tractor's `poses`, from its rear end to its front end."""
    steps = np.diff(poses, axis=0)
    heading = poses[:-1, 2] + steps[:, 2] / 2
    forward = steps[:, 0] * np.cos(heading) + steps[:, 1] * np.sin(heading)
    progress = np.concatenate([[0.0], np.cumsum(forward)])
    values = progress.tolist()
    turns, furthest = [0], 0
    direction = next((np.sign(value) for value in values if abs(value) > rollback), 1.0)
    for row, value in enumerate(values):
        gain = direction * (value - values[furthest])
        if gain < -rollback:
            turns.append(furthest)
            direction = -direction
        if not -rollback <= gain < 0:
            furthest = row
    legs = []
    for first, last in zip(turns, [*turns[1:], furthest], strict=True):
        rows = np.arange(first, last + 1)[:: 1 if values[last] >= values[first] else -1]
        legs.append(rows[progress[rows] >= np.maximum.accumulate(progress[rows]) - 1e-9].tolist())
    return legs
