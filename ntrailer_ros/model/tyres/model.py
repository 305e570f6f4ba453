"""The tyre model of one vehicle, which can stand wherever its kinematics do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ntrailer_ros.codegen.function import Function
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import SingularStateError
from ntrailer_ros.model.model import STRAIGHT, Model, derive
from ntrailer_ros.model.numerics.functions import Numeric
from ntrailer_ros.model.numerics.integration import Rows
from ntrailer_ros.model.tyres.loads import tyres_of
from ntrailer_ros.model.tyres.stepping import TyreDynamics, advance, follow_rows
from ntrailer_ros.vehicle.types import SignalCalibration, Vehicle

if TYPE_CHECKING:
    from ntrailer_ros.model.tyres.equations import TyreKernel

_INSTANT = 1e-4  # s; a centre pivot cannot be driven to its angle within a shorter row


def with_tyres(subject: Model | Vehicle) -> TyreModel:
    """The yaw-plane model of a vehicle whose units have masses.

    Vehicles that differ only in stiffness, friction or calibration share one derivation, and one
    compiled library.

    Args:
        subject: A vehicle, or its model from `derive`.

    Returns:
        A model that can stand wherever the kinematic one does.

    Raises:
        NtrailerError: A unit has no mass, or an axle would lift off at rest.
    """
    if isinstance(subject, TyreModel):
        return subject
    return TyreModel(subject if isinstance(subject, Model) else derive(subject))


class TyreModel(Model):
    """dx/dt = f(x, u) under tyre forces. Get one from `with_tyres`.

    The controls are those of `kinematics`, and the state is its state followed by momenta, which
    are zero at rest. Poses, twists and RWA are those with slip. What describes the path without
    slip, such as the Ackermann angles, is still the kinematics'.
    """

    kernel: TyreKernel
    numeric: TyreNumeric

    def __init__(self, kinematics: Model) -> None:
        import sympy as sp

        self._kinematics = kinematics
        self.tyres = tyres_of(kinematics.vehicle)
        general = _general_kernel(_without_grip(kinematics.vehicle))
        grip = [*self.tyres.stiffness.values(), self.tyres.friction]
        given = zip(general.grip, map(sp.Float, grip), strict=True)
        super().__init__(kinematics.vehicle, replace(general, steps=(*given, *general.steps)))
        self.state_names += general.momentum_names
        self.momenta = slice(self.angles.stop, len(self.state_names))  # of a state
        self.numeric = TyreNumeric(self.kernel, kinematics, np.array(grip))

    def __reduce__(self) -> tuple[Any, ...]:
        return with_tyres, (self.vehicle,)

    @property
    def kinematics(self) -> Model:
        return self._kinematics

    def initial_state(self, x: float = 0.0, y: float = 0.0, yaw: float = 0.0) -> Array:
        at_rest = np.zeros(len(self.kernel.momentum_names))
        return np.concatenate([self.kinematics.initial_state(x, y, yaw), at_rest])

    def rolling(self, state: ArrayLike, control: ArrayLike) -> Array:
        """One state, with the momenta of the kinematics' motion under a control.

        A run that starts in motion needs them: with none, the vehicle is jerked from rest.
        """
        trials = np.tile(self._state(state), (len(self.kernel.momentum_names) + 1, 1))
        trials[:, self.momenta] = np.eye(len(trials), len(trials) - 1, -1)
        wanted = self.kinematics.twists(trials[0, : self.angles.stop], control).ravel()
        twists = self.twists(trials, control).reshape(len(trials), -1)  # linear in the momenta
        effects, missing = (twists[1:] - twists[0]).T, wanted - twists[0]
        trials[0, self.momenta] = np.linalg.lstsq(effects, missing, rcond=None)[0]
        rolling: Array = trials[0]
        return rolling

    def path_twists(self, state: ArrayLike, control: ArrayLike | None) -> Array:
        return self.kinematics.path_twists(self._state(state)[..., : self.angles.stop], control)

    def rwa(
        self, state: ArrayLike, control: ArrayLike | None = None, relative_to: str | None = None
    ) -> Array:
        """The ratio of the yaw rates with slip; NaN at rest too. Without a control, the paper's."""
        if control is None:
            return super().rwa(state, None, relative_to)
        yaw_rates = self.twists(state, control)[..., 2]
        leader = yaw_rates[..., [self.unit_index(relative_to) if relative_to else 0]]
        least = STRAIGHT * np.maximum(np.abs(self._control(control)[..., :1]), 1e-3)
        return yaw_rates / np.where(np.abs(leader) < least, np.nan, leader)

    def singular_error(self, state: Array, where: str) -> SingularStateError:
        """No state is singular with tyres, but a unit can be too light to integrate."""
        decay_rates = self.numeric.decay_rates(state, np.zeros(len(self.control_names)))
        unit = self.vehicle.unit_names[int(np.argmax(np.nan_to_num(decay_rates)))]
        return SingularStateError(
            f"{where}: the tyre model cannot be integrated. Check the controls' units, and whether "
            f"the mass and yaw_inertia of '{unit}' are too small for its cornering_stiffness."
        )


class TyreNumeric(Numeric):
    """The same calls as the kinematics' numerics, with steps that suit the tyres."""

    kernel: TyreKernel

    def __init__(self, kernel: TyreKernel, kinematics: Model, grip: Array) -> None:
        super().__init__(kinematics.vehicle, kernel)
        self.native = None
        self._kinematics, self._grip = kinematics, grip

    @cached_property
    def dynamics(self) -> TyreDynamics:
        return _dynamics(_without_grip(self._kinematics.vehicle))

    @cached_property
    def decay_rates(self) -> Function:
        return Function(self._inputs, self.kernel.program(self.kernel.decay_rates))

    def advance(
        self, state: list[float], control: list[float], duration: float
    ) -> list[float] | None:
        x, u = np.array(state, float), np.array(control, float)
        self._check_sizes(len(x), len(u))
        return x.tolist() if advance(self.dynamics, self._grip, x, u, duration) else None

    def steer(self, state: list[float], angles: Sequence[float]) -> list[float] | None:
        size = self._kinematics.angles.stop
        steered = self._kinematics.numeric.steer(state[:size], angles)
        return steered and steered + state[size:]

    def follow_rows(self, start: Array, rows: Rows) -> Array:
        if self._kinematics.vehicle.is_articulated and len(rows.durations):
            # A step of the pivot would move the units without a force, so it is driven instead.
            long = rows.durations > _INSTANT
            if not long[0] and (steered := self.steer(start.tolist(), rows.angles[0].tolist())):
                start = np.array(steered)
            controls = rows.controls.copy()
            changes = np.diff(rows.angles[long, 0], prepend=start[2] - start[3])
            controls[:, 1], controls[long, 1] = 0.0, changes / rows.durations[long]
            rows = replace(rows, controls=controls, angles=rows.angles[:, 1:])
        return self._integrate(start, rows)

    def rollout(
        self, starts: Array, controls: Array, dt: float, substeps: int, threads: int | None
    ) -> Array:
        """In one thread, and in as many more steps as stability needs."""
        if dt < 0:
            raise SingularStateError("Tyre slip cannot be run backwards in time. Give dt above 0.")
        states = np.full((len(starts), controls.shape[1] + 1, starts.shape[1]), np.nan)
        states[:, 0] = starts
        angles = self._kinematics.angles
        durations = np.full(controls.shape[1] * substeps, dt / substeps)
        for run, held in zip(states, np.repeat(controls, substeps, axis=1), strict=True):
            rates = held[:, len(self.kernel.chain.motion_controls) :]
            steering = run[0, angles] + np.cumsum(rates, axis=0) * dt / substeps
            rows = Rows(durations, held, steering)
            done = self._integrate(run[0], rows)[substeps - 1 :: substeps]
            run[1 : len(done) + 1] = done
        return states

    def _integrate(self, start: Array, rows: Rows) -> Array:
        """The state after each row, whose angles are the independent axles'. Ends on overflow."""
        self._check_sizes(len(start), rows.controls.shape[1])
        inputs = (start.copy(), rows.durations, rows.controls, rows.angles)
        x, durations, controls, angles = (np.ascontiguousarray(each, float) for each in inputs)
        states = np.empty((len(durations), len(x)))
        done = follow_rows(self.dynamics, self._grip, x, durations, controls, angles, states)
        return states[:done]

    def _check_sizes(self, *sizes: int) -> None:
        if sizes != (wanted := tuple(map(len, self._inputs.values()))):
            raise ValueError(f"The state and the control need the sizes {wanted}, not {sizes}.")


def _without_grip(vehicle: Vehicle) -> Vehicle:
    units = tuple(
        replace(unit, axles=tuple(replace(a, cornering_stiffness=None) for a in unit.axles))
        for unit in vehicle.units
    )
    return replace(vehicle, units=units, calibration=SignalCalibration(), friction=1.0, source="")


@lru_cache(maxsize=16)
def _general_kernel(vehicle: Vehicle) -> TyreKernel:
    from ntrailer_ros.model.tyres.equations import derive_tyres

    return derive_tyres(derive(vehicle), tyres_of(vehicle))


@lru_cache(maxsize=16)
def _dynamics(vehicle: Vehicle) -> TyreDynamics:
    return TyreDynamics.of(_general_kernel(vehicle), derive(vehicle))
