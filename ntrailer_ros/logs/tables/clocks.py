"""Finds the time column of each column in a table, and converts it to seconds."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted, suggestion
from ntrailer_ros.logs.matching.findings import Findings, WrongUnit
from ntrailer_ros.logs.matching.mapping import Binding, SignalMapping
from ntrailer_ros.logs.matching.names import topic_of, words_of
from ntrailer_ros.logs.matching.units import fits
from ntrailer_ros.logs.tables.cells import DAY, CellError, ColumnReader
from ntrailer_ros.logs.tables.sheet import Sheet
from ntrailer_ros.signals.drive import hold

_TIME = r"time|(time_?)?stamps?|date_?time|elapsed(_time)?|seconds|(.*stamp\.)?secs?|zeit|temps"
_DATE = r"((utc|gps|gnss|local)_?)?(date|datum)(_utc)?"
_STAMP = re.compile(r"(.*?)(header[./]|(?<=[./]))stamp([./]secs?)?")
_NOT_A_CLOCK = {"other", "delta", "step", "dt", "lap", "week", "zone", "delay", "since", "to"}
NO_HEADER = "it has no header. Add one, or give column numbers, as in --signal t=1."
_EPOCH = (1e8, 1e10)  # s; the dates from 1973 to 2286
_PAUSE = 10.0  # s; across a longer step, a time of day needs its date


class Clock(NamedTuple):
    """Column numbers: the time, and for an exported ROS message its own stamp."""

    time: int
    stamp: int | None = None


def clocks_of(
    sheet: Sheet, columns: Collection[int], written: str, findings: Findings
) -> dict[int, Clock]:
    """Each column's clock. `written` is the time column that a user named, if any."""
    if written:
        if (column := sheet.find(written)) is None:
            fix = suggestion(written, sheet.headings)
            raise NtrailerError(f"there is no column {quoted(written)} for t. {fix}")
        return dict.fromkeys(columns, Clock(column))
    found = [column for column in time_candidates(sheet) if column not in columns]
    stamps = {c: m[1].rstrip("./") for c in found if (m := _STAMP.fullmatch(sheet.headings[c]))}
    if len(stamps) < len(found):
        found = [column for column in found if column not in stamps]
    most = max((_time_score(sheet, column) for column in found), default=0)
    found = [column for column in found if _time_score(sheet, column) == most]
    if len(found) == 1:
        by_topic = {topic: column for column, topic in stamps.items() if column != found[0]}
        topics = {c: topic_of(sheet.headings[c]) for c in columns}
        whole = by_topic.get("field", by_topic.get(""))
        return {c: Clock(found[0], by_topic.get(topics[c], whole)) for c in columns}
    if own := _by_name(sheet, found, columns):
        return own
    # Loggers that export `t,a,t,b` give each signal its own.
    if len({sheet.parsed[column] for column in found}) == 1 and found[0] < min(columns, default=0):
        findings.note("Each signal has the times of the nearest time column on its left.")
        return {column: Clock(max(c for c in found if c < column)) for column in columns}
    own_clocks = [c for c in found if "gnss" not in words_of(sheet.headings[c])]
    if len(own_clocks) == 1:  # a logger's, beside a receiver's that moves only with each fix
        return dict.fromkeys(columns, Clock(own_clocks[0]))
    if found:
        raise NtrailerError(which_column("t", [(sheet.headings[c], c) for c in found[:60]]))
    fix = "Name one with --signal t=COLUMN,unit=UNIT."
    text = f"no column of {sheet.name} is called t or time. {fix}"
    raise NtrailerError(text if sheet.has_header else NO_HEADER)


def time_candidates(sheet: Sheet) -> list[int]:
    found = [c for c in range(len(sheet.headings)) if _time_score(sheet, c)]
    fractions = {nanoseconds_beside(sheet, column) for column in found}
    return [column for column in found if column not in fractions]


def _time_score(sheet: Sheet, column: int) -> int:
    """How surely a heading is that of a time, from 0 (not at all) to 4."""
    word, unit = sheet.parsed[column]
    if word == "t":
        return 4
    if re.fullmatch(_TIME, word):
        return 3
    words = words_of(sheet.headings[column])
    leads_in_seconds = not column and unit in ("s", "sec", "secs", "seconds")
    if word == "ts" or (leads_in_seconds and not words & _NOT_A_CLOCK):
        return 2 if "time" in words else 1
    if not words & {"time", "t"} or words & _NOT_A_CLOCK or (unit and not fits(unit, "time")):
        return 0
    return 2 if "time" in words and not re.fullmatch(_DATE, word) else 1


def _by_name(sheet: Sheet, found: list[int], columns: Collection[int]) -> dict[int, Clock]:
    """`speed_time` times `speed`, and `t_steer` times `steer_angle`."""
    extra = {c: words_of(sheet.parsed[c].name) - {"time", "t", "header"} for c in found}
    own = {}
    for column in columns:
        words = words_of(sheet.headings[column])
        fitting = [c for c in found if extra[c] and extra[c] <= words]
        fitting.sort(key=lambda c: -len(extra[c]))
        if not fitting or [extra[c] for c in fitting].count(extra[fitting[0]]) > 1:
            return {}
        own[column] = Clock(fitting[0])
    return own


def which_column(name: str, columns: Sequence[tuple[str, int]]) -> str:
    """Asks the user to choose among headings, each given with its index."""
    return (
        f"{name} could be any of the columns {', '.join(quoted(text) for text, _ in columns)}. "
        f"Choose with --signal {name}=COLUMN, by its name or its number "
        f"({', '.join(str(index + 1) for _, index in columns)})."
    )


def nanoseconds_beside(sheet: Sheet, clock: int) -> int | None:
    """The other half of a ROS stamp that was exported as `sec` and `nanosec`."""
    for column in (clock + 1, clock - 1):
        if 0 <= column < len(sheet.headings):
            whole, found = re.subn(r"n(?:ano)?(secs?)$", r"\1", sheet.headings[column].lower())
            if found and whole == sheet.headings[clock].lower():
                return column
    return None


def columns_of(sheet: Sheet, clocks: Iterable[Clock]) -> list[int]:
    whole = [column for clock in clocks for column in clock if column is not None]
    every = (*whole, *(nanoseconds_beside(sheet, column) for column in whole))
    return [column for column in dict.fromkeys(every) if column is not None]


def _is_rostopic(sheet: Sheet, t: Array) -> bool:
    """Whether these are the nanoseconds of `rostopic echo -p`, which may have been edited since."""
    if not any(heading.startswith("field.") for heading in sheet.headings):
        return False
    first = np.unique(t[:1000][t[:1000] >= 0])
    return len(first) < 2 or bool(np.median(np.diff(first)) > 2e5)


def stamp_seconds(sheet: Sheet, column: int, raw: dict[int, Array]) -> Array:
    fraction = nanoseconds_beside(sheet, column)
    if fraction is not None:
        return raw[column] + 1e-9 * raw[fraction]
    return raw[column] * (1e-9 if _is_rostopic(sheet, raw[column]) else 1.0)


def seconds(
    sheet: Sheet, clock: int, raw: dict[int, Array], mapping: SignalMapping, findings: Findings
) -> Array:
    """A time column in seconds. `raw` has the numbers of `columns_of`, and is changed in place."""
    heading, (word, unit), t = sheet.headings[clock], sheet.parsed[clock], raw[clock]
    if (fraction := nanoseconds_beside(sheet, clock)) is not None:
        t += 1e-9 * raw[fraction]
        findings.note(f"Times include the column {quoted(sheet.headings[fraction])}.")
    if np.isnan(t).all():
        raise NtrailerError(f"the column {quoted(heading)} has no times.")
    dates = [c for c in sheet.nearest_first(clock) if re.fullmatch(_DATE, sheet.parsed[c].name)]
    is_of_day = clock in sheet.time_columns and float(np.nanmax(t)) < _EPOCH[0]
    if clock in sheet.time_columns or (not unit and re.search(r"\bsec(ond)?s?$", word)):
        unit = "s"
    elif not (unit or mapping.request("t").unit):
        if _is_rostopic(sheet, t):
            unit = "ns"
        elif word in ("millis", "micros"):
            unit = word
        elif _is_hhmmss(t, bool(dates) and len(sheet.first_cells(clock)[0].split(".")[0]) == 6):
            unit, known, is_of_day = "s", ~np.isnan(t), True
            of_day = t // 10_000 * 3600 + t // 100 % 100 * 60 + t % 100
            t[known] = np.unwrap(of_day[known], period=DAY)
            findings.note(f"{quoted(heading)} is read as the time of day, hhmmss.")
        elif word != "t" and heading != "__time":
            unit = _likely_unit(heading, t, is_trajectory="qw" in sheet.headings)
            findings.note(f"{quoted(heading)} states no unit, and is taken as {unit}.")
        elif len(t) >= 50 and (step := np.median(np.diff(t[:1000]))) >= 5:
            findings.warn(
                f"The rows are {step:g} s apart. If 't' is in milliseconds, give "
                "--signal t,unit=ms."
            )
    if is_of_day and dates:
        _add_days(sheet, dates[0], t, findings)
    converted(t, mapping.bind("t", heading, unit=unit))
    if not max(np.nanmax(t), -np.nanmin(t)) < _EPOCH[1]:
        likely = "ms" if np.nanmax(t) < 1e13 else "us" if np.nanmax(t) < 1e16 else "ns"
        raise WrongUnit(
            f"times as large as {np.nanmax(np.abs(t)):g} are not seconds. Give their unit in the "
            f"header, or as in --signal t,unit={likely}.",
            {"t": likely},
        )
    return t


def _add_days(sheet: Sheet, column: int, t: Array, findings: Findings) -> None:
    """Count times of day from the first row's midnight, in place, by a `column` of dates."""
    known = np.flatnonzero(~np.isnan(t))
    steps = np.diff(t[known])
    if (np.abs(steps) > _PAUSE).any():
        dates = hold(sheet.mapped(column, partial(_midnight, ColumnReader(set())), len(t)), np.nan)
        missed = np.nan_to_num(np.diff(dates[known] + t[known] % DAY) - steps)
        t[known[1:]] += np.cumsum(np.where(np.abs(steps) > _PAUSE, DAY * (missed / DAY).round(), 0))
        findings.note(f"Times include the days in {quoted(sheet.headings[column])}.")


def _midnight(reader: ColumnReader, cell: str) -> float:
    """The start of a date, which may be written as 240301 or 20240301. NaN if it is none."""
    day = re.sub(r"^(\d\d|\d{4}|\d)(\d\d)(\d\d)$", r"\1-\2-\3", cell.strip())
    try:
        return float(reader.read([re.sub(r"[ T]00:00:00.*|$", " 0:00", day, count=1)])[0])
    except CellError:
        return math.nan


def _is_hhmmss(t: Array, is_dated: bool) -> bool:
    """As receivers write a time of day: it counts to 59, and then skips to the next hundred."""
    first = t[:100_000][~np.isnan(t[:100_000])]
    is_possible = (first >= 0) & (first < 240_000) & (first % 100 < 60) & (first % 10_000 < 6000)
    if is_dated or len(first) < 10 or not is_possible.all():  # six digits by a date need no proof
        return is_dated and bool(is_possible.all())
    steps = np.diff(first)
    skips = steps[np.diff(first // 100) == 1] - 40
    return bool(len(skips) and 0 < np.median(skips) <= min(10, 1.5 * np.median(steps)))


def converted(values: Array, binding: Binding) -> Array:
    """In place, since a long log's columns are most of the memory."""
    with np.errstate(over="ignore"):
        values *= binding.gain
        values += binding.offset
    return values


def _likely_unit(heading: str, t: Array, is_trajectory: bool) -> str:
    """The unit of a date since 1970, or of steps that are plainly seconds. Else an error."""
    first = t[:1000][~np.isnan(t[:1000])]
    for name, per_second in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if len(first) and _EPOCH[0] < first[0] / per_second < _EPOCH[1]:
            return name
    steps = np.diff(np.unique(first))
    if len(steps) and not 2e-4 < np.median(steps) < (5 if is_trajectory else 1):
        usual = (("days", 2e-4), ("s", 2), ("ms", 2e3), ("us", 2e6), ("ns", np.inf))
        raise WrongUnit(
            f"the column {quoted(heading)} does not state its unit, and its steps "
            "do not look like seconds. Add the unit to the header, or give --signal t,unit=ms (or "
            "s, us, ns, or days for a spreadsheet's dates).",
            {"t": next(name for name, most in usual if np.median(steps) <= most)},
        )
    return "s"
