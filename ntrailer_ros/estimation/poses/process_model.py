"""The smoother's process model, with odometry or without, and its initial guess.

A state is x, y, yaw and q further parts, which are random walks. With odometry they are its errors.
Without, they are the forward speed, the sideways speed and the yaw rate: a constant-velocity model.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation.poses.config import GUESS, PROCESS
from ntrailer_ros.estimation.poses.fixes import Fixes
from ntrailer_ros.estimation.poses.gears import Chords, median_positions
from ntrailer_ros.estimation.poses.outliers import running_median
from ntrailer_ros.geometry.se2 import log_between, transform_points
from ntrailer_ros.signals.mounting import Point

_TINY = 1e-8  # of progress, so that no variance is zero
_UNCONSTRAINED = 100.0  # a standard deviation in SI units that has no effect


class ProcessModel(NamedTuple):
    """The smoother's linearised motion model, with its priors.

    It predicts each step between n knots as `steps + jacobians @ walks`, for q random walks.
    """

    steps: Array  # (n - 1, 3)
    jacobians: Array  # (n - 1, 3, q)
    variances: Array  # (n - 1, 3 + q): of each step in its own frame, and of each walk's change
    scaled: Array  # (3 + q,): 1 for the variances whose scale is estimated from the data
    guess: Array  # (n, 1 + q): the initial yaws and walks
    information: Array  # (n, 1 + q): the inverse variances of that guess
    weights: Array  # (n,): the initial robust weights, 0 at a likely outlier and else 1
    gears: Array  # (n,): the sign that the first walk, a speed, must have; NaN for any
    curvature_sd: float = 0.0  # 1/m: of the yaw rate over that speed; 0 for no such prior

    def window(self, first: int, count: int) -> ProcessModel:
        """The same for `count` knots. A prior on the first knot alone moves to the new first."""
        knots, links = slice(first, first + count), slice(first, first + count - 1)
        information = self.information[knots].copy()
        if not self.information[1].any():
            information[0] = self.information[0]
        between = self.steps[links], self.jacobians[links], self.variances[links], self.scaled
        priors = self.guess[knots], information, self.weights[knots], self.gears[knots]
        return ProcessModel(*between, *priors, self.curvature_sd)


def odometry_model(
    t: Array, odometry: Array, fixes: Fixes, point: Point, length: float, by_yaw_rate: bool
) -> ProcessModel:
    """From the dead-odometry poses at `t`. The walks are errors of scale, gain and offset.

    The offset is a bias over time where the tractor is turned `by_yaw_rate`, else a curvature.
    A measured yaw adds a fourth, the angle from it to the direction of travel: no sensor is
    mounted quite straight, and tyres slip in turns.
    """
    steps, durations = log_between(odometry[:-1], odometry[1:]), np.diff(t)
    turn, distance = np.abs(steps[:, 2]), np.hypot(steps[:, 0], steps[:, 1]) / length
    jacobians, count = np.zeros((len(steps), 3, 4)), 4 if fixes.has_yaw else 3
    jacobians[:, :2, 0], jacobians[:, 2, 1] = steps[:, :2], steps[:, 2]
    jacobians[:, 2, 2] = durations * steps.any(axis=1) if by_yaw_rate else steps[:, 0] / length
    jacobians[:, 1, 3] = steps[:, 0]

    progress = distance + turn + PROCESS.idle_progress * durations + _TINY
    along = (PROCESS.position_sd * length) ** 2 * progress
    across = along + (PROCESS.sideslip_sd * length) ** 2 * turn if fixes.has_yaw else along
    turning = PROCESS.yaw_sd**2 * progress + PROCESS.turn_sd**2 * turn
    drift = progress[:, None] * np.square(PROCESS.odometry_drift_sd[:count])
    variances = np.column_stack([along, across, turning, drift])

    guess, information = np.zeros((2, len(t), 1 + count))
    information[0] = np.power([math.pi, *PROCESS.odometry_error_sd[:count]], -2)
    rows, weights = np.searchsorted(t, fixes.t), np.ones(len(t))
    path = transform_points(odometry[rows], [point])[:, 0]
    weights[rows] = good = ~_off_odometry(path, fixes, length)
    if fixes.has_yaw:
        offsets = fixes.values[:, 2] - odometry[rows, 2]
    else:
        fixes = fixes.rows(good)
        offsets = _heading_offsets(path[good], fixes, length)
    guess[:, 0] = odometry[:, 2] + np.interp(t, fixes.t, offsets)
    scaled = np.ones(3 + count)
    priors = guess, information, weights, np.full(len(t), np.nan)
    return ProcessModel(steps, jacobians[..., :count], variances, scaled, *priors)


def constant_velocity_model(
    t: Array, fixes: Fixes, chords: Chords, length: float, can_spin: bool
) -> ProcessModel:
    """From the poses alone, and the chords of their path. A steered tractor cannot spin."""
    durations, usual_speed = np.diff(t), chords.usual_speed
    yaws, speeds, gears = _guess_from_chords(t, fixes, chords)
    guess = np.column_stack([yaws, speeds, np.zeros(len(t)), np.gradient(yaws, t)])
    rate = np.abs(speeds) / length + np.abs(guess[:, 3]) + PROCESS.idle_rate
    guess_sd = np.full((len(t), 4), _UNCONSTRAINED)
    guess_sd[:, 1] = GUESS.speed_sd * np.abs(speeds) + GUESS.rest_speed_sd * usual_speed
    if not fixes.has_yaw:
        guess_sd[:, 0], guess_sd[:, 3] = GUESS.yaw_sd, GUESS.yaw_rate_sd * rate

    jacobians = durations[:, None, None] * np.diag([1.0, fixes.has_yaw, 1.0])
    progress = (rate[1:] + rate[:-1]) / 2 * durations + _TINY
    slip = np.square([*[PROCESS.position_sd * length] * 2, PROCESS.yaw_sd]) * progress[:, None]
    drift_sd = usual_speed * np.divide(PROCESS.velocity_drift_sd, [1.0, 1.0, length])
    variances = np.hstack([slip, durations[:, None] * drift_sd**2])
    steps, scaled = np.zeros_like(slip), np.repeat([0.0, 1.0], 3)
    priors = guess, guess_sd**-2, np.ones(len(t)), gears
    curvature_sd = 0.0 if can_spin or fixes.has_yaw else GUESS.curvature_sd / length
    return ProcessModel(steps, jacobians, variances, scaled, *priors, curvature_sd)


def _off_odometry(odometry: Array, fixes: Fixes, length: float) -> Any:
    """Whether each fix is far from the odometry, once that is aligned with its neighbours."""
    if len(fixes.t) < 5:
        return np.zeros(len(fixes.t), bool)
    steps, true = (np.diff(xy[:, :2], axis=0) @ [1, 1j] for xy in (odometry, fixes.values))
    turns = true * np.conj(steps)
    turns /= np.abs(turns) + 1e-12
    drift = np.append(0.0, np.cumsum(true - steps * np.exp(1j * np.angle(_complex_median(turns)))))
    distances = np.abs(drift - _complex_median(drift))
    gate = GUESS.gate_distance * length + GUESS.gate_sigmas * fixes.noise()[:2].max()
    gate += GUESS.gate_ratio * np.percentile(np.abs(steps), 75)
    return distances > max(gate, GUESS.gate_medians * np.median(distances))


def _complex_median(values: Any) -> Any:
    return running_median(np.column_stack([values.real, values.imag]), GUESS.window) @ [1, 1j]


def _heading_offsets(odometry: Array, fixes: Fixes, length: float) -> Array:
    """The angle from the odometry's path to the measured one, around each fix."""
    path, true = (xy[:, 0] + 1j * xy[:, 1] for xy in (odometry, median_positions(fixes)))
    travelled = np.concatenate([[0.0], np.cumsum(np.abs(np.diff(path)))])
    reach = max(GUESS.alignment_reach * length, GUESS.chord_sigmas * fixes.noise().max())
    before = (np.searchsorted(travelled, travelled - reach, "right") - 1).clip(0)
    after = np.searchsorted(travelled, travelled + reach).clip(max=len(path) - 1)
    # From both ends, so that a chord which doubles back still has a direction.
    turns = sum((true[end] - true) * np.conj(path[end] - path) for end in (before, after))
    total = np.concatenate([[0.0], np.cumsum(turns / (np.abs(turns) + 1e-12))])
    angles: Array = np.unwrap(np.angle(total[after + 1] - total[before]))
    return angles


def _guess_from_chords(t: Array, fixes: Fixes, chords: Chords) -> tuple[Array, Array, Array]:
    """Yaws, speeds and gears at `t`. A gear is NaN where the smoother may choose either."""
    gears, lengths = chords.gears, np.abs(chords.moves * chords.gears)
    chord = (np.searchsorted(chords.t, t) - 1).clip(0, len(gears) - 1)
    if fixes.has_yaw:
        speeds = (chords.moves * np.exp(-1j * chords.yaws)).real / np.diff(chords.t)
        at_stop = np.convolve(gears == 0, np.ones(3))[1:-1] > 0
        speeds, gears = np.where(gears, speeds, 0.0), np.where(at_stop, gears, np.nan)
        return np.interp(t, fixes.t, fixes.values[:, 2]), speeds[chord], gears[chord]
    travelled, driven = np.append(0.0, np.cumsum(lengths)), gears != 0
    if not driven.any():
        return np.zeros(len(t)), np.zeros(len(t)), np.zeros(len(t))
    along = np.interp(t, chords.t, travelled)
    yaws = np.interp(along, (travelled[1:] - lengths / 2)[driven], chords.yaws[driven])
    speeds, gears = gears * lengths / np.diff(chords.t), gears.copy()
    rows = np.flatnonzero(driven)
    cusps = np.flatnonzero(np.diff(gears[rows]))  # each lies somewhere in the chords beside it
    gears[rows[cusps]] = gears[rows[cusps + 1]] = np.nan
    return yaws, speeds[chord], gears[chord]
