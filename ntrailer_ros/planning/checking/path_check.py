"""What the whole chain does when its tractor, or another unit, follows another planner's path."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ntrailer_ros.analysis.sweep.following.any_unit import UnitGuidance
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.geometry.grid import MAX_COORDINATE
from ntrailer_ros.geometry.polyline import arc_lengths
from ntrailer_ros.geometry.se2 import between, compose, wrap
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.outlines import body_corners
from ntrailer_ros.model.steering import main_position
from ntrailer_ros.model.towing import Towing
from ntrailer_ros.planning.checking.path_fit import Curve, PathFit, rolling_poses, shifted
from ntrailer_ros.planning.maps.collision import CollisionChecker, filled_in
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.vehicle.contact import first_self_contact
from ntrailer_ros.vehicle.limits import joint_limits, steering_limit

CLEAR, COLLISION, JACKKNIFE, TOO_SHARP, INVALID = (
    "clear", "collision", "jackknife", "too_sharp", "invalid",
)  # fmt: skip
MAX_POINTS = 100_000
_CURVATURE_TOLERANCE = 1.05  # for the error of a curvature that is fitted to points
_MAX_KINK = 0.35  # rad between the tractor and the start of a leg that is put down to noise
_START_TOLERANCE = 0.01  # rad by which a trailer's yaw may be off when reversing begins
_FEEDBACK_TOLERANCE = 0.09  # the same, where the follower corrects it
_OFF_PATH = 0.05  # of a guided unit's width: if it must stray further, the path is too sharp for it


class Fault(NamedTuple):
    """What goes wrong at a row of a path's states, and the index of the unit at fault."""

    row: int
    verdict: str
    unit: int
    text: str


@dataclass(frozen=True)
class PathCheck:
    """The vehicle's states along the whole path, and the first fault, if there is one."""

    states: Array
    distances: Array
    indices: Any  # of the path's nearest point, for each state
    fault: Fault | None


def check_count(poses: int) -> None:
    if not 0 < poses <= MAX_POINTS:
        raise NtrailerError(f"The path has {poses:,} poses. Send 1 to {MAX_POINTS:,}.")


def check_poses(poses: Array) -> None:
    check_count(len(poses))
    if not (abs(poses[:, :2]) < MAX_COORDINATE).all():
        raise NtrailerError("The path holds NaN or a huge number. Send finite metres.")


def _degrees(angle: float) -> str:
    return f"{math.degrees(abs(angle)):.0f} degrees"


class PathChecker:
    """Tows the chain along a tractor's path, and finds the first collision or broken limit.

    With `feedback` the path is to be driven by our follower, which corrects a start that is off.
    """

    def __init__(self, model: Model, feedback: bool = False) -> None:
        self._model, self._path_model = model, PathModel(model)
        self._towing, self._feedback, self._yaws = Towing(model), feedback, model.yaws
        vehicle = model.vehicle
        self._max_articulations = np.array(joint_limits(vehicle))
        self._max_angle = math.inf
        if feedback:  # the follower keeps to the planner's more cautious limits
            self._max_articulations = self._path_model.max_articulations
            self._max_angle = self._path_model.max_angle
        elif vehicle.main_axle:
            self._max_angle = steering_limit(vehicle.independent_axles[vehicle.main_axle])

    def check(
        self, poses: Array, obstacles: CollisionChecker | None = None, vehicle: Array | None = None
    ) -> PathCheck:
        """Predict the vehicle's states along a path, and judge them.

        Args:
            poses: The tractor's x, y (m) and yaw (rad), with NaN for an unknown yaw: (k, 3).
            obstacles: The map, if there is one.
            vehicle: The present state. The chain starts straight unless this is at the first pose.

        Returns:
            The states along the whole path, and the first fault.

        Raises:
            NtrailerError: The path is empty, not finite, too long, or has too many cusps.
        """
        check_poses(poses)
        if vehicle is not None and math.dist(vehicle[:2], poses[0, :2]) > self._path_model.width:
            vehicle = None
        return self._judged(*self._tow(poses, vehicle), obstacles)

    def check_guided(
        self,
        poses: Array,
        obstacles: CollisionChecker | None,
        vehicle: Array,
        unit: int,
        poll: Callable[[], None],
    ) -> PathCheck:
        """The same for a towed unit's poses, which begin beside it. `poll` may raise to stop it."""
        model, guided = self._model, self._model.vehicle.units[unit]
        here = model.poses(vehicle)[unit]
        wanted, steps, indices = rolling_poses(model, poses, guided.body.width, here[2])
        if not len(steps):
            return self._judged(vehicle[None], np.zeros(1, int), [], obstacles)
        _, aside, kink = between(wanted[0], here)
        if abs(kink := wrap(kink)) > _MAX_KINK:
            text = f"'{guided.name}' would have to turn {_degrees(kink)} on the spot"
            faults = [Fault(0, TOO_SHARP, unit, text)]
            return self._judged(vehicle[None], indices[:1], faults, obstacles)
        # A unit that starts off the path joins it gently, over a few vehicle lengths.
        length = model.vehicle.length
        slack = (abs(aside) + abs(kink) * length) * np.exp(-np.cumsum(abs(steps)) / length)
        locks = [
            self._max_angle if name == model.vehicle.main_axle else math.inf
            for name in model.vehicle.independent_axles
        ]
        limits = np.append(self._max_articulations, locks)
        run = UnitGuidance(model, unit, wanted, steps, limits, 0.25 * slack).run(vehicle, poll)
        allowed = _OFF_PATH * guided.body.width
        text = f"no steering keeps '{guided.name}' within {allowed:.2g} m of the path"
        rows = np.flatnonzero(abs(run.cross_track_errors) > allowed + 3 * slack)[:1].tolist()
        faults = [Fault(row, TOO_SHARP, unit, text) for row in rows]
        return self._judged(run.states, indices, faults, obstacles)

    def _judged(
        self, states: Array, indices: Any, faults: list[Fault], obstacles: CollisionChecker | None
    ) -> PathCheck:
        faults += self._jackknives(states)
        first = min((fault.row for fault in faults), default=len(states))
        faults += self._contacts(obstacles, states[: first + 1])
        return PathCheck(states, arc_lengths(states), indices, min(faults, default=None))

    def _tow(self, poses: Array, vehicle: Array | None) -> tuple[Array, Any, list[Fault]]:
        """The states along each fitted leg, the nearest pose to each, and what is too sharp."""
        path_model, model = self._path_model, self._model
        pivots = shifted(poses, (self._towing.pivot, 0.0, 0.0), vehicle)
        spacing = min(path_model.width / 20, path_model.step / 2)
        fit = PathFit(pivots[:, 0] + 1j * pivots[:, 1], path_model.width, spacing)
        yaws = None if vehicle is None else vehicle[self._yaws]
        parts: list[Array] = []
        indices, faults = [], []
        for first, last in fit.legs:
            curve, direction, sharp = self._curve(fit, first, last, poses[:, 2], yaws, not parts)
            tractor = np.column_stack([curve.points.real, curve.points.imag, curve.headings])
            tractor[:, 2] += (math.pi if direction < 0 else 0.0) - self._towing.crab
            if yaws is None:
                yaws = np.full(path_model.units, tractor[0, 2])
            kink = wrap(float(tractor[0, 2] - yaws[0]))
            tractor[:, 2] += yaws[0] + kink - tractor[0, 2]
            done = sum(map(len, parts))
            if abs(kink) > _MAX_KINK and not model.vehicle.is_differential:
                text = f"the tractor would have to turn {_degrees(kink)} on the spot"
                faults.append(Fault(done, TOO_SHARP, 0, text))
            parts.append(self._leg_states(tractor, direction, yaws, fit.noise, not parts))
            turning = len(parts[-1]) - len(tractor)
            indices.append(np.pad(curve.indices, (turning, 0), "edge"))
            if sharp:
                faults.append(sharp._replace(row=done + turning + sharp.row))
            yaws = parts[-1][-1, self._yaws]
        if not parts:  # it goes nowhere
            state = model.initial_state(*np.nan_to_num(poses[0]))
            return (state if vehicle is None else vehicle)[None], np.zeros(1, int), []
        return np.vstack(parts), np.concatenate(indices), faults

    def _curve(
        self, fit: PathFit, first: int, last: int, given: Array, yaws: Array | None, is_first: bool
    ) -> tuple[Curve, float, Fault | None]:
        """A leg's first curve that the steering allows, or else its last, and the direction."""
        for curve in fit.curves(first, last):
            agreement = np.cos(given[curve.indices] - curve.headings + self._towing.crab)
            known = np.isfinite(agreement)
            if known.mean() > 0.5 and abs(agreement[known].mean()) > 0.5:
                direction = math.copysign(1.0, agreement[known].mean())
            elif yaws is not None:
                # Facing across its path, the vehicle is taken to start forward.
                bias = 0.5 if is_first else 0.0
                direction = math.copysign(1.0, math.cos(yaws[0] - curve.headings[0]) + bias)
            else:
                direction = 1.0
            if not (sharp := self._too_sharp(curve.curvatures() * direction)):
                break
        return curve, direction, sharp

    def _too_sharp(self, curvatures: Array) -> Fault | None:
        vehicle = self._model.vehicle
        if not vehicle.main_axle:  # an articulated drive's limit is that of its first hitch
            return None
        limit = self._max_angle
        angles = self._towing.angles(curvatures / _CURVATURE_TOLERANCE)
        beyond = np.append(abs(angles) > limit, False)
        if not beyond.any():
            return None
        first = int(np.argmax(beyond))
        radius = 1 / abs(curvatures[first : first + np.argmin(beyond[first:])]).max()
        text = f"a radius of {radius:.3g} m needs more than {_degrees(limit)} of steering"
        return Fault(first, TOO_SHARP, 0, text)

    def _leg_states(
        self, tractor: Array, direction: float, yaws: Array, noise: float, is_first: bool
    ) -> Array:
        """The states while the tractor turns to its first pose, then at each of its poses."""
        kink = tractor[0, 2] - yaws[0]
        count = math.ceil(abs(kink) / 0.05)
        turning = self._towing.yaws(yaws, np.tile((0.0, kink / max(count, 1)), (count, 1)))
        steps = np.diff(tractor, axis=0)
        controls = np.column_stack([direction * np.hypot(*steps[:, :2].T), steps[:, 2]])
        chain = None
        if direction < 0 and len(yaws) > 1:
            chain = self._reverse(turning[-1], controls, noise, is_first)
        if chain is None:
            chain = self._towing.yaws(turning[-1], controls)
        states = np.tile(self._model.initial_state(), (count + len(chain), 1))
        states[:, :2] = np.pad(tractor[:, :2], ((count, 0), (0, 0)), "edge")
        states[:, self._yaws] = np.vstack([turning[:-1], chain])
        states[:, :3] = compose(states[:, :3], (-self._towing.pivot, 0.0, 0.0))
        if self._model.vehicle.main_axle:
            curvatures = controls[:, 1] / np.where(controls[:, 0], controls[:, 0], np.inf)
            places = np.arange(len(states)) - count
            angles = np.interp(places, np.arange(len(steps)) + 0.5, self._towing.angles(curvatures))
            main = self._model.angles.start + main_position(self._model.vehicle)
            states[:, main] = np.clip(angles, -self._max_angle, self._max_angle)
        return states

    def _reverse(self, yaws: Array, controls: Array, noise: float, is_first: bool) -> Array | None:
        """The yaws along a leg in reverse, if a chain that starts almost at `yaws` can keep to it.

        Reversing would blow the path's rounding and noise up into a jackknife. So the leg is
        driven forward from its end, which is stable, with the articulation there as the unknown.
        Where the start leaves that open, the chain that ends straightest is taken: over a stretch
        that is the longer, the noisier the path.
        """
        end = yaws[0] + controls[:, 1].sum()
        heading_noise = 4 * noise / self._path_model.width  # rad, at the ends of a fitted curve

        to_go = np.append(np.cumsum(abs(controls[::-1, 0]))[::-1], 0.0)
        last = np.flatnonzero(to_go <= min(heading_noise * 20, 1.0) * self._model.vehicle.length)

        def chain(articulations: Array) -> Array:
            return self._towing.yaws(
                end - np.append(0.0, np.cumsum(articulations)), -controls[::-1]
            )[::-1]

        def fitted(sigma: float) -> Array:
            def residuals(articulations: Array) -> Array:
                found = chain(articulations)
                missed = wrap(found[0] - yaws)[1:] / (sigma + heading_noise)
                return np.append(missed, np.diff(found[last], axis=1) / math.sqrt(len(last)))

            return chain(least_squares(residuals, straight, max_nfev=30).x)

        def fits(found: Array, tolerance: float) -> bool:
            return bool(abs(wrap(found[0] - yaws)).max() < tolerance + heading_noise)

        straight = np.zeros(len(yaws) - 1)
        # The follower corrects a real vehicle's starting error, which would otherwise grow.
        corrects_start = self._feedback and is_first
        # It can also bring the chain into line for a later leg that ends straight, as in a bay.
        last_turn = abs(controls[to_go[:-1] <= self._model.vehicle.length / 4, 1].sum())
        aligns = corrects_start or (
            self._feedback and last_turn + 2 * heading_noise < _FEEDBACK_TOLERANCE
        )
        if aligns and fits(found := chain(straight), _FEEDBACK_TOLERANCE / 2):
            return found
        # Held closer to its start, a long leg would end bent by the fitted curve's own errors.
        if not corrects_start and fits(found := fitted(0.3 * _START_TOLERANCE), _START_TOLERANCE):
            folds = (abs(np.diff(found)) > self._max_articulations).any()
            if not (folds and self._feedback):
                return found
        return (
            found if self._feedback and fits(found := fitted(0.15), _FEEDBACK_TOLERANCE) else None
        )

    def _jackknives(self, states: Array) -> list[Fault]:
        """The first articulation beyond its limit, if there is one."""
        beyond = abs(wrap(self._model.articulations(states))) > self._max_articulations
        if not beyond.any():
            return []
        row, hitch = np.argwhere(beyond)[0].tolist()
        vehicle, limit = self._model.vehicle, _degrees(self._max_articulations[hitch])
        if vehicle.is_articulated and hitch == 0:
            return [Fault(row, TOO_SHARP, 0, f"the curve needs more than {limit} of steering")]
        text = f"'{vehicle.unit_names[hitch + 1]}' passes its articulation limit of {limit}"
        return [Fault(row, JACKKNIFE, hitch + 1, text)]

    def _contacts(self, obstacles: CollisionChecker | None, states: Array) -> list[Fault]:
        """The first contact between two of the vehicle's bodies, and the first with the map."""
        model, names, faults = self._model, self._model.vehicle.unit_names, []
        dense, rows = filled_in(model, states, self._path_model.width / 20)
        if pair := first_self_contact(model.vehicle, model.poses(dense)):
            text = f"'{names[pair.trailing]}' touches '{names[pair.leading]}'"
            steers = model.vehicle.is_articulated and pair.trailing == 1  # by this hitch
            verdict, unit = (TOO_SHARP, 0) if steers else (JACKKNIFE, pair.trailing)
            faults.append(Fault(round(rows[pair.row]), verdict, unit, text))
        if obstacles and (contact := obstacles.first_contact(model, dense)):
            inside = obstacles.contains(body_corners(model, dense[contact.row])[contact.unit])
            event = "hits an obstacle or unknown space" if inside else "leaves the map"
            text = f"'{names[contact.unit]}' {event}"
            faults.append(Fault(round(rows[contact.row]), COLLISION, contact.unit, text))
        return faults
