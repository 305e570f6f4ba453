"""The shapes in a GeoJSON file, and the unit of their coordinates."""

import json
import logging
import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted, require
from ntrailer_ros.common.text import open_text, read_text
from ntrailer_ros.drawings.files import MAX_BYTES, could_be_degrees
from ntrailer_ros.drawings.units import DXF_UNITS, UNITS

_WEB_MERCATOR = re.compile(r"\b(3857|900913|3785|102100)\b")
_MAX_STRETCH = 0.01  # of a grid's distances; UTM and national grids stay within 0.003
_SHAPES = ("Point", "LineString", "Polygon")
_log = logging.getLogger(__name__)


def is_geojson(path: Path) -> bool:
    with open_text(path) as stream:
        return stream.read(4096).lstrip().startswith("{") or path.suffix.lower().endswith("json")


def is_same_system(first: str, second: str) -> bool:
    """Whether two names of a `crs` may mean the same. One that is not known may mean any."""
    one, other = _system(first), _system(second)
    if one is None or other is None or one.is_projected != other.is_projected:
        return True
    if one.is_projected:
        return bool(one.equals(other, ignore_axis_order=True))
    # Today's datums share WGS 84's ellipsoid, and agree to a metre or two. Older ones do neither.
    return len({getattr(crs.ellipsoid, "semi_major_metre", 0) for crs in (one, other)}) == 1


def _system(name: str) -> Any:
    """The horizontal coordinate system of that name, or None."""
    pyproj = require("pyproj", "Reading a GeoJSON file's crs")
    try:
        crs = pyproj.CRS.from_user_input(name)
    except (pyproj.exceptions.CRSError, ValueError):
        return None
    return (crs.sub_crs_list or [crs])[0]


class GeoJson:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            document = json.loads(read_text(path, MAX_BYTES), parse_int=float)
            self._shapes = list(_shapes(document))
        except (json.JSONDecodeError, RecursionError) as error:
            raise NtrailerError(f"{path} is not valid JSON ({error}). Export it again.") from error
        crs = _member(document, "crs", "properties", "name")
        if isinstance(code := _member(document, "crs", "properties", "code"), float | str):
            crs = f"EPSG:{code}".removesuffix(".0")  # as the format's drafts had it
        self.crs = crs if isinstance(crs, str) else None
        self.unread = Counter(
            f"a geometry of type {quoted(kind)}" for kind, _ in self._shapes if kind not in _SHAPES
        )
        if self.crs and _WEB_MERCATOR.search(self.crs):
            raise NtrailerError(
                f"{path} is in Web Mercator, which stretches distances. Export it in WGS 84, or "
                "in a local grid such as UTM."
            )

    def shapes(self, kind: str) -> list[Any]:
        """The coordinates of each Point, LineString or Polygon, be it one of many or by itself."""
        return [coordinates for found, coordinates in self._shapes if found == kind]

    def points(self, positions: Any) -> Array:
        for number, position in enumerate(positions if isinstance(positions, list) else [None], 1):
            pair = position[:2] if isinstance(position, list) else []
            if [type(value) for value in pair] != [float, float]:
                raise NtrailerError(
                    f"{self._path}: point {number} is {quoted(position)}. Write [x, y]."
                )
        return np.array([position[:2] for position in positions]).reshape(-1, 2)

    def metres(self, points: Array, unit: str | None, unit_flag: str) -> float | None:
        """In one of its units; None for degrees, which the format has unless they cannot be."""
        if unit:
            return UNITS[unit]
        grid = _system(self.crs) if self.crs else None
        if grid and grid.is_projected and len(points) and np.isfinite(points).all():
            return self._grid_unit(grid, points[0])
        if len(points) > 1 and not could_be_degrees(points):
            _log.warning(
                f"{self._path.name} cannot be in degrees, so it is read as metres. {unit_flag} "
                "changes that."
            )
            return 1.0
        return None

    def _grid_unit(self, grid: Any, point: Array) -> float:
        projection = require("pyproj", "Reading a GeoJSON file's crs").Proj(grid)
        factors = projection.get_factors(*projection(*point, inverse=True))
        scales = factors.tissot_semimajor, factors.tissot_semiminor
        if not all(abs(scale - 1) < _MAX_STRETCH for scale in scales):
            raise NtrailerError(
                f"{self._path} is in {grid.name}, which stretches distances there by over "
                f"{_MAX_STRETCH:.0%}. Export it in WGS 84, or in a local grid such as UTM."
            )
        metres = float(grid.axis_info[0].unit_conversion_factor)
        return next((known for known in DXF_UNITS.values() if math.isclose(known, metres)), metres)


def _member(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _shapes(value: Any) -> Iterator[tuple[str, list[Any]]]:
    kind, coordinates = _member(value, "type"), _member(value, "coordinates")
    if isinstance(kind, str) and isinstance(coordinates, list):
        parts = coordinates if kind.startswith("Multi") else [coordinates]
        for part in parts:
            yield (kind.removeprefix("Multi"), part) if isinstance(part, list) else (kind, [])
    elif kind and kind not in ("Feature", "FeatureCollection", "GeometryCollection"):
        yield f"{kind} without coordinates", []
    for key in ("features", "geometries", "geometry"):
        if inner := _member(value, key):
            for item in inner if isinstance(inner, list) else [inner]:
                yield from _shapes(item)
