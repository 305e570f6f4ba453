"""Which upright joints are hitches, steering or casters, and the units between the hitches."""

import math
from collections import Counter

import numpy as np

from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.vehicle.from_urdf.hints import Hints, listed, says
from ntrailer_ros.vehicle.from_urdf.links import Link
from ntrailer_ros.vehicle.from_urdf.parts import Hitch, Part, Swivel, plan_area
from ntrailer_ros.vehicle.from_urdf.wheels import CASTER, Wheel

BASE = r"(^|_)base_(link|footprint)$"
_UPRIGHT = math.cos(0.7)  # a fork may be raked this far
_HITCH = r"hitch|coupl|fifth|articulat|drawbar|(^|_)tow"
_TOWED = r"trailer|cart|dolly|wagon|troll|implement|caravan"
_TOWING = r"tractor|truck|tug|robot|(^|_)(cab|car|agv|amr)(_|$)"


class ChainSplitter:
    """Splits the links into units at the hitches. Its assumptions are added to `notes`."""

    def __init__(
        self, links: list[Link], wheels: list[Wheel], hints: Hints, notes: list[str], diff: bool
    ) -> None:
        self._links, self._wheels, self._hints, self._notes = links, wheels, hints, notes
        self._has_diff_drive = diff
        self._carried: dict[Link, list[Wheel]] = {link: [] for link in links}
        for wheel in wheels:
            for link in wheel.link.ancestry():
                self._carried[link].append(wheel)

    def chain(self, guess_idlers: bool) -> tuple[list[Part], list[Hitch]]:
        """The units from the tractor backwards, and the hitches between them."""
        alike: dict[tuple[Wheel, ...], list[Link]] = {}
        for link in self._links[1:]:
            movable = link.kind != "fixed" or link.is_among(self._hints.hitch)
            if movable and 0 < len(self._carried[link]) < len(self._wheels):
                alike.setdefault(tuple(self._carried[link]), []).append(link)
        hitches: dict[Link, Hitch] = {}
        swivels: dict[Wheel, Swivel] = {}
        for wheels, joints in alike.items():
            if not (upright := [link for link in joints if self._is_upright(link)]):
                continue
            pivots = [link for link in upright if self._is_hitch(link)]
            upright = [link for link in upright if link not in pivots]
            if pivots:
                pivot = self._free_pivot(pivots)
                # The root may lie inside the hitch, with some of its joints on the other side.
                beyond = alike.get(tuple(w for w in self._wheels if w not in wheels), [])
                series = [*joints, *(link for link in beyond if not self._is_upright(link))]
                own = {pivot, *upright, *(wheel.link for wheel in self._wheels if wheel.rolls)}
                hitches[pivot] = Hitch(pivot, [link for link in series if link not in own])
            if upright:
                kind = "caster" if self._is_caster(upright[-1]) else "steered"
                swivels |= dict.fromkeys(wheels, Swivel(kind, upright[-1]))
        part_of: dict[Link, Part] = {}
        for link in self._links:
            part = Part(link) if link in hitches or not link.parent else part_of[link.parent]
            part_of[link] = part
            part.links.append(link)
        for wheel in self._wheels:
            part_of[wheel.link].wheels[wheel] = swivels.get(wheel) or Swivel(self._jointless(wheel))
        if guess_idlers:
            for part in dict.fromkeys(part_of.values()):
                part.wheels |= dict.fromkeys(self._idlers(part), Swivel("caster"))
        for link, part in part_of.items():
            self._note_lost_trailer(link, part)
        return self._ordered(part_of, hitches)

    def _note_lost_trailer(self, link: Link, part: Part) -> None:
        """Tell the user of a joint that is named like a hitch, but is not taken as one."""
        if link is part.top or not link.parent:
            return
        carried, parent = len(self._carried[link]), link.parent.name
        is_towed, is_towing = (says(k, link.name) != says(k, parent) for k in (_TOWED, _TOWING))
        joint = f"Joint {quoted(link.joint)} is no hitch"
        if self._is_upright(link) and carried in (0, len(self._wheels)):
            if is_towed or is_towing or says(_HITCH, link.joint):
                self._notes.append(f"{joint}: one side has no wheels. --wheel LINK makes one.")
        elif is_towed and link.kind == "fixed" and 1 < carried < len(part.wheels):
            self._notes.append(f"{joint}: it is fixed. --hitch makes it one.")

    def _is_upright(self, link: Link) -> bool:
        stands = abs(link.axis[2]) > _UPRIGHT
        if not link.is_among(self._hints.hitch):
            return stands and (link.turns or link.kind in ("floating", "planar"))
        if not stands:
            raise NtrailerError(
                f"joint {quoted(link.joint)} cannot be a hitch, as its axis is not upright. Give "
                "--hitch the joint that the trailer swings about."
            )
        return True

    def _trail(self, link: Link) -> tuple[float, float]:
        """How far the wheels on a joint are ahead of it or behind it, and a wheel's radius."""
        wheels = self._carried[link]
        spans = [np.linalg.norm(a.centre - b.centre) for a in wheels[:1] for b in self._wheels]
        radius = max(w.radius or 0.1 * min((s for s in spans if s), default=0) for w in wheels)
        trails = []
        for wheel in wheels:
            arm = wheel.centre - link.origin
            arm = (arm - link.axis * arm[2] / link.axis[2])[:2]
            across = wheel.axis if wheel.axis is not None else wheels[0].centre - wheels[-1].centre
            if size := np.linalg.norm(across[:2]):
                arm = arm - across[:2] * (arm @ across[:2]) / size**2
            trails.append(float(np.linalg.norm(arm)))
        return max(trails), float(radius)

    def _is_hitch(self, link: Link) -> bool:
        hints, wheels = self._hints, self._carried[link]
        if link.is_among((*hints.hitch, *hints.steer, *hints.caster)):
            return link.is_among(hints.hitch)
        trail, radius = self._trail(link)
        span = np.ptp([wheel.centre[:2] for wheel in wheels], axis=0).max()
        if says(CASTER, *link.names) and span <= 2 * radius:
            return False
        if span <= radius:
            return trail > 2.5 * radius
        if trail > radius:
            return True
        # An axle under its pivot is a steered one, or a robot whose hitch is over its wheels.
        if says(r"steer", *link.names):
            return False
        subtree = link.subtree()
        bodies = [each for each in subtree if all(w.link is not each for w in wheels)]
        is_hitch = (
            says(_HITCH, *link.names)
            or says(f"{BASE}|{_TOWING}", link.name)
            or any(each.name == hints.tractor for each in subtree)
            or plan_area(bodies) > 0.6 * span**2
        )
        other = "--steer makes it steering" if is_hitch else "--hitch makes it a hitch"
        self._notes.append(
            f"Joint {quoted(link.joint)} stands over an axle, and is taken to "
            f"{'be a hitch' if is_hitch else 'steer it'}. {other}."
        )
        return is_hitch

    def _free_pivot(self, pivots: list[Link]) -> Link:
        """Choose one of several hitch joints in series: if all turned, a link would be free."""

        def score(link: Link) -> tuple[bool, float, float]:
            swing = np.ptp(link.limits) if link.limits and link.kind == "revolute" else math.tau
            return link.is_among(self._hints.hitch), round(float(swing), 1), self._trail(link)[0]

        pivot = max(pivots, key=score)
        if len(pivots) > 1 and not pivot.is_among(self._hints.hitch):
            self._notes.append(
                f"No wheel stands between the joints {listed([p.joint for p in pivots])}, so only "
                f"{quoted(pivot.joint)} is taken to turn. --hitch JOINT picks another."
            )
        return pivot

    def _is_caster(self, link: Link) -> bool:
        hints = self._hints
        names = [name for each in link.subtree() for name in each.names]
        if any(each.is_among((*hints.caster, *hints.steer)) for each in link.subtree()):
            return any(name in hints.caster for name in names)
        if link.is_commanded or link.mimic or says(r"steer", *names):
            return False
        trail, radius = self._trail(link)
        is_left_out = self._has_diff_drive or any(w.link.is_commanded for w in self._wheels)
        return says(CASTER, *names) or is_left_out or trail > 0.2 * radius

    def _jointless(self, wheel: Wheel) -> str:
        """The kind of a wheel that has no upright joint."""
        if wheel.link.is_among((*self._hints.steer, *self._hints.caster)):
            return "caster" if wheel.link.is_among(self._hints.caster) else "steered"
        slides = wheel.is_ball or says(CASTER, *(link.name for link in self._mounts(wheel)))
        return "caster" if slides and not self._is_held(wheel) else "fixed"

    def _mounts(self, wheel: Wheel) -> list[Link]:
        """The links that carry this wheel alone."""
        return [link for link in wheel.link.ancestry() if len(self._carried[link]) == 1]

    def _is_held(self, wheel: Wheel) -> bool:
        is_locked = any(link.is_among(self._hints.lock) for link in self._mounts(wheel))
        return is_locked or says(r"rigid|fixed", wheel.link.name)

    def _idlers(self, part: Part) -> list[Wheel]:
        """Wheels that only prop up an unsteered unit, and slide sideways as casters would.

        They are off its axle, and stand alone, are called idlers, or cannot roll though others can.
        """
        if part.steered or len(part.fixed) < 3:
            return []
        rolling = [wheel for wheel in part.fixed if wheel.rolls] or part.fixed
        across = next((w.axis for w in rolling if w.axis is not None), np.array([0.0, 1.0, 0.0]))

        def is_beside(wheel: Wheel, others: list[Wheel]) -> bool:
            gaps = (wheel.centre - other.centre for other in others if other is not wheel)
            return any(abs(np.cross(gap, across)[2]) <= 0.1 * np.linalg.norm(gap) for gap in gaps)

        paired = [w for w in rolling if is_beside(w, part.fixed) and not says("idler", w.link.name)]
        driven = [wheel for wheel in rolling if wheel.link.is_commanded]
        axle = driven or paired
        free = [w for w in part.fixed if not (w in driven or self._is_held(w))]
        idlers = [w for w in free if len(axle) > 1 and w not in paired and not is_beside(w, axle)]
        grip = [wheel for wheel in part.fixed if wheel not in idlers]
        doubtful = [w.link.name for w in free if w in grip]
        if doubtful and not all(is_beside(wheel, grip[:1]) for wheel in grip[1:]):
            self._notes.append(
                "Taken to grip, so that their unit turns about a point between its axles: "
                f"{listed(doubtful)}. --caster LINK makes one slide sideways, as an idler does."
            )
        return idlers

    def _ordered(
        self, part_of: dict[Link, Part], hitches: dict[Link, Hitch]
    ) -> tuple[list[Part], list[Hitch]]:
        joined = {h: (part_of[k], part_of[k.parent]) for k, h in hitches.items() if k.parent}
        degree = Counter(part for pair in joined.values() for part in pair)
        parts = list(dict.fromkeys(part_of.values()))
        for part in parts:
            if degree[part] > 2 or not part.wheels:
                names = listed([hitch.pivot.joint for hitch in joined if part in joined[hitch]])
                fault = "more than two hitches" if part.wheels else "hitches but no wheels"
                raise NtrailerError(
                    f"link {quoted(part.top.name)} has {fault} ({names}), so the units are no "
                    "chain. Use --lock or --steer for a joint that is no hitch, or --ignore."
                )
        chain, order = [self._tractor([part for part in parts if degree[part] < 2])], []
        while joined:
            order.append(next(hitch for hitch, pair in joined.items() if chain[-1] in pair))
            chain += [part for part in joined.pop(order[-1]) if part is not chain[-1]]
        for ahead, part, behind in zip(chain, chain[1:], chain[2:], strict=False):
            is_folded = (ahead.middle - part.middle) @ (behind.middle - part.middle) > 0
            if is_folded and not self._hints.tractor:
                raise NtrailerError(
                    f"{listed([ahead.chassis.name, behind.chassis.name])} hang side by side on "
                    f"{quoted(part.chassis.name)}, so the units are no chain. Leave one out with "
                    "--ignore LINK, or name the leading one with --tractor LINK."
                )
        return chain, order

    def _tractor(self, ends: list[Part]) -> Part:
        if name := self._hints.tractor:
            for part in ends:
                if any(link.is_among((name,)) for link in part.links):
                    return part
            choices = listed([part.chassis.name for part in ends])
            raise NtrailerError(
                f"--tractor: {quoted(name)} is at neither end of the chain. Those are {choices}."
            )
        if len(ends) == 1:
            return ends[0]

        def scores(part: Part) -> dict[str, float]:
            other = ends[part is ends[0]]
            names = [part.chassis.name, *(wheel.link.name for wheel in part.wheels)]
            driven = any(wheel.link.is_commanded and wheel.rolls for wheel in part.wheels)
            ahead = part.middle - other.middle
            return {
                "it steers": 3.0 * bool(part.steered and part.fixed),
                "its wheels are driven": 3.0 * driven,
                "of the links' names": 2.0 * says(_TOWING, *names) - 3.0 * says(_TOWED, *names),
                "it is ahead along x": 1.5 * float(ahead[0] > abs(ahead[1])),
                "it has the base link": 1.0 * says(BASE, *(link.name for link in part.links)),
                "it is the root": 0.5 * (part.top is self._links[0]),
            }

        last, first = sorted(ends, key=lambda part: sum(scores(part).values()))
        ours, theirs = scores(first), scores(last)
        reason = next((key for key in ours if ours[key] > theirs[key]), "nothing says otherwise")
        self._notes.append(
            f"{quoted(first.chassis.name)} is taken to be the tractor, because {reason}. "
            "--tractor LINK names the other end."
        )
        return first
