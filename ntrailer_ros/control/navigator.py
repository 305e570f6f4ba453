"""Taking a live vehicle to a goal: plan in the background, follow, and plan again if need be."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.control.command_shaper import BaseCommand, CommandShaper
from ntrailer_ros.control.config import CONFIG
from ntrailer_ros.control.input_monitor import NO_INPUTS, InputHealth, InputMonitor
from ntrailer_ros.control.obstacle_layer import ObstacleLayer
from ntrailer_ros.control.path_executor import PathExecutor
from ntrailer_ros.control.planning_worker import (
    PlanningConstraints,
    PlanningWorker,
    ReferencePath,
    is_outdated,
)
from ntrailer_ros.control.settings import DrivingSettings
from ntrailer_ros.control.state_observer import StateObserver
from ntrailer_ros.control.task_planner import GoalJob, planning_constraints
from ntrailer_ros.geometry.grid import Grid
from ntrailer_ros.planning.maps.collision import CollisionChecker
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.planner import Planner
from ntrailer_ros.planning.status import NavigationError, Status

_OCCUPIED = (
    "An obstacle stays in the goal. If it has left where no sensor sees, call the service "
    "'local_costmap/clear_entirely_local_costmap'."
)


@dataclass
class NavigationTask:
    """What the navigator was last asked to do, and what it has tried so far."""

    goal: Array | None = None  # a pose; None for another planner's path
    path: Array | None = None  # that planner's poses of the tractor
    via: Sequence[Array] = ()  # the tractor's poses that it has still to pass on the way
    may_detour: bool = False  # round an obstacle
    replans: int = 0  # for any reason
    faults: int = 0  # the replans that count towards `max_replans`
    has_waited: bool = False  # in vain, for an obstacle to leave
    asked: float = field(default_factory=time.monotonic)  # the time limit counts from here


class _Wait(NamedTuple):
    """Why and since when the navigator waits."""

    cause: Status  # LOST or OBSTACLE, as which the goal may end
    since: float  # s, on the states' clock


class Navigator:
    """The state machine that plans for a goal, drives the plan, waits, and plans again.

    Call `steer` with each state, and `poll` often while `busy`, all from one thread. Give
    scans to `observer`. Poses and `state` are in the map's frame. A failure raises nothing: it
    shows in `status` and `reason`.

    Args:
        planner: Plans for the vehicle, and sets its top speed and clearance.
        report: Called whenever `status` or `reason` changes.
        send: Called with each command for the base.
        settings: The form of those commands, the limits and the time-outs.
    """

    def __init__(
        self,
        planner: Planner,
        report: Callable[[], None],
        send: Callable[[BaseCommand], None],
        settings: DrivingSettings,
    ) -> None:
        self.planner, self._report, self._send = planner, report, send
        path_model = PathModel(planner.model, all_axles=planner.settings.steer_all_axles)
        self.shaper = CommandShaper(path_model, planner.speed, settings)
        self._monitor = InputMonitor(path_model, planner.speed)
        self._obstacles, self._worker = ObstacleLayer(planner.model), PlanningWorker(planner)
        self.observer = StateObserver(self._obstacles, is_exact=not settings.on_robot)
        self.task, self.status, self.reason = NavigationTask(), Status.IDLE, "Waiting for a goal."
        self.state: Array | None = None
        self._odometry: Array | None = None  # that state, in the odometry's frame
        self._time, self.health = 0.0, NO_INPUTS  # of that state; the time in s
        self.reference: ReferencePath | None = None
        self._job: GoalJob | None = None
        self._executor: PathExecutor | None = None  # outlives its goal while the vehicle brakes
        self._waiting: _Wait | None = None

    @property
    def settings(self) -> DrivingSettings:
        return self.shaper.settings

    @property
    def executor(self) -> PathExecutor | None:
        return self._executor if self.status is Status.DRIVING else None

    @property
    def remaining(self) -> float:
        return self.executor.follower.remaining if self.executor else 0.0

    @property
    def is_waiting(self) -> bool:
        return self._waiting is not None

    @property
    def busy(self) -> bool:
        return self.status.is_active or not self.shaper.at_rest

    def set_map(self, obstacles: CollisionChecker, seen: Grid | None = None) -> None:
        """`seen` is the map as a laser sees it, if `obstacles` also has keep-out zones."""
        self._obstacles.set_map(obstacles, seen)
        self._check_map()

    def set_costmap(self, costmap: Grid) -> None:
        self._obstacles.add_costmap(costmap, remember=self.status.is_active)

    def forget_obstacles(self) -> None:
        self._obstacles.forget()

    def set_goal(self, goal: Array, via: Sequence[Array] = ()) -> None:
        """Plan to a pose and drive there. Like the next two, it replaces any earlier task."""
        self._begin(NavigationTask(goal, via=via, may_detour=True))
        self._plan("Planning.")

    def follow_path(self, poses: Array) -> None:
        """Check poses (rows, 3) of the `guide` or the tractor, without stopping, and drive them."""
        self._begin(NavigationTask(path=poses))
        self._announce(Status.PLANNING, "Checking the path.")

    def follow_reference(self, reference: ReferencePath) -> None:
        """Drive a result of `compute`. Nothing changes if it is being driven already."""
        if not (self.executor and reference is self.reference):
            self._begin(NavigationTask(reference.goal, via=reference.via, may_detour=True))
            self._start(reference)

    def compute(
        self, goal: Array, via: Sequence[Array], start: Array | None = None, patient: bool = True
    ) -> GoalJob:
        """Start a plan that is not driven, from the state `start` or else from the vehicle's.

        If live obstacles leave no way, a `patient` plan leaves them out, since they may move.
        """
        self._require_localisation()
        if start is None and self.state is not None:
            start = self.shaper.state()
        static_map = self._obstacles.map
        if start is None or not (obstacles := self._obstacles.for_planning(start)):
            raise _missing("vehicle_state" if static_map else "map")
        request = start, goal, via, self._constraints()
        job = self._worker.plan(obstacles, *request)
        if patient and static_map and obstacles is not static_map:
            return GoalJob(job, partial(self._worker.plan, static_map, *request))
        return GoalJob(job)

    def stop(self, status: Status, reason: str, at_once: bool = True) -> None:
        """Stop driving. Unless `at_once`, a robot brakes along its route, within its limits."""
        self._abandon()
        if at_once or not self.shaper.limits_acceleration:
            self._halt()
            self._executor = None
        elif self._executor:
            self._executor.is_stopping = True
        if status is not Status.ARRIVED:
            self.reference = None
        self._announce(status, reason)

    def close(self) -> None:
        self._abandon()
        self._halt()
        self._worker.close()

    def poll(self, silence: float = 0.0) -> None:
        """Advance the planning, or halt a robot that has sent no state for `silence` seconds."""
        timeout = self.settings.state_timeout
        if self.settings.on_robot and self.state is not None and 0 < timeout < silence:
            self._halt()
            self.shaper.assume_rest()
            if self.status.is_active:
                reason = f"The odometry is stale: no state has come for {silence:.1f} s."
                self._wait(Status.LOST, f"{reason} Check its publisher.", silence - timeout)
        elif self.status is Status.PLANNING:
            self._waiting = None
            try:
                self._job = self._job or self._new_job()
                if self._job and (reference := self._job.result()):
                    self._start(reference)
            except NavigationError as error:
                is_occupied = error.status is Status.GOAL_BLOCKED and self.task.has_waited
                self.stop(error.status, _OCCUPIED if is_occupied else str(error), at_once=False)

    def steer(self, state: Array, now: float, health: InputHealth = NO_INPUTS) -> None:
        """Answer a state in the odometry's frame at `now` seconds.

        `health` places that frame on the map. A robot with a trailer stands unless given it.
        """
        if not np.isfinite(state).all():
            self._interrupt(NavigationError(Status.LOST, "The state holds NaN. Check its source."))
            return
        if health.map_T_odom is None:
            self.state, self.health = None, health
            self._interrupt(NavigationError(Status.LOST, health.misplacement))
            return
        before, odometry, period = self._odometry, state, max(now - self._time, 0.0)
        blending = period if self._executor and self.settings.on_robot else math.inf
        state, health = self.observer.observe(odometry, now, health, blending)
        self.state, self._odometry, self._time, self.health = state, odometry, now, health
        self.shaper.observe(state, period, in_command=self._executor is not None)
        if not (executor := self._executor):
            if not self.shaper.at_rest:
                self._send(self.shaper.brake())
            return
        try:
            reason, reversing = "", executor.follower.is_reversing
            if self.settings.on_robot:
                if before is not None:
                    self._monitor.check_jump(before, odometry, period, self.settings)
                self._monitor.check_correction(health, self.settings)
                reason = self._monitor.hold_reason(health, reversing, self.settings)
                reason = reason or executor.doubt_ahead(state, now, health)
            if reason:
                self._hold(executor, reason)
            else:
                self._drive(executor, state)
        except NavigationError as error:
            self._interrupt(error)
        except NtrailerError as error:  # a singular state
            self._interrupt(NavigationError(Status.OFF_COURSE, str(error)))

    def _hold(self, executor: PathExecutor, reason: str) -> None:
        self._send(self.shaper.halt())
        executor.reset_progress_check()
        if self.status is Status.DRIVING:
            self._wait(Status.LOST, reason)
        else:
            self._executor = None

    def _drive(self, executor: PathExecutor, state: Array) -> None:
        executor.allow_for(self.health)
        was_reversing = executor.follower.is_reversing
        self._send(self.shaper.shape(executor.command(state, self._time)))
        if self.status is not Status.DRIVING:
            if executor.is_stopping and not self.shaper.speed:
                self._executor = None
            return
        self.task.via = executor.via_left
        may_replan = self.task.may_detour and executor.follower.is_reversing and not was_reversing
        if may_replan and is_outdated(self.planner.model, self.health.lengths):
            self._plan("Driving has shown another length. Planning again with it.")
        elif executor.is_blocked:
            self._wait(Status.OBSTACLE, "An obstacle is in the way.")
        elif executor.follower.finished and self.shaper.at_rest:
            is_first_try = self.task.goal is not None and not self.task.faults
            is_sure, verdict = executor.check_goal(self.health, may_retry=is_first_try)
            if is_sure:
                self.stop(Status.ARRIVED, verdict)
            else:
                self._wait(Status.LOST, verdict)
        elif self._waiting:
            self._waiting = None
            self._announce(Status.DRIVING, f"Driving on along {executor.reference.description}.")

    def _wait(self, cause: Status, reason: str, waited: float = 0.0) -> None:
        """Say why the vehicle stands. When the patience for that is over, give up or plan again."""
        if not self._waiting or self._waiting.cause is not cause:
            self._waiting = _Wait(cause, self._time)
            self._announce(self.status, f"Waiting. {reason}")
        waited = max(waited, self._time - self._waiting.since)
        if cause is Status.LOST and waited >= self.settings.input_patience:
            self.stop(cause, reason)
        elif cause is Status.OBSTACLE and waited >= self.settings.obstacle_patience:
            if self.task.may_detour:
                self.task.replans, self.task.has_waited = self.task.replans + 1, True
                self._plan("An obstacle stays in the way. Planning round it.")
            else:
                self.stop(cause, f"An obstacle has blocked the path for {waited:.0f} s.")

    def _begin(self, task: NavigationTask) -> None:
        self._abandon()
        self.task = task
        if not self.status.is_active:  # replacing a goal must not hide a sensor that has failed
            self._monitor.reset()

    def _plan(self, reason: str) -> None:
        self.task.asked = time.monotonic()
        self.stop(Status.PLANNING, reason, at_once=False)

    def _require_localisation(self) -> None:
        if reason := self.health.misplacement:
            raise NavigationError(Status.LOST, reason)

    def _new_job(self) -> GoalJob | None:
        """The task's job, or None while it waits for its inputs or for the vehicle to stand."""
        task, static_map = self.task, self._obstacles.map
        patience = CONFIG.input_wait_share * self.planner.settings.time_limit
        self._require_localisation()
        if self.state is not None and task.path is not None:
            request = task.path, self._constraints(), self.settings.guide
            return GoalJob(self._worker.check_path(static_map, self.state, *request))
        if not self.shaper.at_rest:
            task.asked = time.monotonic()
        elif self.state is not None and task.goal is not None and static_map:
            return self.compute(task.goal, task.via, patient=not task.has_waited)
        elif time.monotonic() > task.asked + patience:
            raise _missing("vehicle_state" if static_map or task.goal is None else "map")
        return None

    def _constraints(self) -> PlanningConstraints:
        """Unusable inputs count for nothing in a plan: they hold the vehicle."""
        is_usable = self.settings.on_robot and not self._monitor.malformed(self.health)
        health = self.health if is_usable else None
        return planning_constraints(self.shaper.path_model, health, self.settings)

    def _start(self, reference: ReferencePath) -> None:
        self._abandon()
        self.reference, self.shaper.path_model = reference, reference.path_model
        self.planner, self._obstacles.model = reference.planner, reference.planner.model
        self._executor = PathExecutor(reference, self.shaper, self._obstacles)
        self._announce(Status.DRIVING, f"Driving {reference.description}.")
        self._check_map()  # it may have changed meanwhile

    def _check_map(self) -> None:
        if self.executor and (walls := self._obstacles.map) and self.executor.collides_with(walls):
            self._interrupt(NavigationError(Status.OBSTACLE, "The new map blocks the plan."))

    def _interrupt(self, error: NavigationError) -> None:
        """Stop at once, and plan again if that can help."""
        self._halt()
        self._executor, task = None, self.task
        if self.status is not Status.DRIVING:  # it was only braking after an earlier task
            return
        is_detour = error.status is Status.OBSTACLE and task.may_detour
        can_recover = task.goal is not None and (is_detour or error.status is Status.OFF_COURSE)
        if can_recover and task.faults < CONFIG.max_replans:
            task.faults, task.replans = task.faults + 1, task.replans + 1
            self._plan(f"{error} Planning again.")
        else:
            self.stop(error.status, str(error))

    def _abandon(self) -> None:
        if self._job:
            self._job.abandon()
        self._job = self._waiting = None

    def _halt(self) -> None:
        """Others may command the vehicle while it has no goal, so one that rests is left alone."""
        if self._executor or not self.shaper.at_rest:
            self._send(self.shaper.halt())

    def _announce(self, status: Status, reason: str) -> None:
        self.status, self.reason = status, reason
        self._report()


def _missing(topic: str) -> NavigationError:
    reason = f"Nothing has arrived on '{topic}'. Start its publisher."
    return NavigationError(Status.INVALID, reason)
