"""With the vehicle in the cache, what runs a model loads none of the slow libraries."""

import subprocess
import sys
from pathlib import Path

import pytest

DRIVE = Path(__file__).resolve().parents[1] / "reference" / "semi" / "drive.csv"
PROGRAMS = {
    "help": (
        "from ntrailer_ros.cli.main import main; main(['-h'], standalone_mode=False)",
        "numpy",
    ),
    "replay": (f"ntrailer_ros.replay({str(DRIVE)!r}, vehicle='semi').save('out')", "matplotlib"),
    "plan": ("ntrailer_ros.plan(vehicle='semi', start=(0, 0, 0), goal=(9, 0, 0))", "matplotlib"),
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_second_run_loads_no_slow_library(name, tmp_path):
    call, library = PROGRAMS[name]
    program = (
        f"import sys, ntrailer_ros\n{call}\nprint({{'sympy', {library!r}}} & set(sys.modules))"
    )
    runs = (subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path) for _ in "12")
    assert any(output.endswith(b"set()\n") for output in runs)
