"""A kernel's generated functions, each made on first use."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeVar

from ntrailer_ros.codegen.cache import cached
from ntrailer_ros.codegen.compiler import load_library
from ntrailer_ros.codegen.function import Function
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.numerics import integration
from ntrailer_ros.model.numerics.native import Native, native_source
from ntrailer_ros.vehicle.types import Vehicle

if TYPE_CHECKING:
    from ntrailer_ros.codegen.program import Program
    from ntrailer_ros.model.kernel import Kernel

_T = TypeVar("_T")


class Numeric:
    """One kernel's functions on numbers, with no checks. Those of a control append the pivots.

    Without a `kernel` they are the vehicle's kinematics, which are solved only for code that is
    not in the cache. `characteristic_length` is the shortest drawbar or wheelbase, in m, and
    `pivot_units` has the unit of each pivot.
    """

    def __init__(self, vehicle: Vehicle, kernel: Kernel | None = None) -> None:
        self._vehicle, self._is_cached = vehicle, kernel is None
        if kernel:
            self.kernel = kernel
        self._units, self._is_articulated = len(vehicle.units), vehicle.is_articulated
        self._state_size = 2 + self._units + len(vehicle.independent_axles)
        self.characteristic_length = self._generated("length", self._shortest_arm)
        self.pivot_units = self._generated("pivots", lambda: [p.unit for p in self.kernel.pivots])

    @cached_property
    def kernel(self) -> Kernel:
        from ntrailer_ros.model.coordinates import chain_from_vehicle
        from ntrailer_ros.model.kernel import solve_kernel

        return solve_kernel(chain_from_vehicle(self._vehicle))

    @cached_property
    def rates(self) -> Function:
        return self._generated("rates", lambda: self._with_pivots(self.kernel.rates))

    @cached_property
    def twists(self) -> Function:
        return self._generated("twists", lambda: self._with_pivots(chain(*self.kernel.twists)))

    @cached_property
    def poses(self) -> Function:
        def generate() -> Function:
            program = self.kernel.program(tuple(chain(*self.kernel.poses)))
            return Function({"state": self.kernel.chain.state}, program)

        return self._generated("poses", generate)

    @cached_property
    def jacobian_program(self) -> Program:
        """d rates / d (state, control), row by row, without pivots."""
        variables = (*self._inputs["state"], *self._inputs["control"])
        return self.kernel.program(self.kernel.rates).jacobian(variables)

    @cached_property
    def jacobian(self) -> Function:
        return self._generated("jacobian", lambda: Function(self._inputs, self.jacobian_program))

    @cached_property
    def native(self) -> Native | None:
        length = self.characteristic_length
        library = load_library(self._generated("C", lambda: native_source(self.kernel, length)))
        return Native(library) if library else None

    def advance(
        self, state: list[float], control: list[float], duration: float
    ) -> list[float] | None:
        return integration.advance(
            self.rates.on_floats, self.characteristic_length, state, control, duration
        )

    def steering(self, state: list[float]) -> list[float]:
        """The angle of each of the vehicle's `steering_inputs`."""
        angles = state[2 + self._units : self._state_size]
        return [state[2] - state[3], *angles] if self._is_articulated else angles

    def steer(self, state: list[float], angles: Sequence[float]) -> list[float] | None:
        return integration.steer(
            self.rates.on_floats, state, angles, self._units, self._is_articulated
        )

    def follow_rows(self, start: Array, rows: integration.Rows) -> Array:
        if self.native:
            return self.native.follow_rows(start, rows)
        return integration.follow_rows(self.advance, self.steer, start, rows)

    def rollout(
        self, starts: Array, controls: Array, dt: float, substeps: int, threads: int | None
    ) -> Array:
        if self.native:
            return self.native.rollout(starts, controls, dt, substeps, threads)
        return integration.rollout(self.rates.on_arrays, starts, controls, dt, substeps)

    @cached_property
    def _inputs(self) -> dict[str, Sequence[Any]]:
        return {"state": self.kernel.chain.state, "control": self.kernel.chain.control}

    def _generated(self, name: str, generate: Callable[[], _T]) -> _T:
        return cached((name, self._vehicle), generate) if self._is_cached else generate()

    def _with_pivots(self, outputs: Iterable[Any]) -> Function:
        pivots = (pivot.value for pivot in self.kernel.pivots)
        return Function(self._inputs, self.kernel.program((*outputs, *pivots)))

    def _shortest_arm(self) -> float:
        links = self.kernel.chain.links
        arms = [link.front_hitch for link in links[1:]]
        arms += [wheel.position for wheel in links[0].wheels[1:]]
        return min((math.hypot(*map(float, arm)) for arm in arms), default=1.0)
