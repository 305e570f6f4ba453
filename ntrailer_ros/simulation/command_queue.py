"""Puts live commands in time order around a simulator. Times are whole nanoseconds.

Readings count from their stamp minus their signal's calibrated delay. The result depends on the
commands' stamps, not on when or in which order they arrive. Output is in the stamps' time base,
even where that disagrees with the node's clock.
"""

from __future__ import annotations

import bisect
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from ntrailer_ros.signals.table import SignalTable
from ntrailer_ros.simulation.live import Command, LiveSimulator

SECOND = 10**9
WINDOW = SECOND  # how late a stamp may be, and how far ahead without confirmation
_CONFIRMATIONS = 3  # stamps in a row outside the window that make a new time base
_OUTPUT_WAIT = SECOND // 4  # how long output waits for a fast stream before it predicts instead
_MAX_GAP = 60 * SECOND  # of motion under one command; bounds the work that a clock jump causes
_MAX_RATE = 5000  # commands kept per second of history; bounds memory under a paused clock


class _Event(NamedTuple):
    time: int  # at which the command takes effect
    stamp: int  # with which it came
    command: Command


class _Snapshot(NamedTuple):
    time: int
    simulator: LiveSimulator

    def at(self, time: int) -> _Snapshot:
        simulator = self.simulator.copy()
        simulator.advance(min(time - self.time, _MAX_GAP) / SECOND)
        return _Snapshot(time, simulator)


class _DelayCompensator:
    """Moves each reading earlier by its signal's delay, as `without_delays` does to a log."""

    def __init__(self, signals: SignalTable) -> None:
        self._signals = signals
        self._delays = {name: round(signal.delay * SECOND) for name, signal in signals.items()}
        self._first_stamp: int | None = None
        self.longest = max(map(abs, self._delays.values()))
        self.lag = 0  # the longest delay among the signals that have been heard

    def events(self, stamp: int, command: Command) -> Iterator[_Event]:
        """One for each delay in the command. As in a log, the drive starts at the first stamp."""
        if not (command.calibrate and self.longest):
            yield _Event(stamp, stamp, command)
            return
        start = stamp if self._first_stamp is None else min(stamp, self._first_stamp)
        self._first_stamp = start
        by_delay: dict[int, dict[str, float]] = defaultdict(dict)
        for name, value in command.values.items():
            by_delay[self._delays[name]][name] = value
        for delay, values in by_delay.items():
            self.lag, time = max(self.lag, delay), stamp - delay
            # A time-out counts from the stamp, or a long delay would end a reading on arrival.
            part = command._replace(values=values, extra_timeout=max(delay, 0) / SECOND)
            if time >= start:
                yield _Event(time, stamp, part)
            if time < start or stamp == start < time:  # these inputs hold at the start
                inputs = {n: v for n, v in values.items() if not self._signals[n].is_sensor}
                hold = (max(time, stamp) - start) / SECOND
                yield _Event(start, stamp, part._replace(values=inputs, extra_timeout=hold))


class _History:
    """Events in order of time, and the vehicle after each, which is simulated only on demand.

    So a delayed signal, whose every sample lands in the past, costs no repeated simulation.
    """

    def __init__(self, start: _Snapshot) -> None:
        self.events: list[_Event] = []
        self._snapshots = [start]  # before the first event, and after each that is simulated

    @property
    def start(self) -> _Snapshot:
        return self._snapshots[0]

    def insert(self, event: _Event) -> None:
        index = bisect.bisect_right(self.events, event[:2], key=lambda other: other[:2])
        self.events.insert(index, event)
        del self._snapshots[index + 1 :]
        if event.time < self.start.time:  # from before the vehicle was placed
            self._snapshots[0] = self.start._replace(time=event.time)

    def last_before(self, time: int) -> _Snapshot:
        """The vehicle after the last event up to `time`."""
        return self._after(bisect.bisect_right(self.events, time, key=lambda event: event.time))

    def forget(self, before: int, max_events: int) -> None:
        old = bisect.bisect_left(self.events, before, key=lambda event: event.time)
        count = max(old, len(self.events) - max_events)
        self._after(count)
        del self.events[:count], self._snapshots[:count]

    def _after(self, count: int) -> _Snapshot:
        for event in self.events[len(self._snapshots) - 1 : count]:
            snapshot = self._snapshots[-1].at(event.time)
            snapshot.simulator.apply(event.command)
            self._snapshots.append(snapshot)
        return self._snapshots[count]


class CommandQueue:
    """Keeps recent commands, so that a late or delayed one can be slotted in."""

    _history: _History
    _delays: _DelayCompensator
    _newest: int  # the latest stamp
    _forecast: _Snapshot | None
    _published: int | None
    _anchor_stamp: int  # this stamp and this reading of the clock are the same moment
    _anchor_clock: int

    def __init__(self, simulator: LiveSimulator, now: int, output_period: int) -> None:
        self.reordered = 0
        self.dropped = 0
        self._output_period = output_period
        self._outliers: list[tuple[int, Command]] = []
        self._last_arrival: int | None = None  # the clock at the last stamped command
        self._is_fast = False  # stamped commands come at least as often as the output
        self._distrust_until = 0
        self._restart(simulator, now, now)

    @property
    def clock_offset(self) -> float:
        """Seconds by which the stamps are behind the node's clock."""
        return (self._anchor_clock - self._anchor_stamp) / SECOND

    @property
    def latest(self) -> LiveSimulator:
        return (self._forecast or self._history.last_before(self._newest - self._lag)).simulator

    def present(self, now: int) -> LiveSimulator:
        """The vehicle as `place` would find it."""
        return self._predicted(self._present(now)).simulator

    def place(self, simulator: LiveSimulator, now: int) -> None:
        """Start over from another state."""
        self._restart(simulator, self._present(now), now)

    def rewind(self, simulator: LiveSimulator, now: int) -> None:
        """Start over after the clock has jumped back. Commands from before may still arrive."""
        self._restart(simulator, now, now)
        self._last_arrival, self._is_fast, self._outliers = None, False, []
        self._distrust_until = now + WINDOW

    def add(self, command: Command, now: int, stamp: int = 0, arrival: int | None = None) -> None:
        """Take a command, or raise `NtrailerError`.

        With a stamp of zero it counts from `arrival`, a reading of the clock, or else from now.
        """
        self._history.start.simulator.check(command)
        if not stamp:
            if self._is_silent(now) and self._anchor_stamp != self._anchor_clock:
                self._rebase(now, now)
            self._insert(self._arrived(now, arrival), command)
        elif now < self._distrust_until < stamp:
            self.dropped += 1
        elif self._newest - WINDOW <= stamp <= self._present(now) + WINDOW:
            self.dropped += len(self._outliers)
            self._outliers.clear()
            self._accept(stamp, command, now)
        else:
            self._outliers.append((stamp, command))
            self._resolve_outliers(now)

    def sample(self, now: int) -> tuple[int, LiveSimulator] | None:
        """The stamp and the vehicle to publish, or None if time has not moved on."""
        self._resolve_outliers(now)
        complete = max(self._newest, self._present(now) - (_OUTPUT_WAIT if self._is_fast else 0))
        stamp, last = max(complete - self._lag, self._history.start.time), self._published
        if last is not None and last - WINDOW - self._lag <= stamp <= last:
            return None
        self._published = stamp
        return stamp, self._predicted(stamp).simulator

    @property
    def _lag(self) -> int:
        """Output waits for a fast stream's delayed signals. For a slow one it predicts them."""
        return self._delays.lag if self._is_fast else 0

    def _present(self, now: int) -> int:
        if not self._anchor_clock and self._anchor_stamp:  # stamps came before the first /clock
            self._anchor_clock = self._last_arrival = now
        return max(self._anchor_stamp + now - self._anchor_clock, self._newest)

    def _arrived(self, now: int, arrival: int | None) -> int:
        present = self._present(now)  # first, because it may set the anchor
        if arrival is None or arrival > now + WINDOW:  # from before the clock went back
            return present
        oldest = max(self._history.start.time, self._newest - WINDOW)
        return max(self._anchor_stamp + arrival - self._anchor_clock, oldest)

    def _is_silent(self, now: int) -> bool:
        return self._last_arrival is None or now - self._last_arrival > WINDOW

    def _predicted(self, stamp: int) -> _Snapshot:
        """Predictions are thrown away when the next command comes."""
        known = self._history.last_before(stamp)
        if self._forecast and known.time <= self._forecast.time <= stamp:
            known = self._forecast
        self._forecast = known if known.time == stamp else known.at(stamp)
        return self._forecast

    def _resolve_outliers(self, now: int) -> None:
        """One outlying stamp is an error. Several, or one after a silence, are a new time base."""
        if self._outliers and (len(self._outliers) >= _CONFIRMATIONS or self._is_silent(now)):
            outliers, self._outliers = self._outliers, []
            for stamp, command in outliers:
                if stamp < self._newest - WINDOW:
                    self._rebase(stamp, now)
                self._accept(stamp, command, now)

    def _accept(self, stamp: int, command: Command, now: int) -> None:
        if self._last_arrival is None or stamp > self._anchor_stamp or self._is_silent(now):
            self._is_fast = stamp - self._anchor_stamp <= 1.25 * self._output_period
            self._anchor_stamp, self._anchor_clock = stamp, now
        self._last_arrival = now
        self._insert(stamp, command)

    def _insert(self, stamp: int, command: Command) -> None:
        is_first = not self._history.events
        self.reordered += stamp < self._newest and not is_first
        self._newest = stamp if is_first else max(self._newest, stamp)
        for event in self._delays.events(stamp, command):
            self._history.insert(event)
        span = WINDOW + self._delays.longest
        self._history.forget(self._newest - span, _MAX_RATE * (2 * span - WINDOW) // SECOND)
        self._forecast = None

    def _rebase(self, stamp: int, now: int) -> None:
        """Keep the vehicle as it is now, and call this moment `stamp`."""
        self._restart(self.present(now), stamp, now)
        self._is_fast = False

    def _restart(self, simulator: LiveSimulator, stamp: int, now: int) -> None:
        self._history = _History(_Snapshot(stamp, simulator))
        self._delays, self._newest = _DelayCompensator(simulator.signals), stamp
        self._forecast = self._published = None
        self._anchor_stamp, self._anchor_clock = stamp, now
