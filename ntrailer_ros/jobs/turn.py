"""The swept path of a turn, and whether it fits: `ntrailer_ros.turn`."""

from __future__ import annotations

import json
import logging
import math
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ntrailer_ros.analysis.sweep import manoeuvres
from ntrailer_ros.analysis.sweep.following.guide import steer_axle_leads
from ntrailer_ros.analysis.sweep.following.trailer_steering import require_commanded_axles
from ntrailer_ros.analysis.sweep.manoeuvres import Driving, Turn
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.common.options import checked
from ntrailer_ros.drawings.files import check_coordinates
from ntrailer_ros.drawings.obstacles import read_site
from ntrailer_ros.drawings.polyline import Polyline, polyline_of, read_polyline
from ntrailer_ros.drawings.units import UNITS
from ntrailer_ros.geometry.arc_path import polyline_segments
from ntrailer_ros.geometry.geodesy import MapFrame
from ntrailer_ros.jobs import options
from ntrailer_ros.jobs.result import PathLike, Result, VehicleLike, model_of, warnings_into
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.tyres.model import with_tyres
from ntrailer_ros.report.turn import envelope_files
from ntrailer_ros.report.turn.sheet import turn_figures, turn_sheet
from ntrailer_ros.vehicle.contact import unchecked_neighbours

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAR = 5  # vehicle lengths; obstacles that are all further off are probably misplaced
_STRAY = 0.02  # of its width; a guided unit that is further from the path gets a warning
_log = logging.getLogger(__name__)


class TurnResult(Result):
    """A swept turn. `summary` is turn.json, and `envelope` a shapely geometry.

    `states` has the `distance` along the path, and each unit's pose and angles as states.csv names
    them. Both are in metres from the path's start.
    """

    def __init__(
        self, found: Turn, frame: MapFrame, notes: list[str], inputs: Sequence[Path]
    ) -> None:
        super().__init__({**turn_figures(found, frame), "warnings": notes}, inputs)
        self.states = _columns(found)
        self.envelope: Any = found.swept.envelope
        self._turn, self._frame = found, frame

    def figure(self) -> Figure:
        return turn_sheet(self._turn, self.summary)

    def _write(self, stage: Path, folder: Path) -> None:
        texts = {
            "envelope.svg": envelope_files.svg_text(self._turn),
            "envelope.geojson": envelope_files.geojson_text(self._turn, self._frame),
        }
        with warnings_into(self.summary["warnings"]):
            try:
                texts["envelope.dxf"] = envelope_files.dxf_text(self._turn, self._frame)
            except NtrailerError as error:
                _log.warning(
                    f"{folder / 'envelope.dxf'} is not written, and any there is stale. {error}"
                )
        texts["turn.json"] = json.dumps(self.summary, indent=2, allow_nan=False) + "\n"
        for name, text in texts.items():
            (stage / name).write_text(text, encoding="utf-8")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
            self.figure().savefig(stage / "turn.png")


@checked(*options.TURN)
def turn(
    vehicle: VehicleLike,
    *,
    radius: float | None = None,
    angle: float | None = None,
    eu_circle: bool = False,
    start: Sequence[float] | None = None,
    path: PathLike | ArrayLike | None = None,
    path_unit: str | None = None,
    path_layer: str | None = None,
    obstacles: PathLike | None = None,
    obstacle_unit: str | None = None,
    obstacle_layer: str | Sequence[str] = (),
    allow_unknown: bool = False,
    reverse: bool = False,
    guide: str | None = None,
    steer_trailers: bool = False,
    tyres: bool = False,
    speed: float | None = None,
) -> TurnResult:
    """Find the ground that a vehicle sweeps in a turn, and whether it fits.

    Give `radius` for an arc, or `eu_circle`, or `path`.

    Args:
        {options}

    Returns:
        A result whose `summary` has the verdict `passed`, and figures such as `swept_width` and
        `offtracking`, in SI units. A turn that the vehicle cannot make is a result too, with
        the reason in `failure`, `obstacle_gap`, `unit_gap` or `unread_obstacles`. `states` maps
        each column's name to an array, and `envelope` is the swept area as a shapely geometry.
        `figure()` draws it, and `save(folder)` writes the files of `ntrailer turn`.

    Raises:
        NtrailerError: An argument or a file is bad, or two arguments contradict each other.
    """
    has_path, has_angle = path is not None, angle is not None
    for is_wrong, fix in (
        (
            eu_circle and (has_path or has_angle or radius),
            "--eu-circle sets its own path. Drop --radius, --angle and --path.",
        ),
        (
            not (eu_circle or has_path or radius is not None),
            "Give --radius and --angle, or --eu-circle, or --path.",
        ),
        (has_path and has_angle, "--angle is for an arc. Drop it, or drop --path."),
        (has_path and start is not None, "A path starts at its first point. Drop --start."),
        (path_unit and not has_path, "--path-unit is for --path. --radius is always in metres."),
        (path_layer and not has_path, "--path-layer is for --path. Give that too."),
        (
            (obstacle_unit or obstacle_layer or allow_unknown) and not obstacles,
            "Give --obstacles too.",
        ),
        (angle == 0, "--angle 0 is no turn. Give degrees: positive to the left."),
        (speed is not None and not tyres, "Without slip, speed changes nothing. Add --tyres."),
        (
            reverse and (eu_circle or steer_trailers or tyres),
            "--eu-circle, --steer-trailers and --tyres are for driving forwards. Drop --reverse.",
        ),
        (
            guide is not None and (eu_circle or steer_trailers or tyres),
            "--eu-circle, --steer-trailers and --tyres guide the leading axle. Drop --guide.",
        ),
    ):
        if is_wrong:
            raise NtrailerError(fix)
    x, y, heading = start or (0.0, 0.0, 0.0)
    notes: list[str] = []
    with warnings_into(notes):
        model, inputs = model_of(vehicle)
        for warning in unchecked_neighbours(model.vehicle):
            _log.warning(warning)
        if tyres:
            model = with_tyres(model)
            for sentence in model.tyres.assumed:
                _log.warning(sentence)
        if steer_trailers:
            require_commanded_axles(model.vehicle)
        pace = speed or options.WALKING_PACE
        names = model.vehicle.unit_names
        if guide is not None and guide not in names:
            raise NtrailerError(f"guide is {quoted(guide)}. Use one of: {', '.join(names)}.")
        unit = None if guide is None else names.index(guide)
        driving = Driving(
            reverse, steer_trailers, None if model is model.kinematics else pace, unit
        )
        line, path_files = _polyline(path, path_unit, path_layer)
        site, frame = None, MapFrame((x, y))
        if obstacles:
            file = Path(obstacles)
            # In a drawing that holds both, the path's own layer is no obstacle.
            holds_path = [file.resolve()] == [each.resolve() for each in path_files]
            own = line.layer if line and holds_path else None
            layers = [obstacle_layer] if isinstance(obstacle_layer, str) else obstacle_layer
            site = read_site(file, obstacle_unit or (own and path_unit), layers, own, allow_unknown)
            frame = MapFrame((x, y), site.metres, site.crs)
            check_coordinates("--start", np.array([x, y]), site.metres, "--obstacle-unit")
        if line:
            found, frame = _along(model, line, radius or 0.0, driving), line.frame
        elif eu_circle:
            found = manoeuvres.eu_circle(model, heading, driving)
        else:
            turned = math.radians(angle or options.ARC_ANGLE)
            found = manoeuvres.arc_turn(model, radius or 0.0, turned, heading, driving)
        guided = model.vehicle.units[found.driving.unit or 0]
        if not found.failure and found.path_error > _STRAY * guided.body.width:
            _log.warning(
                f"'{guided.name}' strays up to {found.path_error:.2f} m from the path. The chain "
                "starts straight, so begin the path with a straight, and ease its sharpest bends."
            )
        if site:
            found = found.among(site.seen_from(frame))
            if not found.obstacle_gap or found.obstacle_gap.clearance > _FAR * model.vehicle.length:
                _log.warning(
                    "No obstacle is near the path. Check that they share one origin and unit."
                )
    return TurnResult(found, frame, notes, (*inputs, *path_files, *(site.paths if site else ())))


def _polyline(
    path: PathLike | ArrayLike | None, unit: str | None, layer: str | None
) -> tuple[Polyline | None, list[Path]]:
    if path is None:
        return None, []
    if isinstance(path, str | os.PathLike):
        return read_polyline(Path(path), unit, layer), [Path(path)]
    try:
        points = np.array(path, float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (2,):
        raise NtrailerError(f"path is {quoted(path)}. Give a file, or points of x and y: (k, 2).")
    return polyline_of("path", points, UNITS[unit or "m"]), []


def _along(model: Model, line: Polyline, radius: float, driving: Driving) -> Turn:
    # No corner, however small, can be followed by an axle that does not steer.
    is_rear_steered = model.vehicle.main_axle and not steer_axle_leads(model.vehicle)
    ease = model.numeric.characteristic_length / 2 if is_rear_steered else 0.0
    heading, segments, least = polyline_segments(line.points, radius, line.turn_angles, ease)
    if least < 0.99 * radius:
        _log.warning(f"Some corners have no room for {radius:g} m, and get {least:.3g} m or more.")
    return manoeuvres.path_turn(model, segments, heading, driving)


def _columns(found: Turn) -> dict[str, Array]:
    model, vehicle, states = found.model, found.model.vehicle, found.states
    columns = {"distance": found.distances}
    for unit, poses in zip(vehicle.unit_names, model.poses(states).transpose(1, 2, 0), strict=True):
        columns |= {
            f"{unit}.{axis}": values for axis, values in zip(("x", "y", "yaw"), poses, strict=True)
        }
    for quantity, names, values in (
        ("articulation", vehicle.unit_names[1:], model.articulations(states)),
        ("steering_angle", vehicle.steering_inputs, model.steering(states)),
    ):
        columns |= {f"{name}.{quantity}": values[:, place] for place, name in enumerate(names)}
    return columns
