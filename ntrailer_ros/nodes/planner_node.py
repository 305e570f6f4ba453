"""A map and a goal in; a plan, and the commands that follow it, out."""

from __future__ import annotations

from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.model.se2 import compose
from ntrailer_ros.msg import Drive, PlanStatus
from ntrailer_ros.planning.maps.collision import Obstacles
from ntrailer_ros.planning.navigator import Navigator
from ntrailer_ros.planning.planner import Planner, Settings
from ntrailer_ros.planning.status import Status
from ntrailer_ros.ros.conversions import nanoseconds, planar_pose, set_stamp
from ntrailer_ros.ros.node import LATCHED, VehicleNode
from ntrailer_ros.ros.parameters import Setting
from ntrailer_ros.ros.session import run_node
from ntrailer_ros.ros.topics.map_input import ALLOW_UNKNOWN, MapInput
from ntrailer_ros.ros.topics.path_messages import BAD, GOOD, no_markers, path_markers, path_message
from ntrailer_ros.ros.topics.state_input import Sample, subscribe_to_state

_UNEVENTFUL = (Status.IDLE, Status.PLANNING, Status.DRIVING, Status.ARRIVED, Status.CANCELLED)


class PlannerNode(VehicleNode):
    SETTINGS = (
        Setting("tractor_goal", False, "The goal is the tractor's pose, not the last unit's."),
        Setting("time_limit", 10.0, "Seconds of wall time for one search.", 0.1, 3600),
        Setting("clearance", 0.0, "Metres kept around each body; 0 is 4% of the width.", 0, 100),
        Setting("speed", 0.0, "Top speed forward in m/s; 0 is 0.8 widths per second.", 0, 30),
        ALLOW_UNKNOWN,
    )

    def __init__(self, **options: Any) -> None:
        super().__init__("planner_node", **options)
        given = self.settings
        settings = Settings(given.tractor_goal, given.time_limit, given.clearance, given.speed)
        self._planner = Planner(self.model, settings)
        self._navigator = Navigator(self._planner, self._on_status)
        self._drive_out = self.create_publisher(Drive, "drive", 10)
        self._status_out = self.create_publisher(PlanStatus, "plan_status", LATCHED)
        self._path_out = self.create_publisher(Path, "planned_path", LATCHED)
        self._markers_out = self.create_publisher(MarkerArray, "plan_markers", LATCHED)
        self._driving = False
        self._sample: Sample | None = None
        self._goal: tuple[str, Any] | None = None  # its frame, and its pose in that
        self._map = MapInput(self, self._on_map)
        self._frame = self._map.frame  # of what the navigator holds
        subscribe_to_state(self, self._on_state, depth=1)
        self.create_subscription(PoseStamped, "goal_pose", self._on_goal, 1)
        self.create_service(Trigger, "cancel_goal", self._on_cancel)
        self.create_wall_timer(0.03, self._navigator.poll)
        self.create_wall_timer(0.5, self._show_progress)
        self._publish_status()

    def destroy_node(self) -> Any:
        if self._driving and self.context.ok():
            self._send(self._navigator.halt())
        self._navigator.close()
        return super().destroy_node()

    def _on_map(self, obstacles: Obstacles) -> None:
        self._navigator.set_map(obstacles)
        if self._frame != self._map.frame:
            self._frame = self._map.frame
            if self._navigator.status in (Status.PLANNING, Status.DRIVING):
                self._pass_goal()
            if self._sample:
                self._on_state(self._sample)

    def _on_goal(self, message: Any) -> None:
        self._goal = message.header.frame_id, message.pose
        self._pass_goal()

    def _pass_goal(self) -> None:
        if self._goal:
            frame, pose = self._goal
            try:
                goal = compose(self._map.map_T(frame), planar_pose(pose.position, pose.orientation))
            except NtrailerError as error:
                self._navigator.stop(Status.INVALID, str(error))
            else:
                self._navigator.set_goal(goal)

    def _on_cancel(self, _: Any, response: Any) -> Any:
        response.success = self._navigator.status in (Status.PLANNING, Status.DRIVING)
        response.message = "The goal was cancelled." if response.success else "There is no goal."
        if response.success:
            self._navigator.stop(Status.CANCELLED, response.message)
        return response

    def _on_state(self, sample: Sample) -> None:
        self._sample = sample
        try:
            state = self._map.state_of(sample)
        except NtrailerError as error:
            self.warn_sparingly("frame", f"Dropped a message on 'vehicle_state': {error}")
            return
        stamp = nanoseconds(sample.header.stamp) or self.now()
        if signals := self._navigator.steer(state, stamp * 1e-9):
            self._send(signals)

    def _send(self, signals: dict[str, float]) -> None:
        speed = signals.pop("speed")
        self._drive_out.publish(Drive(speed=speed, names=[*signals], values=[*signals.values()]))

    def _on_status(self) -> None:
        navigator = self._navigator
        # `drive` is left alone unless this node is driving, so others can command the vehicle.
        was_driving, self._driving = self._driving, navigator.status is Status.DRIVING
        if was_driving and not self._driving:
            self._send(navigator.halt())
        text = f"{navigator.status.value}: {navigator.reason}"
        if navigator.status in _UNEVENTFUL:
            self.get_logger().info(text)
        else:
            self.get_logger().warning(text)
        self._publish_status()
        if navigator.status is not Status.ARRIVED:
            self._publish_plan()

    def _show_progress(self) -> None:
        if self._driving:
            self._publish_status()

    def _header(self) -> Any:
        header = Header(frame_id=self._map.frame)
        set_stamp(header.stamp, self.now())
        return header

    def _publish_status(self) -> None:
        navigator = self._navigator
        status = PlanStatus(
            header=self._header(), status=navigator.status.value, message=navigator.reason
        )
        status.remaining = navigator.remaining
        self._status_out.publish(status)

    def _publish_plan(self) -> None:
        """The plan, or an empty path. A goal that failed is drawn too, to show why."""
        navigator, frame = self._navigator, self._map.frame
        poses, markers = np.empty((0, 3)), no_markers()
        if navigator.plan:
            poses = navigator.plan.run.states[:, :3]
            markers = path_markers(self.model, frame, navigator.plan.run.states, -1, GOOD, "")
        elif navigator.status not in (*_UNEVENTFUL, Status.INVALID):
            goal = self._planner.goal_state(self.model.initial_state(), navigator.goal)
            markers = path_markers(self.model, frame, goal[None], 0, BAD, navigator.status.value)
        self._path_out.publish(path_message(self._header(), poses))
        self._markers_out.publish(markers)


NODE = PlannerNode


def main() -> None:
    run_node(NODE)


if __name__ == "__main__":
    main()
