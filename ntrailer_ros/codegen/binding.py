"""Calling compiled C from Python: the types that both sides share, and the ctypes glue."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np

from ntrailer_ros.codegen.compiler import Library

# The C side of `_CTYPES`. `first` and `second` are the strides of an array's first two dimensions.
C_TYPES = """#include <math.h>
#include <stdint.h>
#include <string.h>
typedef double Real;
typedef int64_t Whole;
typedef struct { Real *at; Whole count, first, second; } Reals;
typedef struct { int32_t *at; Whole count, first, second; } Wholes;
typedef void *Formula;
"""
# The C names of the annotations that are not C names themselves.
C_NAMES = {"float": "Real", "int": "Whole", "bool": "Whole", "Array": "Reals", "None": "void"}


_Struct = TypeVar("_Struct", bound=ctypes.Structure)


class NotCompiledError(Exception):
    """An argument holds a formula that could not be compiled."""


class _Array(ctypes.Structure):
    _fields_ = (
        ("at", ctypes.c_void_p),
        ("count", ctypes.c_int64),
        ("first", ctypes.c_int64),
        ("second", ctypes.c_int64),
    )


_DTYPES = {"Reals": np.dtype(np.float64), "Wholes": np.dtype(np.int32)}
_CTYPES = {
    "Real": ctypes.c_double,
    "Whole": ctypes.c_int64,
    "Reals": _Array,
    "Wholes": _Array,
    "void": None,
}


class CFunction:
    """A function of a loaded library. A call releases the interpreter's lock.

    Its `arguments` and `result` are annotations, such as "float", "Array" or a record's name.
    """

    def __init__(
        self, library: Library, name: str, arguments: Sequence[str] = (), result: str = "None"
    ) -> None:
        self._kinds = [C_NAMES.get(kind, kind) for kind in arguments]
        self._function = library[name]
        self._function.argtypes = [_ctype(kind) for kind in self._kinds]
        self._function.restype = _ctype(C_NAMES.get(result, result))
        self.address = ctypes.cast(self._function, ctypes.c_void_p)

    def __call__(self, *arguments: Any) -> Any:
        """Checks each array's type and memory order. Its shape is the caller's to check."""
        pairs = zip(self._kinds, arguments, strict=True)
        return self._function(*[_to_c(kind, value) for kind, value in pairs])


@dataclass(frozen=True, eq=False)
class Record:
    """A dataclass that compiled code reads as a C struct. Its arrays are shared, not copied."""

    @cached_property
    def struct(self) -> ctypes.Structure:
        struct, kinds = _struct(self.__class__)  # type: ignore[arg-type]
        return struct(*[_to_c(kind, getattr(self, name)) for name, kind in kinds])


def mutable(struct: type[_Struct]) -> type[_Struct]:
    """Lay out a dataclass of numbers so that compiled code can change them. Records hold these."""
    struct._fields_ = _struct(struct)[0]._fields_
    return struct


def _ctype(kind: str) -> Any:
    """Records, structs and formulas are passed by address."""
    return _Array if kind.startswith("list[") else _CTYPES.get(kind, ctypes.c_void_p)


@cache
def _struct(record: type[Record]) -> tuple[type[ctypes.Structure], list[tuple[str, str]]]:
    kinds = [(each.name, C_NAMES.get(str(each.type), str(each.type))) for each in fields(record)]
    members = [(name, _ctype(kind)) for name, kind in kinds]
    return type(record.__name__, (ctypes.Structure,), {"_fields_": members}), kinds


def _to_c(kind: str, value: Any) -> Any:
    if kind in _DTYPES:
        if value.dtype != _DTYPES[kind] or not value.flags.c_contiguous:
            raise TypeError(f"{kind} must be a C-ordered array of {_DTYPES[kind]}")
        count, first, second = (*value.shape, 1, 1)[:3]
        return _Array(_address(value), count, first * second, second)
    if kind == "Formula":
        if value.native is None:
            raise NotCompiledError
        return value.native.address
    if isinstance(value, list):
        addresses = (ctypes.c_void_p * len(value))(*map(ctypes.addressof, value))
        return _Array(ctypes.cast(addresses, ctypes.c_void_p), len(value))  # it keeps them alive
    value = value.struct if isinstance(value, Record) else value
    return ctypes.addressof(value) if isinstance(value, ctypes.Structure) else value


def _address(array: Any) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # several times the faster
    except (TypeError, ValueError):  # it is read-only or empty
        return int(array.ctypes.data)
