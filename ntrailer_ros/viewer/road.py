"""The road under a scenario, as triangles in the frame of the tractor's start."""

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.simulation.scenarios import find_scenario, scenario_scale
from ntrailer_ros.vehicle.types import Vehicle

_WIDTH, _LINE_WIDTH, _DASH = 9.0, 0.25, 4.0  # m, at full scale
_STEP, _STRIDE = 0.05, 40  # m along the path in its integration, and steps between drawn points


def road_of(name: str, vehicle: Vehicle) -> tuple[Array, Array]:
    """The corners (k, 2) of the surface's triangles, and those of its lane markings."""
    scenario = find_scenario(name)
    scale = scenario_scale(scenario, vehicle)
    reach = 4 * vehicle.length / scale + 2 * _WIDTH  # beyond each end of the manoeuvre
    lengths, curvatures = np.array([(0.0, 0.0), *scenario.pieces]).T
    bends = np.interp(np.arange(0, lengths.sum(), _STEP), np.cumsum(lengths), curvatures)
    headings = np.exp(1j * _STEP * np.cumsum(bends))
    path = _STEP * np.cumsum(headings)  # x + iy
    lines, dashes = [np.array([-reach, *path[::_STRIDE], path[-1] + reach * headings[-1]])], []
    if scenario.road == "lanes":
        x, middle = np.arange(-reach, path[-1].real + reach, _DASH), 0.5j * path[-1].imag
        lines = [x[[0, -1]] + middle]
        dashes = [_strip(np.array([at, at + _DASH]) + middle, _LINE_WIDTH) for at in x[:-1:3]]
    elif scenario.road == "junction":
        lines += [np.array([0, reach]) + 0j, path[-1] - np.array([0, reach]) * headings[-1]]
    elif scenario.road == "roundabout":
        row = len(path) // 2
        spoke = -1j * headings[row] / bends[row]
        lines.append(path[row] - spoke + spoke * np.exp(1j * np.linspace(0, 7, 64)))
    surface = [_strip(line, _WIDTH) for line in lines]
    return scale * np.vstack(surface), scale * np.reshape(dashes, (-1, 2))


def _strip(line: Array, width: float) -> Array:
    """Counter-clockwise triangles along a line of complex points, since RViz lights that side."""
    along = np.gradient(line)
    left, right = (line + side * width / 2 * along / np.abs(along) for side in (1j, -1j))
    corners = np.column_stack([right[:-1], right[1:], left[1:], right[:-1], left[1:], left[:-1]])
    return np.column_stack([corners.real.ravel(), corners.imag.ravel()])
