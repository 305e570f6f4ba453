"""A kernel's generated functions, each made on first use."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model import integration
from ntrailer_ros.model.codegen import Inputs, python_function, python_source
from ntrailer_ros.model.compiler import load_library
from ntrailer_ros.model.kernel import Kernel
from ntrailer_ros.model.native import Native, native_source
from ntrailer_ros.model.program import Program


class Function:
    """One program as Python, for single floats (fast) and for arrays."""

    def __init__(self, inputs: Inputs, program: Program) -> None:
        source = python_source("generated", inputs, program)
        self.on_floats: Callable[..., tuple[Any, ...]] = python_function(source, math)
        self.on_arrays: Callable[..., tuple[Any, ...]] = python_function(source, np)

    def __call__(self, *arguments: Array) -> Array:
        """Arguments (..., size), broadcast against each other, to (..., outputs)."""
        if all(argument.ndim == 1 for argument in arguments):
            try:
                return np.array(self.on_floats(*(argument.tolist() for argument in arguments)))
            except (ZeroDivisionError, ValueError):
                pass  # numpy gives the infinity or NaN that the caller looks for
        with np.errstate(all="ignore"):
            outputs = self.on_arrays(*(np.moveaxis(argument, -1, 0) for argument in arguments))
        shape = np.broadcast_shapes(*(argument.shape[:-1] for argument in arguments))
        result = np.empty((len(outputs), *shape))
        for index, output in enumerate(outputs):
            result[index] = output
        return np.moveaxis(result, 0, -1)


class Numeric:
    """Unchecked numerics of one kernel. Functions of a control also return the pivots, last."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._inputs = {"state": kernel.chain.state, "control": kernel.chain.control}
        self._pivots = tuple(pivot.value for pivot in kernel.pivots)
        links = kernel.chain.links
        levers = [link.front_hitch for link in links[1:]]
        levers += [wheel.position for wheel in links[0].wheels[1:]]
        self.shortest_lever = min((math.hypot(*map(float, v)) for v in levers), default=1.0)

    @cached_property
    def rates(self) -> Function:
        return Function(self._inputs, self._kernel.program((*self._kernel.rates, *self._pivots)))

    @cached_property
    def twists(self) -> Function:
        parts = (part for twist in self._kernel.twists for part in twist)
        return Function(self._inputs, self._kernel.program((*parts, *self._pivots)))

    @cached_property
    def poses(self) -> Function:
        parts = tuple(part for pose in self._kernel.poses for part in pose)
        return Function({"state": self._inputs["state"]}, self._kernel.program(parts))

    @cached_property
    def jacobian_program(self) -> Program:
        """d rates / d (state, control), row by row, without pivots."""
        variables = (*self._inputs["state"], *self._inputs["control"])
        return self._kernel.program(self._kernel.rates).jacobian(variables)

    @cached_property
    def jacobian(self) -> Function:
        return Function(self._inputs, self.jacobian_program)

    @cached_property
    def native(self) -> Native | None:
        library = load_library(native_source(self._kernel, self.shortest_lever))
        return Native(library) if library else None

    def advance(
        self, state: list[float], control: list[float], duration: float
    ) -> list[float] | None:
        return integration.advance(
            self.rates.on_floats, self.shortest_lever, state, control, duration
        )

    def follow_rows(self, start: Array, rows: integration.Rows) -> Array:
        if self.native:
            return self.native.follow_rows(start, rows)
        return integration.follow_rows(self.rates.on_floats, self.shortest_lever, start, rows)

    def rollout(
        self, starts: Array, controls: Array, dt: float, substeps: int, threads: int | None
    ) -> Array:
        if self.native:
            return self.native.rollout(starts, controls, dt, substeps, threads)
        return integration.rollout(self.rates.on_arrays, starts, controls, dt, substeps)
