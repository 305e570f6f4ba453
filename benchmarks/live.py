"""The DDS harness on loopback, and process figures, for the benchmarks of the live nodes."""

from __future__ import annotations

import os
from pathlib import Path

from harness.loopback import keep_dds_on_loopback
from harness.ros import LATCHED, Graph, clock_at, stamp_of, stamped

keep_dds_on_loopback()

__all__ = ["LATCHED", "Graph", "clock_at", "cpu_seconds", "resident_mb", "stamp_of", "stamped"]


def cpu_seconds(pid: int) -> float:
    """User and system time of all of a process's threads."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6
