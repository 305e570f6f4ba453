"""A vehicle's state as shapes."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ntrailer_ros.analysis.sweep.trail import articulation_use
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.se2 import wrap
from ntrailer_ros.geometry.swept_area import sweep_as_triangles
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.outlines import body_corners, drawbars, wheel_angles
from ntrailer_ros.report.palette import unit_rgba
from ntrailer_ros.vehicle.contact import guess_cab_rear
from ntrailer_ros.vehicle.limits import AMBER, RED
from ntrailer_ros.vehicle.types import Vehicle
from ntrailer_ros.vehicle.urdf import WHEEL_WIDTH, body_heights
from ntrailer_ros.viewer.shapes import DARK, Primitive, PrimitiveKey, joined, lines, triangles

Shapes = Iterator[tuple[PrimitiveKey, Primitive]]

MIN_SHOWN_DEVIATION = math.radians(0.5)  # a smaller standard deviation is not shown
_MAX_RADIUS = (
    4.0  # vehicle lengths; a unit whose centre of rotation is further off counts as straight
)
ROOF = 5.6  # wheel radii: just above every body
# Below `AMBER` of an articulation limit, from there, and from `RED`.
_SHADES = np.array([(0.15, 0.5, 0.85), (1.0, 0.7, 0.1), (0.9, 0.1, 0.1)])
_UNCERTAINTY = (0.85, 0.2, 0.65, 0.45)


def bodies(model: Model, state: Array, control: Array) -> Shapes:
    """The bodies, coloured by how near their hitches are to a limit, with drawbars and wheels."""
    vehicle, radius = model.vehicle, model.vehicle.wheel_radius
    levels = _levels(model, state)
    for index, unit in enumerate(vehicle.units):
        body, (bottom, top) = unit.body, body_heights(vehicle, unit)
        size = (body.front - body.rear, body.width, top - bottom)
        centre = ((body.front + body.rear) / 2, body.y, (bottom + top) / 2, 0.0)
        box = Primitive("box", index, centre, size, (*_SHADES[levels[index]].tolist(), 0.8))
        yield ("bodies", index), box
        if not index and top < 3 * radius and (length := _cab_length(vehicle)) > 0:
            centre = (body.front - length / 2, body.y, top + 1.3 * radius, 0.0)
            yield ("cab", 0), box._replace(pose=centre, size=(length, body.width, 2.6 * radius))
        axles = [[(a.x, a.y - a.track / 2), (a.x, a.y + a.track / 2)] for a in unit.axles]
        bars = np.concatenate([drawbars(unit), axles])
        yield ("drawbars", index), lines(index, bars, radius, radius / 4, DARK)
    size = (2 * radius, 2 * radius, WHEEL_WIDTH * radius)
    angles = wheel_angles(model, state, control).tolist()
    for index, (wheel, angle) in enumerate(zip(vehicle.wheels, angles, strict=True)):
        pose = (wheel.x, wheel.y, radius, angle)
        yield ("wheels", index), Primitive("wheel", wheel.unit, pose, size, DARK)


def _cab_length(vehicle: Vehicle) -> float:
    """Of the cab that the contact check uses, on a tractor that carries its trailer."""
    body = vehicle.units[0].body
    cab_rear = guess_cab_rear(vehicle, 0) if body.cab_rear is None else body.cab_rear
    return 0.0 if cab_rear is None else body.front - cab_rear


def centres(model: Model, state: Array, control: Array) -> Shapes:
    """Each unit's centre of rotation, with the axes of its wheels, which meet there.

    A group of fixed axles has one axis, that of the axle that it acts as.
    """
    vehicle, radius = model.vehicle, model.vehicle.wheel_radius
    for index, centre in enumerate(model.centres_of_rotation(state, control)):
        if not np.hypot(*centre) < _MAX_RADIUS * vehicle.length:
            continue
        unit, colour = vehicle.units[index], unit_rgba(index)
        own = (w for w in vehicle.wheels if w.unit == index and w.axle not in unit.fixed_axles)
        starts = [(wheel.x, wheel.y) for wheel in own]
        if unit.fixed_axles:
            starts.append((0.0, 0.0))
        axes = [(start, centre) for start in starts]
        yield ("axes", index), lines(index, axes, radius, radius / 6, colour)
        dot = _fan(centre, 0.8 * radius, 0, math.tau)
        yield ("centres", index), triangles(index, dot, radius, colour)


def hitches(model: Model, state: Array, deviations: Sequence[float], text_height: float) -> Shapes:
    """Each articulation as an angle with its size, and a fan of two standard deviations."""
    vehicle, radius = model.vehicle, model.vehicle.wheel_radius
    roof, angles = ROOF * radius, wrap(model.articulations(state)).tolist()
    for index, (unit, angle) in enumerate(zip(vehicle.units[1:], angles, strict=True), 1):
        assert unit.front_hitch
        hitch, colour = np.array(unit.front_hitch), unit_rgba(index)
        arc = _arc(hitch, 5 * radius, math.pi, math.pi + angle)
        sector = joined(np.array([hitch, *arc, hitch]))
        yield ("articulations", index), lines(index, sector, roof, radius / 5, DARK)
        # Outside the turn, where no axis runs.
        aside = -math.copysign(unit.body.width / 2 + 2 * text_height, angle + 0.01)
        place = (unit.front_hitch.x, unit.front_hitch.y + aside, roof, 0.0)
        label = f"{round(math.degrees(angle))}°"
        text = Primitive("text", index, place, (text_height,), colour, text=label)
        yield ("angles", index), text
        if index <= len(deviations) and deviations[index - 1] >= MIN_SHOWN_DEVIATION:
            half = min(2 * deviations[index - 1], math.pi)
            reach = 1.15 * abs(unit.front_hitch.x - unit.body.rear)
            fan = _fan(hitch, reach, math.pi - half, math.pi + half)
            yield ("uncertainty", index), triangles(index, fan, roof + radius / 10, _UNCERTAINTY)


def trail(model: Model, number: int, states: Array) -> Shapes:
    """One piece of the trail: each unit's path, and the area that the bodies swept."""
    if len(states) < 2:
        return
    radius, paths = model.vehicle.wheel_radius, model.poses(states)[..., :2]
    for index, unit in enumerate(model.vehicle.unit_names):
        path = lines(None, joined(paths[:, index]), radius / 3, radius / 4, unit_rgba(index))
        yield (f"trail/{unit}", number), path
    # Opaque and pale, because translucent triangles would darken wherever they overlap.
    # Warmer shades lie higher, so that the worst that happened at a place is what shows.
    level = int(_levels(model, states).max())
    pale, z = (*(0.65 + 0.35 * _SHADES[level]).tolist(), 1.0), radius * (0.08 + 0.06 * level)
    swept = sweep_as_triangles(body_corners(model, states))
    yield ("swept_area", number), triangles(None, swept, z, pale)


def _levels(model: Model, states: Array) -> Any:
    """Each unit's row of `_SHADES`."""
    return np.digitize(articulation_use(model, states), (AMBER, RED))


def _arc(centre: Array, radius: float, start: float, end: float) -> Array:
    angles = np.linspace(start, end, 13)
    points: Array = centre + radius * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return points


def _fan(centre: Array, radius: float, start: float, end: float) -> Array:
    return np.array([(centre, *edge) for edge in joined(_arc(centre, radius, start, end))])
