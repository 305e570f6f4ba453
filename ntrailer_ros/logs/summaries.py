"""Every number in a log that could be a signal, with its rate, range and gaps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.logs.matching.candidates import ReadContext, RecordedSource, SignalCandidate
from ntrailer_ros.logs.matching.choice import CONSTANT, EMPTY, VARYING, variability_of
from ntrailer_ros.logs.matching.findings import Findings, printable
from ntrailer_ros.logs.matching.mapping import Binding, SignalMapping
from ntrailer_ros.logs.matching.timing import gaps_in
from ntrailer_ros.signals.drive import Drive

MAX_LISTED = 100
_MAX_SAMPLED = 1000
_MAX_NUMBERS = 30_000_000  # in memory at once


class SignalSummary(NamedTuple):
    """One candidate's samples, as the log has them, and its figures for `ntrailer inspect`."""

    t: Array
    values: Array
    figures: dict[str, Any]


def summaries_of(
    sources: Sequence[RecordedSource], mapping: SignalMapping, findings: Findings
) -> tuple[list[SignalSummary], dict[str, str]]:
    """Known signals first. What is left out is named with the reason, such as `constant`."""
    found, left_out = [], {}
    for source in sources:
        candidates = [*source.candidates(), *source.others()]
        kept = []
        samples = source.samples(candidates[:_MAX_SAMPLED]) or []
        for candidate, values in zip(candidates, samples, strict=False):
            variability = variability_of(values)
            least = CONSTANT if candidate.name else VARYING  # a speed may well be steady
            if variability < least:
                left_out[_label(candidate)] = "empty" if variability == EMPTY else "constant"
            else:
                kept.append(candidate)
        kept, extra = kept[:MAX_LISTED], kept[MAX_LISTED:] + candidates[_MAX_SAMPLED:]
        left_out |= dict.fromkeys(map(_label, extra), "one too many")
        limit = _MAX_NUMBERS // (len(kept) + 1)
        tracks = _read(source, [*enumerate(kept)], mapping, limit) if kept else []
        if any(len(track.t) >= limit for track in tracks):
            findings.note(f"The figures are of the first {limit:,} rows.")
        series = {name: (each.t, each.signals[name]) for each in tracks for name in each.signals}
        for number, candidate in enumerate(kept):
            t, values = series.get(str(number), (np.empty(0), np.empty(0)))
            present = ~np.isnan(values)
            if present.any():
                found.append(_summary(candidate, t[present], values[present]))
            else:
                left_out[_label(candidate)] = "without times"
    return found, left_out


def whole_samples(
    source: RecordedSource, candidate: SignalCandidate, mapping: SignalMapping
) -> Array:
    """One candidate's values as the log has them. Only the first, if it has no clock yet."""
    tracks = _read(source, [(0, candidate)], mapping, _MAX_NUMBERS // 100)
    values = tracks[0].signals["0"] if tracks else (source.samples([candidate]) or [np.empty(0)])[0]
    return values[~np.isnan(values)]


def _read(
    source: RecordedSource, numbered: Sequence[Any], mapping: SignalMapping, limit: int
) -> list[Drive]:
    """Read each candidate under its number. Where one fails, bisect to leave out only that one."""
    bindings = [Binding(c.name, str(n), c.source, c.path, 1.0, 0.0, "", None) for n, c in numbered]
    try:
        return source.read(bindings, ReadContext(mapping, Findings(), limit=limit))
    except NtrailerError:
        middle = len(numbered) // 2
        halves = (numbered[:middle], numbered[middle:]) if middle else ()
        return [track for half in halves for track in _read(source, half, mapping, limit)]


def _label(candidate: SignalCandidate) -> str:
    return printable(candidate.label)


def _summary(candidate: SignalCandidate, t: Array, values: Array) -> SignalSummary:
    gaps = gaps_in(t, t[-1])[1]
    # Samples may come in bursts, so the usual interval is not the rate.
    span = t[-1] - t[0] - gaps.sum()
    figures = {
        "source": _label(candidate),
        "signal": candidate.name or None,
        "unit": candidate.unit and printable(candidate.unit),
        "samples": len(t),
        "rate": float((len(t) - 1 - len(gaps)) / span) if span > 0 else None,
        "start_time": float(t[0]),
        "end_time": float(t[-1]),
        "min": float(values.min()),
        "max": float(values.max()),
        "gaps": len(gaps),
        "longest_gap": float(gaps.max(initial=0.0)),
    }
    return SignalSummary(t, values, figures)
