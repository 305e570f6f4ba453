"""Any log, as the sources of its signals. A file's kind is told by its first bytes."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.common.text import open_text
from ntrailer_ros.logs.bags.bag import bag_root, is_bag, open_bag, tables_in
from ntrailer_ros.logs.bags.bag_signals import BagSource
from ntrailer_ros.logs.formats.gpx import gpx_sheets
from ntrailer_ros.logs.formats.matlab import matlab_sheets
from ntrailer_ros.logs.formats.mdf import mdf_sheets
from ntrailer_ros.logs.formats.nmea import SENTENCE, nmea_sheets
from ntrailer_ros.logs.formats.objects import object_sheet
from ntrailer_ros.logs.formats.refusals import refuse_foreign
from ntrailer_ros.logs.formats.workbook import workbook_sheets
from ntrailer_ros.logs.matching.candidates import RecordedSource
from ntrailer_ros.logs.matching.findings import Findings, printable
from ntrailer_ros.logs.tables.column_signals import ColumnSource
from ntrailer_ros.logs.tables.csv_sheet import CsvSheet
from ntrailer_ros.logs.tables.sheet import Sheet
from ntrailer_ros.vehicle.types import Vehicle

MAX_FILES = 200  # in one log
_READERS = {
    b"MATLAB 5.0 MAT": matlab_sheets,
    b"MATLAB 7.3 MAT": matlab_sheets,
    b"MDF     ": mdf_sheets,
    b"UnFinMF ": mdf_sheets,
    b"PK\x03\x04": workbook_sheets,
}


def name_of(parts: Sequence[Any]) -> str:
    names = (bag_root(p).resolve().name if isinstance(p, Path) else "columns" for p in parts)
    return printable(" + ".join(dict.fromkeys(names)))


class _FileError(NtrailerError):
    """An error that names its files."""


@contextmanager
def about(parts: Sequence[Any]) -> Iterator[None]:
    """Name the files in every error, once."""
    where = ", ".join(str(part) if isinstance(part, Path) else "The table" for part in parts)
    try:
        yield
    except _FileError:
        raise
    except NtrailerError as error:
        text = str(error) if str(error).startswith(where) else f"{where}: {error}"
        raise _FileError(printable(text)) from error
    except OSError as error:
        raise _FileError(f"Cannot read {where}: {error.strerror or error}.") from error


@contextmanager
def open_log(
    parts: Sequence[Any], vehicle: Vehicle, findings: Findings
) -> Iterator[list[RecordedSource]]:
    """`parts` are paths, mappings of columns or data frames, on one clock."""
    bags = [part for part in parts if isinstance(part, Path) and is_bag(part)]
    with ExitStack() as stack:
        sources: list[RecordedSource] = []
        if bags:
            bag = stack.enter_context(open_bag(bags[0], findings, bags[1:]))
            sources.append(BagSource(bag, vehicle))
        sheets: list[Sheet] = []
        for number, part in enumerate(parts, 1):
            if not isinstance(part, Path):
                sheets.append(object_sheet(part, f"table {number}"))
            elif part not in bags:
                read = _in_folder if part.is_dir() else _sheets
                sheets += read(part, stack, findings)
        taken = set()
        for sheet in sheets:
            while sheet.name in taken:
                sheet.name += "+"
            taken.add(sheet.name)
        yield sources + ([ColumnSource(sheets, vehicle)] if sheets else [])


def _in_folder(folder: Path, stack: ExitStack, findings: Findings) -> list[Sheet]:
    files, sheets = tables_in(folder), list[Sheet]()
    if len(files) > MAX_FILES:
        raise NtrailerError(f"it is over the limit of {MAX_FILES} files. Name those of one drive.")
    for file in files:
        try:
            sheets += _sheets(file, stack, findings)
        except NtrailerError as error:
            findings.warn(f"{file.name} is left out: {error}")
    if not sheets:
        raise NtrailerError("\n".join(["none of its files can be read.", *findings.warnings]))
    return sheets


def _sheets(path: Path, stack: ExitStack, findings: Findings) -> Sequence[Sheet]:
    if not path.is_file():
        return [CsvSheet(path)]  # which says why not
    with path.open("rb") as stream:
        head = stream.read(256)
    refuse_foreign(path, head)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise NtrailerError("it is an old or an encrypted workbook. Save it as .xlsx or as CSV.")
    reader = next((each for start, each in _READERS.items() if head.startswith(start)), None)
    with open_text(path) as text:
        start = text.read(4096).lstrip()
    if start.startswith("<") and "<gpx" in start:
        reader = gpx_sheets
    elif path.suffix.lower() == ".mat" and b"\0" in head[:16]:  # version 4 has no mark
        reader = reader or matlab_sheets
    elif SENTENCE.search(start):
        reader = reader or nmea_sheets
    return reader(path, stack, findings) if reader else [CsvSheet(path, findings.warn)]
