"""Columns of numbers under headings, whatever file or object they are in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.logs.matching.units import Heading, split_heading
from ntrailer_ros.logs.tables.cells import CellError, ColumnReader

MAX_ROWS = 20_000_000  # 55 hours at 100 Hz
MAX_COLUMNS = 20_000  # in all of a log's sheets

Column = Any  # the values, or a function that loads them when they are wanted
OnProgress = Callable[[float], None]  # takes the fraction that is done


def ignore_progress(fraction: float) -> None:
    """For callers that show no progress."""


def check_limit(amount: int, limit: int, what: str, name: str = "it") -> None:
    if amount > limit:
        raise NtrailerError(f"{name} is over the limit of {limit:,} {what}. Export a part of it.")


class Sheet(ABC):
    """One table of a log, named after its file or part. Without a header, headings are numbers."""

    has_header = True

    def __init__(self, name: str, headings: Sequence[str]) -> None:
        check_limit(len(headings), MAX_COLUMNS, "columns", name)
        self.name, self.headings = name, list(headings)
        self.parsed: list[Heading] = [split_heading(text) for text in self.headings]
        self.time_columns: set[int] = set()  # read so far, and holding dates or times of day
        self.geographic: set[int] = set()  # the columns of latitude and longitude

    @abstractmethod
    def read(
        self,
        columns: Sequence[int],
        progress: OnProgress = ignore_progress,
        limit: int | None = None,
    ) -> list[Array]:
        """These columns' numbers as new arrays, with NaN for an empty cell.

        Reading stops soon after `limit` rows.
        """

    @abstractmethod
    def cells(self, column: int) -> Iterable[str]:
        """A column as text, with a cell for each of `read`'s numbers."""

    def _parsed(
        self,
        reader: ColumnReader,
        column: int,
        cells: Sequence[str],
        where: str,
        rows: Sequence[int],
    ) -> Array:
        """The numbers in a column's `cells`. An error says `where` and in which of the `rows`."""
        try:
            numbers = reader.read(cells)
        except CellError as error:
            raise NtrailerError(
                f"{where} {rows[error.place]}, column {quoted(self.headings[column])}: "
                f"{quoted(cells[error.place])} {error}."
            ) from error
        if reader.has_times:
            self.time_columns.add(column)
        return numbers

    def first_cells(self, column: int) -> list[str]:
        return list(islice(self.cells(column), 300))

    def mapped(self, column: int, meaning: Callable[[str], float], rows: int) -> Array:
        """The `meaning` of each of the first cells of a column that holds a few different words."""
        return np.fromiter(map(cache(meaning), self.cells(column)), float, rows)

    def nearest_first(self, column: int) -> list[int]:
        """The other columns; of two that are equally near, the one on the right goes first."""
        return sorted(range(len(self.headings)), key=lambda other: abs(other - column - 0.1))[1:]

    def find(self, name: str) -> int | None:
        """The column with this heading; case, spacing and a unit after the name do not matter.

        A number that is no heading counts the columns from 1.
        """
        wanted = split_heading(name)
        for matches in (
            [text == name for text in self.headings],
            [heading == wanted for heading in self.parsed],
            [heading.name == wanted.name and not wanted.unit for heading in self.parsed],
        ):
            if sum(matches) > 1:
                raise NtrailerError(
                    f"{self.name} has {sum(matches)} columns called {quoted(name)}. Rename one, "
                    "or give its number."
                )
            if any(matches):
                return matches.index(True)
        numbers = [str(number + 1) for number in range(len(self.headings))]
        return numbers.index(name) if name in numbers else None


class ArraySheet(Sheet):
    """Columns of one length that a library or a caller provides."""

    def __init__(self, name: str, columns: Mapping[str, Column], rows: int) -> None:
        super().__init__(name, list(columns))
        self._columns, self._rows = list(columns.values()), rows

    def read(
        self,
        columns: Sequence[int],
        progress: OnProgress = ignore_progress,
        limit: int | None = None,
    ) -> list[Array]:
        check_limit(self._rows, MAX_ROWS, "rows", self.name)
        return [self._numbers(column, self._values(column)[:limit]) for column in columns]

    def cells(self, column: int) -> Iterable[str]:
        return map(text_of, self._values(column))

    def _values(self, column: int) -> Any:
        values = self._columns[column]
        return np.asarray(values() if callable(values) else values)

    def _numbers(self, column: int, values: Any) -> Array:
        if values.dtype.kind in "mM":
            self.time_columns.add(column)
            since = values - np.datetime64(0, "s") if values.dtype.kind == "M" else values
            seconds: Array = since / np.timedelta64(1, "s")
            return seconds
        if values.dtype.kind in "biuf":
            with np.errstate(invalid="ignore"):
                numbers: Array = values.astype(float)
            numbers[np.isinf(numbers)] = np.nan
            return numbers
        cells = [*map(text_of, values.tolist())]
        reader = ColumnReader({"."}, column in self.geographic)
        return self._parsed(reader, column, cells, f"{self.name}, row", range(1, len(cells) + 1))


def text_of(value: Any) -> str:
    """A cell as a CSV would hold it."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    text = "" if value is None else str(value)
    return "" if text in ("NaT", "<NA>") else text
