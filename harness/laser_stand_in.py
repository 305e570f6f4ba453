"""A laser that casts rays at outlines. It shares no code with the product.

An outline is an array (n, 2) of segments' ends, as complex numbers, in its owner's frame.
"""

import math
from dataclasses import dataclass

import numpy as np


def polygon(*corners):
    return np.column_stack([corners, np.roll(corners, 1)]).astype(complex)


def box(rear, front, right, left):
    return polygon(
        *(complex(*at) for at in ((rear, right), (front, right), (front, left), (rear, left)))
    )


def post(x, y, size, sides=4):
    corners = np.exp(2j * math.pi * (np.arange(sides) + 0.5) / sides) / math.cos(math.pi / sides)
    return polygon(*(complex(x, y) + size / 2 * corners))


def person(x, y):
    return np.vstack([post(x, y + side, 0.12, 8) for side in (-0.1, 0.1)])


def cart(kind, rear, front, width, hitch):
    """What a laser sees of a cart whose file gives that body, and its hitch's x."""
    half, size = width / 2, max(0.02, 0.045 * width)

    def posts(inset, sides=4, xs=None, ys=None):
        xs, ys = xs or (rear + inset, front - inset), ys or (inset - half, half - inset)
        return np.vstack([post(x, y, size, sides) for x in xs for y in ys])

    def bars():
        ys = list(np.linspace(size / 2 - half, half - size / 2, 7))
        xs = list(np.linspace(rear, front, 8)[1:-1])
        return np.vstack([posts(size / 2, 8, ys=ys), posts(size / 2, 8, xs=xs)])

    def a_frame():
        tip = hitch - 0.1 * (hitch - front)
        return polygon(complex(tip, 0), complex(front, 0.6 * half), complex(front, -0.6 * half))

    def chamfered():
        cut = 0.12 * width
        left = [complex(rear, half), complex(front - cut, half), complex(front, half - cut)]
        return polygon(*left, *np.conj(left[::-1]))

    body, over = box(rear, front, -half, half), 0.1 * width
    drawbar = box(front, hitch - 0.1 * (hitch - front), -size / 2, size / 2)
    nose = [complex(front - over * y**2, y * half) for y in np.linspace(-1, 1, 15)]
    chains = [box(front, front + 2 * over, y, y + size / 3) for y in (-0.3 * half, 0.4 * half)]
    return {
        "box": lambda: body,
        "box and drawbar": lambda: np.vstack([body, drawbar]),
        "legs": lambda: posts(size / 2),
        "cage": bars,
        "overhanging load": lambda: box(rear, front + over, -half - over, half + over / 2),
        "askew load": lambda: box(rear / 2, front * 0.7, -half * 0.4, half * 0.8) * np.exp(0.2j),
        "round legs, set in": lambda: posts(0.12 * width, 10),
        "six legs and drawbar": lambda: np.vstack(
            [posts(size, xs=(rear + size, 0, front - size)), drawbar]
        ),
        "box and A-frame": lambda: np.vstack([body, a_frame()]),
        "chamfered box": chamfered,
        "two drums": lambda: np.vstack(
            [post(front * 0.5, y * half, 0.4 * width, 16) for y in (-0.5, 0.5)]
        ),
        "box with a round nose": lambda: polygon(complex(rear, -half), *nose, complex(rear, half)),
        "box and two chains": lambda: np.vstack([body, *chains]),
        "open-fronted cage": lambda: np.vstack(
            [box(rear, front, y, y + size) for y in (-half, half - size)]
            + [box(rear, rear + size, -half, half)]
        ),
        "pallet blocks": lambda: np.vstack(
            [
                post(x, y * 0.86 * half, 0.14 * width)
                for x in (rear + over, 0, front - over)
                for y in (-1, 0, 1)
            ]
        ),
        "three legs": lambda: np.vstack(
            [posts(size, 12, xs=(rear + size,)), post(front - size, 0, size, 12)]
        ),
        "round tank": lambda: post(front - half, 0, width, 32),
        "wedge nose": lambda: polygon(
            *(complex(x, y * half) for x, y in ((rear, -1), (0, -1), (front, 0), (0, 1), (rear, 1)))
        ),
        "L-shaped rack": lambda: np.vstack(
            [box(rear, front, half - size, half), box(rear, rear + size, -half, half)]
        ),
        "two long rails": lambda: np.vstack(
            [box(rear, front, y - size / 2, y + size / 2) for y in (-0.6 * half, 0.6 * half)]
        ),
        "nothing": lambda: np.zeros((0, 2), complex),
    }[kind]()


@dataclass
class Scanner:
    """At (x, y, yaw) from the tractor's axle. A sweep of the whole circle takes `period`."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    upside_down: bool = False
    view: float = math.tau
    increment: float = math.radians(0.5)
    period: float = 0.1
    noise: float = 0.01
    dropped: float = 0.03  # of the beams, half as NaN and half as infinity
    mixed: float = 0.5  # of the edges
    range_min: float = 0.03
    range_max: float = 20.0

    @property
    def matrix(self):
        c, s, up = math.cos(self.yaw), math.sin(self.yaw), -1 if self.upside_down else 1
        return np.array(
            [[c, -s * up, 0, self.x], [s, c * up, 0, self.y], [0, 0, up, 0.2], [0, 0, 0, 1]]
        )

    def sweep(self, before, after, outlines, world, random):
        """One scan, while the units go from the poses `before` to those `after` in a period.

        Returns the fields of a LaserScan, and for each beam whether it touched the vehicle.
        """
        beams = np.arange(round(self.view / self.increment))
        share = beams * self.increment / math.tau
        poses = np.array(before) + share[:, None, None] * (np.array(after) - np.array(before))
        places, turns = poses[..., 0] + 1j * poses[..., 1], np.exp(1j * poses[..., 2])
        bearings = (beams * self.increment - self.view / 2) * (-1 if self.upside_down else 1)
        starts = places[:, 0] + turns[:, 0] * complex(self.x, self.y)
        rays = turns[:, 0] * np.exp(1j * (self.yaw + bearings))
        vehicle = np.min(
            [
                _cast((starts - places[:, i]) / turns[:, i], rays / turns[:, i], outline)
                for i, outline in enumerate(outlines)
            ],
            axis=0,
        )
        ranges = np.minimum(vehicle, _cast(starts, rays, world))
        own = np.isfinite(vehicle) & (ranges == vehicle)
        for shift in (1, -1):
            other, edges = np.roll(ranges, shift), random.random(len(beams)) < self.mixed / 2
            edges &= np.isfinite(ranges) & (ranges > other + 0.15) & ~own
            edges[0 if shift == 1 else -1] = False
            ranges[edges] = random.uniform(other[edges], np.minimum(ranges, other + 1)[edges])
            own = own | (edges & np.roll(own & (ranges == vehicle), shift))
        ranges += random.normal(0, self.noise, len(beams))
        ranges[ranges > self.range_max] = math.inf
        lost = random.random(len(beams)) < self.dropped
        ranges[lost] = random.choice([math.nan, math.inf], lost.sum())
        fields = {
            "ranges": ranges,
            "angle_min": -self.view / 2,
            "angle_increment": self.increment,
            "time_increment": self.period * self.increment / math.tau,
            "range_min": self.range_min,
            "range_max": self.range_max,
        }
        return fields, own & ~lost


def _cast(starts, rays, outline):
    back, shift = rays.conj()[:, None], (starts * rays.conj())[:, None]
    first, second = outline[:, 0] * back - shift, outline[:, 1] * back - shift
    with np.errstate(all="ignore"):
        reach = first.real + (second - first).real * first.imag / (first - second).imag
    hits = (first.imag * second.imag < 0) & (reach > 0)
    return np.where(hits, reach, math.inf).min(axis=1, initial=math.inf)
