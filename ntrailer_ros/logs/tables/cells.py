"""Numbers and times in a CSV's cells, as spreadsheets and loggers spell them."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from unicodedata import normalize

import numpy as np

from ntrailer_ros.common.arrays import Array

DAY = 86400.0
_MISSING = frozenset(("", "-", "--", "\N{EM DASH}", "\N{EN DASH}", "na", "n/a", "#n/a", "nan"))
_MISSING |= {"-nan", "null", "none"}
_TIDY = str.maketrans("\N{MINUS SIGN}\u2019", "-'", "\u200b\ufeff")

_WIDE = re.compile(r"[\s\uff01-\uff5e]")
_PLAIN = re.compile(r"[+-]?(?:\d+(?:([.,])\d*)?|([.,])\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?", re.ASCII)
_TIME = re.compile(
    r"(?:(?P<a>\d{1,4})(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<c>\d{1,4})(?:,? +|[T_/-]))?"
    r"(?P<first>\d{1,4}):(?P<second>\d\d)(?::(?P<third>\d\d))?(?P<fraction>[.,]\d+|:\d{3})?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*"
_NAMED_MONTHS = [
    re.compile(pattern + r"[ -](?P<year>\d{4})", re.ASCII | re.IGNORECASE)
    for pattern in (rf"(?P<day>\d\d?)[ -]{_MONTH}", rf"{_MONTH} (?P<day>\d\d?),?")
]
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)", re.ASCII)
_ELAPSED = re.compile(r"(\d{1,2}) days?,? (\d\d?)(?=:\d\d:)", re.ASCII)
_DEGREES = re.compile(  # 48.1 N, W 11°31.2' or 48°07'02.3"N
    r"([NSEW-]?) ?([\d.]+)(?:[°º: ] ?(?:([\d.]+)['\u2032: ]? ?(?:([\d.]+)['\"\u2033]*)?)?)?"
    r" ?([NSEW]?)"
)


class CellError(ValueError):
    """What is wrong with one of the cells given, and its place among them."""

    place = 0


def _tidy(cell: str) -> str:
    """Narrow spaces and full-width digits become the usual ones; a power such as ² does not."""
    if not cell.isascii():
        cell = _WIDE.sub(lambda wide: normalize("NFKC", wide[0]), cell.translate(_TIDY))
    return cell.strip().strip("'")


def _usual_time(text: str) -> str:
    """Respells `01-Mar-2024`, `Mar 1, 2024`, `20240301T100000` and pandas' `0 days 00:00:01`."""
    if found := _COMPACT.match(text):
        start = found.expand(r"\1-\2-\3 \4:\5:\6")
    elif found := _ELAPSED.match(text):
        start = str(24 * int(found[1]) + int(found[2]))
    elif found := _NAMED_MONTHS[0].match(text) or _NAMED_MONTHS[1].match(text):
        start = f"{found['year']}-{_MONTHS.index(found['month'].lower()) + 1}-{found['day']}"
    else:
        return text
    return start + text[found.end() :]


def _degrees(text: str) -> float | None:
    """None for a plain number, and for what is no angle."""
    found = _DEGREES.fullmatch(text.replace(",", "."))
    if found and not (_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text)):
        with suppress(ValueError):
            degrees, minutes, seconds = (float(part or 0) for part in found.group(2, 3, 4))
            sign = -1 if {found[1], found[5]} & {"-", "S", "W"} else 1
            if max(minutes, seconds) <= 60:
                return sign * (degrees + minutes / 60 + seconds / 3600)
    return None


def is_missing(cell: str) -> bool:
    return _tidy(cell).lower() in _MISSING


def is_value(cell: str) -> bool:
    text = _usual_time(_tidy(cell))
    if any(pattern.fullmatch(text) for pattern in (_PLAIN, _GROUPED, _TIME)):
        return True
    return bool(re.search(r"\d[.,°]", text)) and _degrees(text) is not None  # S1 may be a heading


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """The marks that these cells prove to be decimal. `1,234` and `1.234` prove nothing."""
    marks = set()
    for text in map(_tidy, cells):
        if grouped := _GROUPED.fullmatch(text):
            marks.add(grouped[2])
        elif plain := _PLAIN.fullmatch(text):
            marks.add(plain[1] or plain[2])
    return marks & {".", ","}


class ColumnReader:
    """Converts one column, piece by piece. An empty cell is NaN, and a time is in seconds.

    `usual_marks` settle a cell such as `1,234` until the column has shown its own decimal mark.
    A column that `is_geographic` may hold degrees with minutes and seconds, and a hemisphere.
    """

    def __init__(self, usual_marks: set[str], is_geographic: bool = False) -> None:
        self.has_times = False
        self._usual_marks, self._is_geographic = usual_marks, is_geographic
        self._marks: set[str] = set()
        self._first_days: dict[str, int] = {}
        self._last_time = -math.inf
        self._midnights = 0

    def read(self, cells: Sequence[str]) -> Array:
        if not self._marks:
            self._marks = decimal_marks(cells)
        values = self._read_clean(cells)
        if values is not None:
            return values
        self._marks |= decimal_marks(cells)
        values = np.empty(len(cells))
        for place, cell in enumerate(cells):
            try:
                values[place] = self._value(_tidy(cell))
            except CellError as error:
                error.place = place
                raise
        return values

    def _read_clean(self, cells: Sequence[str]) -> Array | None:
        """The quick way, for cells that are all empty or plain numbers with the expected mark."""
        text, marks = "\n".join(cells), self._marks or self._usual_marks
        if "_" in text or not text.isascii() or any(m in text and m not in marks for m in ".,"):
            return None
        with suppress(ValueError):
            if "," in text or "" in cells:
                cells = [cell.replace(",", ".") or "nan" for cell in cells]
            values = np.fromiter(map(float, cells), float, len(cells))
            if not np.isinf(values).any():
                return values
        return None

    def _value(self, text: str) -> float:
        if text.lower() in _MISSING:
            return math.nan
        if self._is_geographic and (degrees := _degrees(text.upper())) is not None:
            return degrees
        if time := _TIME.fullmatch(_usual_time(text)):
            self.has_times = True
            return self._seconds(time)
        plain, grouped = _PLAIN.fullmatch(text), _GROUPED.fullmatch(text)
        if plain and grouped and grouped[1] not in (self._marks or self._usual_marks):
            raise CellError(
                f"could have a decimal or a thousands '{grouped[1]}'. Save the numbers with "
                "decimal points and no thousands separators"
            )
        if grouped and not plain:
            text = text.replace(grouped[1], "")
        value = float(text.replace(",", ".")) if plain or grouped else math.nan
        if not math.isfinite(value):
            raise CellError(
                "is neither a finite number nor a time. Correct it, empty the cell or delete the "
                "row; a unit belongs in the header"
            )
        return value

    def _seconds(self, time: re.Match[str]) -> float:
        """Since 1970 where there is a date (UTC unless a zone is given), else since midnight."""
        parts = [int(part) for part in time.group("first", "second", "third") if part]
        if len(parts) == 2:  # spreadsheets shorten a time to 12:34.5, and a date's to 12:34
            parts = [*parts, 0] if time["a"] or time["half"] else [0, *parts]
        hours, minutes, seconds = parts
        if time["half"]:
            hours = hours % 12 + 12 * (time["half"].upper() == "PM")
        if seconds > 60 or (time["third"] and minutes > 59):
            raise CellError("is no time of day. Correct it")
        whole = 3600 * hours + 60 * minutes + seconds
        if time["sign"]:
            zone = 3600 * int(time["hours"]) + 60 * int(time["minutes"] or 0)
            whole -= zone if time["sign"] == "+" else -zone
        if time["a"]:
            whole += 86400 * self._day(time)
        else:
            self._midnights += whole < self._last_time - DAY / 2
            self._last_time = whole
            whole += 86400 * self._midnights
        return whole + float("." + (time["fraction"] or ".0")[1:])

    def _day(self, time: re.Match[str]) -> int:
        """Days since 1970. Whichever way 01/02/2024 is meant, the log's intervals come out right.

        The first date fixes the origin, and a later one is read in the order that is nearest it.
        """
        a, b, c = (int(part) for part in time.group("a", "b", "c"))
        year = c + 2000 * (c < 100)
        orders = {"dmy": (year, b, a), "mdy": (year, a, b)}
        if time["mark"] == "/":
            orders = dict(reversed(orders.items()))
        orders = ({} if a > 31 else orders) | {"ymd": (a + 2000 * (a < 100), b, c)}
        days = {}
        for order, parts in orders.items():
            with suppress(ValueError):
                days[order] = (date(*parts) - date(1970, 1, 1)).days
        self._first_days = self._first_days or days
        since = [days[order] - first for order, first in self._first_days.items() if order in days]
        if not since:
            raise CellError("is no date like the column's first. Write dates as 2024-12-31")
        return next(iter(self._first_days.values())) + min(since, key=abs)
