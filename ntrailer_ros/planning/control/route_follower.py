"""Following a route in closed loop, forward and in reverse."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.outlines import body_corners
from ntrailer_ros.planning.control.gains import feedback_gains
from ntrailer_ros.planning.path_model import PathModel, articulations
from ntrailer_ros.planning.route import Leg, Route
from ntrailer_ros.planning.status import Status, Stop

REVERSE = 0.6  # of the forward speed
STRAY = 0.6  # vehicle widths that a corner may be from its place on the route
_RAMP = 2.0  # s from rest to full speed
_JACKKNIFE = 0.95  # of the angle at which the chain is lost
_WAIT = 0.25  # of full lock: with the wheel this far from its command, the vehicle stands


class Command(NamedTuple):
    speed: float
    angle: float  # as in a posture


class RouteFollower:
    """Give each state to `command` until `finished`. `speed` is the top speed forward."""

    def __init__(self, path_model: PathModel, route: Route, speed: float) -> None:
        self._path_model, self._top = path_model, speed
        self._legs = [_smoothly_halved(path_model, leg) for leg in route.legs()]
        self._gains = feedback_gains(path_model, self._legs) if self._legs else []
        self._headings = [
            path_model.rates(leg.postures)[:, :2] * leg.direction for leg in self._legs
        ]
        self._speeds = [self._speed_limits(leg) for leg in self._legs]
        self._leg, self._row, self._along, self._speed = 0, 0, 0.0, 0.0

    @property
    def finished(self) -> bool:
        return self._leg == len(self._legs)

    @property
    def remaining(self) -> float:
        """The distance still to travel."""
        return sum(leg.length for leg in self._legs[self._leg :]) - self._along

    def ahead(self) -> Array:
        """The route's postures from here on."""
        parts = [leg.postures for leg in self._legs[self._leg :]]
        return np.vstack([np.empty((0, self._path_model.units + 3)), *parts])[self._row :]

    def command(self, state: Array, period: float) -> Command:
        """What to do for the next `period` seconds. Raises `Stop` if it is not safe to go on."""
        path_model = self._path_model
        posture = path_model.postures(state)
        if self.finished:
            return Command(0.0, float(posture[-1]))
        leg = self._legs[self._leg]
        row, part = self._locate(posture)
        left = leg.length - self._along
        if left < 0.002 * path_model.width:
            self._leg, self._row, self._along, self._speed = self._leg + 1, 0, 0.0, 0.0
            return Command(0.0, float(posture[-1]))

        wanted, gains, limit = (
            table[row] + part * (table[row + 1] - table[row])
            for table in (leg.postures, self._gains[self._leg], self._speeds[self._leg])
        )
        error = (posture - wanted)[:-1]
        error[2:] = (error[2:] + math.pi) % math.tau - math.pi
        self._guard(posture, wanted, error, leg.direction * self._speed * (period + 0.2))
        planned = np.interp(self._along + self._speed * period, leg.along, leg.postures[:, -1])
        angle = min(
            max(float(planned - gains @ error), -path_model.max_angle), path_model.max_angle
        )

        acceleration = self._top / _RAMP
        speed = min(limit, math.sqrt(2 * acceleration * left), left / max(2 * period, 0.25))
        if not path_model.model.vehicle.is_differential:
            # Slowing down for the wheel makes any lag or rate limit short, measured in distance.
            behind = abs(angle - posture[-1]) / (_WAIT * path_model.max_angle)
            speed *= max(1 - behind**2, 0.0)
        self._speed = float(min(speed, self._speed + acceleration * period))
        return Command(leg.direction * self._speed, angle)

    def _locate(self, posture: Array) -> tuple[int, float]:
        """The step abreast of the tractor, and the part of it that is done."""
        leg, headings = self._legs[self._leg], self._headings[self._leg]

        def past(row: int) -> float:
            return float((posture[:2] - leg.postures[row, :2]) @ headings[row])

        while self._row > 0 and past(self._row) < 0:
            self._row -= 1
        while self._row < len(leg.along) - 2 and past(self._row + 1) > 0:
            self._row += 1
        row = self._row
        before, after = past(row), past(row + 1)
        part = before / max(before - after, 1e-12)
        self._along = float(leg.along[row] + part * (leg.along[row + 1] - leg.along[row]))
        return row, min(max(part, 0.0), 1.0)

    def _guard(self, posture: Array, wanted: Array, error: Array, travel: float) -> None:
        """`travel` is the signed distance that the vehicle will cover before it can stop."""
        path_model, vehicle = self._path_model, self._path_model.model.vehicle
        bends = articulations(wanted) + error[2:-1] - error[3:]
        limits = _JACKKNIFE * path_model.jackknife_angles(travel)
        if (abs(bends) > 0.8 * limits).any():
            rates = path_model.rates(posture)
            soon = abs(bends + travel * (rates[2:-1] - rates[3:]))
            # The model may expect the chain to come back while the real one folds further.
            beyond = abs(bends) > np.maximum(limits, abs(articulations(wanted)) + 0.02)
            for hitch in np.flatnonzero(beyond | ((soon > limits) & (soon > abs(bends)))):
                raise Stop(
                    Status.JACKKNIFE,
                    f"Stopped before a jackknife: '{vehicle.unit_names[hitch + 1]}' is at "
                    f"{math.degrees(abs(bends[hitch])):.0f} degrees.",
                )
        bound = math.hypot(*error[:2]) + abs(error[2:]).max() * 2 * vehicle.length
        if bound > STRAY * path_model.width:
            corners = body_corners(path_model.model, path_model.states(np.stack([posture, wanted])))
            stray = np.linalg.norm(corners[0] - corners[1], axis=-1).max()
            if stray > STRAY * path_model.width:
                raise Stop(Status.OFF_COURSE, f"Stopped {stray:.2f} m away from the plan.")

    def _speed_limits(self, leg: Leg) -> Array:
        """At each posture: slow enough for the steering to keep up, there and further on."""
        path_model = self._path_model
        slews = abs(np.gradient(leg.postures[:, -1], leg.along))
        turning = abs(path_model.rates(leg.postures)[:, 2]) * path_model.wheelbase
        top = self._top * (1.0 if leg.direction > 0 else REVERSE)
        limits = np.minimum(top / np.hypot(1, turning), 0.5 * path_model.max_rate / (slews + 1e-9))
        braking = 2 * self._top / _RAMP * leg.along
        reachable = np.minimum.accumulate((limits**2 + braking)[::-1])[::-1]
        speeds: Array = np.sqrt(np.maximum(reachable - braking, 0.0))
        return speeds


def _smoothly_halved(path_model: PathModel, leg: Leg, times: int = 2) -> Leg:
    """With the model's own postures between the given ones, so that a chord is close to the arc."""
    for _ in range(times):
        angles = (leg.postures[:-1, -1] + leg.postures[1:, -1]) / 2
        halves = np.diff(leg.along) / 2
        onward = path_model.move(leg.postures[:-1], leg.direction * halves, angles)
        back = path_model.move(leg.postures[1:], -leg.direction * halves, angles)
        places = np.arange(1, len(leg.along))
        along = np.insert(leg.along, places, leg.along[:-1] + halves)
        leg = Leg(leg.direction, along, np.insert(leg.postures, places, (onward + back) / 2, 0))
    return leg
