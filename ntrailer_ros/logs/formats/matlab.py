"""A MATLAB file. The vectors of one length in one struct are a sheet."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ntrailer_ros.common.errors import NtrailerError, require
from ntrailer_ros.logs.formats.refusals import reading
from ntrailer_ros.logs.matching.findings import Findings
from ntrailer_ros.logs.tables.clocks import time_candidates
from ntrailer_ros.logs.tables.sheet import ArraySheet, Column, Sheet, check_limit

MAX_UNPACKED = 2 * 10**9  # bytes before version 7.3, which are all loaded
MAX_ITEMS = 200_000  # variables, fields and cells
_MAX_WIDTH = 200  # columns of a matrix; a wider one is no table of signals
_MAX_DEPTH = 12
_KIND = "MATLAB file"
_OBJECT = object()  # a table, a timeseries or the like, which only MATLAB can open
_LABELS = ("colheaders", "names", "labels", "header", "headers", "columns", "channels")
_Groups = dict[tuple[str, int], dict[str, Column]]  # by their struct and their length, and by name
_Vector = tuple[str, str, int, Column]  # its struct, its heading, its length and its values


def matlab_sheets(path: Path, stack: ExitStack, findings: Findings) -> list[Sheet]:
    with path.open("rb") as stream:
        is_hdf5 = stream.read(10) == b"MATLAB 7.3"
    objects: list[str] = []
    with reading(_KIND):
        if is_hdf5:
            file = stack.enter_context(require("h5py", "Reading a MATLAB 7.3 file").File(path, "r"))
            tree = _from_hdf5(file, count())
        else:
            from scipy.io import loadmat

            check_limit(_unpacked_size(path), MAX_UNPACKED, "unpacked bytes")
            with path.open("rb") as stream:
                tree = _from_scipy(loadmat(stream), count())
        vectors = list(_vectors(tree, "", objects))
    fix = (
        "tables, timeseries and other objects cannot be opened outside MATLAB. Save them as "
        "structs, as by table2struct(T, 'ToScalar', true), or write a CSV file."
    )
    if not vectors:
        raise NtrailerError(f"it has no vectors of numbers{'; ' + fix if objects else '.'}")
    if objects:
        findings.warn(f"{path.name}: {fix}")
    groups: _Groups = {}
    for parent, heading, rows, values in vectors:
        groups.setdefault((parent, rows), {})[heading] = values
    return [ArraySheet(at or path.name, _timed(at, rows, groups), rows) for at, rows in groups]


def _timed(parent: str, rows: int, groups: _Groups) -> dict[str, Column]:
    """With the times of an enclosing struct, such as Simulink's `tout`, if it has none."""
    own, above = groups[parent, rows], parent
    while True:
        columns = groups.get((above, rows), {})
        times = [[*columns][place] for place in time_candidates(ArraySheet("", columns, rows))]
        if times or not above:
            return {heading: columns[heading] for heading in times} | own
        above = above.rpartition("/")[0]


def _vectors(tree: dict[str, Any], parent: str, objects: list[str]) -> Iterator[_Vector]:
    texts = {key.lower(): value for key, value in tree.items() if isinstance(value, str)}
    unit = texts.get("unit") or texts.get("units")
    labels = next((tree[key] for key in tree if key.lower() in _LABELS), None)
    for key, value in tree.items():
        inside = f"{parent}/{key}".lstrip("/")
        if value is _OBJECT:
            objects.append(inside)
        elif isinstance(value, dict):
            yield from _vectors(value, _labelled(inside, value), objects)
        elif isinstance(value, list):
            for number, item in enumerate(value, 1):
                if isinstance(item, dict):
                    yield from _vectors(item, _labelled(f"{inside}({number})", item), objects)
        elif len(getattr(value, "shape", ())) == 2 and min(value.shape) <= _MAX_WIDTH:
            width, rows = sorted(value.shape)
            load = [partial(_column, value, place) for place in range(width if rows > 1 else 0)]
            if len(load) == 1:
                is_value = unit and key.lower() in ("data", "value", "values", "y")
                yield parent, f"data [{unit}]" if is_value else key, rows, load[0]
            elif isinstance(labels, list) and len(labels) == width:
                for label, column in zip(labels, load, strict=True):
                    yield parent, str(label), rows, column
            elif len(load) == 2 and (np.diff(_column(value, 0, 1000)) > 0).all():
                yield inside, "time", rows, load[0]  # as in From Workspace's [t, u]
                yield inside, "data", rows, load[1]
            else:
                for place, column in enumerate(load, 1):
                    yield parent, f"{key}_{place}", rows, column


def _labelled(name: str, fields: dict[str, Any]) -> str:
    """Simulink and dSPACE list signals as structs that hold their own names."""
    for key, value in fields.items():
        if key.lower() in ("label", "name") and isinstance(value, str) and value:
            return f"{name.rpartition('/')[0]}/{value.strip('<>').replace('/', '_')}".lstrip("/")
    return name


def _column(matrix: Any, place: int, rows: int | None = None) -> Any:
    with reading(_KIND):
        return matrix[:rows, place] if matrix.shape[0] >= matrix.shape[1] else matrix[place, :rows]


def _records(records: list[dict[str, Any]]) -> Any:
    """A struct array with one sample in each element is a struct of vectors."""
    if len(records) == 1:
        return records[0]
    fields = {key: [record[key] for record in records] for key in (records[0] if records else ())}
    scalars = {
        key: np.array([[value[0, 0] for value in values]])
        for key, values in fields.items()
        if all(getattr(value, "shape", ()) == (1, 1) for value in values)
    }
    has_vectors = any(max(getattr(v[0], "shape", (1,))) > 1 for v in fields.values())
    return scalars if scalars and not has_vectors else records


def _from_scipy(value: Any, seen: Iterator[int], depth: int = 0) -> Any:
    """Structs as dicts, arrays of them and cells as lists, text as str, numbers as they are."""
    check_limit(next(seen), MAX_ITEMS, "variables, fields and cells")
    if isinstance(value, dict):
        return {k: _from_scipy(v, seen, 1) for k, v in value.items() if not k.startswith("__")}
    if type(value).__name__ in ("MatlabOpaque", "MatlabObject"):
        return _OBJECT
    if not isinstance(value, np.ndarray) or depth > _MAX_DEPTH:
        return None
    if names := value.dtype.names:
        return _records(
            [{n: _from_scipy(each[n], seen, depth + 1) for n in names} for each in value.ravel()]
        )
    if value.dtype.kind == "O":
        return [_from_scipy(item, seen, depth + 1) for item in value.ravel()]
    if value.dtype.kind == "U":
        texts = [text.strip() for text in value.ravel().tolist()]
        return texts[0] if len(texts) == 1 else texts
    if value.ndim > 2 and value.size == max(value.shape):  # Simulink's 1 by 1 by n
        value = value.reshape(1, -1)
    return value if value.dtype.kind in "biuf" else None


def _from_hdf5(node: Any, seen: Iterator[int], depth: int = 0) -> Any:
    """The same tree, with the numbers left in the file."""
    check_limit(next(seen), MAX_ITEMS, "variables, fields and cells")
    kind = node.attrs.get("MATLAB_class", b"")
    if "MATLAB_object_decode" in node.attrs:
        return _OBJECT
    if depth > _MAX_DEPTH or {"MATLAB_empty", "MATLAB_sparse"} & set(node.attrs):
        return None
    if hasattr(node, "keys"):
        # Links may lead to other files, and MATLAB writes none.
        links = {key: node.get(key, getlink=True) for key in node if not key.startswith("#")}
        keys = [key for key, link in links.items() if type(link).__name__ == "HardLink"]
        fields = {key: _from_hdf5(node[key], seen, depth + 1) for key in keys}
        is_array = not any("MATLAB_class" in node[key].attrs for key in keys)
        if depth and keys and is_array and all(isinstance(v, list) for v in fields.values()):
            rows = zip(*fields.values(), strict=True)
            return _records([dict(zip(fields, row, strict=True)) for row in rows])
        return fields
    if node.external or node.is_virtual:
        return None
    if node.dtype.kind == "O":
        check_limit(node.size, MAX_ITEMS, "variables, fields and cells")
        return [_from_hdf5(node.file[item], seen, depth + 1) for item in node[()].ravel()]
    if kind in (b"char", "char"):
        return "".join(map(chr, node[()].ravel())) if node.size < 1000 else None
    if node.ndim != 2 and node.size == max(node.shape, default=0) < MAX_UNPACKED // 8:
        return node[()].reshape(1, -1)
    return node if node.dtype.kind in "biuf" else None


def _unpacked_size(path: Path) -> int:
    """What the variables say that they will take, without unpacking them."""
    with path.open("rb") as stream:
        header, total = stream.read(128), 0
        if not header.startswith(b"MATLAB"):
            return path.stat().st_size
        tag = struct.Struct("<II" if header[-2:] == b"IM" else ">II")
        for number in count():
            check_limit(number, MAX_ITEMS, "variables, fields and cells")
            if len(start := stream.read(tag.size)) < tag.size:
                break
            kind, size = tag.unpack(start)
            end = stream.tell() + size
            if kind == 15:  # compressed
                size = tag.unpack(zlib.decompressobj().decompress(stream.read(1024), tag.size))[1]
            total += size
            stream.seek(end)
    return total
