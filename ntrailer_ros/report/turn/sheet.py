"""A manoeuvre for people: its figures in words, its drawing, and its folder of files."""

from __future__ import annotations

import json
import logging
import math
import textwrap
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ntrailer_ros.analysis.sweep.manoeuvres import EU_INNER, EU_OUTER, Turn
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.common.output import staged_folder
from ntrailer_ros.logs.drawings.polyline import Frame
from ntrailer_ros.report.turn import envelope_files

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LENGTHS = {
    "radius": "Radius at the steer axle",
    "inner_radius": "Inner radius, wheels",
    "inner_body_radius": "Inner radius, bodies",
    "outer_radius": "Outer radius, wheels",
    "outer_body_radius": "Outer radius, bodies",
    "swept_width": "Swept width",
    "offtracking": "Offtracking",
    "tail_swing": "Tail swing",
    "front_swing": "Front swing",
}
_ANGLES = {
    "max_steering_angle": "Largest steering angle",
    "max_articulation": "Largest articulation",
}
_MAX_OUTLINES = 12


def turn_figures(turn: Turn, frame: Frame) -> dict[str, Any]:
    """`Turn.figures`, with the place of a failure in the coordinates of the path's file."""
    figures = turn.figures()
    if failure := figures["failure"]:
        place = frame.to_file(np.array([[failure["x"], failure["y"]]]))[0]
        failure["x"], failure["y"] = np.round(place, 4 if frame.metres else 8).tolist()
    return figures


def figure_lines(figures: dict[str, Any]) -> list[tuple[str, str]]:
    lines = [(t, f"{figures[k]:.2f} m") for k, t in _LENGTHS.items() if figures.get(k) is not None]
    return lines + [
        (t, f"{math.degrees(figures[k]):.1f}°") for k, t in _ANGLES.items() if figures[k]
    ]


def verdict(figures: dict[str, Any]) -> str:
    name = figures["vehicle"]
    if failure := figures["failure"]:
        limit = "steering lock" if failure["kind"] == "steering" else "articulation limit"
        return (
            f"{name} cannot make this turn: {failure['name']} reaches its {limit} of "
            f"{math.degrees(failure['limit']):.1f}° after {failure['distance']:.1f} m of "
            f"{figures['path_length']:.1f} m, at ({failure['x']}, {failure['y']}). "
            "The figures end there."
        )
    if "within_eu_circle" not in figures:
        return f"{name} makes this turn."
    return (
        f"{name} {'stays within' if figures['passed'] else 'leaves'} the EU circle: it sweeps from "
        f"{figures['inner_body_radius']:.2f} m to {figures['outer_body_radius']:.2f} m, and "
        f"{EU_INNER} m to {EU_OUTER} m is allowed."
    )


def write_turn(turn: Turn, frame: Frame, out: Path, inputs: Iterable[Path]) -> list[str]:
    """Write every file, and give their names."""
    figures = turn_figures(turn, frame)
    texts = {
        "turn.json": json.dumps(figures, indent=2, allow_nan=False) + "\n",
        "envelope.svg": envelope_files.svg_text(turn),
        "envelope.geojson": envelope_files.geojson_text(turn, frame),
    }
    try:
        texts["envelope.dxf"] = envelope_files.dxf_text(turn, frame)
    except NtrailerError as error:
        logging.warning(f"{out / 'envelope.dxf'} is not written, and any there is stale. {error}")
    with staged_folder(out, inputs) as stage:
        for name, text in texts.items():
            (stage / name).write_text(text, encoding="utf-8")
        _save_drawing(turn, figures, stage / "turn.png")
    return ["turn.png", *texts]


def draw_turn(axes: Axes, turn: Turn) -> None:
    """The envelope, the path, the wheels' tracks, and the vehicle at a few places."""
    from matplotlib.patches import Circle, PathPatch
    from matplotlib.path import Path as Outline

    from ntrailer_ros.report.drawing import draw_vehicle

    rings = [ring for part in envelope_files.envelope_rings(turn) for ring in part]
    outline = Outline.make_compound_path(*(Outline(ring, closed=True) for ring in rings))
    fill, edge = envelope_files.ENVELOPE_FILL, envelope_files.ENVELOPE_EDGE
    axes.add_patch(PathPatch(outline, facecolor=fill, edgecolor=edge, lw=0.8, label="envelope"))
    for place, track in enumerate(envelope_files.lines(turn)["wheels"].values()):
        axes.plot(*track.T, color="0.6", lw=0.4, label=None if place else "wheels")
    axes.plot(*turn.path.T, "--", color="#d55e00", lw=1, zorder=5, label="steer axle")
    for row in _rows_to_draw(turn):
        draw_vehicle(axes, turn.model, turn.states[row])
    if turn.centre:
        axes.plot(*turn.centre, "k+", scalex=False, scaley=False)
        for radius in (EU_INNER, EU_OUTER) if "within_eu_circle" in turn.circle else ():
            label = "EU circle" if radius == EU_INNER else None
            axes.add_patch(Circle(turn.centre, radius, fill=False, ls=":", zorder=5, label=label))
    if turn.failure:
        x, y = turn.failure.x, turn.failure.y
        axes.plot(x, y, "X", color="#c00000", ms=10, zorder=6, label="fails here")
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x (m)", ylabel="y (m)")


def _rows_to_draw(turn: Turn) -> list[int]:
    """The last and first states and some between, with no vehicle on top of another."""
    length, places = turn.model.vehicle.length, turn.model.poses(turn.states)[..., :2]
    gap = max(0.75 * length, float(np.ptp(places[:, 0], axis=0).max()) / _MAX_OUTLINES)
    rows = [len(places) - 1]
    for row in range(0, len(places), 1 + len(places) // 500):
        apart = np.linalg.norm(places[rows][:, :, None] - places[row], axis=-1).min()
        if apart > gap and len(rows) < _MAX_OUTLINES:
            rows.append(row)
    return rows


def _save_drawing(turn: Turn, figures: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure  # slow to load, and --json alone does not need it

    from ntrailer_ros.report.drawing import plain

    figure = Figure(figsize=(10, 6.5), constrained_layout=True)
    plan, notes = figure.subplots(1, 2, gridspec_kw={"width_ratios": (5, 2)})
    draw_turn(plan, turn)
    figure.suptitle(plain(textwrap.fill(verdict(figures), 110)), fontsize=11)
    notes.axis("off")
    labels, values = zip(*figure_lines(figures), strict=True)
    notes.text(0, 1, "\n".join(labels), va="top", linespacing=1.7)
    notes.text(1, 1, "\n".join(values), va="top", ha="right", linespacing=1.7)
    notes.legend(*plan.get_legend_handles_labels(), loc="lower left", frameon=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(path, dpi=120)
