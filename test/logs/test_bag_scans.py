"""A replay measures the hitch angle in a bag's scans."""

import math
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from harness.laser_runs import VEHICLES
from harness.laser_stand_in import Scanner, box, cart
from harness.stand_in.plant import Plant
from ntrailer_ros import load_vehicle, replay
from ntrailer_ros.vehicle.building import vehicle_from_dict
from support.bags import EPOCH, message, odometry, write_bag

SCANNER = Scanner(-0.3, 0.2, 2.3, upside_down=True, view=math.radians(270))
TUGGER = load_vehicle("tugger_train").first_units(2)


@cache
def reverse():
    """For each sweep: its start, the tractor's pose and twist then, the last angle and the scan."""
    rig, body, _ = VEHICLES["tugger_train"]
    plant, random, rows = Plant(rig, articulations=[0.4], lag=0.15), np.random.default_rng(0), []
    outlines, walls = [cart(kind, *body, 1.4) for kind in ("nothing", "box")], box(-9, 9, -6, 6)
    for step in range(100):  # it stands for 2 s, and then backs for 4 m
        before, time, angle = list(plant.true.poses), plant.time, plant.true.articulations[0]
        if step >= 20:
            plant.command_twist(-0.5, -0.5 * math.sin(angle) / 1.4 + 0.8 * (0.3 - angle))
        plant.step(0.1)
        twist = plant.speed, (plant.true.poses[0][2] - before[0][2]) / 0.1
        fields, _ = SCANNER.sweep(before, plant.true.poses, outlines, walls, random)
        rows.append((EPOCH + time, (*before[0], *twist), angle, fields))
    return rows


def replayed(tmp_path, vehicle=TUGGER, base=0.0, clock=0.0, signal=(), **changes):
    """`base` is how far base_link is ahead of the axle, and `clock` how far the laser's is off."""
    turn = Rotation.from_matrix(SCANNER.matrix[:3, :3]).as_quat()
    place = {f"transform__rotation__{axis}": part for axis, part in zip("xyzw", turn, strict=True)}
    place |= {"transform__translation__x": SCANNER.x - base, "transform__translation__y": SCANNER.y}
    frames = {"header__frame_id": "base_link", "child_frame_id": "laser"}
    link = message("geometry_msgs/TransformStamped", EPOCH, **frames, **place)
    records = [("/tf_static", EPOCH, message("tf2_msgs/TFMessage", transforms=[link]))]
    for time, motion, _, fields in reverse():
        fields = {"header__frame_id": "laser", **fields, **changes}
        scan = message("sensor_msgs/LaserScan", time + clock, **fields)
        records += [("/odom", time, odometry(time, *motion)), ("/scan", time + 0.1, scan)]
        records.append(("/scan_filtered", time + 0.1, scan))
    return replay(write_bag(tmp_path / "bag", records), vehicle, signal=signal, no_report=True)


def assert_measured(result):
    true = np.interp(
        result.states["t"], *zip(*((row[0], row[2]) for row in reverse()), strict=True)
    )
    errors = (result.states["first.articulation"] - true)[-100:]
    assert np.abs(errors).max() < math.radians(1)
    assert result.summary["hitches"]["first"]["lost_at"] is None
    assert result.summary["sources"]["first.laser"] == "/scan (scans in laser)"
    assert "scan_filtered" not in str(result.summary)
    assert not result.summary["warnings"]


@pytest.mark.parametrize("clock", [0.0, -500.0])
def test_scans_keep_an_unknown_angle_in_reverse_whatever_the_lasers_clock(tmp_path, clock):
    assert_measured(replayed(tmp_path, clock=clock))


def test_the_base_frame_is_at_the_origin_of_the_vehicle_file(tmp_path):
    description = TUGGER.to_dict()
    tractor = description["units"][TUGGER.unit_names[0]]
    for point in (*tractor["axles"].values(), tractor["rear_hitch"]):
        point["x"] -= 0.5
    for end in ("front", "rear"):
        tractor["body"][end] -= 0.5
    assert_measured(replayed(tmp_path, vehicle_from_dict(description), base=0.5))


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"header__frame_id": "other"}, "TF does not fix its frame 'other'"),
        ({"ranges": []}, "no beams"),
        ({"ranges": [math.nan] * 540}, "covered"),
        ({"signal": "first.laser=none"}, "is lost"),
    ],
)
def test_scans_that_are_bad_or_unwanted_leave_the_cart_lost(tmp_path, changes, warning):
    summary = replayed(tmp_path, **changes).summary
    assert warning in str(summary["warnings"])
    assert "first.laser" not in summary["sources"] and summary["hitches"]["first"]["lost_at"]
