"""From a state and a goal to a verified plan."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ntrailer_ros.codegen.loops import compile_all
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.geometry.grid import check_pose
from ntrailer_ros.geometry.polyline import segment_lengths
from ntrailer_ros.geometry.se2 import wrap
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.outlines import body_corners
from ntrailer_ros.planning.config import PlannerConfig
from ntrailer_ros.planning.maps.collision import CollisionChecker
from ntrailer_ros.planning.options import TIME_LIMIT
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.route import Route
from ntrailer_ros.planning.search.motion_primitives import motion_primitives
from ntrailer_ros.planning.search.problem import Request, distances_to_ends
from ntrailer_ros.planning.search.route_finder import RouteFinder
from ntrailer_ros.planning.search.site import Site
from ntrailer_ros.planning.status import NavigationError, Status
from ntrailer_ros.planning.trajectory import simulate_tracking
from ntrailer_ros.planning.via import misses, passing_rows
from ntrailer_ros.signals.drive import Drive
from ntrailer_ros.simulation.offline import Run
from ntrailer_ros.vehicle.contact import first_self_contact
from ntrailer_ros.vehicle.limits import joint_limits

MAX_UNITS = 12
GOAL_DISTANCE = 0.075  # widths of the widest body, which is 19 cm for a truck
GOAL_ANGLE = math.radians(2.0)


@dataclass(frozen=True)
class PlannerSettings:
    """What a user chooses: see `options.py`. None gives a value in proportion to the vehicle."""

    tractor_goal: bool = False
    time_limit: float = TIME_LIMIT.default
    clearance: float | None = None
    speed: float | None = None
    steer_all_axles: bool = False  # and not only the main one


@dataclass(frozen=True)
class Plan:
    """A verified manoeuvre on the map: a `route`, the inputs that `drive` it, and their `run`."""

    path_model: PathModel
    route: Route
    drive: Drive
    run: Run
    goal: Array  # a state
    clearance: float  # m: the least clearance on the way, up to the one that was wanted
    via_distances: tuple[float, ...] = ()  # m along the route at which it passes each via pose

    @property
    def legs(self) -> list[float]:
        """How far the tractor's reference point goes between stops; negative in reverse."""
        return [
            leg.direction * float(segment_lengths(leg.configurations).sum())
            if self.path_model.model.vehicle.is_differential
            else leg.direction * leg.length
            for leg in self.route.legs()
        ]

    def describe(self) -> str:
        """Such as "37.1 m forward, 19.6 m in reverse"."""
        parts = []
        for metres, leg in zip(self.legs, self.route.legs(), strict=True):
            if abs(metres) < 0.1 * leg.length:  # a differential tractor's virtual wheel did it
                turn = math.degrees(abs(leg.configurations[-1, 2] - leg.configurations[0, 2]))
                parts.append(f"{turn:.0f} degrees on the spot")
            else:
                parts.append(f"{abs(metres):.1f} m {'forward' if metres > 0 else 'in reverse'}")
        return ", ".join(parts) or "0 m"


class Planner:
    """Plans manoeuvres for one vehicle, by hybrid A* search and trajectory optimisation.

    Building it compiles the model, so that no plan's time limit pays for that.
    """

    def __init__(
        self,
        model: Model,
        settings: PlannerSettings | None = None,
        config: PlannerConfig | None = None,
    ) -> None:
        if len(model.vehicle.units) > MAX_UNITS:
            raise NtrailerError(
                f"The planner takes at most {MAX_UNITS} units, and this vehicle has "
                f"{len(model.vehicle.units)}. Shorten the chain."
            )
        self.model, self.settings = model, settings or PlannerSettings()
        self._config = config = config or PlannerConfig()
        path_model = PathModel(model, all_axles=self.settings.steer_all_axles)
        self._width = width = path_model.width
        self._unit = 0 if self.settings.tractor_goal else -1
        self.clearance = self.settings.clearance or config.margins.clearance * width
        self.speed = self.settings.speed or config.tracking.speed * width
        self._least = self.settings.clearance or config.margins.least_clearance * width
        self._primitives = motion_primitives(path_model, config)
        self._site: Site | None = None  # of the last map
        compile_all()
        _ = model.numeric.native

    def plan(
        self,
        obstacles: CollisionChecker,
        start: Array,
        goal: ArrayLike,
        cancelled: Callable[[], bool] = lambda: False,
        asked: float | None = None,
        *,
        via: ArrayLike = (),
        max_reverse: float = math.inf,
        margin: float = 0.0,
        previous: Plan | None = None,
    ) -> Plan:
        """Find the best plan that the work budgets and the time limit allow.

        Args:
            obstacles: The map. What depends only on it is kept for the next goal.
            start: The model's state, in the map's frame.
            goal: x, y (m) and yaw (rad) of the last unit, or the tractor, with the chain straight.
            cancelled: Is asked often whether to give up.
            asked: The `time.monotonic` from which the time limit counts, if not from now.
            via: The tractor's poses (k, 3) to pass on the way, in order and driving forward.
            max_reverse: The most metres in reverse in the whole plan. 0 is forward only.
            margin: Metres to add to the wanted clearance, as for an uncertain pose.
            previous: An earlier plan. If it has this goal and is blocked, a detour is tried first.

        Returns:
            A plan whose run arrives within the limits, and touches neither the map nor itself.

        Raises:
            NavigationError: There is no plan. Its status and text say why.
            NtrailerError: A pose is not finite.
        """
        limit = self.settings.time_limit
        # A little of the time is kept for the answer.
        deadline = (asked or time.monotonic()) + limit - min(0.15 * limit, 0.3)

        def poll() -> None:
            if cancelled():
                raise NavigationError(Status.CANCELLED, "The goal was cancelled.")
            if time.monotonic() > deadline:
                raise self.out_of_time()

        check_pose(start, "The start")
        check_pose(np.asarray(goal, float), "The goal")
        path_model = PathModel(self.model, start, self.settings.steer_all_axles)
        ends = np.stack([start, self.goal_state(start, goal)])
        poses = np.asarray(via, float).reshape(-1, 3)
        self._check_ends(obstacles, ends[0], ends[1])
        self._check_via(obstacles, poses)
        # Via poses at either end are passed by standing there.
        at_ends = misses(ends[:, None, :3], poses, self._width) <= self._config.margins.via_miss
        first = int(np.cumprod(at_ends[0]).sum())
        last = len(poses) - int(np.cumprod(at_ends[1, first:][::-1]).sum())
        clearances = self.clearance + margin, self._least
        request = Request(obstacles, ends, poses[first:last], max_reverse, *clearances)
        plan = self._best_plan(path_model, request, previous, poll)
        distances = [0.0] * first + [*plan.via_distances] + [plan.route.length] * len(poses[last:])
        return replace(plan, via_distances=tuple(distances))

    def _best_plan(
        self,
        path_model: PathModel,
        request: Request,
        previous: Plan | None,
        poll: Callable[[], None],
    ) -> Plan:
        start, goal = request.ends
        plans: list[Plan] = []

        def accept(route: Route, clearance: float) -> bool:
            if plan := self._verified(path_model, request, route, clearance, poll):
                plans.append(plan)
            return plan is not None

        standing = Route(path_model.configurations(start)[None], np.empty(0))
        is_there = self.has_arrived(start, goal, self._config.margins.goal_share)
        if is_there and accept(standing, request.least):
            return plans[-1]
        if not (self._site and self._site.is_of(request.obstacles)):
            self._site = Site(path_model, request.obstacles, self._config.corridor, self._site)
        try:
            finder = RouteFinder(path_model, self._site, request, self._config, accept, poll)
            if previous and self.has_arrived(previous.goal, goal):
                finder.repair(self._primitives, previous.route, previous.clearance)
            if not plans:
                finder.run(self._primitives)
        except NavigationError as stop:
            if not plans or stop.status is Status.CANCELLED:
                raise
        if not plans:
            raise NavigationError(
                Status.NO_PATH,
                "The search found no way to the goal within the vehicle's limits. Give a goal with "
                "more room to manoeuvre.",
            )
        return plans[-1]

    def out_of_time(self) -> NavigationError:
        return NavigationError(
            Status.TIMED_OUT,
            f"No plan was found in {self.settings.time_limit:g} s. Give a goal with more room to "
            "manoeuvre, or allow more time.",
        )

    def goal_state(self, start: Array, goal: ArrayLike) -> Array:
        path_model = PathModel(self.model, start, self.settings.steer_all_axles)
        return path_model.states(path_model.straight_at(goal, self._unit))

    def errors(self, state: Array, goal: Array) -> tuple[float, float]:
        """How far the goal's unit is from its place, and the largest error in any unit's yaw."""
        error = self.model.poses(state) - self.model.poses(goal)
        return math.hypot(*error[self._unit, :2]), float(abs(wrap(error[:, 2])).max())

    def has_arrived(self, state: Array, goal: Array, share: float = 1.0) -> bool:
        distance, angle = self.errors(state, goal)
        return distance <= share * GOAL_DISTANCE * self._width and angle <= share * GOAL_ANGLE

    def _check_via(self, obstacles: CollisionChecker, via: Array) -> None:
        """Only the tractor is checked, since the chain may be bent there."""
        least = self._least
        for number, pose in enumerate(via, 1):
            check_pose(pose, f"Via pose {number}")
            state = self.model.initial_state(*pose)
            if obstacles.gaps(self.model, state[None], 2 * least)[0, 0] < least:
                raise NavigationError(
                    Status.GOAL_BLOCKED,
                    f"At via pose {number}, '{self.model.vehicle.unit_names[0]}' is within "
                    f"{least:.3g} m of an obstacle, unknown space or the map's edge. Move it.",
                )

    def _check_ends(self, obstacles: CollisionChecker, start: Array, goal: Array) -> None:
        names = self.model.vehicle.unit_names
        ends = (
            (Status.START_BLOCKED, "start", start, 0.0),
            (Status.GOAL_BLOCKED, "goal", goal, self._least),
        )
        for status, place, state, margin in ends:
            if contact := obstacles.first_contact(self.model, state[None], margin):
                if not obstacles.contains(body_corners(self.model, state)[contact.unit]):
                    fault = "is not wholly on the map"
                elif obstacles.first_contact(self.model, state[None]):
                    fault = "overlaps an obstacle or unknown space"
                else:
                    fault = f"has less than the clearance of {margin:.3g} m around it"
                reason = f"At the {place}, '{names[contact.unit]}' {fault}. Move the {place}."
                raise NavigationError(status, reason)
        folded = abs(wrap(self.model.articulations(start))) > joint_limits(self.model.vehicle)
        if folded.any():
            fault = f"'{names[folded.argmax() + 1]}' is beyond its articulation limit"
        elif pair := first_self_contact(self.model.vehicle, self.model.poses(start[None])):
            fault = f"'{names[pair.trailing]}' touches '{names[pair.leading]}'"
        else:
            return
        raise NavigationError(
            Status.START_BLOCKED, f"At the start, {fault}. Pull forward to straighten the chain."
        )

    def _verified(
        self,
        path_model: PathModel,
        request: Request,
        route: Route,
        clearance: float,
        poll: Callable[[], None],
    ) -> Plan | None:
        """Drive a route on the model. It is a plan if that run passes every exact check."""
        model, config, obstacles, ends = self.model, self._config, request.obstacles, request.ends
        tolerance = self._width, config.margins.via_miss
        via_rows = passing_rows(route.configurations[:, :3], request.via, *tolerance)
        if via_rows is None or route.reverse_length > request.max_reverse:
            return None
        tracked = simulate_tracking(path_model, route, ends[0], self.speed, config.tracking, poll)
        if not tracked:
            return None
        drive, run = tracked
        articulations = abs(wrap(model.articulations(run.states)))
        # A hitch that starts beyond the planner's cautious limit is held to its joint's.
        cautious = path_model.max_articulations
        limits = np.where(articulations[0] > cautious, joint_limits(model.vehicle), cautious)
        if (articulations > limits).any():
            return None
        # The gaps between the bodies only change as the chain bends.
        bent = np.cumsum(abs(np.diff(articulations, axis=0, prepend=0.0)).max(axis=1, initial=0.0))
        rows = np.unique(bent // config.margins.bend_step, return_index=True)[1]
        if first_self_contact(model.vehicle, model.poses(run.states[rows])):
            return None
        if not self.has_arrived(run.states[-1], ends[1], config.margins.goal_share):
            return None
        # Near an end that has little clearance, the plan keeps a part of what there is.
        at_ends = obstacles.gaps(model, run.states[[0, -1]], 2 * clearance).min(axis=1)
        parts = np.where(at_ends < request.clearance, 0.25, 0.5)
        least = np.clip(parts * at_ends, min(0.05 * clearance, at_ends.min()), clearance)
        near = distances_to_ends(run.states, ends) < config.margins.end_zone * model.vehicle.length
        margins = np.where(near, least, clearance).min(axis=1)
        kept = obstacles.least_gap(model, run.states, margins, request.clearance)
        if kept is None or passing_rows(run.states[:, :3], request.via, *tolerance) is None:
            return None
        along = np.append(0.0, np.cumsum(abs(route.distances)))
        distances = np.interp(via_rows, np.arange(len(along)), along)
        return Plan(path_model, route, drive, run, ends[1], kept, tuple(distances.tolist()))
