"""Planning to a goal, or checking another planner's path, on a background thread."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from threading import Event
from typing import NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.control.config import CONFIG
from ntrailer_ros.model.model import Model, derive
from ntrailer_ros.planning.checking.path_check import COLLISION, JACKKNIFE, PathChecker
from ntrailer_ros.planning.checking.path_route import from_nearest, route_through
from ntrailer_ros.planning.maps.collision import CollisionChecker
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.planner import Plan, Planner
from ntrailer_ros.planning.route import Route
from ntrailer_ros.planning.status import NavigationError, Status
from ntrailer_ros.vehicle.building import with_lengths

_REFUSALS = {COLLISION: Status.OBSTACLE, JACKKNIFE: Status.JACKKNIFE}


class ReferencePath(NamedTuple):
    """A route to drive, in the map's frame. Another planner's has no `plan` and no `goal`."""

    planner: Planner  # whose model has the lengths that were known when this was made
    path_model: PathModel
    route: Route
    states: Array
    description: str
    plan: Plan | None = None
    goal: Array | None = None  # the pose that was asked for
    via: Sequence[Array] = ()  # the tractor's poses to pass on the way
    guide: int = 0  # the unit that is to keep to a given path


class PlanningConstraints(NamedTuple):
    """What the robot's sensors and the user allow, when a path is asked for."""

    lengths: Sequence[float] = ()  # m, learnt for each towed unit; empty keeps those in use
    margin: float = 0.0  # m of clearance for what is uncertain
    max_reverse: float = math.inf  # m
    limitation: str = ""  # the reason for that limit and its cure, for when there is no path


class PlanningJob:
    """A future for a `ReferencePath`, which can be abandoned while it runs."""

    def __init__(
        self,
        worker: ThreadPoolExecutor,
        make: Callable[[Callable[[], bool]], ReferencePath],
        overdue: Callable[[], NavigationError | None] = lambda: None,
        limitation: str = "",
    ) -> None:
        self._abandoned, self._overdue, self._limitation = Event(), overdue, limitation
        self._future: Future[ReferencePath] = worker.submit(make, self._abandoned.is_set)

    def abandon(self) -> None:
        self._abandoned.set()
        self._future.cancel()

    def result(self) -> ReferencePath | None:
        """None until it is ready. Raises `NavigationError` if there is no path."""
        try:
            if self._future.done():
                return self._future.result()
            if timed_out := self._overdue():
                self.abandon()
                raise timed_out
        except NtrailerError as error:
            raise NavigationError(Status.INVALID, str(error)) from None
        except NavigationError as error:
            if self._limitation and error.status in (Status.NO_PATH, Status.TIMED_OUT):
                cause = f"The goal may need more reversing than is allowed. {self._limitation}"
                raise NavigationError(error.status, f"{cause} {error}") from None
            raise
        return None


class PlanningWorker:
    """Runs planning jobs one after the other, on a thread of their own."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._last_plan: Plan | None = None  # which the next may repair
        self._worker = ThreadPoolExecutor(1, "planner")

    def close(self) -> None:
        """Wait for the running job to end, so abandon it first."""
        self._worker.shutdown(cancel_futures=True)

    def plan(
        self,
        obstacles: CollisionChecker,
        start: Array,
        goal: Array,
        via: Sequence[Array],
        constraints: PlanningConstraints,
    ) -> PlanningJob:
        """Plan from a state to a pose. The time limit counts from now, queueing included."""
        asked, (lengths, margin, max_reverse, limitation) = time.monotonic(), constraints

        def make(abandoned: Callable[[], bool]) -> ReferencePath:
            planner = self._planner_for(lengths)
            plan = self._last_plan = planner.plan(
                obstacles, start, goal, abandoned, asked,
                via=np.array(via), max_reverse=max_reverse, margin=margin, previous=self._last_plan,
            )  # fmt: skip
            text, states = plan.describe(), plan.run.states
            return ReferencePath(
                planner, plan.path_model, plan.route, states, text, plan, goal, via
            )

        def overdue() -> NavigationError | None:
            # On a huge map, one step of the search can outlast the limit.
            planner = self._planner
            late = time.monotonic() > asked + CONFIG.overdue_share * planner.settings.time_limit
            return planner.out_of_time() if late else None

        return PlanningJob(self._worker, make, overdue, limitation)

    def check_path(
        self,
        walls: CollisionChecker | None,
        state: Array,
        poses: Array,
        constraints: PlanningConstraints,
        guide: str = "",
    ) -> PlanningJob:
        """Check `poses` (rows, 3) of the unit `guide`, or else the tractor, and make a route."""

        def make(abandoned: Callable[[], bool]) -> ReferencePath:
            def poll() -> None:
                if abandoned():
                    raise NavigationError(Status.CANCELLED, "The goal was cancelled.")

            planner = self._planner_for(constraints.lengths)
            path_model = PathModel(planner.model, state, planner.settings.steer_all_axles)
            unit, checker = _unit_named(planner.model, guide), _checker(planner.model)
            name = f"'{guide}'" if unit else "the tractor"
            ahead = from_nearest(poses, planner.model.poses(state)[unit], path_model.width, name)
            if unit:
                check = checker.check_guided(ahead, walls, state, unit, poll)
            else:
                check = checker.check(ahead, walls, state)
            if fault := check.fault:
                reason = f"after {check.distances[fault.row]:.1f} m, {fault.text}."
                status = _REFUSALS.get(fault.verdict, Status.INVALID)
                raise NavigationError(status, f"The path was refused: {reason}")
            route = route_through(path_model, check.states)
            if route.reverse_length > constraints.max_reverse:
                reason = f"The path was refused: it reverses for {route.reverse_length:.1f} m."
                raise NavigationError(Status.INVALID, f"{reason} {constraints.limitation}")
            text = f"a given path of {check.distances.max():.1f} m"
            return ReferencePath(planner, path_model, route, check.states, text, guide=unit)

        return PlanningJob(self._worker, make)

    def _planner_for(self, lengths: Sequence[float]) -> Planner:
        """A new one is compiled, which takes some tenths of a second, so call this in a job."""
        if is_outdated(self._planner.model, lengths):
            vehicle = with_lengths(self._planner.model.vehicle, lengths)
            self._planner = Planner(derive(vehicle), self._planner.settings)
        return self._planner


def is_outdated(model: Model, lengths: Sequence[float]) -> bool:
    """Whether any learnt length is far enough from the model's to be worth a new model."""
    pairs = zip(lengths, model.vehicle.towed_lengths, strict=False)
    return any(abs(learnt - used) > CONFIG.length_change * abs(used) for learnt, used in pairs)


def _unit_named(model: Model, guide: str) -> int:
    names = model.vehicle.unit_names
    if guide and guide not in names:
        raise NtrailerError(f"guide is {quoted(guide)}. Use one of: {', '.join(names)}.")
    return names.index(guide) if guide else 0


@lru_cache(maxsize=1)
def _checker(model: Model) -> PathChecker:
    return PathChecker(model, feedback=True)
