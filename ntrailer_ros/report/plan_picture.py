"""A plan on its map, as a picture and as an animation."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import Affine2D
from PIL import Image

from ntrailer_ros.analysis.sweep.envelope import envelope_of, key_states
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.grid import Grid
from ntrailer_ros.geometry.polyline import evenly_spaced_rows
from ntrailer_ros.geometry.se2 import invert, transform_points
from ntrailer_ros.model.outlines import body_corners
from ntrailer_ros.planning.planner import Plan
from ntrailer_ros.report.drawing import draw_area, draw_vehicle, plain
from ntrailer_ros.report.palette import SWEPT_FILL, UNKNOWN_RGB, map_image, unit_colour

_MAX_BODIES = 600  # placements, for the swept area
_MAX_PIXELS = 800  # of the map, on a side
_FRAMES, _FRAME_TIME = 120, 80  # at most; ms


def picture(plan: Plan, grid: Grid) -> Figure:
    """The vehicle at the start, at each change of direction and at the goal."""
    figure, axes = _scene(plan, grid, dpi=110)
    model, states = plan.path_model.model, plan.run.states
    for leg in plan.route.legs():
        draw_vehicle(axes, model, plan.path_model.states(leg.configurations[0]), alpha=0.4)
    draw_vehicle(axes, model, states[-1])
    for label, state in (("start", states[0]), ("goal", states[-1])):
        x, y = body_corners(model, state)[-1].mean(axis=0)
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"}
        axes.text(x, y, label, ha="center", va="center", size=8, bbox=box, zorder=6)
    return figure


def save_animation(plan: Plan, grid: Grid, path: Path) -> None:
    """A GIF of about ten seconds, whatever the drive takes."""
    frames = list(_frames(plan, grid))
    durations = [_FRAME_TIME] * (len(frames) - 1) + [1500]
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=durations, loop=0)


def _frames(plan: Plan, grid: Grid) -> Iterator[Image.Image]:
    figure, axes = _scene(plan, grid, dpi=80)
    canvas, run = FigureCanvasAgg(figure), plan.run
    canvas.draw()  # type: ignore[no-untyped-call]
    background = canvas.copy_from_bbox(figure.bbox)  # type: ignore[no-untyped-call]
    scenery, palette = set(axes.get_children()), None
    for row in evenly_spaced_rows(len(run.t), _FRAMES):
        canvas.restore_region(background)  # type: ignore[no-untyped-call]
        draw_vehicle(axes, plan.path_model.model, run.states[row])
        clock = f"{run.t[row]:.0f} s"
        axes.text(0.02, 0.97, clock, transform=axes.transAxes, va="top", backgroundcolor="white")
        for artist in [each for each in axes.get_children() if each not in scenery]:
            axes.draw_artist(artist)
            artist.remove()
        pixels = np.array(canvas.buffer_rgba())  # type: ignore[no-untyped-call]
        frame = Image.fromarray(pixels[..., :3])
        # One palette for all frames keeps the file small and the scenery still.
        palette = palette or frame.quantize(128)
        yield frame.quantize(palette=palette, dither=0)  # type: ignore[arg-type]


def _scene(plan: Plan, grid: Grid, dpi: int) -> tuple[Figure, Axes]:
    model, run = plan.path_model.model, plan.run
    corners = body_corners(model, run.states).reshape(-1, 2)
    low, high = corners.min(axis=0), corners.max(axis=0)
    border = 0.4 * model.vehicle.length + 0.05 * (high - low).max()
    size = high - low + 2 * border
    size = np.maximum(size, size[::-1] * (0.9, 0.45))
    low, high = (low + high - size) / 2, (low + high + size) / 2

    height = 1.0 + 6.5 * size[1] / size[0]  # inches
    figure = Figure((7.5, height), dpi)
    # An automatic layout would draw everything twice.
    figure.subplots_adjust(0.85 / 7.5, 0.6 / height, 7.35 / 7.5, 1 - 0.4 / height)
    axes = figure.add_subplot(facecolor=np.divide(UNKNOWN_RGB, 255), xlabel="x (m)", ylabel="y (m)")
    _draw_map(axes, grid, low, high)
    draw_area(axes, envelope_of(model, *key_states(model, run.states, _MAX_BODIES)))
    for leg in plan.route.legs():
        poses = model.poses(plan.path_model.states(leg.configurations))
        for unit in range(poses.shape[1]):
            style = "-" if leg.direction > 0 else "--"
            axes.plot(*poses[:, unit, :2].T, style, color=unit_colour(unit), lw=1.1)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    distance = sum(map(abs, plan.legs))
    axes.set_title(plain(f"{model.vehicle.name[:50]}: {distance:.1f} m in {run.t[-1]:.0f} s"))
    keys = [Line2D([], [], color="0.3", ls=style, lw=1.1) for style in ("-", "--")]
    labels = ("forward", "reverse", "swept area")
    axes.legend([*keys, Patch(color=SWEPT_FILL)], labels, loc="best", fontsize=8, framealpha=1)
    return figure, axes


def _draw_map(axes: Axes, grid: Grid, low: Array, high: Array) -> None:
    """The part that is in view, with any thin wall kept."""
    view = np.array([low, (low[0], high[1]), high, (high[0], low[1])])
    local = transform_points(invert(grid.origin), view) / grid.resolution
    left, bottom = np.maximum(local.min(axis=0), 0).astype(int)
    right, top = local.max(axis=0).astype(int) + 1
    part = Grid(grid.cells[bottom:top, left:right], grid.resolution)
    pixels, pixel_size = map_image(part, _MAX_PIXELS)
    placed = (
        Affine2D().scale(pixel_size).translate(left * grid.resolution, bottom * grid.resolution)
    )
    placed.rotate(grid.origin[2]).translate(*grid.origin[:2])
    image = axes.imshow(pixels, origin="lower", extent=(0, pixels.shape[1], 0, pixels.shape[0]))
    image.set_transform(placed + axes.transData)
