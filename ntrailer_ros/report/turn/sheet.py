"""A manoeuvre for people: its figures in words, and its drawing."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from ntrailer_ros.analysis.sweep.clearance import Gap, Obstacles
from ntrailer_ros.analysis.sweep.manoeuvres import EU_INNER, EU_OUTER, Turn
from ntrailer_ros.geometry.geodesy import MapFrame
from ntrailer_ros.report.palette import HIGHLIGHT, SWEPT_EDGE
from ntrailer_ros.report.turn import envelope_files

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LENGTHS = {
    "radius": "Radius of the path",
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
_GAPS = {"obstacle_gap": "Clearance to obstacles", "unit_gap": "Clearance between units"}
_MAX_OUTLINES = 12
_SHADING = 500  # pixels across, for the insides of obstacles


def turn_figures(turn: Turn, frame: MapFrame) -> dict[str, Any]:
    """`Turn.figures`, with each place in the coordinates of the path's file."""
    figures = turn.figures()
    for found in filter(None, (figures[key] for key in ("failure", "obstacle_gap", "unit_gap"))):
        place = frame.to_file(np.array([[found["x"], found["y"]]]))[0]
        found["x"], found["y"] = np.round(place, 4 if frame.metres else 8).tolist()
    return figures


def figure_lines(figures: dict[str, Any]) -> list[tuple[str, str]]:
    lengths = [(title, figures.get(key)) for key, title in _LENGTHS.items()]
    partly = {"obstacle_gap": "Clearance to those read"} if figures["unread_obstacles"] else {}
    gaps = _GAPS | partly
    lengths += [(title, figures[key]["clearance"]) for key, title in gaps.items() if figures[key]]
    lengths.append(("Furthest from the path", figures["path_error"] or None))
    lines = [(title, f"{value:.2f} m") for title, value in lengths if value is not None]
    return lines + [
        (t, f"{math.degrees(figures[k]):.1f}°") for k, t in _ANGLES.items() if figures[k]
    ]


def verdict(figures: dict[str, Any]) -> str:
    name, obstacle = figures["vehicle"], figures["obstacle_gap"]

    def where(found: dict[str, Any]) -> str:
        along = f"after {found['distance']:.1f} m of {figures['path_length']:.1f} m"
        return f"{along}, at ({found['x']}, {found['y']})"

    faults = [
        f"{gap['unit']} touches {gap.get('other_unit', 'an obstacle')} {where(gap)}."
        for gap in (obstacle, figures["unit_gap"])
        if gap and gap["contact"]
    ]
    if failure := figures["failure"]:
        limit = "steering lock" if failure["kind"] == "steering" else "articulation limit"
        what = f"reaches its {limit} of {math.degrees(failure['limit']):.1f}°"
        if failure["kind"] == "path":
            what = f"is {failure['limit']:.2f} m off the path"
        faults.append(f"{failure['name']} {what} {where(failure)}. The figures end there.")
    unread = "; ".join(figures["unread_obstacles"])
    if faults:
        also = f" Not read: {unread}." if unread else ""
        return f"{name} cannot make this turn: {' '.join(faults)}{also}"
    if unread:
        return (
            f"It is not known whether {name} fits, as these obstacles cannot be read: {unread}. "
            "Export them as lines, or give --allow-unknown to take them as free."
        )
    text = f"{name} makes this turn."
    if "within_eu_circle" in figures:
        text = (
            f"{name} {'stays within' if figures['passed'] else 'leaves'} the EU circle: it sweeps "
            f"from {figures['inner_body_radius']:.2f} m to {figures['outer_body_radius']:.2f} m, "
            f"and {EU_INNER} m to {EU_OUTER} m is allowed."
        )
    if obstacle:
        passes = f"{obstacle['unit']} passes an obstacle at {obstacle['clearance']:.2f} m"
        text += f" At the closest, {passes}, {where(obstacle)}."
    return text


def draw_turn(axes: Axes, turn: Turn) -> None:
    """The envelope, the path, the wheels' tracks, and the vehicle at a few places."""
    from matplotlib.patches import Circle

    from ntrailer_ros.report.drawing import draw_area, draw_vehicle

    draw_area(axes, envelope_files.simplified_envelope(turn), SWEPT_EDGE, "envelope")
    for place, track in enumerate(envelope_files.lines(turn)["wheels"].values()):
        axes.plot(*track.T, color="0.6", lw=0.4, label=None if place else "wheels")
    axes.plot(*turn.path.T, "--", color=HIGHLIGHT, lw=1, zorder=5, label="path")
    for row in _rows_to_draw(turn):
        draw_vehicle(axes, turn.model, turn.states[row])
    if turn.centre:
        axes.plot(*turn.centre, "k+", scalex=False, scaley=False)
    if turn.centre and "within_eu_circle" in turn.circle:
        for radius, label in ((EU_INNER, "EU circle"), (EU_OUTER, None)):
            axes.add_patch(Circle(turn.centre, radius, fill=False, ls=":", zorder=5, label=label))
    if turn.failure:
        x, y = turn.failure.x, turn.failure.y
        axes.plot(x, y, "X", color="#c00000", ms=10, zorder=6, label="fails here")
    for gap in _marked_gaps(turn):
        colour, label = ("#009e73", "closest") if gap.clearance else ("#c00000", "contact")
        axes.plot(*gap.place, "o", mfc="none", mec=colour, mew=2, ms=12, zorder=6, label=label)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    if turn.obstacles:
        _draw_obstacles(axes, turn.obstacles, 0.3 * turn.model.vehicle.length)


def _marked_gaps(turn: Turn) -> list[Gap]:
    """The nearest obstacle, and any contact between units."""
    gaps = filter(None, (turn.obstacle_gap, turn.unit_gap))
    return [gap for gap in gaps if gap.other is None or gap.clearance == 0]


def _draw_obstacles(axes: Axes, obstacles: Obstacles, border: float) -> None:
    """Draw the obstacles around what is already drawn, without changing the view."""
    from matplotlib.collections import LineCollection

    low, high = axes.dataLim.get_points() + np.array([[-border], [border]])
    xs, ys = (np.linspace(-0.8, 0.8, _SHADING) * (high - low).max() + c for c in (low + high) / 2)
    inside = obstacles.covers(np.stack(np.meshgrid(xs, ys), -1).reshape(-1, 2))
    view = (xs[0], xs[-1], ys[0], ys[-1])
    shades = inside.reshape(_SHADING, _SHADING)
    axes.imshow(shades, "Greys", vmin=0, vmax=3.5, origin="lower", extent=view, zorder=0)
    edges = obstacles.edges
    lines = LineCollection(list(edges), colors="0.2", linewidths=1, zorder=5, label="obstacles")
    axes.add_collection(lines, autolim=False)
    axes.plot(*edges[(edges[:, 0] == edges[:, 1]).all(axis=1), 0].T, ".", color="0.2", zorder=5)
    axes.dataLim.set_points(np.array([low, high]))
    axes.autoscale()


def _rows_to_draw(turn: Turn) -> list[int]:
    """The tightest or most bent state, the last and others, with none on top of another."""
    length, places = turn.model.vehicle.length, turn.model.poses(turn.states)[..., :2]
    gap = max(0.75 * length, float(np.ptp(places[:, 0], axis=0).max()) / _MAX_OUTLINES)
    rows = [tight.row for tight in _marked_gaps(turn)]
    if turn.failure:
        rows.append(len(places) - 1)
    rows = rows or [int(np.ptp(turn.states[:, turn.model.yaws], axis=1).argmax())]
    for row in (len(places) - 1, *range(0, len(places), 1 + len(places) // 500)):
        apart = np.linalg.norm(places[rows][:, :, None] - places[row], axis=-1).min()
        if apart > gap and len(rows) < _MAX_OUTLINES:
            rows.append(row)
    return rows


def turn_sheet(turn: Turn, figures: dict[str, Any]) -> Figure:
    from matplotlib.figure import Figure  # slow to load, and --json alone does not need it

    from ntrailer_ros.report.drawing import plain

    figure = Figure(figsize=(10, 6.5), dpi=120, constrained_layout=True)
    plan, notes = figure.subplots(1, 2, gridspec_kw={"width_ratios": (5, 2)})
    draw_turn(plan, turn)
    figure.suptitle(plain(textwrap.fill(verdict(figures), 110)), fontsize=11)
    notes.axis("off")
    labels, values = zip(*figure_lines(figures), strict=True)
    notes.text(0, 1, "\n".join(labels), va="top", linespacing=1.7)
    notes.text(1, 1, "\n".join(values), va="top", ha="right", linespacing=1.7)
    notes.legend(*plan.get_legend_handles_labels(), loc="lower left", frameon=False)
    return figure
