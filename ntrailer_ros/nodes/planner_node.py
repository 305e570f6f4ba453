"""The node that plans to a goal on a map, and sends the commands that drive there."""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from std_srvs.srv import Trigger

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.common.options import Option
from ntrailer_ros.control.input_monitor import InputHealth, LatencyEstimator
from ntrailer_ros.control.navigator import Navigator
from ntrailer_ros.control.settings import DRIVING_OPTIONS, DrivingSettings
from ntrailer_ros.msg import PlanStatus
from ntrailer_ros.planning.maps.collision import CollisionChecker
from ntrailer_ros.planning.options import ALLOW_UNKNOWN, CLEARANCE, SPEED, TIME_LIMIT, TRACTOR_GOAL
from ntrailer_ros.planning.planner import Planner, PlannerSettings
from ntrailer_ros.planning.status import Status
from ntrailer_ros.ros.conversions import nanoseconds
from ntrailer_ros.ros.node import LATCHED, VehicleNode, wall_timer
from ntrailer_ros.ros.session import run_node
from ntrailer_ros.ros.topics.command_output import CommandOutput
from ntrailer_ros.ros.topics.input_health import CostmapInput, FilteredScanInput, InputHealthReader
from ntrailer_ros.ros.topics.map_input import MapInput
from ntrailer_ros.ros.topics.path_messages import BAD, GOOD, PathDrawing, PathMarkers, path_message
from ntrailer_ros.ros.topics.scans import SCAN_TOPICS
from ntrailer_ros.ros.topics.state_input import StateInput, StateSample

if TYPE_CHECKING:
    from ntrailer_ros.ros.nav2.servers import Nav2Servers

_NO_FAULT = (Status.IDLE, Status.PLANNING, Status.DRIVING, Status.ARRIVED, Status.CANCELLED)
_POLL_PERIOD = 0.03  # s


class PlannerNode(VehicleNode):
    """Connects a `Navigator` to topics, and to Nav2's actions where nav2_msgs is installed."""

    SETTINGS = (
        TRACTOR_GOAL,
        TIME_LIMIT,
        CLEARANCE.as_parameter(),
        SPEED.as_parameter(),
        ALLOW_UNKNOWN,
        *DRIVING_OPTIONS,
        Option("costmap_topic", "local_costmap/costmap", "Live obstacles. Empty means none."),
        SCAN_TOPICS,
        Option("nav2", True, "Serve Nav2's actions, if nav2_msgs is installed."),
        Option("nav2_nodes", [""], "Nav2's nodes that are known to run, even before discovery."),
    )

    def __init__(self, **options: Any) -> None:
        super().__init__("planner_node", **options)
        self._commands = CommandOutput(self)
        self._status_out = self.create_publisher(PlanStatus, "plan_status", LATCHED)
        self._path_out = self.create_publisher(Path, "planned_path", LATCHED)
        self._markers = PathMarkers(self, "plan_markers")
        self._navigator = self._new_navigator()
        self._published: object = None  # the reference path on `planned_path`
        self._sample: StateSample | None = None
        self._state_arrival = 0  # ns
        self._latency = LatencyEstimator()
        self._goal: Any = None  # from `goal_pose`, until anything else is asked
        self._map = MapInput(self, self._on_map)
        self._frame = self._map.frame  # of what the navigator holds
        self._costmap = CostmapInput(self, self._map)
        self._scans = FilteredScanInput(self, self._map)
        on_robot = self._navigator.settings.on_robot
        self._health = InputHealthReader(self, self._map, self._costmap) if on_robot else None
        if on_robot:  # this also keeps simulated time in order with the states
            self.on_clock_back(self._reset_state_timeout)
        StateInput(self, self._on_state, 1, prompt=lambda: self._navigator.busy)
        self.subscribe(PoseStamped, "goal_pose", self._on_goal, 1)
        self.create_service(Trigger, "cancel_goal", self._on_cancel)
        self._timer = wall_timer(self, _POLL_PERIOD, self._poll)
        self.every_tick(self._show_progress)
        self._nav2 = self._serve_nav2()
        self._publish_status()

    def on_settings(self) -> None:
        self._navigator.shaper.settings = self._driving_settings()

    def on_coupling(self) -> None:
        self._end("A unit was hitched or unhitched, so the goal was cancelled.")
        before, self._navigator, self._sample = self._navigator, self._new_navigator(), None
        self._navigator.status, self._navigator.reason = before.status, before.reason
        if self._map.obstacles:
            self._navigator.set_map(self._map.obstacles, self._map.grid)

    def on_exit(self) -> None:
        self._end("The planner is exiting.")

    def destroy_node(self) -> Any:
        if self.context.ok():
            self.on_exit()
        self._markers.close()
        return super().destroy_node()

    def _end(self, reason: str) -> None:
        """Stop the vehicle, end every goal, and close the navigator."""
        if self._navigator.status.is_active:
            self._navigator.stop(Status.CANCELLED, reason)
        if self._nav2:
            self._nav2.actions.end_all(reason)
        self._navigator.close()
        self._commands.flush()

    def _new_navigator(self) -> Navigator:
        given = self.settings
        settings = PlannerSettings(
            tractor_goal=given.tractor_goal,
            time_limit=given.time_limit,
            clearance=given.clearance,
            speed=given.speed,
            steer_all_axles=given.command == "drive",
        )
        planner = Planner(self.model, settings)
        return Navigator(planner, self._on_status, self._commands.send, self._driving_settings())

    def _driving_settings(self) -> DrivingSettings:
        return DrivingSettings(**{o.name: getattr(self.settings, o.name) for o in DRIVING_OPTIONS})

    def _serve_nav2(self) -> Nav2Servers | None:
        if not self.settings.nav2:
            return None
        if not find_spec("nav2_msgs"):
            self.get_logger().info("For Nav2's actions, install ros-$ROS_DISTRO-nav2-msgs.")
            return None
        from ntrailer_ros.ros.nav2.servers import Nav2Servers

        return Nav2Servers(self, self._map, lambda: self._navigator, self._prepare_for_goal)

    def _prepare_for_goal(self) -> None:
        """Catch up with the inputs, which are read only now and then while there is no goal."""
        self._goal = None
        self._timer.reset()
        self.read_inputs()
        if not self._navigator.busy:
            self._reset_state_timeout()
        if self._health and self._sample:
            self._health.look_for_localiser(self._sample.header.frame_id)
            if not self._navigator.busy:
                self._pass_state(self._sample)
        self._scans.warn_of_unused()
        self._pass_costmap(again=not self._navigator.busy)

    def _reset_state_timeout(self) -> None:
        self._state_arrival = self.now()

    def _poll(self) -> None:
        self.read_inputs()
        self._navigator.poll((self.now() - self._state_arrival) * 1e-9)
        if self._nav2:
            self._nav2.actions.poll()
        if not (self._navigator.busy or (self._nav2 and self._nav2.actions.busy)):
            self._timer.cancel()

    def _pass_costmap(self, again: bool = False) -> None:
        if costmap := self._costmap.take(again):
            self._navigator.set_costmap(costmap)

    def _on_map(self, obstacles: CollisionChecker) -> None:
        navigator = self._navigator
        if self._frame != self._map.frame:
            self._frame, navigator.state, self._map.refined = self._map.frame, None, None
            navigator.observer.restart()
            goal = (self._nav2 and self._nav2.actions.goal_pose) or self._goal
            if navigator.status.is_active and goal:
                self._pass_goal(goal)
            elif navigator.status.is_active:
                navigator.stop(Status.INVALID, "The map's frame has changed. Send the goal again.")
        navigator.set_map(obstacles, self._map.grid)
        if self._sample and navigator.state is None:
            self._pass_state(self._sample)
        self._pass_costmap(again=navigator.busy)

    def _on_goal(self, message: Any) -> None:
        if self._nav2:
            if "bt_navigator" in self._nav2.real_nodes:
                return  # it takes this topic, and would command the vehicle too
            self._nav2.actions.release("A goal on 'goal_pose' replaced this one.")
        self._prepare_for_goal()
        self._goal = message
        self._pass_goal(message)

    def _pass_goal(self, message: Any) -> None:
        try:
            self._navigator.set_goal(self._map.goal_of(message))
        except NtrailerError as error:
            self._navigator.stop(Status.INVALID, str(error), at_once=False)

    def _on_cancel(self, _: Any, response: Any) -> Any:
        response.success = self._navigator.status.is_active
        response.message = "The goal was cancelled." if response.success else "There is no goal."
        if response.success:
            self._navigator.stop(Status.CANCELLED, response.message, at_once=False)
        return response

    def _on_state(self, sample: StateSample) -> None:
        before, self._sample = self._sample, sample
        stamp = nanoseconds(sample.header.stamp)
        # On a robot, a state that repeats its stamp must not hide a dead odometry.
        if not (self._health and before and 0 < stamp == nanoseconds(before.header.stamp)):
            self._reset_state_timeout()
            if sample.is_new_run:
                self._navigator.observer.restart()
            self._pass_state(sample)

    def _pass_state(self, sample: StateSample) -> None:
        """Steer by a state, and then take the scans and the costmap that were waiting for it."""
        navigator, frame = self._navigator, sample.header.frame_id.lstrip("/") or self._map.frame
        now = (nanoseconds(sample.header.stamp) or self.now()) * 1e-9
        try:
            if self._health:
                health = self._health.read(frame, self._latency.update(now, self.now() * 1e-9))
            else:
                health = InputHealth(map_T_odom=self._map.reported_map_T(frame).tolist())
        except NtrailerError as error:
            self.warn_dropped("vehicle_state", error)
            self._state_arrival = 0
            return
        navigator.steer(sample.state, now, health)
        if self._health and navigator.state is not None:
            self._map.refined = frame, navigator.observer.localisation.map_T_odom
        self._scans.pass_to(navigator.observer)
        self._pass_costmap()

    def _on_status(self) -> None:
        navigator = self._navigator
        text = f"{navigator.status.value}: {navigator.reason}"
        if navigator.status in _NO_FAULT and not navigator.is_waiting:
            self.get_logger().info(text)
        else:
            self.get_logger().warning(text)
        self._publish_status()
        if self._nav2:
            self._nav2.actions.on_status()
        if navigator.reference is None or navigator.reference is not self._published:
            self._published = navigator.reference
            self._publish_plan()

    def _show_progress(self) -> None:
        if self._navigator.status is Status.DRIVING:
            self._publish_status()

    def _publish_status(self) -> None:
        navigator = self._navigator
        status = PlanStatus(
            header=self._map.header(), status=navigator.status.value, message=navigator.reason
        )
        status.remaining = float(navigator.remaining)
        self._status_out.publish(status)

    def _publish_plan(self) -> None:
        """Publish the plan, or an empty path. A goal that failed is drawn too, to show why."""
        navigator, frame = self._navigator, self._map.frame
        poses, drawing = np.empty((0, 3)), None
        if navigator.reference:
            poses = self._map.base_poses(navigator.reference.states[:, :3])
            model = navigator.planner.model
            drawing = PathDrawing(model, frame, navigator.reference.states, -1, GOOD, "")
        elif (
            navigator.status not in (*_NO_FAULT, Status.INVALID) and navigator.task.goal is not None
        ):
            model = navigator.planner.model
            goal = navigator.planner.goal_state(model.initial_state(), navigator.task.goal)
            drawing = PathDrawing(model, frame, goal[None], 0, BAD, navigator.status.value)
        self._path_out.publish(path_message(self._map.header(), poses))
        self._markers.show(drawing)


NODE = PlannerNode


def main() -> None:
    run_node(NODE)


if __name__ == "__main__":
    main()
