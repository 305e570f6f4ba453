"""4,096 rollouts of 100 steps with six units, against JAX, CasADi's compiled C and numpy.

Every entry runs the same generated rates in the same RK4 steps, in float64, on the same cores,
and returns a new (batch, steps + 1, n) numpy array. Compilation is not timed.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.timing import print_table, race
from ntrailer_ros import Model, derive, load_vehicle, to_casadi
from ntrailer_ros.codegen.function import python_function
from ntrailer_ros.codegen.source import python_source
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import require
from ntrailer_ros.model.numerics import integration
from ntrailer_ros.model.numerics.native import available_cores

BATCH, STEPS, DT = 4096, 100, 0.05

Entry = Callable[[Array, Array], Array]  # starts, controls -> states


def rk4(rates: Callable[[Any, Any], Any], x: Any, u: Any) -> Any:
    k1 = rates(x, u)
    k2 = rates(x + DT / 2 * k1, u)
    k3 = rates(x + DT / 2 * k2, u)
    return x + DT / 6 * (k1 + 2 * (k2 + k3) + rates(x + DT * k3, u))


def on_every_core(entry: Entry) -> Entry:
    """Split the batch over threads. Each peer releases the interpreter's lock while it works."""
    cores = available_cores()
    pool = ThreadPoolExecutor(cores)

    def run(starts: Array, controls: Array) -> Array:
        return np.concatenate(
            list(pool.map(entry, *(np.split(a, cores) for a in (starts, controls))))
        )

    return run if cores > 1 else entry


def jax_entries(model: Model) -> dict[str, Entry]:
    """The usual way to write it, and one with each state as an array of its own."""
    jax = require("jax", "This benchmark")
    jax.config.update("jax_enable_x64", True)
    jnp, chain = jax.numpy, model.kernel.chain
    program = model.kernel.program(model.kernel.rates)
    source = python_source("rates", {"state": chain.state, "control": chain.control}, program)
    rates = python_function(source, jnp)

    def stacked(start: Any, controls: Any) -> Any:
        def step(x: Any, u: Any) -> Any:
            return (rk4(lambda x, u: jnp.stack(rates(x, u)), x, u),) * 2

        return jnp.concatenate([start[None], jax.lax.scan(step, start, controls)[1]])

    def separate(starts: Any, controls: Any) -> Any:
        def step(x: Any, u: Any) -> Any:
            return (integration.finish_rk4(rates, x, u, rates(x, u), DT)[0],) * 2

        states = jax.lax.scan(step, list(starts.T), controls.transpose(1, 2, 0))[1]
        return jnp.concatenate([starts[:, None], jnp.stack(states).transpose(2, 1, 0)], axis=1)

    entries = {}
    for name, function in (("vmap", jax.vmap(stacked)), ("an array per state", separate)):
        compiled = jax.jit(function)
        entries[f"JAX, {name}"] = whole = lambda s, c, f=compiled: np.asarray(f(s, c))
        if available_cores() > 1:
            entries[f"JAX, {name}, a thread per core"] = on_every_core(whole)
    return entries


def casadi_entry(model: Model, folder: Path) -> Entry:
    """Generated C, called through buffers so that no conversion is timed."""
    casadi = require("casadi", "This benchmark")
    function = to_casadi(model)
    x, u = casadi.SX.sym("x", len(model.state_names)), casadi.SX.sym("u", len(model.control_names))
    step = casadi.Function("step", [x, u], [rk4(lambda x, u: function(x, u)[0], x, u)])
    start, controls = casadi.MX.sym("start", x.numel()), casadi.MX.sym("controls", u.numel(), STEPS)
    states = casadi.horzcat(start, step.mapaccum(STEPS)(start, controls))
    generator = casadi.CodeGenerator("rollout.c")
    generator.add(casadi.Function("rollout", [start, controls], [states]))
    generator.generate(f"{folder}/")
    flags = ["-O3", "-march=native", "-fno-math-errno", "-fPIC", "-shared"]
    subprocess.run(["cc", *flags, "rollout.c", "-o", "rollout.so", "-lm"], cwd=folder, check=True)
    compiled = casadi.external("rollout", str(folder / "rollout.so"))
    buffer, call = compiled.map(BATCH, "thread", available_cores()).buffer()

    def run(starts: Array, inputs: Array) -> Array:
        result = np.empty((BATCH, STEPS + 1, starts.shape[1]))
        buffer.set_arg(0, memoryview(starts.ravel()))
        buffer.set_arg(1, memoryview(inputs.ravel()))
        buffer.set_res(0, memoryview(result.ravel()))
        call()
        return result

    return run


def measure() -> None:
    model, random = derive(load_vehicle("triple")), np.random.default_rng(0)
    starts = random.uniform(-0.2, 0.2, (BATCH, len(model.state_names)))
    controls = random.uniform([1, -0.3], [5, 0.3], (BATCH, STEPS, 2))

    def with_numpy(starts: Array, controls: Array) -> Array:
        return integration.rollout(model.numeric.rates.on_arrays, starts, controls, DT, 1)

    with tempfile.TemporaryDirectory() as folder:
        entries: dict[str, Entry] = {
            "ntrailer_ros": lambda starts, controls: model.rollout(starts, controls, DT),
            **jax_entries(model),
            "CasADi, compiled C": casadi_entry(model, Path(folder)),
            "numpy": with_numpy,
        }
        if available_cores() > 1:
            entries["numpy, a thread per core"] = on_every_core(with_numpy)
        ours = model.rollout(starts, controls, DT)
        for name, entry in entries.items():
            np.testing.assert_allclose(
                entry(starts, controls), ours, rtol=0, atol=1e-9, err_msg=name
            )
        seconds = race({name: lambda f=f: f(starts, controls) for name, f in entries.items()}, 9)
    rows = [
        (name, f"{value / BATCH / STEPS * 1e9:.1f}", f"{value / seconds['ntrailer_ros']:.1f}")
        for name, value in seconds.items()
    ]
    print_table([f"Cores: {available_cores()}", "ns per step", "Times ours"], rows)


def main() -> None:
    """A process for each core count, pinned before any library sizes its thread pool."""
    cores = sorted(os.sched_getaffinity(0))
    for count in sorted({1, 2 ** (len(cores).bit_length() - 1)}):
        code = f"import os; os.sched_setaffinity(0, {cores[:count]}); "
        code += "from benchmarks.rollouts import measure; measure()"
        subprocess.run([sys.executable, "-c", code], check=True)


if __name__ == "__main__":
    main()
