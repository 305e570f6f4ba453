"""Speed and steering in; each unit's pose and TF out."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Sequence
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from std_srvs.srv import Trigger

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.model.se2 import compose
from ntrailer_ros.ros.conversions import planar_pose
from ntrailer_ros.ros.diagnostics import ERROR, OK, WARN, Diagnostics, Status
from ntrailer_ros.ros.node import VehicleNode
from ntrailer_ros.ros.parameters import Setting
from ntrailer_ros.ros.session import run_node
from ntrailer_ros.ros.topics.inputs import Inputs
from ntrailer_ros.ros.topics.outputs import Outputs
from ntrailer_ros.ros.topics.tf_listener import TfListener
from ntrailer_ros.simulation.command_queue import SECOND, WINDOW, CommandQueue
from ntrailer_ros.simulation.live import Command, LiveSimulator, Settings
from ntrailer_ros.simulation.offline import default_start


class KinematicsNode(VehicleNode):
    SETTINGS = (
        Setting("rate", 50.0, "Hz of the outputs. Accuracy does not depend on it.", 0.1, 1000),
        Setting(
            "command_timeout", 0.5, "Seconds that a speed or rate holds; 0 is forever.", 0, 3600
        ),
        Setting("enforce_limits", True, "Apply `max_angle`, `max_rate` and `max_articulation`."),
        Setting(
            "steering_lag", 0.0, "Time constant of a simulated steering actuator, in s.", 0, 60
        ),
        Setting("start_pose", [0.0, 0.0, 0.0], "The tractor's x, y and yaw at start and reset."),
        Setting("publish_odom_tf", True, "Publish `odom` -> `base_link`."),
        Setting("reliable_inputs", False, "Lose no input, but match only reliable publishers."),
        Setting(
            "hitch_timeout", 0.5, "Seconds without a hitch angle that mean a drop-out.", 0, 3600
        ),
        Setting("pose_variance", 0.01, "The diagonal of `odom`'s pose covariance.", 0),
        Setting("twist_variance", 0.001, "The diagonal of `odom`'s twist covariance.", 0),
    )

    def __init__(self, **options: Any) -> None:
        super().__init__("kinematics_node", **options)
        settings = self.settings
        self._behaviour = Settings(
            settings.command_timeout, settings.enforce_limits, settings.steering_lag
        )
        self._placement = random.getrandbits(31)  # so that a restart shows as a change too
        self._queue = CommandQueue(
            self._placed(settings.start_pose), self.now(), round(SECOND / settings.rate)
        )
        self._outputs = Outputs(self)
        self._inputs = Inputs(self, self._on_command)
        self._static_tf = TfListener(self, static_only=True)
        self._faults, self._fault_checks = 0, 0
        self.subscribe(PoseWithCovarianceStamped, "initialpose", self._on_initial_pose)
        self.create_service(Trigger, "reset", self._on_reset)
        self.create_timer(1 / settings.rate, self._cycle)
        if self.get_clock().ros_time_is_active:
            self._last_reading = 0
            self.create_wall_timer(0.1, self._cycle_if_paused)
        Diagnostics(self, self._statuses)
        self.on_clock_back(self._on_clock_jump)
        self.get_logger().info(
            f"Derived '{self.vehicle.name}': {len(self.vehicle.units)} units, controlled by "
            f"{', '.join(self.model.control_names)}."
        )

    def _placed(self, pose: Sequence[float]) -> LiveSimulator:
        self._placement += 1
        return LiveSimulator(self.model, default_start(self.model, *pose), self._behaviour)

    def _on_command(self, command: Command, stamp: int, arrival: int) -> None:
        self._queue.add(command, arrival if stamp else self.now(), stamp, arrival)

    def _cycle(self) -> None:
        self.read_inputs()  # or the vehicle would be predicted past inputs that wait
        if sample := self._queue.sample(self.now()):
            self._outputs.publish(*sample, self._placement)

    def _cycle_if_paused(self) -> None:
        """A log's clock stops at its end, and the cycle with it, while inputs may still wait."""
        before, self._last_reading = self._last_reading, self.now()
        if before and before == self._last_reading:
            self._cycle()

    def _on_initial_pose(self, message: Any) -> None:
        try:
            pose = planar_pose(message.pose.pose.position, message.pose.pose.orientation)
        except NtrailerError as error:
            self.get_logger().warning(f"Dropped a message on 'initialpose': {error}")
            return
        # A frame with no static link to odom, usually `map`, is taken to coincide with it.
        odom_T_frame = self._static_tf.lookup(self.frame("odom"), message.header.frame_id)
        odom_T_base = compose((0, 0, 0) if odom_T_frame is None else odom_T_frame, pose)
        self._queue.place(self._placed(odom_T_base.tolist()), self.now())

    def _on_reset(self, _: Any, response: Any) -> Any:
        self._queue.place(self._placed(self.settings.start_pose), self.now())
        response.success, response.message = True, "The vehicle is at start_pose."
        return response

    def _on_clock_jump(self) -> None:
        self.get_logger().info("The clock went back, so the vehicle returns to start_pose.")
        self._queue.rewind(self._placed(self.settings.start_pose), self.now())

    def _statuses(self) -> Iterator[Status]:
        yield self._input_status()
        simulator = self._queue.latest
        axles = zip(self.vehicle.independent_axles, simulator.actuators, strict=True)
        limited = [name for name, actuator in axles if actuator.limited]
        if unit := simulator.blocked_unit:
            text = f"Stopped: '{unit}' is at its articulation limit. Drive out of it."
            yield Status("limits", ERROR, text)
        elif limited:
            yield Status("limits", WARN, f"Steering is limited on {', '.join(limited)}.")
        else:
            yield Status("limits", OK, "Within limits.")
        for unit, sensor in zip(self.vehicle.unit_names[1:], simulator.sensors, strict=True):
            age = simulator.time - sensor.time
            if age <= self.settings.hitch_timeout:
                yield Status(f"hitch sensor {unit}", OK, "Correcting the model.")
            elif age < math.inf:
                text = f"No usable hitch angle for {age:.1f} s; the model carries on without it."
                yield Status(f"hitch sensor {unit}", WARN, text)

    def _input_status(self) -> Status:
        queue, inputs = self._queue, self._inputs
        values = {
            "rejected": inputs.rejected,
            "reordered": queue.reordered,
            "dropped for their stamp": queue.dropped,
            "clock minus stamps (s)": round(queue.clock_offset, 3),
        }
        faults = inputs.rejected + queue.dropped
        # A dropped message stays on show for two seconds.
        self._fault_checks = 10 if faults != self._faults else max(self._fault_checks - 1, 0)
        self._faults = faults
        if self._fault_checks:
            text = inputs.last_rejection or "Dropped a message whose stamp is far from the others."
        elif inputs.mismatch:
            text = inputs.mismatch
        elif queue.latest.timed_out:
            text = "Commands went stale, so the vehicle has stopped."
        elif abs(queue.clock_offset) * SECOND > WINDOW:
            text = (
                "Stamps disagree with the clock, and outputs follow the stamps. Set use_sim_time?"
            )
        else:
            return Status("inputs", OK, "OK", values)
        return Status("inputs", WARN, text, values)


NODE = KinematicsNode


def main() -> None:
    run_node(NODE)


if __name__ == "__main__":
    main()
