"""The drawing primitives that RViz and the page both show."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ntrailer_ros.common.arrays import Array

Colour = tuple[float, ...]  # red, green, blue and opacity, from 0 to 1
PrimitiveKey = tuple[str, int]

DARK: Colour = (0.12, 0.12, 0.14, 1.0)


class Primitive(NamedTuple):
    """One drawing primitive. It compares by value, so a display can tell what has changed.

    `pose` is x, y, z and yaw in the frame of `unit`, or in the fixed frame if that is None.
    `size` is the three sides of a box or a wheel, the width of lines or points, or a text's height.
    `points` holds x and y, from `pose`, of each point, line's end or triangle's corner.
    """

    kind: Literal["box", "wheel", "lines", "triangles", "points", "text"]
    unit: int | None
    pose: tuple[float, ...]
    size: tuple[float, ...]
    colour: Colour
    points: tuple[float, ...] = ()
    text: str = ""

    @property
    def xy(self) -> Array:
        return np.reshape(self.points, (-1, 2))

    @property
    def orientation(self) -> tuple[float, float, float, float]:
        """w, x, y and z. A wheel is a cylinder about z, laid on its side."""
        w, z, half = math.cos(self.pose[3] / 2), math.sin(self.pose[3] / 2), math.sqrt(0.5)
        return (
            (w * half, w * half, z * half, z * half) if self.kind == "wheel" else (w, 0.0, 0.0, z)
        )


def lines(unit: int | None, ends: ArrayLike, z: float, width: float, colour: Colour) -> Primitive:
    return _flat(Primitive("lines", unit, (), (width,), colour), ends, z)


def triangles(unit: int | None, corners: ArrayLike, z: float, colour: Colour) -> Primitive:
    return _flat(Primitive("triangles", unit, (), (), colour), corners, z)


def joined(path: Array) -> Array:
    """The ends of the lines that join a path's points."""
    return np.stack([path[:-1], path[1:]], axis=1)


def _flat(shape: Primitive, points: ArrayLike, z: float) -> Primitive:
    xy = np.asarray(points, float).reshape(-1, 2)
    # Displays hold points in single precision, which is half a metre in UTM coordinates.
    x, y = xy[0].round(-3).tolist() if shape.unit is None else (0.0, 0.0)
    return shape._replace(pose=(x, y, z, 0.0), points=tuple((xy - (x, y)).ravel().tolist()))
