"""A URDF of the vehicle, whose links are our TF frames and whose joints are our `joint_states`."""

import math
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree as xml

from ntrailer_ros.vehicle.schema import flatten
from ntrailer_ros.vehicle.types import AxlePoint, Unit, Vehicle, joint_name

WHEEL_WIDTH = 0.6  # of its radius
EXTENSION = "ntrailer_ros"  # an element that other readers of a URDF pass over

_IN_THE_JOINTS = (
    *("name", "chain", "units", "root_link", "axles", "link", "joint", "x", "y", "track"),
    *("front_hitch", "rear_hitch", "max_articulation", "body", "centre_of_mass"),
    "reversed_joints",
)


def body_heights(vehicle: Vehicle, unit: Unit) -> tuple[float, float]:
    """The bottom and top of a body: a box, or a low deck if the next unit rides on it."""
    radius, following = vehicle.wheel_radius, vehicle.units[vehicle.units.index(unit) + 1 :]
    if following and unit.rear_hitch and (kingpin := following[0].front_hitch):
        reach = unit.rear_hitch.x + following[0].body.front - kingpin.x
        if reach > unit.body.rear + 0.1 * radius:
            return 2.1 * radius, 2.5 * radius
    return 2.6 * radius, 5.5 * radius


def to_urdf(vehicle: Vehicle) -> str:
    """Shapes and joints. Its links have no masses, so it is no model for a physics simulator."""
    robot = xml.Element("robot", name=vehicle.name)
    for name, rgba in (("body", "0.2 0.45 0.7 0.7"), ("tyre", "0.1 0.1 0.1 1")):
        xml.SubElement(xml.SubElement(robot, "material", name=name), "color", rgba=rgba)
    frames = vehicle.unit_frames
    for index, unit in enumerate(vehicle.units):
        _add_body(robot, vehicle, unit, frames[index])
        coupling = vehicle.units[index - 1].rear_hitch
        if unit.front_hitch and coupling:
            # A URDF joint turns its child about the child's origin, so the hitch needs a link.
            # The axis points down, which makes the joint's position the articulation.
            xml.SubElement(robot, "link", name=unit.hitch_frame)
            joint = _add_joint(robot, frames[index - 1], unit.hitch_frame, (*coupling, 0))
            _make_movable(joint, "0 0 -1", unit.max_articulation)
            back = (-unit.front_hitch.x, -unit.front_hitch.y, 0)
            _add_joint(robot, unit.hitch_frame, unit.name, back)
    for wheel in vehicle.wheels:
        _add_wheel(robot, wheel, frames[wheel.unit], vehicle.wheel_radius)
    _add_extension(robot, vehicle)
    xml.indent(robot)
    return f'<?xml version="1.0"?>\n{xml.tostring(robot, encoding="us-ascii").decode()}\n'


def _add_extension(robot: xml.Element, vehicle: Vehicle) -> None:
    """The file's keys that links and joints cannot hold, so that the URDF reads back whole."""

    def add(
        parent: xml.Element, tag: str, keys: dict[str, Any], own: dict[str, Any]
    ) -> xml.Element:
        rest = dict(flatten({key: keys[key] for key in keys if key not in _IN_THE_JOINTS}))
        given = {key: str(v) for key, v in (own | rest).items() if v not in (None, {}, "")}
        return xml.SubElement(parent, tag, given)

    description = vehicle.to_dict()
    extension = add(robot, EXTENSION, description, {})
    for index, (unit, frame) in enumerate(zip(vehicle.units, vehicle.unit_frames, strict=True)):
        keys = description["units"][unit.name]
        own = {
            "name": unit.name,
            "link": frame,
            "joint": joint_name(unit.hitch_frame) if index else None,
        }
        shifted = {"centre_of_mass.x": unit.centre_of_mass, "body.cab_rear": unit.body.cab_rear}
        element = add(extension, "unit", keys, own | shifted)
        wheels = [wheel for wheel in vehicle.wheels if wheel.unit == index]
        for axle in unit.axles:
            frames = " ".join(wheel.frame for wheel in wheels if wheel.axle is axle)
            add(element, "axle", keys["axles"][axle.name], {"name": axle.name, "wheels": frames})


def _add_body(robot: xml.Element, vehicle: Vehicle, unit: Unit, frame: str) -> None:
    body, (bottom, top) = unit.body, body_heights(vehicle, unit)
    centre = ((body.front + body.rear) / 2, body.y, (bottom + top) / 2)
    size = _numbers((body.front - body.rear, body.width, top - bottom))
    _add_link(robot, frame, "body", {"xyz": _numbers(centre)}, xml.Element("box", size=size))


def _add_wheel(robot: xml.Element, wheel: AxlePoint, parent: str, radius: float) -> None:
    tyre = xml.Element("cylinder", radius=f"{radius:g}", length=f"{WHEEL_WIDTH * radius:g}")
    _add_link(robot, wheel.frame, "tyre", {"rpy": _numbers((math.pi / 2, 0, 0))}, tyre)
    fixed = wheel.axle.steering == "fixed"
    position = (wheel.x, wheel.y, radius)
    joint = _add_joint(robot, parent, wheel.frame, position, wheel.axle.angle if fixed else 0.0)
    if not fixed:  # an inner wheel turns further than its axle's max_angle
        _make_movable(joint, "0 0 1", math.pi / 2)


def _add_link(
    robot: xml.Element, name: str, material: str, origin: dict[str, str], shape: xml.Element
) -> None:
    link = xml.SubElement(robot, "link", name=name)
    for purpose in ("visual", "collision"):
        part = xml.SubElement(link, purpose)
        xml.SubElement(part, "origin", origin)
        xml.SubElement(part, "geometry").append(shape)
        if purpose == "visual":
            xml.SubElement(part, "material", name=material)


def _add_joint(
    robot: xml.Element, parent: str, child: str, position: Sequence[float], yaw: float = 0.0
) -> xml.Element:
    joint = xml.SubElement(robot, "joint", name=joint_name(child), type="fixed")
    xml.SubElement(joint, "parent", link=parent)
    xml.SubElement(joint, "child", link=child)
    xml.SubElement(joint, "origin", xyz=_numbers(position), rpy=_numbers((0, 0, yaw)))
    return joint


def _make_movable(joint: xml.Element, axis: str, limit: float | None) -> None:
    joint.set("type", "revolute" if limit else "continuous")
    xml.SubElement(joint, "axis", xyz=axis)
    if limit:
        bounds = {"lower": _numbers([-limit]), "upper": _numbers([limit])}
        xml.SubElement(joint, "limit", bounds, effort="0", velocity="10")


def _numbers(values: Sequence[float]) -> str:
    return " ".join(f"{value + 0.0:.12g}" for value in values)
