"""The actions and services that Nav2's clients look for, each unless Nav2's own node runs."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from action_msgs.msg import GoalStatus, GoalStatusArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from nav2_msgs.action import (
    ComputePathThroughPoses,
    ComputePathToPose,
    FollowPath,
    NavigateThroughPoses,
    NavigateToPose,
)
from nav2_msgs.srv import ClearEntireCostmap
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from std_srvs.srv import Trigger

from ntrailer_ros.control.navigator import Navigator
from ntrailer_ros.ros.conversions import set_pose
from ntrailer_ros.ros.nav2.actions import NavigationActions
from ntrailer_ros.ros.nav2.goals import AttendedGoalServer, Goal, GoalServer
from ntrailer_ros.ros.node import LATCHED, VehicleNode
from ntrailer_ros.ros.topics.map_input import MapInput

_GRAPH_PERIOD = 1.0  # s between looks at the graph
_HEAD_START = 0.3  # s for a Nav2 node that has just started to answer before we do
_RUNNING = GoalStatus.STATUS_ACCEPTED, GoalStatus.STATUS_EXECUTING, GoalStatus.STATUS_CANCELING


class Nav2Servers:
    """Offers each server while Nav2's own is absent. `prepare` is called before each goal."""

    def __init__(
        self,
        node: VehicleNode,
        map_input: MapInput,
        navigator: Callable[[], Navigator],
        prepare: Callable[[], None],
    ) -> None:
        self._node, self._map, self._navigator, self._prepare = node, map_input, navigator, prepare
        self.actions = actions = NavigationActions(node, map_input, navigator)
        # Each with the Nav2 node that it stands in for.
        self._actions = {
            "navigate_to_pose": ("bt_navigator", NavigateToPose),
            "navigate_through_poses": ("bt_navigator", NavigateThroughPoses),
            "compute_path_to_pose": ("planner_server", ComputePathToPose),
            "compute_path_through_poses": ("planner_server", ComputePathThroughPoses),
            "follow_path": ("controller_server", FollowPath),
        }
        # What begins a goal, and what cancels it.
        self._handlers = {
            "bt_navigator": (actions.navigate, actions.cancel_driving),
            "planner_server": (actions.compute, actions.drop_request),
            "controller_server": (actions.follow, actions.cancel_following),
        }
        self._services = {
            "bt_navigator": (GetState, "get_state", self._on_get_state),
            "amcl": (GetState, "get_state", self._on_get_localiser),
            "lifecycle_manager_navigation": (Trigger, "is_active", self._on_is_active),
            "global_costmap": (ClearEntireCostmap, "clear_entirely_global_costmap", self._on_clear),
            "local_costmap": (ClearEntireCostmap, "clear_entirely_local_costmap", self._on_clear),
        }
        self._action_servers: dict[str, GoalServer] = {}
        self._service_servers: dict[str, Any] = {}
        self._pose_out: Any = None
        self._update_due = 0.0
        self.real_nodes: set[str] = set()
        self._delayed: dict[Any, float] = {}  # a Future for each answer, and when that is due
        self._trees = {"navigate_to_pose": False, "navigate_through_poses": False}  # running?
        for action in self._trees:
            heard = partial(self._on_tree_status, action)
            node.create_subscription(GoalStatusArray, f"{action}/_action/status", heard, LATCHED)
        self._update_offers()
        node.every_tick(self._on_tick)

    def _on_tick(self) -> None:
        for server in self._action_servers.values():
            server.check_client()
        for future, due in list(self._delayed.items()):
            if time.monotonic() >= due and not future.done():
                future.set_result(None)
        if time.monotonic() >= self._update_due and not self._delayed:
            self._update_offers()

    def _on_tree_status(self, action: str, message: Any) -> None:
        is_running = any(goal.status in _RUNNING for goal in message.status_list)
        self._trees[action] = is_running and self._has_tree()
        self.actions.on_tree(any(self._trees.values()))

    def _update_offers(self) -> None:
        self._update_due, node = time.monotonic() + _GRAPH_PERIOD, self._node
        before, real = self.real_nodes, self._running_nodes()
        self.real_nodes = real
        for action, (name, kind) in self._actions.items():
            if name in real - before:
                node.get_logger().info(f"Nav2's {name} is running, so '{action}' is left to it.")
            server = self._action_servers.get(action)
            if name not in real and not server:
                self._action_servers[action] = self._serve(kind, action, *self._handlers[name])
            elif name in real and server and server.is_idle:
                self._action_servers.pop(action).destroy()
        for name, (kind, service, answer) in self._services.items():
            if name not in real and name not in self._service_servers:
                self._service_servers[name] = self._offer(name, kind, service, answer)
            elif name in real and name in self._service_servers:
                node.destroy_service(self._service_servers.pop(name))
        if "amcl" in real and self._pose_out:
            node.destroy_publisher(self._pose_out)
            self._pose_out = None
        elif "amcl" not in real and not self._pose_out:
            self._pose_out = node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", LATCHED)

    def _running_nodes(self) -> set[str]:
        here = self._node.get_namespace().rstrip("/")
        return set(self._node.settings.nav2_nodes) | {
            name
            for name, namespace in self._node.get_node_names_and_namespaces()
            if namespace.rstrip("/") in (here, f"{here}/{name}")  # a costmap has one of its own
        }

    def _offer(self, name: str, kind: Any, service: str, answer: Callable[[Any], Any]) -> Any:
        async def on_request(_: Any, response: Any) -> Any:
            if name in self._running_nodes():
                # It has started since the last look. Its lifecycle manager takes the first answer,
                # and would give up on ours.
                future = Future(executor=self._node.executor)
                self._delayed[future], self._update_due = time.monotonic() + _HEAD_START, 0.0
                await future
                del self._delayed[future]
            return answer(response)

        topic, group = f"{name}/{service}", ReentrantCallbackGroup()
        return self._node.create_service(kind, topic, on_request, callback_group=group)

    def _serve(
        self, kind: Any, name: str, begin: Callable[[Goal], None], cancel: Callable[[str], None]
    ) -> GoalServer:
        def on_goal(goal: Goal) -> None:
            self._prepare()
            begin(goal)

        if kind is not FollowPath:
            return GoalServer(self._node, kind, name, on_goal, cancel)
        return AttendedGoalServer(self._node, kind, name, on_goal, cancel, has_tree=self._has_tree)

    def _has_tree(self) -> bool:
        return "bt_navigator" in self.real_nodes

    def _on_get_state(self, response: Any) -> Any:
        """Active once a goal could be planned for."""
        if self._map.obstacles and self._navigator().state is not None:
            response.current_state = State(id=State.PRIMARY_STATE_ACTIVE, label="active")
        else:
            response.current_state = State(id=State.PRIMARY_STATE_INACTIVE, label="inactive")
        return response

    def _on_get_localiser(self, response: Any) -> Any:
        """nav2_simple_commander needs a pose on `amcl_pose` next, or it sends `initialpose`."""
        if (state := self._navigator().state) is not None:
            message = PoseWithCovarianceStamped(header=self._map.header())
            set_pose(message.pose.pose, self._map.base_poses(state[:3]).tolist())
            self._pose_out.publish(message)
        return self._on_get_state(response)

    def _on_is_active(self, response: Any) -> Any:
        response.success = True  # the RViz panel asks only once
        return response

    def _on_clear(self, response: Any) -> Any:
        self._navigator().forget_obstacles()
        return response
