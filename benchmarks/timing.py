"""What the benchmarks share."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import median
from typing import NamedTuple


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


class Cost(NamedTuple):
    seconds: float  # of CPU time
    megabytes: float  # at the peak


def command_cost(*arguments: str) -> Cost:
    """Of a whole `ntrailer` command, start-up included."""
    command = sys.executable, "-c", "from ntrailer_ros.cli.main import main; main()", *arguments
    with tempfile.TemporaryFile("w+") as output:
        with subprocess.Popen(command, stdout=output, stderr=output) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            output.seek(0)
            sys.exit(f"'ntrailer {arguments[0]}' failed:\n{output.read()}")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


def run_parts(*parts: Callable[[], None]) -> None:
    """Run the parts of a benchmark that the command line names, or else all of them."""
    for part in parts:
        if part.__name__ in sys.argv or not sys.argv[1:]:
            part()
