"""An ASAM MDF file. Each channel group is a sheet, with its own times."""

import gc
import shlex
import sys
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ntrailer_ros.common.errors import NtrailerError, require
from ntrailer_ros.logs.formats.refusals import DECODE_CAN, reading
from ntrailer_ros.logs.matching.findings import Findings
from ntrailer_ros.logs.tables.sheet import MAX_COLUMNS, ArraySheet, Column, Sheet, check_limit

MAX_BYTES = 20 * 10**9
_KIND = "MDF file"
_BUS_FRAMES = ("CAN_", "LIN_", "FLX_", "ETH_")
_ALL_INVALID = 1  # among the flags of a channel in version 4


def mdf_sheets(path: Path, stack: ExitStack, findings: Findings) -> list[Sheet]:
    check_limit(path.stat().st_size, MAX_BYTES, "bytes for MDF")
    asammdf = require("asammdf", "Reading an MDF file")
    sheets: list[Sheet] = []
    has_frames = False
    with reading(_KIND):
        file = stack.enter_context(closing(_opened(asammdf, path)))
        check_limit(sum(len(group.channels) for group in file.groups), MAX_COLUMNS, "channels")
        start = _start(file, path.name, findings)
        for number, group in enumerate(file.groups):
            master, rows = file.masters_db.get(number), group.channel_group.cycles_nr
            if master is None or not rows or getattr(group.channels[master], "sync_type", 1) > 1:
                continue  # empty, or over an angle or a distance
            if any(c.name.startswith(_BUS_FRAMES) and "Frame" in c.name for c in group.channels):
                has_frames = True
                continue
            columns: dict[str, Column] = {"t [s]": partial(_times, file, number, start)}
            for index, channel in enumerate(group.channels):
                if index != master:
                    unit = file.get_channel_unit(group=number, index=index).strip()
                    heading = channel.name if unit in ("", "-") else f"{channel.name} [{unit}]"
                    columns.setdefault(heading, partial(_values, file, number, index))
            name = getattr(group.channel_group, "acq_name", "") or f"group {number}"
            sheets.append(ArraySheet(name, columns, rows))
    if not sheets:
        raise NtrailerError(
            "it holds only raw bus frames. Decode them with the bus's DBC file, and replay "
            "decoded.mf4:\n  " + DECODE_CAN.format(file=shlex.quote(str(path)))
            if has_frames
            else "it has no channels over time. Check that it is the file you meant."
        )
    return sheets


def _opened(asammdf: Any, path: Path) -> Any:
    """A file that fails to open leaves an object whose finaliser would print a traceback."""
    try:
        return asammdf.MDF(path, process_bus_logging=False)
    except Exception as error:
        hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
        failure = ValueError(str(error))
    try:
        gc.collect()
    finally:
        sys.unraisablehook = hook
    raise failure


def _start(file: Any, name: str, findings: Findings) -> float:
    """The seconds from the start of a log's first MDF file to that of this one."""
    own = float(file.header.start_time.timestamp())
    first, start = findings.first_start = findings.first_start or (name, own)
    if abs(own - start) >= 1e-3:
        findings.note(f"By its header, {name} starts {own - start:+.3f} s from {first}.")
    return own - start


def _times(file: Any, group: int, start: float) -> Any:
    with reading(_KIND):
        return file.get_master(group) + start


def _values(file: Any, group: int, index: int) -> Any:
    """Physical values, with NaN for one that is marked invalid or stands for a text like SNA."""
    with reading(_KIND):
        signal = file.get(group=group, index=index, raw=True, ignore_invalidation_bits=True)
        values = signal.samples
        flags = getattr(file.groups[group].channels[index], "flags", 0)
        if values.ndim != 1 or values.dtype.kind not in "biuf" or flags & _ALL_INVALID:
            return np.full(len(values), np.nan)
        if signal.conversion:
            values = np.asarray(signal.conversion.convert(values, as_object=True))
        if values.dtype.kind not in "biuf":
            values = [np.nan if isinstance(v, bytes | str) else v for v in values.tolist()]
        values = np.array(values, float)
        if signal.invalidation_bits is not None:
            values[np.asarray(signal.invalidation_bits)] = np.nan
        return values
