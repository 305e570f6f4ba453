"""Chooses each signal's source: the one that was named, or else the only plausible one."""

from collections.abc import Callable, Iterable, Sequence
from difflib import SequenceMatcher
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.logs.matching.candidates import Problem, Rank, SignalCandidate, SignalSource
from ntrailer_ros.logs.matching.mapping import (
    HAND_WHEEL,
    NONE,
    PLACES,
    POSES,
    TRUTH,
    Binding,
    SignalMapping,
    SignalNames,
    dimension,
    steering_names,
)
from ntrailer_ros.logs.matching.units import unit_names
from ntrailer_ros.vehicle.types import Vehicle

Choice = dict[str, SignalCandidate]  # by the signal's name as its user gives it
_Source = TypeVar("_Source", bound=SignalSource)
EMPTY, ZERO, CONSTANT, VARYING = range(4)
_LEADS = ("x", "latitude")  # the part of a position by which the others are found


def variability_of(values: Array) -> int:
    """EMPTY, ZERO, CONSTANT or VARYING. A column that varies is the likelier signal."""
    values = values[~np.isnan(values)]
    if not len(values):
        return EMPTY
    return VARYING if np.ptp(values) else CONSTANT if values[0] else ZERO


def _called(candidates: Iterable[SignalCandidate], *names: str) -> list[SignalCandidate]:
    return [candidate for candidate in candidates if candidate.name in names]


class SignalChooser(Generic[_Source]):
    """Chooses a source for each signal. It collects `problems`, so that one error names all."""

    def __init__(
        self, sources: Sequence[_Source], vehicle: Vehicle, mapping: SignalMapping
    ) -> None:
        self.sources, self.vehicle, self.mapping = sources, vehicle, mapping
        self._names = SignalNames(vehicle)
        self.problems: list[Problem] = []
        self._variability: dict[tuple[str, str, str], int] = {}

    @cached_property
    def candidates(self) -> list[SignalCandidate]:
        """All of them, except guesses that hold no values."""
        every = [candidate for source in self.sources for candidate in source.candidates()]
        self._sample([c for c in every if c.rank >= Rank.GUESS and not c.path])
        return [c for c in every if c.rank < Rank.GUESS or c.path or self.variability(c) > EMPTY]

    def inputs(self, truth: Choice) -> Choice:
        """The speed, what turns the tractor, and the others. No column of `truth` is among them."""
        steering, wheels = steering_names(self.vehicle), self._names.wheels
        names = [name for name in self._names.inputs if not name.startswith(self._names.unit_poses)]
        chosen = self._named(names)
        given = self.mapping.sources(names).keys()
        taken = {c.location for c in (*chosen.values(), *truth.values()) if not c.path}

        def free(wanted: Iterable[str]) -> list[SignalCandidate]:
            allowed = {name for name in wanted if not self.mapping.request(name).source}
            return [c for c in self.candidates if c.name in allowed and c.location not in taken]

        if not given & {"speed", *wheels} and self.mapping.request("speed").source != NONE:
            chosen |= self._speed(free(["speed", *wheels]))
        beside = next((chosen[name].group for name in ("speed", *wheels) if name in chosen), None)
        rivals = {c.group for p in self.problems if p.name == "speed" for c in p.candidates}
        follows_speed = len(rivals) > 1 and rivals <= {c.group for c in free(steering)}
        if not given & set(steering) and not follows_speed:
            chosen |= self._steering(free(steering), beside, chosen)
        for name in names:
            if name not in ("speed", *wheels, *steering):
                # A hitch sensor's sign and zero are anyone's guess, so only our own name is taken.
                asked = name in self.mapping.requests
                if found := [c for c in free([name]) if c.rank <= Rank.SYNONYM or asked]:
                    near = [candidate for candidate in found if candidate.group == beside]
                    chosen |= self._choose_one(name, near or found)
        return {name: chosen[name] for name in names if name in chosen}

    def unit_poses(self) -> Choice:
        """The towed units' own poses, where they are under our names or were named."""
        found: Choice = {}
        for prefix in self._names.unit_poses:
            chosen, source = self._named([prefix + name for name in PLACES]), prefix.rstrip(".")
            candidates = self._group(prefix) or [
                c._replace(name=c.name.removeprefix(prefix))
                for c in self.candidates
                if c.name.startswith(prefix) and not self.mapping.request(c.name).source
            ]
            if self.mapping.request(source).source == NONE:
                continue
            if _called(candidates, *_LEADS) or chosen.keys() - {f"{prefix}yaw"}:
                found |= self._pose(prefix, candidates, chosen)
            elif yaws := _called(candidates, "yaw"):
                found |= self._choose_one(f"{prefix}yaw", yaws)
            found |= chosen
        return found

    def poses(self, beside: str | None, asked: bool, units: Choice | None = None) -> Choice:
        """Positions, with their yaw if there is one; from the group `beside`, if that has them.

        A goal, or what is headed as ground truth, counts only if poses were `asked` for. Those in
        the frame of the towed `units`' poses go first.
        """
        chosen = self._named([POSES + name for name in PLACES])
        if self.mapping.sources(["pose"]):
            return self._pose(POSES, self._group(POSES), chosen)
        candidates = self._pose_parts(self.candidates, Rank.COMMAND if asked else Rank.WEAK)
        leads = _called(candidates, *_LEADS)
        near = [candidate for candidate in leads if candidate.group == beside]
        kinds = {(name.rpartition(".")[2], c.frame) for name, c in (units or {}).items()}
        if alike := [c for c in leads if (c.name, c.frame) in kinds]:
            near = [c for c in near if c in alike] or alike
        return self._pose(POSES, candidates, chosen, near)

    def truth(self, search: bool, taken: Choice) -> Choice:
        """The truth that was asked for or is headed so. With `search`, all that looks like it."""
        chosen, tractor = self._named(self._names.truth), self.vehicle.unit_names[0]
        if candidates := self._group(TRUTH):
            return self._pose(TRUTH, candidates, chosen)
        used = {candidate.location for candidate in taken.values()}
        for name in self._names.truth:
            short, asked = name.removeprefix(TRUTH), name in self.mapping.requests
            spellings = [name, f"{tractor}.{short}", short] if search or asked else [name]
            if self.mapping.request(name).source:
                continue
            sure = (c for c in self.candidates if c.rank <= Rank.SYNONYM and c.location not in used)
            columns = [c for c in (self.candidates if asked else sure) if not c.path]
            for spelling in spellings:
                if candidates := _called(columns, spelling):
                    chosen |= self._choose_one(name, candidates)
                    break
        if search and not chosen and not self.problems:
            return self._pose(TRUTH, self._pose_parts(self.candidates, Rank.GUESS), chosen)
        return chosen

    def bind(self, chosen: Choice) -> list[Binding]:
        """The chosen sources with their conversions to SI."""
        bindings = []
        for name, candidate in chosen.items():
            request = self.mapping.request(name)
            if not (candidate.has_unit or request.unit):
                written = f"={request.source}" if request.source else ""
                what, give = "the column ", "Add it to the header in brackets, or give"
                if candidate.path:
                    what, give = "", "Give"
                text = (
                    f"{what}{quoted(candidate.source)} does not state its unit. {give} --signal "
                    f"'{name}{written},unit=UNIT' with one of: {unit_names(dimension(name))}."
                )
                self.problems.append(Problem("unit", name, text, [candidate]))
            try:
                said = candidate.unit, candidate.mounting
                bindings.append(self.mapping.bind(name, *candidate.location, *said))
            except NtrailerError as error:
                lacks_ratio = name in HAND_WHEEL and not self.mapping.steering_ratio
                kind = "ratio" if lacks_ratio else "other"
                self.problems.append(Problem(kind, name, str(error), [candidate]))
        for source in self.sources:
            own = {name: c for name, c in chosen.items() if source.holds(c.source)}
            self.problems += source.problems(own, self.mapping)
        return bindings

    def check(self, *more: str) -> None:
        """Raise one error for all the problems."""
        if self.problems:
            ordered = sorted(self.problems, key=lambda p: p.kind == "missing")
            lines = list(dict.fromkeys(problem.text for problem in ordered))
            if any(problem.kind == "missing" for problem in self.problems):
                lines[-1] += " " + "\n".join(source.contents() for source in self.sources)
            raise NtrailerError("\n".join(dict.fromkeys([*lines, *more])))

    def drive(self) -> list[Binding]:
        """The sources of a speed and steering, and of any sensors. Raises if there are none."""
        bindings = self.bind(self.inputs({}))
        self.check()
        return bindings

    def variability(self, candidate: SignalCandidate) -> int:
        self._sample([candidate])
        return self._variability[candidate[:3]]

    def _sample(self, candidates: Sequence[SignalCandidate]) -> None:
        unknown = [candidate for candidate in candidates if candidate[:3] not in self._variability]
        for source in self.sources:
            new = [candidate for candidate in unknown if source.holds(candidate.source)]
            found = source.samples(new) if new else None
            kinds = [VARYING] * len(new) if found is None else map(variability_of, found)
            self._variability.update(zip((c[:3] for c in new), kinds, strict=True))

    def _named(self, names: Sequence[str]) -> Choice:
        chosen: Choice = {}
        for name, written in self.mapping.sources(names).items():
            if candidates := self._ask(name, lambda s, n=name, w=written: s.named(n, w)):
                chosen |= self._choose_one(name, candidates)
        return chosen

    def _group(self, prefix: str) -> list[SignalCandidate]:
        """The poses of the topic that was named for this purpose, if one was."""
        name = f"{prefix}pose" if prefix == TRUTH else prefix.rstrip(".")
        written = self.mapping.sources([name]).get(name)
        candidates = self._ask(name, lambda source: source.group(written)) if written else []
        candidates = [c._replace(name=c.name.removeprefix(prefix)) for c in candidates]
        if candidates and not self._pose_parts(candidates, Rank.COMMAND):
            text = (
                f"{written} has no poses. Name an Odometry, PoseStamped, NavSatFix or TF topic, or "
                f"map fields, as in --signal {prefix}x=/topic:field."
            )
            self.problems.append(Problem("other", name, text))
        return self._pose_parts(candidates, Rank.COMMAND)

    def _ask(
        self, name: str, question: Callable[..., list[SignalCandidate]]
    ) -> list[SignalCandidate]:
        errors = []
        for source in self.sources:
            try:
                return question(source)
            except NtrailerError as error:
                errors.append(Problem("other", name, str(error)))
        self.problems += errors
        return []

    def _pose_parts(
        self, candidates: Iterable[SignalCandidate], worst: Rank
    ) -> list[SignalCandidate]:
        """Those that are part of a pose, under its plain names. `tractor.x` goes before `x`."""
        placed, tractor = [], f"{self.vehicle.unit_names[0]}."
        for candidate in candidates:
            name, rank = candidate.name.removeprefix(tractor).removeprefix(TRUTH), candidate.rank
            if name != candidate.name:
                rank = Rank.COMMAND if candidate.name.startswith(TRUTH) else Rank.SECOND
            if name in PLACES and rank <= worst:
                placed.append(candidate._replace(name=name, rank=rank))
        return placed

    def _pose(
        self,
        prefix: str,
        candidates: list[SignalCandidate],
        chosen: Choice,
        near: Sequence[SignalCandidate] = (),
    ) -> Choice:
        candidates = [c for c in candidates if not self.mapping.request(prefix + c.name).source]
        lead = next((chosen[prefix + n] for n in _LEADS if prefix + n in chosen), None)
        if lead is None and any(problem.kind == "other" for problem in self.problems):
            return chosen  # a source that was named is wrong
        if lead is None:
            leads = list(near) or _called(candidates, *_LEADS)
            metric = {c.group for c in self._most_varying(leads) if c.name == "x"}
            leads = [c for c in leads if c.name == "x" or c.group not in metric]
            found = self._choose_one(prefix.rstrip("."), self._most_varying(leads))
            if not found:
                return chosen
            (lead,) = found.values()
            chosen[prefix + lead.name] = lead
        spelt_out = bool(self.mapping.request(prefix + lead.name).source)
        for name in PLACES:
            is_globe, is_metric = name in ("latitude", "longitude"), prefix + "x" in chosen
            if prefix + name in chosen or (name in ("x", "y") and not is_metric):
                continue
            if is_globe and is_metric and (spelt_out or prefix == TRUTH):
                continue
            rest = [c for c in candidates if c.name == name and c.group == lead.group]
            if not rest and not lead.path and not lead.source.startswith("/"):
                placed = {c.group for c in _called(self.candidates, *_LEADS)}
                rest = [c for c in candidates if c.name == name and c.group not in placed]
            if rest:
                chosen[prefix + name] = max(rest, key=lambda c: _likeness(lead, c))
        return chosen

    def _speed(self, candidates: list[SignalCandidate]) -> Choice:
        """A speed, or else wheels' speeds: a pair if there is one, nearest the reference point."""
        asked = [c for c in candidates if c.name != "speed" and c.name in self.mapping.requests]
        candidates = self._best(asked or candidates)
        plain, varying = _called(candidates, "speed"), self._most_varying(candidates)
        if still := self._zero_speed_odometry(plain):
            return self._choose_one("speed", still)
        if not candidates or (plain and self._most_varying(plain)[0] in varying):
            return self._choose_one("speed", plain)
        points, names = self._names.wheels, {candidate.name for candidate in varying}
        options = [[n for n in names if points[n].axle == points[name].axle] for name in names]
        options = [[n for n in each if len(each) != 3 or n.count(".") == 3] for each in options]
        best = min(options, key=lambda each: (len(each) != 2, abs(points[each[0]].x), sorted(each)))
        if len(best) == 2 and min(name.count(".") for name in best) == 2:
            best = [min(best, key=len)]  # an axle's speed is its wheels' mean already
        chosen: Choice = {}
        for name in sorted(best):
            chosen |= self._choose_one(name, _called(varying, name))
        return chosen

    def _zero_speed_odometry(self, candidates: list[SignalCandidate]) -> list[SignalCandidate]:
        """The one measured speed, if it is zero while its poses move. The poses then stand in."""
        measured = [candidate for candidate in candidates if "cmd" not in candidate.source]
        if len(candidates) == 1 or len(measured) != 1 or self.variability(measured[0]) > ZERO:
            return []
        places = [c for c in _called(self.candidates, "x", "y") if c.group == measured[0].group]
        return measured if any(self.variability(place) == VARYING for place in places) else []

    def _steering(
        self, candidates: list[SignalCandidate], beside: str | None, chosen: Choice
    ) -> Choice:
        """An angle or a rate, else a yaw rate; of each kind, first from where the speed comes."""
        names, ratio = steering_names(self.vehicle), self.mapping.steering_ratio

        def order(candidate: SignalCandidate) -> tuple[bool, ...]:
            at_hand, guessed = candidate.name in HAND_WHEEL, candidate.rank >= Rank.GUESS
            return (
                candidate.name not in self.mapping.requests,
                candidate.rank == Rank.COMMAND and candidate.group != beside,
                at_hand != bool(ratio),
                guessed,
                guessed and (self.variability(candidate) == ZERO or not candidate.has_unit),
                candidate.name == "yaw_rate",
                candidate.group != beside,
            )

        if candidates:
            first = min(map(order, candidates))
            candidates = [candidate for candidate in candidates if order(candidate) == first]
            name = min((candidate.name for candidate in candidates), key=names.index)
            if len({candidate.group for candidate in candidates}) == 1:
                candidates = _called(candidates, name)
            return {c.name: c for c in self._choose_one(name, candidates).values()}
        if sum(name.endswith((".left.speed", ".right.speed")) for name in chosen) == 2:
            return {}  # their difference is the yaw rate
        return self._choose_one(names[0], [])

    def _best(self, candidates: Sequence[SignalCandidate]) -> list[SignalCandidate]:
        """Those of the best rank. A guess that is all zero counts for less than any other."""
        ranks = [(c.rank >= Rank.GUESS and self.variability(c) == ZERO, c.rank) for c in candidates]
        return [c for c, rank in zip(candidates, ranks, strict=True) if rank == min(ranks)]

    def _most_varying(self, candidates: Sequence[SignalCandidate]) -> list[SignalCandidate]:
        """Without the empty and the constant ones, if there are others."""
        if len(candidates) < 2:
            return list(candidates)
        self._sample(candidates)
        most = max(map(self._pair_variability, candidates))
        return [candidate for candidate in candidates if self._pair_variability(candidate) == most]

    def _pair_variability(self, candidate: SignalCandidate) -> int:
        other = {"x": "y", "latitude": "longitude"}.get(candidate.name)  # a drive may run due north
        both = [c for c in self.candidates if c.name == other and c.group == candidate.group]
        return max(map(self.variability, [candidate, *both]))

    def _choose_one(self, name: str, candidates: list[SignalCandidate]) -> Choice:
        candidates = self._most_varying(self._best(candidates))
        if len(candidates) == 1:
            return {name: candidates[0]}
        if candidates:
            source = next(each for each in self.sources if each.holds(candidates[0].source))
            text = source.ambiguous(name, candidates)
            self.problems.append(Problem("several", name, text, candidates))
        else:
            self.problems.append(Problem("missing", name, self.sources[0].missing(name)))
        return {}


def _likeness(lead: SignalCandidate, other: SignalCandidate) -> tuple[bool, bool, float]:
    """`gps_lon` goes with `gps_lat`, and `ins_lon` does not."""
    alike = SequenceMatcher(None, lead.source[:100], other.source[:100]).ratio()
    return other.rank < Rank.WEAK, other.rank == lead.rank, alike
