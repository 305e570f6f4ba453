"""The drives of `noisy` with a sensor that fails, or a vehicle that is not as its file says."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from harness import noisy
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation.hitches import HitchEstimator
from ntrailer_ros.estimation.offline import OfflineEstimator
from ntrailer_ros.estimation.online import OnlineEstimator
from ntrailer_ros.signals.drive import Drive, Series

LENGTH = noisy.TRAILERS[0][1]
HARM = math.radians(3)
FAULTS = ("frozen", "stuck", "dead", "saturated", "sign", "degrees", "slipped")
SLOW_FAULTS = ("gain 1.2", "gain 0.8", "one side", "creeps", "late")


class Outcome(NamedTuple):
    late: float  # trailer lengths from the first to the last unflagged error of 3° by the fault
    kind: str  # of the flagged fault, or empty
    errors: Array  # rad, over the whole run
    deviations: Array


def drive(seed: int, lengths: float = 16, trailers: int = 1, **options: Any) -> noisy.Trip:
    """Forward at 1 to 6 m/s, weaving by 0.1 to 0.3 rad, with lengths up to 10% off."""
    rng = np.random.default_rng([seed, 2])
    speed, weaving, stretch, start = rng.uniform([1, 0.1, -0.1, -0.2], [6, 0.3, 0.1, 0.2])
    options = {"weaving": weaving, "stretch": stretch, "start": start} | options
    return noisy.trip([(lengths * LENGTH / speed, speed)], seed, trailers, **options)


def logged(true: noisy.Trip, seed: int, **sensors: Any) -> tuple[noisy.Columns, float]:
    """A log whose hitch sensors are up to 5° off, and the offset that corrects them."""
    log = noisy.logged(true, seed, noise=0.005, **sensors)
    offset = math.radians(np.random.default_rng([seed, 3]).uniform(-5, 5))
    return {n: v - offset if n.endswith("articulation") else v for n, v in log.items()}, offset


def broken(sound: Array, fault: str, seed: int) -> Array:
    """A sensor's samples with a fault. Those that can set in do so at a random time."""
    rng = np.random.default_rng([seed, 4])
    onset, noise = rng.integers(len(sound) // 2), rng.normal(0, 0.005, len(sound))
    later, end = np.arange(len(sound)) >= onset, 0.5 * np.abs(sound).max()
    samples: dict[str, Array] = {
        "frozen": np.where(later, sound[onset], sound),
        "stuck": np.where(later, sound[onset] + noise, sound),
        "dead": np.where(later, 0.0, sound),
        "saturated": np.where(np.abs(sound) > end, np.sign(sound) * end + noise, sound),
        "sign": -sound,
        "degrees": np.degrees(sound),
        "slipped": sound + 0.4 * later,
        "gain 1.2": 1.2 * sound,
        "gain 0.8": 0.8 * sound,
        "one side": np.where(sound > 0, 1.4 * sound, sound),
        "creeps": sound + np.linspace(0, 0.15, len(sound)),
        "late": np.append(np.full(noisy.RATE // 2, sound[0]), sound)[: len(sound)],
    }
    return samples[fault]


def replayed(
    true: noisy.Trip, log: noisy.Columns, signal: str = "", faulty: Array | None = None
) -> tuple[Outcome, HitchEstimator]:
    """What becomes of the first trailer, with `faulty` samples in place of a signal's.

    The log goes past the reader, which would refuse degrees itself.
    """
    signals = {name: values for name, values in log.items() if name != "t"}
    poses = {
        n: Series(true.t, signals.pop(f"pose.{n}")) for n in ("x", "y", "yaw") if f"pose.{n}" in log
    }
    is_wrong = np.zeros(len(true.t), bool)
    if faulty is not None:
        is_wrong = abs(faulty - log[signal]) > HARM * (
            true.speed / LENGTH if "gyro" in signal else 1
        )
        signals[signal] = faulty
    model = noisy.truck(true.angles.shape[1])
    offline = OfflineEstimator(model, Drive(true.t, signals), poses, (0.0, 0.0))
    batch: Any = offline.simulator()
    run = batch.run(offline.drive)
    angles, deviations = run.states[:, 2] - run.states[:, 3], run.deviations["u1.articulation_sd"]
    return _outcome(true, batch.estimator, angles, deviations, is_wrong), batch.estimator


def learning_errors(seed: int, slip: float, poses: bool) -> Array:
    """The errors of an offset (°) and a length (%) after 30 lengths, and their deviations."""
    stretch = np.random.default_rng([seed, 5]).uniform(-0.1, 0.1)
    true = drive(seed, 30, slip=slip, stretch=stretch)
    log, offset = logged(true, seed, angles=[0], poses=poses)
    hitches = replayed(true, log)[1]
    length = LENGTH * (1 + stretch)
    errors = hitches.offsets[0] - offset, hitches.lengths[0] - length
    deviations = hitches.offset_deviations[0], hitches.length_deviations[0]
    return np.asarray(np.multiply([errors, deviations], [math.degrees(1), 100 / length]))


def echoed(true: noisy.Trip, period: int = 5) -> Outcome:
    """Live, with the estimate coming back as a sensor's sample every few rows, one period old."""
    estimator, found, heard = OnlineEstimator(noisy.truck()), [], 0.0
    for row, (time, pose) in enumerate(zip(true.t, true.poses, strict=True)):
        if row % period == 0:
            estimator.measure(time, {"u1.articulation": heard})
            heard = estimator.hitches.angles[0]
        estimator.move(time, pose)
        found.append([estimator.hitches.angles[0], estimator.hitches.deviations[0]])
    angles, deviations = np.transpose(found)
    return _outcome(true, estimator.hitches, angles, deviations, true.t >= 0)


def _outcome(
    true: noisy.Trip, hitches: HitchEstimator, angles: Array, deviations: Array, is_wrong: Any
) -> Outcome:
    at, kind = min(((f.since, f.kind) for f in hitches.all_faults), default=(math.inf, ""))
    errors = angles - true.angles[:, 0]
    harmful = true.t[is_wrong & (np.abs(errors) > HARM) & (true.t < at)]
    late = (harmful[-1] - harmful[0]) * true.speed[0] / LENGTH if len(harmful) else 0.0
    return Outcome(late, kind, errors, deviations)
