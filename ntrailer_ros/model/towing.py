"""Towing a chain behind a tractor whose motion is given, whether it could steer so or not.

The hitch filter and the path check share this model.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ntrailer_ros.codegen.cache import cached
from ntrailer_ros.codegen.linalg import assign, zeros
from ntrailer_ros.codegen.loops import Formula, compiled
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.numerics.integration import finish_rk4_in_place
from ntrailer_ros.model.steering import main_position, steady_curvature, steering_for_yaw_rate
from ntrailer_ros.vehicle.limits import MAX_SIMULATED_WHEEL_ANGLE


class TowedChain:
    """The kinematic model with the tractor's twist as an input. Every hitch swings freely.

    `steps` define `yaw_rates` and `articulation_rates` in terms of the symbols `articulations`,
    `twist` (the tractor's), `steering` (the independent axles' angles) and `slips` (the angle by
    which each towed unit's wheels run off their direction). With `stretches`, each of the first
    towed units is longer by that fraction, from its front hitch to its reference point.
    """

    def __init__(self, model: Model, stretches: Sequence[Any] = ()) -> None:
        import sympy as sp

        from ntrailer_ros.model.coordinates import ORIGIN, Chain, SymbolicWheel
        from ntrailer_ros.model.kernel import solve_kernel

        vehicle, hitches = model.vehicle, len(model.vehicle.units) - 1
        self.articulations = sp.symbols(f"articulation_:{hitches}")
        self.slips = sp.symbols(f"slip_1:{hitches + 1}")
        self.steering = sp.symbols(f"steering_:{len(vehicle.independent_axles)}")
        names = (*vehicle.independent_axles, *vehicle.unit_names[1:])
        angles = dict(zip(names, (*self.steering, *self.articulations), strict=True))

        # Solve the chain on one wheel per unit, and then say where each of those points.
        links = [
            replace(link, wheels=(SymbolicWheel(ORIGIN, sp.Symbol(f"theta_{number}_1"), True),))
            for number, link in enumerate(model.kinematics.kernel.chain.links, 1)
        ]
        for number, stretch in enumerate(stretches, 1):
            x, y = links[number].front_hitch
            links[number] = replace(links[number], front_hitch=(x * (1 + stretch), y))
        kernel = solve_kernel(Chain(tuple(links)))
        self.twist = kernel.twists[0]
        steps = [(links[0].yaw, sp.S.Zero)]
        for hitch, unit in enumerate(vehicle.units[1:]):
            if unit.fixed_axles:
                wheel = unit.fixed_angle + sum(r * angles[s] for s, r in unit.linkages.items())
            else:
                wheel = angles[f"{unit.name}.{unit.independent_axles[0].name}"]
            steps.append((links[hitch + 1].yaw, links[hitch].yaw - self.articulations[hitch]))
            steps.append((links[hitch + 1].wheels[0].angle, wheel + self.slips[hitch]))
        self.steps = steps + [step for step in kernel.steps if step[0] not in self.twist]
        self.yaw_rates = [twist[2] for twist in kernel.twists]
        self.articulation_rates = [ahead - behind for ahead, behind in pairwise(self.yaw_rates)]

    def without_slip(self) -> Formula:
        """The articulations' rates, for `tow_along`."""
        import sympy as sp

        from ntrailer_ros.codegen.program import Program

        inputs = {"x": self.articulations, "motion": (*self.twist, *self.steering), "p": ()}
        no_slip = [(slip, sp.S.Zero) for slip in self.slips]
        return Formula(inputs, Program.of(no_slip + self.steps, self.articulation_rates))


def _tow_along(rates: Formula, motions: Array, articulations: Array) -> None:
    """Fill each row of `articulations` from the one before, by one RK4 step."""
    for row in range(len(motions)):
        x = articulations[row + 1, :]
        k = zeros(len(x))
        assign(x, articulations[row, :])
        rates(x, motions[row, :], x[:0], k)
        finish_rk4_in_place(rates, x, motions[row, :], x[:0], k, 1.0)


tow_along = compiled(_tow_along, preload=False)


class Towing:
    """Tows a chain along a curve of the tractor's pivot: the point that does not move sideways.

    `pivot` is its distance in m ahead of the reference point, which is zero unless a linkage steers
    the wheels there. `crab` is the angle in rad at which it moves.
    """

    def __init__(self, model: Model) -> None:
        self._vehicle = vehicle = model.vehicle
        tractor, main = vehicle.units[0], vehicle.main_axle
        fixed = tractor.fixed_axles
        self.crab = tractor.fixed_angle if fixed else tractor.independent_axles[0].angle
        self.pivot = 0.0
        if main and (ratio := tractor.linkages.get(main)):
            self.pivot = -float(np.sin(0.3 * ratio) / steady_curvature(vehicle, 0.3))
        start = model.initial_state()
        self._start_steering, self._start_axles = model.steering(start), start[model.angles]
        self._rates = cached(("towing", vehicle), lambda: TowedChain(model).without_slip())

    def angles(self, curvatures: Array) -> Array:
        """The main steering angles in rad that give the pivot's curvatures, in 1/m."""
        speeds = np.hypot(1.0, curvatures * self.pivot)
        return steering_for_yaw_rate(self._vehicle, speeds, curvatures, self._start_steering)

    def yaws(self, start: Array, steps: Array) -> Array:
        """Every unit's yaw at the start and after each short step (distance in m, turn in rad).

        Axles other than the main one stay at their start angles.
        """
        distances, turns = np.asarray(steps, float).T
        leftward = distances * np.sin(self.crab) - turns * self.pivot
        steering = np.tile(self._start_axles, (len(steps), 1))
        if any(self._vehicle.main_axle in unit.linkages for unit in self._vehicle.units[1:]):
            angles = self.angles(turns / np.where(distances, distances, np.inf))
            limit = MAX_SIMULATED_WHEEL_ANGLE
            steering[:, main_position(self._vehicle)] = np.clip(angles, -limit, limit)
        articulations = np.empty((len(steps) + 1, len(self._vehicle.units) - 1))
        articulations[0] = -np.diff(start)
        motions = np.column_stack([distances * np.cos(self.crab), leftward, turns, steering])
        tow_along(self._rates, motions, articulations)
        tractor = start[0] + np.append(0.0, np.cumsum(turns))
        return np.cumsum(np.column_stack([tractor, -articulations]), axis=1)
