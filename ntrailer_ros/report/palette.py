"""The colours that reports, RViz and the live page share. This module loads no matplotlib."""

import math
from typing import Any

import numpy as np

from ntrailer_ros.geometry.grid import Grid, pooled

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_UNITS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7f7f7f")

SWEPT_FILL, SWEPT_EDGE = "#dcebf5", "#0072b2"
HIGHLIGHT = "#d55e00"  # a given path, an error or a threshold
TRUTH, MEASURED_POSES = "#222222", "#c2185b"
FREE_RGB, UNKNOWN_RGB, OCCUPIED_RGB = (250, 250, 248), (205, 208, 212), (96, 102, 112)


def unit_colour(index: int) -> str:
    """A unit's colour as `#rrggbb`, by its place in the chain."""
    return _UNITS[index % len(_UNITS)]


def unit_rgba(index: int) -> tuple[float, ...]:
    """The same as red, green, blue and opacity, from 0 to 1."""
    return (*(part / 255 for part in bytes.fromhex(unit_colour(index)[1:])), 1.0)


def map_image(grid: Grid, max_pixels: int) -> tuple[Any, float]:
    """RGB bytes (rows, columns, 3) in the grid's order, and the side of a pixel in metres.

    Cells are merged to fit `max_pixels` on a side. An occupied one wins, so thin walls stay.
    """
    merged = math.ceil(max(grid.cells.shape) / max_pixels)
    occupied = pooled(grid.blocked(allow_unknown=True), merged)
    kinds = np.where(occupied, 2, pooled(grid.cells < 0, merged))
    colours = np.array([FREE_RGB, UNKNOWN_RGB, OCCUPIED_RGB], np.uint8)
    return colours[kinds], merged * grid.resolution
