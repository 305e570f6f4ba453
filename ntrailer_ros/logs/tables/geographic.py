"""Latitude and longitude as receivers write them: with a hemisphere, minutes and a fix's status."""

import math
import re
from functools import partial

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.logs.matching.candidates import ReadContext
from ntrailer_ros.logs.matching.findings import Findings
from ntrailer_ros.logs.matching.mapping import Binding
from ntrailer_ros.logs.matching.names import topic_of
from ntrailer_ros.logs.tables.cells import is_missing
from ntrailer_ros.logs.tables.sheet import Sheet

NAMES = ("latitude", "longitude")
_LETTERS = {"latitude": "NS", "longitude": "EW"}
_LIMITS = {"latitude": 90, "longitude": 360}  # degrees; some count the longitude right round
_ASCII = {str(ord(letter)): letter for letter in "NSEW"}  # which some loggers write instead
# The headings of a fix's status, each with the number that means no fix there, as in NMEA and ROS.
_STATUSES = {
    r"((gps|gnss)_?)?(fix(_?(mode|type|quality))?|valid(ity)?|quality)": "0",
    r"((gps|gnss|fix)_?|(.*[./])?status[./])?status": "-1",
}
_NO_FIX = r"no[ _-]?fix|no|invalid|void|v|false"


def hemispheres_in(sheet: Sheet, column: int, is_headed: bool = False) -> set[str]:
    """Which of N, S, E and W a column starts with, if it holds nothing else."""
    letters = set("".join(_letters(cell, is_headed) for cell in sheet.first_cells(column)))
    return set() if "?" in letters else letters


def _letters(cell: str, is_headed: bool) -> str:
    """A cell's hemispheres, else `?`. Without their heading, `SW` is a course and 83 a number."""
    text = "" if is_missing(cell) else re.sub(r"ORTH|OUTH|AST|EST|[\s/]|\.0$", "", cell.upper())
    text = _ASCII.get(text, text) if is_headed else text
    return text if re.fullmatch("[NS]?[EW]?" if is_headed else "[NSEW]?", text) else "?"


def _sign(name: str, cell: str) -> float:
    positive, negative = (letter in _letters(cell, True) for letter in _LETTERS[name])
    return 1.0 if positive else -1.0 if negative else math.nan


def to_degrees(
    sheet: Sheet, columns: dict[Binding, int], values: dict[Binding, Array], context: ReadContext
) -> None:
    """Make the latitudes and longitudes among `values` signed decimal degrees, in place."""
    pairs: dict[str, dict[str, Array]] = {}
    findings, has_parts = context.findings, False
    for binding, first in columns.items():
        prefix, _, name = binding.name.rpartition(".")
        if name not in NAMES:
            continue
        scale, angles, last = context.mapping.request(binding.name).scale, values[binding], first
        _drop_unfixed(sheet, first, angles, findings)
        if abs(scale) == 1:
            pairs.setdefault(prefix, {})[name] = angles
            last = _add_minutes(sheet, first, name, angles, findings)
            has_parts |= last != first
        # A negative scale is its user's own way to say west or south.
        if scale > 0:
            _apply_hemisphere(sheet, last, binding.name, angles, findings)
    for prefix, pair in pairs.items():
        if _has_minutes(pair):
            findings.note("Latitude and longitude are read as degrees and minutes, ddmm.mm.")
            for angles in pair.values():
                minutes = np.fmod(angles, 100)
                angles[:] = (angles - minutes) / 100 + minutes / 60
        coarse = [name for name in pair if _is_coarse(name, pair[name])]
        has_metres = any(binding.name == f"{prefix}.x" for binding in columns)
        if len(coarse) > (0 if has_parts else 1) and not has_metres:
            raise NtrailerError(
                f"the {coarse[0]} has only whole degrees or minutes. If other columns hold the "
                "rest, head them lat_min, lat_sec, lon_min and lon_sec."
            )


def _drop_unfixed(sheet: Sheet, column: int, angles: Array, findings: Findings) -> None:
    """A receiver without a fix repeats its last position, or that of its factory."""
    topic = topic_of(sheet.headings[column])
    for other, heading in enumerate(sheet.headings):
        for pattern, number in _STATUSES.items():
            if re.fullmatch(pattern, sheet.parsed[other].name) and heading.startswith(topic):
                says = partial(_says_no_fix, number)
                unfixed = sheet.mapped(other, says, len(angles)).astype(bool)
                if unfixed.all():
                    findings.warn(f"By {quoted(heading)} no row has a fix. All are still used.")
                elif unfixed.any():
                    angles[unfixed] = np.nan
                    findings.warn(
                        f"By {quoted(heading)}, {unfixed.sum()} rows have no fix. Their positions "
                        "are left out."
                    )


def _says_no_fix(number: str, cell: str) -> bool:
    return bool(re.fullmatch(rf"(?i){_NO_FIX}|{number}(\.0*)?", cell.strip()))


def _add_minutes(sheet: Sheet, column: int, name: str, angles: Array, findings: Findings) -> int:
    """Add columns of minutes and seconds to whole degrees, in place. Returns the last column."""
    if (angles % 1 > 0).any():
        return column
    stem = rf"{name[:3]}(g|g?itude)?[\W_]*"
    for word, per_degree in (r"m(in(ute)?s?)?\W*$", 60), (r"s(ec(ond)?s?)?\W*$", 3600):
        for other in sheet.nearest_first(column):
            heading = sheet.headings[other].lower()
            is_next = other == column + 1 and len(heading) > 1 and re.match(word, heading)
            if is_next or re.search(stem + word, heading):
                parts = sheet.read([other], limit=len(angles))[0][: len(angles)]
                signs = np.where(np.signbit(angles) | (parts < 0), -1, 1)
                angles[:] = signs * (np.abs(angles) + np.abs(parts) / per_degree)
                findings.note(f"The {name} includes {quoted(sheet.headings[other])}.")
                column = other
                break
        else:
            break
    return column


def _apply_hemisphere(
    sheet: Sheet, column: int, flag: str, angles: Array, findings: Findings
) -> None:
    """Sign the angles by a column of letters. A gear may be N too, so it is next or headed so."""
    name = flag.rpartition(".")[2]
    letters, unusable = _LETTERS[name], ""
    pattern = re.compile(rf"(?i)(?<![a-z]){'.?'.join(letters)}(?![a-z])|hemi|(lat|lon).*(dir|ref)")
    for other in sheet.nearest_first(column):
        heading, is_next = sheet.headings[other], other == column + 1
        if not ((is_headed := bool(pattern.search(heading))) or is_next):
            continue
        found = hemispheres_in(sheet, other, is_headed)
        is_blank = is_headed and is_next and all(map(is_missing, sheet.first_cells(other)))
        if is_blank or (found & set(letters) and (is_headed or found <= set(letters))):
            signs = sheet.mapped(other, partial(_sign, name), len(angles))
            if not np.isnan(signs).all():  # it is blank only until the first fix
                angles[:] = np.where(signs < 0, -np.abs(angles), signs * angles)
                findings.note(f"The {name} has its sign from {quoted(heading)}.")
                return
        if is_blank or "hemi" in heading.lower():
            unusable = unusable or heading
    if unusable and not (angles < 0).any():
        findings.warn(
            f"No column gives the {name}'s hemisphere as {' or '.join(letters)}, though there is "
            f"{quoted(unusable)}. If it is {letters[1]}, the track is mirrored: give "
            f"--signal {flag},scale=-1."
        )


def _has_minutes(pair: dict[str, Array]) -> bool:
    """Whether they are too large for degrees, and all but a few are possible as ddmm.mm."""
    sizes = {name: np.abs(angles[np.abs(angles) > 0]) for name, angles in pair.items()}
    sizes = {name: size for name, size in sizes.items() if len(size)}
    return any(np.median(size) > _LIMITS[name] for name, size in sizes.items()) and all(
        np.mean((size % 100 < 60) & (size <= 100 * _LIMITS[name])) > 0.99
        for name, size in sizes.items()
    )


def _is_coarse(name: str, angles: Array) -> bool:
    """Whether these are whole minutes, which are a nautical mile apart."""
    minutes = 60 * angles[(np.abs(angles) > 0) & (np.abs(angles) <= _LIMITS[name])]
    return len(minutes) > 1 and bool(np.abs(minutes - minutes.round()).max() < 1e-9)
