"""Finds and reads the signals among the columns of one table or several."""

import re
import shlex
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted, suggestion
from ntrailer_ros.logs.matching.candidates import Problem, Rank, ReadContext, SignalCandidate
from ntrailer_ros.logs.matching.choice import VARYING, variability_of
from ntrailer_ros.logs.matching.findings import Findings, WrongUnit
from ntrailer_ros.logs.matching.mapping import (
    PLACES,
    STEERING,
    Binding,
    SignalMapping,
    dimension,
    plain_name,
)
from ntrailer_ros.logs.matching.names import Meaning, Vocabulary, topic_of
from ntrailer_ros.logs.matching.timing import in_order, on_one_clock
from ntrailer_ros.logs.matching.units import split_heading
from ntrailer_ros.logs.tables import clocks, geographic
from ntrailer_ros.logs.tables.cells import is_value
from ntrailer_ros.logs.tables.sheet import MAX_COLUMNS, Sheet, check_limit
from ntrailer_ros.signals.drive import Drive
from ntrailer_ros.vehicle.types import Vehicle

_PEEK_ROWS = 20_000  # rows that mostly show whether a column varies
_W = re.compile(r"(?i)(.*(?:orient|rot|quat|(?<![a-z])q).*?)(w)(\W*)")


class _Column(NamedTuple):
    """One column, or the parts of a quaternion, w last, which stand for its yaw."""

    sheet: Sheet
    places: tuple[int, ...]
    meaning: Meaning | None

    @property
    def heading(self) -> str:
        return self.sheet.headings[self.places[-1]]

    @property
    def group(self) -> str:
        return topic_of(self.heading) or self.sheet.name

    def taken_from(self, numbers: list[Array]) -> Array:
        """Its values, from the first of `numbers`, which it removes."""
        parts = [numbers.pop(0) for _ in self.places]
        if len(parts) == 1:
            return parts[0]
        x, y, z, w = ([np.zeros_like(parts[0])] * 2 + parts)[-4:]
        across, along = 2 * (w * z + x * y), w * w + x * x - y * y - z * z
        return np.where((across == 0) & (along == 0), np.nan, np.arctan2(across, along))


class ColumnSource:
    """Tables as a `Recorded` source. A heading that several tables share is `TABLE:heading`."""

    def __init__(self, sheets: Sequence[Sheet], vehicle: Vehicle) -> None:
        check_limit(sum(len(sheet.headings) for sheet in sheets), MAX_COLUMNS, "columns")
        self.sheets, self._columns = sheets, dict[str, _Column]()
        vocabulary = Vocabulary(vehicle)
        tables = Counter(heading for sheet in sheets for heading in set(sheet.headings))
        for sheet in sheets:
            for column in _columns_of(sheet, vocabulary):
                label = column.heading if len(column.places) == 1 else f"{column.heading}:yaw"
                if tables[column.heading] > 1:
                    label = f"{sheet.name}:{label}"
                while label in self._columns:
                    label += f"#{column.places[-1] + 1}"
                self._columns[label] = column

    def candidates(self) -> list[SignalCandidate]:
        return [
            SignalCandidate(c.meaning.name, label, "", c.group, *c.meaning[1:])
            for label, c in self._columns.items()
            if c.meaning
        ]

    def named(self, name: str, written: str) -> list[SignalCandidate]:
        labels = [written] if written in self._columns else self._labels(written)
        short = plain_name(name)
        if not labels:  # an exported topic
            with suppress(NtrailerError):
                labels = [c.source for c in self.group(written) if c.name == short]
        if not labels:
            fix = suggestion(written, self._columns)
            raise NtrailerError(f"there is no column {quoted(written)} for {name}. {fix}")
        candidates = []
        for label in labels:
            column = self._columns[label]
            if short in geographic.NAMES:
                column.sheet.geographic.add(column.places[0])
            word, unit = column.sheet.parsed[column.places[-1]]
            is_si = short in PLACES or _is_message(column.sheet, column.heading)
            is_si |= "wheel_" not in short and bool(
                re.fullmatch(rf"(.*\.)?{re.escape(split_heading(short).name)}", word)
            )
            if column.meaning and dimension(column.meaning.name) == dimension(name):
                unit = column.meaning.unit
                is_si |= column.meaning.is_si and "wheel_" not in short
            candidates.append(SignalCandidate(name, label, "", column.group, Rank.OWN, unit, is_si))
        return candidates

    def group(self, written: str) -> list[SignalCandidate]:
        candidates = self.candidates()
        if found := [c for c in candidates if f"{c.group}/".startswith(f"{written.rstrip('/')}/")]:
            return found
        fix = suggestion(written, dict.fromkeys(candidate.group for candidate in candidates))
        raise NtrailerError(f"{quoted(written)} is no file, and no topic in this log. {fix}")

    def holds(self, source: str) -> bool:
        return source in self._columns

    def samples(self, candidates: Sequence[SignalCandidate]) -> list[Array]:
        found: dict[str, Array] = {}
        for limit in (_PEEK_ROWS, None):
            for sheet, labels in self._by_sheet([c.source for c in candidates]).items():
                undecided = [
                    label
                    for label in labels
                    if label not in found
                    or (len(found[label]) >= _PEEK_ROWS and variability_of(found[label]) != VARYING)
                ]
                found |= self._peek(sheet, undecided, limit)
        return [found[candidate.source] for candidate in candidates]

    def problems(self, chosen: dict[str, SignalCandidate], mapping: SignalMapping) -> list[Problem]:
        problems = []
        if {"pose.x", "pose.y"} <= chosen.keys() and not mapping.request("pose.y").source:
            problems += self._check_z_is_up(chosen["pose.x"], chosen["pose.y"])
        for sheet, labels in self._by_sheet([c.source for c in chosen.values()]).items():
            try:
                for clock in set(self._clocks(sheet, labels, mapping, Findings()).values()):
                    columns = clocks.columns_of(sheet, [clocks.Clock(clock.time)])
                    first = dict(zip(columns, sheet.read(columns, limit=1000), strict=True))
                    if not np.isnan(first[clock.time]).all():  # times may come further down
                        clocks.seconds(sheet, clock.time, first, mapping, Findings())
            except WrongUnit as error:
                likely = SignalCandidate("t", "", unit=error.units["t"])
                problems.append(Problem("time", "t", str(error), [likely]))
            except NtrailerError as error:
                times = [sheet.headings[column] for column in clocks.time_candidates(sheet)]
                candidates = [SignalCandidate("t", heading) for heading in times]
                problems.append(Problem("clock", "t", str(error), candidates))
        return problems

    def _check_z_is_up(self, x: SignalCandidate, y: SignalCandidate) -> list[Problem]:
        """Cameras and some motion capture have y along the vertical."""
        z = re.sub(r"[yY](?=[^yY]*$)", lambda letter: chr(ord(letter[0]) + 1), y.source)
        if z == y.source or z not in self._columns:
            return []
        found = self._peek(self._columns[z].sheet, [x.source, y.source, z], 10 * _PEEK_ROWS)
        present = [values[~np.isnan(values)] for values in found.values()]
        along, across, up = (np.ptp(values) if len(values) else 0.0 for values in present)
        if up <= max(3 * across, along / 4, 1.0):
            return []
        flags = [f"pose.x={z}", f"pose.y={x.source},scale=-1", "pose.yaw=none"]
        fix = " ".join(f"--signal {shlex.quote(flag)}" for flag in flags)
        text = (
            f"its poses move along {quoted(z)} far more than along {quoted(y.source)}, so z is not "
            f"up. For a camera's frame, with y down, give {fix}; if y is up, leave out the scale."
        )
        return [Problem("level", "pose", text, [SignalCandidate("", flag) for flag in flags])]

    def missing(self, name: str) -> str:
        if not self.sheets[0].has_header:
            return clocks.NO_HEADER
        if name in ("pose", "truth"):
            return (
                f"it has no {'poses' if name == 'pose' else 'ground truth'}. Call its columns x, y "
                f"and yaw, or latitude and longitude, or name them, as in --signal {name}.x=COLUMN."
            )
        also = f"{name} (or steering_rate, steering_wheel_angle or yaw_rate)"
        called = also if name == "steering_angle" else name
        return f"no column is called {called}. Name one with --signal {name}=COLUMN,unit=UNIT."

    def ambiguous(self, name: str, candidates: Sequence[SignalCandidate]) -> str:
        columns = [self._columns[candidate.source] for candidate in candidates[:40]]
        if name in ("pose", "truth") or len({(c.name, c.group) for c in candidates}) > 1:
            flags = [shlex.quote(f"{c.flag_name(name)}={c.source}") for c in candidates[:40]]
            return "\n  --signal ".join([f"{name} could be any of these. Choose one:", *flags])
        return clocks.which_column(name, [(c.heading, c.places[0]) for c in columns])

    def contents(self) -> str:
        """The columns that could be a signal, because they vary; failing those, all."""
        found: dict[str, Array] = {}
        sources = [c.source for c in (*self.candidates(), *self.others())]
        for sheet, labels in self._by_sheet(sources[:300]).items():
            found |= self._peek(sheet, labels, _PEEK_ROWS)
        unknown = [candidate.source for candidate in self.others() if candidate.source in found]
        varying = [label for label, values in found.items() if variability_of(values) == VARYING]
        listed = [*varying, *([] if set(unknown) & set(varying) else unknown)] or [*self._columns]
        return f"It has {', '.join(map(quoted, listed[:60]))}."

    def read(self, bindings: Sequence[Binding], context: ReadContext) -> list[Drive]:
        """One track for each clock, with header stamps reconciled across topics."""
        mapping, findings = context.mapping, context.findings
        tracks: list[tuple[str, Drive, Array]] = []
        for sheet, labels in self._by_sheet([binding.source for binding in bindings]).items():
            tracks += self._tracks(sheet, [b for b in bindings if b.source in labels], context)
        stamped = {label: (track.t, stamps) for label, track, stamps in tracks if len(stamps)}
        moved = on_one_clock(stamped, mapping.stamps, findings) if stamped else {}
        return [
            in_order(Drive(moved.get(label, track.t), track.signals), label, findings)
            for label, track, _ in tracks
        ]

    def _tracks(
        self, sheet: Sheet, bindings: Sequence[Binding], context: ReadContext
    ) -> Iterator[tuple[str, Drive, Array]]:
        """For each clock a label, the samples as they come, and their header stamps if any."""
        mapping, findings, progress, limit = context
        timing = self._clocks(sheet, [binding.source for binding in bindings], mapping, findings)
        # Beside a column that is named for the speed, the table's own time is the clock.
        names_speed = mapping.request("speed").source
        if mapping.stamps == "bag" or (mapping.stamps == "auto" and names_speed):
            timing = {label: clocks.Clock(clock.time) for label, clock in timing.items()}
        wanted = clocks.columns_of(sheet, timing.values())
        places = [place for binding in bindings for place in self._columns[binding.source].places]
        numbers = sheet.read([*wanted, *places], progress, limit)
        if dates := sheet.time_columns & set(places):
            heading = quoted(sheet.headings[min(dates)])
            raise NtrailerError(f"the column {heading} holds times, not numbers.")
        raw = {column: numbers.pop(0) for column in wanted}
        times = {
            column: clocks.seconds(sheet, column, raw, mapping, findings)
            for column in dict.fromkeys(clock.time for clock in timing.values())
        }
        signals: dict[clocks.Clock, dict[str, Array]] = {clock: {} for clock in timing.values()}
        columns = {binding: self._columns[binding.source] for binding in bindings}
        read = {binding: column.taken_from(numbers) for binding, column in columns.items()}
        geographic.to_degrees(sheet, {b: c.places[0] for b, c in columns.items()}, read, context)
        for binding, values in read.items():
            signals[timing[binding.source]][binding.signal] = clocks.converted(values, binding)
            findings.sources[binding.signal] = binding.description
        for (time, stamp), own in signals.items():
            if stamp is None:
                yield sheet.name, Drive(times[time], own), np.empty(0)
                continue
            stamps = clocks.stamp_seconds(sheet, stamp, raw)
            stamps[stamps > 0] += mapping.request("t").offset
            rows = np.any([~np.isnan(values) for values in own.values()], axis=0)  # of this topic
            track = Drive(times[time][rows], {name: values[rows] for name, values in own.items()})
            yield topic_of(sheet.headings[stamp]) or sheet.name, track, stamps[rows]

    def report_unused(self, used: Collection[str], findings: Findings) -> None:
        """A column that is named like a signal and ignored is likely a mistake."""
        for label, column in self._columns.items():
            if label in used:
                continue
            name = split_heading(column.heading).name
            text = f"The column {quoted(label)} is not used"
            is_input = re.fullmatch(r"(?!truth\.).+\.(steering_(angle|rate)|articulation)", name)
            if is_input and not _is_message(column.sheet, column.heading):
                findings.warn(f"{text}: the vehicle has no such input, or another column gives it.")
            elif name in STEERING:
                findings.note(f"{text}, as another one steers. --signal {name}={name} chooses it.")

    def others(self) -> list[SignalCandidate]:
        """The columns that are no known signal and no clock."""
        times = {sheet: set(clocks.time_candidates(sheet)) for sheet in self.sheets}
        return [
            SignalCandidate("", label, "", c.group, Rank.WEAK, split_heading(c.heading).unit, False)
            for label, c in self._columns.items()
            if not c.meaning and c.places[0] not in times[c.sheet]
        ]

    def _labels(self, written: str) -> list[str]:
        places = {}
        for sheet in self.sheets:
            heading = written.removeprefix(f"{sheet.name}:")
            if len(self.sheets) == 1 or heading != written or not written.isdecimal():
                places[sheet] = (sheet.find(heading),)
        return [label for label, c in self._columns.items() if places.get(c.sheet) == c.places]

    def _by_sheet(self, labels: Sequence[str]) -> dict[Sheet, list[str]]:
        grouped: dict[Sheet, list[str]] = {}
        for label in dict.fromkeys(labels):
            grouped.setdefault(self._columns[label].sheet, []).append(label)
        return grouped

    def _peek(self, sheet: Sheet, labels: Sequence[str], limit: int | None) -> dict[str, Array]:
        """A column of text counts as empty. One with a bad cell varies, so reading names that."""
        places = [place for label in labels for place in self._columns[label].places]
        try:
            numbers = sheet.read(places, limit=limit) if places else []
        except NtrailerError:
            if len(labels) == 1:
                cells = sheet.first_cells(places[0])
                numeric = 2 * sum(map(is_value, cells)) > len(cells)
                return {labels[0]: np.array([0.0, 1.0] if numeric else [])}
            half = len(labels) // 2
            return self._peek(sheet, labels[:half], limit) | self._peek(sheet, labels[half:], limit)
        return {label: self._columns[label].taken_from(numbers) for label in labels}

    def _clocks(
        self, sheet: Sheet, labels: Sequence[str], mapping: SignalMapping, findings: Findings
    ) -> dict[str, clocks.Clock]:
        written = mapping.request("t").source.removeprefix(f"{sheet.name}:")
        if written and len(self.sheets) > 1 and self._labels(mapping.request("t").source):
            written = written if sheet.find(written) is not None else ""  # it is another table's
        places = {label: self._columns[label].places[-1] for label in labels}
        found = clocks.clocks_of(sheet, set(places.values()), written, findings)
        return {label: found[place] for label, place in places.items()}


def _is_message(sheet: Sheet, heading: str) -> bool:
    """Whether it is a field of a ROS message, and so in SI units."""
    return heading.startswith(("/", ".", "field.")) or "header.stamp" in str(sheet.headings[:6])


def _columns_of(sheet: Sheet, vocabulary: Vocabulary) -> Iterator[_Column]:
    context = re.sub(r"(?i)\.(csv|tsv|txt|dat|mat|gpx)$", "", sheet.name).replace("_slash_", "/")
    places = {heading: place for place, heading in enumerate(sheet.headings)}
    for place, heading in enumerate(sheet.headings):
        described = _described(sheet, heading, places)
        meaning = vocabulary.meaning(described, context, _is_message(sheet, heading))
        if meaning and meaning.name.endswith(geographic.NAMES):
            if geographic.hemispheres_in(sheet, place):  # as under lat_hemisphere
                meaning = None
            else:
                sheet.geographic.add(place)
        yield _Column(sheet, (place,), meaning)
        if w := _W.fullmatch(heading):
            letters = "xyz" if w[2] == "w" else "XYZ"
            xyz = [places.get(f"{w[1]}{letter}{w[3]}", -1) for letter in letters]
            xyz = xyz if max(xyz[:2]) >= 0 else xyz[2:]  # a turn in the plane needs only z and w
            if min(xyz) >= 0 and described:
                is_towed = vocabulary.towed_unit(f"{context} {heading}")
                yaw = None if is_towed else Meaning("yaw", Rank.GUESS, "rad", True)
                yield _Column(sheet, (*xyz, place), yaw)


def _described(sheet: Sheet, heading: str, places: dict[str, int]) -> str:
    """`rostopic echo -p` numbers joints and transforms, and has their names in other cells."""

    def names(column: str) -> set[str]:
        return set(sheet.first_cells(places[column]) if column in places else ())

    if joint := re.fullmatch(r"field\.(position|velocity)(\d+)", heading):
        found = names(f"field.name{joint[2]}")
        return f"{found.pop()} joint {joint[1]}" if len(found) == 1 else ""
    if link := re.match(r"field\.transforms\d+\.", heading):
        found = names(f"{link[0]}child_frame_id")
        return f"/tf/{found.pop()}/{heading[link.end() :]}" if len(found) == 1 else ""
    return heading
