"""Docking problems for the stand-in robot, with the faults that a real one has."""

import math

from harness.stand_in.plant import SEMI, TUG, Plant
from support import scenes
from support.vehicles import model_of

RIGS = {"trailer_robot": TUG, "semi": SEMI}


def dock(vehicle):
    """A bay that the trailer must back into. The cart has 8 cm to each side."""
    model = model_of(vehicle)
    if vehicle == "semi":
        return scenes.bay(model)
    walls = [(0, 0, 1.8, 0.7), (2.2, 0, 4, 0.7), (0, 0, 4, 0.04)]
    return scenes.scene(model, walls, (4, 3), 0.02, (2.5, 1.35, 0), (2.0, 0.25, math.pi / 2))


def plant_for(vehicle, problem, rig=None, **changes):
    faults = {"lag": 0.15, "speed_gain": 1.1, "steering_gain": 0.9, "hitch_noise": 0.01}
    return Plant(rig or RIGS[vehicle], problem.start[:3].tolist(), **faults | changes)
