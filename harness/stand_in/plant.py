"""The robot's motion and sensors, without ROS. Poses are (x, y, yaw) of a unit's axle.

Trailers are dragged geometrically, in steps of a millimetre or two, so that nothing here rests on
the product's equations.
"""

import cmath
import math
import random
from dataclasses import dataclass
from typing import NamedTuple

_STEP = 0.002  # m, at most


class Trailer(NamedTuple):
    name: str
    hitch: float  # m ahead of the leading unit's axle
    length: float  # m from the hitch to its own axle


@dataclass(frozen=True)
class Rig:
    tractor: str
    trailers: tuple[Trailer, ...]
    wheelbase: float | None = None  # None for a differential drive
    max_angle: float = 0.7
    max_rate: float = 0.7
    base: tuple[float, float, float] = (0.0, 0.0, 0.0)  # its base frame, from the tractor's axle


# The dimensions of the presets `trailer_robot` and `semi`.
TUG = Rig("robot", (Trailer("trailer", -0.1, 0.3),))
SEMI = Rig("tractor", (Trailer("trailer", 0.5, 7.7),), wheelbase=3.8)


def then(a, b):
    """The pose `b`, given in `a`, in the frame that `a` is given in."""
    at = complex(*a[:2]) + complex(*b[:2]) * cmath.exp(1j * a[2])
    return at.real, at.imag, a[2] + b[2]


def inverse(a):
    at = -complex(*a[:2]) * cmath.exp(-1j * a[2])
    return at.real, at.imag, -a[2]


class Train:
    """A tractor and what it drags. `poses` has one pose for each unit."""

    def __init__(self, rig, start, articulations):
        self._trailers = rig.trailers
        self.poses = [tuple(start)]
        for trailer, angle in zip(rig.trailers, articulations, strict=True):
            hitch = then(self.poses[-1], (trailer.hitch, 0, -angle))
            self.poses.append(then(hitch, (-trailer.length, 0, 0)))

    @property
    def articulations(self):
        return [a[2] - b[2] for a, b in zip(self.poses, self.poses[1:], strict=False)]

    def move(self, distance, turn):
        chord = distance * cmath.exp(0.5j * turn)
        moved = [then(self.poses[0], (chord.real, chord.imag, turn))]
        for trailer, old in zip(self._trailers, self.poses[1:], strict=True):
            hitch = then(moved[-1], (trailer.hitch, 0, 0))
            x, y, _ = then(inverse(old), hitch)
            # The axle rolls along the mean of its old and new heading.
            swing = 2 * math.atan2(y, x + trailer.length)
            moved.append(then((*hitch[:2], old[2] + swing), (-trailer.length, 0, 0)))
        self.poses = moved

    def carry(self, new_T_old):
        self.poses = [then(new_T_old, pose) for pose in self.poses]


class Plant:
    """`true` is the train on the map, and `implied` the one that its odometry drags.

    The drives follow a command with a time constant of `lag` and with gain errors, and stop
    `timeout` after the last one. Odometry is `drift` too long, and turns by `drift` rad per 10 m.
    """

    def __init__(
        self,
        rig,
        start=(0.0, 0.0, 0.0),
        articulations=None,
        odom_start=None,
        lag=0.0,
        speed_gain=1.0,
        steering_gain=1.0,
        timeout=0.5,
        drift=0.0,
        hitch_noise=0.0,
        gyro_noise=0.0,
        seed=0,
    ):
        angles = articulations or [0.0] * len(rig.trailers)
        self.rig, self.time = rig, 0.0
        self.true, self.implied = Train(rig, start, angles), Train(rig, odom_start or start, angles)
        self.speed = self.steering = 0.0  # the second is a differential drive's yaw rate
        self.yaw_rates = [0.0] * len(self.true.poses)
        self._lag, self._timeout, self._drift = lag, timeout, drift
        self._gains, self._noise = (speed_gain, steering_gain), (hitch_noise, gyro_noise)
        self._wanted, self._until = (0.0, 0.0), 0.0
        self._random = random.Random(seed)

    def command(self, speed, steering):
        """`steering` is the front wheel's angle, or a differential drive's yaw rate."""
        self._wanted = speed * self._gains[0], steering * self._gains[1]
        self._until = self.time + self._timeout

    def command_twist(self, speed, yaw_rate):
        if not self.rig.wheelbase:
            self.command(speed, yaw_rate)
        elif speed:
            self.command(speed, math.atan(self.rig.wheelbase * yaw_rate / speed))
        else:
            self.command(0.0, self._wanted[1] / self._gains[1])

    def step(self, duration):
        before = self.true.poses
        fastest = max(abs(self.speed), abs(self._wanted[0]))
        count = math.ceil(max(duration * fastest / _STEP, duration / 0.005))
        for _ in range(count):
            self._advance(duration / count)
        turns = zip(self.true.poses, before, strict=True)
        self.yaw_rates = [(new[2] - old[2]) / duration for new, old in turns]

    def reset_odometry(self, pose=(0.0, 0.0, 0.0)):
        """The odometry jumps, so that the base frame is at `pose`."""
        self.implied.carry(then(pose, inverse(self.odom_T_base)))

    @property
    def odom_T_base(self):
        return then(self.implied.poses[0], self.rig.base)

    @property
    def map_T_odom(self):
        return then(self.true.poses[0], inverse(self.implied.poses[0]))

    def hitch_readings(self):
        return [self._random.gauss(a, self._noise[0]) for a in self.true.articulations]

    def gyro_readings(self):
        return [self._random.gauss(rate, self._noise[1]) for rate in self.yaw_rates]

    def _advance(self, dt):
        rig, (speed, steering) = self.rig, self._wanted
        if self.time >= self._until:
            speed, steering = 0.0, self.steering if rig.wheelbase else 0.0
        share = -math.expm1(-dt / self._lag) if self._lag else 1.0
        self.speed += share * (speed - self.speed)
        change = share * (steering - self.steering)
        if rig.wheelbase:
            change = min(max(change, -rig.max_rate * dt), rig.max_rate * dt)
            self.steering = min(max(self.steering + change, -rig.max_angle), rig.max_angle)
            turn = self.speed * dt * math.tan(self.steering) / rig.wheelbase
        else:
            self.steering += change
            turn = self.steering * dt
        distance = self.speed * dt
        self.true.move(distance, turn)
        self.implied.move(distance * (1 + self._drift), turn + self._drift * abs(distance) / 10)
        self.time += dt
