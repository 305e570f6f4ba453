"""The robot's ROS interface, on a node that the caller spins."""

import math

from ackermann_msgs.msg import AckermannDriveStamped
from geometry_msgs.msg import TransformStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState
from tf2_msgs.msg import TFMessage

EPOCH = 1000 * 10**9  # of its simulated time
_LOCALISING = 0.2  # s between map corrections


class Driver:
    """Each `step` moves the plant and publishes what is named in `sensors`.

    Those are `odom` (poses with an empty twist), `tf` (odom -> base frame), `map` (map -> odom),
    `hitch` and `gyro` (best effort). Change the set at any time. `command` is `twist`,
    `twist_stamped` or `ackermann`. With `own_clock` it publishes /clock, so that a test can go in
    lockstep with the nodes; otherwise `run` makes it step in real time.
    """

    def __init__(
        self,
        node,
        plant,
        sensors=("odom", "tf", "map", "hitch"),
        command="twist",
        base_frame="base_link",
        hitch_topic="hitch_angles",
        hitch_names=None,
        own_clock=True,
    ):
        self.plant, self.sensors, self.base_frame = plant, set(sensors), base_frame
        self.commands = []  # every message that it got
        self.stamp = EPOCH if own_clock else node.get_clock().now().nanoseconds
        units = [plant.rig.tractor, *(trailer.name for trailer in plant.rig.trailers)]
        self._node, self._hitch_names, self._localised = node, hitch_names or units[1:], -math.inf
        self.clock = node.create_publisher(Clock, "/clock", 100) if own_clock else None
        self.odom = node.create_publisher(Odometry, "odom", 1000)
        self.tf = node.create_publisher(TFMessage, "/tf", 1000)
        self.hitch = node.create_publisher(JointState, hitch_topic, 1000)
        self.gyros = [
            node.create_publisher(Imu, f"{unit}/imu", qos_profile_sensor_data)
            for unit in (units if "gyro" in sensors else ())
        ]
        kind, topic = {
            "twist": (Twist, "cmd_vel"),
            "twist_stamped": (TwistStamped, "cmd_vel"),
            "ackermann": (AckermannDriveStamped, "ackermann_cmd"),
        }[command]
        node.create_subscription(kind, topic, self._obey, 10)

    def run(self, period=0.02):
        def catch_up():
            self.step((self._node.get_clock().now().nanoseconds - self.stamp) / 1e9)

        return self._node.create_timer(period, catch_up)

    def step(self, duration=0.02):
        plant, sensors = self.plant, self.sensors
        plant.step(duration)
        self.stamp += round(duration * 1e9)
        if self.clock:
            tick = Clock()
            tick.clock.sec, tick.clock.nanosec = divmod(self.stamp, 10**9)
            self.clock.publish(tick)
        if "hitch" in sensors:
            angles = JointState(name=self._hitch_names, position=plant.hitch_readings())
            self.hitch.publish(self._stamped(angles))
        if "gyro" in sensors:
            for publisher, rate in zip(self.gyros, plant.gyro_readings(), strict=True):
                message = Imu()
                message.angular_velocity.z = rate
                publisher.publish(self._stamped(message))
        links = [self._link("odom", self.base_frame, plant.odom_T_base)] * ("tf" in sensors)
        if "map" in sensors and plant.time - self._localised >= _LOCALISING:
            self._localised = plant.time
            links.append(self._link("map", "odom", plant.map_T_odom))
        if links:
            self.tf.publish(TFMessage(transforms=links))
        if "odom" in sensors:
            message = self._stamped(Odometry(child_frame_id=self.base_frame), "odom")
            _fill(message.pose.pose.position, message.pose.pose.orientation, plant.odom_T_base)
            self.odom.publish(message)

    def _obey(self, message):
        self.commands.append(message)
        if drive := getattr(message, "drive", None):
            self.plant.command(drive.speed, drive.steering_angle)
        else:
            twist = getattr(message, "twist", message)
            self.plant.command_twist(twist.linear.x, twist.angular.z)

    def _link(self, parent, child, pose):
        link = self._stamped(TransformStamped(child_frame_id=child), parent)
        _fill(link.transform.translation, link.transform.rotation, pose)
        return link

    def _stamped(self, message, frame=""):
        message.header.frame_id = frame
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(self.stamp, 10**9)
        return message


def _fill(position, orientation, pose):
    position.x, position.y = float(pose[0]), float(pose[1])
    orientation.z, orientation.w = math.sin(pose[2] / 2), math.cos(pose[2] / 2)
