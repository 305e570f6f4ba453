"""The short moves that the search strings together.

Each has a steady turn as its target. Forward, the wheels simply go to that turn's angles. In
reverse the chain would fold, so a linear-quadratic regulator about the turn steers. A primitive
that meets an obstacle or a limit ends there, which gives the short moves that a tight place needs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ntrailer_ros.codegen.loops import (
    Real,
    Reals,
    Record,
    Whole,
    compiled,
    maximum,
    minimum,
    rows,
    some,
    vector,
    where,
    whole,
)
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.planning.config import PlannerConfig
from ntrailer_ros.planning.lqr import lqr_gains
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.search.clearance import (
    FEATURES,
    ClearanceChecker,
    displacement_bound,
    measure,
)
from ntrailer_ros.planning.stepping import Kinematics, advance, chord_offset

# Of the sharpest turn. A node tries that and a middling one to each side, and one nearly straight.
_TURNS = (0.0, 0.015, 0.05, 0.12, 0.2, 0.33, 0.45, 0.6, 0.78, 1.0)
DIRECTIONS = np.repeat([1.0, -1.0], 5)
# The first and the last of the turns that each try is drawn from; negative to the other side.
_FIRSTS, _LASTS = np.array([(9, 9), (-9, -9), (4, 8), (-8, -4), (-3, 3)] * 2).T
NEARLY_STRAIGHT = _FIRSTS == -_LASTS

_CREEP = 1e-3  # of a step: how far a vehicle goes while it steers as if at rest
# The columns of a command, and of its result. `END` is where the final configuration begins.
TARGET, DISTANCE, AT_REST, MARGIN, CHECK_STEP, START_CLEARANCE = range(6)
LENGTH, CLEARANCE, MIDDLE_X, MIDDLE_Y, END = range(5)


@dataclass(frozen=True, eq=False)
class MotionPrimitives(Record):
    """The search's moves, which steer by feedback to steady turns. A *shape* is a turn's angles."""

    targets: Reals  # (targets, shape): by direction, other axles' pattern, and sharpness
    gains: Reals  # (targets, angles, shape): the change of the angles in a step, per error
    max_changes: Reals  # the most that each angle changes in a step
    step: Real
    steps: Whole  # in the longest move

    def choices(self, random: np.random.Generator, count: int, straight: bool) -> Any:
        """Random targets to try from `count` nodes: a row each, in the order of `DIRECTIONS`.

        With `straight`, the nearly straight try is exactly so.
        """
        middle, patterns = len(_TURNS) - 1, len(self.targets) // (4 * len(_TURNS) - 2)
        draws = random.random((2, count, len(DIRECTIONS)))
        if straight:
            draws[..., NEARLY_STRAIGHT] = [[[0.5]], [[0.0]]]
        turns = _FIRSTS + (draws[0] * (_LASTS - _FIRSTS + 1)).astype(int)
        groups = (DIRECTIONS < 0) * patterns + (draws[1] * patterns).astype(int)
        return groups * (2 * middle + 1) + middle + turns


def motion_primitives(path_model: PathModel, config: PlannerConfig) -> MotionPrimitives:
    """Find the steady turns that a vehicle can hold, and design a regulator for each."""
    count, hitches = len(path_model.max_angles), path_model.units - 1
    towing = hitches > path_model.model.vehicle.is_articulated
    sides = np.array([*(-turn for turn in _TURNS[:0:-1]), *_TURNS])
    step = config.search.primitive_step * path_model.step
    forward: list[Array] = []
    reverse: list[Array] = []
    # The other axles stay straight, steer against the main one, or with it.
    for pattern in (0.0, -0.7, 0.7)[: 1 + 2 * (count > 1)]:
        shares = np.linspace(-1, 1, 201)
        locks = path_model.locks(1.0) * np.append(np.full(count - 1, pattern), 1.0)
        turns, steady = _steady_turns(path_model, shares[:, None] * locks)
        straight = shares[np.argmin(abs(path_model.rates(turns)[:, 2]))]
        # With trailers, some lock must be left to come out of the turn again.
        held = np.append(shares[steady], straight)
        ends = np.array([held.min(), held.max()])
        backing = np.clip(ends, -0.7, 0.7) if towing else np.array([-1.0, 1.0])
        # Forward, only the sharpest turn is one that the chain cannot stay in.
        ahead = np.clip(1.15 * ends, -_TURNS[-2], _TURNS[-2])
        ranges = (
            (forward, (-1, -_TURNS[-2], 0, _TURNS[-2], 1), (-1, ahead[0], straight, ahead[1], 1)),
            (reverse, (-1, 0, 1), (backing[0], straight, backing[1])),
        )
        for kept, *knots in ranges:
            wanted = np.interp(sides, *knots)
            kept.append(np.transpose([np.interp(wanted, shares, column) for column in turns.T]))
    configurations = np.vstack(forward + reverse)
    gains = np.tile(np.eye(count, hitches + count, hitches), (len(configurations), 1, 1))
    if towing:
        gains[len(gains) // 2 :] = _reversing_gains(path_model, np.vstack(reverse), step)
    max_changes = (
        config.optimiser.steering_slew * path_model.max_angles / path_model.wheelbase * step
    )
    steps = min(max(round(config.search.primitive_length * path_model.width / step), 2), 16)
    targets = np.ascontiguousarray(_shapes(path_model, configurations))
    return MotionPrimitives(targets, gains, max_changes, step, steps)


def _shapes(path_model: PathModel, configurations: Array) -> Array:
    return np.concatenate(
        [path_model.articulations(configurations), configurations[..., path_model.steering]], -1
    )


def _steady_turns(path_model: PathModel, angles: Array) -> tuple[Array, Any]:
    """Where the chain settles at each set of angles, and whether that is fit to reverse in."""
    configurations = np.zeros((len(angles), path_model.size))
    changes = np.column_stack([np.zeros(len(angles)), angles / 8])
    for _ in range(8):
        configurations = path_model.stepped(configurations, changes)
    changes = np.eye(1, changes.shape[1]).repeat(len(angles), axis=0) * path_model.step
    limits = 0.65 * path_model.jackknife_angles(-1)
    steady = np.ones(len(angles), bool)
    for _ in range(min(math.ceil(5 * path_model.model.vehicle.length / path_model.step), 2000)):
        moved = path_model.stepped(configurations, changes)
        steady &= (abs(path_model.articulations(moved)) < limits).all(axis=1)
        configurations[steady] = moved[steady]
    configurations[:, 2 : path_model.pose.stop] -= configurations[:, 2:3].copy()
    return configurations, steady


def _reversing_gains(path_model: PathModel, turns: Array, step: float) -> Array:
    count, size = len(path_model.max_angles), path_model.size
    changes = np.eye(1, 1 + count).repeat(len(turns), axis=0) * -step
    to_shape = _shapes(path_model, np.eye(size)).T
    jacobians = to_shape @ path_model.step_jacobians(turns, changes)
    a, b = jacobians[..., :size] @ np.linalg.pinv(to_shape), jacobians[..., size + 1 :]
    weights = np.diag([*[1.0] * (path_model.units - 2), 8.0, *[4.0] * (count - 1), 0.5])
    # A horizon, and not the limit: there may be a hitch that the steering cannot reach.
    horizon = min(math.ceil(3 * path_model.model.vehicle.length / step), 300)
    a, b = (np.broadcast_to(each, (horizon, *each.shape)) for each in (a, b))
    return np.asarray(lqr_gains(a, b, weights, np.eye(count), weights)[0][0])


@compiled
def simulate_primitives(
    kinematics: Kinematics,
    checker: ClearanceChecker,
    primitives: MotionPrimitives,
    limits: Reals,
    starts: Reals,
    commands: Reals,
    paths: Reals,
    results: Reals,
) -> None:
    """Drive one command from each start, until it ends or meets an obstacle or a limit.

    `limits` bound the articulations and steering, forward and then in reverse. Unless it is empty,
    `paths` (commands, steps + 1, size + 1) gets the configuration and the distance after each step.
    Step 0 steers at rest.
    """
    hitches = kinematics.pose - 3
    count = kinematics.size - kinematics.pose
    for row in rows(len(starts)):
        here = vector(kinematics.size)
        probe = vector(kinematics.size)
        shift = vector(kinematics.size)
        first = vector(kinematics.size)
        last = vector(kinematics.size)
        change = vector(1 + count)
        features = vector(4 * FEATURES * (hitches + 1))
        joints = vector(2 * hitches + 4)
        for i in range(kinematics.size):
            here[i] = starts[row, i]
        target = whole(commands[row, TARGET])
        reversing = whole(commands[row, DISTANCE] < 0)
        margin = commands[row, MARGIN]
        clearance = commands[row, START_CLEARANCE]
        done = 0.0
        unchecked = 0.0  # how far any point has moved since the last measurement
        going = clearance > -1e9
        for step in range(primitives.steps + 1):
            length = minimum(abs(commands[row, DISTANCE]) - done, primitives.step)
            if step == 0:
                length = commands[row, AT_REST] * _CREEP * primitives.step
            active = going & (length > 1e-9)
            if some(active):
                change[0] = where(reversing, -length, length)
                _steer(kinematics, primitives, limits, target, step, here, change)
                advance(kinematics, here, change, shift, first, last)
                swept = displacement_bound(checker, shift)
                part = 0.0
                checked = 0.0
                while some(active):
                    # Conservative advancement: as far as is surely free, or one check step.
                    onward = minimum(
                        part + maximum(clearance - margin, commands[row, CHECK_STEP]) / swept, 1.0
                    )
                    for i in range(kinematics.pose):
                        curve = chord_offset(shift[i], first[i], last[i], onward)
                        probe[i] = here[i] + shift[i] * onward + curve
                    left = clearance - (onward - part) * swept
                    unsure = active & (left < margin + 1e-6)
                    unchecked = unchecked + abs(onward - checked) * swept
                    checked = onward
                    if some(unsure):
                        horizon = margin + commands[row, CHECK_STEP] + 0.5 * swept
                        found = measure(checker, probe, features, joints, unchecked, horizon)
                        left = where(unsure, found, left)
                        unchecked = 0.0
                    least = maximum(minimum(margin, clearance), margin - commands[row, CHECK_STEP])
                    fits = (left >= least) & (abs(probe[0]) < 1e99)
                    for i in range(hitches):
                        most = maximum(limits[reversing, i], abs(here[2 + i] - here[3 + i]))
                        fits = fits & (abs(probe[2 + i] - probe[3 + i]) <= most)
                    going = going & (fits | (active == 0))
                    # Short of an obstacle, go on to where the clearance should equal the margin.
                    share = where(
                        (clearance > margin) & (left < margin),
                        (clearance - margin) / (clearance - left),
                        0.0,
                    )
                    part = where(active, where(fits, onward, part + share * (onward - part)), part)
                    clearance = where(active & fits, left, clearance)
                    active = active & fits & (part < 1)
                for i in range(kinematics.size):
                    moved = (
                        here[i] + shift[i] * part + chord_offset(shift[i], first[i], last[i], part)
                    )
                    here[i] = where(part > 0, moved, here[i])
                done = done + length * part
                unchecked = unchecked + (checked - part) * swept
            if len(paths):
                for i in range(kinematics.size):
                    paths[row, step, i] = here[i]
                paths[row, step, kinematics.size] = done
        for i in range(kinematics.size):
            results[row, END + i] = here[i]
        results[row, LENGTH] = done
        results[row, CLEARANCE] = measure(
            checker, here, features, joints, unchecked, margin + primitives.step
        )
        results[row, MIDDLE_X] = joints[2 * hitches + 2]
        results[row, MIDDLE_Y] = joints[2 * hitches + 3]


def _steer(
    kinematics: Kinematics,
    primitives: MotionPrimitives,
    limits: Reals,
    target: Whole,
    step: Whole,
    here: Reals,
    change: Reals,
) -> None:
    hitches = kinematics.pose - 3
    count = kinematics.size - kinematics.pose
    for angle in range(count):
        turn = 0.0
        for i in range(hitches):
            error = primitives.targets[target, i] - here[2 + i] + here[3 + i]
            turn = turn + primitives.gains[target, angle, i] * error
        for i in range(count):
            error = primitives.targets[target, hitches + i] - here[kinematics.pose + i]
            turn = turn + primitives.gains[target, angle, hitches + i] * error
        if step > 0:
            turn = minimum(
                maximum(turn, -primitives.max_changes[angle]), primitives.max_changes[angle]
            )
        now = here[kinematics.pose + angle]
        lock = limits[0, hitches + angle]
        change[1 + angle] = minimum(maximum(now + turn, -lock), lock) - now
