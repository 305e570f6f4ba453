"""Where the tests' data are."""

from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
REFERENCE = ROOT / "test" / "reference"
RECORDINGS = ROOT.parent / "shared" / "data"


def recording(name):
    """A real recording's path. They are other people's, so the project does not hold them."""
    path = RECORDINGS / name
    if not path.exists():
        pytest.skip(f"the recording {name} is not in {RECORDINGS}")
    return path


def reference_drive(case):
    if case == "car_three_trailers":
        return recording("genesis/rfs_path2_drive.csv")
    return REFERENCE / case / "drive.csv"


def read_columns(path):
    """A clean CSV's columns by name, with NaN for an empty cell."""
    table = np.genfromtxt(path, delimiter=",", names=True, deletechars="")
    return {name: np.atleast_1d(table[name]) for name in table.dtype.names}
