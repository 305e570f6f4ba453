"""A tug with a laser and no hitch sensor, in a hall with bays. It shares no code with the product.

The walls do not lie on the map's cell borders, and the map marks each cell that a wall touches.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry import Polygon

from harness.laser_stand_in import Scanner, box, cart, person
from harness.stand_in.plant import TUG, Plant, Rig, Trailer, inverse, then


class Hall(NamedTuple):
    """Boxes are (left, bottom, right, top). Bodies are (rear, front, width)."""

    rig: Rig
    bodies: tuple
    scanner: Scanner
    size: tuple
    cell: float
    boxes: list  # besides the outer walls
    start: tuple  # the tractor's pose
    goal: tuple  # the cart's
    crate: tuple  # a box between the two
    is_calibrated: bool = False  # the file says that the cart's length is exact

    @property
    def walls(self):
        (x, y), thick = self.size, 2.3 * self.cell
        outer = [(0, 0, x, thick), (0, y - thick, x, y), (0, 0, thick, y), (x - thick, 0, x, y)]
        return [*outer, *self.boxes]

    def cells(self):
        """The map's occupancy, by rows from y = 0. Only a wall's outer cells are known."""
        x, y = np.meshgrid(*(np.arange(round(side / self.cell)) * self.cell for side in self.size))
        touched = np.zeros(x.shape, bool)
        for left, bottom, right, top in self.walls:
            touched |= (x + self.cell > left) & (x < right) & (y + self.cell > bottom) & (y < top)
        ring = np.pad(touched, 1, constant_values=True)
        inner = ring[:-2, 1:-1] & ring[2:, 1:-1] & ring[1:-1, :-2] & ring[1:-1, 2:]
        return np.where(touched, np.where(inner, -1, 100), 0).astype(np.int8)

    def vehicle(self):
        """The vehicle file's contents. The tractor is measured from its base frame."""
        (trailer,), axle = self.rig.trailers, -self.rig.base[0]

        def unit(x, rear, front, width):
            body = {"rear": x + rear, "front": x + front, "width": width}
            return {"axles": {"axle": {"x": x, "track": 0.8 * width}}, "body": body}

        tractor = unit(axle, *self.bodies[0]) | {"rear_hitch": {"x": axle + trailer.hitch}}
        hitch = {"x": trailer.length, "calibrated": self.is_calibrated}
        towed = unit(0.0, *self.bodies[1]) | {"front_hitch": hitch}
        units = {self.rig.tractor: tractor, trailer.name: towed}
        return {"drive": "differential", "chain": list(units), "units": units}


HALLS = {
    # The manual's tug. Three bays alike, with 15 cm to each side of the cart.
    "tug": Hall(
        Rig("tug", (Trailer("cart", -0.3, 1.1),), base=(0.2, 0.0, 0.0)),
        ((-0.2, 0.6, 0.6), (-0.25, 0.65, 0.7)),
        Scanner(-0.1, 0.0),
        (12, 8),
        0.05,
        [
            (0, 0, 4.72, 1.53),
            (5.72, 0, 5.93, 1.53),
            (6.93, 0, 7.14, 1.53),
            (8.14, 0, 12, 1.53),
            (9.31, 6.42, 9.74, 6.83),
        ],
        (2.6, 4.2, 0.0),
        (6.43, 0.55, math.pi / 2),
        (4.6, 3.8, 5.1, 4.5),
    ),
    # The preset `trailer_robot`, with 8 cm.
    "small": Hall(
        TUG,
        ((-0.08, 0.15, 0.24), (-0.1, 0.18, 0.24)),
        Scanner(),
        (4, 3),
        0.02,
        [(0, 0, 1.807, 0.693), (2.207, 0, 4, 0.693)],
        (0.8, 1.5, 0.0),
        (2.007, 0.25, math.pi / 2),
        (1.45, 1.35, 1.6, 1.6),
    ),
}
# Straight in front of the bay, from where no bend would show the cart's length.
HALLS["before the bay"] = HALLS["tug"]._replace(start=(6.43, 4.2, math.pi / 2), is_calibrated=True)
# A localiser's error in m and rad, the seconds between its jumps, and the deviations it states.
LOCALISERS = {
    "exact": (0.0, 0.0, 0.1, (0.0, 0.0)),
    "rough": (0.1, math.radians(3), 1.5, (0.5, 0.2)),  # as AMCL with its defaults
    "sure": (0.1, math.radians(3), 1.5, (0.02, 0.01)),
}


class WarehouseRobot(Plant):
    """Its drives lag and err, its odometry drifts, and its cart's axle slips by 0.9 degrees RMS.

    The laser is about 2 mm and 0.15 degrees from where it is said to be. `things` are the outlines
    that are on no map, by name. `gap` is the least so far between a body and anything.
    """

    def __init__(self, hall, kind="legs", localiser="exact", seed=0):
        draw = self._draw = np.random.default_rng(seed)
        speed_gain, steering_gain = draw.uniform(0.9, 1.1, 2)
        width = hall.bodies[1][2]
        start = draw.normal(hall.start, (0.1 * width, 0.2 * width, 0.05)).tolist()
        super().__init__(
            hall.rig, start, [draw.uniform(-0.15, 0.15)], (1.0, -2.0, 0.7), 0.15, speed_gain,
            steering_gain, drift=draw.uniform(-0.02, 0.02), seed=seed,
        )  # fmt: skip
        self.hall, self.things, self.gap, said = hall, {}, math.inf, hall.scanner
        x, y, yaw = draw.normal((said.x, said.y, said.yaw), (0.002, 0.002, 0.0026))
        self._scanner = replace(said, x=x, y=y, yaw=yaw)
        self._outlines = [
            cart(k, *hall.bodies[1], hall.rig.trailers[0].length) for k in ("nothing", kind)
        ]
        self._walls = np.vstack([outline(*each) for each in hall.walls])
        self._solid = shapely.union_all([shapely.box(*each) for each in hall.walls])
        self._track_error, self._slip = draw.normal(0, 0.02), draw.normal(0, 0.015)
        *self._error, self._jump_period, self.stated = LOCALISERS[localiser]
        self.displacement = 0.0, 0.0, 0.0  # added to where the localiser puts the tractor
        self.swept, self._before, self._localised = 0.0, list(self.true.poses), -math.inf
        self._localise()

    @property
    def map_T_odom(self):
        return self._map_T_odom

    @property
    def errors(self):
        """The metres from the cart's axle to the goal, and the larger yaw error in degrees."""
        poses, goal = self.true.poses, self.hall.goal
        turns = [abs(math.remainder(pose[2] - goal[2], math.tau)) for pose in poses]
        return math.dist(poses[1][:2], goal[:2]), math.degrees(max(turns))

    def place(self, name, is_there=True):
        """Put the `crate` on the way or a `person` in the bay, or take it away."""
        things = {"crate": outline(*self.hall.crate), "person": person(*self.hall.goal[:2])}
        self.things.pop(name, None)
        if is_there:
            self.things[name] = things[name]

    def step(self, duration):
        super().step(duration)
        trailer, draw = self.rig.trailers[0], self._draw
        travel, turn = self.speed * duration, self.yaw_rates[0] * duration
        noise = draw.normal(0, 0.005 * math.sqrt(abs(travel)), 2)
        self.implied.move(noise[0], noise[1] + self._track_error * turn)
        kept = math.exp(-abs(travel) / trailer.length / 5)
        self._slip = draw.normal(kept * self._slip, 0.015 * math.sqrt(1 - kept**2))
        angle = self.true.articulations[0] + self._slip * travel / trailer.length
        hitch = then(self.true.poses[0], (trailer.hitch, 0, -angle))
        self.true.poses[1] = then(hitch, (-trailer.length, 0, 0))
        if self.time - self._localised >= self._jump_period:
            self._localise()

    def scan(self):
        """The fields of a LaserScan of the sweep since the last. It also measures the gap."""
        before, self._before = self._before, list(self.true.poses)
        scanner, self.swept = replace(self._scanner, period=self.time - self.swept), self.time
        solids = [self._solid, *(shapely.multilinestrings(_pairs(x)) for x in self.things.values())]
        for pose, (rear, front, width) in zip(self.true.poses, self.hall.bodies, strict=True):
            corners = box(rear, front, -width / 2, width / 2)[:, 0] * np.exp(1j * pose[2])
            body = Polygon(_pairs(corners) + pose[:2])
            self.gap = min(self.gap, float(shapely.distance(solids, body).min()))
        world = np.vstack([self._walls, *self.things.values()])
        return scanner.sweep(before, self._before, self._outlines, world, self._draw)[0]

    def _localise(self):
        (metres, radians), bearing = self._error, self._draw.uniform(0, math.tau)
        error = metres * math.cos(bearing), metres * math.sin(bearing)
        believed = then(self.true.poses[0], (*error, radians * self._draw.choice([-1, 1])))
        believed = np.add(believed, self.displacement).tolist()
        self._map_T_odom, self._localised = then(believed, inverse(self.odom_T_base)), self.time


def outline(left, bottom, right, top):
    return box(left, right, bottom, top)


def _pairs(points):
    return np.stack([points.real, points.imag], axis=-1)
