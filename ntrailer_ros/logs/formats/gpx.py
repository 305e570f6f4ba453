"""A GPX file's track points."""

import re
from contextlib import ExitStack
from datetime import timezone
from pathlib import Path

import numpy as np

from ntrailer_ros.common.errors import NtrailerError, require
from ntrailer_ros.common.text import open_text
from ntrailer_ros.logs.formats.refusals import reading
from ntrailer_ros.logs.matching.findings import Findings
from ntrailer_ros.logs.tables.sheet import ArraySheet, Sheet, check_limit

MAX_BYTES = 100 * 10**6  # the library holds the whole document, at about twenty times its size


def gpx_sheets(path: Path, stack: ExitStack, findings: Findings) -> list[Sheet]:
    gpxpy = require("gpxpy", "Reading a GPX file")
    check_limit(path.stat().st_size, MAX_BYTES, "bytes for GPX")
    with open_text(path) as stream:
        text = re.sub(r"^\s*<\?xml[^>]*\?>", "", stream.read())  # it is decoded already
    if "<!ENTITY" in text:
        raise NtrailerError("it defines XML entities, which GPX has no use for. Remove them.")
    with reading("GPX file"):
        document = gpxpy.parse(text)
        points = [p for track in document.tracks for part in track.segments for p in part.points]
        points = points or [point for route in document.routes for point in route.points]
        timed = [(p.time, p) for p in points if p.time and p.type_of_gpx_fix != "none"]
        rows = [
            (time.replace(tzinfo=time.tzinfo or timezone.utc).timestamp(), p.latitude, p.longitude)
            for time, p in timed
        ]
    if not rows:
        raise NtrailerError(
            "it has no track points with times. A planned route has none: export a recorded track."
        )
    if len(rows) < len(points):
        findings.warn(f"{path.name}: {len(points) - len(rows)} points have no time or no fix.")
    columns = zip(("t [s]", "latitude", "longitude"), np.array(rows, float).T, strict=True)
    return [ArraySheet(path.name, dict(columns), len(rows))]
