"""One long run with one trailer, against commonroad-vehicle-models with scipy, at equal accuracy.

The steering rate is a sampled signal that holds between samples, as in a log or an MPC. Each side
gets its cheapest setting that keeps the position within a millimetre of a far finer solution.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import odeint, solve_ivp

from benchmarks.timing import print_table, race
from ntrailer_ros import derive
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import require
from ntrailer_ros.vehicle.building import vehicle_from_dict

DT, STEPS, SPEED, ACCURACY = 0.1, 6000, 5.0, 1e-3
TOLERANCES = [10.0**-exponent for exponent in range(1, 13)]


def main() -> None:
    need = partial(require, purpose="This benchmark", package="commonroad-vehicle-models")
    truck = need("vehiclemodels.parameters_vehicle4").parameters_vehicle4()
    dynamics = need("vehiclemodels.vehicle_dynamics_kst").vehicle_dynamics_kst
    axles = {"front": {"x": truck.a + truck.b, "steering": "independent"}, "rear": {"x": 0}}
    units = {
        "tractor": {"axles": axles, "rear_hitch": {"x": 0}},
        "trailer": {"axles": {"axle": {"x": 0}}, "front_hitch": {"x": truck.trailer.l_wb}},
    }
    model = derive(vehicle_from_dict({"chain": list(units), "units": units}))
    t = np.arange(STEPS + 1) * DT
    rates = np.diff(0.2 * np.sin(0.4 * t) + 0.1 * np.sin(0.07 * t)) / DT
    controls = np.column_stack([np.full(STEPS, SPEED), rates])
    inputs = [[rate, 0.0] for rate in rates.tolist()]
    start = [0.0, 0.0, 0.0, SPEED, 0.0, 0.0]

    def ours(substeps: int) -> Array:
        return model.rollout(np.zeros(5), controls, DT, substeps=substeps, threads=1)[:, :2]

    def held(time: float, x: Array) -> Any:
        return dynamics(x, inputs[min(int(time / DT), STEPS - 1)], truck)

    def odeint_whole(tolerance: float) -> Array:
        return odeint(held, start, t, rtol=tolerance, atol=tolerance, tfirst=True)[:, :2]

    def odeint_each(tolerance: float) -> Array:
        states = [start]
        for u in inputs:
            step = lambda x, _, u=u: dynamics(x, u, truck)  # noqa: E731
            states.append(odeint(step, states[-1], [0, DT], rtol=tolerance, atol=tolerance)[1])
        return np.array(states)[:, :2]

    def rk45_each(tolerance: float) -> Array:
        states = [start]
        for u in inputs:
            step = lambda _, x, u=u: dynamics(x, u, truck)  # noqa: E731
            solved = solve_ivp(
                step, (0, DT), states[-1], rtol=tolerance, atol=tolerance, first_step=DT
            )
            states.append(solved.y[:, -1])
        return np.array(states)[:, :2]

    truth = rk45_each(1e-12)  # the peer's own model, so this also checks ours against it

    def cheapest(run: Callable[[Any], Array], settings: Iterable[Any]) -> tuple[Any, float]:
        for setting in settings:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                error = np.abs(run(setting) - truth).max()
            if error <= ACCURACY:
                break
        return setting, error

    entries = {
        "ntrailer_ros (substeps)": (ours, range(1, 9)),
        "CommonRoad, one `odeint` call (tolerance)": (odeint_whole, TOLERANCES),
        "CommonRoad, `odeint` per sample (tolerance)": (odeint_each, TOLERANCES),
        "CommonRoad, RK45 per sample (tolerance)": (rk45_each, TOLERANCES),
    }
    chosen = {name: cheapest(*entry) for name, entry in entries.items()}
    seconds = race({name: partial(entries[name][0], chosen[name][0]) for name in entries}, 5)
    first = next(iter(seconds.values()))
    rows = [
        (
            name,
            f"{s:g}",
            f"{error:.0e}",
            f"{seconds[name] * 1e3:.1f}",
            f"{seconds[name] / first:.0f}",
        )
        for name, (s, error) in chosen.items()
    ]
    print_table(["Ten minutes at 10 Hz", "Setting", "Error (m)", "ms", "Times ours"], rows)


if __name__ == "__main__":
    main()
