"""Where a tractor drove forward, reversed or stood, from its positions alone.

The path is cut into chords that are long against the noise. A beam search over the whole drive
then gives each chord a gear, so that a receiver's wander at one stop cannot turn the rest round.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation.poses.config import GEARS, GUESS
from ntrailer_ros.estimation.poses.fixes import Fixes
from ntrailer_ros.estimation.poses.steps import MOVING, rolls_straight
from ntrailer_ros.geometry.polyline import spaced_rows
from ntrailer_ros.model.model import Model
from ntrailer_ros.signals.drive import Series

_MEDIAN_THIRD_DIFFERENCE = 5.27  # in size, of white noise in the plane with an sd of 1


class Chords(NamedTuple):
    """The n straight moves between fixes, each with its inferred gear and yaw."""

    t: Array  # (n + 1,): the times of their ends
    moves: Any  # (n,): x + i y
    gears: Array  # (n,): 1 forward, -1 in reverse, and 0 where only the fix moves
    yaws: Array  # (n,): not wrapped
    usual_speed: float

    def kinks(self, length: float) -> Array:
        """The times after which the yaw turns round within `length`, or from chord to chord."""
        driven = self.gears != 0
        way, yaws = np.cumsum(np.abs(self.moves[driven])), self.yaws[driven]
        later = np.searchsorted(way, way + length).clip(max=len(way) - 1)
        return np.asarray(self.t[1:][driven][np.abs(yaws[later] - yaws) > GEARS.max_turn])


class _Hypothesis(NamedTuple):
    """One candidate sequence of gears, and its cost."""

    cost: float
    heading: float  # rad; it lags the chords, and is NaN until one is driven
    gear: int  # the last that was driven in
    label: tuple[int, float]  # the last chord's gear and yaw
    parent: _Hypothesis | None


def chords_of(fixes: Fixes, model: Model, speed: Series | None = None) -> Chords:
    """Cut the path, and give each chord its gear. A measured `speed` is evidence too."""
    xy, length = median_positions(fixes), model.numeric.characteristic_length
    noise = _local_noise(fixes)
    spacing = np.maximum(GUESS.min_chord * length, GUESS.chord_sigmas * noise)
    keys = np.union1d(spaced_rows(xy, spacing), [len(xy) - 1])
    if fixes.is_sparse:  # the step with which it pulls away is no part of the stop
        keys = np.union1d(keys, keys[1:] - 1)
    t, moves = fixes.t[keys], np.diff(xy[keys], axis=0) @ [1, 1j]
    lengths, durations = np.abs(moves), np.diff(t)
    usual = max(float(np.average(lengths / durations, weights=lengths + 1e-9)), MOVING)
    wander = min(
        GEARS.wander_speed, max(GEARS.wander_ratio * usual, GEARS.least_wander_speed * length)
    )
    slow = lengths < GEARS.creep * wander * durations
    if fixes.has_yaw:
        yaws = np.interp(t[:-1] + durations / 2, fixes.t, fixes.values[:, 2])
        own = moves * np.exp(-1j * yaws) / length
        gears = np.where(own.real < 0, -1.0, 1.0)
        if rolls_straight(model):
            gears[_drifts_sideways(own, yaws, slow, length)] = 0
    else:
        is_poor = noise[keys[1:]] > GEARS.poor_noise
        scale = np.where(is_poor, GEARS.poor_wander_speed, wander)
        is_rough = is_poor | (fixes.is_sparse & (lengths > GEARS.far_apart * length))
        costs = _gear_costs(t, lengths, length, scale, is_rough, speed)
        turn_cost = GEARS.spinning_turn if model.vehicle.is_differential else GEARS.turn
        gears, yaws = np.array(_cheapest_labels(moves / length, costs, turn_cost)).T
        gears[_creeps_at_a_stop(gears, slow & np.isfinite(costs[:, 0]), lengths / length)] = 0
        stays = np.ptp(xy, axis=0).max() < model.vehicle.length
        if stays and lengths[gears == 0].sum() > GEARS.parked * lengths.sum():
            gears[:] = 0
    return Chords(t, moves, gears, yaws, usual)


def median_positions(fixes: Fixes) -> Array:
    """The positions without single outliers, which would look like two changes of direction."""
    window = 1 if fixes.is_sparse else 5  # a median of sparse fixes would cut the corners
    return np.asarray(median_filter(fixes.values[:, :2], size=(window, 1), mode="nearest"))


def without_wander(fixes: Fixes, chords: Chords) -> Fixes:
    """Hold the position at each stop, and spread its drift over the way before and after it."""
    if not (standing := chords.gears == 0).any():
        return fixes
    driven = np.append(0.0, np.cumsum(np.abs(chords.moves) * ~standing))
    along, xy = np.interp(fixes.t, chords.t, driven), fixes.values[:, :2] @ [1, 1j]
    shifts = np.zeros(len(xy), complex)
    for start, end in _runs(standing):
        first, last = np.searchsorted(fixes.t, chords.t[[start, end]])
        drift = chords.moves[start:end].sum()
        stop = median_positions(fixes.rows(slice(max(first - 2, 0), first + 3)))[min(first, 2)]
        shifts[first : last + 1] += stop @ [1, 1j] + drift / 2 - xy[first : last + 1]
        reach = abs(drift) / GEARS.drift_slope / 2 + 1e-9
        low, high = np.searchsorted(along, (along[first] - reach, along[first] + reach))
        rows = np.arange(low, high)
        share = (1 - np.abs(along[rows] - along[first]) / reach) / 2
        shifts[rows] += drift * share * ((rows < first) * 1.0 - (rows > last))
    held = xy + shifts
    return fixes._replace(values=np.column_stack([held.real, held.imag, fixes.values[:, 2:]]))


def _runs(mask: Any) -> Any:
    """The first row of each run of true values, and the row after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _local_noise(fixes: Fixes) -> Array:
    """At each fix the log's noise, or its neighbours' if that is far more, as beside a wall."""
    noise = np.full(len(fixes.t), fixes.noise()[:2].max())
    if fixes.has_yaw or fixes.is_sparse or len(noise) < GUESS.window:
        return noise
    durations = np.diff(fixes.t)[:, None]
    third = np.diff(np.diff(fixes.values, axis=0) / durations, 2, axis=0) * durations[1:-1]
    local = median_filter(np.hypot(*third.T), GUESS.window) / _MEDIAN_THIRD_DIFFERENCE
    local = np.pad(local, (1, 2), "edge")
    return np.where(local > GEARS.rough * noise, local, noise)


def _gear_costs(
    t: Array, lengths: Array, length: float, wander: Array, is_rough: Any, speed: Series | None
) -> Array:
    """The cost (chords, 3) of standing, driving forward and reversing, whatever came before."""
    durations, sizes = np.diff(t), lengths / length
    speeds, forward = lengths / durations, np.zeros(len(sizes))
    reverse = GEARS.reverse * sizes + GEARS.rough_reverse * is_rough
    reverse += durations * (speeds - GEARS.max_reverse).clip(0) ** 2
    reverse += GEARS.against_speed * (sizes - GEARS.max_reverse_chord).clip(0)
    if speed and len(speed.t) > 1:
        travel = np.append(0.0, np.cumsum(speed.values[:-1] * np.diff(speed.t)))
        measured = np.diff(np.interp(t, speed.t, travel))
        if np.abs(measured).sum() > lengths.sum() / 2:  # else it is dead, or covers too little
            speeds = np.abs(measured) / durations
        if (speed.values < -MOVING).any():
            against = GEARS.against_speed * sizes * (np.abs(measured) > lengths / 2)
            forward = against * (measured < 0)
            reverse = np.where(measured < 0, 0.0, against + reverse)
    standing = durations * np.log1p((speeds / wander) ** 2) + GEARS.drift * sizes
    standing[speeds > GEARS.max_wander] = np.inf
    return np.column_stack([standing, forward, reverse])


def _cheapest_labels(moves: Any, costs: Array, turn_cost: float) -> list[tuple[int, float]]:
    """Each move's gear and yaw. The moves are in characteristic lengths."""
    beam = [_Hypothesis(0.0, math.nan, 0, (0, math.nan), None)]
    for size, direction, own in zip(
        (np.abs(moves) / GEARS.lag).tolist(), np.angle(moves).tolist(), costs.tolist(), strict=True
    ):
        options = []
        for last in beam:
            stopping = own[0] + (GEARS.stop if last.label[0] else 0.0)
            options.append(_Hypothesis(last.cost + stopping, *last[1:3], (0, last.heading), last))
            for gear, yaw in (1, direction), (-1, direction + math.pi):
                heading = last.heading if last.gear else yaw
                turn = math.remainder(yaw - heading, math.tau)
                behind = turn / (1 + size)  # on an arc, its curvature times the lag
                cost = last.cost + own[gear] + turn_cost * behind**2 * size
                cost += GEARS.change if gear != (last.gear or 1) else 0.0
                yaw = heading + turn
                options.append(_Hypothesis(cost, yaw - behind, gear, (gear, yaw), last))
        beam = _pruned(options)
    labels, best = [], beam[0]
    while best.parent:
        labels.append(best.label)
        best = best.parent
    return labels[::-1]


def _creeps_at_a_stop(gears: Array, slow: Any, sizes: Array) -> Any:
    """The few `slow` chords beside a standstill: a wander that ran along the heading."""
    calm = slow | (gears == 0)
    runs = np.cumsum(~calm)
    stands, crept = np.bincount(runs, gears == 0), np.bincount(runs, sizes * calm * (gears != 0))
    return calm & ((stands > 0) & (crept < GEARS.max_creep))[runs]


def _drifts_sideways(moves: Any, yaws: Array, slow: Any, length: float) -> Any:
    """The runs of `slow` moves (L, in the tractor's frame) that go across a steady yaw."""
    drifts = np.zeros(len(moves), bool)
    for first, end in _runs(slow):
        own, swing = moves[first:end], GEARS.max_antenna * np.ptp(yaws[first:end])
        least = max(GEARS.sideways * np.abs(own).sum(), GEARS.min_sideways / length)
        drifts[first:end] = np.abs(own.imag).sum() > least + swing
    return drifts


def _pruned(options: list[_Hypothesis]) -> list[_Hypothesis]:
    """The cheapest of each gear and sector of heading, cheapest first."""
    options.sort(key=lambda option: option.cost)
    kept: dict[tuple[int, int, float], _Hypothesis] = {}
    for option in options:
        if option.cost > options[0].cost + GEARS.beam:
            break
        sector = option.heading % math.tau // GEARS.sector if option.gear else 0.0
        kept.setdefault((option.gear, option.label[0], sector), option)
    return list(kept.values())
