"""Where the reference cases and other people's data are."""

from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT / "test" / "reference"
RECORDINGS = ROOT.parent / "shared" / "data"


def read_columns(path):
    """A clean CSV's columns by name, with NaN for an empty cell."""
    table = np.genfromtxt(path, delimiter=",", names=True, deletechars="")
    return {name: np.atleast_1d(table[name]) for name in table.dtype.names}
