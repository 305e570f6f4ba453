"""Trucks whose wheels slip and whose sensors are noisy, from equations of their own."""

import math
from typing import NamedTuple

import numpy as np

from ntrailer_ros.simulation.drive import Drive
from support.vehicles import simple_model

WHEELBASE, TRAILERS = 3.8, ((-0.5, 8.0), (1.0, 3.0), (0.0, 7.0))  # each hitch's offset, length
RATE = 50


class Trip(NamedTuple):
    t: np.ndarray
    speed: np.ndarray
    steering: np.ndarray
    poses: np.ndarray  # (rows, 3), of the tractor
    angles: np.ndarray  # (rows, hitches)
    yaw_rates: np.ndarray  # (rows, units), on the way to each row


def truck(trailers=1):
    """Its units are u0, u1 and so on."""
    return simple_model(WHEELBASE, *TRAILERS[:trailers])


def trip(legs, seed=0, trailers=1, slip=0.015, start=0.0):
    """Legs of (seconds, speed). The driver weaves, and in reverse steadies the first trailer."""
    rng, dt = np.random.default_rng(seed), 1 / RATE
    speeds = np.concatenate([np.full(round(s * RATE), float(v)) for s, v in legs])
    slips, phase = rng.normal(0, slip, trailers + 1), rng.uniform(0, math.tau)
    x = y = yaw = way = 0.0
    angles, rates, rows = [start] * trailers, [0.0] * (trailers + 1), []
    for speed, kicks in zip(speeds, rng.normal(0, slip, (len(speeds), trailers + 1)), strict=True):
        weave = math.sin(way / 8 + phase)
        steering = 0.2 * weave if speed >= 0 else 1.5 * (angles[0] - 0.2 * weave)
        rows.append([steering, x, y, yaw, *angles, *rates])
        fading = math.exp(-abs(speed) * dt / (5 * WHEELBASE))
        slips = fading * slips + math.sqrt(1 - fading**2) * kicks
        forward, left, rates = speed, 0.0, [speed * math.tan(steering + slips[0]) / WHEELBASE]
        for i, (offset, length) in enumerate(TRAILERS[:trailers]):
            left -= offset * rates[i]
            c, s = math.cos(angles[i]), math.sin(angles[i])
            forward, at_hitch = c * forward - s * left, s * forward + c * left
            left = forward * math.tan(slips[i + 1])
            rates.append((at_hitch - left) / length)
            angles[i] += (rates[i] - rates[i + 1]) * dt
        heading = yaw + rates[0] * dt / 2
        x, y = x + speed * dt * math.cos(heading), y + speed * dt * math.sin(heading)
        yaw, way = yaw + rates[0] * dt, way + abs(speed) * dt
    steering, poses, *others = np.split(np.array(rows), [1, 4, 4 + trailers], axis=1)
    return Trip(np.arange(len(speeds)) * dt, speeds, steering[:, 0], poses, *others)


def logged(true, seed=0, angles=(), gyros=(), noise=0.01, bias=0.01):
    """The drive that its sensors record: angles at those hitches, and gyros on those units."""
    normal, rows = np.random.default_rng([seed, 1]).normal, len(true.t)
    signals = {
        "speed": true.speed * (1 + normal(0, 0.02, rows)),
        "steering_angle": true.steering + normal(0, 0.005, rows),
    }
    for hitch in angles:
        signals[f"u{hitch + 1}.articulation"] = true.angles[:, hitch] + normal(0, noise, rows)
    for unit in gyros:
        signals[f"u{unit}.gyro"] = true.yaw_rates[:, unit] + normal(normal(0, bias), noise, rows)
    return Drive(true.t, signals)
