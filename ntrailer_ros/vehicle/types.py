"""A validated vehicle. Lengths are metres and angles radians.

Every position here is measured from its unit's reference point, whatever origin the file used.
"""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.geometry.polygons import Rectangle


class Point(NamedTuple):
    x: float
    y: float


@dataclass(frozen=True)
class Axle:
    """An axle, placed by its centre. `angle` is where it is mounted or starts, to the left.

    A linked axle stands at `angle` plus `ratio` times what it `follows`. That is an independent
    axle (`U.A`) or the articulation at a unit's front hitch (`U`), on its own unit or one ahead.
    """

    name: str
    x: float
    y: float
    track: float
    angle: float
    steering: str  # fixed, independent, dependent or linked
    max_angle: float | None
    max_rate: float | None
    cornering_stiffness: float | None = None  # N/rad, of the whole axle
    follows: str = ""  # a link to another linked axle is multiplied out
    ratio: float = 0.0
    reversed_joints: tuple[str, ...] = ()  # its steering joints in a URDF that count to the right


class Steering(NamedTuple):
    """An angle that is commanded: an independent axle's, or that of an articulated drive."""

    name: str  # `U.A`, or the unit behind the actuated hitch
    unit: int
    axle: Axle | None
    angle: float  # at the start
    max_angle: float | None
    max_rate: float | None


class UrdfLink(NamedTuple):
    """A unit's link in the robot's own URDF, and its pose. `z` is measured from the ground."""

    name: str
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    roll: float = 0.0
    pitch: float = 0.0
    yaw: float = 0.0


class UrdfJoint(NamedTuple):
    """The URDF joint that a hitch turns about, and the hitch's `others`, which stay at zero."""

    name: str
    sign: float = 1.0
    offset: float = 0.0
    others: tuple[str, ...] = ()

    def articulation(self, position: float) -> float:
        return math.remainder(self.sign * position + self.offset, math.tau)

    def position(self, articulation: float) -> float:
        return self.sign * (articulation - self.offset)


@dataclass(frozen=True)
class Body:
    """A rectangle, from x = `rear` to `front`, whose centre line is at `y`."""

    front: float
    rear: float
    width: float
    y: float
    estimated: bool
    cab_rear: float | None = None  # behind it is a low chassis, which a towed body may swing over

    @property
    def rectangle(self) -> Rectangle:
        return Rectangle(self.rear, self.front, self.y - self.width / 2, self.y + self.width / 2)

    @cached_property
    def corners(self) -> tuple[Point, ...]:
        """Front left, rear left, rear right, front right: counter-clockwise."""
        return tuple(Point(*corner) for corner in self.rectangle.corners.tolist())


@dataclass(frozen=True)
class Unit:
    """One rigid body of the chain. Its reference point, on its axle, is the origin of its frame."""

    name: str
    axles: tuple[Axle, ...]
    front_hitch: Point | None
    rear_hitch: Point | None
    body: Body
    max_articulation: float | None
    reference_in_file: Point
    mass: float | None = None  # kg
    yaw_inertia: float | None = None  # kg m^2, about the centre of mass
    centre_of_mass: float | None = None  # its x
    max_articulation_rate: float | None = None  # of an articulated drive
    hitch_offset: float = 0.0  # true articulation = measured + this
    hitch_delay: float = 0.0  # s by which the hitch sensor's stamps are late
    hitch_range: tuple[float, float] = (-math.inf, math.inf)  # of true readings, before the offset
    offset_calibrated: bool = False  # whether the file gives the hitch sensor's offset
    length_calibrated: bool = False  # whether it vouches for the length from hitch to axle
    antenna: Point = field(default=Point(0.0, 0.0))  # where a towed unit's own pose is measured
    gyro_delay: float = 0.0  # s
    link: UrdfLink | None = None
    joint: UrdfJoint | None = None  # at the front hitch

    @property
    def hitch_frame(self) -> str:
        """The TF frame and URDF link at a towed unit's front hitch."""
        return f"{self.name}_hitch"

    @property
    def fixed_axles(self) -> tuple[Axle, ...]:
        """The fixed group, which acts as one axle. Linked axles belong to it."""
        return tuple(axle for axle in self.axles if axle.steering in ("fixed", "linked"))

    @property
    def linked_axles(self) -> tuple[Axle, ...]:
        return tuple(axle for axle in self.axles if axle.steering == "linked")

    @property
    def independent_axles(self) -> tuple[Axle, ...]:
        """From rear to front."""
        steered = (axle for axle in self.axles if axle.steering == "independent")
        return tuple(sorted(steered, key=lambda axle: axle.x))

    @property
    def fixed_angle(self) -> float:
        """The angle of the one axle that the fixed group acts as, with no linkage turned."""
        return sum(axle.angle for axle in self.fixed_axles) / max(len(self.fixed_axles), 1)

    @property
    def linkages(self) -> dict[str, float]:
        """What turns the fixed group from there, by `Axle.follows`, and at which ratio."""
        ratios: dict[str, float] = {}
        for axle in self.linked_axles:
            share = axle.ratio / len(self.fixed_axles)
            ratios[axle.follows] = ratios.get(axle.follows, 0.0) + share
        return {source: ratio for source, ratio in ratios.items() if abs(ratio) > 1e-12}


class AxlePoint(NamedTuple):
    """An axle's centre (`U.A`) or one of its ends (`U.A.left`, `U.A.right`)."""

    name: str
    unit: int
    axle: Axle
    x: float
    y: float
    is_wheel: bool  # the centre is a wheel only where the axle has no track

    @property
    def frame(self) -> str:
        """The wheel's TF frame and URDF link."""
        return self.name.replace(".", "_") + "_wheel"


def joint_name(frame: str) -> str:
    """The URDF joint that moves a hitch or wheel frame."""
    return f"{frame}_joint"


@dataclass(frozen=True)
class SignalCalibration:
    """Corrections to measured inputs: true = measured * scale or gain + offset.

    The steering terms act on the main steering, or on a differential tractor's yaw rate.
    """

    speed_scale: float = 1.0
    steering_gain: float = 1.0
    steering_offset: float = 0.0
    speed_delay: float = 0.0  # s by which the signal's stamps are late
    steering_delay: float = 0.0  # s
    antenna: Point = field(default=Point(0.0, 0.0))  # where logged positions are measured


@dataclass(frozen=True)
class Vehicle:
    """A chain of units, front to back. It is immutable and hashable. Get one from `load_vehicle`.

    Attributes:
        name: For titles and messages.
        units: The tractor, and then each towed unit, with its axles, hitches and body in metres.
        drive: How the tractor turns: `steered`, `differential` or `articulated`.
        calibration: Corrections to the measured speed and steering.
        source: Where the dimensions come from. It may be empty.
        friction: The coefficient between tyre and road, for the tyre model.
        root_link: The root of the robot's own URDF, if it has one.
        assumptions: What was assumed in reading a URDF, a sentence each.
    """

    name: str
    units: tuple[Unit, ...]
    drive: str
    calibration: SignalCalibration
    source: str
    _description: str = field(repr=False, compare=False)
    friction: float = 0.8
    root_link: str = ""
    assumptions: tuple[str, ...] = field(default=(), compare=False)

    def to_dict(self) -> dict[str, Any]:
        """What stands under `vehicle` in the file, cleaned, in the file's own coordinates."""
        description: dict[str, Any] = json.loads(self._description)
        return description

    @property
    def is_differential(self) -> bool:
        return self.drive == "differential"

    @property
    def is_articulated(self) -> bool:
        """Whether the first hitch is actuated, and does the steering."""
        return self.drive == "articulated"

    def first_units(self, count: int) -> Vehicle:
        """The vehicle with only its first `count` units, and the rest unhitched."""
        least = 1 + self.is_articulated
        if not least <= count <= len(self.units):
            raise NtrailerError(
                f"This vehicle cannot have {count} units. Give {least} to {len(self.units)}."
            )
        if count == len(self.units):
            return self
        description = self.to_dict()
        chain = description["chain"] = description["chain"][:count]
        description["units"] = {name: description["units"][name] for name in chain}
        return replace(self, units=self.units[:count], _description=json.dumps(description))

    @property
    def unit_names(self) -> tuple[str, ...]:
        return tuple(unit.name for unit in self.units)

    @property
    def unit_frames(self) -> tuple[str, ...]:
        """Each unit's TF frame and URDF link."""
        return ("base_link", *self.unit_names[1:])

    @property
    def towed_lengths(self) -> list[float]:
        """The metres along each towed unit from its reference point to its front hitch."""
        return [unit.front_hitch.x for unit in self.units if unit.front_hitch]

    @property
    def hitch_joints(self) -> tuple[UrdfJoint, ...]:
        """Each hitch's joint: that of the robot's own URDF, else that of ours."""
        return tuple(u.joint or UrdfJoint(joint_name(u.hitch_frame)) for u in self.units[1:])

    @cached_property
    def steering_inputs(self) -> dict[str, Steering]:
        """Every commanded angle by name, in the order of the model's steering rates."""
        inputs = [
            Steering(f"{unit.name}.{a.name}", index, a, a.angle, a.max_angle, a.max_rate)
            for index, unit in enumerate(self.units)
            for a in unit.independent_axles
        ]
        if self.is_articulated:
            rear = self.units[1]
            limits = rear.max_articulation, rear.max_articulation_rate
            inputs.insert(0, Steering(rear.name, 1, None, 0.0, *limits))
        return {steering.name: steering for steering in inputs}

    @property
    def main_steering(self) -> Steering | None:
        """What `steering_angle` and `steering_rate` mean. None on a differential tractor."""
        name = self.units[1].name if self.is_articulated else self.main_axle
        return self.steering_inputs[name] if name else None

    @cached_property
    def independent_axles(self) -> dict[str, Axle]:
        """By `U.A` name, in the order of the model's steering states."""
        return {
            f"{unit.name}.{axle.name}": axle
            for unit in self.units
            for axle in unit.independent_axles
        }

    @property
    def main_axle(self) -> str | None:
        """The `U.A` name of the tractor's foremost independent axle; None if it has none."""
        tractor = self.units[0]
        steered = tractor.independent_axles
        return f"{tractor.name}.{steered[-1].name}" if steered else None

    @cached_property
    def axle_points(self) -> tuple[AxlePoint, ...]:
        """Every axle's centre, then its left and right wheel, in the file's order."""
        points = []
        for index, unit in enumerate(self.units):
            for axle in unit.axles:
                name = f"{unit.name}.{axle.name}"
                points.append(AxlePoint(name, index, axle, axle.x, axle.y, axle.track == 0))
                sides = {"left": 0.5, "right": -0.5} if axle.track else {}
                for side, sign in sides.items():
                    y = axle.y + sign * axle.track
                    points.append(AxlePoint(f"{name}.{side}", index, axle, axle.x, y, True))
        return tuple(points)

    @property
    def wheels(self) -> tuple[AxlePoint, ...]:
        return tuple(point for point in self.axle_points if point.is_wheel)

    @cached_property
    def straight_positions(self) -> tuple[Point, ...]:
        """Each unit's reference point in the tractor's frame, with the chain straight."""
        points = [Point(0.0, 0.0)]
        for ahead, towed in pairwise(self.units):
            (x, y), hitch, pin = points[-1], ahead.rear_hitch, towed.front_hitch
            assert hitch and pin
            points.append(Point(x + hitch.x - pin.x, y + hitch.y - pin.y))
        return tuple(points)

    @cached_property
    def length(self) -> float:
        """From the foremost body end to the rearmost, with the chain straight."""
        placed = zip(self.straight_positions, self.units, strict=True)
        ends = [at.x + end for at, unit in placed for end in (unit.body.front, unit.body.rear)]
        return max(ends) - min(ends)

    @property
    def wheel_radius(self) -> float:
        """For drawing only: the kinematics do not depend on it."""
        return min(0.2 * self.units[0].body.width, 0.55)
