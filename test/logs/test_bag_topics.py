"""Which topic gives which signal, and on which clock."""

import math

import numpy as np
import pytest

from ntrailer_ros import NtrailerError, load_vehicle
from ntrailer_ros.logs.reading import read_log
from support.bags import (
    EPOCH,
    autoware_records,
    mapping,
    message,
    number_records,
    winding,
    write_bag,
)

typesys = pytest.importorskip("rosbags.typesys")
CAR = load_vehicle("car_one_trailer")
SPEED = {"/speed": message("std_msgs/Float32", data=2)}
TWIST = message("geometry_msgs/Twist", linear__x=2, angular__z=0.25)
ODOMETRY = message("nav_msgs/Odometry", twist__twist=TWIST, pose__pose__position__x=7)
JOINTS = message(
    "sensor_msgs/JointState", name=["wheel", "steer"], position=[9, 0.25], velocity=[4, 0]
)


@pytest.fixture
def read(tmp_path):
    def run(records, *signals, store=None, **options):
        if isinstance(records, dict):
            records = [(topic, time, item) for topic, item in records.items() for time in (1, 2)]
        path = write_bag(tmp_path / str(len(list(tmp_path.iterdir()))), records, store=store)
        return read_log(path, CAR, mapping(*signals, **options))

    return run


def first_values(log):
    return {name: values[0] for name, values in log.drive.signals.items()}


@pytest.mark.parametrize(
    ("topics", "steering"),
    [
        ({"/cmd_vel": TWIST}, "yaw_rate"),
        ({"/a": message("geometry_msgs/TwistStamped", twist=TWIST)}, "yaw_rate"),
        ({"/odom": ODOMETRY, "/imu": message("sensor_msgs/Imu")}, "yaw_rate"),
        ({"/odom": ODOMETRY, "/joint_states": JOINTS}, "steering_angle"),
        (
            {
                "/a": message(
                    "ackermann_msgs/AckermannDriveStamped",
                    drive__speed=2,
                    drive__steering_angle=0.25,
                )
            },
            "steering_angle",
        ),
        (
            {
                "/v": message("autoware_auto_vehicle_msgs/VelocityReport", longitudinal_velocity=2),
                "/s": message(
                    "autoware_auto_vehicle_msgs/SteeringReport", steering_tire_angle=0.25
                ),
            },
            "steering_angle",
        ),
        (
            SPEED
            | {"/truck/steering_rate": message("std_msgs/Float64", data=0.25)}
            | {"/battery": message("std_msgs/Float64", data=12)},
            "steering_rate",
        ),
        (
            {
                "/drive": message(
                    "ntrailer_ros/Drive", speed=2, names=["steering_rate"], values=[0.25]
                )
            }
            | {"/odom": ODOMETRY, "/joint_states": JOINTS},
            "steering_rate",
        ),
    ],
)
def test_the_only_plausible_source_is_taken_and_named(read, topics, steering):
    log = read(topics)
    assert first_values(log) == {"speed": 2, steering: 0.25}
    assert log.findings.sources["speed"].startswith(next(iter(topics)))


def test_several_sources_are_listed_and_one_flag_settles_it(read):
    topics = {"/odom": ODOMETRY, "/cmd_vel": TWIST}
    with pytest.raises(NtrailerError, match=r"--signal speed=/odom\n  --signal speed=/cmd_vel"):
        read(topics)
    assert read(topics, "speed=cmd_vel").findings.sources["yaw_rate"].startswith("/cmd_vel")


def test_any_number_is_reached_by_its_path(read):
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    store.register(
        typesys.get_types_from_msg("int16[] raw\ngeometry_msgs/Point at", "can/msg/Frame")
    )
    topics = {"/can": message("can/Frame", store=store, raw=[0, 160], at__z=30), "/j": JOINTS}
    signals = (
        "speed=/j:velocity[wheel],scale=0.5",
        "steering_wheel_angle=/can:raw[1],unit=deg",
        "first.articulation=/can:at.z,unit=deg,scale=-1,offset=0.1",
    )
    log = read(topics, *signals, store=store, steering_ratio=16)
    assert first_values(log) == pytest.approx(
        {"speed": 2, "steering_angle": math.radians(10), "first.articulation": 0.1 - math.pi / 6}
    )


@pytest.mark.parametrize(
    ("signal", "text"),
    [
        ("speed=/odm", "Did you mean '/odom'"),
        ("speed=/odom:twist.linear.x", "Did you mean 'twist.twist.linear.x'"),
        ("speed=/odom:child_frame_id", "has no number"),
        ("speed=/odom:__class__", "no field path"),
        ("steering_angle=/j:position[stear]", r"Did you mean 'position\[steer\]'"),
        ("truth.pose=/j", "has no poses"),
    ],
)
def test_a_wrong_source_gets_the_fix(read, signal, text):
    with pytest.raises(NtrailerError, match=text):
        read({"/odom": ODOMETRY, "/j": JOINTS}, signal)


def test_fixes_become_metres_and_those_without_a_fix_are_left_out(read):
    records = [("/cmd_vel", time, TWIST) for time in (1, 4)]
    for time, status, north, east in (
        (1, 0, 0, 0),
        (2, -1, 40, 40),
        (3, 2, 1e-3, 0),
        (4, 0, 0, 1e-3),
    ):
        fix = message(
            "sensor_msgs/NavSatFix", status__status=status, latitude=45 + north, longitude=7 + east
        )
        records.append(("/fix", time, fix))
    truth = read(records, "truth.pose=/fix").truth
    # At 45 degrees, a degree of latitude is 111,132 m and one of longitude 78,847 m.
    np.testing.assert_allclose(truth["y"].values, [0, 111.132, 0], atol=2e-3)
    np.testing.assert_allclose(truth["x"].values, [0, 0, 78.847], atol=2e-3)


def test_header_stamps_or_bag_time(read):
    records = autoware_records(*winding(2), lag=0.25)
    assert read(records).drive.t[0] == EPOCH
    assert read(records, stamps="bag").drive.t[0] == EPOCH + 0.25
    with pytest.raises(NtrailerError, match="no header stamps"):
        read({"/cmd_vel": TWIST}, stamps="header")


@pytest.mark.parametrize(("stamps", "start"), [("auto", EPOCH + 5000), ("header", EPOCH)])
def test_clocks_that_disagree_are_brought_together(read, stamps, start):
    t, speed, steering = winding(2)
    records = autoware_records(t, speed, steering, lag=5000)
    records += number_records("/hitch", t + 5000, 0 * t)
    log = read(records, "first.articulation=/hitch", stamps=stamps)
    assert log.drive.t[[0, -1]] == pytest.approx([start, start + 2], abs=1e-3)
    assert "5,000.0 s behind bag time" in log.findings.warnings[0]


def test_unset_stamps_and_nan_values_are_reported(read):
    records = autoware_records(*winding(2))
    records[0][2].header.stamp.sec = 0
    records[2][2].longitudinal_velocity = math.nan
    log = read(records)
    assert log.drive.t[0] == EPOCH
    assert "1 messages have no stamp" in log.findings.warnings[0]
    assert "1 messages have no valid longitudinal_velocity" in log.findings.warnings[1]


def test_a_bags_time_takes_an_offset_and_nothing_else(read):
    assert read({"/odom": ODOMETRY}, "t,offset=-1").drive.t.tolist() == [0, 1]
    with pytest.raises(NtrailerError, match="only an offset"):
        read({"/odom": ODOMETRY}, "t,unit=ms")
