"""Writes tables of numbers, in C where there is a compiler: an hour's replay has 20 million."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from ntrailer_ros.codegen.binding import C_TYPES, CFunction
from ntrailer_ros.codegen.compiler import load_library
from ntrailer_ros.common.arrays import Array

_LARGEST = 1e15
_CELL_WORDS = 7  # of four bytes: enough for a sign, 16 digits, a point, nine decimals and a comma

# `_cell` for each row of the columns. It returns the length of the text that it puts in `out`.
_SOURCE = r"""
static char *digits(char *text, uint64_t number, int count) {
  for (int i = count; i--; number /= 10) text[i] = '0' + number % 10;
  return text + count;
}
Whole format_rows(Reals columns, Reals steps, Real largest, Wholes out) {
  char *text = (char *)out.at;
  for (Whole row = 0; row < columns.first; row++, text[-1] = '\n')
    for (Whole column = 0; column < columns.count; column++, *text++ = ',') {
      const Real value = columns.at[column * columns.first + row], step = steps.at[column];
      if (!(fabs(value) < largest)) continue;
      Whole whole = fabs(value), count = 1;
      uint32_t nanos = rint((fabs(value) - whole) * (1e9 / step)) * step;
      if (nanos == 1000000000) whole++, nanos = 0;
      if (value < 0 && (whole || nanos)) *text++ = '-';
      for (Whole power = 10; power <= whole; power *= 10) count++;
      text = digits(text, whole, count);
      if (!nanos) continue;
      *text++ = '.';
      text = digits(text, nanos, 9);
      while (text[-1] == '0') text--;
    }
  return text - (char *)out.at;
}
"""


def format_rows(columns: Iterable[Array]) -> bytes:
    """CSV lines with up to nine decimals. NaN, and anything beyond 1e15, is an empty cell."""
    table = np.array(list(columns), float)
    # A time since 1970 resolves no more than microseconds; further digits would be noise.
    is_large = [((size >= 1e7) & (size < _LARGEST)).any() for size in map(np.abs, table)]
    steps = np.where(is_large, 1000.0, 1.0)
    if native := _native():
        out = np.empty(_CELL_WORDS * table.size, np.int32)
        return out.view(np.uint8)[: native(table, steps, _LARGEST, out)].tobytes()
    rows = (",".join(map(_cell, row, steps.tolist())) + "\n" for row in table.T.tolist())
    return "".join(rows).encode()


@cache
def _native() -> CFunction | None:
    library, arguments = load_library(C_TYPES + _SOURCE), ["Array", "Array", "float", "Wholes"]
    return CFunction(library, "format_rows", arguments, "int") if library else None


def _cell(value: float, step: float) -> str:
    """A number, rounded to `step` billionths."""
    if not abs(value) < _LARGEST:
        return ""
    whole, fraction = divmod(abs(value), 1)
    carry, nanos = divmod(round(fraction * (1e9 / step)) * int(step), 10**9)
    text = f"{int(whole) + carry}.{nanos:09}".rstrip("0").rstrip(".")
    return f"-{text}" if value < 0 and text != "0" else text


def text_cell(text: str) -> str:
    """A user's text as a cell that no spreadsheet takes for a formula."""
    text = " ".join(text.split())
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
