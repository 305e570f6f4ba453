"""A replay in one figure, for a notebook: the paths from above, and the main signals over time."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from shapely.geometry.polygon import orient

from ntrailer_ros.analysis.sweep.envelope import polygons_of
from ntrailer_ros.analysis.sweep.swept_path import SweptPath
from ntrailer_ros.estimation.truth import WINDOW, Comparison
from ntrailer_ros.logs.reading import Log
from ntrailer_ros.report.drawing import draw_vehicle, plain, unit_colour
from ntrailer_ros.report.replay.overview import Overview
from ntrailer_ros.report.replay.panels import TRUTH_COLOUR, contents, draw_curves
from ntrailer_ros.simulation.offline import Run

_SHOWN = ("Speed", "Yaw rate", "Articulation")
_MAX_LABELS = 8


def replay_figure(
    log: Log,
    overview: Overview,
    frames: Run,
    comparison: Comparison | None,
    swept: SweptPath | None,
) -> Figure:
    model = overview.model
    shown = [
        (title, unit, curves)
        for title, unit, curves in contents(log, overview, frames, comparison, WINDOW)
        if title in _SHOWN and curves
    ]
    figure = Figure(figsize=(11, 5.5), constrained_layout=True)
    figure.suptitle(plain(f"{log.name} replayed with {model.vehicle.name}"))
    grid = figure.add_gridspec(len(shown), 2)
    above = figure.add_subplot(grid[:, 0], xlabel="x (m)", ylabel="y (m)")
    for part in map(orient, polygons_of(swept.envelope) if swept else []):
        rings = (Path(np.array(ring.coords)) for ring in (part.exterior, *part.interiors))
        above.add_patch(PathPatch(Path.make_compound_path(*rings), facecolor="#e4e7eb", lw=0))
    for index, path in enumerate(model.poses(overview.key_states).swapaxes(0, 1)):
        above.plot(*path[:, :2].T, color=unit_colour(index), lw=1.2)
    if comparison and comparison.poses:
        above.plot(*comparison.poses.measured[:, :2].T, color=TRUTH_COLOUR, lw=0.9, ls="--")
    draw_vehicle(above, model, overview.key_states[0], alpha=0.4)
    draw_vehicle(above, model, overview.key_states[-1])
    above.set_aspect("equal", adjustable="datalim")
    for row, (title, unit, curves) in enumerate(shown):
        axes = figure.add_subplot(grid[row, 1], ylabel=f"{title} ({unit})")
        draw_curves(axes, curves)
        axes.set_xlim(0, overview.end - overview.start)
        axes.grid(color="0.9")
        if len(curves) <= _MAX_LABELS:
            axes.legend(fontsize="small", loc="upper right")
    axes.set_xlabel("time from the start (s)")
    return figure
