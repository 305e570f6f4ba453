"""RK4 for the tyre model, in steps that stay stable however fast slip dies away.

That is fastest at a crawl, where a step lasts a few milliseconds. The functions are in the subset
of Python that `codegen.loops` compiles.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import isfinite
from typing import TYPE_CHECKING

from ntrailer_ros.codegen.linalg import add_scaled, assign, zeros
from ntrailer_ros.codegen.loops import Formula, Record, compiled
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.numerics.integration import STEP_ANGLE, finish_rk4_in_place

if TYPE_CHECKING:
    from ntrailer_ros.model.tyres.equations import TyreKernel

MAX_STEP_TIME = 0.02  # s
MAX_STEP_TRAVEL = 0.5  # of the shortest drawbar or wheelbase
MAX_STEP_DECAYS = 2.0  # time constants of the fastest slip in one step; RK4 is stable up to 2.78
MAX_STEP_RATE = 1e6  # steps in a second
REST_MOMENTUM = 1e-10  # less counts as zero, so that a parked vehicle costs nothing


@dataclass(frozen=True, eq=False)
class TyreDynamics(Record):
    """One kernel as the integrator takes it, for any cornering stiffness and friction (`grip`)."""

    rates: Formula  # (state, control, grip) to the state's rates, then each unit's slip decay rate
    units: int
    first_angle: int  # where a state's steering angles begin
    first_momentum: int
    motion_controls: int  # how many controls move the chassis; the rest are steering rates
    characteristic_length: float

    @classmethod
    def of(cls, kernel: TyreKernel, kinematics: Model) -> TyreDynamics:
        chain = kernel.chain
        inputs = {"state": chain.state, "control": chain.control, "grip": kernel.grip}
        return cls(
            rates=Formula(inputs, kernel.program((*kernel.rates, *kernel.decay_rates))),
            units=len(chain.links),
            first_angle=kinematics.angles.start,
            first_momentum=kinematics.angles.stop,
            motion_controls=len(chain.motion_controls),
            characteristic_length=kinematics.numeric.characteristic_length,
        )


def _advance(model: TyreDynamics, grip: Array, x: Array, u: Array, duration: float) -> bool:
    """Hold the control `u` for `duration`, changing the state `x`. False if it overflows."""
    rates = zeros(len(x) + model.units)
    while duration > 0:
        if _is_at_rest(model, x, u):
            for i in range(model.first_momentum, len(x)):
                x[i] = 0.0
            steering_rates = u[model.motion_controls :]
            add_scaled(x[model.first_angle : model.first_momentum], duration, steering_rates)
            return True
        model.rates(x, u, grip, rates)
        step_rate = max(
            1 / MAX_STEP_TIME, abs(u[0]) / model.characteristic_length / MAX_STEP_TRAVEL
        )
        for i in range(2, model.first_momentum):
            step_rate = max(step_rate, abs(rates[i]) / STEP_ANGLE)
        for i in range(len(x), len(rates)):
            step_rate = max(step_rate, rates[i] / MAX_STEP_DECAYS)
        if not step_rate < MAX_STEP_RATE:
            return False
        h = min(duration, 1 / step_rate)
        finish_rk4_in_place(model.rates, x, u, grip, rates, h)
        for i in range(len(x)):
            if not isfinite(x[i]):
                return False
        duration -= h
    return True


def _is_at_rest(model: TyreDynamics, x: Array, u: Array) -> bool:
    at_rest = True
    for i in range(model.motion_controls):
        at_rest = at_rest and u[i] == 0
    for i in range(model.first_momentum, len(x)):
        at_rest = at_rest and abs(x[i]) < REST_MOMENTUM
    return at_rest


def _follow_rows(
    model: TyreDynamics,
    grip: Array,
    x: Array,
    durations: Array,
    controls: Array,
    angles: Array,
    states: Array,
) -> int:
    """Fill `states` from `integration.Rows` of the independent axles. Returns the rows done."""
    for row in range(len(states)):
        if not _advance(model, grip, x, controls[row, :], durations[row]):
            return row
        assign(x[model.first_angle : model.first_momentum], angles[row, :])
        assign(states[row, :], x)
    return len(states)


advance = compiled(_advance, preload=False)
follow_rows = compiled(_follow_rows, preload=False)
