"""A unit's wheels as axles."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ntrailer_ros.vehicle.from_urdf.geometry import ROUNDING, UnitFrame, direction, rounded
from ntrailer_ros.vehicle.from_urdf.links import Link
from ntrailer_ros.vehicle.from_urdf.parts import Part
from ntrailer_ros.vehicle.from_urdf.wheels import Wheel


@dataclass(eq=False)
class WheelRow:
    """Wheels side by side, and their keys in the vehicle file."""

    wheels: list[Wheel]
    pivots: list[Link]
    kind: str  # fixed, steered or caster
    keys: dict[str, Any]
    name: str = ""

    @property
    def links(self) -> list[Link]:
        return [*self.pivots, *(wheel.link for wheel in self.wheels)]

    @property
    def x(self) -> float:
        return float(self.keys["x"])


def rows_of(part: Part, frame: UnitFrame) -> list[WheelRow]:
    """From front to rear, and named."""
    places = {wheel: _place(part, frame, wheel) for wheel in part.wheels}
    size = float(np.ptp(list(places.values()), axis=0).max())
    groups: list[list[Wheel]] = []
    for wheels in (part.fixed, part.steered, part.casters):
        start = -math.inf
        for wheel in sorted(wheels, key=lambda wheel: places[wheel][0]):
            if places[wheel][0] - start > (0.3 * wheel.radius if wheel.radius else 0.03 * size):
                start = places[wheel][0]
                groups.append([])
            groups[-1].append(wheel)
    rows = sorted((row_of(part, frame, wheels) for wheels in groups), key=lambda row: -row.x)
    for word, pair in (("axle", ("front", "rear")), ("caster", ("front_caster", "rear_caster"))):
        alike = [row for row in rows if (row.kind == "caster") == (word == "caster")]
        numbered = [f"{word}{number + 1}" for number in range(len(alike))]
        for row, name in zip(alike, {1: [word], 2: pair}.get(len(alike), numbered), strict=True):
            row.name = name
    return rows


def row_of(part: Part, frame: UnitFrame, wheels: list[Wheel]) -> WheelRow:
    """Twin tyres count as one, at their middle."""
    xs, ys = np.array([_place(part, frame, wheel) for wheel in wheels]).T
    middle = (ys.min() + ys.max()) / 2
    left, right = (ys[side * (ys - middle) >= np.ptp(ys) / 4].mean() for side in (1, -1))
    sizes = {"x": xs.mean(), "y": (left + right) / 2, "track": left - right}
    keys = {key: rounded(size) for key, size in sizes.items() if key == "x" or abs(size) > 1e-6}
    kind = part.wheels[wheels[0]].kind
    axes = [wheel.axis for wheel in wheels if wheel.axis is not None and kind == "fixed"]
    toes = [math.remainder(direction(axis) - frame.yaw - math.pi / 2, math.pi) for axis in axes]
    if toes and abs(np.mean(toes)) > ROUNDING:
        keys["angle"] = rounded(float(np.mean(toes)))
    pivots = [pivot for wheel in wheels if (pivot := part.wheels[wheel].pivot)]
    return WheelRow(wheels, pivots, kind, keys)


def _place(part: Part, frame: UnitFrame, wheel: Wheel) -> Any:
    """A caster points wherever it is dragged, so its place is its pivot's."""
    kind, pivot = part.wheels[wheel]
    return frame.place(pivot.origin if pivot and kind == "caster" else wheel.centre)
