"""What the benchmarks share."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import median

RELEASE = "731bab4"


def race(work: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Median seconds. The entries take turns, so that a busy moment hits all alike."""
    times: dict[str, list[float]] = {name: [] for name in work}
    for _ in range(rounds + 1):
        for name, function in work.items():
            start = time.perf_counter()
            function()
            times[name].append(time.perf_counter() - start)
    return {name: median(values[1:]) for name, values in times.items()}  # the first warms up


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


@contextmanager
def released_checkout() -> Iterator[Path]:
    """A folder with the first release, out of the clone's history, to compare with."""
    archive = subprocess.run(
        ["git", "archive", RELEASE], cwd=Path(__file__).parents[1], capture_output=True
    )
    if archive.returncode:
        sys.exit(f"This compares with commit {RELEASE}. Run it in a clone with the whole history.")
    with tempfile.TemporaryDirectory(prefix="ntrailer-release-") as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)
