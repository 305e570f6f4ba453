"""Which of a URDF's steered axles are independent, linked or dependent."""

import math

import numpy as np

from ntrailer_ros.vehicle.from_urdf.axles import WheelRow
from ntrailer_ros.vehicle.from_urdf.geometry import rounded
from ntrailer_ros.vehicle.from_urdf.hints import Hints, listed, says
from ntrailer_ros.vehicle.from_urdf.links import Link


class SteeringClassifier:
    """Sets each axle's kind of steering, from the front. Assumptions are added to `notes`."""

    def __init__(self, links: list[Link], hints: Hints, notes: list[str]) -> None:
        self._joints, self._hints, self._notes = {link.joint: link for link in links}, hints, notes
        self._axles: dict[str, tuple[str, float]] = {}  # by the joint that moves each, with a gain

    def assign(
        self, unit: str, rows: list[WheelRow], steers: bool, hitch: tuple[Link, float] | None
    ) -> None:
        """As many axles as the unit needs are independent. One that mimics a joint is linked.

        `hitch` is its front hitch's joint, with the articulation that turning it left gives.
        """
        steered = sorted((row for row in rows if row.kind == "steered"), key=self._rank)
        sources = {}
        if hitch:
            joint, gain = self._mimicked(hitch[0])
            sources[joint] = "articulation", gain * hitch[1]
        if steers and steered:
            self._command(unit, self._main(rows, steered))
        for row in steered:
            joint, gain = self._mimicked(row.pivots[0]) if row.pivots else ("", 0.0)
            follows, their_gain = (self._axles | sources).get(joint, ("", 0.0))
            if their_gain and "steering" not in row.keys:
                ratio = rounded(gain / their_gain)
                row.keys |= {"steering": "linked", "follows": follows, "ratio": ratio}
        free = [row for row in steered if "steering" not in row.keys]
        if free and not any(r.kind == "fixed" or "follows" in r.keys for r in rows):
            self._command(unit, free.pop(0))
        casters = [row for row in rows if row.kind == "caster"]
        for row in (*free, *casters):
            row.keys["steering"] = "dependent"
        unsure = [row for row in steered if not self._is_surely_steered(row)]
        self._note(unsure, "steered", "--caster or --lock makes one a caster or fixed")
        self._note(free, "following the other axles", "--steer picks the commanded axle")
        self._note(casters, "casters", "--steer or --lock makes one steered or fixed")

    def _note(self, rows: list[WheelRow], kind: str, flags: str) -> None:
        if names := [wheel.link.name for row in rows for wheel in row.wheels]:
            self._notes.append(f"Taken as {kind}: {listed(names)}. {flags}.")

    def _is_chosen(self, row: WheelRow) -> bool:
        return any(link.is_among(self._hints.steer) for link in row.links)

    def _is_surely_steered(self, row: WheelRow) -> bool:
        marked = (link.is_commanded or says("steer", *link.names) for link in row.pivots)
        return self._is_chosen(row) or any(marked)

    def _rank(self, row: WheelRow) -> tuple[bool, bool, float]:
        """The likeliest to be commanded comes first. A unit's link is often on that axle."""
        return not self._is_chosen(row), not any(p.is_commanded for p in row.pivots), abs(row.x)

    def _main(self, rows: list[WheelRow], steered: list[WheelRow]) -> WheelRow:
        """The furthest from the fixed axles, or else the foremost."""
        fixed = [row.x for row in rows if row.kind == "fixed"]
        if not fixed:
            return max(steered, key=lambda row: row.x)
        middle = sum(fixed) / len(fixed)
        return min(steered, key=lambda row: (self._rank(row)[:2], -abs(row.x - middle)))

    def _mimicked(self, pivot: Link) -> tuple[str, float]:
        """The joint that moves a pivot in the end, and the pivot's turn to the left per radian."""
        gain, link = math.copysign(1.0, pivot.axis[2]), pivot
        for _ in self._joints:  # bounded, in case they mimic each other
            if not link.mimic or link.mimic[0] not in self._joints:
                break
            gain, link = gain * link.mimic[1], self._joints[link.mimic[0]]
        return link.joint, gain

    def _command(self, unit: str, row: WheelRow) -> None:
        """Make a row independent, within its joints' limits."""
        row.keys["steering"] = "independent"
        if downward := {pivot.joint for pivot in row.pivots if pivot.axis[2] < 0}:
            row.keys["reversed_joints"] = sorted(downward)
        for joint, gain in map(self._mimicked, row.pivots):
            self._axles.setdefault(joint, (f"{unit}.{row.name}", gain))
        ranges = [np.sort(np.sign(p.axis[2]) * np.array(p.limits)) for p in row.pivots if p.limits]
        if ranges and all(-1.57 < low < 0 < high < 1.57 for low, high in ranges):
            # The centre's cotangent is the mean of its inner and outer wheel's.
            cotangent = np.mean(1 / np.tan(np.abs(ranges)), axis=0).max()
            row.keys["max_angle"] = rounded(math.atan(1 / cotangent), 6)
        if rates := [pivot.velocity for pivot in row.pivots if 0 < pivot.velocity < 10]:
            row.keys["max_rate"] = min(rates)
