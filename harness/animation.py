"""Draws the README's animation from one docking of the stand-in: `python -m harness.animation`."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from harness.files import ROOT
from harness.laser_dock import LaserLoop
from ntrailer_ros.report.palette import HIGHLIGHT, unit_colour

SECONDS_IN_FRAME, FRAME_MS = 0.4, 80


class Frame(NamedTuple):
    poses: list  # the true ones
    ranges: np.ndarray
    is_own: np.ndarray  # the beams that the product took for the vehicle's
    plan: np.ndarray
    angle: float  # the hitch's, as estimated


def record(loop):
    """Drives to the goal, and returns a frame for each scan."""
    frames, given = [], []

    def note(ranges):
        given.append((ranges.copy(), ranges))
        return ranges

    def add_frame():
        while given:
            raw, filtered = given.pop()
            reference, state = loop.navigator.reference, loop.estimator.state
            plan = reference.states[:, :2] if reference else np.empty((0, 2))
            is_own = np.isfinite(raw) & np.isnan(filtered)
            frames.append(
                Frame(list(loop.plant.true.poses), raw, is_own, plan, state[2] - state[3])
            )

    loop.spoil = note
    loop.send_goal().run(until=add_frame)
    return frames


def placed(pose, points):
    points = complex(*pose[:2]) + np.exp(1j * pose[2]) * np.asarray(points)
    return points.real, points.imag


def draw(hall, frame, caption):
    figure = Figure((8.0, 4.2), dpi=100)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0.7, 10.9), ylim=(-0.05, 5.3), aspect="equal")
    axes.set_axis_off()
    for boxes, colour in ((hall.walls, "#b4b9c0"), ([hall.crate], "#c9a77c")):
        for left, bottom, right, top in boxes:
            axes.fill([left, right, right, left], [bottom, bottom, top, top], color=colour, lw=0)
    axes.text(sum(hall.crate[::2]) / 2, hall.crate[3] + 0.1, "on no map", ha="center", size=9)
    axes.plot(*frame.plan.T, color=unit_colour(0), lw=1, ls="--")
    axes.plot(*placed(frame.poses[1], [0, hall.rig.trailers[0].length]), color="#444444")
    axes.plot(*placed(frame.poses[0], [0, hall.rig.trailers[0].hitch]), color="#444444")
    for unit, (pose, (rear, front, width)) in enumerate(zip(frame.poses, hall.bodies, strict=True)):
        corners = np.array([rear, front, front, rear]) + 0.5j * width * np.array([1, 1, -1, -1])
        axes.fill(*placed(pose, corners), color=unit_colour(unit), alpha=0.8, lw=0, zorder=2)
    bearings = np.arange(len(frame.ranges)) * hall.scanner.increment - hall.scanner.view / 2
    ranges = np.where(np.isfinite(frame.ranges), frame.ranges, np.nan)
    x, y = placed(frame.poses[0], hall.scanner.x + ranges * np.exp(1j * bearings))
    axes.plot(x[~frame.is_own], y[~frame.is_own], ".", ms=2.5, color="#222222")
    axes.plot(x[frame.is_own], y[frame.is_own], ".", ms=3, color=HIGHLIGHT)
    axes.text(0.95, 1.2, "One laser, no hitch sensor\n(simulated, at 5x speed)", va="top", size=11)
    axes.text(8.45, 1.2, caption, va="top", size=11)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def main():
    loop = LaserLoop("tug", "legs", "rough", seed=7)
    loop.plant.place("crate")
    loop.run_for(0.5)
    frames, images = record(loop), []
    for frame in frames[:: round(SECONDS_IN_FRAME / loop.hall.scanner.period)]:
        true = frame.poses[0][2] - frame.poses[1][2]
        measured, true = (math.degrees(math.remainder(a, math.tau)) for a in (frame.angle, true))
        images.append(draw(loop.hall, frame, f"Hitch angle {measured:.1f}°\nTruly {true:.1f}°"))
    metres, degrees = loop.plant.errors
    verdict = loop.navigator.status.value.capitalize()
    caption = f"{verdict}. Truly off by\n{100 * metres:.1f} cm and {degrees:.1f}°"
    images.append(draw(loop.hall, frames[-1], caption))
    palette = images[len(images) // 2].quantize(64, Image.Quantize.FASTOCTREE)
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    durations = [FRAME_MS] * len(rest) + [3000]
    path = ROOT / "docs" / "images" / "demo.gif"
    first.save(path, save_all=True, append_images=rest, duration=durations, loop=0)


if __name__ == "__main__":
    main()
