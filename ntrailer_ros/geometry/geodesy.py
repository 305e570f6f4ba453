"""Longitude and latitude on WGS 84, to and from metres in a local tangent plane (ENU)."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import require

Origin = tuple[float, float]


@dataclass(frozen=True)
class MapFrame:
    """Converts between a file's coordinates and local metres from `origin`, which is in them."""

    origin: Origin = (0.0, 0.0)
    metres: float | None = 1.0  # in one of the file's units; None for longitude and latitude
    crs: str | None = None

    def to_local(self, points: Array) -> Array:
        if self.metres:
            return (points - self.origin) * self.metres
        return to_tangent_plane(points, self.origin)

    def to_file(self, local: Array) -> Array:
        if self.metres:
            return local / self.metres + self.origin
        return from_tangent_plane(local, self.origin)


def to_tangent_plane(degrees: Array, origin: Origin) -> Array:
    """Metres east and north (k, 2) of points (k, 2) given as longitude and latitude in degrees."""
    # The origin goes first, because pyproj takes an array of one point for a scalar.
    longitude, latitude = np.vstack([origin, degrees]).T
    # Unlike the orthographic projection, this also places a stray fix beyond the horizon.
    enu = _transformer("+proj=cart +step +proj=topocentric", origin[1])
    east, north, _ = enu.transform(_wrapped(longitude - origin[0]), latitude, 0 * latitude)
    return np.column_stack([east - east[0], north - north[0]])[1:]


def from_tangent_plane(local: Array, origin: Origin) -> Array:
    """The inverse of `to_tangent_plane`. Longitudes run on across 180 degrees, with no jump."""
    east, north = np.vstack([(0.0, 0.0), local]).T
    longitude, latitude = _transformer("+inv +proj=ortho", origin[1]).transform(east, north)
    degrees = np.column_stack([longitude, latitude])
    return np.asarray(degrees[1:] - degrees[0] + origin, float)


@lru_cache(maxsize=4)
def from_wgs84(epsg: int) -> Any:
    """A transformer from longitude, latitude and altitude to the system with that EPSG code."""
    pyproj = require("pyproj", "Converting latitude and longitude")
    return pyproj.Transformer.from_crs(4979, epsg, always_xy=True)


def _wrapped(degrees: Array) -> Array:
    wrapped: Array = degrees - 360 * np.rint(degrees / 360)
    return wrapped


@lru_cache(maxsize=16)
def _transformer(steps: str, latitude: float) -> Any:
    """A PROJ pipeline about a point on the prime meridian."""
    pyproj = require("pyproj", "Converting latitude and longitude")
    return pyproj.Transformer.from_pipeline(
        f"+proj=pipeline +ellps=WGS84 +step {steps} +lon_0=0 +lat_0={latitude:.15f}"
    )
