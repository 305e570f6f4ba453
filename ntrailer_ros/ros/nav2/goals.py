"""An action server whose goals are worked on by the node's other callbacks, on its one thread."""

from collections.abc import Callable
from typing import Any

from rclpy.action import CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from ntrailer_ros.ros.rclpy_internals import ObservedActionServer

NO_ERROR = 0
CANCELLED, REPLACED = "The goal was cancelled.", "A new goal replaced this one."
_CLIENT_TICKS = 10  # of 0.2 s to ask for a result in; unlike a clock, they stall with the node
_RESULT_TIMEOUT = 60  # s for which a result can still be fetched


class Goal:
    """One client's request, open until `succeed` or `fail`."""

    def __init__(self, handle: Any, kind: Any, executor: Any) -> None:
        self.handle, self.request, self.kind = handle, handle.request, kind
        self.result = kind.Result()
        self.outcome = Future(executor=executor)  # whether it succeeded

    @property
    def is_open(self) -> bool:
        return not self.outcome.done()

    def succeed(self) -> None:
        if self.is_open:
            self.outcome.set_result(True)

    def fail(self, text: str, code: int = NO_ERROR) -> None:
        """The goal is aborted, or cancelled if its client asked for that."""
        if self.is_open:
            for name, value in (("error_code", code), ("error_msg", text)):
                if hasattr(self.result, name):  # Humble's results have neither
                    setattr(self.result, name, value)
            self.outcome.set_result(False)


class GoalServer:
    """An action server that accepts every goal, since only a result can say what is wrong."""

    def __init__(
        self,
        node: Any,
        kind: Any,
        name: str,
        begin: Callable[[Goal], None],
        cancel: Callable[[str], None],
    ) -> None:
        self._node, self._kind, self._begin, self._cancel = node, kind, begin, cancel
        self._goals: dict[bytes, Goal] = {}
        self._server = ObservedActionServer(
            node,
            kind,
            name,
            self._execute,
            callback_group=ReentrantCallbackGroup(),
            handle_accepted_callback=self._on_accepted,
            cancel_callback=self._on_cancel,
            result_timeout=_RESULT_TIMEOUT,
        )
        self._server.on_result_request = self._on_result_request
        self._feedback_topic = f"{name}/_action/feedback"

    @property
    def is_idle(self) -> bool:
        return not self._goals

    def destroy(self) -> None:
        self._server.destroy()

    def check_client(self) -> None:
        """Call this at each tick of the node."""

    def _on_accepted(self, handle: Any) -> None:
        goal = Goal(handle, self._kind, self._node.executor)
        self._goals[bytes(handle.goal_id.uuid)] = goal
        handle.execute()
        self._on_goal(goal)

    def _on_goal(self, goal: Goal) -> None:
        self._begin(goal)

    def _on_result_request(self, goal_id: bytes) -> None:
        pass

    def _on_cancel(self, handle: Any) -> Any:
        goal = self._goals.get(bytes(handle.goal_id.uuid))
        if not (goal and goal.is_open):
            return CancelResponse.REJECT
        self._cancel(CANCELLED)
        goal.fail(CANCELLED)
        return CancelResponse.ACCEPT

    async def _execute(self, handle: Any) -> Any:
        goal = self._goals[bytes(handle.goal_id.uuid)]
        if await goal.outcome:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        del self._goals[bytes(handle.goal_id.uuid)]
        return goal.result


class AttendedGoalServer(GoalServer):
    """While `has_tree()`, works on a goal only as long as its client waits for the result.

    A behaviour tree that gets its acknowledgement late fails, and cancels nothing. All that a
    server sees of this is that the result is never asked for. Other clients may send and forget.
    """

    def __init__(self, *arguments: Any, has_tree: Callable[[], bool]) -> None:
        super().__init__(*arguments)
        self._has_tree, self._ticks, self._had_client = has_tree, 0, False
        self._unclaimed: Goal | None = None  # the latest goal, until its result is asked for

    def check_client(self) -> None:
        has_client = bool(self._goals and self._node.count_subscribers(self._feedback_topic))
        self._ticks += 1
        if self._unclaimed and self._unclaimed.is_open and self._ticks > _CLIENT_TICKS:
            reason = (
                "The path's client never asked for the result, so it has given up. Raise a "
                "behaviour tree's default_server_timeout."
            )
            self._unclaimed.fail(reason)
            self._cancel(reason)
        elif self._goals and self._had_client and not has_client and self._has_tree():
            self._cancel("The path's client has exited.")
        self._had_client = has_client

    def _on_goal(self, goal: Goal) -> None:
        if self._unclaimed:
            self._unclaimed.fail(REPLACED)
        if self._has_tree():
            self._unclaimed, self._ticks = goal, 0
        else:
            self._begin(goal)

    def _on_result_request(self, goal_id: bytes) -> None:
        if (goal := self._goals.get(goal_id)) and goal is self._unclaimed and goal.is_open:
            self._unclaimed = None
            self._begin(goal)
