"""Which of a URDF's links and shapes are wheels on the ground."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.vehicle.from_urdf.hints import Hints, listed, says
from ntrailer_ros.vehicle.from_urdf.links import Link, ParsedUrdf, Solid

CASTER = r"cast[eo]r|swivel"
_LEVEL = math.sin(0.3)  # the most that a wheel's axis rises, for camber
_SIDE = r"left|right|front|rear|back|mid|middle|cent(er|re)|inner|outer|link|[a-z]{1,2}|\d+"
_SIDE += r"|trailer|cart|dolly|tractor|truck|drive|passive"
_WHEEL = rf"(wheels?|tires?|tyres?|cast[eo]r|ball)(link|left|right)?(_({_SIDE}))*$"
_OTHER_WHEEL = r"(steering|fifth|5_th|fly|spare|hand)_?wheel"
# What stands a CAD export up, as roll, pitch and yaw, by the axis of its root that points up.
_LYING = {"y": (math.pi / 2, 0.0, 0.0), "-y": (-math.pi / 2, 0.0, 0.0)}
_LYING |= {"x": (0.0, -math.pi / 2, 0.0), "-x": (0.0, math.pi / 2, 0.0)}


@dataclass(frozen=True, eq=False)
class Wheel:
    """A link or shape that may be a wheel, and the signs that it is one."""

    link: Link
    centre: Array
    axis: Array | None  # None if nothing tells
    radius: float | None
    shapes: tuple[Solid, ...]
    is_named: bool  # its name says that it is a wheel
    rolls: bool = False  # it has a joint for that
    is_ball: bool = False

    @property
    def is_likely(self) -> bool:
        return self.is_named or self.rolls


class Stance(NamedTuple):
    """Which wheels touch the ground, with one of the root link's axes taken as up."""

    links: list[Link]
    wheels: list[Wheel]
    raised: list[Wheel]  # what would be wheels, if they were on the ground
    ground: float

    @property
    def score(self) -> tuple[int, float]:
        """Lying on its side it stands on fewer wheels, and upside down it is less tall."""
        tops = [shape.points[:, 2].max() for link in self.links for shape in link.shapes]
        return sum(wheel.is_likely for wheel in self.wheels), max(tops, default=0) - self.ground


def stand_up(
    robot: ParsedUrdf, hints: Hints, notes: list[str]
) -> tuple[list[Link], list[Wheel], float]:
    """The links with z up, the wheels, and the ground's height. Assumptions go to `notes`."""
    best = _stance(robot.links(), hints)
    if not best.wheels or sum(wheel.is_likely for wheel in best.raised) > 1:
        lying = {axis: _stance(robot.links(rpy), hints) for axis, rpy in _LYING.items()}
        axis = max(lying, key=lambda axis: lying[axis].score)
        if lying[axis].score[0] > max(best.score[0], 1):
            best = lying[axis]
            notes.append(f"The root link's {axis} axis is taken to be up, as the wheels stand.")
    if not best.wheels:
        raise NtrailerError(
            "no wheels were found: no link rolls on a level axis, is a cylinder on its side or is "
            "called a wheel. Name each with --wheel LINK."
        )
    if names := [wheel.link.name for wheel in best.raised if wheel.is_likely]:
        notes.append(f"Off the ground, and so no wheels: {listed(names)}. --wheel counts one in.")
    if names := [wheel.link.name for wheel in best.wheels if not wheel.is_named]:
        notes.append(f"Wheels by their joint or shape alone: {listed(names)}. --ignore drops one.")
    return best.links, best.wheels, best.ground


def _stance(links: list[Link], hints: Hints) -> Stance:
    below: dict[Link, list[Wheel]] = {}
    for link in reversed(links):
        carried = [wheel for child in link.children for wheel in below.pop(child)]
        below[link] = _with_own(link, carried, hints)
    found = below[links[0]]
    if not found:
        return Stance(links, [], [], 0.0)
    likely = [w for w in found if w.is_named] or [w for w in found if w.rolls] or found
    radii = [wheel.radius for wheel in likely if wheel.radius and not wheel.is_ball]
    extent = float(np.ptp([wheel.centre[:2] for wheel in likely], axis=0).max())
    usual = float(np.median(radii)) if radii else min(0.2 * extent, 0.5)
    sized = [wheel for wheel in likely if wheel.radius] or likely
    ground = min(wheel.centre[2] - (wheel.radius or usual) for wheel in sized)

    def stands(wheel: Wheel) -> bool:
        radius = wheel.radius or usual
        gap = abs(wheel.centre[2] - radius - ground)
        allowed = 1.5 * max(radius, usual) if wheel.is_named else 0.3 * radius
        return gap <= allowed or wheel.link.is_among(hints.wheel)

    standing = [wheel for wheel in found if stands(wheel)]
    raised = [wheel for wheel in found if wheel not in standing]
    return Stance(links, standing, raised, float(ground if radii else min(ground + usual, 0.0)))


def _with_own(link: Link, carried: list[Wheel], hints: Hints) -> list[Wheel]:
    """What may be wheels on a link and below it, given those below it."""
    is_forced = link.is_among(hints.wheel)
    is_called = is_forced or says(_WHEEL, link.name)
    is_named = is_forced or (is_called and not says(_OTHER_WHEEL, link.name))
    tyres = [shape for shape in link.shapes if _is_tyre(shape, is_called)]
    own = [Wheel(link, s.centre, s.axis, s.radius, (s,), is_named) for s in tyres]
    spins = link.kind == "continuous" or is_called or not link.limits or np.ptp(link.limits) > 6
    if link.turns and spins and abs(link.axis[2]) < _LEVEL:
        if any(np.linalg.norm(s.centre - tyres[0].centre) > 2 * s.radius for s in tyres):
            carried, own = carried + own, []  # a solid axle, drawn with both its wheels
        on_axis = [wheel for wheel in carried if _is_on_axis(wheel, link)]
        if carried and on_axis == carried and any(wheel.radius for wheel in carried):
            return [replace(w, axis=link.axis, rolls=True, is_ball=False) for w in carried]
        if on_axis == carried or is_named:  # else it is a hitch's pitch, or a rocker
            return [_rolling(link, is_named)]
    if own or carried:
        # A knuckle's pin or a caster's mount is no second wheel.
        return carried + [replace(w, is_named=False) for w in own] if carried else own
    is_ball = [shape.kind for shape in link.shapes] == ["sphere"]
    if not is_called and not is_ball:
        return []
    if not link.shapes:
        return [Wheel(link, link.origin, None, None, (), is_named)]
    whole = Solid("mesh", np.vstack([shape.points for shape in link.shapes]), link.axis)
    radius = float(np.ptp(whole.points[:, 2])) / 2
    return [Wheel(link, whole.centre, None, radius, tuple(link.shapes), is_named, False, is_ball)]


def _is_tyre(shape: Solid, is_called: bool) -> bool:
    is_rod = shape.length > 3 * shape.radius and not is_called
    return shape.kind == "cylinder" and abs(shape.axis[2]) < _LEVEL and not is_rod


def _is_on_axis(wheel: Wheel, link: Link) -> bool:
    off = np.linalg.norm(np.cross(wheel.centre - link.origin, link.axis))
    parallel = wheel.axis is None or abs(wheel.axis @ link.axis) > 0.9
    return bool(parallel and off <= 0.1 * (wheel.radius or 0.01))


def _rolling(link: Link, is_named: bool) -> Wheel:
    """All that a joint spins, as one wheel. Its shapes may lie to one side of the joint."""
    shapes = tuple(shape for part in link.subtree() for shape in part.shapes)
    if not shapes:
        return Wheel(link, link.origin, link.axis, None, (), is_named, rolls=True)
    points = np.vstack([shape.points for shape in shapes]) - link.origin
    along = points @ link.axis
    centre = link.origin + link.axis * (along.min() + along.max()) / 2
    radius = max(shape.radius for shape in shapes) or float(np.ptp(points[:, 2])) / 2
    return Wheel(link, centre, link.axis, radius, shapes, is_named, rolls=True)
