"""Synthetic drives on the paper's five kinds of road, and on a highway. None is a recording."""

import math
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ntrailer_ros.common.errors import NtrailerError, suggestion
from ntrailer_ros.model.steering import steady_curvature, steering_for_yaw_rate
from ntrailer_ros.signals.drive import Drive
from ntrailer_ros.vehicle.types import Vehicle

_ACCELERATION = 1.5  # m/s^2, from rest and back to it

Piece = tuple[float, float]  # a length, and the curvature that is reached evenly by its end


@dataclass(frozen=True)
class Scenario:
    """The path of a road vehicle's reference point, in metres, and its cruising speed."""

    description: str
    speed: float
    pieces: tuple[Piece, ...]
    road: Literal["single", "junction", "roundabout", "lanes"] = "single"  # as it is drawn


def _bend(radius: float, degrees: float, entry: float, leave: float) -> tuple[Piece, ...]:
    """A turn through `degrees` (left is positive), with clothoids of the given lengths."""
    curvature = math.copysign(1 / radius, degrees)
    arc = radius * math.radians(abs(degrees)) - (entry + leave) / 2
    return (entry, curvature), (arc, curvature), (leave, 0.0)


SCENARIOS = {
    "intersection": Scenario(
        "a left turn of 15 m radius at an intersection",
        2.8,
        ((6, 0), *_bend(15, 90, 8, 8)),
        "junction",
    ),
    "roundabout": Scenario(
        "three quarters of a roundabout of 18 m radius, with a sharp exit",
        4.0,
        ((12, 0), *_bend(22, -35, 8, 5), *_bend(18, 250, 6, 3), *_bend(14, -35, 3, 5)),
        "roundabout",
    ),
    "slip_lane": Scenario(
        "a brisk right turn of 22 m radius", 7.5, ((25, 0), *_bend(22, -90, 6, 6)), "junction"
    ),
    "lane_change": Scenario(
        "a slow change of one 3.5 m lane to the left",
        5.0,
        ((15, 0), (10, 0.0175), (20, -0.0175), (10, 0)),
        "lanes",
    ),
    "curved_road": Scenario(
        "gentle bends of 80 m radius, left and then right",
        9.0,
        ((30, 0), *_bend(80, 45, 35, 35), *_bend(80, -45, 35, 35)),
    ),
    "highway": Scenario(
        "a brisk change of one 3.5 m lane on a highway",
        22.0,
        ((180, 0), (22, 0.003616), (44, -0.003616), (22, 0), (260, 0)),
        "lanes",
    ),
}


def is_none(name: str) -> bool:
    return name.strip().lower() == "none"


def find_scenario(name: str) -> Scenario:
    key = name.strip().lower().replace("-", "_")
    if key not in SCENARIOS:
        raise NtrailerError(f"There is no scenario '{name}'. {suggestion(key, SCENARIOS)}")
    return SCENARIOS[key]


def describe_scenario(name: str, vehicle: Vehicle) -> str:
    """The scenario's description, with the lengths at which this vehicle drives it."""
    scenario = find_scenario(name)
    scale = scenario_scale(scenario, vehicle)
    return re.sub(r"([\d.]+) m\b", lambda m: f"{float(m[1]) * scale:.3g} m", scenario.description)


def scenario_drive(name: str, vehicle: Vehicle, dt: float = 0.01) -> Drive:
    """The scenario from rest to rest, running on straight until the chain has settled.

    It is scaled down for indoor vehicles, and up where the steering lock demands it.
    """
    scenario = find_scenario(name)
    lengths, curvatures = np.array([(0.0, 0.0), *scenario.pieces]).T
    scale = scenario_scale(scenario, vehicle)
    knots, cruise = np.cumsum(lengths) * scale, scenario.speed * scale
    moving = (knots[-1] + 2 * vehicle.length) / cruise
    ramp = scenario.speed / _ACCELERATION
    t = np.arange(math.ceil((moving + ramp) / dt) + 1) * dt
    speed = np.interp(t, [0, ramp, moving, moving + ramp], [0, cruise, cruise, 0])
    curvature = np.interp(np.cumsum(speed) * dt, knots, curvatures / scale)
    if vehicle.is_differential:
        return Drive(t, {"speed": speed, "yaw_rate": speed * curvature})
    start = np.array([steering.angle for steering in vehicle.steering_inputs.values()])
    angle = steering_for_yaw_rate(vehicle, np.ones_like(t), curvature, start)
    return Drive(t, {"speed": speed, "steering_angle": angle})


def road_scale(vehicle: Vehicle) -> float:
    """What a road's lengths are multiplied by: less than one for an indoor vehicle."""
    width = vehicle.units[0].body.width
    return 1.0 if width > 1.5 else width / 2.5


def scenario_scale(scenario: Scenario, vehicle: Vehicle) -> float:
    """What a scenario's lengths are multiplied by, for the vehicle's size and steering lock."""
    return max(road_scale(vehicle), max(abs(k) for _, k in scenario.pieces) * _radius(vehicle))


def _radius(vehicle: Vehicle) -> float:
    """The tightest turn that leaves some steering in hand."""
    if not (main := vehicle.main_steering):
        return 0.0
    return 1.1 / abs(float(steady_curvature(vehicle, main.max_angle or 1.0)))
