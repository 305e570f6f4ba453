"""Compares what a log has twice, and warns of a wrong sign, unit, axis or delay."""

import math
import shlex
from collections.abc import Callable, Iterable, Iterator
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation.poses.fixes import Fixes
from ntrailer_ros.estimation.poses.outliers import median_outliers
from ntrailer_ros.estimation.truth import Truth
from ntrailer_ros.geometry.se2 import wrap
from ntrailer_ros.logs.matching.findings import Findings
from ntrailer_ros.logs.matching.mapping import Request
from ntrailer_ros.signals.drive import Series
from ntrailer_ros.signals.mounting import Point

_MAX_DISPLACEMENTS, _MAX_FIXES = 3000, 400_000
_MIN_SIGNAL_TO_NOISE = 15  # how many times longer than the positions' noise a move must be
_BEND_SIGNAL_TO_NOISE = 40  # likewise, for its bend to show
_STEADY = 0.5  # of one half of a move that the other must be, or it may hold a stop's wander
_LAGS = np.arange(-200, 201, 5) / 100  # s
_MIN_DELAY = 0.15  # s; less than this does little harm, and may be the vehicle's own
_MIN_YAW_RATE = 0.02  # rad/s; less may be a gyro's bias
_CLEAR_YAW_RATE = 0.06  # rad/s; on top of the noise, a turn that no bias or offset explains
_MIN_SHARE = 0.03  # of the time must be spent turning, for a verdict
_SPEED_TOLERANCE = 0.08  # worn tyres and a speedometer are off by less
_LEVER = 1.0  # m beside the axle's centre that the poses may be, which changes their speed in bends
_SPEEDS = {"km/h": 3.6, "mph": 2.237, "kn": 1.944, "cm/s": 100.0, "mm/s": 1000.0}


class Displacements(NamedTuple):
    """Moves x + i y along a path, each over `duration` around a time, that stand out from noise."""

    t: Array
    duration: float
    halves: Any  # (2, displacements), before and after the middle
    noise: float  # m along either axis

    @property
    def chords(self) -> Any:
        return self.halves.sum(axis=0)

    def change(self, angle: Series) -> tuple[Array, Array]:
        """An angle in the middle of each move, and how much it turns."""
        unwrapped = angle.t, np.unwrap(angle.values)
        first, middle, last = (
            np.interp(self.t + k * self.duration / 2, *unwrapped) for k in (-1, 0, 1)
        )
        return middle, last - first

    def misalignment(self, yaw: Series, point: Point | None) -> complex:
        """The mean of exp(2i angle) from yaw to travel, which is 1 forwards and backwards."""
        middle, turned = self.change(yaw)
        own = self.chords * np.exp(-1j * middle) - 1j * turned * complex(*(point or (0, 0)))
        return complex(np.mean(np.exp(2j * np.angle(own))))


def displacements_of(poses: Truth) -> Displacements | None:
    """None where the positions do not clearly move."""
    return next(_displacements(poses, for_bends=False), None)


def _displacements(poses: Truth, for_bends: bool) -> Iterator[Displacements]:
    """Over each duration in which they stand out from noise, the shortest first."""
    t, x = (part[:_MAX_FIXES] for part in poses["x"])
    y = np.interp(t, *poses["y"])
    sound = ~median_outliers(Fixes(t, np.column_stack([x, y])))
    t, x, y = t[sound], x[sound], y[sound]
    if len(t) < 5:
        return
    rough = np.diff(x[:20_000] + 1j * y[:20_000], 3)
    noise = max(float(np.median(np.abs(rough))) / 5, Fixes.of(poses).rounding_noise, 1e-3)
    least = noise * (_BEND_SIGNAL_TO_NOISE if for_bends else _MIN_SIGNAL_TO_NOISE)
    shortest = 1.9 * np.median(np.diff(t)) if for_bends else 0.0  # or all its turn is at one fix
    for duration in (each for each in (1.0, 2.0, 4.0, 8.0) if each > shortest):
        count = min(int(5 * (t[-1] - t[0] - duration)), _MAX_DISPLACEMENTS)
        middles = np.linspace(t[0] + duration / 2, t[-1] - duration / 2, max(count, 0))
        times = middles + np.array([[-0.5], [0], [0.5]]) * duration
        halves = np.diff(np.interp(times, t, x) + 1j * np.interp(times, t, y), axis=0)
        lengths = np.abs(halves.sum(axis=0))
        keep = (lengths > least) & _covered(t, middles, duration)
        if keep.sum() >= max(count / 10, 5):
            keep &= lengths > np.percentile(lengths[keep], 75) / (8 if for_bends else 4)
            yield Displacements(middles[keep], duration, halves[:, keep], noise)


def _covered(t: Array, middles: Array, duration: float) -> Any:
    """Whether there is no outage within `duration` around each time."""
    after = [np.searchsorted(t, middles + k * duration / 2) for k in (-1, 1)]
    inside = (after[0] > 0) & (after[1] < len(t))
    spans = t[np.minimum(after[1], len(t) - 1)] - t[np.maximum(after[0] - 1, 0)]
    return inside & (spans <= duration + 2.5)


def _means(signal: Series, duration: float) -> Callable[[Array], Array]:
    """The signal's mean over `duration` around given times."""
    t, values = signal
    area = np.concatenate([[0.0], np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(t))])

    def mean(middles: Array) -> Array:
        first, last = (np.interp(middles + k * duration / 2, t, area) for k in (-1, 1))
        means: Array = (last - first) / duration
        return means

    return mean


class _GainAndDelay(NamedTuple):
    gain: float  # of a signal over its reference
    delay: float  # s by which it comes later; 0 if that cannot be told


def _fit_gain_and_delay(
    signal: Callable[[Array], Array], t: Array, reference: Array
) -> _GainAndDelay | None:
    """Try each lag, with the median ratio as its gain. None if the two are not alike at all."""
    if len(t) < 5:
        return None
    fits, large = [], np.abs(reference) >= np.median(np.abs(reference))
    for lag in _LAGS:
        values = signal(t + lag)
        gain = float(np.median(values[large] / reference[large]))
        fits.append((float(np.mean(np.abs(values - gain * reference))) / (abs(gain) or 1e-9), gain))
    best, unshifted = int(np.argmin([error for error, _ in fits])), len(_LAGS) // 2
    size = np.abs(reference).mean()
    is_clear = fits[best][0] < 0.6 * fits[unshifted][0] and fits[unshifted][0] > 0.005 * size
    is_clear &= 0 < best < len(_LAGS) - 1 and np.std(reference) > 0.05 * size
    chosen = best if is_clear else unshifted
    if fits[chosen][1] and fits[chosen][0] > 0.6 * size:
        return None
    return _GainAndDelay(fits[chosen][1], float(_LAGS[chosen]))


class Turning(NamedTuple):
    """The yaw rate that the steering signal `name` gives."""

    name: str
    rate: Series
    other_axes: Iterable[tuple[Request, Series]] = ()  # of a gyro; read only if needed


class _Reference(NamedTuple):
    """A second opinion of the yaw rate, each value a mean over `duration`."""

    rate: Series
    duration: float
    noise: Any = 0.0  # rad/s, of each value
    is_bend: bool = False  # from the angle between two chords, in which the middle counts most

    def means(self, rate: Series) -> Callable[[Array], Array]:
        """Another rate, averaged around given times as this one is."""
        if not self.is_bend:
            return _means(rate, self.duration)
        return _means(Series(rate.t, _means(rate, self.duration / 2)(rate.t)), self.duration / 2)


def against_poses(
    speed: Series, name: str, turning: Turning | None, poses: Truth, findings: Findings
) -> None:
    """Compare the speed, whose signal is `name`, and the turning with the poses."""
    if moves := displacements_of(poses):
        keep = _covered(speed.t, moves.t, moves.duration)
        moves = moves._replace(t=moves.t[keep], halves=moves.halves[:, keep])
    if not moves or len(moves.t) < 5:
        findings.note(
            f"{name} and the steering are not checked against the poses, which are too few or move "
            "too little while both are logged."
        )
        return
    t, duration, chords = moves.t, moves.duration, moves.chords
    mean_speed = _means(speed, duration)
    found = _fit_gain_and_delay(lambda at: np.abs(mean_speed(at)), t, np.abs(chords) / duration)
    if not found:
        findings.warn(
            f"{name} is unlike the speed that the poses show. Check its source and the clocks, or "
            "follow the poses alone with --signal speed=none."
        )
        return
    # A wander lengthens short moves and bends shorten long ones, so the gain nearer to 1 counts.
    long_gain, curvature = _gain_and_curvature(speed, poses) or (found.gain, 0.0)
    gain = float(np.median([1.0, found.gain, long_gain]))
    is_gross, doubt = not 0.75 < gain < 1.25, abs(long_gain - found.gain) / 2
    if is_gross or abs(gain - 1) > _SPEED_TOLERANCE + doubt + _LEVER * curvature:
        unit = min(_SPEEDS, key=lambda each: abs(_SPEEDS[each] - gain))
        fix = "Check its unit and scale, or follow the poses alone with --signal speed=none."
        if abs(gain / _SPEEDS[unit] - 1) < 0.1:
            fix = f"If it is in {unit}, give --signal {name},unit={unit}."
            findings.proposals[name] = {"unit": unit}
        findings.warn(f"{name} is {gain:.3g} times what the poses show. {fix}")
        if is_gross:
            return
    elif abs(gain - 1) + 2 * doubt > _SPEED_TOLERANCE:
        findings.note(f"The poses wander or wind too much to check the scale of {name} closely.")
    _warn_of_delay(name, "the poses", found, findings)
    if "yaw" in poses and moves.misalignment(poses["yaw"], None).real > 0.5:
        middle, turned = moves.change(poses["yaw"])
        against = (chords * np.exp(-1j * middle)).real * mean_speed(t) < 0
        if against.mean() > 0.7:
            findings.warn(
                f"{name} has the opposite sign to the poses' motion. Give "
                f"--signal {name},scale=-1, unless their yaw points backwards."
            )
            findings.proposals[name] = {"scale": -1}
            return
        if against.sum() >= 5 and speed.values.min() >= 0:
            findings.warn(
                f"The poses reverse, but {name} is never negative, so it seems to have no sign. "
                "--signal speed=none follows the poses alone."
            )
            return
        shown = [_Reference(Series(t, turned / duration), duration)]
    else:  # a gentle bend stands out only over a longer move
        shown = [_bends(each, speed) for each in _displacements(poses, for_bends=True)]
    if turning:
        _judge_turning(turning, speed, "the poses", shown, findings)


def _gain_and_curvature(speed: Series, poses: Truth) -> tuple[float, float] | None:
    """The speed over that of the poses, and their curvature, in their longest and faster moves."""
    *_, (t, duration, halves, _) = _displacements(poses, for_bends=False)
    driven, way = np.abs(_means(speed, duration)(t)) * duration, np.abs(halves).sum(axis=0)
    if not (keep := _covered(speed.t, t, duration) & (driven >= np.median(driven))).any():
        return None
    turned = 2 * np.abs(np.angle(halves[1] * np.conj(halves[0])))
    return float(np.median((driven / way)[keep])), float(np.median((turned / way)[keep]))


def _bends(moves: Displacements, speed: Series) -> _Reference:
    """The yaw rate from the direction of travel, which a reversal turns by half a turn."""
    t, duration, halves, noise = moves
    steady = np.abs(halves).min(axis=0) > _STEADY * np.abs(halves).max(axis=0)
    middles = t + np.array([[-0.25], [0.25]]) * duration
    driven = np.abs(_means(speed, duration / 2)(middles)) * duration / 2
    steady &= driven.min(axis=0) > _STEADY * np.abs(halves).max(axis=0)
    t, halves, driven = t[steady], halves[:, steady], driven[:, steady]
    if len(t):  # a wander bends the path as much as it stretches it, which the speed shows
        stretches = np.abs(halves) - driven * np.abs(halves).sum() / driven.sum()
        deviation = float(np.median(np.abs(stretches[1] - stretches[0]))) / NormalDist().inv_cdf(
            0.75
        )
        noise = max(noise, deviation / math.sqrt(6))
    rate = wrap(2 * np.angle(halves[1] * np.conj(halves[0]))) / duration
    scatter = 4 * math.sqrt(6) * noise / np.abs(halves.sum(axis=0))
    return _Reference(Series(t, rate), duration, scatter / duration, is_bend=True)


def against_yaw_rate(
    speed: Series, turning: Turning, measured: Series, label: str, findings: Findings
) -> None:
    """Compare the turning with a `measured` yaw rate, whose source is `label`."""
    own = turning.rate.t
    first, last = max(own[0], measured.t[0]) + 0.5, min(own[-1], measured.t[-1]) - 0.5
    t = np.linspace(first, last, int(np.clip(5 * (last - first), 0, _MAX_DISPLACEMENTS)))
    t = t[_covered(measured.t, t, 1.0)]
    reference = _Reference(Series(t, _means(measured, 1.0)(t)), 1.0)
    _judge_turning(turning, speed, label, [reference], findings)


def _fit_turns(rate: Series, reference: _Reference) -> _GainAndDelay | None:
    """None if the two are not alike where the reference turns, or if it hardly does."""
    (t, values), duration = reference.rate, reference.duration
    keep = (np.abs(values) > _MIN_YAW_RATE + 3 * reference.noise) & _covered(rate.t, t, duration)
    found = _fit_gain_and_delay(reference.means(rate), t[keep], values[keep])
    if not (found and found.gain and keep.mean() >= _MIN_SHARE):
        return None
    # Turns that barely stand out are partly noise, which alone may explain a low gain.
    least_real = 1 - 3 * np.median((reference.noise / np.maximum(np.abs(values), 1e-9))[keep])
    return None if 0.6 * least_real < found.gain < 0.6 else found


def _contradicts(rate: Series, reference: _Reference) -> bool:
    """Whether one clearly turns, and mostly where the other does not."""
    t, values = reference.rate
    own, clear = reference.means(rate)(t), _CLEAR_YAW_RATE + 3 * reference.noise
    larger = np.maximum(np.abs(own), np.abs(values))
    turns = (larger > clear) & _covered(rate.t, t, reference.duration)
    differs = turns & (np.abs(own - values) > 0.75 * larger)
    return bool(differs.sum() >= max(5, _MIN_SHARE * len(t), turns.sum() / 2))


def _better_axis(turning: Turning, reference: _Reference, findings: Findings) -> str:
    """The advice to take another axis of the gyro, if one turns as the reference does."""
    for (source, unit, *_), rate in turning.other_axes:
        if (found := _fit_turns(rate, reference)) and 0.6 < abs(found.gain) < 1.6:
            request = Request(source, unit, -1 if found.gain < 0 else 1)
            findings.proposals[turning.name] = request._asdict()
            flag = shlex.quote(request.flag(turning.name))
            return f"Another axis fits, so the gyro seems to lie on its side: give --signal {flag}."
    return ""


def _judge_turning(
    turning: Turning, speed: Series, label: str, references: list[_Reference], findings: Findings
) -> None:
    """By the first of the `references` that gives a verdict. `label` names their source."""
    name = turning.name
    for reference in references:
        if (found := _fit_turns(turning.rate, reference)) or _contradicts(turning.rate, reference):
            break
    else:
        findings.note(f"{name} is not checked against {label}: too few turns stand out from noise.")
        return
    axis = _better_axis(turning, reference, findings) if not found or abs(found.gain) < 0.6 else ""
    if axis or not found:
        fix = axis or "Check its source and the clocks."
        if label == "the poses" and not axis:
            fix += " --signal speed=none follows the poses alone."
        zero = "" if turning.rate.values.any() else " is always zero, and"
        findings.warn(f"{name}{zero} does not turn with {label}. {fix}")
        return
    t = reference.rate.t[np.abs(reference.rate.values) > _MIN_YAW_RATE]
    # At road speed tyres slip, so a vehicle turns less than it steers, and later.
    is_fast = name != "yaw_rate" and np.median(np.abs(np.interp(t, *speed))) > 8
    size = abs(found.gain)
    if found.gain < 0:
        findings.warn(
            f"{name} turns the other way from {label}. Left is positive: if it counts to the "
            f"right, give --signal {name},scale=-1."
        )
        findings.proposals[name] = {"scale": -1}
    if not 0.6 < size < (4 if is_fast else 1.6):
        fix = "Check its unit, the steering ratio and the vehicle's wheelbase."
        if size > 30:
            unit = "deg/s" if name.endswith("rate") else "deg"
            findings.proposals.setdefault(name, {})["unit"] = unit
            fix = f"If it is in degrees, give --signal {name},unit={unit}."
        elif abs(math.log(size * math.degrees(1))) < 0.5:
            fix = f"It may have been turned into radians twice: give --signal {name},scale=57.3."
            fix += "" if label == "the poses" else f" Or {label} may be in degrees."
        findings.warn(f"{name} gives {size:.3g} times the yaw rate of {label}. {fix}")
    elif not (is_fast and -2 * _MIN_DELAY < found.delay < 0):
        _warn_of_delay(name, label, found, findings)


def _warn_of_delay(name: str, label: str, found: _GainAndDelay, findings: Findings) -> None:
    if abs(found.delay) >= _MIN_DELAY:
        when = f"{abs(found.delay):.2f} s {'after' if found.delay > 0 else 'before'}"
        findings.warn(
            f"{name} comes about {when} {label}. Check their clocks; 'ntrailer calibrate' can fit "
            "the delay."
        )
