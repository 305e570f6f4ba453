"""Hot loops that are written once, in Python, and run as C or else on numpy arrays.

A `@compiled` function treats each of many rows alike, inside `for row in rows(count)`. In C that
is a loop. Without a compiler `row` is all rows at once, and each local number is an array. So a
choice that differs between rows is a `where`, and `if` and `while` ask `every` or `some`.
`translation.py` says what else such a function may hold.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import Any, Generic, ParamSpec, TypeAlias

import numpy as np

from ntrailer_ros.codegen.compiler import load_library
from ntrailer_ros.codegen.program import Program
from ntrailer_ros.codegen.source import Inputs, python_function, python_source
from ntrailer_ros.codegen.translation import formula_source, loop_source

# One number, or in numpy one for each row.
Real: TypeAlias = Any
Whole: TypeAlias = Any
# C-ordered arrays of float64 and int32, of up to three dimensions. A `vector` is `Reals` too.
Reals: TypeAlias = Any
Wholes: TypeAlias = Any

cos: Any = np.cos
sin: Any = np.sin
where: Any = np.where
every: Any = np.all
some: Any = np.any
# Given NaN first, these return the other number.
minimum: Any = np.fmin
maximum: Any = np.fmax

_P = ParamSpec("_P")


def rows(count: int) -> list[Whole]:
    return [np.arange(count)]


def vector(size: int) -> Reals:
    """Local numbers, all zero. Index them by what is the same for all rows."""
    return [0.0] * size


def whole(value: Real) -> Whole:
    """Rounded towards zero."""
    return np.asarray(value).astype(int)


class Formula:
    """A program that a loop can call, with a vector for each input and one for the outputs.

    It is compiled on its own, so that one build of the loops serves every vehicle.
    """

    def __init__(self, inputs: Inputs, program: Program) -> None:
        self._function = python_function(python_source("formula", inputs, program), np)
        self.library = load_library(formula_source(inputs, program))

    def __call__(self, *vectors: Reals) -> None:
        vectors[-1][:] = self._function(*vectors[:-1])


@dataclass(frozen=True, eq=False)
class Record:
    """A subclass's fields, annotated as a loop's arguments are, become a C struct."""

    @cached_property
    def packed(self) -> Any:
        values = (_packed(str(field.type), getattr(self, field.name)) for field in fields(self))
        return ctypes.pointer(_struct(tuple(str(field.type) for field in fields(self)))(*values))


class compiled(Generic[_P]):
    """Compiles a function, and those that it calls, on first use. It returns nothing."""

    def __init__(self, function: Callable[_P, None]) -> None:
        self._function = function
        self._kinds = list(function.__annotations__.values())[:-1]
        _LOOPS.append(self)

    @cached_property
    def native(self) -> Any:
        if not (library := load_library(loop_source(self._function))):
            return None
        function = library[self._function.__name__]
        function.argtypes, function.restype = [_ctype(kind) for kind in self._kinds], None
        return function

    def __call__(self, *arguments: _P.args, **keywords: _P.kwargs) -> None:
        if self.native:
            try:
                packed = [_packed(*pair) for pair in zip(self._kinds, arguments, strict=True)]
            except _NotCompiled:
                pass
            else:
                self.native(*packed)  # ctypes releases the interpreter's lock
                return
        with np.errstate(all="ignore"):
            self._function(*arguments, **keywords)


_LOOPS: list[compiled[Any]] = []


def compile_all() -> None:
    """Build or load every loop that has been imported, side by side, and not at its first use."""
    with ThreadPoolExecutor() as pool:
        list(pool.map(_load, _LOOPS))


def _load(loop: compiled[Any]) -> Any:
    return loop.native


class _NotCompiled(Exception):
    """The loop is in the cache, but there is no compiler for its formula."""


class _Table(ctypes.Structure):
    _fields_ = (
        ("at", ctypes.c_void_p),
        ("count", ctypes.c_int64),
        ("first", ctypes.c_int64),
        ("second", ctypes.c_int64),
    )


_DTYPES = {"Reals": np.float64, "Wholes": np.int32}


def _ctype(kind: str) -> Any:
    numbers = {"Real": ctypes.c_double, "Whole": ctypes.c_int64}
    return _Table if kind in _DTYPES else numbers.get(kind, ctypes.c_void_p)


@cache
def _struct(kinds: tuple[str, ...]) -> Any:
    members = [(f"field{index}", _ctype(kind)) for index, kind in enumerate(kinds)]
    return type("Struct", (ctypes.Structure,), {"_fields_": members})


def _packed(kind: str, value: Any) -> Any:
    if kind in _DTYPES:
        if value.dtype != _DTYPES[kind] or not value.flags.c_contiguous:
            raise TypeError(f"{kind} must be a C-ordered array of {_DTYPES[kind].__name__}")
        count, first, second = (*value.shape, 1, 1)[:3]
        return _Table(value.ctypes.data, count, first * second, second)
    if isinstance(value, Formula):
        if not value.library:
            raise _NotCompiled
        return ctypes.cast(value.library.formula, ctypes.c_void_p)
    return value.packed if isinstance(value, Record) else value
