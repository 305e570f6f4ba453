"""A program as a function that can be called."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ntrailer_ros.codegen.program import Program
from ntrailer_ros.codegen.source import Inputs, python_function, python_source
from ntrailer_ros.common.arrays import Array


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
