"""Puts samples in order on one clock, and reports what that took."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.logs.matching.findings import Findings
from ntrailer_ros.signals.drive import Drive
from ntrailer_ros.signals.table import SignalTable
from ntrailer_ros.simulation.sampling import with_times

CLOCK_TOLERANCE = 1.0  # s; two clocks that differ by more disagree
MAX_GAP = 86400.0  # s
MAX_DURATION = 7 * 86400.0  # s
_GAP = 1.0  # s; a silence is a gap if it is longer than this and than _GAP_FACTOR usual intervals
_GAP_FACTOR = 10
_STRAY = 10.0  # s
_BLOCK = 1 << 16
_RUN = 10  # samples in order on each side of a backward step, for it to count as a restart


def in_order(track: Drive, label: str, findings: Findings) -> Drive:
    """The same samples at strictly increasing times. At one time, a signal's last sample wins."""
    t, signals = track.t, track.signals
    if (t[1:] > t[:-1]).all() and not np.isnan(t[:1]).any():
        return track
    timed = ~np.isnan(t)
    if lost := sum(int((~np.isnan(values[~timed])).sum()) for values in signals.values()):
        findings.warn(f"{label}: {lost} values have no time and are left out.")
    timed[timed] = ~_outlier_times(t[timed], label, findings)
    signals = {name: values[timed] for name, values in signals.items()}
    t = _without_restarts(t[timed], signals, label, findings)
    late = max((_count_late(t[~np.isnan(values)]) for values in signals.values()), default=0)
    if late:
        findings.warn(f"{label}: {late} samples were out of order and have been sorted by time.")
    times, row = np.unique(t, return_inverse=True)
    repeats = 0
    for name, values in signals.items():
        present = np.flatnonzero(~np.isnan(values))
        last = np.full(len(times), -1)
        np.maximum.at(last, row[present], present)
        signals[name] = np.where(last < 0, np.nan, values[last])
        repeats = max(repeats, len(present) - int((last >= 0).sum()))
    if repeats:
        text = f"{label}: {repeats} samples repeat a time. The last of each is used."
        coarse = " Were the times saved with too few decimals?"
        findings.warn(text + coarse if repeats > len(times) else text)
    return Drive(times, signals)


def _outlier_times(t: Array, label: str, findings: Findings) -> Any:
    """Single times, between two that agree, which lie far outside the whole log."""
    outliers = np.zeros(len(t), bool)
    if _count_late(t) > len(t) // _RUN:  # the rows are just shuffled
        return outliers
    outliers[1:-1] = (np.abs(t[2:] - t[:-2]) <= CLOCK_TOLERANCE) & (np.abs(np.diff(t[1:])) > _STRAY)
    if outliers.any():
        outliers &= (t < t[~outliers].min() - _STRAY) | (t > t[~outliers].max() + _STRAY)
    if outliers.any():
        findings.warn(
            f"{label}: {outliers.sum()} rows have a time far from all others, first "
            f"{t[outliers][0]:.3f} s, and are left out."
        )
    return outliers


def _count_late(t: Array) -> int:
    return int((t[1:] < t[:-1]).sum())


def _without_restarts(t: Array, signals: dict[str, Array], label: str, findings: Findings) -> Array:
    """Move the times after each clock restart on, or sorting would interleave two stretches."""
    steps = np.diff(t)
    backward = np.flatnonzero(steps < -CLOCK_TOLERANCE)
    if len(backward) > len(t) // _RUN:  # the rows are just shuffled, or newest first
        return t
    shifts = np.zeros(len(t))
    for row in backward[(backward >= _RUN) & (backward < len(steps) - _RUN)]:
        before, after = slice(row + 1 - _RUN, row + 1), slice(row + 1, row + 1 + _RUN)
        usual = np.concatenate([np.diff(t[before]), np.diff(t[after])])
        same_signal = any(
            not np.isnan(values[before]).all() and not np.isnan(values[after]).all()
            for values in signals.values()
        )
        steady = (usual >= 0).all() and t[after][-1] < t[before][0]
        if same_signal and steady and t[row + 1 :].max() > t[: row + 1].min():
            shifts[row + 1] = usual.mean() - steps[row]
    if shifts.any():
        row = np.flatnonzero(shifts)[0]
        findings.warn(
            f"{label}: the clock steps back {np.count_nonzero(shifts)} times, first from "
            f"{t[row - 1]:.3f} to {t[row]:.3f} s. Later samples are moved so that time runs on."
        )
    return t + np.cumsum(shifts)


def merged(tracks: Sequence[Drive]) -> Drive:
    """Tracks in order, with different signals, as one whose rows are all of their times."""
    if len(tracks) == 1:
        return tracks[0]
    t = np.unique(np.concatenate([np.empty(0), *(track.t for track in tracks)]))
    signals = {n: v for track in tracks for n, v in with_times(track, t).signals.items()}
    return Drive(t, signals)


def on_one_clock(
    times: dict[str, tuple[Array, Array]], stamps: str, findings: Findings
) -> dict[str, Array]:
    """Each topic's times, from its bag times and its header stamps, which are 0 or NaN if unset."""
    lags, jitters = {}, {}
    for topic, (bag, header) in times.items():
        # One unset stamp may be a simulation's start. A frozen stamp is as good as none.
        if (header > 0).mean() > 0.5 and (len(header) == 1 or np.nanmax(header) > header[0]):
            low, lags[topic], high = np.percentile((bag - header)[header > 0], [5, 50, 95])
            jitters[topic] = high - low
    if stamps == "header" and not lags:
        raise NtrailerError(f"{', '.join(times)}: no header stamps are set. Use --stamps bag.")
    if stamps == "bag" or not lags:
        findings.note("Times are the bag's own.")
        return {topic: bag for topic, (bag, _) in times.items()}

    every = [lags.get(topic, 0.0) for topic in times]
    agree = max(every) - min(every) <= CLOCK_TOLERANCE
    where = " where a topic has them" if len(lags) < len(times) else ""
    findings.note(f"Times are header stamps{where}.")
    chosen = {}
    for topic, (bag, header) in times.items():
        if topic not in lags:
            chosen[topic] = bag if agree or stamps == "auto" else bag - next(iter(lags.values()))
            continue
        lag = lags[topic]
        unset = ~(header > 0) & ~(np.abs(bag - lag - header) <= CLOCK_TOLERANCE)
        chosen[topic] = np.where(unset, bag - lag, header)
        if unset.any():
            findings.warn(f"{topic}: {unset.sum()} messages have no stamp; bag time stands in.")
        if abs(lag) <= CLOCK_TOLERANCE:
            continue
        text = f"{topic}: header stamps are {abs(lag):,.1f} s {'behind' if lag > 0 else 'ahead of'}"
        if agree:
            findings.note(f"{text} bag time.")
        elif stamps == "header":
            findings.warn(f"{text} bag time, unlike other topics'. They are used as they are.")
        elif jitters[topic] > CLOCK_TOLERANCE:
            chosen[topic] = bag
            findings.warn(f"{text} bag time, and run at another pace. Bag time is used for it.")
        else:
            chosen[topic] = chosen[topic] + lag
            findings.warn(f"{text} bag time. They are moved by that much, to meet other topics.")
    return chosen


def _sample_times(drive: Drive, name: str) -> Array:
    present = ~np.isnan(drive.signals[name])
    return drive.t if present.all() else drive.t[present]


def _silences(t: Array, limit: float, end: float) -> tuple[Array, Array]:
    """The start and length of each silence over `limit`; in blocks, to spare a copy of `t`."""
    starts, lengths = [], []
    for first in range(0, len(t), _BLOCK):
        block = t[first : first + _BLOCK]
        steps = np.diff(block, append=t[first + _BLOCK] if first + _BLOCK < len(t) else end)
        starts.append(block[steps > limit])
        lengths.append(steps[steps > limit])
    return np.concatenate(starts), np.concatenate(lengths)


def gaps_in(t: Array, end: float) -> tuple[Array, Array]:
    """The start and length of each silence up to `end` that is long for these times."""
    step = 1 + len(t) // 10_000
    usual = np.median(t[1::step] - t[:-1:step]) if len(t) > 2 else np.inf
    return _silences(t, max(_GAP, _GAP_FACTOR * float(usual)), end)


def check_duration(t: Array) -> None:
    """Refuse times that jump, or run on, for longer than any drive does."""
    starts, lengths = _silences(t, MAX_GAP, t[-1])
    if len(starts):
        raise NtrailerError(
            f"time jumps from {starts[0]:.3f} to {starts[0] + lengths[0]:.3f} s, past the limit of "
            f"{MAX_GAP:,.0f} s for a gap. Check the time's unit and that row, or split the log."
        )
    if t[-1] - t[0] > MAX_DURATION:
        raise NtrailerError(
            f"it lasts {t[-1] - t[0]:,.0f} s, past the limit of {MAX_DURATION:,.0f} s. "
            "Check the time's unit, or split the log."
        )


def report_gaps(
    drive: Drive, known: SignalTable, max_gap: float | None, findings: Findings
) -> None:
    for name in drive.signals:
        t = _sample_times(drive, name)
        if (late := t[0] - drive.t[0]) > _GAP and not known.is_sensor(name):
            findings.warn(f"{name} starts {late:.1f} s into the log, and is zero until then.")
        t, gaps = gaps_in(t, drive.t[-1])
        if not len(gaps):
            continue
        worst = np.argmax(gaps)
        effect = "The last value holds."
        if known.is_sensor(name):
            effect = "The model carries on without it."
        elif name.endswith("speed"):
            effect = (
                f"The vehicle stands after {max_gap:g} s."
                if max_gap
                else "The last value holds; with --max-gap the vehicle would stand."
            )
        findings.warn(
            f"{name} has {len(gaps)} gap{'s' if len(gaps) > 1 else ''}, the longest of "
            f"{gaps[worst]:.1f} s from {t[worst] - drive.t[0]:.1f} s into the log. {effect}"
        )


def stopped_in_gaps(drive: Drive, max_gap: float, motion: Sequence[str]) -> Drive:
    """The drive with each `motion` signal set to zero once it has been silent for `max_gap`."""
    stops = {
        name: _silences(_sample_times(drive, name), max_gap + 1e-6, drive.t[-1])[0] + max_gap
        for name in drive.signals.keys() & motion
    }
    drive = with_times(drive, np.unique(np.concatenate([drive.t[:1], *stops.values()])))
    zeroed = {n: np.where(np.isin(drive.t, t), 0.0, drive.signals[n]) for n, t in stops.items()}
    return Drive(drive.t, drive.signals | zeroed)


def ros_time_offset(drive: Drive) -> float:
    """What to add to a drive's times to make them ROS times: nothing, if they already can be."""
    return 0.0 if drive.t[0] >= 0 and drive.t[-1] < 2**31 - 2 else -float(drive.t[0])


def ros_time(seconds: float) -> int:
    """In nanoseconds, and never zero, which ROS takes for "not set"."""
    whole = math.floor(seconds)
    return max(whole * 10**9 + round((seconds - whole) * 1e9), 1)
