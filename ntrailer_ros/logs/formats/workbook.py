"""An .xlsx workbook. Each sheet is read as the CSV that it would be saved as."""

import csv
import tempfile
import zipfile
from contextlib import ExitStack, closing, suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

from ntrailer_ros.common.errors import NtrailerError, require
from ntrailer_ros.logs.formats.refusals import reading
from ntrailer_ros.logs.matching.findings import Findings
from ntrailer_ros.logs.tables.csv_sheet import CsvSheet
from ntrailer_ros.logs.tables.sheet import Sheet, check_limit, text_of

MAX_UNPACKED = 500 * 10**6  # bytes, which is about ten million cells
MAX_SHEETS = 200
_MAX_ROWS = 1 << 20  # Excel's own
_SAMPLE_ROWS = 300  # which settle a sheet's width


def workbook_sheets(path: Path, stack: ExitStack, findings: Findings) -> list[Sheet]:
    with reading(".xlsx workbook"), zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise NtrailerError("it is an archive, but no .xlsx workbook. Unpack it.")
        check_limit(
            sum(item.file_size for item in archive.infolist()), MAX_UNPACKED, "unpacked bytes"
        )
    openpyxl = require("openpyxl", "Reading a workbook")
    scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ntrailer-")))
    sheets: list[Sheet] = []
    with (
        reading(".xlsx workbook"),
        path.open("rb") as stream,
        closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book,
    ):
        check_limit(len(book.worksheets), MAX_SHEETS, "sheets")
        for number, sheet in enumerate(book.worksheets):
            _write(sheet, scratch / str(number), findings)
            with suppress(NtrailerError):  # a sheet of notes
                sheets.append(CsvSheet(scratch / str(number), findings.warn, sheet.title))
    if not sheets:
        raise NtrailerError(
            "no sheet has rows of numbers. If they are formulas, open and save the workbook once."
        )
    return sorted(sheets, key=lambda sheet: not sheet.has_header)


def _write(sheet: Any, path: Path, findings: Findings) -> None:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = islice(sheet.iter_rows(values_only=True), _MAX_ROWS)
    sample = list(islice(rows, _SAMPLE_ROWS))
    filled = {place for row in sample for place, cell in enumerate(row) if cell is not None}
    places = range(min(filled, default=0), max(filled, default=0) + 1)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        outside = 0  # the first row with a cell beside the table
        for number, row in enumerate(chain(sample, rows), 1):
            if not outside and any(row[: places.start] + row[places.stop :]):
                outside = number
            cells = (text_of(row[place]) if place < len(row) else "" for place in places)
            is_empty = all(cell is None for cell in row)
            writer.writerow([] if is_empty else [" ".join(cell.split()) for cell in cells])
    if outside:
        findings.warn(f"{sheet.title}: cells beside the table, from row {outside}, are left out.")
