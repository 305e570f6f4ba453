"""Bays for the stand-in robot to back into, and the faults that a real robot has."""

import math
from typing import Any

import numpy as np
from shapely.geometry import box

from harness.stand_in.plant import SEMI, TUG, Plant, Rig
from harness.yards import Problem, rasterised
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.model import Model

RIGS = {"trailer_robot": TUG, "semi": SEMI}
# Walls, the map's size and cell, the tractor's start, and the place of the trailer's axle.
_DOCKS = {
    "trailer_robot": (
        [(0, 0, 1.8, 0.7), (2.2, 0, 4, 0.7), (0, 0, 4, 0.04)],
        ((4, 3), 0.02),
        (2.5, 1.35, 0),
        (2.0, 0.25),
    ),
    "semi": (
        [(0, 0, 28.2, 14), (32, 0, 70, 14), (0, 0, 70, 0.4)],
        ((70, 45), 0.2),
        (52, 26, 0),
        (30.1, 5.4),
    ),
}


def dock(model: Model) -> Problem:
    """At right angles to the vehicle. The cart has 8 cm to each side, and the semi 0.6 m."""
    walls, cells, start, goal = _DOCKS[model.vehicle.name]
    grid = rasterised([box(*wall) for wall in walls], *cells)
    return Problem("dock", grid, model.initial_state(*start), np.array([*goal, math.pi / 2]))


def plant_for(vehicle: str, problem: Problem, rig: Rig | None = None, **changes: Any) -> Plant:
    faults = {"lag": 0.15, "speed_gain": 1.1, "steering_gain": 0.9, "hitch_noise": 0.01}
    return Plant(rig or RIGS[vehicle], problem.start[:3].tolist(), **faults | changes)


def state_of(model: Model, plant: Plant, articulations: list[float] | None = None) -> Array:
    """The robot's true state, or with other articulations."""
    state = model.initial_state(*plant.true.poses[0])
    state[3 : model.yaws.stop] -= np.cumsum(articulations or plant.true.articulations)
    return state
