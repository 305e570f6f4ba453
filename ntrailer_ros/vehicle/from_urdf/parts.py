"""The units of a URDF, as sets of links, and the hitches between them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.vehicle.from_urdf.links import Link
from ntrailer_ros.vehicle.from_urdf.wheels import Wheel

KINDS = ("fixed", "steered", "caster")


class Swivel(NamedTuple):
    """How a wheel turns about the vertical. `pivot` is None where the URDF has no joint for it."""

    kind: str  # one of KINDS
    pivot: Link | None = None


@dataclass(frozen=True, eq=False)
class Hitch:
    pivot: Link
    others: list[Link]  # its further joints, which stay at zero


@dataclass(eq=False)
class Part:
    """The links of one unit. `top` is the root, or the child of a hitch joint."""

    top: Link
    links: list[Link] = field(default_factory=list)
    wheels: dict[Wheel, Swivel] = field(default_factory=dict)

    @cached_property
    def spine(self) -> list[Link]:
        """From the link at which the wheels branch off, up to `top`."""
        paths = [set(wheel.link.ancestry()) for wheel in self.wheels]
        shared = set(self.links).intersection(*paths)
        pivots = {swivel.pivot for swivel in self.wheels.values()}
        spine: list[Link] = []
        for link in filter(shared.__contains__, self.links):
            is_wheel = len(self.wheels) == 1 and link is next(iter(self.wheels)).link
            if spine and (link in pivots or is_wheel):
                break
            spine.insert(0, link)
        return spine

    @cached_property
    def frame_links(self) -> list[Link]:
        """The links that are rigid with its chassis, the topmost first.

        A solid axle may carry every wheel too, and so may a hitch's inner links. They are smaller.
        """
        groups = [[link] for link in self.spine if link.kind != "fixed" or link is self.top]
        for rigid in groups:
            for link in rigid:
                rigid += [c for c in link.children if c.kind == "fixed" and c in self.links]
        return max(groups, key=plan_area)

    @cached_property
    def chassis(self) -> Link:
        """Its largest link. Where meshes are missing, its heaviest, or the one with most on it."""
        tyres = {wheel.link for wheel in self.wheels} - set(self.spine)
        links = [link for link in self.frame_links if link not in tyres]
        if any(link.unread_meshes and not link.shapes for link in links):
            return max(links, key=lambda k: (k.mass[0] if k.mass else 0, len(k.children)))
        return max(links, key=lambda link: (plan_area([link]), len(link.children)))

    @property
    def fixed(self) -> list[Wheel]:
        return [wheel for wheel, swivel in self.wheels.items() if swivel.kind == "fixed"]

    @property
    def steered(self) -> list[Wheel]:
        return [wheel for wheel, swivel in self.wheels.items() if swivel.kind == "steered"]

    @property
    def casters(self) -> list[Wheel]:
        return [wheel for wheel, swivel in self.wheels.items() if swivel.kind == "caster"]

    @property
    def middle(self) -> Array:
        """The mean position of its fixed wheels, else of its steered ones, else of its casters."""
        wheels = self.fixed or self.steered or self.casters
        middle: Array = np.mean([wheel.centre[:2] for wheel in wheels], axis=0)
        return middle


def plan_area(links: list[Link]) -> float:
    shapes = [shape for link in links for shape in link.shapes]
    return float(sum(np.ptp(shape.points[:, :2], axis=0).prod() for shape in shapes))
