"""What every drawing must satisfy: its file's size, and the range of its coordinates."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError

MAX_BYTES = 50_000_000
MAX_EDGES = 1_000_000
MAX_EXTENT = 50_000.0  # m from the first point; out there a tangent plane is 30 ppm short
_METRES_PER_DEGREE = 111_300.0


class Shape(NamedTuple):
    """An obstacle's lines. If it is filled they are its rings, and a ring within one is a hole."""

    lines: list[Array]
    is_filled: bool = False


def _on_globe(points: Array) -> bool:
    return bool((np.abs(points) <= (360, 85)).all())


def could_be_degrees(points: Array) -> bool:
    return len(points) > 1 and _on_globe(points) and 0 < extent(points, None) <= MAX_EXTENT


def extent(points: Array, metres: float | None) -> float:
    """Roughly how many metres the points reach from the first. `metres` is None for degrees."""
    away = points - points[0]
    if metres is None:
        east = (away[:, 0] + 180) % 360 - 180
        away = np.column_stack([east * math.cos(math.radians(points[0, 1])), away[:, 1]])
    return float(np.hypot(*away.T).max()) * (metres or _METRES_PER_DEGREE)


def check_file(path: Path, kinds: str) -> None:
    if not path.is_file():
        raise NtrailerError(f"{path} is not a file. Give {kinds}.")
    if path.stat().st_size > MAX_BYTES:
        raise NtrailerError(
            f"{path} is beyond the limit of {MAX_BYTES:,} bytes. Export only what is needed."
        )


def check_edge_count(source: Path | str, count: int) -> None:
    if count > MAX_EDGES:
        raise NtrailerError(
            f"{source} has more than {MAX_EDGES:,} edges. Crop it to the manoeuvre."
        )


def check_coordinates(
    path: Path | str, points: Array, metres: float | None, unit_flag: str
) -> None:
    if not (np.abs(points) < 1e12).all():
        raise NtrailerError(f"{path} has a coordinate that is not a number below 1e12. Correct it.")
    if metres is None and not _on_globe(points):
        raise NtrailerError(
            f"{path} has a longitude beyond 360 degrees or a latitude beyond 85. Check their "
            f"order, or give the unit of length with {unit_flag}."
        )
