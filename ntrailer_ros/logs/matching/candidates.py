"""Columns and message fields that may be signals, and the `SignalSource` that lists them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple, Protocol

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.logs.matching.findings import Findings
from ntrailer_ros.logs.matching.mapping import Binding, SignalMapping
from ntrailer_ros.signals.drive import Drive
from ntrailer_ros.signals.mounting import Mounting


class Rank(IntEnum):
    """How surely a source is the signal. A better one wins without a question."""

    FIRST = 0  # what our other topics were computed from
    SECOND = 1
    OWN = 2  # the signal's own name, or a message type that holds it
    SYNONYM = 3
    GUESS = 4  # from the words of a heading
    WEAK = 5  # as a satellite receiver's speed, which has no sign
    COMMAND = 6  # what was asked of the vehicle, not what it did


class SignalCandidate(NamedTuple):
    """A column or a topic's field that may be a signal. Poses are `x`, `y`, `yaw` and so on."""

    name: str
    source: str
    path: str = ""  # in a message
    group: str = ""  # the topic or the table; signals of one group belong together
    rank: Rank = Rank.OWN
    unit: str | None = None  # as the log states it
    is_si: bool = True  # whether it may be taken as SI where it states no unit
    frame: str = ""  # that a position is in, where its message says
    mounting: Mounting = Mounting()

    @property
    def location(self) -> tuple[str, str]:
        """What identifies its numbers in the log, whichever signal they are taken for."""
        return self.source, self.path

    @property
    def has_unit(self) -> bool:
        return bool(self.unit or self.is_si)

    @property
    def label(self) -> str:
        """As a user writes it."""
        return f"{self.source}:{self.path}" if self.path else self.source

    def label_among(self, others: Sequence[SignalCandidate]) -> str:
        """Its source alone, unless that holds several of them."""
        return self.label if sum(c.source == self.source for c in others) > 1 else self.source

    def flag_name(self, wanted: str) -> str:
        """Its name in `--signal`, as an answer to the question for `wanted`."""
        if wanted == "truth" or wanted.endswith("pose"):
            return f"{wanted}.{self.name}"
        return wanted if "pose." in wanted or wanted.startswith("truth.") else self.name


class ReadContext(NamedTuple):
    """How to read a source, and where to report."""

    mapping: SignalMapping
    findings: Findings
    progress: Callable[[float], None] = lambda _: None  # takes the fraction that is done
    limit: int | None = None  # of rows or messages


class SignalSource(Protocol):
    """A table, a bag or a live graph, as far as choosing signals from it goes."""

    def candidates(self) -> list[SignalCandidate]: ...

    def named(self, name: str, written: str) -> list[SignalCandidate]:
        """What a user means by `written`, as that signal; an error if there is no such thing."""

    def group(self, written: str) -> list[SignalCandidate]:
        """The candidates of a topic or a table; an error if there is none."""

    def holds(self, source: str) -> bool: ...

    def samples(self, candidates: Sequence[SignalCandidate]) -> list[Array] | None:
        """The first values of each, to tell which vary; None if too few are known yet."""

    def problems(self, chosen: dict[str, SignalCandidate], mapping: SignalMapping) -> list[Problem]:
        """What else would stop these from being read."""

    def missing(self, name: str) -> str: ...

    def ambiguous(self, name: str, candidates: Sequence[SignalCandidate]) -> str: ...

    def contents(self) -> str: ...


class RecordedSource(SignalSource, Protocol):
    """A source that can be read from start to end."""

    def others(self) -> list[SignalCandidate]:
        """The numbers that are no known signal."""

    def read(self, bindings: Sequence[Binding], context: ReadContext) -> list[Drive]:
        """Tracks in SI units and in order of time."""


class Problem(NamedTuple):
    """What stops a log from being read.

    `kind` is `missing`, `several` (sources), `unit`, `ratio`, `clock` (several time columns),
    `time` (its unit), `level` (z is not up) or `other`. `candidates` are the possible answers.
    """

    kind: str
    name: str
    text: str
    candidates: Sequence[SignalCandidate] = ()
