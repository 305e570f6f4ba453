"""Positions and yaws as they were logged, as metres and radians in one frame."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.estimation.truth import Truth
from ntrailer_ros.geometry.geodesy import MapFrame
from ntrailer_ros.logs.matching.cross_checks import Displacements, displacements_of
from ntrailer_ros.logs.matching.findings import Findings, WrongUnit
from ntrailer_ros.logs.matching.mapping import POSES, Binding, Request, SignalMapping
from ntrailer_ros.logs.matching.plausibility import FASTEST, UNLIKELY_SPEED
from ntrailer_ros.signals.drive import Drive, Series

MAX_REACH = 1e6  # m from the first fix; a plane is then 1% off the globe
_GLOBE = ("latitude", "longitude")
_BLOCK = 1 << 16
_YAW_JUMP = 1.0  # rad between two samples, which is no turn
_WALKING = 1.5  # m/s, below which a receiver's course is unreliable
_ALIGNED = 0.55  # the mean cosine of twice the angle between yaw and travel: about 28°


@dataclass(frozen=True)
class Georeference:
    """Ties a log's x and y to the globe: east + i north = `turn` (x + i y) + `shift` in `frame`."""

    frame: MapFrame
    turn: complex = 1
    shift: complex = 0

    def degrees(self, points: Array) -> Array:
        """Longitudes and latitudes (k, 2) of points (k, 2)."""
        local = self.turn * (points[:, 0] + 1j * points[:, 1]) + self.shift
        return self.frame.to_file(np.column_stack([local.real, local.imag]))


def series_of(tracks: list[Drive], prefix: str) -> Truth:
    """The signals under `truth.` or `pose.`, by their plain names."""
    found = {}
    for track in tracks:
        if all(prefix + name in track.signals for name in _GLOBE):
            # A receiver without a fix often reports both as zero.
            angles = [track.signals[prefix + name] for name in _GLOBE]
            no_fix = (angles[0] == 0) & (angles[1] == 0)
            angles[0][no_fix] = angles[1][no_fix] = np.nan
        for name, values in track.signals.items():
            if name.startswith(prefix):
                if (np.abs(values) > 1e9).any():
                    raise NtrailerError(f"{name} has values beyond 1e9. Check its unit and scale.")
                present = ~np.isnan(values)
                keep = slice(None) if present.all() else present
                found[name.removeprefix(prefix)] = Series(track.t[keep], values[keep])
    for first, second in (("x", "y"), _GLOBE):
        if (first in found) != (second in found):
            raise NtrailerError(f"a position needs both {prefix}{first} and {prefix}{second}.")
    return found


def on_plane(found: Truth, prefix: str, known: Georeference | None = None) -> Georeference | None:
    """Replace latitude and longitude by x and y, which are metres east and north of the first fix.

    With `known` they are in that frame instead. Where there are x and y already they stay, and are
    tied to the globe if the fixes have the same shape.
    """
    if "latitude" not in found:
        return None
    (t, latitude), longitude = found.pop("latitude"), found.pop("longitude")
    if min(len(t), len(longitude.t)) < 2 or np.abs(latitude).max() > math.pi / 2:
        if "x" in found:
            return None
        raise NtrailerError(
            f"{prefix}latitude is beyond 90 degrees, or has no two fixes. Check its unit and "
            f"scale: for ten-millionths of a degree give --signal {prefix}latitude,scale=1e-7, "
            "and likewise for the longitude."
        )
    fixes = np.degrees([np.interp(t, longitude.t, np.unwrap(longitude.values)), latitude]).T
    place = known or Georeference(MapFrame(_first_valid_fix(fixes), None))
    blocks = (place.frame.to_local(fixes[row : row + _BLOCK]) for row in range(0, len(t), _BLOCK))
    local = (np.concatenate([block @ [1, 1j] for block in blocks]) - place.shift) / place.turn
    if "x" in found:
        return _fitted(place, t, local, found) if not known else None
    if np.percentile(np.abs(local), 99) > MAX_REACH:
        raise NtrailerError(f"its fixes reach over {MAX_REACH / 1e3:,.0f} km. Split it.")
    found["x"], found["y"] = Series(t, local.real.copy()), Series(t, local.imag.copy())
    return place


def _first_valid_fix(fixes: Array) -> tuple[float, float]:
    """A receiver's first fixes may be on another continent."""
    usual = np.median(fixes[:15], axis=0)
    longitude, latitude = fixes[np.argmax((np.abs(fixes[:15] - usual) < 0.05).all(axis=1))]
    return math.remainder(longitude, 360), float(latitude)


def _fitted(place: Georeference, t: Array, local: Any, found: Truth) -> Georeference | None:
    """The least-squares similarity from x and y to the fixes, if it is rigid and fits."""
    rows = slice(None, None, 1 + len(t) // 5000)
    t, local = t[rows], local[rows]
    own = np.interp(t, *found["x"]) + 1j * np.interp(t, *found["y"])
    centred = own - own.mean()
    if np.abs(centred).max() < 10:
        return None
    turn = np.vdot(centred, local) / np.vdot(centred, centred)
    shift = local.mean() - turn * own.mean()
    if abs(abs(turn) - 1) > 0.02 or np.percentile(np.abs(turn * own + shift - local), 90) > 2:
        return None
    return Georeference(place.frame, complex(turn), complex(shift))


def check_poses(
    poses: Truth, bound: dict[str, Binding], mapping: SignalMapping, findings: Findings
) -> None:
    """Refuse poses in a wrong unit, and mend or drop a yaw that does not point along the path."""
    if len(poses.get("x", ((),))[0]) < 2 or len(poses["y"].t) < 2:
        raise NtrailerError("it has fewer than two poses. A drive needs a start and an end.")
    if "yaw" in poses and len(poses["yaw"].t) < 2:
        del poses["yaw"]
    moves, x = displacements_of(poses), bound.get(f"{POSES}x")
    speed = float(np.percentile(np.abs(moves.chords), 75)) / moves.duration if moves else 0.0
    if x and speed > UNLIKELY_SPEED:
        text = (
            f"The poses move at {speed:.4g} m/s. If they are not in metres, give --signal "
            "pose.x,unit=mm --signal pose.y,unit=mm (or cm)."
        )
        if speed > FASTEST and not x.stated_unit:
            raise WrongUnit(text, {"pose.x": "mm", "pose.y": "mm"})
        findings.warn(text)
    if "yaw" not in poses:
        return
    binding = bound[f"{POSES}yaw"]
    if moves:
        _check_yaw(poses, moves, binding, mapping, findings)
        if "yaw" in poses and not x and _is_course(poses):
            _drop_yaw(poses, "jumps at stops, as a course over ground does", "", findings)
    elif binding.stated_unit or np.abs(np.diff(poses["yaw"].values)).max() < math.tau + _YAW_JUMP:
        findings.note("pose.yaw is not checked against the path, which is too short or too rough.")
    else:
        fix = "If it is in degrees from x towards y, give --signal pose.yaw,unit=deg."
        _drop_yaw(poses, "steps by more than a turn, so it is not in radians", fix, findings)


def _drop_yaw(poses: Truth, fault: str, fix: str, findings: Findings) -> None:
    findings.warn(f"pose.yaw {fault}. It is left out. {fix}".rstrip())
    del poses["yaw"], findings.sources["pose.yaw"]


def _is_course(poses: Truth) -> bool:
    """Whether the yaw jumps more than once while the position hardly moves."""
    t, yaw = poses["yaw"]
    moves = np.hypot(*(np.diff(np.interp(t, *poses[axis])) for axis in "xy"))
    jumps = np.abs(np.diff(np.unwrap(yaw))) > _YAW_JUMP
    return bool((jumps & (moves < _WALKING * np.maximum(np.diff(t), 1.0))).sum() > 1)


def _check_yaw(
    poses: Truth, moves: Displacements, binding: Binding, mapping: SignalMapping, findings: Findings
) -> None:
    t, yaw = poses["yaw"]
    is_given = mapping.request(binding.name)._replace(source="", unit=None) != Request()
    readings = {"": yaw, "compass": math.pi / 2 - yaw}
    if not binding.stated_unit:
        readings |= {"deg": np.radians(yaw), "deg compass": math.pi / 2 - np.radians(yaw)}
    turns = {k: moves.misalignment(Series(t, v), mapping.poses_point) for k, v in readings.items()}
    misfits = {name: 1 - turn.real for name, turn in turns.items()}
    best = min(misfits, key=misfits.__getitem__)
    # Another reading must fit far better than this one, and as well as a turned sensor would.
    enough = min(misfits[""] / 4, 1.05 - abs(turns[""]), 1 - _ALIGNED)
    if is_given or misfits[""] < 0.1 or misfits[best] > enough:
        best = ""
    if "deg" in best and "head" not in binding.source.lower() + binding.field:
        raise WrongUnit(
            f"{binding.description} points along the path only as degrees. If it is, give "
            "--signal pose.yaw,unit=deg.",
            {"pose.yaw": "deg"},
        )
    if best:
        poses["yaw"] = Series(t, readings[best])
        how = "clockwise from north" if "compass" in best else "in degrees"
        findings.note(f"pose.yaw points along the path when it is read {how}, and is taken so.")
    elif turns[""].real < _ALIGNED:
        fix = "Check its sign and unit, and --poses-point."
        if abs(turns[""]) > 0.8:
            offset = np.angle(turns[""]) / 2
            fix = f"If the sensor is turned, give --signal pose.yaw,offset={offset:.3f}."
        if is_given:
            findings.warn(f"pose.yaw does not point along the path. {fix}")
        else:
            _drop_yaw(poses, "does not point along the path", fix, findings)
