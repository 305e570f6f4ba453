"""The area that a moving rectangle covers, and the outlines of such areas.

An area is a shapely Polygon or MultiPolygon. Poses (rows, 3) must be close together.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import shapely
from shapely.geometry import LineString, Polygon
from shapely.geometry.polygon import orient
from shapely.ops import unary_union

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.polygons import Rectangle
from ntrailer_ros.geometry.se2 import between, rotate, transform_points

_STRIP_TURN = 1.5  # rad; a strip that turns no more cannot meet itself
_MAX_STRIP_SLOPE = 0.8  # sideways over forward motion, beyond which strips leave gaps


def sweep_by_hulls(body: Rectangle, poses: Array, covered: Any = None) -> Any:
    """The union of a convex hull for each step, which is right to second order for any motion.

    An area that is already `covered` is joined to it, and spares the work for the hulls within.
    """
    start, known = Polygon(transform_points(poses[0], body.corners)), covered or Polygon()
    moves = np.concatenate(list(_quadrant_moves(body, poses)))
    if not hasattr(shapely, "convex_hull"):  # before shapely 2, which takes arrays
        hulls = [LineString(corners).convex_hull for corners in moves]
        return unary_union([piece for piece in (known, start, *hulls) if piece.area > 0])
    pieces = np.append(start, shapely.convex_hull(shapely.linestrings(moves)))
    shapely.prepare(known)
    is_new = (shapely.area(pieces) > 0) & ~shapely.contains_properly(known, pieces)
    return known.union(shapely.union_all(pieces[is_new]))


def _quadrant_moves(body: Rectangle, poses: Array) -> Iterator[Array]:
    """For each quadrant of a body, its corners before and after each step: (steps, 8, 2).

    The hull of a whole body's two places would bridge the inside of a bend. So the body is cut into
    quadrants at the step's centre of rotation.
    """
    rear, front, right, left = body
    step = between(poses[:-1], poses[1:])
    tangent = np.tan(step[:, 2] / 2)
    tangent = np.where(np.abs(tangent) < 1e-12, 1e-12, tangent)
    x = np.clip((step[:, 0] - step[:, 1] / tangent) / 2, rear, front)
    y = np.clip((step[:, 1] + step[:, 0] / tangent) / 2, right, left)
    for end in (rear, front):
        for side in (right, left):
            ends, sides = np.full_like(x, end), np.full_like(y, side)
            # A quadrant reaches just past the cut, so that rounding leaves no crack.
            cut_x = np.clip(x + 1e-6 * np.sign(x - end), rear, front)
            cut_y = np.clip(y + 1e-6 * np.sign(y - side), right, left)
            xs, ys = np.stack([ends, ends, cut_x, cut_x]), np.stack([sides, cut_y, cut_y, sides])
            places = []
            for pose in (poses[:-1], poses[1:]):
                turned = rotate(np.cos(pose[:, 2]), np.sin(pose[:, 2]), (xs, ys))
                places.append(np.transpose(turned) + pose[:, None, :2])
            yield np.concatenate(places, axis=1)[(x != end) & (y != side)]


def sweep_by_strips(body: Rectangle, poses: Array) -> Any:
    """The union of the strips that lines across the body sweep, which is ten times as fast.

    Hulls stand in where the body moves only a short way, or mostly sideways.
    """
    rear, front, *sides = body
    steps = between(poses[:-1], poses[1:])
    forward = steps[:, :1] - steps[:, 2:] * sides
    sideways = steps[:, 1:2] + steps[:, 2:] * [rear, front] - steps[:, :1] * steps[:, 2:] / 2
    slopes = np.abs(sideways).max(axis=1) / np.maximum(np.abs(forward).min(axis=1), 1e-9)
    suits_strips = (slopes < _MAX_STRIP_SLOPE) & (forward.prod(axis=1) > 0)
    directions = np.where(suits_strips, np.sign(steps[:, 0]), 0)
    turned = np.cumsum(np.abs(steps[:, 2])) // _STRIP_TURN
    cuts = np.flatnonzero((np.diff(directions) != 0) | (np.diff(turned) != 0)) + 1
    pieces = [Polygon(transform_points(poses[0], body.corners))]
    for first, end in zip([0, *cuts], [*cuts, len(steps)], strict=True) if len(steps) else ():
        part, strips = poses[first : end + 1], []
        if directions[first] and np.abs(forward[first:end].sum(axis=0)).min() > front - rear:
            # Neighbouring strips must overlap, and the line through the axle cuts in furthest.
            count = 2 + int(2 * slopes[first:end].max() * (front - rear) / (sides[1] - sides[0]))
            for x in {*np.linspace(rear, front, count), np.clip(0, rear, front)}:
                ends = transform_points(part, [(x, y) for y in sides])
                strips.append(Polygon(np.vstack([ends[:, 0], ends[::-1, 1]])))
        if strips and all(strip.is_valid for strip in strips):
            pieces += [*strips, Polygon(transform_points(part[-1], body.corners))]
        else:
            pieces.append(sweep_by_hulls(body, part))
    return unary_union(pieces)


def sweep_as_triangles(corners: Array) -> Array:
    """What the edges of bodies (rows, bodies, 4, 2) pass over: (rows - 1, bodies, 24, 2).

    This needs no union, and so suits a live display. Each three points are a counter-clockwise
    triangle, because RViz lights only that side.
    """
    following = np.roll(corners, -1, axis=2)
    first = np.stack([corners[:-1], following[:-1], following[1:]], axis=3)
    second = np.stack([corners[:-1], following[1:], corners[1:]], axis=3)
    triangles = np.concatenate([first, second], axis=2)
    a, b = (triangles[..., k, :] - triangles[..., 0, :] for k in (1, 2))
    clockwise = a[..., 0] * b[..., 1] < a[..., 1] * b[..., 0]
    triangles[clockwise] = triangles[clockwise][:, ::-1]
    return triangles.reshape(*triangles.shape[:2], 24, 2)


def union_without_slivers(areas: Sequence[Any], tolerance: float) -> Any:
    """The union, with the holes closed that are thinner than about twice `tolerance`."""
    parts = []
    for part in _parts(unary_union(areas)):
        holes = [ring for ring in part.interiors if Polygon(ring).area > tolerance * ring.length]
        parts.append(Polygon(part.exterior, holes))
    return unary_union(parts)


def rings_of(area: Any) -> list[list[Array]]:
    """Each part's closed rings: its outline counter-clockwise, then its holes clockwise."""
    parts = map(orient, _parts(area))
    return [[np.array(ring.coords) for ring in (part.exterior, *part.interiors)] for part in parts]


def flat_rings_of(area: Any) -> list[Array]:
    """The rings of all parts in one list."""
    return [ring for part in rings_of(area) for ring in part]


def _parts(area: Any) -> list[Any]:
    return list(getattr(area, "geoms", [area]))
