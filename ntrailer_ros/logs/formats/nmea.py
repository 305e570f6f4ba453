"""The fixes in a satellite receiver's NMEA 0183 sentences."""

import math
import re
from contextlib import ExitStack
from datetime import date
from pathlib import Path

import numpy as np

from ntrailer_ros.common.errors import NtrailerError, require
from ntrailer_ros.common.text import open_text
from ntrailer_ros.logs.matching.findings import Findings
from ntrailer_ros.logs.tables.cells import DAY
from ntrailer_ros.logs.tables.sheet import ArraySheet, Sheet, check_limit

MAX_BYTES = 10**9
SENTENCE = re.compile(r"\$[A-Z]{2}(?:RMC|GGA|GLL|GNS),[\w.,+-]*(?:\*[0-9A-Fa-f]{2})?")


def nmea_sheets(path: Path, stack: ExitStack, findings: Findings) -> list[Sheet]:
    pynmea2 = require("pynmea2", "Reading an NMEA file")
    check_limit(path.stat().st_size, MAX_BYTES, "bytes for NMEA")
    rows, damaged, unfixed, has_checksums = [], 0, 0, False
    with open_text(path) as stream:
        for text in (found for line in stream for found in SENTENCE.findall(line)):
            has_checksums |= "*" in text  # so a sentence without one was cut short
            try:
                fix = pynmea2.parse(text, check=has_checksums)
                if not (fix.lat and fix.lon and getattr(fix, "is_valid", True)):
                    unfixed += 1
                    continue
                time, day = fix.timestamp, getattr(fix, "datestamp", None)
                seconds = 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6
                days = (day - date(1970, 1, 1)).days if day else math.nan
                rows.append((days, seconds, fix.latitude, fix.longitude))
            except (ValueError, TypeError, AttributeError):  # a bad field is left as text
                damaged += 1
    left_out = f"{unfixed} sentences have no fix and {damaged} are damaged"
    if not rows:
        raise NtrailerError(f"it has no valid position: {left_out}. Record with a view of the sky.")
    if damaged or unfixed:
        findings.warn(f"{path.name}: {left_out}. They are left out.")
    days, seconds, latitude, longitude = np.array(rows).T
    t = np.unwrap(seconds, period=DAY)
    # Only RMC has a date. Other sentences count on from the last one, or back from the first.
    if len(dated := np.flatnonzero(~np.isnan(days))):
        last = dated[(np.searchsorted(dated, np.arange(len(t)), "right") - 1).clip(0)]
        t += (DAY * days + seconds - t)[last]
    is_new = np.diff(t, prepend=-math.inf).round(4) != 0  # several sentences give each fix
    columns = {"t [s]": t[is_new], "latitude": latitude[is_new], "longitude": longitude[is_new]}
    return [ArraySheet(path.name, columns, int(is_new.sum()))]
