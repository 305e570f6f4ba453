"""A validated vehicle. Lengths are metres and angles radians.

Every position here is measured from its unit's reference point, whatever origin the file used.
"""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple


class Point(NamedTuple):
    x: float
    y: float


@dataclass(frozen=True)
class Axle:
    name: str
    x: float
    y: float
    track: float
    angle: float
    steering: str  # fixed, independent or dependent
    max_angle: float | None
    max_rate: float | None
    cornering_stiffness: float | None = None  # N/rad, of the whole axle


@dataclass(frozen=True)
class Body:
    """A rectangle, from x = `rear` to `front`, whose centre line is at `y`."""

    front: float
    rear: float
    width: float
    y: float
    estimated: bool

    @property
    def corners(self) -> tuple[Point, ...]:
        """Front left, rear left, rear right, front right: counter-clockwise."""
        left, right = self.y + self.width / 2, self.y - self.width / 2
        return (
            Point(self.front, left),
            Point(self.rear, left),
            Point(self.rear, right),
            Point(self.front, right),
        )


@dataclass(frozen=True)
class Unit:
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

    @property
    def hitch_frame(self) -> str:
        """The TF frame and URDF link at a towed unit's front hitch."""
        return f"{self.name}_hitch"

    @property
    def articulation_limit(self) -> float:
        """What warnings and colours measure against: the file's limit, else a right angle."""
        return self.max_articulation or math.pi / 2

    @property
    def fixed_axles(self) -> tuple[Axle, ...]:
        return tuple(axle for axle in self.axles if axle.steering == "fixed")

    @property
    def independent_axles(self) -> tuple[Axle, ...]:
        """From rear to front."""
        steered = (axle for axle in self.axles if axle.steering == "independent")
        return tuple(sorted(steered, key=lambda axle: axle.x))

    def pull_direction(self, axle: Axle) -> float | None:
        """The direction, within a right angle of ahead, of the line that swings a steered axle.

        The model is singular where the wheel stands across that line. A tractor's steered
        reference axle has no such line.
        """
        x, y = self.front_hitch or (axle.x, axle.y)
        return math.remainder(math.atan2(y, x), math.pi) if x or y else None

    @property
    def fixed_angle(self) -> float:
        """The mounting angle of the one axle that the fixed axles act as."""
        return sum(axle.angle for axle in self.fixed_axles) / max(len(self.fixed_axles), 1)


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
class Calibration:
    """Corrections to measured inputs: true = measured * scale or gain + offset.

    The steering terms act on the main axle, or on a differential tractor's yaw rate.
    """

    speed_scale: float = 1.0
    steering_gain: float = 1.0
    steering_offset: float = 0.0


@dataclass(frozen=True)
class Vehicle:
    """A chain of units, front to back. Get one from `load_vehicle`."""

    name: str
    units: tuple[Unit, ...]
    drive: str  # steered or differential
    calibration: Calibration
    source: str  # where the dimensions come from; may be empty
    _description: str = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """What stands under `vehicle` in the file, cleaned, in the file's own coordinates."""
        description: dict[str, Any] = json.loads(self._description)
        return description

    @property
    def is_differential(self) -> bool:
        return self.drive == "differential"

    @property
    def unit_names(self) -> tuple[str, ...]:
        return tuple(unit.name for unit in self.units)

    @property
    def unit_frames(self) -> tuple[str, ...]:
        """Each unit's TF frame and URDF link."""
        return ("base_link", *self.unit_names[1:])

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
                for side, sign in (("left", 0.5), ("right", -0.5)) if axle.track else ():
                    y = axle.y + sign * axle.track
                    points.append(AxlePoint(f"{name}.{side}", index, axle, axle.x, y, True))
        return tuple(points)

    @property
    def wheels(self) -> tuple[AxlePoint, ...]:
        return tuple(point for point in self.axle_points if point.is_wheel)

    @cached_property
    def length(self) -> float:
        """From the foremost body end to the rearmost, with the chain straight."""
        x, ends = 0.0, []
        for unit in self.units:
            x -= unit.front_hitch.x if unit.front_hitch else 0.0
            ends += [x + unit.body.front, x + unit.body.rear]
            x += unit.rear_hitch.x if unit.rear_hitch else 0.0
        return max(ends) - min(ends)

    @property
    def wheel_radius(self) -> float:
        """For drawing only: the kinematics do not depend on it."""
        return min(0.2 * self.units[0].body.width, 0.55)
