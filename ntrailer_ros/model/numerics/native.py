"""The derived model compiled into rollout.c, and the calls into that."""

from __future__ import annotations

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ntrailer_ros.codegen.binding import C_TYPES, CFunction
from ntrailer_ros.codegen.compiler import Library
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.numerics.integration import STEP_ANGLE, TOLERANCE, Rows

if TYPE_CHECKING:
    from ntrailer_ros.model.kernel import Kernel

_STEPS_PER_THREAD = 20_000  # less work than this is done before a thread has started


def native_source(kernel: Kernel, characteristic_length: float) -> str:
    """rollout.c, between the constants and the functions that it expects."""
    from ntrailer_ros.codegen.source import c_source

    chain = kernel.chain
    constants = {
        "N": len(chain.state),
        "M": len(chain.control),
        "UNITS": len(chain.links),
        "ARTICULATED": int(chain.is_articulated),
        "PIVOTS": len(kernel.pivots),
        "TOLERANCE": TOLERANCE,
        "STEP_ANGLE": STEP_ANGLE,
        "CHARACTERISTIC_LENGTH": characteristic_length,
    }
    inputs = {"state": chain.state, "control": chain.control}
    program = kernel.program((*kernel.rates, *(pivot.value for pivot in kernel.pivots)))
    parts = (
        C_TYPES,
        *(f"#define {name} {value!r}" for name, value in constants.items()),
        Path(__file__).with_name("rollout.c").read_text(),
        c_source("scalar_rates", inputs, program),
        "#define cos vector_cos\n#define sin vector_sin",
        c_source("vector_rates", inputs, program, real="lanes"),
    )
    return "\n".join(parts)


class Native:
    """Calls into a compiled rollout.c. Shapes are the caller's to check."""

    def __init__(self, library: Library) -> None:
        self._rollout = CFunction(library, "rollout", ["Array", "Array", "float", "int", "Array"])
        self._follow_rows = CFunction(library, "follow_rows", ["Array"] * 5, "int")

    def rollout(
        self, starts: Array, controls: Array, dt: float, substeps: int, threads: int | None
    ) -> Array:
        starts, controls = np.ascontiguousarray(starts), np.ascontiguousarray(controls)
        batch, steps, _ = controls.shape
        states = np.empty((batch, steps + 1, starts.shape[1]))

        def run(first: int, end: int) -> None:
            self._rollout(starts[first:end], controls[first:end], dt, substeps, states[first:end])

        count = min(threads or available_cores(), batch * steps * substeps // _STEPS_PER_THREAD)
        share = 8 * -(-batch // (8 * max(count, 1)))  # whole vectors
        if share >= batch:
            run(0, batch)
            return states
        with ThreadPoolExecutor(count - 1) as pool:
            for first in range(share, batch, share):
                pool.submit(run, first, min(first + share, batch))
            run(0, share)
        return states

    def follow_rows(self, start: Array, rows: Rows) -> Array:
        states = np.empty((len(rows.durations), len(start)))
        inputs = (start.copy(), rows.durations, rows.controls, rows.angles)
        arrays = [np.ascontiguousarray(array, float) for array in inputs]
        return states[: self._follow_rows(*arrays, states)]


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
