"""Seeded drives through a town, as a plain GNSS receiver logs them."""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from harness.noisy import WHEELBASE, Columns
from ntrailer_ros.common.arrays import Array

_STEP = 0.1  # s


class TownDrive(NamedTuple):
    fixes: Columns
    speed: Array  # the true one at each fix, as is the yaw
    yaw: Array
    distance: float


def town_drive(seed: int, reverse: float = 0.0, blocks: int = 4, period: float = 0.0) -> TownDrive:
    """Stops of 5 to 90 s and corners, and at one stop 15 m backwards at the speed `reverse`.

    The rate is 0.5 to 5 Hz, unless a `period` (s) is given. The fixes have up to 0.5 m of white
    noise, a smooth wander of 0.5 to 2 m on each axis, and an outage of 3 to 8 s.
    """
    rng, wanted, bends = np.random.default_rng(seed), list[float](), list[float]()

    def leg(seconds: float, speed: float, curvature: float = 0.0) -> None:
        wanted.extend([speed] * round(seconds / _STEP))
        bends.extend([curvature] * round(seconds / _STEP))

    backing = rng.integers(blocks)
    leg(rng.uniform(0, 30), 0)
    for block in range(blocks):
        leg(rng.uniform(4, 7), 4, rng.choice([-1, 0, 1]) / rng.uniform(4, 6) / WHEELBASE)
        leg(rng.uniform(10, 25), rng.uniform(6, 14), rng.normal(0, 0.002))
        leg(rng.uniform(12, 97), 0)
        if reverse and block == backing:
            leg(15 / reverse, -reverse, rng.normal(0, 0.01))
            leg(rng.uniform(3, 20), 0)
    speed = np.zeros(len(wanted))
    for row in range(1, len(speed)):
        speed[row] = speed[row - 1] + np.clip(wanted[row] - speed[row - 1], -2 * _STEP, _STEP)
    yaw = rng.uniform(0, math.tau) + np.cumsum(speed * bends) * _STEP
    place, t = np.cumsum(speed * np.exp(1j * yaw)) * _STEP, np.arange(len(speed)) * _STEP
    fading, wander = 1 - _STEP / rng.uniform(15, 60), rng.normal(size=(2, len(t) + 6000))
    wander = lfilter([1], np.poly([fading, fading]), wander)
    place += [1, 1j] @ wander[:, 6000:] / wander.std() * rng.uniform(0.5, 2)
    place += [1, 1j] @ rng.normal(0, rng.choice([0.01, 0.1, 0.5]), (2, len(t)))
    since = t - rng.uniform(10, t[-1] - 20)
    rows = np.flatnonzero((since < 0) | (since > rng.uniform(3, 8)))
    rows = rows[:: round(period / _STEP) or rng.choice([2, 10, 10, 20])]
    fixes = {"t": t[rows], "x": place.real[rows], "y": place.imag[rows]}
    return TownDrive(fixes, speed[rows], yaw[rows], np.abs(speed[: rows[-1]]).sum() * _STEP)
