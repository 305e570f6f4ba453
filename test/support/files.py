"""Recordings for the tests, which are skipped without them."""

import pytest

from harness.files import RECORDINGS, REFERENCE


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
