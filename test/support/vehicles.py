"""Vehicles made to order, and seeded random ones."""

import numpy as np

from harness.files import REFERENCE
from ntrailer_ros import derive, load_vehicle
from ntrailer_ros.vehicle.building import vehicle_from_dict

DRILL = """
vehicle:
  chain: [tractor, drill]
  units:
    tractor:
      axles:
        front: {x: 2.8, track: 1.9, steering: independent, max_angle: 0.7, max_rate: 0.6}
        rear: {x: 0, track: 1.9}
      rear_hitch: {x: -1.0}
      body: {front: 3.8, rear: -0.9, width: 2.5}
    drill:
      front_hitch: {x: 6.0}
      axles: {axle: {x: 0, track: 2.6}}
      body: {front: 1.0, rear: -1.5, width: 6.0}
"""


def model_of(name):
    """A preset, or `ref:CASE` for a reference case's vehicle."""
    path = REFERENCE / name[4:] / "vehicle.yaml" if name.startswith("ref:") else name
    return derive(load_vehicle(path))


def simple_model(wheelbase, *trailers, track=0.0, **front):
    """A car with one trailer for each (hitch offset behind the axle, length)."""
    axles = {
        "front": {"x": wheelbase, "track": track, "steering": "independent", **front},
        "rear": {"x": 0},
    }
    units = [{"axles": axles}]
    for offset, length in trailers:
        units[-1]["rear_hitch"] = {"x": -offset}
        units.append({"front_hitch": {"x": length}, "axles": {"axle": {"x": 0}}})
    named = {f"u{i}": unit for i, unit in enumerate(units)}
    return derive(vehicle_from_dict({"chain": list(named), "units": named}))


# Seeds from 100 on give linked axles, and every other one an articulated drive.
LINKED_SEEDS = range(100, 124)


def random_description(seed, count=None):
    """Every kind of tractor, axle and hitch, measured from arbitrary origins."""
    rng = np.random.default_rng(seed)

    def uniform(low, high):
        return round(float(rng.uniform(low, high)), 3)

    def axle(x, steering):
        return {
            "x": x,
            "y": uniform(-0.3, 0.3),
            "track": float(rng.choice([0, 1.8])),
            "angle": uniform(-0.1, 0.1),
            "steering": steering,
        }

    differential = seed % 4 == 3
    units = {}
    for index in range(count or int(rng.integers(1, 7))):
        origin, length = uniform(-5, 5), uniform(2, 8)
        steered = rng.random() < 0.4 and not (differential and index == 0)
        axles = {"base": axle(origin, "independent" if steered else "fixed")}
        if rng.random() < 0.5:
            axles["extra"] = axle(origin + uniform(-2, 2), "dependent")
        unit = {"axles": axles, "rear_hitch": {"x": origin + uniform(-1.5, 1), "y": uniform(-1, 1)}}
        if index:
            unit["front_hitch"] = {"x": origin + length, "y": uniform(-0.5, 0.5)}
        elif not differential:
            axles["steer"] = axle(origin + length, "independent")
        units[f"u{index}"] = unit
    drive = "differential" if differential else "steered"
    description = {"chain": list(units), "units": units, "drive": drive}
    return with_linkages(description, rng, seed % 2) if seed >= LINKED_SEEDS[0] else description


def with_linkages(description, rng, articulated):
    units = list(description["units"].values())
    if articulated and len(units) > 1:
        description["drive"] = "articulated"
        units[0]["axles"].pop("steer", None)
        units[0]["rear_hitch"]["x"] = units[0]["axles"]["base"]["x"] - 1.5
        for unit in units[:2]:
            unit["axles"]["base"]["steering"] = "fixed"
    sources = []
    for index, (name, unit) in enumerate(description["units"].items()):
        axles = unit["axles"]
        sources += [f"{name}.{a}" for a in axles if axles[a]["steering"] == "independent"]
        choices = sources + ["articulation"] * min(index, 2)
        if axles["base"]["steering"] == "fixed" and choices and rng.random() < 0.8:
            ratio = round(float(rng.uniform(-0.7, 0.4)), 2)
            link = {"steering": "linked", "follows": str(rng.choice(choices)), "ratio": ratio}
            if rng.random() < 0.7:
                axles["base"] |= link
            else:
                axles["linked"] = axles["base"] | link | {"x": axles["base"]["x"] - 1.2}
            sources.append(f"{name}.{'linked' if 'linked' in axles else 'base'}")
    return description


def mirrored(tree):
    """A description's mirror image, with left and right exchanged."""
    if not isinstance(tree, dict):
        return tree
    return {k: -v if k in ("y", "angle") else mirrored(v) for k, v in tree.items()}


def random_case(seed, count=None):
    """A model, with a regular state and a control."""
    model = derive(vehicle_from_dict(random_description(seed, count)))
    rng = np.random.default_rng(seed)
    state = rng.uniform(-0.6, 0.6, len(model.state_names))
    state[model.yaws] += rng.uniform(-7, 7)
    control = rng.uniform(-0.2, 0.2, len(model.control_names))
    control[0] = rng.choice([-1, 1]) * rng.uniform(0.5, 4)
    return model, state, control


def finite_differences(function, at, step=1e-6):
    columns = [function(at + step * e) - function(at - step * e) for e in np.eye(len(at))]
    return np.stack(columns, axis=-1) / (2 * step)
