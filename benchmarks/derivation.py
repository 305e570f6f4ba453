"""The time from a vehicle to a callable model: its growth, and against plain substitution."""

from __future__ import annotations

from functools import partial

import numpy as np
import sympy as sp
from sympy.core.cache import clear_cache

from benchmarks.timing import print_table, race
from ntrailer_ros import Model, Vehicle, load_vehicle
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.constraints import pfaffian_matrix
from ntrailer_ros.model.coordinates import chain_from_vehicle
from ntrailer_ros.model.kernel import solve_kernel
from ntrailer_ros.vehicle.building import vehicle_from_dict


def road_train(count: int) -> Vehicle:
    """Off-axle hitches, and no two units alike, so that sympy's cache cannot help."""
    units = {"tractor": load_vehicle("semi").to_dict()["units"]["tractor"]}
    for i in range(1, count):
        hitches = {"front_hitch": {"x": 4 + i / 100}, "rear_hitch": {"x": -0.5 - i / 1000}}
        units[f"trailer{i}"] = {"axles": {"axle": {"x": 0, "track": 2}}, **hitches}
    return vehicle_from_dict({"chain": list(units), "units": units})


def _state(vehicle: Vehicle) -> Array:
    return np.linspace(0.5, 0.1, len(vehicle.units) + 3)


def ours(vehicle: Vehicle) -> Array:
    clear_cache()
    model = Model(vehicle, solve_kernel(chain_from_vehicle(vehicle)))  # `derive` has a cache
    return model.rates(_state(vehicle), [1, 0])[:-1]


def plain(vehicle: Vehicle) -> Array:
    """Paste each row's solution into the next, then let `cse` find what repeats."""
    clear_cache()
    chain = chain_from_vehicle(vehicle)
    a = pfaffian_matrix(chain)
    rates = [sp.cos(chain.state[2]), sp.sin(chain.state[2])]
    for row in range(1, a.rows):
        known = sum(a[row, column] * rate for column, rate in enumerate(rates))
        rates.append(-known / a[row, len(rates)])
    return np.array(
        sp.lambdify(chain.state, rates, "math", cse=True, docstring_limit=0)(*_state(vehicle))
    )


def main() -> None:
    np.testing.assert_allclose(ours(road_train(12)), plain(road_train(12)), atol=1e-12)
    work = {f"{count} units": partial(ours, road_train(count)) for count in (10, 100, 12)}
    seconds = race({**work, "12 units, plain": partial(plain, road_train(12))}, 5)
    ratios = {"100 units": "10 units", "12 units, plain": "12 units"}
    rows = [
        (
            name,
            f"{value * 1e3:.0f}",
            f"{value / seconds[ratios[name]]:.1f} times {ratios[name]}" if name in ratios else "",
        )
        for name, value in seconds.items()
    ]
    print_table(["Derivation and code generation", "ms", "Ratio"], rows)


if __name__ == "__main__":
    main()
