"""The vehicle's kinematics over distance instead of time, as the planner and the follower use them.

A *configuration* is x, y, each unit's yaw and the commanded steering angles, with the main one
last. An articulated drive's main angle repeats its first articulation. A differential tractor gets
a virtual wheel that steers and drives: distances are that wheel's, and at a right angle it turns
the tractor on the spot.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ntrailer_ros.codegen.cache import cached
from ntrailer_ros.codegen.loops import Formula
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.se2 import compose, invert
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.steering import main_position
from ntrailer_ros.planning.stepping import Kinematics, advance_all
from ntrailer_ros.vehicle.limits import planning_articulation_limits, planning_steering_limits

_VIRTUAL_WHEEL = (1.85, 4.0)  # its limits: a right angle plus some for feedback, and rad/s
_FINITE_DIFFERENCE = 1e-7


class PathModel:
    """A vehicle's motion per metre driven, with the limits that a plan may count on.

    Unless `all_axles` are commanded, only the main one is. The others stay as in the state `held`.
    """

    def __init__(self, model: Model, held: Array | None = None, all_axles: bool = False) -> None:
        self.model = model
        vehicle = model.vehicle
        self.units = len(vehicle.units)
        self.pose, self.steering = slice(0, self.units + 2), slice(self.units + 2, None)
        self.width = max(unit.body.width for unit in vehicle.units)
        shortest = model.numeric.characteristic_length
        self.step = min(0.4 * self.width, 0.35 * shortest)  # m between configurations
        self._held = model.initial_state() if held is None else np.array(held, float)

        inputs, main = list(vehicle.steering_inputs.values()), main_position(vehicle)
        others = [place for place in range(len(inputs)) if all_axles and place != main]
        # The places of the commanded angles among the vehicle's steering inputs.
        self.commanded = [*others, main] if main >= 0 else others
        self.size = self.units + 3 + len(others)
        self._columns = _state_columns(model, tuple(self.commanded))
        limits = [planning_steering_limits(vehicle, inputs[place]) for place in self.commanded]
        if vehicle.is_differential:
            self.wheelbase = max(self.width, shortest) if self.units > 1 else self.width
            self.step = min(self.step, 0.35 * self.wheelbase)
            limits.append(_VIRTUAL_WHEEL)
        elif axle := inputs[main].axle:
            self.wheelbase = math.hypot(axle.x, axle.y)
        else:
            self.wheelbase = math.hypot(*model.poses(model.initial_state())[1, :2])
        self.max_angles, self.max_rates = np.array(limits).T
        self.max_angle, self.max_rate = limits[-1]
        self.max_articulations = np.array(planning_articulation_limits(vehicle))

    @cached_property
    def kinematics(self) -> Kinematics:
        formula = _formula(self.model, tuple(self.commanded), self.wheelbase)
        return Kinematics(formula, self._held, self.pose.stop, self.size)

    def configurations(self, states: Array) -> Array:
        """Model states (..., n) as configurations (..., size)."""
        configurations = np.zeros((*states.shape[:-1], self.size))
        configurations[..., : len(self._columns)] = states[..., self._columns]
        if self.model.vehicle.is_articulated:
            configurations[..., -1] = states[..., 2] - states[..., 3]
        return configurations

    def states(self, configurations: Array) -> Array:
        states = np.empty((*configurations.shape[:-1], len(self._held)))
        states[..., self.steering] = self._held[self.steering]
        states[..., self._columns] = configurations[..., : len(self._columns)]
        return states

    def controls(
        self, speed: ArrayLike, angle: ArrayLike, rate: ArrayLike, other_rates: ArrayLike = 0.0
    ) -> Array:
        """The model's controls for a speed, the main angle, its rate and those of the others."""
        controls = np.zeros(
            (*np.broadcast(speed, angle, rate).shape, len(self.model.control_names))
        )
        rates = controls[..., self.model.steering_rates]
        if self.model.vehicle.is_differential:
            controls[..., 0] = np.cos(angle) * speed
            controls[..., 1] = np.sin(angle) * speed / self.wheelbase
        else:
            controls[..., 0], rates[..., self.commanded[-1]] = speed, rate
        if others := self.commanded[: len(self.max_angles) - 1]:
            rates[..., others] = other_rates
        return controls

    def move(
        self, configurations: Array, distance: ArrayLike, angle: Array, others: Array | None = None
    ) -> Array:
        """Travel a signed distance of about one step, while steering evenly to the angles."""
        changes = np.zeros((*configurations.shape[:-1], 1 + len(self.max_angles)))
        changes[..., 0], changes[..., -1] = distance, angle - configurations[..., -1]
        if others is not None:
            changes[..., 1:-1] = others - configurations[..., self.pose.stop : -1]
        return self.stepped(configurations, changes)

    def stepped(self, configurations: Array, changes: Array) -> Array:
        """After one step each. A change is the distance, then how far each angle turns."""
        flat = [np.ascontiguousarray(x).reshape(-1, x.shape[-1]) for x in (configurations, changes)]
        ends = np.empty(flat[0].shape)
        advance_all(self.kinematics, flat[0], flat[1], ends)
        return ends.reshape(configurations.shape)

    def step_jacobians(self, configurations: Array, changes: Array) -> Array:
        """The Jacobian of `stepped` by the configuration, then the change: (steps, size, both)."""
        both = np.hstack([configurations, changes])
        both[:, :2] = 0.0  # the place makes no difference, and would only cost digits
        count = both.shape[1]
        nudged = both + _FINITE_DIFFERENCE * np.eye(count, count)[1:, None]
        nudged[0] = both
        ends = self.stepped(nudged[..., : self.size], nudged[..., self.size :])
        jacobians = np.empty((len(both), self.size, count))
        jacobians[..., :2] = np.eye(self.size, 2)
        jacobians[..., 2:] = (ends[1:] - ends[0]).transpose(1, 2, 0) / _FINITE_DIFFERENCE
        return jacobians

    def rates(self, configurations: Array) -> Array:
        """How x, y and the yaws change per metre forward: (..., units + 2)."""
        controls = self.controls(1.0, configurations[..., -1], 0.0)
        return self.model.rates(self.states(configurations), controls)[..., self.pose]

    def standstill_rates(self, configurations: Array) -> Array:
        """How x, y and the yaws change per radian of the main angle, at a standstill."""
        controls = self.controls(0.0, configurations[..., -1], 1.0)
        return self.model.rates(self.states(configurations), controls)[..., self.pose]

    def articulations(self, configurations: Array) -> Array:
        """The articulations: (..., hitches)."""
        return configurations[..., 2 : self.units + 1] - configurations[..., 3 : self.units + 2]

    def straight_at(self, pose: ArrayLike, unit: int) -> Array:
        """The configuration with every yaw alike and one unit at a pose."""
        configuration = np.zeros(self.size)
        tractor_T_unit = self.model.poses(self.states(configuration))[unit]
        x, y, yaw = compose(pose, invert(tractor_T_unit))
        configuration[self.pose] = x, y, *[yaw] * self.units
        return configuration

    def locks(self, share: float) -> Array:
        """The largest steering angles of a plan that uses a share of each limit."""
        locks: Array = share * self.max_angles
        if self.model.vehicle.is_differential:
            locks[-1] = math.pi / 2
        return locks

    def jackknife_angles(self, direction: ArrayLike) -> Array:
        """The largest articulation at each hitch when moving in a direction: (..., hitches)."""
        reversing = np.asarray(direction)[..., None] < 0
        angles = np.where(reversing, self._recoverable, self.max_articulations)
        angles[..., : int(self.model.vehicle.is_articulated)] = math.inf
        return angles

    @cached_property
    def _recoverable(self) -> Array:
        """In reverse, the first free hitch is lost once no steering makes its angle smaller."""
        limits, free = self.max_articulations.copy(), int(self.model.vehicle.is_articulated)
        if free < len(limits):
            angles = np.linspace(0.0, limits[free], 400)[1:]
            sides = np.array([-1.0, 1.0])
            configurations = np.zeros((len(angles), 2, 2, self.size))  # angle, side, lock
            configurations[..., -1] = self.locks(1.0)[-1] * sides
            configurations[..., 2] = free * configurations[..., -1]
            folds = angles[:, None] * sides
            configurations[..., 3 + free : self.pose.stop] = -folds[..., None, None]
            shrinks = self.articulations(self.rates(configurations))[..., free] * sides[:, None] > 0
            recoverable = shrinks.any(axis=2).all(axis=1)
            limits[free] = angles[~recoverable].min(initial=limits[free])
        return limits


def _state_columns(model: Model, commanded: tuple[int, ...]) -> list[int]:
    """Where in a state a configuration's numbers are. Only a main angle can be missing."""
    joints = int(model.vehicle.is_articulated)
    axles = [model.angles.start + place - joints for place in commanded if place >= joints]
    return [*range(model.yaws.stop), *axles]


@lru_cache(maxsize=16)
def _formula(model: Model, commanded: tuple[int, ...], wheelbase: float) -> Formula:
    """The model's rates in the terms of `Kinematics`."""
    key = "path model", model.vehicle, commanded, wheelbase
    return cached(key, lambda: _derive_formula(model, commanded, wheelbase))


def _derive_formula(model: Model, commanded: tuple[int, ...], wheelbase: float) -> Formula:
    import sympy as sp

    from ntrailer_ros.codegen.program import Program

    chain, count, differential = model.kernel.chain, model.yaws.stop, model.vehicle.is_differential
    angles = len(commanded) + differential
    inputs = {
        "configuration": sp.symbols(f"configuration0:{count + angles}"),
        "change": sp.symbols(f"change0:{1 + angles}"),
        "held": sp.symbols(f"held0:{len(chain.state)}"),
    }
    configuration, (distance, *turns), held = inputs.values()
    values = dict(zip(chain.state, held, strict=True)) | dict.fromkeys(chain.control, sp.S.Zero)
    for column, symbol in zip(_state_columns(model, commanded), configuration, strict=False):
        values[chain.state[column]] = symbol
    for place, turn in zip(commanded, turns, strict=False):
        values[chain.control[model.steering_rates][place]] = turn
    values[chain.control[0]] = distance * sp.cos(configuration[-1]) if differential else distance
    if differential:
        values[chain.control[1]] = distance * sp.sin(configuration[-1]) / wheelbase
    steps = (*values.items(), *model.kernel.steps)
    return Formula(inputs, Program.of(steps, (*model.kernel.rates[:count], *turns)))
