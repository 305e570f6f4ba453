"""The warehouse robot as a ROS process, in real time: `python -m harness.laser_robot FOLDER`.

It writes `tug.yaml`, `map.yaml` and `map.pgm` there, and keeps `truth.json` and `truth.csv` up to
date. It takes `cmd_vel`, and gives `scan`, `odom` and TF. `--ros-args` may follow.

A std_msgs/String on `stand_in` changes the world: `crate`, `person` (in the bay), `cover` (the
laser), `kill laser` or `kill localiser`. `no` before one of them undoes it.
"""

import argparse
import json
import math
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.executors import ExternalShutdownException
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.utilities import remove_ros_args
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from harness.stand_in.driver import Driver
from harness.stand_in.plant import then
from harness.stand_in.warehouse import HALLS, LOCALISERS, WarehouseRobot

_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class LaserDriver(Driver):
    """Adds `scan` to the sensors, and `amcl`, whose transform is stamped a second ahead."""

    def __init__(self, node, plant, localise=True, **options):
        super().__init__(node, plant, ("odom", "tf", "scan", *["amcl"] * localise), **options)
        self.is_covered, self._swept, said = False, self.stamp, plant.hall.scanner
        self.scans = node.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        self._static = node.create_publisher(TFMessage, "/tf_static", _LATCHED)
        link = self._link(self.base_frame, "laser", (said.x - plant.rig.base[0], said.y, said.yaw))
        self._static.publish(TFMessage(transforms=[link]))
        if localise:
            self._poses = node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", _LATCHED)

    def step(self, duration=0.02):
        super().step(duration)
        plant = self.plant
        if plant.time - plant.swept < 0.095:
            return
        fields, start, self._swept = plant.scan(), self._swept, self.stamp
        if "scan" in self.sensors:
            fields["ranges"] = (fields["ranges"] * (0 if self.is_covered else 1)).tolist()
            message = self._stamped(LaserScan(**fields), "laser")
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(start, 10**9)
            self.scans.publish(message)
        if "amcl" in self.sensors:
            link = self._link("map", "odom", plant.map_T_odom)
            link.header.stamp.sec += 1
            self.tf.publish(TFMessage(transforms=[link]))
            pose = self._stamped(PoseWithCovarianceStamped(), "map")
            pose.pose.covariance[[0, 7, 35]] = np.square(plant.stated)[[0, 0, 1]]
            self._poses.publish(pose)

    def obey(self, order):
        name = order.removeprefix("no ")
        if name in ("crate", "person"):
            self.plant.place(name, name == order)
        elif name == "cover":
            self.is_covered = name == order
        elif sensor := {"kill laser": "scan", "kill localiser": "amcl"}.get(name):
            (self.sensors.discard if name == order else self.sensors.add)(sensor)
        else:
            print(f"Unknown order: {order}", file=sys.stderr)


def write_files(hall, folder):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "tug.yaml").write_text(json.dumps({"vehicle": hall.vehicle()}, indent=1))
    cells = hall.cells()[::-1]
    grey = np.select([cells == 100, cells < 0], [0, 205], 254).astype(np.uint8)
    (folder / "map.pgm").write_bytes(b"P5 %d %d 255\n" % grey.shape[::-1] + grey.tobytes())
    (folder / "map.yaml").write_text(
        f"image: map.pgm\nresolution: {hall.cell}\norigin: [0.0, 0.0, 0.0]\nnegate: 0\n"
        "occupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--hall", choices=HALLS, default="tug")
    parser.add_argument("--cart", default="legs", help="a kind of harness/laser_stand_in.py")
    parser.add_argument("--localiser", choices=["none", *LOCALISERS], default="none")
    parser.add_argument("--command", choices=["twist", "twist_stamped"], default="twist")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args(remove_ros_args(sys.argv)[1:])
    hall, localise, folder = HALLS[given.hall], given.localiser != "none", given.folder
    write_files(hall, folder)
    plant = WarehouseRobot(hall, given.cart, given.localiser if localise else "exact", given.seed)
    base = then(plant.true.poses[0], hall.rig.base)
    print(f"base_link is at {base}. The cart's goal is {hall.goal}.", flush=True)

    rclpy.init()
    node = rclpy.create_node("stand_in")
    driver = LaserDriver(node, plant, localise, command=given.command, own_clock=False)
    node.create_subscription(String, "stand_in", lambda order: driver.obey(order.data), 10)
    driver.run(1 / 30)

    def record():
        (tractor, towed), (metres, degrees) = plant.true.poses, plant.errors
        print(driver.stamp / 1e9, *tractor, *towed, plant.speed, plant.gap, sep=",", file=log)
        truth = {"tractor": tractor, "cart": towed, "goal": hall.goal, "speed": plant.speed}
        truth |= {"metres": metres, "degrees": degrees, "touched": not plant.gap}
        truth["base_link"] = then(tractor, hall.rig.base)
        truth["least_gap"] = plant.gap if math.isfinite(plant.gap) else None
        (folder / "truth.new").write_text(json.dumps(truth))
        (folder / "truth.new").replace(folder / "truth.json")
        driver.commands.clear()

    with (folder / "truth.csv").open("w", buffering=1) as log:
        print("time,x,y,yaw,cart_x,cart_y,cart_yaw,speed,least_gap", file=log)
        node.create_timer(0.2, record)
        with suppress(KeyboardInterrupt, ExternalShutdownException):
            rclpy.spin(node)


if __name__ == "__main__":
    main()
