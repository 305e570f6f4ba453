"""Vehicles with masses, for the tyre model."""

import numpy as np

from harness.files import REFERENCE
from ntrailer_ros import NtrailerError, load_vehicle
from ntrailer_ros.model.tyres.loads import tyres_of
from ntrailer_ros.vehicle.building import vehicle_from_dict
from support.vehicles import random_description

TYRES = REFERENCE / "tyres"


def car(front=80_000, rear=110_000, caravan_centre=None):
    """1500 kg on 2.7 m, with its centre 1.5 m ahead of the rear axle; maybe with a caravan."""
    axles = {
        "front": {"x": 2.7, "steering": "independent", "cornering_stiffness": front},
        "rear": {"x": 0, "cornering_stiffness": rear},
    }
    units = {
        "car": {"mass": 1500, "yaw_inertia": 2600, "centre_of_mass": {"x": 1.5}, "axles": axles}
    }
    if caravan_centre is not None:
        units["car"]["rear_hitch"] = {"x": -1.1}
        units["caravan"] = {
            "mass": 1300,
            "yaw_inertia": 4500,
            "centre_of_mass": {"x": caravan_centre},
            "front_hitch": {"x": 3.8},
            "axles": {"axle": {"x": 0, "cornering_stiffness": 90_000}},
        }
    return vehicle_from_dict({"chain": list(units), "units": units})


def weighed(preset, mass=1000):
    """A preset whose units have no masses, with one each."""
    description = load_vehicle(preset).to_dict()
    for unit in description["units"].values():
        unit["mass"] = mass
    return vehicle_from_dict(description)


def random_weighed(seed, count=3, change=lambda description: description):
    """One of the random vehicles, with masses under which every axle stays on the ground."""
    rng = np.random.default_rng(seed)
    description = random_description(seed, count)
    for falling in (1.0, 0.3, 0.03):
        for index, unit in enumerate(description["units"].values()):
            unit["mass"] = round(rng.uniform(2000, 4000) * falling**index, 3)
        vehicle = vehicle_from_dict(change(description))
        try:
            tyres_of(vehicle)
        except NtrailerError:
            continue
        return vehicle
    raise AssertionError(f"seed {seed} tips over")
