"""What a DXF drawing shows, as a path or as outlines. ezdxf does the reading."""

import logging
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted, require, suggestion
from ntrailer_ros.drawings.dxf_shapes import Piece, centre_line, is_curve, shapes_of
from ntrailer_ros.drawings.files import Shape, check_edge_count, check_file
from ntrailer_ros.drawings.units import DXF_UNITS, UNITS

MAX_ENTITIES = 200_000  # with blocks and polylines taken apart
MAX_NESTING = 32
_TOLERANCE = 0.001  # m; for flattening a curve, and for ends that meet
# What annotates a drawing, and is no object on the ground.
_NOTES = ("TEXT", "DIMENSION", "LEADER", "ATTDEF", "ATTRIB", "TOLERANCE", "ACAD_TABLE")
_NOTES_AND_AIDS = (*_NOTES, "VIEWPORT", "LIGHT", "WIPEOUT")
_log = logging.getLogger(__name__)


class _Place(NamedTuple):
    """Where an entity stands, through all the block references that hold it."""

    matrix: Array  # (4, 4), to the model space, for points as rows
    layer: str = "0"
    layers: frozenset[str] = frozenset()  # its own, and those of the references
    frozen: frozenset[str] = frozenset()  # those of them that are
    prefix: str = ""  # of the layers' names within an external reference
    depth: int = 0

    def in_plan(self, points: Array) -> Array:
        """From a block's points (k, 3) to the model space from above (k, 2)."""
        return np.asarray(points @ self.matrix[:3, :2] + self.matrix[3, :2])


def is_dxf(path: Path) -> bool:
    if path.suffix.lower() == ".dwg":
        raise NtrailerError(f"{path} is a DWG file. Save it as DXF.")
    return path.suffix.lower() == ".dxf"


def _is_chosen(entity: Any, place: _Place, layers: set[str], path_layer: str | None) -> bool:
    if layers:
        return bool(layers & place.layers)
    return place.layer != path_layer or not (is_curve(entity) or entity.dxftype() == "POINT")


class Dxf:
    """A DXF file's model space from above, in its own unit, which is `metres` long."""

    def __init__(self, path: Path, unit: str | None, unit_flag: str) -> None:
        self._path, self._count = path, 0
        self.drawings: dict[Path, Any] = {}  # itself, and those that it refers to
        self._damaged: list[str] = []
        self._layers: dict[str, Any] = {}
        self._placed: list[tuple[Any, _Place]] = []  # an entity, or the name of what is missing
        try:
            self._collect(self._open(path, ""), _Place(np.eye(4)), path)
        except NtrailerError:
            raise
        except Exception as error:  # a damaged file fails in many ways
            raise NtrailerError(
                f"{path} is not valid DXF ({quoted(error)}). Export it again."
            ) from error
        if self._damaged and not self._placed:
            raise NtrailerError(f"{path} is not valid DXF, or is empty. Export it again.")
        if unit == "deg":
            raise NtrailerError(f"A DXF drawing is in lengths. Give {unit_flag} one of those.")
        stated = self.drawings[path].units
        self.metres = UNITS.get(unit or "") or self._stated_unit(stated, unit_flag)

    def path(self, layer: str | None) -> tuple[Array, Array, str]:
        """One run of lines and arcs that meet: its points, its edges' bends, and its layer."""
        curves = [(e, place) for e, place in self._placed if not isinstance(e, str) and is_curve(e)]
        drawn = sorted({place.layer for _, place in curves})
        if "path" not in drawn:
            drawn = sorted({place.layer for _, place in curves if not self._hiding(place)}) or drawn
        if layer is None and len(drawn) != 1 and "path" not in drawn:
            raise NtrailerError(
                f"{self._path} has lines on {len(drawn)} layers. Draw the path on one of its own, "
                f"and name that with --path-layer. {suggestion('', drawn) if drawn else ''}"
            )
        name = self._known(layer or (drawn[0] if len(drawn) == 1 else "path"))
        own = [(e, place) for e, place in curves if place.layer == name and place.frozen <= {name}]
        for damage in self._damaged:
            _log.warning(f"The path may be incomplete, because of {damage}.")
        return *self._joined([self._piece(*each) for each in own], name), name

    def shapes(
        self, layers: Collection[str], without: str | None
    ) -> tuple[list[Shape], Counter[str]]:
        """The shapes on those layers, or else on all that are shown, and what is unread."""
        names = {self._known(layer) for layer in layers}
        shapes, unread, count = [], Counter(self._damaged), 0
        hidden: set[str] = set()
        for entity, place in self._placed:
            is_missing = isinstance(entity, str)  # and so may have anything, on any layer
            if not is_missing and not _is_chosen(entity, place, names, without):
                continue
            if hiding := self._hiding(place) - names:
                hidden |= hiding
            elif is_missing:
                unread[entity] += 1
            else:
                try:
                    for lines, is_filled in shapes_of(entity, self._tolerance(place)):
                        shapes.append(Shape([place.in_plan(line) for line in lines], is_filled))
                        count += sum(map(len, lines))
                except Exception:  # ezdxf cannot give it, or it is damaged
                    unread[f"{entity.dxftype()} on the layer {quoted(place.layer)}"] += 1
                check_edge_count(self._path, count)
        if hidden:
            _log.warning(
                f"{self._path.name}: the layers {quoted(sorted(hidden))} are off or frozen, so "
                "they are no obstacles. --obstacle-layer names those that are."
            )
        return shapes, unread

    def _open(self, path: Path, prefix: str) -> Any:
        """A file's model space. Its layers are noted, unless the host has them already."""
        if path not in self.drawings:
            check_file(path, "a DXF file")
            ezdxf = require("ezdxf", "Reading DXF")
            try:
                self.drawings[path] = ezdxf.readfile(path)
            except (OSError, ezdxf.DXFError):
                self.drawings[path] = require("ezdxf.recover", "Reading DXF").readfile(path)[0]
                self._damaged.append(f"damage to {quoted(path.name)}")
        for layer in self.drawings[path].layers:
            self._layers.setdefault(prefix + layer.dxf.name.lower(), layer)
        return self.drawings[path].modelspace()

    def _collect(self, entities: Iterable[Any], outer: _Place, file: Path) -> None:
        for entity in entities:
            kind = entity.dxftype()
            self._count += max(len(entity), 1) if kind in ("LWPOLYLINE", "POLYLINE") else 1
            if self._count > MAX_ENTITIES or outer.depth > MAX_NESTING:
                raise NtrailerError(
                    f"{self._path} has more than {MAX_ENTITIES:,} lines and arcs, or blocks more "
                    f"than {MAX_NESTING} deep. Export only what is needed."
                )
            style = entity.graphic_properties() if hasattr(entity, "graphic_properties") else {}
            is_invisible = entity.dxf.is_supported("invisible") and entity.dxf.invisible
            if is_invisible or kind.endswith(_NOTES_AND_AIDS):
                continue
            own = style.get("layer", "0").lower()  # in a block, 0 means the layer of its reference
            layer = outer.layer if own == "0" else outer.prefix + own
            is_frozen = layer in self._layers and self._layers[layer].is_frozen()
            place = outer._replace(
                layer=layer,
                layers=outer.layers | {layer, layer.rpartition("|")[2]},
                frozen=outer.frozen | {layer} if is_frozen else outer.frozen,
            )
            if kind != "INSERT":
                self._placed.append((entity, place))
            elif entity.mcount > 1:
                self._collect(entity.multi_insert(), outer, file)
            else:
                self._insert(entity, place, file)

    def _insert(self, reference: Any, place: _Place, file: Path) -> None:
        name, block = reference.dxf.name, reference.block()
        if block is None:
            self._placed.append((f"the undefined block {quoted(name)}", place))
            return
        matrix = np.array(list(reference.matrix44().rows())) @ place.matrix
        place = place._replace(matrix=matrix, depth=place.depth + 1)
        self._collect(block, place, file)
        # As in CAD, an overlay shows only in the drawing that refers to it directly.
        if not (block.block.is_xref or block.block.is_xref_overlay) or (
            block.block.is_xref_overlay and place.prefix
        ):
            return
        written = PureWindowsPath(block.block.dxf.get("xref_path") or name)
        what = f"the external reference {quoted(written.name)}"
        tried = (file.parent / written.as_posix(), file.parent / written.name)
        other = next(filter(Path.is_file, (each.with_suffix(".dxf") for each in tried)), None)
        if not other:
            self._placed.append((f"{what} (put it beside {file.name}, as DXF)", place))
            return
        prefix, base = f"{name.lower()}|", np.eye(4)
        space = self._open(other, prefix)
        base[3, :3] = np.negative(tuple(space.doc.header.get("$INSBASE", (0, 0, 0))))
        units = {space.doc.units, self.drawings[file].units}
        if len(units - {0}) > 1 and reference.dxf.xscale == 1:
            self._placed.append((f"{what} (it has another unit, but no scale)", place))
        self._collect(space, place._replace(matrix=base @ matrix, prefix=prefix), other)

    def _hiding(self, place: _Place) -> frozenset[str]:
        """A frozen layer hides whole blocks. One that is off hides only what lies on it."""
        is_off = place.layer in self._layers and self._layers[place.layer].is_off()
        return place.frozen | {place.layer} if is_off else place.frozen

    def _stated_unit(self, code: int, unit_flag: str) -> float:
        if code not in DXF_UNITS:
            _log.warning(
                f"{self._path.name} states no unit that is known, so it is read as metres. "
                f"{unit_flag} changes that."
            )
        return DXF_UNITS.get(code, 1.0)

    def _known(self, layer: str) -> str:
        known = sorted({name for _, place in self._placed for name in place.layers})
        if layer.lower() not in known:
            raise NtrailerError(
                f"{self._path} has nothing on the layer {quoted(layer)}. "
                f"{suggestion(layer.lower(), known)}"
            )
        return layer.lower()

    def _tolerance(self, place: _Place) -> float:
        """In the coordinates of a block, which its references may enlarge."""
        return _TOLERANCE / self.metres / (float(np.abs(place.matrix[:3, :2]).max()) or 1.0)

    def _piece(self, entity: Any, place: _Place) -> Piece:
        """In the plane. Arcs stay arcs unless they are tilted, or a block stretches them."""
        linear, normal = place.matrix[:2, :2], entity.dxfattribs().get("extrusion", (0, 0, 1))
        area = np.linalg.det(linear)
        keep_arcs = np.allclose(linear @ linear.T / (abs(area) or 1), np.eye(2))
        keep_arcs &= np.allclose(tuple(normal)[:2], 0)
        try:
            points, bends = centre_line(entity, self._tolerance(place), keep_arcs)
        except Exception as error:  # a damaged entity fails in many ways
            raise NtrailerError(
                f"{self._path} has a faulty {entity.dxftype()} ({quoted(error)}). Draw it again."
            ) from error
        return place.in_plan(points), np.sign(area) * bends

    def _joined(self, pieces: list[Piece], layer: str) -> Piece:
        """In the order and direction in which they were drawn, as far as their ends allow."""
        reach = _TOLERANCE / self.metres
        pieces = [p for p in pieces if len(p[0]) > 1 and np.ptp(p[0], axis=0).max() > reach]
        ends = np.reshape([points[[0, -1]] for points, _ in pieces], (-1, 2))
        if not len(ends) or not np.isfinite(ends).all():
            raise NtrailerError(f"{self._path} has no line on the layer {quoted(layer)}. Draw one.")
        meeting = cKDTree(ends).query_ball_point(ends, 2 * reach, return_sorted=True)
        loose = [end for end, others in enumerate(meeting) if len(others) == 1]
        left = set(range(len(pieces)))
        points: list[Array] = []
        turn_angles: list[Array] = []
        choices = loose[:1] or [0]
        while choices:
            index, backwards = divmod(choices[0], 2)
            step, (own, turns) = -1 if backwards else 1, pieces[index]
            left.remove(index)
            points.append(own[::step][1:] if turn_angles else own[::step])
            turn_angles.append(step * turns[::step])
            choices = [end for end in meeting[choices[0] ^ 1] if end // 2 in left]
        if left:
            x, y = points[-1][-1]
            raise NtrailerError(
                f"{self._path}: the lines on the layer {quoted(layer)} are not one path. It ends "
                f"at ({x:.10g}, {y:.10g}), with {len(left)} left over. Join them, or move those."
            )
        return np.vstack(points), np.concatenate(turn_angles)
