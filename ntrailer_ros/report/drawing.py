"""Drawing a vehicle with matplotlib, without pyplot and so without a display."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import PathPatch, Polygon
from matplotlib.path import Path

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.se2 import compose, transform_points
from ntrailer_ros.geometry.swept_area import flat_rings_of
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.outlines import body_corners, drawbars, tyre_outline, wheel_angles
from ntrailer_ros.report.palette import SWEPT_FILL, unit_colour


def plain(text: str) -> str:
    """A user's text for a title or label, where matplotlib would read `$` as mathematics."""
    return text.replace("$", r"\$")


def draw_area(axes: Axes, area: Any, edge: str = "none", label: str | None = None) -> None:
    """Add a swept area, with its holes."""
    outline = Path.make_compound_path(*(Path(ring, closed=True) for ring in flat_rings_of(area)))
    axes.add_patch(PathPatch(outline, facecolor=SWEPT_FILL, edgecolor=edge, lw=0.8, label=label))


def draw_vehicle(axes: Axes, model: Model, state: Array, alpha: float = 1.0) -> None:
    """Add the bodies, drawbars and wheels at one state."""
    vehicle, poses = model.vehicle, model.poses(state)
    for index, corners in enumerate(body_corners(model, state)):
        colour = unit_colour(index)
        axes.add_patch(Polygon(corners, facecolor=colour, alpha=0.35 * alpha, zorder=3))
        axes.add_patch(Polygon(corners, fill=False, edgecolor=colour, alpha=alpha, zorder=3))
        for bar in drawbars(vehicle.units[index]):
            axes.plot(*transform_points(poses[index], bar).T, color="0.2", lw=1, alpha=alpha)
    tyre = tyre_outline(vehicle)
    for wheel, angle in zip(vehicle.wheels, wheel_angles(model, state), strict=True):
        corners = transform_points(compose(poses[wheel.unit], (wheel.x, wheel.y, angle)), tyre)
        axes.add_patch(Polygon(corners, facecolor="0.15", alpha=alpha, zorder=4))
