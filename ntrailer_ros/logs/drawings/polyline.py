"""A user's path from a CSV or GeoJSON file, and the way back to that file's coordinates."""

from __future__ import annotations

import json
import logging
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.common.text import open_text, read_text
from ntrailer_ros.estimation.truth import Series, local_positions
from ntrailer_ros.logs.signals.units import to_si
from ntrailer_ros.logs.tables.table import Table

MAX_BYTES = 50_000_000
MAX_POINTS = 200_000
MAX_EXTENT = 50_000.0  # m from the first point; out there a tangent plane is 30 ppm short
SAME_POINT = 1e-4  # m
UNITS = {"m": 1.0, "mm": 0.001, "ft": 0.3048, "us-ft": 1200 / 3937, "deg": None}

_COLUMNS = (
    (("x", "easting", "east"), ("y", "northing", "north")),
    (("longitude", "lon", "long", "lng"), ("latitude", "lat")),
)
_WEB_MERCATOR = re.compile(r"\b(3857|900913|3785|102100)\b")


@dataclass(frozen=True)
class Frame:
    """How metres from a path's first point lie in its file's coordinates."""

    origin: tuple[float, float] = (0.0, 0.0)
    metres: float | None = 1.0  # in one of the file's units; None for longitude and latitude
    crs: str | None = None

    def to_local(self, points: Array) -> Array:
        if self.metres:
            return (points - self.origin) * self.metres
        longitude, latitude = np.radians(np.vstack([self.origin, points])).T
        order = np.arange(len(latitude), dtype=float)
        east, north = local_positions(Series(order, latitude), Series(order, longitude))
        return np.column_stack([east.values, north.values])[1:]

    def to_file(self, local: Array) -> Array:
        if self.metres:
            return local / self.metres + self.origin
        degree = 111_300.0 * np.array([math.cos(math.radians(self.origin[1])), 1.0])
        points: Array = self.origin + local / degree
        for _ in range(8):  # each round gains a digit or two
            points += (local - self.to_local(points)) / degree
        return points


@dataclass(frozen=True)
class Polyline:
    """Points (k, 2) in metres from the first, east and north on the globe. Neighbours differ."""

    points: Array
    frame: Frame


def read_polyline(path: Path, unit: str | None = None) -> Polyline:
    """`unit`, a key of `UNITS`, overrides what the file says or suggests."""
    if not path.is_file():
        raise NtrailerError(f"{path} is not a file. Give a CSV or GeoJSON file of the path.")
    if path.stat().st_size > MAX_BYTES:
        raise NtrailerError(
            f"{path} is beyond the limit of {MAX_BYTES:,} bytes. Export only the path."
        )
    with open_text(path) as stream:
        is_json = stream.read(4096).lstrip().startswith("{") or path.suffix.lower().endswith("json")
    points, metres, crs = _from_geojson(path, unit) if is_json else _from_csv(path, unit)
    if not 2 <= len(points) <= MAX_POINTS:
        raise NtrailerError(f"{path} has {len(points):,} points. A path needs 2 to {MAX_POINTS:,}.")
    if not (np.abs(points) < 1e12).all():
        raise NtrailerError(f"{path} has a coordinate that is not a number below 1e12. Correct it.")
    if metres is None and not _on_globe(points):
        raise NtrailerError(
            f"{path} has a longitude beyond 360 degrees or a latitude beyond 85. Check their "
            "order, or give the unit of length with --path-unit."
        )
    frame = Frame((float(points[0, 0]), float(points[0, 1])), metres, crs)
    if _extent(points, metres) > MAX_EXTENT:
        raise NtrailerError(
            f"{path} goes more than {MAX_EXTENT / 1000:g} km from its first point. Check for a "
            "stray point, give its unit with --path-unit, or split it."
        )
    local = _distinct(frame.to_local(points))
    if len(local) < 2:
        raise NtrailerError(
            f"{path} has all its points in one place. If they are degrees, give --path-unit deg."
        )
    return Polyline(local, frame)


def _distinct(points: Array) -> Array:
    kept = [points[0].tolist()]
    for point in points.tolist():
        if math.dist(point, kept[-1]) > SAME_POINT:
            kept.append(point)
    return np.array(kept)


def _on_globe(points: Array) -> bool:
    return bool((np.abs(points) <= (360, 85)).all())


def _could_be_degrees(points: Array) -> bool:
    return len(points) > 1 and _on_globe(points) and 0 < _extent(points, None) <= MAX_EXTENT


def _extent(points: Array, metres: float | None) -> float:
    away = points - points[0]
    if metres is None:
        east = (away[:, 0] + 180) % 360 - 180
        away = np.column_stack([east * math.cos(math.radians(points[0, 1])), away[:, 1]])
    return float(np.hypot(*away.T).max()) * (metres or 111_300.0)


def _from_csv(path: Path, unit: str | None) -> tuple[Array, float | None, None]:
    table = Table(path)
    columns, is_globe = _columns(table)
    points = np.column_stack(table.read(columns))
    if table.time_columns:
        raise NtrailerError(f"{path} has times where coordinates belong. Check its header.")
    empty = np.isnan(points)
    for row in np.flatnonzero(empty.any(axis=1) & ~empty.all(axis=1))[:1]:
        raise NtrailerError(f"{path}: point {row + 1} has one coordinate. Add the other.")
    points = points[~empty.any(axis=1)]
    if unit:
        return points, UNITS[unit], None
    usual, dimension = ("deg", "angle") if is_globe else ("m", "length")
    first, second = (
        to_si(table.parsed[c].unit or usual, dimension, f"{path}, {quoted(table.headings[c])}")
        for c in columns
    )
    if first != second:
        raise NtrailerError(f"{path} gives its two coordinates different units. Use one for both.")
    if is_globe:
        return points * math.degrees(first), None, None
    if not table.parsed[columns[0]].unit and _could_be_degrees(points):
        raise NtrailerError(
            f"{path} spans so little that its x and y may be degrees. Say which they are: "
            "--path-unit deg or --path-unit m."
        )
    return points, first, None


def _columns(table: Table) -> tuple[list[int], bool]:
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
    try:
        document = json.loads(read_text(path, MAX_BYTES), parse_int=float)
        lines = list(_lines(document))
    except (json.JSONDecodeError, RecursionError) as error:
        raise NtrailerError(f"{path} is not valid JSON ({error}). Export it again.") from error
    if len(lines) != 1:
        raise NtrailerError(f"{path} has {len(lines)} lines. Keep one LineString: the path.")
    for number, position in enumerate(lines[0], 1):
        pair = position[:2] if isinstance(position, list) else []
        if [type(value) for value in pair] != [float, float]:
            raise NtrailerError(f"{path}: point {number} is {quoted(position)}. Write [x, y].")
    points = np.array([position[:2] for position in lines[0]]).reshape(-1, 2)
    crs = _member(document, "crs", "properties", "name")
    crs = crs if isinstance(crs, str) else None
    if crs and _WEB_MERCATOR.search(crs):
        raise NtrailerError(
            f"{path} is in Web Mercator, which stretches distances. Export it in WGS 84, or in a "
            "local grid such as UTM."
        )
    if unit:
        return points, UNITS[unit], crs
    if len(points) > 1 and not _could_be_degrees(points):
        logging.warning(
            f"{path.name} cannot be in degrees, so it is read as metres. --path-unit changes that."
        )
        return points, 1.0, crs
    return points, None, crs


def _member(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _lines(value: Any) -> Iterator[list[Any]]:
    """The coordinates of each line in a GeoJSON object. Other geometries are passed over."""
    kind, coordinates = _member(value, "type"), _member(value, "coordinates")
    if kind in ("LineString", "MultiLineString") and isinstance(coordinates, list):
        lines = [coordinates] if kind == "LineString" else coordinates
        yield from (line for line in lines if isinstance(line, list))
    for key in ("features", "geometries", "geometry"):
        if inner := _member(value, key):
            for item in inner if isinstance(inner, list) else [inner]:
                yield from _lines(item)
