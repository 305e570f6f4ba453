"""A vehicle as the planner sees it: one steering input, distance for time, and its limits.

A *posture* is x, y, each unit's yaw and one steering angle. That is the main axle's, while the
other independent axles are held. A differential tractor gets an imaginary steered wheel, whose
angle stands for its curvature.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.se2 import compose, invert
from ntrailer_ros.simulation.drive import main_position

# For a vehicle file that leaves them out.
DEFAULT_MAX_ANGLE = 0.6  # rad
DEFAULT_MAX_RATE = 0.7  # rad/s
DEFAULT_MAX_ARTICULATION = 1.2  # rad

RESERVE = 0.85  # the part of each limit that a plan uses; the rest is the follower's
_SHARPEST = 1.2  # rad; further round, a wheel spins the tractor more than it moves it


class PathModel:
    """`held` is a state whose other independent angles stay as they are."""

    def __init__(self, model: Model, held: Array | None = None) -> None:
        self.model = model
        vehicle = model.vehicle
        self.units = len(vehicle.units)
        self.pose, self.steering = slice(0, self.units + 2), slice(self.units + 2, None)
        self.width = max(unit.body.width for unit in vehicle.units)
        self.step = min(0.4 * self.width, 0.35 * model.numeric.shortest_lever)  # m between postures
        self.max_articulations = np.array(
            [unit.max_articulation or DEFAULT_MAX_ARTICULATION for unit in vehicle.units[1:]]
        )
        self._held = model.initial_state() if held is None else np.array(held, float)
        self._main = main_position(vehicle)
        if vehicle.is_differential:
            self.wheelbase = max(self.width, model.numeric.shortest_lever * (self.units > 1))
            self.max_angle, self.max_rate = _SHARPEST, 4.0
            self.step = min(self.step, 0.35 * self.wheelbase)
        else:
            axle = vehicle.units[0].independent_axles[-1]
            self.wheelbase = math.hypot(axle.x, axle.y)
            singular = math.atan2(abs(axle.x), abs(axle.y))
            self.max_angle = min(axle.max_angle or DEFAULT_MAX_ANGLE, _SHARPEST, 0.9 * singular)
            self.max_rate = axle.max_rate or DEFAULT_MAX_RATE
        self.max_angles, self.max_rates = np.array([[self.max_angle], [self.max_rate]])
        self.max_slew = 2.5 * self.max_angle / self.wheelbase  # rad/m

    def postures(self, states: Array) -> Array:
        """Model states (..., n) as postures (..., units + 3)."""
        postures = np.zeros((*states.shape[:-1], self.units + 3))
        postures[..., :-1] = states[..., : self.units + 2]
        if self._main >= 0:
            postures[..., -1] = states[..., self.units + 2 + self._main]
        return postures

    def states(self, postures: Array) -> Array:
        states = np.empty((*postures.shape[:-1], len(self._held)))
        states[..., : self.units + 2] = postures[..., :-1]
        states[..., self.units + 2 :] = self._held[self.units + 2 :]
        if self._main >= 0:
            states[..., self.units + 2 + self._main] = postures[..., -1]
        return states

    def controls(self, speed: ArrayLike, angle: ArrayLike, rate: ArrayLike) -> Array:
        """The model's controls for a speed, a steering angle and its rate."""
        shape = np.broadcast(speed, angle, rate).shape
        controls = np.zeros((*shape, len(self.model.control_names)))
        controls[..., 0] = speed
        if self._main >= 0:
            controls[..., 1 + self._main] = rate
        else:
            controls[..., 1] = controls[..., 0] * np.tan(angle) / self.wheelbase
        return controls

    def move(self, postures: Array, distance: ArrayLike, angle: Array) -> Array:
        """Travel a signed distance while steering evenly to `angle`. NaN at a singular state."""
        before = postures[..., -1]
        controls = self.controls(distance, (before + angle) / 2, angle - before)
        starts = self.states(postures).reshape(-1, len(self._held))
        steps = controls.reshape(len(starts), 1, controls.shape[-1])
        ends = self.model.numeric.rollout(starts, steps, 1.0, 1, 1)[:, 1]
        moved = self.postures(ends).reshape(postures.shape)
        moved[..., -1] = angle
        return moved

    def rates(self, postures: Array) -> Array:
        """How x, y and the yaws change per metre forward: (..., units + 2)."""
        controls = self.controls(1.0, postures[..., -1], 0.0)
        return self.model.rates(self.states(postures), controls)[..., : self.units + 2]

    def jacobian(self, postures: Array) -> Array:
        """The derivative of `rates` by the posture: (..., units + 2, units + 3)."""
        angle, count = postures[..., -1], self.units + 2
        controls = self.controls(1.0, angle, 0.0)
        by_state, by_control = self.model.jacobians(self.states(postures), controls)
        if self._main >= 0:
            by_angle = by_state[..., :count, count + self._main]
        else:
            by_angle = by_control[..., :count, 1] / (self.wheelbase * np.cos(angle) ** 2)[..., None]
        return np.concatenate([by_state[..., :count, :count], by_angle[..., None]], axis=-1)

    def bends(self, postures: Array) -> Array:
        """The articulations: (..., hitches)."""
        return postures[..., 2 : self.units + 1] - postures[..., 3 : self.units + 2]

    def swing(self, postures: Array) -> Array:
        """How x, y and the yaws change per radian of the main angle, at a standstill."""
        controls = self.controls(0.0, postures[..., -1], 1.0)
        return self.model.rates(self.states(postures), controls)[..., self.pose]

    def straight_at(self, pose: ArrayLike, unit: int) -> Array:
        """The posture with every yaw alike and one unit at a pose."""
        posture = np.zeros(self.units + 3)
        tractor_T_unit = self.model.poses(self.states(posture))[unit]
        x, y, yaw = compose(pose, invert(tractor_T_unit))
        posture[:-1] = x, y, *[yaw] * self.units
        return posture

    def jackknife_angles(self, direction: ArrayLike) -> Array:
        """The largest articulation at each hitch when moving in a direction: (..., hitches)."""
        reversing = np.asarray(direction)[..., None] < 0
        return np.where(reversing, self._recoverable, self.max_articulations)

    @cached_property
    def _recoverable(self) -> Array:
        """In reverse, the first hitch is lost once no steering makes its angle smaller."""
        limits = self.max_articulations.copy()
        if self.units > 1:
            bends = np.linspace(0.0, limits[0], 400)[1:]
            sides = np.array([-1.0, 1.0])
            postures = np.zeros((len(bends), 2, 2, self.units + 3))  # bend, its side, the lock
            postures[..., 3:-1] = -(bends[:, None] * sides)[..., None, None]
            postures[..., -1] = self.max_angle * sides
            rates = self.rates(postures)
            shrinks = (rates[..., 2] - rates[..., 3]) * sides[:, None] > 0
            limits[0] = bends[~shrinks.any(axis=2).all(axis=1)].min(initial=limits[0])
        return limits


def articulations(postures: Array) -> Array:
    return postures[..., 2:-2] - postures[..., 3:-1]


def transformed(a_T_b: ArrayLike, postures: Array, units: int) -> Array:
    """Postures or states given in frame b, in frame a."""
    moved = postures.copy()
    moved[..., :3] = compose(a_T_b, postures[..., :3])
    moved[..., 3 : units + 2] += np.asarray(a_T_b)[2]
    return moved
