"""Turns live messages into the rows of a drive, as reading them from a bag would."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ntrailer_ros.logs.bags.message_fields import getter, stamp_of
from ntrailer_ros.logs.signals.mapping import Binding, Mapping
from ntrailer_ros.logs.signals.timing import CLOCK_TOLERANCE

PATIENCE = 0.25  # s that a sample waits for a slower topic
_MAX_WAITING = 5000  # bounds memory under a paused clock


class Row(NamedTuple):
    """The speed, held if need be, and the other signals that have a sample at this time."""

    t: float
    speed: float
    others: dict[str, float]


class LiveMapper:
    """Every row carries a speed, so rows must leave in order of time to carry the right one.

    A sample leaves once each moving signal's topic has reached its time, or after `PATIENCE`.
    """

    def __init__(self, mapping: Mapping) -> None:
        self.lags: dict[str, float] = {}  # by topic: what is added to its stamps
        self.invalid = 0
        self._mapping = mapping
        self._fields: dict[str, list[tuple[Binding, Any]]] = {}
        self._reached: dict[str, float] = {}
        self._waiting: list[tuple[float, int, float, dict[str, float]]] = []
        self._order = itertools.count()
        self._speed = Row(-math.inf, 0.0, {})

    def bind(self, bindings: Sequence[Binding]) -> None:
        self._fields = {binding.source: [] for binding in bindings}
        for binding in bindings:
            self._fields[binding.source].append((binding, getter(binding.field)))
            if not binding.signal.endswith(".articulation"):
                self._reached.setdefault(binding.source, -math.inf)

    def add(self, topic: str, message: Any, now: float) -> None:
        """Take a message that arrived at `now` on the node's clock."""
        values = {}
        for binding, read in self._fields.get(topic, ()):
            value = read(message) * binding.gain + binding.offset
            if math.isfinite(value):
                values[binding.signal] = value
            else:
                self.invalid += "[" not in binding.field  # arrays need not hold every element
        if values:
            t = self._time(topic, stamp_of(message), now)
            heapq.heappush(self._waiting, (t, next(self._order), now, values))
            if topic in self._reached:
                self._reached[topic] = t

    def rows(self, now: float) -> Iterator[Row]:
        """What is ready at `now`. Infinity gives all that waits."""
        waiting, reached = self._waiting, min(self._reached.values(), default=-math.inf)
        while waiting and (
            waiting[0][0] <= reached
            or now - waiting[0][2] > PATIENCE
            or len(waiting) > _MAX_WAITING
        ):
            t, _, _, values = heapq.heappop(waiting)
            while waiting and waiting[0][0] == t:
                values |= heapq.heappop(waiting)[3]
            stop = self._speed.t + (self._mapping.max_gap or math.inf)
            if self._speed.speed and t > stop + 1e-6:
                self._speed = Row(stop, 0.0, {})
                yield self._speed
            speed = values.pop("speed", None)
            late = self._speed.t - CLOCK_TOLERANCE < t < self._speed.t
            if speed is not None and not late:
                self._speed = Row(t, speed, {})
            yield Row(t, self._speed.speed if speed is None else speed, values)

    def _time(self, topic: str, stamp: float, now: float) -> float:
        """Stamps that disagree with the clock are moved onto it, which keeps their spacing."""
        if self._mapping.stamps == "bag" or not (stamp > 0 or (stamp == 0 and now < PATIENCE)):
            return now
        if self._mapping.stamps == "header" or not now:
            return stamp
        if not abs(now - stamp - self.lags.get(topic, math.inf)) <= CLOCK_TOLERANCE:
            # Topics from one computer share a lag, so that they stay in step with each other.
            near = (
                lag
                for lag in (0.0, *self.lags.values())
                if abs(now - stamp - lag) <= CLOCK_TOLERANCE
            )
            self.lags[topic] = next(near, now - stamp)
        return stamp + self.lags[topic]
