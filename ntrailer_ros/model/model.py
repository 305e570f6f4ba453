"""The derived model of one vehicle."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ntrailer_ros.codegen.function import Function
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, SingularStateError, suggestion
from ntrailer_ros.model.ackermann import angles_at, speeds_at
from ntrailer_ros.model.numerics.functions import Numeric
from ntrailer_ros.model.numerics.integration import TOLERANCE
from ntrailer_ros.vehicle.types import Axle, Vehicle

if TYPE_CHECKING:
    from ntrailer_ros.model.kernel import Kernel

STRAIGHT = 1e-3  # rad/m; a unit that turns less runs straight, and RWA relative to it is undefined


def derive(vehicle: Vehicle) -> Model:
    """Derive a vehicle's kinematic model, in time and size linear in its number of units.

    Args:
        vehicle: From `load_vehicle`.

    Returns:
        The model, in which no wheel slips.

    Raises:
        NtrailerError: `vehicle` is no `Vehicle`.
    """
    if not isinstance(vehicle, Vehicle):
        raise NtrailerError("derive() takes a Vehicle. Get one from load_vehicle(path_or_preset).")
    return Model(vehicle)


class Model:
    """A vehicle's kinematics, dx/dt = J(x) u. Get one from `derive(load_vehicle("semi"))`.

    Frames follow REP 103: x forward, y left, angles counter-clockwise. A unit's frame is at its
    reference point: the centre of its fixed axles, else of its rearmost independent axle.

    The methods share two arguments, whose leading dimensions broadcast:
        state: (..., n). The tractor's x and y (m), each unit's yaw (rad, not wrapped), and each
            independent axle's steering angle (rad).
        control: (..., m). The tractor's speed (m/s, negative in reverse), a differential
            tractor's yaw rate (rad/s), and the rate of each commanded angle (rad/s). Where it is
            optional, the result depends only on the path and a steered vehicle needs none. Without
            it, a differential tractor runs straight and an articulated drive holds its angle.

    Attributes:
        vehicle: The description that the model was derived from.
        state_names: The n parts of a state, in order.
        control_names: The m parts of a control, in order.
        point_names: Each axle's centre and wheels, in the order of the results for points.

    Raises:
        NtrailerError: From any method, if a state or control has the wrong length. From those
            that take a control, also if one is not finite.
        SingularStateError: From the methods that take a control, if a steered wheel's axis runs
            through its unit's front hitch, or through the tractor's reference point.
    """

    def __init__(self, vehicle: Vehicle, kernel: Kernel | None = None) -> None:
        self.vehicle = vehicle
        self.numeric = Numeric(vehicle, kernel)
        axles = vehicle.independent_axles
        self.state_names: tuple[str, ...] = (
            "x",
            "y",
            *(f"{unit}.yaw" for unit in vehicle.unit_names),
            *(f"{axle}.steering_angle" for axle in axles),
        )
        self.control_names: tuple[str, ...] = (
            "speed",
            *(["yaw_rate"] if vehicle.is_differential else []),
            *(f"{axle}.steering_rate" for axle in vehicle.steering_inputs),
        )
        self.point_names: tuple[str, ...] = tuple(point.name for point in vehicle.axle_points)
        self.yaws = slice(2, 2 + len(vehicle.units))  # of a state
        self.angles = slice(self.yaws.stop, len(self.state_names))
        self.steering_rates = slice(1 + vehicle.is_differential, None)  # of a control
        self._point_units = [point.unit for point in vehicle.axle_points]
        self._points = np.array([(point.x, point.y) for point in vehicle.axle_points])

    def __reduce__(self) -> tuple[Any, ...]:
        return derive, (self.vehicle,)  # generated functions do not pickle

    @cached_property
    def kernel(self) -> Kernel:
        """The equations in symbols. This imports sympy."""
        return self.numeric.kernel

    @property
    def kinematics(self) -> Model:
        """The model in which no wheel slips. Its state is `state[..., : angles.stop]`."""
        return self

    @cached_property
    def yaw_driven(self) -> Model:
        """An articulated drive as a differential tractor, with the same states. Else this model.

        Whichever way its front half moves, the rear half follows as a trailer does.
        """
        vehicle = self.vehicle
        return derive(replace(vehicle, drive="differential")) if vehicle.is_articulated else self

    def rolling(self, state: ArrayLike, control: ArrayLike) -> Array:
        """The state already rolling without slip under a control. Here, every state is."""
        return self._state(state)

    def initial_state(self, x: float = 0.0, y: float = 0.0, yaw: float = 0.0) -> Array:
        """A state (n,) with the chain straight behind the tractor, and each axle at its `angle`.

        Args:
            x, y: The position of the tractor's reference point, in m.
            yaw: The heading of every unit, in rad.
        """
        angles = [axle.angle for axle in self.vehicle.independent_axles.values()]
        return np.array([x, y, *[yaw] * len(self.vehicle.units), *angles], float)

    def rates(self, state: ArrayLike, control: ArrayLike) -> Array:
        """The state's time derivative J(x) u, in m/s and rad/s: (..., n)."""
        return self._regular(self.numeric.rates, self._state(state), self._control(control))

    def jacobians(self, state: ArrayLike, control: ArrayLike) -> tuple[Array, Array]:
        """The derivatives of `rates` by the state (..., n, n) and by the control (..., n, m)."""
        size = self.rates(state, control).shape
        both = self.numeric.jacobian(self._state(state), self._control(control))
        both = both.reshape(*size, size[-1] + len(self.control_names))
        return both[..., : size[-1]], both[..., size[-1] :]

    def rollout(
        self,
        state: ArrayLike,
        controls: ArrayLike,
        dt: float,
        *,
        substeps: int = 1,
        threads: int | None = None,
        on_singular: Literal["raise", "nan"] = "raise",
    ) -> Array:
        """Integrate sequences of controls with fixed RK4 steps. No limits of the vehicle apply.

        Args:
            state: The start, (n,) or (batch, n).
            controls: (batch, steps, m), or (steps, m) for a single rollout.
            dt: How long each control is held, in s.
            substeps: The number of RK4 steps for each control.
            threads: How many threads share the batch. By default, one for each core.
            on_singular: With "nan", a rollout is NaN from a singular state on, and raises nothing.

        Returns:
            The start and the state after each control: (batch, steps + 1, n) or (steps + 1, n).

        Raises:
            NtrailerError: The shapes do not match, or a value is not finite or out of range.
            SingularStateError: A rollout meets a singular state.
        """
        start, inputs = self._state(state), self._control(controls)
        if inputs.ndim not in (2, 3) or start.shape[:-1] not in ((), (1,), inputs.shape[:-2]):
            raise NtrailerError(
                f"rollout got controls {inputs.shape} and a state {start.shape}. Give controls as "
                "(batch, steps, m), and one state or one per rollout."
            )
        if not math.isfinite(dt) or substeps < 1 or (threads is not None and threads < 1):
            raise NtrailerError("rollout needs a finite dt, and substeps and threads of 1 or more.")
        if on_singular not in ("raise", "nan"):
            raise NtrailerError("on_singular must be 'raise' or 'nan'.")
        batch = inputs if inputs.ndim == 3 else inputs[None]
        starts = np.broadcast_to(start, (len(batch), start.shape[-1]))
        states = self.numeric.rollout(starts, batch, float(dt), substeps, threads)
        if not np.isfinite(states[:, -1]).all():  # a NaN stays to the end
            _require_finite(start, inputs)
            if on_singular == "raise":
                row, step, _ = np.argwhere(~np.isfinite(states))[0]
                where = f"Rollout {row} meets a singular state in step {step - 1}"
                raise self.singular_error(states[row, step - 1], where)
        return states if inputs.ndim == 3 else states[0]

    def poses(self, state: ArrayLike) -> Array:
        """x and y (m) and yaw (rad) of each unit's reference point: (..., units, 3)."""
        return self._per_unit(self.numeric.poses(self._state(state)))

    def articulations(self, state: ArrayLike) -> Array:
        """At each hitch, the leading unit's yaw minus the towed unit's (rad): (..., units - 1)."""
        yaws = self._state(state)[..., self.yaws]
        return yaws[..., :-1] - yaws[..., 1:]

    def steering(self, state: ArrayLike) -> Array:
        """Each commanded angle (rad), in the order of their rates in a control: (..., inputs)."""
        angles = self._state(state)[..., self.angles]
        if not self.vehicle.is_articulated:
            return angles
        return np.concatenate([self.articulations(state)[..., :1], angles], axis=-1)

    def with_steering(self, state: ArrayLike, angles: ArrayLike) -> Array:
        """The state posed with other steering angles. The first unit stays where it is."""
        wanted = _sized(angles, "set of steering angles", tuple(self.vehicle.steering_inputs))
        posed: Array = self._state(state) + np.zeros((*wanted.shape[:-1], 1))
        if self.vehicle.is_articulated:
            posed[..., 3 : self.yaws.stop] -= wanted[..., :1] - self.articulations(posed)[..., :1]
        posed[..., self.angles] = wanted[..., int(self.vehicle.is_articulated) :]
        return posed

    def axle_angle(self, state: ArrayLike, unit: int, axle: Axle) -> Array:
        """The angle (rad) of a fixed, independent or linked axle, affine in the state: (...)."""
        values, name = self._state(state), f"{self.vehicle.unit_names[unit]}.{axle.name}"
        if axle.steering == "independent":
            return self._followed(values, name)
        if axle.steering == "linked":
            return axle.angle + axle.ratio * self._followed(values, axle.follows)
        return np.full(values.shape[:-1], axle.angle)

    def _followed(self, state: Array, name: str) -> Array:
        if "." in name:
            return state[..., self.state_names.index(f"{name}.steering_angle")]
        return self.articulations(state)[..., self.unit_index(name) - 1]

    def twists(self, state: ArrayLike, control: ArrayLike) -> Array:
        """Each unit's forward, leftward (m/s) and yaw (rad/s) velocity: (..., units, 3)."""
        flat = self._regular(self.numeric.twists, self._state(state), self._control(control))
        return self._per_unit(flat)

    def ackermann_angles(self, state: ArrayLike, control: ArrayLike | None = None) -> Array:
        """The no-slip wheel angle (rad, from its unit's x) at `point_names`: (..., points)."""
        return angles_at(self.path_twists(state, control), self._point_units, self._points)

    def wheel_speeds(self, state: ArrayLike, control: ArrayLike) -> Array:
        """The ground speed (m/s, negative if backwards) at `point_names`: (..., points)."""
        return speeds_at(self.twists(state, control), self._point_units, self._points)

    def virtual_steering_angle(
        self, state: ArrayLike, unit: str, point: Sequence[float], control: ArrayLike | None = None
    ) -> Array:
        """The angle (rad) of a wheel that would not slip at any point, such as a hitch: (...).

        Args:
            unit: One of `vehicle.unit_names`. Another name raises `NtrailerError`.
            point: x and y in that unit's frame, in m.
        """
        twists = self.path_twists(state, control)
        return angles_at(twists, [self.unit_index(unit)], np.array([point], float))[..., 0]

    def centres_of_rotation(self, state: ArrayLike, control: ArrayLike | None = None) -> Array:
        """Each unit's centre of rotation in its frame (m), or infinity: (..., units, 2)."""
        twists = self.path_twists(state, control)
        across = np.stack([-twists[..., 1], twists[..., 0]], axis=-1)
        with np.errstate(all="ignore"):
            return np.where(across == 0, 0.0, across / twists[..., 2:])

    def rwa(
        self, state: ArrayLike, control: ArrayLike | None = None, relative_to: str | None = None
    ) -> Array:
        """The instantaneous rearward amplification: a unit's yaw rate over a reference unit's.

        Args:
            relative_to: The name of the reference unit. By default, the tractor.

        Returns:
            (..., units). NaN where the reference turns by under 0.001 rad/m, near the ratio's pole.
        """
        yaw_rates = self.path_twists(state, control)[..., 2]
        leader = yaw_rates[..., [self.unit_index(relative_to) if relative_to else 0]]
        return yaw_rates / np.where(np.abs(leader) < STRAIGHT, np.nan, leader)

    def unit_index(self, name: str) -> int:
        """A unit's place in the chain, from 0 for the tractor."""
        names = self.vehicle.unit_names
        if name not in names:
            raise NtrailerError(f"There is no unit '{name}'. {suggestion(str(name), names)}")
        return names.index(name)

    def singular_error(self, state: Array, where: str) -> SingularStateError:
        """The error for a state at or next to a singular one, naming the axle."""
        pivots = self.numeric.rates(state, np.zeros(len(self.control_names)))[len(state) :]
        if not pivots.size:
            return SingularStateError(f"{where}: the numbers overflow. Check the controls' units.")
        index = self.numeric.pivot_units[np.argmin(abs(pivots))]
        unit = self.vehicle.units[index]
        through = "its unit's front hitch (on the tractor, its reference point)"
        if self.vehicle.is_articulated and index == 1:
            angle = f"{unit.name}.steering_angle = {state[2] - state[3]:.4f} rad, that unit's"
            through = "the first unit's reference point"
        else:
            axle = (unit.independent_axles or unit.linked_axles)[-1]
            value = float(self.axle_angle(state, index, axle))
            angle = f"{unit.name}.{axle.name}.steering_angle = {value:.4f} rad, that"
        return SingularStateError(
            f"{where}: at {angle} wheel's axis runs through {through}, so no yaw rate avoids "
            "slip. Keep the angle smaller, and check that it is in radians."
        )

    def path_twists(self, state: ArrayLike, control: ArrayLike | None) -> Array:
        """Twists per metre travelled, so that ratios of them hold at rest and in reverse."""
        direction = np.zeros(len(self.control_names))
        direction[0] = 1.0
        if control is not None and (self.vehicle.is_differential or self.vehicle.is_articulated):
            given = self._control(control)
            size = np.hypot(given[..., :1], given[..., 1:2])  # finite when turning on the spot
            direction = np.where(size == 0, direction, given / np.where(size == 0, 1.0, size))
        return self.twists(state, direction)

    def _regular(self, function: Function, state: Array, control: Array) -> Array:
        values = function(state, control)
        split = values.shape[-1] - len(self.numeric.pivot_units)
        good = np.isfinite(values).all(-1) & (np.abs(values[..., split:]) > TOLERANCE).all(-1)
        if not good.all():
            _require_finite(state, control)
            states = np.broadcast_to(state, (*good.shape, state.shape[-1]))
            raise self.singular_error(states[~good][0], "Singular state")
        return values[..., :split]

    def _per_unit(self, flat: Array) -> Array:
        return flat.reshape(*flat.shape[:-1], len(self.vehicle.units), 3)

    def _state(self, state: ArrayLike) -> Array:
        return _sized(state, "state", self.state_names)

    def _control(self, control: ArrayLike) -> Array:
        return _sized(control, "control", self.control_names)


def _sized(values: ArrayLike, kind: str, names: tuple[str, ...]) -> Array:
    array = np.asarray(values, float)
    if array.shape[-1:] != (len(names),):
        raise NtrailerError(
            f"A {kind} has {len(names)} values ({', '.join(names)}), but this has the shape "
            f"{array.shape}. Put them in the last dimension."
        )
    return array


def _require_finite(state: Array, control: Array) -> None:
    for kind, values in (("state", state), ("control", control)):
        if not np.isfinite(values).all():
            raise NtrailerError(f"The {kind} holds NaN or infinity. Give finite numbers.")
