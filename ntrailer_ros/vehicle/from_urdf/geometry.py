"""One unit of a URDF in the plane: where it heads, its body and its mass."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.vehicle.from_urdf.hints import says
from ntrailer_ros.vehicle.from_urdf.links import Link, rotation_matrix
from ntrailer_ros.vehicle.from_urdf.parts import Part
from ntrailer_ros.vehicle.from_urdf.wheels import Wheel

ROUNDING = 0.005  # rad; what writing a right angle as 1.57 a few times comes to
_TOE = 0.2  # rad; wheels that are further off a link's axis show the way themselves


def rounded(value: float, digits: int = 9) -> float:
    return round(float(value), digits) + 0.0


def direction(vector: Array) -> float:
    return math.atan2(vector[1], vector[0])


@dataclass(frozen=True)
class UnitFrame:
    """A unit's coordinates: on the ground under its link, with x forward."""

    link: Link
    yaw: float

    def place(self, points: Array) -> Array:
        """(..., 2 or 3) in the URDF's frame to (..., 2)."""
        cosine, sine = math.cos(self.yaw), math.sin(self.yaw)
        placed: Array = (points[..., :2] - self.link.origin[:2]) @ [[cosine, -sine], [sine, cosine]]
        return placed

    def point(self, point: Array) -> dict[str, float]:
        x, y = map(rounded, self.place(point))
        return {"x": x} | ({"y": y} if abs(y) > 1e-6 else {})

    def link_keys(self, ground: float) -> dict[str, Any]:
        turned = rotation_matrix((0, 0, -self.yaw)) @ self.link.pose[:3, :3]
        pitch = math.atan2(-turned[2, 0], math.hypot(turned[0, 0], turned[1, 0]))
        yaw = direction(turned[:, 0])
        rest = rotation_matrix((0, pitch, yaw)).T @ turned
        pose = self.link.origin[2] - ground, math.atan2(rest[2, 1], rest[1, 1]), pitch, yaw
        keys = zip(("z", "roll", "pitch", "yaw"), np.round(pose, 6).tolist(), strict=True)
        return {"name": self.link.name} | {key: value for key, value in keys if value}

    def forward_votes(self, part: Part) -> float:
        """Positive if the link's x, the steered wheels and the wheels' names agree with it."""
        along = self.link.pose[:2, 0] @ (math.cos(self.yaw), math.sin(self.yaw))

        def lead(first: list[Wheel], second: list[Wheel], axis: int) -> float:
            if not first or not second:
                return 0.0
            means = np.array([np.mean([w.centre for w in each], 0) for each in (second, first)])
            return float(np.sign(rounded(np.diff(self.place(means)[:, axis])[0])))

        def named(pattern: str) -> list[Wheel]:
            return [wheel for wheel in part.wheels if says(pattern, wheel.link.name)]

        names = lead(named("front"), named("rear|back"), 0) + lead(named("left"), named("right"), 1)
        return 1.5 * float(along) + 0.9 * lead(part.steered, part.fixed, 0) + 0.7 * names

    def body_keys(self, part: Part, hitches: list[Array], with_tyres: bool) -> dict[str, float]:
        """The rectangle round a unit's shapes, less drawbars. Without any, its centre line."""
        tyres = {shape for wheel in part.wheels for shape in wheel.shapes}
        centres = self.place(np.array([wheel.centre for wheel in part.wheels]))
        shapes = [shape for link in part.links for shape in link.shapes]
        boxes = {shape: np.quantile(self.place(shape.points), (0, 1), axis=0) for shape in shapes}
        width = max([np.ptp(centres[:, 1]), *(box[1, 1] - box[0, 1] for box in boxes.values())])

        def is_drawbar(box: Array) -> bool:
            reach = [(box[0] - 0.1 * width <= at) & (at <= box[1] + 0.1 * width) for at in pins]
            return bool(box[1, 1] - box[0, 1] < 0.35 * width and np.all(reach, axis=-1).any())

        pins = [self.place(hitch) for hitch in hitches]
        kept = [b for s, b in boxes.items() if s not in tyres and not (pins and is_drawbar(b))]
        if not kept or (with_tyres and np.ptp(np.vstack(kept)[:, 1]) < 0.3 * np.ptp(centres[:, 1])):
            middle = rounded((centres[:, 1].min() + centres[:, 1].max()) / 2)
            return {"y": middle} if abs(middle) > 1e-6 else {}
        if with_tyres:
            kept += [centres, *(box for shape, box in boxes.items() if shape in tyres)]
        (rear, right), (front, left) = np.vstack(kept).min(axis=0), np.vstack(kept).max(axis=0)
        body = {"front": front, "rear": rear, "width": left - right, "y": (left + right) / 2}
        return {key: rounded(v, 6) for key, v in body.items() if key != "y" or abs(v) > 1e-6}

    def mass_keys(self, part: Part) -> dict[str, Any]:
        """Nothing unless the chassis has a mass of its own."""
        if not part.chassis.mass:
            return {}
        inertials = [link.mass for link in part.links if link.mass]
        masses, centres, inertias = map(np.array, zip(*inertials, strict=True))
        places = self.place(centres)
        centre = masses @ places / masses.sum()
        inertia = inertias.sum() + masses @ ((places - centre) ** 2).sum(axis=1)
        if not (1e-3 <= masses.sum() <= 1e7 and 1e-9 <= inertia <= 1e11):
            return {}
        return {
            "mass": float(f"{masses.sum():.6g}"),
            "yaw_inertia": float(f"{inertia:.6g}"),
            "centre_of_mass": {"x": rounded(centre[0], 6)},
        }


def rolling_line(part: Part) -> float:
    """The direction in which a unit rolls, forwards or backwards.

    It is an axis of the link that holds the wheels, if their own axes agree, or if they
    stand squarely on it and are only mounted at an angle.
    """
    holder, wheels = part.spine[0], part.fixed or part.steered
    own = direction(holder.pose[:, 0 if abs(holder.pose[2, 0]) < 0.7 else 1])
    across = [wheel.axis for wheel in wheels if wheel.axis is not None]
    if not across and len(part.fixed) == 2:
        across = [part.fixed[0].centre - part.fixed[1].centre]
    if not across:
        return own
    doubled = np.mean([np.exp(2j * direction(axis)) for axis in across])
    line = float(np.angle(doubled)) / 2 + math.pi / 2
    off = math.remainder(line - own, math.pi / 2)
    places = UnitFrame(holder, line - off).place(np.array([wheel.centre for wheel in wheels]))
    apart = abs(places[:, None] - places)
    has_square_pair = (apart[..., 0] < 1e-3 * apart[..., 1]).any()
    return line - off if abs(off) < (_TOE if has_square_pair else ROUNDING) else line
