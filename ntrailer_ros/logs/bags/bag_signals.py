"""Reads the chosen signals out of a bag."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Sequence

import numpy as np

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.logs.bags.bag import Bag
from ntrailer_ros.logs.bags.message_fields import getter, stamp_of
from ntrailer_ros.logs.signals.findings import Findings
from ntrailer_ros.logs.signals.mapping import Binding, Mapping, Request
from ntrailer_ros.logs.signals.timing import in_order, on_one_clock
from ntrailer_ros.logs.tables.table import MAX_ROWS
from ntrailer_ros.simulation.drive import Drive


def read_topics(
    bag: Bag,
    bindings: Sequence[Binding],
    mapping: Mapping,
    findings: Findings,
    progress: Callable[[float], None],
) -> list[Drive]:
    """One track per topic, in SI units, in order and on one clock."""
    clock = mapping.request("t")
    if clock._replace(offset=0) != Request():
        raise NtrailerError("a bag's t takes only an offset. Choose its times with --stamps.")
    sources = {b.source: [c for c in bindings if c.source == b.source] for b in bindings}
    getters = {topic: [getter(b.field) for b in bound] for topic, bound in sources.items()}
    total = sum(bag.topics[topic].count for topic in sources)
    if total > MAX_ROWS:
        raise NtrailerError(f"its signals are over the limit of {MAX_ROWS:,} messages. Split it.")
    rows = {topic: array("d") for topic in sources}
    for done, (topic, time, message) in enumerate(bag.messages(sources)):
        try:
            rows[topic].extend([time, stamp_of(message), *[get(message) for get in getters[topic]]])
        except (AttributeError, TypeError) as error:
            raise NtrailerError(
                f"{topic} lacks the usual fields of its type ({error}). Name the field, as in "
                f"--signal NAME={topic}:field.path."
            ) from error
        if done % 4096 == 0:
            progress(done / total)

    tables = {}
    for topic, numbers in rows.items():
        if not numbers:
            raise NtrailerError(f"no message of {topic} can be decoded. Choose another source.")
        tables[topic] = np.frombuffer(numbers).reshape(-1, 2 + len(sources[topic])).T
    both = {topic: (table[0], table[1]) for topic, table in tables.items()}
    times = on_one_clock(both, mapping.stamps, findings)
    tracks = []
    for topic, table in tables.items():
        signals = {}
        for binding, raw in zip(sources[topic], table[2:], strict=True):
            with np.errstate(all="ignore"):
                values = raw * binding.gain + binding.offset
            missing = ~np.isfinite(values)
            values[missing] = np.nan
            if missing.any() and "[" not in binding.field:  # arrays need not hold every element
                findings.warn(f"{topic}: {missing.sum()} messages have no valid {binding.field}.")
            signals[binding.signal] = values
            findings.sources[binding.signal] = binding.description
        tracks.append(in_order(Drive(times[topic] + clock.offset, signals), topic, findings))
    return tracks
