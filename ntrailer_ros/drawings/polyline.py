"""A user's path from a CSV, GeoJSON or DXF file."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.drawings.dxf import Dxf, is_dxf
from ntrailer_ros.drawings.files import (
    MAX_EXTENT,
    check_coordinates,
    check_file,
    could_be_degrees,
    extent,
)
from ntrailer_ros.drawings.geojson import GeoJson, is_geojson
from ntrailer_ros.drawings.units import UNITS
from ntrailer_ros.geometry.geodesy import MapFrame
from ntrailer_ros.geometry.polyline import spaced_rows
from ntrailer_ros.logs.matching.units import to_si
from ntrailer_ros.logs.tables.csv_sheet import CsvSheet

MAX_POINTS = 200_000
SAME_POINT = 1e-4  # m

_COLUMNS = (
    (("x", "easting", "east"), ("y", "northing", "north")),
    (("longitude", "lon", "long", "lng"), ("latitude", "lat")),
)


@dataclass(frozen=True)
class Polyline:
    """Points (k, 2) in metres from the first, east and north on the globe. Neighbours differ.

    Each edge is an arc that turns left by its entry in `turn_angles` (k - 1,).
    """

    points: Array
    turn_angles: Array
    frame: MapFrame
    layer: str | None = None  # of a DXF file


def read_polyline(path: Path, unit: str | None = None, layer: str | None = None) -> Polyline:
    """The one path in a file. `unit`, a key of `UNITS`, overrides what the file suggests."""
    check_file(path, "a CSV, GeoJSON or DXF file of the path")
    turn_angles, crs = None, None
    if is_dxf(path):
        drawing = Dxf(path, unit, "--path-unit")
        points, turn_angles, layer = drawing.path(layer)
        metres: float | None = drawing.metres
    elif layer:
        raise NtrailerError(f"{path} is no DXF file, so it has no layers. Drop --path-layer.")
    elif is_geojson(path):
        points, metres, crs = _from_geojson(path, unit)
    else:
        points, metres = _from_csv(path, unit)
    return polyline_of(path, points, metres, turn_angles, crs, layer)


def polyline_of(
    source: Path | str,
    points: Array,
    metres: float | None,
    turn_angles: Array | None = None,
    crs: str | None = None,
    layer: str | None = None,
) -> Polyline:
    if not 2 <= len(points) <= MAX_POINTS:
        raise NtrailerError(
            f"{source} has {len(points):,} points. A path needs 2 to {MAX_POINTS:,}."
        )
    check_coordinates(source, points, metres, "--path-unit")
    frame = MapFrame((float(points[0, 0]), float(points[0, 1])), metres, crs)
    if extent(points, metres) > MAX_EXTENT:
        raise NtrailerError(
            f"{source} goes more than {MAX_EXTENT / 1000:g} km from its first point. Check for a "
            "stray point, give its unit with --path-unit, or split it."
        )
    local = frame.to_local(points)
    kept = spaced_rows(local, SAME_POINT)
    if len(kept) < 2:
        raise NtrailerError(
            f"{source} has all its points in one place. If they are degrees, give --path-unit deg."
        )
    into = np.append(0.0, np.zeros(len(points) - 1) if turn_angles is None else turn_angles)
    return Polyline(local[kept], into[kept[1:]], frame, layer)


def _from_csv(path: Path, unit: str | None) -> tuple[Array, float | None]:
    table = CsvSheet(path)
    columns, is_globe = _columns(table)
    points = np.column_stack(table.read(columns))
    if table.time_columns:
        raise NtrailerError(f"{path} has times where coordinates belong. Check its header.")
    empty = np.isnan(points)
    if (halves := empty.any(axis=1) & ~empty.all(axis=1)).any():
        number = halves.argmax() + 1
        raise NtrailerError(f"{path}: point {number} has one coordinate. Add the other.")
    points = points[~empty.any(axis=1)]
    if unit:
        return points, UNITS[unit]
    usual, dimension = ("deg", "angle") if is_globe else ("m", "length")
    first, second = (
        to_si(table.parsed[c].unit or usual, dimension, f"{path}, {quoted(table.headings[c])}")
        for c in columns
    )
    if first != second:
        raise NtrailerError(f"{path} gives its two coordinates different units. Use one for both.")
    if is_globe:
        return points * math.degrees(first), None
    if not table.parsed[columns[0]].unit and could_be_degrees(points):
        raise NtrailerError(
            f"{path} spans so little that its x and y may be degrees. Say which they are: "
            "--path-unit deg or --path-unit m."
        )
    return points, first


def _columns(table: CsvSheet) -> tuple[list[int], bool]:
    """The two columns, and whether they are longitude and latitude."""
    if not table.has_header and len(table.headings) == 2:
        return [0, 1], False
    for is_globe, pair in enumerate(_COLUMNS):
        found = [[c for name in names if (c := table.find(name)) is not None] for names in pair]
        if all(found):
            return [found[0][0], found[1][0]], bool(is_globe)
    has = f"has {quoted(table.headings)}" if table.has_header else "has no header"
    raise NtrailerError(
        f"{table.path} needs the columns x and y, or longitude and latitude, but {has}. Name them."
    )


def _from_geojson(path: Path, unit: str | None) -> tuple[Array, float | None, str | None]:
    document = GeoJson(path)
    lines = document.shapes("LineString")
    if len(lines) != 1:
        raise NtrailerError(f"{path} has {len(lines)} lines. Keep one LineString: the path.")
    points = document.points(lines[0])
    return points, document.metres(points, unit, "--path-unit"), document.crs
