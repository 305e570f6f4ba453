"""Puts live commands in time order around a simulator. Times are whole nanoseconds.

The result depends on the commands' stamps, not on when or in which order they arrive. Output is in
the stamps' time base, even where that disagrees with the node's clock.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

from ntrailer_ros.simulation.live import Command, LiveSimulator

SECOND = 10**9
WINDOW = SECOND  # how late a stamp may be, and how far ahead without confirmation
_CONFIRMATIONS = 3  # stamps in a row outside the window that make a new time base
_PATIENCE = SECOND // 4  # how long output waits for a fast stream before it predicts instead
_MAX_GAP = 60 * SECOND  # of motion under one command; bounds the work that a clock jump causes


class _Moment(NamedTuple):
    stamp: int
    simulator: LiveSimulator
    command: Command | None = None  # the one that was applied at `stamp`

    def at(self, stamp: int) -> _Moment:
        simulator = self.simulator.copy()
        simulator.advance(min(stamp - self.stamp, _MAX_GAP) / SECOND)
        return _Moment(stamp, simulator)


class CommandQueue:
    """Keeps the last second's commands, so that a late one can be slotted in."""

    _history: deque[_Moment]
    _forecast: _Moment | None
    _published: int | None
    _anchor_stamp: int  # this stamp and this reading of the clock are the same moment
    _anchor_clock: int

    def __init__(self, simulator: LiveSimulator, now: int, output_period: int) -> None:
        self.reordered = 0
        self.dropped = 0
        self._output_period = output_period
        self._suspects: list[tuple[int, Command]] = []
        self._heard: int | None = None  # the clock at the last stamped command
        self._fast = False  # stamped commands come at least as often as the output
        self._distrust_until = 0
        self._restart(simulator, now, now)

    @property
    def clock_offset(self) -> float:
        """Seconds by which the stamps are behind the node's clock."""
        return (self._anchor_clock - self._anchor_stamp) / SECOND

    @property
    def latest(self) -> LiveSimulator:
        return (self._forecast or self._history[-1]).simulator

    def present(self, now: int) -> LiveSimulator:
        """The vehicle as `place` would find it."""
        return self._predicted(self._present(now)).simulator

    def place(self, simulator: LiveSimulator, now: int) -> None:
        """Start over from another state."""
        self._restart(simulator, self._present(now), now)

    def rewind(self, simulator: LiveSimulator, now: int) -> None:
        """Start over after the clock has jumped back. Commands from before may still arrive."""
        self._restart(simulator, now, now)
        self._heard, self._fast, self._suspects = None, False, []
        self._distrust_until = now + WINDOW

    def add(self, command: Command, now: int, stamp: int = 0, arrival: int | None = None) -> None:
        """Take a command, or raise `NtrailerError`.

        With a stamp of zero it counts from `arrival`, a reading of the clock, or else from now.
        """
        self.latest.check(command)
        if not stamp:
            if self._quiet(now) and self._anchor_stamp != self._anchor_clock:
                self._rebase(now, now)
            self._insert(self._arrived(now, arrival), command)
        elif now < self._distrust_until < stamp:
            self.dropped += 1
        elif self._history[-1].stamp - WINDOW <= stamp <= self._present(now) + WINDOW:
            self.dropped += len(self._suspects)
            self._suspects.clear()
            self._accept(stamp, command, now)
        else:
            self._suspects.append((stamp, command))
            self._resolve_suspects(now)

    def sample(self, now: int) -> tuple[int, LiveSimulator] | None:
        """The stamp and the vehicle to publish, or None if time has not moved on."""
        self._resolve_suspects(now)
        last = self._history[-1]
        stamp = max(last.stamp, self._present(now) - _PATIENCE * self._fast)
        if self._published is not None and self._published - WINDOW <= stamp <= self._published:
            return None
        self._published = stamp
        return stamp, self._predicted(stamp).simulator

    def _present(self, now: int) -> int:
        if not self._anchor_clock and self._anchor_stamp:  # stamps came before the first /clock
            self._anchor_clock = self._heard = now
        return max(self._anchor_stamp + now - self._anchor_clock, self._history[-1].stamp)

    def _arrived(self, now: int, arrival: int | None) -> int:
        present = self._present(now)  # first, because it may set the anchor
        if arrival is None or arrival > now + WINDOW:  # from before the clock went back
            return present
        return max(self._anchor_stamp + arrival - self._anchor_clock, self._history[0].stamp)

    def _quiet(self, now: int) -> bool:
        return self._heard is None or now - self._heard > WINDOW

    def _predicted(self, stamp: int) -> _Moment:
        """Predictions are thrown away when the next command comes."""
        known = self._forecast or self._history[-1]
        if known.stamp > stamp:
            known = self._history[-1]
        self._forecast = known if known.stamp == stamp else known.at(stamp)
        return self._forecast

    def _resolve_suspects(self, now: int) -> None:
        """One stray stamp is an error. Several, or one after a silence, are a new time base."""
        if self._suspects and (len(self._suspects) >= _CONFIRMATIONS or self._quiet(now)):
            suspects, self._suspects = self._suspects, []
            for stamp, command in suspects:
                if stamp < self._history[-1].stamp - WINDOW:
                    self._rebase(stamp, now)
                self._accept(stamp, command, now)

    def _accept(self, stamp: int, command: Command, now: int) -> None:
        if self._heard is None or stamp > self._anchor_stamp or self._quiet(now):
            self._fast = stamp - self._anchor_stamp <= 1.25 * self._output_period
            self._anchor_stamp, self._anchor_clock = stamp, now
        self._heard = now
        self._insert(stamp, command)

    def _insert(self, stamp: int, command: Command) -> None:
        history, redo = self._history, []
        while len(history) > 1 and history[-1].stamp > stamp:
            redo.append(history.pop())
        self.reordered += bool(redo)
        if stamp < history[0].stamp:  # from before the vehicle was placed
            history[0] = history[0]._replace(stamp=stamp)
        for at, each in [(stamp, command), *((m.stamp, m.command) for m in reversed(redo))]:
            simulator = history[-1].at(at).simulator
            if each is not None:
                simulator.apply(each)
            history.append(_Moment(at, simulator, each))
        # The count bounds memory under a paused clock, where every stamp is the same.
        while history[1].stamp < history[-1].stamp - WINDOW or len(history) > 5000:
            history.popleft()
        self._forecast = None

    def _rebase(self, stamp: int, now: int) -> None:
        """Keep the vehicle as it is now, and call this moment `stamp`."""
        self._restart(self.present(now), stamp, now)
        self._fast = False

    def _restart(self, simulator: LiveSimulator, stamp: int, now: int) -> None:
        self._history = deque([_Moment(stamp, simulator)])
        self._forecast = self._published = None
        self._anchor_stamp, self._anchor_clock = stamp, now
