"""Simulates the vehicle: speed and steering in; each unit's pose and TF out."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from std_srvs.srv import Trigger

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.common.options import Option
from ntrailer_ros.estimation.hitches import HitchEstimator
from ntrailer_ros.geometry.se2 import compose
from ntrailer_ros.jobs.options import TYRES
from ntrailer_ros.model.model import Model
from ntrailer_ros.ros.chain_node import CHAIN_SETTINGS, ChainNode
from ntrailer_ros.ros.conversions import planar_pose
from ntrailer_ros.ros.diagnostics import ERROR, OK, WARN, Diagnostic, Diagnostics
from ntrailer_ros.ros.node import TICK
from ntrailer_ros.ros.rclpy_internals import UNKNOWN_NODE
from ntrailer_ros.ros.session import run_node
from ntrailer_ros.ros.topics.commands import CommandInput
from ntrailer_ros.ros.topics.inputs import CheckedInputs
from ntrailer_ros.ros.topics.sensors import SensorInput
from ntrailer_ros.ros.topics.tf_listener import TfListener
from ntrailer_ros.simulation.command_queue import SECOND, WINDOW, CommandQueue
from ntrailer_ros.simulation.live import (
    OUTPUT_RATE,
    POSE_VARIANCE,
    TWIST_VARIANCE,
    Command,
    LiveSimulator,
    SimulatorSettings,
)
from ntrailer_ros.simulation.offline import default_start

_BACKLOG_PERIOD = SECOND // 10  # between outputs while a backlog of inputs is worked off
_OTHER_ODOM = (
    "Another node publishes 'odom' too. Our poses are dead reckoning from start_pose, and do not "
    "follow it. Beside a robot, use robot.launch.py."
)


class KinematicsNode(ChainNode):
    SETTINGS = (
        Option(
            "rate", OUTPUT_RATE, "Hz of the outputs, which does not affect accuracy.", 0.1, 1000
        ),
        Option("command_timeout", 0.5, "Seconds a motion holds; 0 is forever.", 0, 3600, live=True),
        Option("enforce_limits", True, "Apply `max_angle`, `max_rate` and `max_articulation`."),
        Option("steering_lag", 0.0, "Time constant of a simulated steering actuator, in s.", 0, 60),
        TYRES,
        Option("speed_at", [], "The wheels whose mean speed is given, such as `tractor.front`."),
        Option("start_pose", [0.0, 0.0, 0.0], "The tractor's x, y and yaw at start and reset."),
        Option("publish_odom_tf", True, "Publish `odom` -> `base_link`."),
        Option("reliable_inputs", False, "Hear only reliable publishers."),
        Option("pose_variance", POSE_VARIANCE, "The diagonal of `odom`'s pose covariance.", 0),
        Option("twist_variance", TWIST_VARIANCE, "The diagonal of `odom`'s twist covariance.", 0),
        *CHAIN_SETTINGS,
    )

    def __init__(self, **options: Any) -> None:
        super().__init__("kinematics_node", **options)
        settings = self.settings
        if self.beside_robot:
            raise NtrailerError("base_frame is a real robot's. Unset it, or run robot_node.")
        self._simulator_settings = SimulatorSettings(
            settings.command_timeout,
            settings.enforce_limits,
            settings.steering_lag,
            tuple(settings.speed_at),
        )
        self._moving_model = self._with_tyres()
        self._queue = CommandQueue(
            self._new_simulator(settings.start_pose), self.now(), round(SECOND / settings.rate)
        )
        self.outputs.configure(self._moving_model)
        self._static_tf = TfListener(self, static_only=True)
        self._inputs = CheckedInputs(self, settings.reliable_inputs)
        CommandInput(self._inputs, self._on_command)
        SensorInput(self._inputs, self._static_tf, self._on_readings)
        self.subscribe(PoseWithCovarianceStamped, "initialpose", self._on_initial_pose)
        self.create_service(Trigger, "reset", self._on_reset)
        self._timer = self.create_timer(1 / settings.rate, self._cycle)
        self._last_state: list[float] = []
        self._odom_topic, self._has_other_odom = self.resolve_topic_name("odom"), False
        self._last_tick, self._published = 0, self.now()
        self.every_tick(self._on_tick)
        self.on_clock_back(self._on_clock_back)
        Diagnostics(self, self._statuses)
        self.get_logger().info(
            f"Derived '{self.vehicle.name}': {len(self.vehicle.units)} units, controlled by "
            f"{', '.join(self.model.control_names)}."
        )
        if not settings.publish_odom_tf:
            self.get_logger().warning(
                "The poses are dead reckoning from start_pose, whoever publishes odom on TF. To "
                "follow a robot's own odometry, use robot.launch.py."
            )

    def on_settings(self) -> None:
        self._simulator_settings.command_timeout = self.settings.command_timeout

    def recouple(self, added: Sequence[float]) -> None:
        model, before = self._with_tyres(), self._queue.present(self.now())
        simulator = before.recoupled(model, added)
        simulator.hitches = self._new_estimator(simulator, previous=before.hitches)
        self._moving_model = model
        self._queue.place(simulator, self.now())
        self.outputs.configure(model)

    def _with_tyres(self) -> Model:
        if not self.settings.tyres:
            return self.model
        from ntrailer_ros.model.tyres.model import with_tyres

        model = with_tyres(self.model)
        for assumption in model.tyres.assumed:
            self.get_logger().info(assumption)
        return model

    def _new_simulator(self, pose: Sequence[float]) -> LiveSimulator:
        self.placement += 1
        model = self._moving_model
        simulator = LiveSimulator(model, default_start(model, *pose), self._simulator_settings)
        simulator.hitches = self._new_estimator(simulator)
        return simulator

    def _new_estimator(self, simulator: LiveSimulator, **start: Any) -> HitchEstimator:
        state = simulator.state[: self.model.angles.stop]
        return HitchEstimator(self.model, state, known=True, config=self.config, **start)

    def _on_command(self, command: Command, stamp: int, arrival: int) -> None:
        dropped = self._queue.dropped
        # A stamp is matched to the clock as it was on arrival, however late we read it.
        self._queue.add(command, arrival if stamp else self.now(), stamp, arrival)
        if self._queue.dropped != dropped:
            self._inputs.report("Dropped a message whose stamp is far from the others.")
        if arrival > self._published + max(_BACKLOG_PERIOD, 2 * SECOND / self.settings.rate):
            self._publish(arrival)

    def _on_readings(self, values: dict[str, float], stamp: int, arrival: int) -> None:
        self._on_command(Command(values), stamp, arrival)

    def _cycle(self) -> None:
        """Publish for the time before the read, since more inputs may have come during it."""
        began = self.now()
        self.read_inputs()
        self._publish(self.now() if self.get_clock().ros_time_is_active else began)

    def _publish(self, now: int) -> None:
        self._published = now
        if sample := self._queue.sample(now):
            self.outputs.publish(*sample, self.placement)

    def _on_tick(self) -> None:
        # A log's clock stops at its end, and the cycle with it, while inputs may still wait.
        before, self._last_tick = self._last_tick, self.now()
        if self._timer.is_canceled() or (before and before == self._last_tick):
            self._cycle()
        self._pause_or_resume_timer()
        self._has_other_odom = self.count_publishers(self._odom_topic) > 1 and any(
            publisher.node_name not in (self.get_name(), UNKNOWN_NODE)
            for publisher in self.get_publishers_info_by_topic("odom")
        )
        if self._has_other_odom:
            self.warn_throttled("odom", _OTHER_ODOM)

    def _pause_or_resume_timer(self) -> None:
        """Publish only at the ticks while the vehicle stands and no subscriber is prompt."""
        before, self._last_state = self._last_state, list(self._queue.latest.state)
        stands = before == self._last_state
        if stands and self.settings.rate > 1 / TICK and not self.outputs.is_awaited():
            self._timer.cancel()
        elif self._timer.is_canceled():
            self._timer.reset()
        # A wake-up costs as much as the kinematics, and the inputs keep their times of arrival.
        is_cycling = not (self._timer.is_canceled() or self.get_clock().ros_time_is_active)
        self._reader.is_polled = is_cycling and self.settings.rate > 2 / TICK

    def _on_initial_pose(self, message: Any) -> None:
        try:
            pose = planar_pose(message.pose.pose.position, message.pose.pose.orientation)
        except NtrailerError as error:
            self.warn_dropped("initialpose", error)
            return
        # A frame with no static link to odom, usually `map`, is taken to coincide with it.
        odom_T_frame = self._static_tf.lookup(self.frame("odom"), message.header.frame_id)
        odom_T_base = compose((0, 0, 0) if odom_T_frame is None else odom_T_frame, pose)
        self._queue.place(self._new_simulator(odom_T_base.tolist()), self.now())

    def _on_reset(self, _: Any, response: Any) -> Any:
        self.read_inputs()
        self._queue.place(self._new_simulator(self.settings.start_pose), self.now())
        response.success, response.message = True, "The vehicle is at start_pose."
        return response

    def _on_clock_back(self) -> None:
        if self._queue.latest.distance:  # a bag player's clock also goes back as it starts
            self.get_logger().info("The clock went back, so the vehicle returns to start_pose.")
        self._queue.rewind(self._new_simulator(self.settings.start_pose), self.now())

    def _statuses(self) -> Iterator[Diagnostic]:
        yield self._input_status()
        simulator = self._queue.latest
        steering = zip(self.vehicle.steering_inputs, simulator.actuators, strict=True)
        limited = [name for name, actuator in steering if actuator.limited]
        if unit := simulator.blocked_unit:
            text = f"Stopped: '{unit}' is at its articulation limit. Drive out of it."
            yield Diagnostic("limits", ERROR, text)
        elif limited:
            yield Diagnostic("limits", WARN, f"Steering is limited on {', '.join(limited)}.")
        else:
            yield Diagnostic("limits", OK, "Within limits.")
        yield from self.hitch_statuses(simulator.hitches)

    def _input_status(self) -> Diagnostic:
        queue, inputs = self._queue, self._inputs
        values = {
            "rejected": inputs.rejected,
            "reordered": queue.reordered,
            "dropped for their stamp": queue.dropped,
            "clock minus stamps (s)": round(queue.clock_offset, 3),
        }
        if inputs.fault:
            text = inputs.fault
        elif self._has_other_odom:
            text = _OTHER_ODOM
        elif queue.latest.timed_out:
            text = "Commands went stale, so the vehicle has stopped."
        elif abs(queue.clock_offset) * SECOND > WINDOW:
            text = (
                "Stamps disagree with the clock, and outputs follow the stamps. Set use_sim_time?"
            )
        else:
            return Diagnostic("inputs", OK, "OK", values)
        return Diagnostic("inputs", WARN, text, values)


NODE = KinematicsNode
main = partial(run_node, NODE)

if __name__ == "__main__":
    main()
