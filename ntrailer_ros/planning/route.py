"""A manoeuvre without time: configurations, and the signed distances between them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.se2 import transform_states


class Leg(NamedTuple):
    """A stretch in one direction (1 or -1), with the distance travelled at each configuration."""

    direction: float
    along: Array
    configurations: Array

    @property
    def length(self) -> float:
        return float(self.along[-1])

    def backwards(self) -> Leg:
        return Leg(-self.direction, self.length - self.along[::-1], self.configurations[::-1])


@dataclass(frozen=True)
class Route:
    """A path with cusps: configurations, and the signed distance from each to the next."""

    configurations: Array
    distances: Array  # m; negative in reverse, and zero for steering at a standstill

    @classmethod
    def of(cls, legs: Iterable[Leg]) -> Route:
        """Legs end to end, with a standstill between each two."""
        parts = list(legs)
        distances = [np.append(np.diff(leg.along) * leg.direction, 0.0) for leg in parts]
        return cls(np.vstack([leg.configurations for leg in parts]), np.concatenate(distances)[:-1])

    @classmethod
    def joined(cls, head: list[Leg], tail: list[Leg], units: int) -> Route:
        """The same, where the yaws of `tail` may be whole turns away from those of `head`."""
        shift = np.zeros((head or tail)[0].configurations.shape[1])
        if head and tail:
            gap = head[-1].configurations[-1, 2] - tail[0].configurations[0, 2]
            shift[2 : 2 + units] = math.tau * round(gap / math.tau)
        return cls.of(
            head + [leg._replace(configurations=leg.configurations + shift) for leg in tail]
        )

    @property
    def length(self) -> float:
        return float(abs(self.distances).sum())

    @property
    def reverse_length(self) -> float:
        return -float(np.minimum(self.distances, 0).sum())

    def transformed(self, a_T_b: Array, units: int) -> Route:
        return Route(transform_states(a_T_b, self.configurations, units), self.distances)

    def legs(self, shortest: float = 0.0) -> list[Leg]:
        """The legs longer than `shortest` metres. Neighbours in one direction are joined."""
        signs = np.sign(self.distances)
        legs: list[Leg] = []
        for steps in np.split(np.arange(len(signs)), np.flatnonzero(np.diff(signs)) + 1):
            along = np.concatenate([[0.0], np.cumsum(abs(self.distances[steps]))])
            if along[-1] <= shortest:
                continue
            direction = float(signs[steps[0]])
            configurations = self.configurations[steps[0] : steps[-1] + 2]
            if legs and legs[-1].direction == direction:
                before = legs.pop()
                along = np.concatenate([before.along, before.length + along[1:]])
                configurations = np.vstack([before.configurations, configurations[1:]])
            legs.append(Leg(direction, along, configurations))
        return legs
