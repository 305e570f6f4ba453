"""What Nav2's actions for navigating, computing a path and following one ask of the navigator."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from nav2_msgs.action import ComputePathThroughPoses, FollowPath, NavigateThroughPoses

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.control.navigator import Navigator
from ntrailer_ros.control.planning_worker import ReferencePath
from ntrailer_ros.control.task_planner import GoalJob
from ntrailer_ros.geometry.se2 import wrap
from ntrailer_ros.planning.status import NavigationError, Status
from ntrailer_ros.ros.conversions import set_pose, set_stamp
from ntrailer_ros.ros.nav2.goals import NO_ERROR, REPLACED, Goal
from ntrailer_ros.ros.node import VehicleNode
from ntrailer_ros.ros.topics.map_input import MapInput, UnknownFrameError
from ntrailer_ros.ros.topics.path_messages import path_message

_THROUGH = NavigateThroughPoses, ComputePathThroughPoses
_FEEDBACK_PERIOD = 0.1  # s
_PATH_SPACING = 0.2  # widths between poses; a long message is slow to acknowledge
_HANDOVER = 0.5  # s for a behaviour tree to send on a path that it has just been given
_SAME_GOAL = 0.01, 0.01  # m and rad
_SAME_START = 0.05, 0.05  # m and rad from the vehicle, within which a start has its hitch angles
_NEAR_START = 0.25, 0.2  # widths and rad from a computed path's start, which feedback can take up

# Nav2's error codes, which are the same in Jazzy and Kilted. Of FollowPath:
CONTROL_TF_ERROR, INVALID_PATH = 102, 103
PATIENCE_EXCEEDED, FAILED_TO_MAKE_PROGRESS, NO_VALID_CONTROL = 104, 105, 106
# Of ComputePathToPose:
PLAN_UNKNOWN, PLAN_TF_ERROR, START_OUTSIDE_MAP, GOAL_OUTSIDE_MAP = 200, 202, 203, 204
START_OCCUPIED, GOAL_OCCUPIED, TIMEOUT, NO_VALID_PATH = 205, 206, 207, 208
# Those of ComputePathThroughPoses are each 100 more, and it has one of its own:
THROUGH_POSES, NO_VIAPOINTS_GIVEN = 100, 309

# NavigateToPose passes these on, as Nav2's behaviour trees do.
CODES = {
    Status.INVALID: PLAN_UNKNOWN,
    Status.START_BLOCKED: START_OCCUPIED,
    Status.GOAL_BLOCKED: GOAL_OCCUPIED,
    Status.NO_PATH: NO_VALID_PATH,
    Status.TIMED_OUT: TIMEOUT,
    Status.JACKKNIFE: NO_VALID_CONTROL,
    Status.OFF_COURSE: NO_VALID_CONTROL,
    Status.OBSTACLE: PATIENCE_EXCEEDED,
    Status.STALLED: FAILED_TO_MAKE_PROGRESS,
    Status.LOST: CONTROL_TF_ERROR,
}
OUTSIDE_MAP = {Status.START_BLOCKED: START_OUTSIDE_MAP, Status.GOAL_BLOCKED: GOAL_OUTSIDE_MAP}


class _PathRequest(NamedTuple):
    """A request for a path that is being worked on."""

    goal: Goal
    job: GoalJob
    asked: float  # by `time.monotonic`
    start: Array | None  # a state; None for the vehicle's own
    end: Array  # a pose


class _ComputedPath(NamedTuple):
    """A path that we computed, with all that a message cannot hold."""

    points: list[tuple[float, float]]
    end: Array  # a pose
    via: Sequence[Array]
    reference: ReferencePath | None  # None for the rest of a plan that was being driven
    is_from_vehicle: bool  # and not from a given start


class NavigationActions:
    """Carries out Nav2's actions. One at a time drives, and computing a path leaves it alone."""

    def __init__(
        self, node: VehicleNode, map_input: MapInput, navigator: Callable[[], Navigator]
    ) -> None:
        self._node, self._map, self._navigator = node, map_input, navigator
        self._active: Goal | None = None
        self._began, self._feedback_due, self._has_driven = 0, 0.0, False
        self._request: _PathRequest | None = None
        self._computed: deque[_ComputedPath] = deque(maxlen=8)
        self._via: Sequence[Array] = ()  # of the goal that is being driven, passed or not
        self._is_tree_running, self._handover_end = False, 0.0

    @property
    def busy(self) -> bool:
        return bool(self._request or self._active)

    @property
    def goal_pose(self) -> Any:
        """The PoseStamped of an open `navigate_to_pose`, or None."""
        return getattr(self._active.request, "pose", None) if self._active else None

    def navigate(self, goal: Goal) -> None:
        self.release(REPLACED)
        try:
            end, via = self._poses_of(goal)
        except NtrailerError as error:
            self._refuse(goal, error, *_refusal_codes(goal))
        else:
            self._navigator().set_goal(end, via)
            self._activate(goal, via)

    def follow(self, goal: Goal) -> None:
        """A path that we computed stands for its goal, so the navigator may plan it again."""
        path, navigator = goal.request.path, self._navigator()
        points = _points(path)
        ours = next((each for each in self._computed if each.points == points), None)
        # The rest of a plan may reach us just after its goal has ended, and must not revive that.
        is_late = ours and not ours.reference and self._is_tree_running
        is_open = navigator.status.is_active or is_late
        is_same = ours and ours.is_from_vehicle and is_open and self._is_task(ours.end, ours.via)
        via = self._via if is_same else ours.via if ours else ()
        self.release(REPLACED)
        try:
            if is_same:
                pass
            elif ours and ours.reference and self._starts_here(ours.reference):
                navigator.follow_reference(ours.reference)
            elif ours and ours.is_from_vehicle:  # which has moved on since
                navigator.set_goal(ours.end, ours.via)
            else:
                navigator.follow_path(self._map.poses_of(path, navigator.state))
        except NtrailerError as error:
            self._refuse(goal, error, CONTROL_TF_ERROR, INVALID_PATH)
        else:
            self._activate(goal, via)

    def cancel_driving(self, reason: str) -> None:
        self._navigator().stop(Status.CANCELLED, reason, at_once=False)

    def cancel_following(self, reason: str) -> None:
        """The same, unless the vehicle has another goal than a path by now."""
        if self._is_following or not self._navigator().status.is_active:
            self.cancel_driving(reason)

    def on_tree(self, is_running: bool) -> None:
        """Hear whether Nav2's bt_navigator has a goal. A tree may end without cancelling ours."""
        if self._is_tree_running and not is_running and self._is_following:
            self.cancel_driving("The behaviour tree that sent the path has ended.")
        self._is_tree_running = is_running

    def release(self, reason: str) -> None:
        """End the action that drives, but not the driving."""
        if self._active:
            self._active.fail(reason)
        self._active, self._via = None, ()

    def compute(self, goal: Goal) -> None:
        self.drop_request(REPLACED)
        request, navigator = goal.request, self._navigator()
        try:
            end, via = self._poses_of(goal)
            start = self._start_of(request.start) if request.use_start else None
            is_under_way = navigator.status.is_active and self._is_task(end, via)
            if is_under_way and start is None and navigator.state is not None:
                # A behaviour tree asks every second. A new manoeuvre each time would never end,
                # and the navigator itself waits for an obstacle or plans round it.
                executor = navigator.executor
                rest = executor.follower.configurations_ahead() if executor else ()
                points = self._answer(goal, rest if len(rest) else navigator.state[None])
                self._computed.appendleft(_ComputedPath(points, end, via, None, True))
            else:
                job = navigator.compute(end, via, start)
                self._request = _PathRequest(goal, job, time.monotonic(), start, end)
        except (NtrailerError, NavigationError) as error:
            status = error.status if isinstance(error, NavigationError) else Status.INVALID
            unplaced, other = _refusal_codes(goal)
            is_unplaced = status is Status.LOST or isinstance(error, UnknownFrameError)
            self._fail_request(goal, status, str(error), unplaced if is_unplaced else other)

    def drop_request(self, reason: str) -> None:
        if self._request:
            self._request.job.abandon()
            self._request.goal.fail(reason)
        self._request = None

    def end_all(self, reason: str) -> None:
        """End every goal, and forget the computed paths, which may be of another vehicle by now."""
        self.release(reason)
        self.drop_request(reason)
        self._computed.clear()

    def on_status(self) -> None:
        navigator, goal = self._navigator(), self._active
        self._has_driven |= navigator.status is Status.DRIVING
        if goal is None or navigator.status.is_active:
            return
        if navigator.status is Status.ARRIVED:
            # A tree that has a new goal would take the old path's success for the new one's.
            if not (self._is_tree_running and time.monotonic() < self._handover_end):
                self._active = None
                goal.succeed()
            return
        self._active = None
        code = self._code(goal, navigator.status, navigator.state, navigator.task.goal)
        if goal.kind is FollowPath and navigator.status not in (Status.CANCELLED, Status.LOST):
            if not self._has_driven:
                code = INVALID_PATH
            elif code >= PLAN_UNKNOWN:  # a new plan has failed, for which FollowPath has no codes
                code = PATIENCE_EXCEEDED if code == GOAL_OCCUPIED else NO_VALID_CONTROL
        goal.fail(navigator.reason, code)

    def poll(self) -> None:
        if self._active and time.monotonic() >= self._feedback_due:
            self._feedback_due = time.monotonic() + _FEEDBACK_PERIOD
            self._give_feedback(self._active)
        if pending := self._request:
            self._handover_end = time.monotonic() + _HANDOVER
            self._poll_request(pending)
        self.on_status()

    @property
    def _is_following(self) -> bool:
        return self._active is not None and self._active.kind is FollowPath

    def _poll_request(self, pending: _PathRequest) -> None:
        try:
            if reference := pending.job.result():
                seconds = time.monotonic() - pending.asked
                set_stamp(pending.goal.result.planning_time, round(seconds * 1e9))
                points, end = self._answer(pending.goal, reference.states), pending.end
                path = _ComputedPath(points, end, reference.via, reference, pending.start is None)
                self._computed.appendleft(path)
        except NavigationError as error:
            start = self._navigator().state if pending.start is None else pending.start
            code = self._code(pending.goal, error.status, start, pending.end)
            self._fail_request(pending.goal, error.status, str(error), code)
        if not pending.goal.is_open:
            self._request = None

    def _fail_request(self, goal: Goal, status: Status, reason: str, code: int) -> None:
        """Before Kilted a tree passes on no message, so its user reads that on `plan_status`."""
        goal.fail(reason, code)
        if self._is_tree_running and not self._navigator().status.is_active:
            self._navigator().stop(status, reason, at_once=False)
        else:
            self._node.get_logger().warning(f"No path was computed. {reason}")

    def _activate(self, goal: Goal, via: Sequence[Array]) -> None:
        self._via = via
        self._active, self._began, self._has_driven = goal, self._node.now(), False
        self.on_status()

    def _refuse(self, goal: Goal, error: NtrailerError, unplaced: int, other: int) -> None:
        goal.fail(str(error), unplaced if isinstance(error, UnknownFrameError) else other)
        self._navigator().stop(Status.INVALID, str(error), at_once=False)

    def _poses_of(self, goal: Goal) -> tuple[Array, list[Array]]:
        """The goal's pose, and the tractor's poses to pass before it."""
        if not (poses := _requested_poses(goal)):
            raise NtrailerError("The request has no poses. Give at least the goal.")
        return self._map.goal_of(poses[-1]), [self._map.tractor_of(pose) for pose in poses[:-1]]

    def _start_of(self, pose: Any) -> Array:
        """The state at a pose: the vehicle's own if it is there, else a straight chain."""
        tractor, state = self._map.tractor_of(pose), self._navigator().state
        if state is not None and _are_close(state, tractor, *_SAME_START):
            return state
        return self._node.model.initial_state(*tractor)

    def _is_task(self, end: Array, via: Sequence[Array]) -> bool:
        """Whether these poses are what the navigator was last asked for."""
        task = self._navigator().task
        return _are_close(task.goal, end, *_SAME_GOAL) and _end_alike(self._via, via, len(task.via))

    def _starts_here(self, reference: ReferencePath) -> bool:
        metres, radians = _NEAR_START[0] * reference.path_model.width, _NEAR_START[1]
        return _are_close(self._navigator().state, reference.states[0], metres, radians)

    def _answer(self, goal: Goal, states: Any) -> list[tuple[float, float]]:
        """Give the tractor's path along `states`. Returns the points by which it is known again."""
        spacing = _PATH_SPACING * self._navigator().shaper.path_model.width
        poses = self._map.base_poses(states[:, :3])
        goal.result.path = path_message(self._map.header(), poses, spacing)
        goal.succeed()
        return _points(goal.result.path)

    def _code(self, goal: Goal, status: Status, start: Array | None, end: Array | None) -> int:
        """Nav2's error code, which tells an end that is off the map from an occupied one."""
        outside, obstacles = OUTSIDE_MAP.get(status), self._map.obstacles
        pose = start if status is Status.START_BLOCKED else end
        if outside and obstacles and pose is not None and not obstacles.contains(pose[None, :2]):
            return _for_action(goal, outside)
        return _for_action(goal, CODES.get(status, NO_ERROR))

    def _give_feedback(self, goal: Goal) -> None:
        navigator, feedback = self._navigator(), goal.kind.Feedback()
        if navigator.state is None:
            return
        if goal.kind is FollowPath:
            if not navigator.executor:
                return  # zero would say that it has arrived
            feedback.distance_to_goal = float(navigator.remaining)
            feedback.speed = float(abs(navigator.shaper.sent.speed))
        else:
            pose = self._map.goal_pose_in(navigator.planner.model, navigator.state)
            feedback.current_pose.header = self._map.header()
            set_pose(feedback.current_pose.pose, pose.tolist())
            set_stamp(feedback.navigation_time, max(self._node.now() - self._began, 0))
            feedback.number_of_recoveries = min(navigator.task.replans, 2**15 - 1)
            if goal.kind is NavigateThroughPoses:
                feedback.number_of_poses_remaining = min(len(navigator.task.via) + 1, 2**15 - 1)
            if navigator.executor:
                seconds = navigator.executor.follower.seconds_left()
                set_stamp(feedback.estimated_time_remaining, round(seconds * 1e9))
                feedback.distance_remaining = float(navigator.remaining)
            elif navigator.task.goal is not None:
                feedback.distance_remaining = math.dist(pose[:2], navigator.task.goal[:2])
        goal.handle.publish_feedback(feedback)


def _requested_poses(goal: Goal) -> list[Any]:
    request = goal.request
    if goal.kind not in _THROUGH:
        return [request.pose if hasattr(request, "pose") else request.goal]
    poses = request.poses if goal.kind is NavigateThroughPoses else request.goals
    return list(getattr(poses, "goals", poses))  # Kilted wraps them in a message


def _for_action(goal: Goal, code: int) -> int:
    """A code of ComputePathToPose, as the goal's own action has it. Others stay as they are."""
    return code + THROUGH_POSES if goal.kind in _THROUGH and code >= PLAN_UNKNOWN else code


def _refusal_codes(goal: Goal) -> tuple[int, int]:
    """For a pose in an unknown frame, and for any other bad request. Kilted's have their own."""
    unplaced = getattr(goal.result, "TF_ERROR", _for_action(goal, PLAN_TF_ERROR))
    other = getattr(goal.result, "UNKNOWN", _for_action(goal, PLAN_UNKNOWN))
    return unplaced, other if _requested_poses(goal) else NO_VIAPOINTS_GIVEN


def _end_alike(planned: Sequence[Array], asked: Sequence[Array], left: int) -> bool:
    """Whether `asked` are the last of the planned via poses. A tree drops each just before it."""
    pairs = zip(reversed(planned), reversed(asked), strict=False)
    is_alike = all(_are_close(first, second, *_SAME_GOAL) for first, second in pairs)
    return is_alike and left - 1 <= len(asked) <= len(planned)


def _points(path: Any) -> list[tuple[float, float]]:
    return [(each.pose.position.x, each.pose.position.y) for each in path.poses]


def _are_close(first: Array | None, second: Array, metres: float, radians: float) -> bool:
    if first is None:
        return False
    turn = abs(wrap(float(first[2] - second[2])))
    return bool(math.dist(first[:2], second[:2]) <= metres and turn <= radians)
