"""The stand-in robot, our nodes and Nav2's action clients over DDS, in lockstep on /clock."""

import json
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from harness.docks import dock, plant_for, state_of
from support.ros import LATCHED, clock_at
from support.vehicles import model_of

# isort: split
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from lifecycle_msgs.srv import GetState
from nav2_msgs.action import (
    ComputePathThroughPoses,
    ComputePathToPose,
    FollowPath,
    NavigateThroughPoses,
    NavigateToPose,
)
from nav_msgs.msg import OccupancyGrid
from rclpy.action import ActionClient

from harness.stand_in.driver import Driver
from ntrailer_ros.msg import HitchEstimate, PlanStatus, VehicleState
from ntrailer_ros.nodes.map_node import grid_message
from ntrailer_ros.ros.conversions import nanoseconds, set_pose

TICK = 0.1  # s
ACTIONS = {
    NavigateToPose: "navigate_to_pose",
    ComputePathToPose: "compute_path_to_pose",
    NavigateThroughPoses: "navigate_through_poses",
    ComputePathThroughPoses: "compute_path_through_poses",
    FollowPath: "follow_path",
}


def pose_stamped(pose, frame="map"):
    message = PoseStamped()
    message.header.frame_id = frame
    set_pose(message.pose, pose)
    return message


def listed(kind, field, poses, frame="map"):
    """Kilted wraps the list in a message."""
    empty, messages = getattr(kind.Goal(), field), [pose_stamped(pose, frame) for pose in poses]
    return {field: type(empty)(goals=messages) if hasattr(empty, "goals") else messages}


def calibrated_file(vehicle, folder):
    """With it a robot may dock at once. Without, it must first drive forward to learn."""
    description = vehicle.to_dict()
    for name in vehicle.unit_names[1:]:
        description["units"][name]["hitch_sensor"] = {"offset": 0.0}
        description["units"][name]["front_hitch"]["calibrated"] = True
    path = folder / "calibrated.yaml"
    path.write_text(json.dumps({"vehicle": description}))
    return path


class Call:
    """One goal, which has been accepted."""

    def __init__(self, graph, client, goal):
        self.feedback = []
        sent = client.send_goal_async(goal, lambda each: self.feedback.append(each.feedback))
        graph.wait(sent.done, "the goal's acceptance")
        self.handle = sent.result()
        self._answer = self.handle.get_result_async()

    def done(self):
        return self._answer.done()

    @property
    def status(self):
        return self._answer.result().status

    @property
    def result(self):
        return self._answer.result().result


class Site:
    """A robot at its dock problem's start. Its odometry begins elsewhere, and drifts."""

    def __init__(
        self,
        graph,
        vehicle,
        command,
        faults=None,
        robot=None,
        problem=None,
        hitch_sensor=True,
        **planner,
    ):
        self.graph, self.model = graph, model_of(vehicle)
        self.problem = problem or dock(self.model)
        faults = {"odom_start": (1.0, -2.0, 0.7), "drift": 0.01} | (faults or {})
        self.plant = plant_for(vehicle, self.problem, **faults)
        self._folder = TemporaryDirectory()
        file = calibrated_file(self.model.vehicle, Path(self._folder.name))
        common = {"vehicle_file": file, "use_sim_time": True, "base_frame": "base_link"}
        common |= robot or {}
        graph.start("robot_node", **common)
        self.planner = graph.start(
            "planner_node", command=command, time_limit=100.0, **common | planner
        )
        self.driver = Driver(graph.node, self.plant, command=command)
        if not hitch_sensor:
            self.driver.sensors.remove("hitch")
        self._clock, self.driver.clock, self._lead = self.driver.clock, None, 0
        self.statuses = graph.listen(PlanStatus, "plan_status", LATCHED)
        self._samples = graph.listen(VehicleState, "vehicle_state")
        has_tree = "bt_navigator" in planner.get("nav2_nodes", "")
        self.clients = {
            kind: ActionClient(graph.node, kind, name)
            for kind, name in ACTIONS.items()
            if not (has_tree and name.startswith("navigate"))
        }
        self.states = []  # the true ones
        graph.wait(lambda: self.statuses, "the planner's start", timeout=300)
        graph.publisher(OccupancyGrid, "map", LATCHED).publish(grid_message(self.problem.grid))
        graph.wait(lambda: all(client.server_is_ready() for client in self.clients.values()))
        graph.wait(lambda: self._samples, each=self._tick)
        estimates = graph.listen(HitchEstimate, "hitch_estimate", 1)
        self.run(
            until=lambda: (
                estimates and (HitchEstimate.MODEL in estimates[-1].sources) != hitch_sensor
            )
        )
        poses = graph.listen(PoseWithCovarianceStamped, "amcl_pose", LATCHED)

        def is_localised():
            """The planner has the map, a state and the TF between the two."""
            answer = graph.call(GetState, "amcl/get_state")
            is_active = poses and answer.current_state.label == "active"
            return is_active and abs(poses[-1].pose.pose.position.y - self.problem.start[1]) < 0.01

        self.run(until=is_localised)

    @property
    def status(self):
        return self.statuses[-1].status if self.statuses else None

    def send(self, kind, **fields):
        return Call(self.graph, self.clients[kind], kind.Goal(**fields))

    def navigate(self, goal=None):
        return self.send(
            NavigateToPose, pose=pose_stamped(self.problem.goal if goal is None else goal)
        )

    def delay(self, seconds):
        """From now on /clock is this far ahead of the robot's stamps, as with a backlog."""
        self.driver.stamp += self._lead
        self._lead = round(seconds * 1e9)

    def finish(self, call):
        self.run(until=call.done)
        return call

    def run(self, until):
        """Time that passes during a search does not count, since that is up to the machine."""
        left = 120 / TICK
        while not until():
            left -= self.status != "planning"
            assert left > 0, f"it never ends: {self.statuses[-1].message}"
            self.step()

    def run_for(self, seconds):
        end = self.plant.time + seconds
        self.run(until=lambda: self.plant.time >= end)

    def _tick(self):
        self._clock.publish(clock_at((self.driver.stamp + self._lead) / 1e9 + TICK))
        self.driver.step(TICK)

    def step(self):
        """One tick, and then its state and its command, for as long as those can be expected."""
        driver, answers = self.driver, len(self.driver.commands)
        self._tick()
        self.states.append(state_of(self.model, self.plant))
        sensed, began = "odom" in driver.sensors, time.monotonic()
        if sensed:
            self.graph.wait(lambda: nanoseconds(self._samples[-1].header.stamp) >= driver.stamp)

        def answered():
            expected = sensed and self.status == "driving" and self.planner.popen.poll() is None
            limit = 5.0 if expected else 0.3 if self.status == "planning" else 0.04
            return len(driver.commands) > answers or time.monotonic() > began + limit

        self.graph.wait(answered)
