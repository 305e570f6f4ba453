"""Reads a CSV as people save it: any separator, encoding and decimal mark, under title rows."""

import csv
import logging
import os
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from io import StringIO
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.common.text import open_text
from ntrailer_ros.logs.matching.units import is_unit
from ntrailer_ros.logs.tables.cells import ColumnReader, decimal_marks, is_missing, is_value
from ntrailer_ros.logs.tables.sheet import MAX_ROWS, OnProgress, Sheet, check_limit, ignore_progress

MAX_BYTES = 20 * 10**9
MAX_LINE = 200_000  # characters
_SAMPLE_LINES = 300  # the header must be among these
_PIECE_ROWS = 8192
_MAX_NOTES = 50  # lines of text below a table
_BLOCK = MAX_LINE // 2  # characters
_SEPARATORS = ";\t,| "
_NUMERALS = str.maketrans("", "", "0123456789.,+-eE\n")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A")
_PADDING = re.compile(r"(?<!\0)\0[\0\x1a]*(?=[,;\t\n]|$)")
_TUM = ("timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw")

Row = list[str]


class CsvSheet(Sheet):
    """A CSV file as a sheet. Its separator, header and decimal mark are found from its start.

    `warn` hears of rows that were left out. `name` stands for the path where that is a copy's.
    """

    def __init__(
        self, path: Path, warn: Callable[[str], None] = logging.warning, name: str = ""
    ) -> None:
        self.path, self._where = path, name or str(path)
        self._warn = warn
        if not path.is_file():
            found = "is not a regular file" if path.exists() else "does not exist"
            raise NtrailerError(f"{path} {found}. Check the path.")
        check_limit(path.stat().st_size, MAX_BYTES, "bytes", str(path))
        with open_text(path) as stream:
            sample = list(islice(self._lines(stream, 0), _SAMPLE_LINES))
        tabs = [line.count("\t") for line in sample if line.strip()]
        is_tabbed = 2 * sum(count > 1 for count in tabs) > len(tabs)
        marks = _SEPARATORS.strip() if is_tabbed else _SEPARATORS  # its spaces lie within cells
        self._separator = max(marks, key=lambda mark: _score(_split(sample, mark)))
        rows = _split(sample, self._separator)
        if not _score(rows):
            raise NtrailerError(
                f"{path} has no rows of numbers in its first {_SAMPLE_LINES} lines. A table needs "
                "a header and two columns or more, separated by commas, semicolons or tabs."
            )
        self._first_line, self._header, headings = _find_header(rows)
        self.has_header, self.first_rows = bool(self._header), rows[self._first_line :]
        if _is_tum(self._header, headings, self.first_rows):
            self.has_header, headings = True, list(_TUM)
        elif headings[:1] == ["rosbagTimestamp"]:
            headings = _unfolded(headings)
        super().__init__(name or path.name, headings)
        cells = [cell for row in self.first_rows for cell in row]
        self._marks = decimal_marks(cells) or ({".", ","} if self._separator == ";" else {"."})

    def read(
        self,
        columns: Sequence[int],
        progress: OnProgress = ignore_progress,
        limit: int | None = None,
    ) -> list[Array]:
        readers = [ColumnReader(self._marks, column in self.geographic) for column in columns]
        results = [array("d") for _ in columns]  # these grow in place, unlike numpy's
        count = 0
        for lines, texts in self._pieces(columns, progress):
            count += len(lines)
            check_limit(count, MAX_ROWS, "rows", self._where)
            for result, reader, column, cells in zip(results, readers, columns, texts, strict=True):
                numbers = self._parsed(reader, column, cells, f"{self._where}, line", lines)
                result.frombytes(numbers.tobytes())
            if limit and count >= limit:
                break
        return [np.frombuffer(result) if count else np.empty(0) for result in results]

    def cells(self, column: int) -> Iterable[str]:
        return (cell for _, (cells,) in self._pieces([column], ignore_progress) for cell in cells)

    def first_cells(self, column: int) -> list[str]:
        return [row[column] for row in self.first_rows if len(row) > column]

    def _pieces(
        self, columns: Sequence[int], progress: OnProgress
    ) -> Iterator[tuple[Sequence[int], Sequence[Sequence[str]]]]:
        """Line numbers and the wanted columns' cells, so that a wide table needs no more memory.

        Text is split in blocks for as long as it is plain, which is several times quicker.
        """
        width, line, size = len(self.headings), self._first_line, self.path.stat().st_size
        with open_text(self.path) as stream:
            for _ in range(line):
                stream.readline(MAX_LINE)
            while block := stream.read(_BLOCK) + stream.readline(_BLOCK):
                if not (cells := _plain_cells(block, self._separator, width)):
                    break
                first, line = line + 1, line + len(cells) // width
                yield range(first, line + 1), [cells[column::width] for column in columns]
                progress(os.lseek(stream.fileno(), 0, os.SEEK_CUR) / size)
            rows = self._rows(self._lines(stream, line, block + stream.readline(MAX_LINE)), line)
            picked = ((at, *[row[c] for c in columns]) for at, row in rows)
            while piece := list(islice(picked, _PIECE_ROWS)):
                lines, *cells_by_column = zip(*piece, strict=True)
                yield lines, cells_by_column
                progress(os.lseek(stream.fileno(), 0, os.SEEK_CUR) / size)

    def _lines(self, stream: TextIO, done: int, block: str = "") -> Iterator[str]:
        """The lines of `block` and then of the stream, which follow `done` others."""
        lines = chain(StringIO(block), iter(lambda: stream.readline(MAX_LINE), ""))
        for number, line in enumerate(lines, done + 1):
            if "\0" in line:  # a power cut pads a file with these, and some loggers each cell
                line = _PADDING.sub("", line)
            if len(line) >= MAX_LINE or "\0" in line:
                raise NtrailerError(
                    f"{self._where}, line {number}: not text, or longer than the limit of "
                    f"{MAX_LINE:,} characters. Unpack an archive, or export a CSV."
                )
            self._cut_line = 0 if line.endswith("\n") else number
            yield line

    def _rows(self, lines: Iterable[str], done: int) -> Iterator[tuple[int, Row]]:
        """Each row of data, as wide as the header, with its line number."""
        width = len(self.headings)
        for line, row in self._above_notes(self._filled_rows(lines, done)):
            if len(row) > width and "".join(row[width:]).strip():
                raise NtrailerError(
                    f"{self._where}, line {line}: {len(row)} cells under {width} headings. If "
                    "the numbers have decimal commas, separate the cells with semicolons."
                )
            if len(row) < width and line == self._cut_line:
                self._warn(f"{self.name} ends within line {line}, which is left out.")
                continue
            yield line, row if len(row) >= width else row + [""] * (width - len(row))

    def _above_notes(self, rows: Iterable[tuple[int, Row]]) -> Iterator[tuple[int, Row]]:
        """Leave out the text that ends a table, such as a remark or a row of means."""
        notes: list[tuple[int, Row]] = []
        leads = self.first_cells(0)
        starts_with_value = 2 * sum(map(is_value, leads)) > sum(map(bool, leads))
        for line, row in rows:
            notes.append((line, row))
            first = row[0]
            if (
                (first[:1].isdigit() and first[-1].isdigit())  # the usual case, and quick
                or any(map(is_value, [first] if starts_with_value and first else row))
                or len(notes) > _MAX_NOTES
            ):
                yield from notes
                notes.clear()
        if words := [(at, cell) for at, row in notes for cell in row if not is_missing(cell)]:
            line, text = words[0]
            self._warn(f"{self.name}: the text from line {line} on, {quoted(text)}, is left out.")

    def _filled_rows(self, lines: Iterable[str], done: int) -> Iterator[tuple[int, Row]]:
        line, mark = done, self._separator
        reader = csv.reader(_spaced(lines, mark), delimiter=mark, skipinitialspace=True)
        try:
            for row in reader:
                start, line = line + 1, done + reader.line_num
                if line > start and any(map(is_value, _swallowed(row, mark))):
                    raise csv.Error("a quote that is not closed")
                if "".join(row).strip(" \t\x1a") and not _is_comment(row) and row != self._header:
                    yield line, row
        except csv.Error as error:
            raise NtrailerError(
                f"{self._where}, near line {line}: not valid CSV ({error}). Check the quotes."
            ) from error


def _plain_cells(block: str, separator: str, width: int) -> Row | None:
    """The cells, row after row; None unless the block is all whole rows of bare numbers."""
    if block.translate(_NUMERALS).replace(separator, ""):
        return None
    if separator == " " and ("  " in block or "\n " in f"\n{block}" or " \n" in block):
        return None
    *lines, rest = block.split("\n")
    if rest or {line.count(separator) for line in lines} - {width - 1}:
        return None
    if separator * (width - 1) in lines:  # an empty row
        return None
    return separator.join(lines).split(separator)


def _is_comment(row: Row) -> bool:
    """A spreadsheet's `#REF!` or `#N/A` in the first column is a cell like any other."""
    return row[0][:1] == "#" and not _SPREADSHEET_ERROR.fullmatch(row[0].strip())


def _swallowed(row: Row, separator: str) -> list[str]:
    """The first cell of each line within a quoted cell; a number there means it hides rows."""
    return [line.split(separator)[0] for cell in row for line in cell.split("\n")[1:]]


def _spaced(lines: Iterable[str], separator: str) -> Iterable[str]:
    return (" ".join(line.split()) for line in lines) if separator == " " else lines


def _split(lines: list[str], separator: str) -> list[Row]:
    """One row per line, so that a stray quote in a title cannot swallow the header."""
    rows = []
    for line in _spaced(lines, separator):
        try:
            rows.append(next(csv.reader([line], delimiter=separator, skipinitialspace=True), []))
        except csv.Error:
            rows.append([])
    return rows


def _score(rows: list[Row]) -> float:
    """How much like a table of numbers the rows look: many values, and little else."""
    last = [row for row in rows if len(row) > 1 and any(row)][-60:]
    cells = [cell for row in last for cell in row[:200] if cell]
    return sum(map(is_value, cells)) ** 2 / max(len(cells), 1)


def _find_header(rows: list[Row]) -> tuple[int, Row, list[str]]:
    """The index of the first line of data, the header as written, and the headings."""
    has_value = [any(map(is_value, row)) and not _is_comment(row) for row in rows]
    data = [index for index, found in enumerate(has_value) if found]
    width = Counter(len(rows[index]) for index in data).most_common(1)[0][0] if data else 0
    # Notes below the table may hold numbers too, but do not start with one.
    end = max([i for i in data if is_value(rows[i][0])] or data, default=len(rows))
    filled = {
        index: sum(not is_missing(cell) for cell in row)
        for index, row in enumerate(rows[:end])
        if not any(map(is_value, row)) and not (index and _is_units(row, rows[index - 1]))
    }
    most = max(filled.values(), default=0)
    if most < 2:
        first = next((index for index in data if len(rows[index]) == width), 0)
        return first, [], [str(number + 1) for number in range(width)]
    # Of the fullest rows of words, the one nearest the data; a comment only if there is no other.
    fullest = [index for index, count in filled.items() if count >= min(most, max(width, 2))]
    plain = [index for index in fullest if not rows[index][0].startswith("#")]
    header = rows[(plain or fullest)[-1]]
    line = rows.index(header)
    headings = [" ".join(cell.replace("\ufeff", "").split()) for cell in header]
    headings[0] = headings[0].lstrip("#% ")
    if not headings[0] and len(headings) > width:  # "# t speed", separated by spaces
        del headings[0]
    if line + 1 < len(rows) and _is_units(rows[line + 1], header):
        line += 1
        for column, cell in enumerate(rows[line][: len(headings)]):
            if not is_missing(unit := cell.strip().strip("[]()")):
                headings[column] += f" [{unit}]"
    return line + 1, header, headings


def _is_units(row: Row, above: Row) -> bool:
    cells = [cell.strip().strip("[]()") for cell in row if not is_missing(cell)]
    under_words = len(above) > 1 and not any(map(is_value, above))
    mostly_units = 2 * sum(map(is_unit, cells)) >= len(cells) > 0
    return under_words and mostly_units and not any(map(is_value, row))


def _unfolded(headings: list[str]) -> list[str]:
    """bag2csv heads a column with each line of a message as printed: `position,x,y,z`."""
    unfolded, parent = ["time [ns]"], ""
    for heading in headings[1:]:
        if heading not in ("x", "y", "z", "w", "secs", "nsecs"):
            parent = heading
        unfolded.append(f"field.{parent}" if heading == parent else f"field.{parent}.{heading}")
    return ["" if f"{name}.secs" in unfolded else name for name in unfolded]


def _is_tum(header: Row, headings: list[str], rows: list[Row]) -> bool:
    """The TUM benchmark's trajectories often have no header: a time, a point and a quaternion."""
    fits = len(headings) == len(_TUM) and re.match(r"(?i)t\b|time|stamp|sec", headings[0])
    if header and (fits or not _is_comment(header)):
        return False  # any other comment is prose
    try:
        quaternions = np.array([row[4:] for row in rows if row and not _is_comment(row)], float)
    except ValueError:
        return False
    is_whole = quaternions.shape[1:] == (4,)
    return is_whole and bool(np.allclose(np.linalg.norm(quaternions, axis=1), 1, atol=0.02))
