"""A replay, or a log's signals, in one figure."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ntrailer_ros.analysis.sweep.swept_path import SweptPath
from ntrailer_ros.estimation.truth import WINDOW
from ntrailer_ros.logs.matching.timing import gaps_in
from ntrailer_ros.logs.reading import Log
from ntrailer_ros.logs.summaries import SignalSummary
from ntrailer_ros.report.drawing import draw_area, draw_vehicle, plain
from ntrailer_ros.report.palette import MEASURED_POSES, TRUTH, unit_colour
from ntrailer_ros.report.replay.page import measured_points
from ntrailer_ros.report.replay.panels import Curve, contents, thinned
from ntrailer_ros.report.replay.replay_pass import ReplayPass

_SHOWN = ("Speed", "Yaw rate", "Articulation")
_MAX_LABELS = 8
_MAX_PLOTS = 36


def replay_figure(log: Log, replay: ReplayPass, swept: SweptPath | None) -> Figure:
    run_summary, comparison, model = replay.run_summary, replay.comparison, replay.run_summary.model
    shown = [
        (title, unit, curves)
        for title, unit, curves in contents(replay, WINDOW)
        if title in _SHOWN and curves
    ]
    figure = Figure(figsize=(11, 5.5), constrained_layout=True)
    figure.suptitle(plain(f"{log.name} replayed with {model.vehicle.name}"))
    grid = figure.add_gridspec(len(shown), 2)
    above = figure.add_subplot(grid[:, 0], xlabel="x (m)", ylabel="y (m)")
    if swept:
        draw_area(above, swept.envelope)
    for index, path in enumerate(model.poses(run_summary.key_states).swapaxes(0, 1)):
        above.plot(*path[:, :2].T, color=unit_colour(index), lw=1.2)
    if comparison and comparison.poses:
        above.plot(*comparison.poses.measured[:, :2].T, color=TRUTH, lw=0.9, ls="--")
    fixes = Line2D(*measured_points(log).T, ls="", marker=".", ms=2, color=MEASURED_POSES)
    above.add_artist(fixes)  # unlike a plot, this lets no outlier stretch the view
    draw_vehicle(above, model, run_summary.key_states[0], alpha=0.4)
    draw_vehicle(above, model, run_summary.key_states[-1])
    above.set_aspect("equal", adjustable="datalim")
    for row, (title, unit, curves) in enumerate(shown):
        axes = figure.add_subplot(grid[row, 1], ylabel=f"{title} ({unit})")
        _draw_curves(axes, curves)
        axes.set_xlim(0, run_summary.end - run_summary.start)
        axes.grid(color="0.9")
        if len(curves) <= _MAX_LABELS:
            axes.legend(fontsize="small", loc="upper right")
    axes.set_xlabel("time from the start (s)")
    return figure


def signals_figure(name: str, candidates: Sequence[SignalSummary]) -> Figure:
    """A small plot of each, on one time axis, with its gaps shaded."""
    shown, columns = candidates[:_MAX_PLOTS], 1 + (len(candidates) > 4) + (len(candidates) > 16)
    rows = max(-(-len(shown) // columns), 1)
    figure = Figure(figsize=(11, 0.7 + 1.35 * rows), constrained_layout=True)
    note = f" (the first {_MAX_PLOTS} signals)" if len(shown) < len(candidates) else ""
    figure.suptitle(plain(name) + note)
    start = min((each.t[0] for each in shown), default=0.0)
    end = max((each.t[-1] for each in shown), default=0.0)
    for number, (t, values, figures) in enumerate(shown):
        axes = figure.add_subplot(rows, columns, number + 1, xlim=(0, end - start or 1))
        colour = unit_colour(0 if figures["signal"] else -1)
        _draw_curves(axes, [thinned("", colour, t - start, values)])
        for first, length in islice(zip(*gaps_in(t, t[-1]), strict=True), 100):
            axes.axvspan(first - start, first + length - start, color="#f4c7c3cc", zorder=3)
        meaning = f": {figures['signal']}" if figures["signal"] else ""
        axes.set_title(plain(figures["source"][-55:] + meaning), fontsize="small", loc="left")
        axes.tick_params(labelsize="x-small")
        axes.grid(color="0.9")
        if number >= len(shown) - columns:
            axes.set_xlabel("time from the start (s)", fontsize="small")
    return figure


def _draw_curves(axes: Axes, curves: Sequence[Curve]) -> None:
    for curve in curves:
        style: Any = {"lw": 0.9, "dashes": (3, 1.5)} if curve.dashed else {"lw": 1.3}
        axes.plot(curve.t, curve.values, color=curve.colour, label=plain(curve.label), **style)
