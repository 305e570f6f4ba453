"""A mapping of columns, a data frame or a structured array."""

from collections.abc import Sized
from typing import Any

import numpy as np

from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.logs.tables.clocks import time_candidates
from ntrailer_ros.logs.tables.sheet import ArraySheet, Sheet


def object_sheet(table: Any, name: str) -> Sheet:
    keys = getattr(getattr(table, "dtype", None), "names", None) or getattr(table, "columns", None)
    if keys is None and hasattr(table, "keys"):
        keys = table.keys()
    if keys is None or not len(keys):
        raise NtrailerError(
            f"a log is a path, a mapping of columns or a data frame, but this is {quoted(table)}."
        )
    columns = {str(key): table[key] for key in keys}
    for key, column in columns.items():
        is_list = isinstance(column, Sized) and not isinstance(column, str)
        if not is_list or _shape(column) != (len(column),):
            raise NtrailerError(f"the column {quoted(key)} is no flat list. Give a value per row.")
    lengths = {len(column): key for key, column in columns.items()}
    if len(lengths) > 1:
        listed = ", ".join(f"{quoted(key)} has {count}" for count, key in lengths.items())
        raise NtrailerError(
            f"its columns differ in length: {listed}. Give a list of tables, each with a time."
        )
    (rows,) = lengths
    sheet, index = ArraySheet(name, columns, rows), getattr(table, "index", None)
    counts_rows = index is not None and np.asarray(index).dtype.kind in "iu" and not index.name
    if index is None or counts_rows or time_candidates(sheet):
        return sheet
    return ArraySheet(name, {str(index.name or "time"): index, **columns}, rows)


def _shape(column: Any) -> tuple[int, ...]:
    try:
        return tuple(np.shape(column))
    except ValueError:  # ragged
        return ()
