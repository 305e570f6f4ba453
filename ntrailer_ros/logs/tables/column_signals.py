"""Finds the signals among a CSV's columns."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted, suggestion
from ntrailer_ros.logs.signals.findings import Findings
from ntrailer_ros.logs.signals.mapping import (
    HAND_WHEEL,
    NONE,
    STEERING,
    TRUTH,
    Binding,
    Mapping,
    dimension,
    input_names,
    steering_names,
    truth_names,
)
from ntrailer_ros.logs.signals.timing import in_order
from ntrailer_ros.logs.signals.units import fits, split_heading, unit_names
from ntrailer_ros.logs.tables.table import Table
from ntrailer_ros.simulation.drive import Drive
from ntrailer_ros.vehicle.types import Vehicle

# Other names for our columns. Only our own names are SI without saying so.
_ALIASES = {
    "t": r"time|(time_?)?stamps?|date_?time|elapsed(_time)?|seconds|(.*stamp\.)?secs?|zeit|temps",
    "speed": r"(vehicle_|ground_|long(itudinal)?_)?(speed|velocity)|vel|v_?x?|geschwindigkeit",
    "steering_angle": r"steer(ing)?(_?angle)?|(road|front)_?wheel_angle|steering_tire_angle|delta",
    "steering_rate": r"steer(ing)?(_angle)?_?(rate|velocity)",
    "steering_wheel_angle": r"(steering|hand)_?wheel(_?angle)?|swa|lenkradwinkel",
    "steering_wheel_rate": r"(steering|hand)_?wheel(_angle)?_?(rate|speed|velocity)",
    "yaw_rate": r"(gyro_)?yaw_?rate|omega|gierrate",
    "x": r"east(ing)?|pos(ition)?_x",
    "y": r"north(ing)?|pos(ition)?_y",
    "yaw": r"psi",  # a "heading" is usually clockwise from north, so its user must map it
    "latitude": r"lat",
    "longitude": r"lon|lng",
}
_EPOCH = (1e8, 1e10)  # s; the dates from 1973 to 2286
Columns = dict[str, int]


def input_columns(table: Table, vehicle: Vehicle, mapping: Mapping, taken: Columns) -> Columns:
    """The speed, one steering signal, and other axles' and hitches' columns, if not `taken`."""
    names, steering = input_names(vehicle), steering_names(vehicle)
    columns = _requested(table, mapping, names)
    used = {*taken.values(), *columns.values()}
    found = {
        name: matches
        for name in names
        if not mapping.request(name).source and (matches := _matches(table, name, name, used))
    }
    wanted = ["speed", *(name for name in found if name not in steering)]
    if not columns.keys() & set(steering):
        ranked = sorted(steering, key=lambda name: name not in mapping.requests)
        wanted.append(next((name for name in ranked if name in found), steering[0]))
    for name in wanted:
        if name not in columns:
            columns[name] = _only(table, name, found.get(name, []))
    return {name: columns[name] for name in names if name in columns}


def report_unused(table: Table, columns: Columns, findings: Findings) -> None:
    """A column that is named like a signal and ignored is likely a mistake."""
    for place, (name, _) in enumerate(table.parsed):
        if place in columns.values():
            continue
        text = f"The column {quoted(table.headings[place])} is not used"
        if re.fullmatch(r"(?!truth\.).+\.(steering_angle|steering_rate|articulation)", name):
            findings.warn(f"{text}: the vehicle has no such input, or another column gives it.")
        elif name in STEERING:
            findings.note(f"{text}, since another one steers. --signal {name}={name} chooses it.")
        elif re.fullmatch(r"(current_|selected_)?gear(_position)?|direction|reverse", name):
            findings.note(f"{text}. The vehicle reverses only where its speed is negative.")


def truth_columns(table: Table, vehicle: Vehicle, mapping: Mapping, search: bool) -> Columns:
    """Truth that was asked for or is headed `truth.*`; with `search`, all that looks like it."""
    names = truth_names(vehicle)
    columns = _requested(table, mapping, names)
    for name in names:
        if mapping.request(name).source:
            continue
        short, used = name.removeprefix(TRUTH), set(columns.values())
        spellings = [name]
        if search or name in mapping.requests:
            spellings += [f"{vehicle.unit_names[0]}.{short}", short]
        for spelling in spellings:
            if name not in columns and (matches := _matches(table, name, spelling, used)):
                columns[name] = _only(table, name, matches)
    return columns


def read_columns(
    table: Table,
    columns: Columns,
    mapping: Mapping,
    findings: Findings,
    progress: Callable[[float], None],
) -> list[Drive]:
    """These signals in SI units and in order of time: one track for each column of times."""
    clocks = _clocks(table, columns, mapping, findings)
    bindings = {name: _bind(table, mapping, name, column) for name, column in columns.items()}
    fractions = {c: f for c in clocks.values() if (f := _nanoseconds_beside(table, c)) is not None}
    timing = list(dict.fromkeys([*clocks.values(), *fractions.values()]))
    numbers = table.read([*timing, *columns.values()], progress)
    times = dict(zip(timing, numbers, strict=False))
    samples = dict(zip(columns, numbers[len(timing) :], strict=True))
    for column in table.time_columns & set(columns.values()):
        raise NtrailerError(
            f"the column {quoted(table.headings[column])} holds times, not numbers."
        )
    tracks = []
    for clock in dict.fromkeys(clocks.values()):
        if clock in fractions:
            times[clock] += 1e-9 * times[fractions[clock]]
            findings.note(f"Times include the column {quoted(table.headings[fractions[clock]])}.")
        t, signals = _seconds(table, clock, times[clock], mapping, findings), {}
        for name, binding in bindings.items():
            if clocks[name] == clock:
                signals[binding.signal] = _converted(samples[name], binding)
                findings.sources[binding.signal] = binding.description
        tracks.append(in_order(Drive(t, signals), table.path.name, findings))
    return tracks


def _clocks(table: Table, columns: Columns, mapping: Mapping, findings: Findings) -> Columns:
    """Each signal's column of times. Loggers that export `t,a,t,b` give each signal its own."""
    found = list(_requested(table, mapping, ["t"]).values())
    found = found or _matches(table, "t", "t", set(columns.values()))
    found = [c for c in found if all(_nanoseconds_beside(table, other) != c for other in found)]
    repeated = len({table.parsed[column] for column in found}) == 1 < len(found)
    if not (repeated and found[0] < min(columns.values(), default=0)):
        return dict.fromkeys(columns, _only(table, "t", found))
    findings.note("Each signal has the times of the nearest time column on its left.")
    return {name: max(c for c in found if c < column) for name, column in columns.items()}


def _nanoseconds_beside(table: Table, clock: int) -> int | None:
    """The other half of a ROS stamp that was exported as `sec` and `nanosec`."""
    for heading in table.headings[clock + 1 : clock + 2]:
        whole, found = re.subn(r"n(?:ano)?(secs?)$", r"\1", heading.lower())
        if found and whole == table.headings[clock].lower():
            return clock + 1
    return None


def _seconds(table: Table, clock: int, t: Array, mapping: Mapping, findings: Findings) -> Array:
    heading, (word, unit) = table.headings[clock], table.parsed[clock]
    if np.isnan(t).all():
        raise NtrailerError(f"the column {quoted(heading)} has no times.")
    if clock in table.time_columns or (not unit and re.search(r"\bsec(ond)?s?$", word)):
        unit = "s"
    elif not (unit or mapping.request("t").unit):
        if word != "t":
            unit = _likely_time_unit(heading, t)
            findings.note(f"{quoted(heading)} states no unit, and is taken as {unit}.")
        elif len(t) >= 50 and (step := np.median(np.diff(t[:1000]))) >= 5:
            findings.warn(
                f"The rows are {step:g} s apart. If 't' is in milliseconds, give "
                "--signal t,unit=ms."
            )
    _converted(t, mapping.bind("t", heading, unit=unit))
    if not max(np.nanmax(t), -np.nanmin(t)) < _EPOCH[1]:
        raise NtrailerError(
            f"times as large as {np.nanmax(np.abs(t)):g} are not seconds. Give their unit in the "
            "header, or as in --signal t,unit=ms."
        )
    return t


def _converted(values: Array, binding: Binding) -> Array:
    """In place, since a long log's columns are most of the memory."""
    with np.errstate(over="ignore"):
        values *= binding.gain
        values += binding.offset
    return values


def _requested(table: Table, mapping: Mapping, names: Sequence[str]) -> Columns:
    columns = {}
    for name, source in mapping.sources(names).items():
        column = table.find(source)
        if column is None:
            fix = suggestion(source, table.headings)
            raise NtrailerError(f"there is no column {quoted(source)} for {name}. {fix}")
        columns[name] = column
    return columns


def _matches(table: Table, name: str, spelling: str, used: set[int]) -> list[int]:
    """The free columns called `spelling`, else those with an alias of it and a fitting unit."""
    free = [(place, heading) for place, heading in enumerate(table.parsed) if place not in used]
    own = [place for place, heading in free if heading.name == split_heading(spelling).name]
    return own or [
        place
        for place, (word, unit) in free
        if re.fullmatch(_ALIASES.get(spelling, "(?!)"), word)
        and (unit is None or name == "t" or fits(unit, dimension(name)))
    ]


def _only(table: Table, name: str, matches: list[int]) -> int:
    if len(matches) == 1:
        return matches[0]
    listed = ", ".join(
        quoted(table.headings[c]) for c in (matches or range(len(table.headings)))[:60]
    )
    if matches:
        raise NtrailerError(
            f"{name} could be any of the columns {listed}. Choose with --signal {name}=COLUMN, "
            f"by its name or its number ({', '.join(str(c + 1) for c in matches[:60])})."
        )
    if not table.has_header:
        raise NtrailerError(
            f"it has no header. Add one, or give column numbers, as in --signal {name}=1."
        )
    others = " (or steering_rate, steering_wheel_angle or yaw_rate)" * (name == "steering_angle")
    raise NtrailerError(
        f"no column is called {name}{others}. It has {listed}. Name one with "
        f"--signal {name}=COLUMN,unit=UNIT."
    )


def _bind(table: Table, mapping: Mapping, name: str, column: int) -> Binding:
    word, unit = table.parsed[column]
    short = name.removeprefix(TRUTH)
    ours = short not in HAND_WHEEL and word.endswith(split_heading(short).name)
    ours &= word == split_heading(short).name or "." in word
    if not (unit or ours or mapping.request(name).unit or short in ("latitude", "longitude")):
        source = mapping.request(name).source
        source = "" if source in ("", NONE) else f"={source}"
        raise NtrailerError(
            f"the column {quoted(table.headings[column])} does not state its unit. Add it to the "
            f"header in brackets, or give --signal '{name}{source},unit=UNIT' with one of: "
            f"{unit_names(dimension(name))}."
        )
    return mapping.bind(name, table.headings[column], unit=unit)


def _likely_time_unit(heading: str, t: Array) -> str:
    """Only a date since 1970, or steps that are plainly seconds, speak for themselves."""
    first = t[:1000][~np.isnan(t[:1000])]
    for name, per_second in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if len(first) and _EPOCH[0] < first[0] / per_second < _EPOCH[1]:
            return name
    steps = np.diff(np.unique(first))
    if len(steps) and not 2e-4 < np.median(steps) < 1:
        raise NtrailerError(
            f"the column {quoted(heading)} does not state its unit, and its steps "
            "do not look like seconds. Add the unit to the header, or give --signal t,unit=ms (or "
            "s, us, ns, or days for a spreadsheet's dates)."
        )
    return "s"
