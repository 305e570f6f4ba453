"""Hot loops that are written once, in Python, and run as C or, with no compiler, as they are.

A `compiled` function is of one of two kinds. `translation.py` lists what either may hold.

- A *batch* function treats many rows alike, inside `for row in rows(count)`. In C that is a loop.
  In Python `row` is all rows at once, and each local number is an array. So a choice that differs
  between rows is a `where`, and `if` and `while` ask `every` or `some`.
- A *sequential* function, such as a filter, never calls `rows`. It is ordinary Python on floats,
  with `math`'s functions and the arrays of `linalg.py`.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, TypeAlias, TypeVar, cast

import numpy as np

from ntrailer_ros.codegen.binding import CFunction, NotCompiledError
from ntrailer_ros.codegen.binding import Record as Record
from ntrailer_ros.codegen.cache import cached
from ntrailer_ros.codegen.compiler import load_library
from ntrailer_ros.codegen.function import Function
from ntrailer_ros.codegen.translation import PRELUDE, loop_source

if TYPE_CHECKING:
    from ntrailer_ros.codegen.program import Program
    from ntrailer_ros.codegen.source import Inputs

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
_R = TypeVar("_R")


def rows(count: int) -> list[Whole]:
    return [np.arange(count)]


def vector(size: int) -> Reals:
    """Local numbers of a batch function, all zero. Index them by what is the same for all rows."""
    return [0.0] * size


def whole(value: Real) -> Whole:
    """Rounded towards zero."""
    return np.asarray(value).astype(int)


class Formula:
    """A program that a loop can call, with a vector for each input and then one for the outputs.

    It is compiled on its own, so that one build of the loops serves every vehicle.
    """

    def __init__(self, inputs: Inputs, program: Program) -> None:
        from ntrailer_ros.codegen.source import c_source

        self.__setstate__((Function(inputs, program), c_source("formula", inputs, program)))

    def __getstate__(self) -> tuple[Function, str]:
        return self.function, self._source

    def __setstate__(self, state: tuple[Function, str]) -> None:
        self.function, self._source = state
        library = load_library(PRELUDE + self._source)
        self.native = CFunction(library, "formula") if library else None

    def __call__(self, *vectors: Reals) -> None:
        *arguments, outputs = vectors
        if isinstance(outputs, list):
            outputs[:] = self.function.on_arrays(*arguments)
        else:
            outputs.flat = self.function(*arguments)


class compiled(Generic[_P, _R]):
    """Compiles a function, and those that it calls, on first use. Pass arguments by position.

    Its module needs `from __future__ import annotations`. `compile_all` builds it if `preload`.
    """

    def __init__(self, function: Callable[_P, _R], preload: bool = True) -> None:
        self._function = function
        if preload:
            _LOOPS.append(self)

    @cached_property
    def native(self) -> CFunction | None:
        module, translate = self._function.__module__, partial(loop_source, self._function)
        is_ours = module.startswith("ntrailer_ros.")  # the cache sees no change to other files
        source = cached((module, self._function.__name__), translate) if is_ours else translate()
        if not (library := load_library(source)):
            return None
        *arguments, result = self._function.__annotations__.values()
        return CFunction(library, self._function.__name__, arguments, result)

    def __call__(self, *arguments: _P.args, **keywords: _P.kwargs) -> _R:
        if self.native:
            try:
                return cast(_R, self.native(*arguments))
            except NotCompiledError:
                pass  # the loop was in the cache, but its formula is not
        with np.errstate(all="ignore"):
            return self._function(*arguments, **keywords)


_LOOPS: list[compiled[Any, Any]] = []


def compile_all() -> None:
    """Build or load the imported loops now and in parallel, rather than each at its first use."""
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda loop: loop.native, _LOOPS))
