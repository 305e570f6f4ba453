"""One DXF entity as lines, in the coordinates of the block that holds it."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import require
from ntrailer_ros.drawings.files import Shape

ROUND = ("ARC", "CIRCLE")
_SOLIDS = ("3DSOLID", "BODY", "REGION")  # ACIS data, as is each kind of SURFACE
_FILLS_ISLANDS = 2  # the hatch style that CAD calls "ignore"
_MAX_SEGMENTS = 25_000  # of a full circle: 1 mm off at a radius of 125 km

Piece = tuple[Array, Array]  # points (k, 3), and the angle that each edge turns by (k - 1,)


def is_curve(entity: Any) -> bool:
    """Whether it is a line that a path may be made of."""
    if entity.dxftype() == "POLYLINE":
        return bool(entity.is_2d_polyline or entity.is_3d_polyline)
    return entity.dxftype() in (*ROUND, "LINE", "LWPOLYLINE", "ELLIPSE", "SPLINE")


def centre_line(entity: Any, tolerance: float, keep_arcs: bool) -> Piece:
    """A curve in the direction drawn. Arcs are kept, or flattened to `tolerance`."""
    kind, paths = entity.dxftype(), require("ezdxf.path", "Reading DXF")
    if kind == "POLYLINE":  # a splined one lists its control frame among its points
        entity.vertices[:] = [vertex for vertex in entity.vertices if not vertex.dxf.flags & 16]
    if kind in ROUND:  # ezdxf's paths are Bezier curves, and off at large radii
        start = entity.dxf.start_angle if kind == "ARC" else 0.0
        span = ((entity.dxf.end_angle - start) % 360 if kind == "ARC" else 0.0) or 360.0
        count = 2 if keep_arcs else math.ceil(_segments(entity, tolerance) * span / 360)
        bend = math.copysign(math.radians(span / count), entity.dxf.extrusion.z)
        points = _array(entity.vertices(start + np.linspace(0, span, count + 1)))
        return points, np.full(count, bend if keep_arcs else 0.0)
    if kind == "LINE":
        return _array([entity.dxf.start, entity.dxf.end]), np.zeros(1)
    if not _may_bulge(entity):
        points = _array(paths.make_path(entity).flattening(tolerance, 8))
        return points, np.zeros(max(len(points) - 1, 0))
    in_plane = entity.vertices() if kind == "LWPOLYLINE" else entity.points()
    first = [(x, y, _elevation(entity)) for x, y, *_ in islice(in_plane, 1)]
    runs, bends = [_array(entity.ocs().points_to_wcs(first))], [np.empty(0)]
    for part in entity.virtual_entities():  # each arc comes anticlockwise, however it was drawn
        points, turns = centre_line(part, tolerance, keep_arcs)
        to_start, to_end = np.linalg.norm(points[[0, -1]] - runs[-1][-1], axis=1)
        step = 1 if to_start <= to_end else -1
        runs.append(points[::step][1:])
        bends.append(step * turns[::step])
    return np.vstack(runs), np.concatenate(bends)


def shapes_of(entity: Any, tolerance: float) -> Iterator[Shape]:
    """In lines (k, 3). Raises, after giving the shapes that it can, if they are not all of it."""
    kind, paths = entity.dxftype(), require("ezdxf.path", "Reading DXF")
    if is_curve(entity):
        yield Shape([centre_line(entity, tolerance, keep_arcs=False)[0]])
        if _may_bulge(entity) and entity.has_width:
            yield from (Shape([face], True) for face in _band(entity, tolerance))
    elif kind == "POINT":
        yield Shape([_array([entity.dxf.location])])
    elif kind in ("HATCH", "MPOLYGON"):
        offset = entity.ocs().to_wcs(entity.dxf.offset_vector if kind == "MPOLYGON" else (0, 0, 0))
        rings = (_array(ring.flattening(tolerance, 8)) for ring in paths.from_hatch(entity))
        areas = [[ring + tuple(offset) for ring in rings]]
        if kind == "HATCH" and entity.dxf.hatch_style == _FILLS_ISLANDS:
            areas = [[ring] for ring in areas[0]]
        yield from (Shape(area, True) for area in areas)
    elif kind in ("SOLID", "TRACE", "3DFACE", "HELIX"):
        yield Shape([_array(paths.make_path(entity).flattening(tolerance, 8))], kind != "HELIX")
    elif kind in ("POLYLINE", "MLINE"):
        for part in entity.virtual_entities():
            yield from shapes_of(part, tolerance)
    elif kind == "MESH":
        vertices = _array(entity.vertices)
        for ring in (*entity.faces, *entity.edges):
            yield Shape([vertices[[*ring, ring[0]]]], True)
    elif kind in _SOLIDS or kind.endswith("SURFACE"):
        yield from _solid_faces(entity)
    else:
        raise NotImplementedError(kind)
    style = entity.dxfattribs()
    if style.get("thickness") and not np.allclose(tuple(style.get("extrusion", (0, 0)))[:2], 0):
        raise NotImplementedError("a thickness that is not upright")


def _array(points: Any) -> Array:
    return np.array([tuple(point) for point in points], float).reshape(-1, 3)


def _may_bulge(entity: Any) -> bool:
    return entity.dxftype() == "LWPOLYLINE" or getattr(entity, "is_2d_polyline", False)


def _elevation(polyline: Any) -> float:
    return float(getattr(polyline.dxf.elevation, "z", polyline.dxf.elevation))


def _segments(arc: Any, tolerance: float) -> int:
    """How many chords a full circle of its radius needs. A multiple of four meets its extremes."""
    needed = math.pi * math.sqrt(abs(arc.dxf.radius) / (2 * tolerance))
    return 4 * math.ceil(min(max(needed, 8), _MAX_SEGMENTS) / 4)


def _band(polyline: Any, tolerance: float) -> Iterator[Array]:
    """The quadrilaterals that a polyline's width covers."""
    arcs = [part for part in polyline.virtual_entities() if part.dxftype() == "ARC"]
    count = max((_segments(arc, tolerance) for arc in arcs), default=8)
    trace = require("ezdxf.render", "Reading DXF").TraceBuilder.from_polyline(polyline, count)
    ocs, height = polyline.ocs(), _elevation(polyline)
    for face in trace.faces():
        yield _array(ocs.to_wcs((corner.x, corner.y, height)) for corner in (*face, face[0]))


def _solid_faces(entity: Any) -> Iterator[Shape]:
    """ezdxf gives straight edges only, and its meshes drop holes and curved faces in silence."""
    bodies = require("ezdxf.acis.api", "Reading DXF solids").load_dxf(entity)
    kinds = set()
    for body in bodies:
        for face in _linked(_linked(_linked([body], "lump"), "shell"), "face"):
            loops = [list(_linked([loop], "coedge")) for loop in _linked([face], "loop")]
            curves = {coedge.edge.curve.type for loop in loops for coedge in loop}
            kinds |= {face.surface.type, *curves}
            if curves == {"straight-curve"}:
                yield Shape([_corners(body, [*loop, loop[0]]) for loop in loops], True)
            else:
                straight = (c for loop in loops for c in loop if "straight" in c.edge.curve.type)
                yield Shape([_corners(body, [each, each.next_coedge]) for each in straight])
    if kinds != {"plane-surface", "straight-curve"}:
        raise NotImplementedError(kinds)


def _corners(body: Any, coedges: list[Any]) -> Array:
    """Where each of a loop's edges starts."""
    starts = (each.edge.end_vertex if each.sense else each.edge.start_vertex for each in coedges)
    points = [vertex.point.location for vertex in starts]
    is_placed = not body.transform.is_none
    return _array(body.transform.matrix.transform_vertices(points) if is_placed else points)


def _linked(owners: Any, kind: str) -> Iterator[Any]:
    """The members of each owner's ACIS list of that kind, which may be a ring."""
    for owner in owners:
        member, seen = getattr(owner, kind), set()
        while not member.is_none and id(member) not in seen:
            seen.add(id(member))
            yield member
            member = getattr(member, f"next_{kind}")
