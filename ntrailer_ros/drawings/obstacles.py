"""Obstacles from a map, a GeoJSON file or a DXF drawing."""

import logging
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ntrailer_ros.analysis.sweep.clearance import Obstacles
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.drawings.dxf import Dxf, is_dxf
from ntrailer_ros.drawings.files import Shape, check_coordinates, check_edge_count, check_file
from ntrailer_ros.drawings.geojson import GeoJson, is_geojson, is_same_system
from ntrailer_ros.geometry.geodesy import MapFrame
from ntrailer_ros.geometry.grid import Grid
from ntrailer_ros.geometry.se2 import invert, transform_points
from ntrailer_ros.planning.maps.map_file import read_map

_MAX_NAMED = 8  # kinds of unread things in a message
_MAX_EDGE_DEGREES = 0.002  # about 200 m, over which a line bends by a millimetre or two


@dataclass(frozen=True)
class Site:
    """Obstacles in their file's coordinates, with `metres` in a unit, or None for degrees."""

    obstacles: Obstacles
    metres: float | None
    paths: Sequence[Path] = ()
    crs: str | None = None

    def seen_from(self, frame: MapFrame) -> Obstacles:
        """In metres from the path's start. The two files may differ in their unit of length."""
        if (frame.metres is None) != (self.metres is None):
            path, obstacles = ("degrees", "lengths") if self.metres else ("lengths", "degrees")
            raise NtrailerError(
                f"The path is in {path} and the obstacles are in {obstacles}. Export both in one "
                "coordinate system, or state the units with --path-unit and --obstacle-unit."
            )
        first, second = (
            crs or ("" if self.metres else "EPSG:4326") for crs in (frame.crs, self.crs)
        )
        if first and second and first != second and not is_same_system(first, second):
            raise NtrailerError(
                f"The path is in {quoted(first)} and the obstacles are in {quoted(second)}. "
                "Export both in one coordinate system."
            )
        scale = self.metres / frame.metres if self.metres and frame.metres else 1.0
        edges = self.obstacles.edges if self.metres else _split(self.obstacles.edges)
        edges = frame.to_local(edges.reshape(-1, 2) * scale).reshape(-1, 2, 2)
        covers, unread = self.obstacles.covers, self.obstacles.unread
        return Obstacles(edges, lambda local: covers(frame.to_file(local) / scale), unread)


def _split(edges: Array) -> Array:
    """Edges in degrees, cut short. GeoJSON's lines are straight in degrees, and bend in metres."""
    spans = edges[:, 1] - edges[:, 0]
    counts = np.maximum(np.ceil(np.abs(spans).max(axis=1) / _MAX_EDGE_DEGREES), 1).astype(int)
    check_edge_count("The obstacles' file", int(counts.sum()))
    owner = np.repeat(np.arange(len(edges)), counts)
    place = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    shares = (place[:, None] + (0, 1)) / counts[owner, None]
    pieces: Array = edges[owner, :1] + shares[..., None] * spans[owner, None]
    return pieces


def read_site(
    path: Path,
    unit: str | None,
    layers: Collection[str],
    path_layer: str | None,
    allow_unknown: bool,
) -> Site:
    """Read obstacles. Without `layers`, a DXF file gives all that are shown but `path_layer`.

    With `allow_unknown`, a map's unknown cells are free, and so is what a drawing leaves unread.
    """
    is_map = path.suffix.lower() in (".yaml", ".yml") or not (path.suffix or path.is_file())
    if layers and not is_dxf(path):
        raise NtrailerError(f"{path} is no DXF file, so it has no layers. Drop --obstacle-layer.")
    if is_map:
        if unit not in (None, "m"):
            raise NtrailerError("A map is always in metres. Drop --obstacle-unit.")
        grid, paths = read_map(path)
        return site_of_grid(grid, allow_unknown, paths)
    check_file(path, "a map's YAML file, GeoJSON or DXF")
    if is_dxf(path):
        drawing = Dxf(path, unit, "--obstacle-unit")
        obstacles = _obstacles(path, *drawing.shapes(layers, path_layer))
        site = Site(obstacles, drawing.metres, list(drawing.drawings))
    elif is_geojson(path):
        site = _from_geojson(path, unit)
    else:
        raise NtrailerError(
            f"{path} is no kind of obstacle file. Give a map's YAML file, GeoJSON or DXF."
        )
    check_coordinates(path, site.obstacles.edges, site.metres, "--obstacle-unit")
    if allow_unknown and (unread := site.obstacles.unread):
        logging.getLogger(__name__).warning(f"Not read, and taken as free: {'; '.join(unread)}.")
        return replace(site, obstacles=replace(site.obstacles, unread=()))
    return site


def site_of_grid(grid: Grid, allow_unknown: bool, paths: Sequence[Path] = ()) -> Site:
    """The outlines of the blocked cells. What lies outside the map is unknown."""
    blocked = np.pad(grid.blocked(allow_unknown), 1, constant_values=not allow_unknown)
    along_x, along_y = _runs(blocked), _runs(blocked.T)[..., ::-1]
    check_edge_count("The map", len(along_x) + len(along_y))
    corners = np.concatenate([along_x, along_y]).reshape(-1, 2) * grid.resolution

    def covers(points: Array) -> Any:
        cells = np.floor(transform_points(invert(grid.origin), points) / grid.resolution) + 1
        columns, rows = np.clip(cells, 0, np.array(blocked.shape[::-1]) - 1).astype(int).T
        return blocked[rows, columns]

    edges = transform_points(grid.origin, corners).reshape(-1, 2, 2)
    return Site(Obstacles(edges, covers), 1.0, paths)


def _runs(blocked: Any) -> Array:
    """The unbroken borders between one row of cells and the next, in cells: (k, 2, 2)."""
    border = blocked[1:] != blocked[:-1]
    rows, columns = np.nonzero(border[:, 1:] != border[:, :-1])
    return np.stack([columns, rows], axis=-1).reshape(-1, 2, 2).astype(float)


def _from_geojson(path: Path, unit: str | None) -> Site:
    document = GeoJson(path)
    shapes = [Shape([document.points(line)]) for line in document.shapes("LineString")]
    shapes += [Shape([document.points([point])]) for point in document.shapes("Point")]
    for rings in document.shapes("Polygon"):
        shapes.append(Shape([np.vstack([r, r[:1]]) for r in map(document.points, rings)], True))
    obstacles = _obstacles(path, shapes, document.unread)
    points = np.unique(obstacles.edges.reshape(-1, 2), axis=0)
    return Site(obstacles, document.metres(points, unit, "--obstacle-unit"), [path], document.crs)


def _obstacles(path: Path, shapes: list[Shape], unread: Counter[str]) -> Obstacles:
    named = [f"{count} x {what}" if count > 1 else what for what, count in unread.most_common()]
    if others := named[_MAX_NAMED:]:
        named[_MAX_NAMED:] = [f"{len(others)} more kinds"]
    lines = [line for shape in shapes for line in shape.lines if len(line)]
    check_edge_count(path, sum(map(len, lines)))
    ends = [line if len(line) > 1 else line[[0, 0]] for line in lines]
    if not ends:
        but = f" but what cannot be read: {'; '.join(named)}" if named else ""
        raise NtrailerError(
            f"{path} shows no obstacle{but}. Draw them as lines, polygons or points."
        )
    edges = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in ends])
    areas = [[ring for ring in rings if len(ring) > 3] for rings, is_filled in shapes if is_filled]
    return Obstacles(edges, partial(_inside, list(filter(None, areas))), tuple(named))


def _inside(areas: list[list[Array]], points: Array) -> Any:
    """Whether each point is within an odd number of some area's rings."""
    from matplotlib.path import Path as Ring

    covered, by_x = np.zeros(len(points), bool), np.argsort(points[:, 0])
    xs = points[by_x, 0]
    for rings in areas:
        corners = np.vstack(rings)
        (left, low), (right, high) = corners.min(axis=0), corners.max(axis=0)
        near = by_x[slice(*np.searchsorted(xs, (left, right)))]
        if len(near := near[(low <= points[near, 1]) & (points[near, 1] <= high)]):
            within = [Ring(ring).contains_points(points[near]) for ring in rings]
            covered[near] |= np.logical_xor.reduce(within)
    return covered
