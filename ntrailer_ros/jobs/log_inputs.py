"""The keywords that say how to read logs, which every job that reads one shares."""

from __future__ import annotations

import math
import os
import re
from collections import abc
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias, TypedDict

from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.jobs.result import PathLike
from ntrailer_ros.logs.bags.bag import bag_root, is_bag
from ntrailer_ros.logs.reading import Log, read_log
from ntrailer_ros.logs.signals.findings import Progress, no_progress
from ntrailer_ros.logs.signals.mapping import POSE, STAMPS, Mapping, Request, parse_requests
from ntrailer_ros.vehicle.types import Vehicle

LogLike: TypeAlias = PathLike | abc.Mapping[str, Any] | Any  # the last stands for a data frame
Logs: TypeAlias = LogLike | Sequence[LogLike]
Signals: TypeAlias = str | Sequence[str] | abc.Mapping[str, str]


class ReadingOptions(TypedDict, total=False):
    signal: Signals
    steering_ratio: float | None
    stamps: str
    max_gap: float | None
    truth: Logs | None
    truth_point: Sequence[float]
    poses: Logs | None
    poses_point: Sequence[float]


@dataclass(frozen=True)
class Recording:
    """One log that is yet to be read: its parts, and what goes with it."""

    parts: tuple[Any, ...]
    mapping: Mapping
    truth: Any = None
    poses: Any = None

    def read(self, vehicle: Vehicle, progress: Progress = no_progress) -> Log:
        return read_log(self.parts[0], vehicle, self.mapping, self.truth, progress)

    @property
    def paths(self) -> list[Path]:
        return [bag_root(p) for p in (*self.parts, self.truth, self.poses) if isinstance(p, Path)]

    def absolute(self) -> Recording:
        *parts, truth, poses = (
            p.absolute() if isinstance(p, Path) else p
            for p in (*self.parts, self.truth, self.poses)
        )
        return Recording(tuple(parts), self.mapping, truth, poses)


def recordings(
    logs: Logs,
    vehicle: Vehicle,
    *,
    signal: Signals = (),
    steering_ratio: float | None = None,
    stamps: str = "auto",
    max_gap: float | None = None,
    truth: Logs | None = None,
    truth_point: Sequence[float] = (0.0, 0.0),
    poses: Logs | None = None,
    poses_point: Sequence[float] = (0.0, 0.0),
) -> list[Recording]:
    """One for each whole log, or one in all for files that each hold some of the signals."""
    if stamps not in STAMPS:
        raise NtrailerError(f"stamps is {quoted(stamps)}. Use one of: {', '.join(STAMPS)}.")
    x, y = numbers("truth_point", truth_point, 2, 100)
    mapping = Mapping(
        parse_requests(_texts(signal)),
        None if steering_ratio is None else number("steering_ratio", steering_ratio, 0.01),
        stamps,
        None if max_gap is None else number("max_gap", max_gap, 1e-9),
        (x, y),
    )
    parts = _listed(logs)
    if not parts:
        raise NtrailerError("There is no log. Give a path, a mapping of columns or a data frame.")
    truths = _listed(truth)
    if len(truths) == 1 and _is_topic(truths[0]) and any(map(is_bag, parts)):
        topic = Request(str(truths.pop()))
        mapping = replace(mapping, requests={POSE: topic, **mapping.requests})
    mapping.check(vehicle)
    if truths and len(truths) != len(parts):
        raise NtrailerError(
            f"There are {len(parts)} logs and {len(truths)} --truth files. Give one per log."
        )
    pairs = zip(parts, truths or [None] * len(parts), strict=True)
    return [Recording((part,), mapping, true) for part, true in pairs]


def number(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """A keyword's value, which must be finite and in a range."""
    try:
        if math.isfinite(value) and low <= value <= high:
            return float(value)
    except TypeError:
        pass
    span = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
    raise NtrailerError(f"{name} is {quoted(value)}. Give a number {span}.")


def numbers(name: str, values: Any, count: int, most: float) -> list[float]:
    if isinstance(values, str) or not isinstance(values, abc.Collection) or len(values) != count:
        raise NtrailerError(f"{name} is {quoted(values)}. Give {count} numbers.")
    return [number(f"A value of {name}", value, -most, most) for value in values]


def _texts(signal: Signals) -> list[str]:
    if isinstance(signal, abc.Mapping):
        return [f"{name}={source}" for name, source in signal.items()]
    texts = list(signal) if isinstance(signal, list | tuple) else [signal]
    if not all(isinstance(text, str) for text in texts):
        raise NtrailerError(f"signal is {quoted(signal)}. Give texts such as 'speed=/odom'.")
    return texts


def _listed(logs: Logs | None) -> list[Any]:
    given = [] if logs is None else logs if isinstance(logs, list | tuple) else [logs]
    return [Path(log) if isinstance(log, str | os.PathLike) else log for log in given]


def _is_topic(source: Any) -> bool:
    like_one = isinstance(source, Path) and re.fullmatch(r"(/\w+)+(:[\w/,]+)?", str(source))
    return bool(like_one) and not source.exists()
