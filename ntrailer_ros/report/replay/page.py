"""report.html: one file that needs no network."""

import math
from base64 import b64encode
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from ntrailer_ros.analysis.sweep.swept_path import SweptPath
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation.truth import WINDOW
from ntrailer_ros.geometry.polyline import arc_lengths, evenly_spaced_rows
from ntrailer_ros.geometry.swept_area import flat_rings_of
from ntrailer_ros.logs.reading import Log
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.outlines import drawbars, tyre_outline, wheel_angles
from ntrailer_ros.report import palette
from ntrailer_ros.report.replay.figures import error_lines, run_lines
from ntrailer_ros.report.replay.panels import FRAME, panels
from ntrailer_ros.report.replay.replay_pass import ReplayPass

_MAX_NUMBERS = 150_000  # for the moving vehicle, which keeps the file to about two megabytes
_MAX_PATH_POINTS = 4000
_MAX_OUTLINE_POINTS = 40_000
_OUTLINES = 12  # copies of the vehicle along the path, at most


def replay_page(log: Log, replay: ReplayPass, swept: SweptPath, summary: dict[str, Any]) -> str:
    window = summary["errors"].get("drift", {}).get("window", WINDOW)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters["base64"] = lambda text: b64encode(text.encode()).decode()
    return environment.get_template("replay.html.j2").render(
        summary=summary,
        figures=run_lines(summary),
        errors=error_lines(summary["errors"]),
        panels=panels(replay, window),
        frame=FRAME,
        degrees=math.degrees,
        palette=palette,
        **_scene(log, replay, swept),
    )


def _scene(log: Log, replay: ReplayPass, swept: SweptPath) -> dict[str, Any]:
    """The view from above. Browsers draw in single precision, so it is measured from the start."""
    run_summary, frames, comparison = replay.run_summary, replay.frames, replay.comparison
    model, vehicle = run_summary.model, run_summary.model.vehicle
    origin = frames.states[0, :2]
    turning = [
        place for place, wheel in enumerate(vehicle.wheels) if wheel.axle.steering != "fixed"
    ]
    max_rows = _MAX_NUMBERS // (3 * len(vehicle.units) + len(turning))
    keys = evenly_spaced_rows(len(run_summary.key_times), min(max_rows // 2, _MAX_PATH_POINTS))
    even = evenly_spaced_rows(len(frames.t), max_rows // 2)
    t, rows = np.unique(
        np.concatenate([run_summary.key_times[keys], frames.t[even]]), return_index=True
    )
    states = np.vstack([run_summary.key_states[keys], frames.states[even]])[rows]
    poses = model.poses(states) - [*origin, 0.0]
    paths = model.poses(run_summary.key_states[keys])[..., :2] - origin

    outline, tolerance = swept.envelope, swept.tolerance
    while len(outline.wkb) > 16 * _MAX_OUTLINE_POINTS and tolerance < vehicle.length:
        tolerance *= 2
        outline = swept.envelope.simplify(tolerance)
    corners = np.reshape(swept.envelope.bounds, (2, 2)) - origin
    true_path = np.empty((0, 2))
    if comparison and comparison.poses:
        measured = comparison.poses.measured
        true_path = measured[evenly_spaced_rows(len(measured), _MAX_PATH_POINTS), :2] - origin
    in_view = np.vstack([corners, true_path, paths[:, 0]])
    low, high = in_view.min(axis=0), in_view.max(axis=0)

    copies = int(min(_OUTLINES, 2 + run_summary.distance / (1.5 * vehicle.length)))
    along = arc_lengths(poses[:, 0])
    stops = np.minimum(np.searchsorted(along, np.linspace(0, along[-1], copies)), len(t) - 1)
    return {
        "units": [_unit(model, index, paths[:, index]) for index in range(len(vehicle.units))],
        "envelope": "".join(f"M{_points(ring - origin)}Z" for ring in flat_rings_of(outline)),
        "true_path": _points(true_path),
        "fixes": "".join(f"M{_points(fix[None])}h0" for fix in measured_points(log) - origin),
        "outlines": [[_placed(pose) for pose in poses[row]] for row in stops],
        "tyre": _points(tyre_outline(vehicle)),
        "motion": {
            "origin": origin.tolist(),
            "bounds": [*low.tolist(), *high.tolist()],
            "length": vehicle.length,
            "t": np.round(t - t[0], 4).tolist(),
            "poses": np.round(poses, 4).reshape(len(t), -1).tolist(),
            "wheels": np.round(wheel_angles(model, states)[:, turning], 3).tolist(),
        },
    }


def measured_points(log: Log) -> Array:
    """Some of the poses that were an input, as they were measured: (k, 2)."""
    if not log.poses:
        return np.empty((0, 2))
    t, x = (part[evenly_spaced_rows(len(part), _MAX_PATH_POINTS // 2)] for part in log.poses["x"])
    return np.column_stack([x, np.interp(t, *log.poses["y"])])


def _unit(model: Model, index: int, path: Array) -> dict[str, Any]:
    unit = model.vehicle.units[index]
    return {
        "name": unit.name,
        "colour": palette.unit_colour(index),
        "body": _points(unit.body.rectangle.corners),
        "bars": "".join(f"M{_points(bar)}" for bar in drawbars(unit)),
        "wheels": [wheel for wheel in model.vehicle.wheels if wheel.unit == index],
        "path": _points(path),
    }


def _points(points: Array) -> str:
    return " ".join(f"{x:.3f},{y:.3f}" for x, y in points.tolist())


def _placed(pose: Array) -> str:
    return f"translate({pose[0]:.3f} {pose[1]:.3f}) rotate({math.degrees(pose[2]):.2f})"
