"""What to read from a log: its drive, its poses, its ground truth, and what can check them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.logs.formats.opening import open_log
from ntrailer_ros.logs.matching.candidates import Rank, RecordedSource
from ntrailer_ros.logs.matching.choice import Choice, SignalChooser
from ntrailer_ros.logs.matching.findings import Findings
from ntrailer_ros.logs.matching.mapping import (
    HAND_WHEEL,
    NONE,
    POSES,
    SignalMapping,
    steering_names,
)
from ntrailer_ros.vehicle.types import Vehicle


@dataclass
class Selection:
    """The sources that were chosen for each purpose."""

    inputs: Choice
    poses: Choice = field(default_factory=dict)
    truth: Choice = field(default_factory=dict)
    units: Choice = field(default_factory=dict)  # the towed units' own poses
    lacking: str = ""  # what the log lacks for a drive, so that its poses stand in
    replaced: bool = False  # whether they stand in for a speed that is always zero

    @property
    def all(self) -> Choice:
        return self.inputs | self.poses | self.truth | self.units


def asks_for_poses(mapping: SignalMapping) -> bool:
    return any(name == "pose" or name.startswith(POSES) for name in mapping.given)


def _moves_tractor(name: str, vehicle: Vehicle) -> bool:
    return name.endswith("speed") or name in steering_names(vehicle)


def select(chooser: SignalChooser[RecordedSource], poses: str, truth: str) -> Selection:
    """Choose the drive, the poses and the ground truth. Problems are left in the chooser.

    `poses` are `own` (wanted from this log), `apart`, `spare` (used without a drive) or `never`.
    `truth` is `search`, `named` or `apart`.
    """
    mapping, vehicle = chooser.mapping, chooser.vehicle
    named = chooser.truth(False, {}) if truth != "apart" else {}
    chosen = Selection(chooser.inputs(named), truth=named)
    chosen.units = chooser.unit_poses() if poses != "never" else {}
    about_motion = [p for p in chooser.problems if _moves_tractor(p.name, vehicle)]
    missing = [p.name.replace("_", " ") for p in about_motion if p.kind == "missing"]
    for problem in about_motion:  # poses are better than one of several guesses at a field
        are_guesses = all(c.path and c.rank == Rank.WEAK for c in problem.candidates)
        if problem.kind == "several" and are_guesses:
            missing.append(f"single {problem.name.replace('_', ' ')}")
    for name, candidate in chosen.inputs.items():
        lacks_ratio = name in HAND_WHEEL and not mapping.steering_ratio
        if _moves_tractor(name, vehicle) and (lacks_ratio or not candidate.has_unit):
            what = "--steering-ratio" if lacks_ratio else "unit"
            missing.append(f"{what} for {quoted(candidate.source)}")
    if any(_moves_tractor(name, vehicle) for name in mapping.given):
        missing = []  # its user expects a drive
    unwanted = mapping.request("speed").source == NONE
    if poses == "own" or (poses == "spare" and (missing or unwanted or chosen.units)):
        before = len(chooser.problems)
        chosen.poses = chooser.poses(speed_group(chosen.inputs), poses == "own", chosen.units)
        has_none = any(problem.kind == "missing" for problem in chooser.problems[before:])
        if poses == "spare" and not unwanted and has_none:
            del chooser.problems[before:]
            missing = []
    if unwanted and poses == "never":
        raise NtrailerError("This needs a speed and steering. Leave out --signal speed=none.")
    if poses != "never" and (missing or unwanted):
        chooser.problems = [p for p in chooser.problems if p not in about_motion]
        speed = chosen.inputs.get("speed")
        chosen.inputs = {n: c for n, c in chosen.inputs.items() if not _moves_tractor(n, vehicle)}
        if (
            speed
            and speed.rank <= Rank.GUESS
            and speed.has_unit
            and f"{POSES}yaw" not in chosen.poses
        ):
            chosen.inputs["speed"] = speed  # its sign tells forward from reverse
        chosen.lacking = " and no ".join(missing)
    if truth == "search":
        chosen.truth = chooser.truth(True, chosen.inputs)
    return chosen


def speed_group(inputs: Choice) -> str | None:
    return next((c.group for name, c in inputs.items() if name.endswith("speed")), None)


def reference_signals(chooser: SignalChooser[RecordedSource], chosen: Selection) -> Choice:
    """The poses and the tractor's yaw rate, where the log has them and they are not in use."""
    quiet = SignalChooser(chooser.sources, chooser.vehicle, SignalMapping())
    beside = speed_group(chosen.inputs)
    quiet.candidates = chooser.candidates
    found = {} if chosen.poses else quiet.poses(beside, asked=False)
    if rivals := [c for p in quiet.problems if p.kind == "several" for c in p.candidates[1:]]:
        places = {candidate.location for candidate in rivals}  # any one receiver will do
        quiet.candidates = [c for c in chooser.candidates if c.location not in places]
        found = quiet.poses(beside, asked=False)
    if any(c.rank > Rank.GUESS for name, c in found.items() if name != f"{POSES}yaw"):
        found = {}
    rates = [c for c in chooser.candidates if c.name == "yaw_rate" and c.rank < Rank.COMMAND]
    rates = [c for c in rates if c.has_unit and "cmd" not in c.source]
    if rates and "yaw_rate" not in chosen.inputs:
        found["yaw_rate"] = min(rates, key=lambda c: (c.group != beside, c.rank))
    return found


def other_axes(chosen: Selection) -> list[str]:
    """What the other axes of the gyro that steers would be called. They need not exist."""
    label = chosen.inputs["yaw_rate"].label if "yaw_rate" in chosen.inputs else ""
    swaps = [("z", "xy"), ("Z", "XY"), ("yaw", ("roll", "pitch")), ("Yaw", ("Roll", "Pitch"))]
    return [new.join(label.rsplit(old, 1)) for old, news in swaps if old in label for new in news]


def belong_together(parts: Sequence[Any], vehicle: Vehicle, mapping: SignalMapping) -> bool:
    """Whether these each hold some signals of one log, rather than being logs of their own."""
    drives: list[set[str]] = []
    fragments: list[set[str]] = []
    for part in parts:
        try:
            with open_log([part], vehicle, Findings()) as sources:
                chooser = SignalChooser(sources, vehicle, mapping)
                own = set(chooser.inputs({}))
                own |= {p.name for p in chooser.problems if p.kind == "several"}
                absent = (p.name for p in chooser.problems if p.kind != "several")
                lacks = any(_moves_tractor(name, vehicle) for name in absent)
                own = {"steering" if name in steering_names(vehicle) else name for name in own}
                if not lacks:
                    drives.append(own)
                elif not chooser.poses(None, asked=False):  # poses are a whole log too
                    fragments.append(own | {c.name for c in chooser.candidates if c.name == "yaw"})
        except (NtrailerError, OSError):
            return False
        if len(drives) > 1:
            return False
    if drives:  # beside which a file that adds nothing is a broken log of its own
        return bool(fragments) and all(own - drives[0] for own in fragments)
    return len(set().union(*fragments)) + (len(fragments) < len(parts)) > 1
