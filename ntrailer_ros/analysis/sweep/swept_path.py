"""The swept path of any run: its envelope, and figures that docs/swept-paths.md defines."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ntrailer_ros.analysis.sweep.envelope import envelope_of, key_states_within
from ntrailer_ros.analysis.sweep.guide_path import GuidePath, PathCoordinates
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.model.model import Model
from ntrailer_ros.vehicle.types import Unit

MAX_COORDINATE = 1e9  # m or rad
_MAX_IN_ENVELOPE = 30_000  # placements of a body
_MAX_MEASURED = 400_000
_MAX_SECTIONS = 200_000  # across the path, for the width
_SIDE_POINTS = 18
_ROUNDING = 1e-6  # m


@dataclass(frozen=True)
class SweptPath:
    """Lengths are metres, measured across the path of the steer axle's centre.

    Each is the largest of the run. `tolerance` is how far the envelope's outline may be off.
    """

    envelope: Any  # a shapely Polygon or MultiPolygon
    tolerance: float
    swept_width: float
    offtracking: dict[str, float]  # of each unit's reference point
    wheel_offtracking: dict[str, float]
    tail_swing: dict[str, float]  # by unit
    front_swing: dict[str, float]

    def figures(self) -> dict[str, Any]:
        """For JSON: the whole vehicle's figures, then those of its `units` and `wheels`."""
        by_unit = {
            "offtracking": self.offtracking,
            "tail_swing": self.tail_swing,
            "front_swing": self.front_swing,
        }
        return {
            "swept_width": round(self.swept_width, 4),
            **{name: round(max(values.values()), 4) for name, values in by_unit.items()},
            "swept_area": round(self.envelope.area, 4),
            "envelope_tolerance": float(f"{self.tolerance:.2g}"),
            "units": {
                unit: {name: round(values[unit], 4) for name, values in by_unit.items()}
                for unit in self.offtracking
            },
            "wheels": {
                wheel: {"offtracking": round(value, 4)}
                for wheel, value in self.wheel_offtracking.items()
            },
        }


def swept_path(model: Model, states: ArrayLike) -> SweptPath:
    """The envelope, swept width, offtracking and swings of a run.

    Args:
        model: The vehicle's model.
        states: (rows, n) in the order driven, or one state (n,).

    Raises:
        NtrailerError: If the states have the wrong shape, or are not finite.
    """
    rows = _checked(model, states)
    limits = _MAX_MEASURED, _MAX_IN_ENVELOPE
    (measured, _), (kept, tolerance) = key_states_within(model, rows, limits)
    vehicle, path = model.vehicle, GuidePath(model, measured)

    def offtracking(unit: int, x: float, y: float) -> float:
        lateral = path.coordinates(unit, (x, y)).lateral
        return _largest(np.abs(lateral - path.straight_lateral(unit, y)))

    width, tail_swing, front_swing = _body_figures(model, path)
    return SweptPath(
        envelope=envelope_of(model, kept, tolerance),
        tolerance=tolerance,
        swept_width=width,
        offtracking={name: offtracking(i, 0, 0) for i, name in enumerate(vehicle.unit_names)},
        wheel_offtracking={w.name: offtracking(w.unit, w.x, w.y) for w in vehicle.wheels},
        tail_swing=tail_swing,
        front_swing=front_swing,
    )


def _checked(model: Model, states: ArrayLike) -> Array:
    rows = np.atleast_2d(np.array(states, float))
    if rows.ndim != 2 or not len(rows) or rows.shape[1] != len(model.state_names):
        raise NtrailerError(
            f"A swept path needs one state or more, as (rows, {len(model.state_names)}), but got "
            f"the shape {rows.shape}."
        )
    if not (np.abs(rows) < MAX_COORDINATE).all():
        raise NtrailerError(f"A swept path needs finite states below {MAX_COORDINATE:g}.")
    rows[:, model.yaws] = np.unwrap(rows[:, model.yaws], axis=0)
    return rows


def _body_figures(
    model: Model, path: GuidePath
) -> tuple[float, dict[str, float], dict[str, float]]:
    """The swept width, and each unit's tail swing and front swing."""
    vehicle = model.vehicle
    sections = np.linspace(0, path.end, min(int(400 * path.end / vehicle.length), _MAX_SECTIONS))
    extent = {side: np.full(len(sections), np.nan) for side in (1, -1)}
    tail, front = dict.fromkeys(vehicle.unit_names, 0.0), dict.fromkeys(vehicle.unit_names, 0.0)
    for index, unit in enumerate(vehicle.units):
        for side in (1, -1):
            y = unit.body.y + side * unit.body.width / 2
            tracks = [path.coordinates(index, (x, y)) for x in _side_points(unit)]
            for track in tracks:
                extent[side] = np.fmax(extent[side], side * path.lateral_at(track, sections))
            # Where the run ends in a bend, the middle of a side is further in than any track.
            for x in np.linspace(unit.body.rear, unit.body.front, _SIDE_POINTS):
                station, lateral = path.at_ends(index, (x, y))
                nearest = np.minimum(np.searchsorted(sections, station), len(sections) - 1)
                extent[side][nearest] = np.fmax(extent[side][nearest], side * lateral)
            straight = side * path.straight_lateral(index, y)
            for swing, corner in ((tail, tracks[0]), (front, tracks[1])):
                beyond = _swing(path, corner, tracks[2], side, straight)
                swing[unit.name] = max(swing[unit.name], beyond)
    widest = max(unit.body.width for unit in vehicle.units)
    return max(widest, _largest(extent[1] + extent[-1])), tail, front


def _swing(
    path: GuidePath, corner: PathCoordinates, flank: PathCoordinates, side: int, straight: float
) -> float:
    """How far a corner gets beyond what its side covers anyway: straight, or by offtracking.

    `flank` is the track of the side's point abreast of the reference point.
    """
    covered = side * path.lateral_at(flank, corner.station)
    # How far a side will cut in, where it has not been yet, is unknown.
    cuts_in = np.isnan(covered) & (side * flank.lateral > straight + _ROUNDING)
    beyond = side * corner.lateral - np.fmax(covered, straight)
    return _largest(np.where(cuts_in | path.is_extrapolated(corner), 0.0, beyond))


def _side_points(unit: Unit) -> list[float]:
    """The x of the rear corner, the front corner, and the points that can cut in furthest."""
    body = unit.body
    points = [body.rear, body.front, min(max(0.0, body.rear), body.front)]
    if unit.fixed_axles and not unit.fixed_angle:
        return points  # it turns about a point abreast of its axle
    return [*points, *np.linspace(body.rear, body.front, _SIDE_POINTS)[1:-1]]


def _largest(values: Array) -> float:
    return float(np.fmax.reduce(values, initial=0.0))
