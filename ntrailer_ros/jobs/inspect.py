"""What a log holds, and the command that replays it."""

from __future__ import annotations

import json
import math
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.common.options import checked
from ntrailer_ros.estimation.offline import OfflineEstimator
from ntrailer_ros.jobs import options
from ntrailer_ros.jobs.log_inputs import Logs, Recording, Signals, recordings
from ntrailer_ros.jobs.result import Result, VehicleLike
from ntrailer_ros.logs.formats.opening import about, name_of, open_log
from ntrailer_ros.logs.matching.candidates import Problem, RecordedSource, SignalCandidate
from ntrailer_ros.logs.matching.choice import SignalChooser
from ntrailer_ros.logs.matching.findings import Findings, WrongUnit
from ntrailer_ros.logs.matching.mapping import HAND_WHEEL, Request, dimension, parse_requests
from ntrailer_ros.logs.matching.names import words_of
from ntrailer_ros.logs.matching.units import si_unit
from ntrailer_ros.logs.selection import asks_for_poses, select
from ntrailer_ros.logs.summaries import SignalSummary, summaries_of, whole_samples
from ntrailer_ros.model.model import Model, derive
from ntrailer_ros.signals.table import signals_of
from ntrailer_ros.vehicle.reading import load_vehicle, vehicle_path
from ntrailer_ros.vehicle.types import Vehicle

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TRUCK, _ROBOT = "semi", "trailer_robot"  # the presets to try where no vehicle is given
_USUAL_RATIO = 16.0
_ROAD_WHEEL = 90.0  # degrees; a steering angle beyond it is a hand wheel's
_FASTEST_TURN = 12.0  # rad/s
_ROUNDS = 6  # an answer may raise a further question


@checked(options.OPTIONAL_VEHICLE, *options.MAPPING)
def inspect(
    log: Logs,
    vehicle: VehicleLike | None = None,
    *,
    signal: Signals = (),
    steering_ratio: float | None = None,
    stamps: str = options.STAMPS.default,
    max_gap: float | None = None,
) -> Inspection:
    """List a log's signals, and answer every question that `replay` would ask with a guess.

    Args:
        log: A log in any form that `replay` takes.
        {options}

    Returns:
        A result whose `summary` has the `signals`, in the log's own units, the `guesses`, and the
        `command` that replays the log with them. That is None if no guess makes the log readable,
        and the last of the `warnings` then says why. `figure()` plots the signals.

    Raises:
        NtrailerError: An argument is bad, or the log cannot be opened.
    """
    given, name, files = vehicle or _TRUCK, "VEHICLE", []
    if isinstance(given, Vehicle | Model):
        loaded = given.vehicle if isinstance(given, Model) else given
    else:
        loaded, name, files = load_vehicle(given), str(given), [vehicle_path(given)]
    recording, *more = recordings(log, loaded, signal, steering_ratio, stamps, max_gap)
    if more:
        raise NtrailerError(f"These are {len(more) + 1} separate logs. Inspect one at a time.")
    parts, opening = recording.parts, Findings()
    with about(parts), open_log(parts, loaded, opening) as sources:
        guesser = _Guesser(recording, loaded, sources)
        candidates, left_out = summaries_of(sources, guesser.mapping, opening)
    findings = guesser.try_out() or opening
    is_twist = "angular.z" in findings.sources.get("yaw_rate", "")
    if vehicle is None and is_twist and ("yaw_rate", "unit") in guesser.guesses:
        # A twist is in radians, so this turns more tightly than a truck can.
        name, loaded = _ROBOT, load_vehicle(_ROBOT)
        with about(parts), open_log(parts, loaded, opening) as sources:
            guesser = _Guesser(recording, loaded, sources)
        findings = guesser.try_out() or findings
    own_vehicle = [] if vehicle else [f"Put your own vehicle in place of {name}."]
    summary = {
        "log": name_of(parts),
        "signals": [candidate.figures for candidate in candidates],
        "left_out": left_out,
        "sources": findings.sources,
        "notes": [*findings.notes, *filter(None, [findings.unused_truth])],
        "warnings": [*findings.warnings, *guesser.unanswered],
        "guesses": [*guesser.guesses.values(), *own_vehicle],
        "command": None if guesser.unanswered else guesser.command(name),
    }
    return Inspection(summary, candidates, [*recording.paths, *files])


class Inspection(Result):
    """What a log holds. `candidates` are the samples of the `signals` in its `summary`."""

    def __init__(
        self, summary: dict[str, Any], candidates: list[SignalSummary], inputs: Sequence[Path]
    ) -> None:
        super().__init__(summary, inputs)
        self.candidates = candidates

    def figure(self) -> Figure:
        from ntrailer_ros.report.replay.picture import signals_figure

        return signals_figure(self.summary["log"], self.candidates)

    def _write(self, stage: Path, folder: Path) -> None:
        self.figure().savefig(stage / "signals.png", dpi=110)
        (stage / "signals.json").write_text(json.dumps(self.summary, indent=2) + "\n")


class _Guesser:
    """Completes a signal mapping with guesses, until the log can be read with it."""

    def __init__(
        self, recording: Recording, vehicle: Vehicle, sources: Sequence[RecordedSource]
    ) -> None:
        self.parts, self.vehicle = recording.parts, vehicle
        self.mapping = self._given = recording.mapping
        self.guesses: dict[tuple[str, str], str] = {}  # in words, by signal and setting
        self.unanswered: list[str] = []
        for _ in range(_ROUNDS):
            chooser, before = SignalChooser(sources, self.vehicle, self.mapping), self.mapping
            chosen = select(chooser, "own" if asks_for_poses(before) else "spare", "named")
            chooser.bind(chosen.all)
            for problem in chooser.problems:
                self._answer(problem, chooser)
            if self.mapping == before:
                break

    def try_out(self) -> Findings | None:
        """Read the log as the command would, and adopt the flags that its checks propose."""
        findings = None
        for _ in range(_ROUNDS):
            before = self.mapping
            try:
                log = Recording(self.parts, before).read(self.vehicle, needs_drive=False)
                findings, model = log.findings, derive(self.vehicle)
                for name, values in log.drive.signals.items():  # what replay refuses later
                    signals_of(self.vehicle)[name].check(values, log.drive.t)
                OfflineEstimator(model, log.drive, log.poses, log.poses_point)
                self.unanswered, proposals = [], findings.proposals
            except NtrailerError as error:
                self.unanswered = [str(error)]
                units = error.__cause__.units if isinstance(error.__cause__, WrongUnit) else {}
                proposals = {name: {"unit": unit} for name, unit in units.items()}
            for name, settings in proposals.items():
                given = self._given.request(name)
                if all(getattr(given, key) == getattr(Request(), key) for key in settings):
                    self._guess(name, **settings)
            if self.mapping == before:
                break
        return findings

    def command(self, vehicle: str) -> str:
        mapping = self.mapping
        words = ["ntrailer", "replay", *(_path(part) for part in self.parts)]
        words += ["--vehicle", vehicle, "--out", "result"]
        for name, request in mapping.requests.items():
            words += ["--signal", request.flag(name)]
        numbers = {"--steering-ratio": mapping.steering_ratio, "--max-gap": mapping.max_gap}
        words += [word for flag, value in numbers.items() if value for word in (flag, f"{value:g}")]
        if mapping.stamps != options.STAMPS.default:
            words += ["--stamps", mapping.stamps]
        return shlex.join(words)

    def _answer(self, problem: Problem, chooser: SignalChooser[RecordedSource]) -> None:
        kind, name, _, offers = problem
        if kind == "several":
            best = min(offers, key=_preference)
            source = best.label_among(offers)
            self._set(
                "pose" if name == "pose" and best.path else best.flag_name(name), source=source
            )
            self.guesses[name, "source"] = f"{name} has {len(offers)} sources. {source} is taken."
        elif kind == "unit":
            owner = next(each for each in chooser.sources if each.holds(offers[0].source))
            values = np.abs(whole_samples(owner, offers[0], self.mapping))
            peak = float(np.percentile(values, 99)) if len(values) else 0.0
            if name == "steering_angle" and (peak > _ROAD_WHEEL or self.mapping.steering_ratio):
                self._take_as_hand_wheel(offers[0])
            else:
                self._guess(name, unit=_likely_unit(name, peak))
        elif kind == "ratio":
            self.mapping = replace(self.mapping, steering_ratio=_USUAL_RATIO)
            self.guesses[name, "ratio"] = (
                f"The steering ratio of {_USUAL_RATIO:g} is only a guess, on which every turn "
                "depends. The log does not show it: give your vehicle's."
            )
        elif kind == "level":
            for flag, request in parse_requests(offer.source for offer in offers).items():
                self._set(flag, **request._asdict())
            self.guesses[name, kind] = "The poses are taken to be a camera's, with y down."
        elif kind == "clock" and offers and not self.mapping.request("t").source:
            self._guess("t", source=offers[0].source)
        elif kind == "time" and offers[0].unit:
            self._guess("t", unit=offers[0].unit)

    def _take_as_hand_wheel(self, offer: SignalCandidate) -> None:
        requests = dict(self.mapping.requests)
        request = requests.pop("steering_angle", Request())._replace(source=offer.label)
        self.mapping = replace(self.mapping, requests=requests | {"steering_wheel_angle": request})
        self.guesses[offer.name, "place"] = f"{offer.label} is taken to be at the hand wheel."

    def _set(self, name: str, **changes: Any) -> None:
        self.mapping = self.mapping.with_request(
            name, self.mapping.request(name)._replace(**changes)
        )

    def _guess(self, name: str, **changes: Any) -> None:
        self._set(name, **changes)
        for key, value in changes.items():
            if value != getattr(Request(), key):
                what = "sign" if key == "scale" else key
                self.guesses[name, key] = (
                    f"The {what} of {name} is a guess from its values: {value}."
                )


def _preference(offer: SignalCandidate) -> tuple[bool, bool]:
    """A sort key that puts measurements before commands, and odometry first among them."""
    return "command" in words_of(offer.source), "odom" not in offer.source


def _likely_unit(name: str, peak: float) -> str:
    """SI, unless the values are too large for it. Reading the log may then say better."""
    if name in HAND_WHEEL:
        angle = "deg" if peak > 15 else "rad"
        return f"{angle}/s" if name.endswith("rate") else angle
    if name.endswith(("steering_angle", "articulation")) and peak > math.tau:
        return "deg"
    if dimension(name) == "rate" and peak > _FASTEST_TURN:
        return "deg/s"
    return "km/h" if dimension(name) == "speed" and peak > 45 else si_unit(dimension(name))


def _path(part: Any) -> str:
    text = str(part) if isinstance(part, Path) else "LOG"
    return f"./{text}" if text.startswith("-") else text
