"""One drive, as other programs export it. Each must give the same result with no flag."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from ntrailer_ros import NtrailerError, derive, load_vehicle, replay
from support.bags import EPOCH, assert_circle, circle, message, odometry, write_bag, write_csv

CASES = Path(__file__).parents[1] / "cases"
SEMI = derive(load_vehicle("semi"))
T, SPEED, STEERING, YAW_RATE, X, Y, YAW = circle().values()


def summary(log, **keywords):
    return replay(log, SEMI, no_report=True, **keywords).summary


def write_rows(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows), ""]))
    return path


@pytest.mark.parametrize(
    "name",
    [
        *("front_wheel_speed.csv", "matlab.mat", "plotjuggler.csv", "poses.csv", "poses_tum.txt"),
        *("rostopic_echo.csv", "vendor_names.csv"),
    ],
)
def test_each_case_gives_the_circle(name):
    found = summary(CASES / name)
    assert_circle(found, 0.002)
    assert not found["warnings"]


def test_the_case_without_a_twist_gives_the_circle_and_says_how():
    pytest.importorskip("rosbags")
    found = summary(CASES / "odom_without_twist")
    assert_circle(found, 0.002)
    assert found["warnings"] == [
        "The speed from '/odom' is always zero, but the poses move, so the poses are used."
    ]


def test_a_yaw_rate_in_degrees_is_refused_until_its_unit_is_stated():
    log = CASES / "yaw_rate_in_degrees.csv"
    with pytest.raises(NtrailerError, match="--signal yaw_rate,unit=deg/s"):
        summary(log)
    assert_circle(summary(log, signal="yaw_rate,unit=deg/s"))
    assert "still read in rad/s" in summary(log, signal="yaw_rate,unit=rad/s")["warnings"][0]


@pytest.mark.parametrize("command", [False, True])
def test_an_odometry_without_a_twist_is_followed_by_its_poses(tmp_path, command):
    records = [
        ("/odom", EPOCH + t, odometry(EPOCH + t, *pose))
        for t, *pose in zip(T, X, Y, YAW, strict=True)
    ]
    twists = [message("geometry_msgs/Twist", linear__x=t) for t in T[: 5 * command]]
    records += [("/cmd_vel", EPOCH + twist.linear.x, twist) for twist in twists]
    found = summary(write_bag(tmp_path / "bag", records))
    assert_circle(found)
    assert "always zero, but the poses move" in found["warnings"][0]
    assert_circle(summary(tmp_path / "bag", signal="speed=/odom"))


ZERO, WHOLE, NANO = 0 * T, (EPOCH + T // 1).astype(int), np.round(T % 1 * 1e9).astype(int)
PLANAR = np.sin(YAW / 2), np.cos(YAW / 2)
LEFT, RIGHT, FRONT = SPEED * (1 - 0.925 / 20), SPEED * (1 + 0.925 / 20), SPEED / np.cos(STEERING)
DEGREES, NOTHING = np.degrees(STEERING), [""] * len(T)
HEADERS = {
    "yaw,y,x,timestamp": (YAW, Y, X, EPOCH + T),
    "Time (s),X (mm),Y (mm),Yaw (deg)": (T, 1e3 * X, 1e3 * Y, np.degrees(YAW)),
    "ts,robot_x,robot_y,robot_yaw": (EPOCH + T, X, Y, YAW),
    "t,ego_x,ego_y,ego_heading,ego_acc_x": (T, X, Y, YAW, T),
    "time,position.x,position.y,orientation.z,orientation.w": (T, X, Y, *PLANAR),
    "%time,field.x,field.y,field.theta": (1e9 * T, X, Y, YAW),
    "field.angular.z,note,field.header.stamp,time,field.linear.x": (
        *(YAW_RATE, NOTHING, 1e9 * (T + 1), 1e9 * (T + 1.002), SPEED),
    ),
    "time,field.linear.x,field.angular.z": (EPOCH + T, SPEED, YAW_RATE),
    "t,linear_x,angular_z,cov_linear_x,cov_angular_z": (T, SPEED, YAW_RATE, T, T),
    "__time,/truck/drive/steering_angle,/truck/drive/speed": (T, STEERING, SPEED),
    "Run_Time_s,WhlSpd_ReLe_mps,WhlSpd_ReRi_mps,Steer_deg": (T, LEFT, RIGHT, DEGREES),
    "Rel_Time_ms,WheelSpeed_RL_mph,SteerAngle_rad": (1e3 * T, LEFT / 0.44704, STEERING),
    "Logger_sec,steer_wheel_speed [m/s],steering_angle": (T, FRONT, STEERING),
    "GPS_time_s,Logger_time_s,front_speed [m/s],yaw_rate": (WHOLE, T, FRONT, YAW_RATE),
    # As rosbag_to_csv and bag2csv write them.
    "time,.header.stamp.secs,.header.stamp.nsecs,.twist.linear.x,.twist.angular.z": (
        [f"2023/11/14/22:13:{20 + t:09.6f}" for t in T],
        *(WHOLE, NANO, SPEED, YAW_RATE),
    ),
    "rosbagTimestamp,header,stamp,secs,nsecs,position,x,y,linear,x,y,angular,x,z": (
        *(WHOLE * 10**9 + NANO + 5000, NOTHING, NOTHING, WHOLE, NANO, NOTHING, X, Y),
        *(NOTHING, SPEED, ZERO, NOTHING, ZERO, YAW_RATE),
    ),
}


@pytest.mark.parametrize("header", HEADERS)
def test_other_headers_give_the_circle(tmp_path, header):
    found = summary(write_rows(tmp_path / "a.csv", header, zip(*HEADERS[header], strict=True)))
    assert_circle(found)
    assert not found["warnings"]
    assert ("pose.x" in found["sources"]) == ("pose.yaw" in found["sources"])


def test_one_bad_cell_does_not_hide_a_vendors_column(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text((CASES / "vendor_names.csv").read_text().replace("6.8760", "#DIV/0!", 1))
    with pytest.raises(NtrailerError, match="line 2, column 'WheelSpeed_RL_kph'"):
        summary(path)


def test_a_speed_that_is_only_rounding_is_no_speed():
    assert_circle(summary({"t": T, "speed": 1e-9 * T, "yaw_rate": ZERO, "x": X, "y": Y}))


def test_a_wide_plotjuggler_export_has_one_message_a_row(tmp_path):
    topics = {
        "/cmd_vel": {"angular/z": 3 * YAW_RATE, "linear/x": 3 * SPEED},
        "/imu": {"angular_velocity/z": YAW_RATE, "orientation/yaw": np.nan * T},
        "/joint_states": {"left_wheel_joint/velocity": 4 * SPEED, "steer_joint/position": STEERING},
        "/odom": {
            "header/stamp/nanosec": np.round(T % 1 * 1e9),
            "header/stamp/sec": EPOCH + T // 1,
            "twist/twist/linear/x": SPEED,
        },
        "/unused": {"twist/linear/x": np.nan * T},
    }
    columns = {"__time": np.repeat(EPOCH + T, 5) + np.tile([0, 0, 0, 0.03, 0], len(T))}
    for place, (topic, fields) in enumerate(topics.items()):
        for field, values in fields.items():
            columns[f"{topic}/{field}"] = np.full(5 * len(T), np.nan)
            columns[f"{topic}/{field}"][place::5] = values
    order = np.argsort(columns["__time"], kind="stable")
    path = write_rows(
        tmp_path / "a.csv", ",".join(columns), np.array([*columns.values()]).T[order].tolist()
    )
    path.write_text(path.read_text().replace("nan,", ",").replace(",nan\n", ",\n"))
    found = summary(path)
    assert "steer_joint" in found["sources"]["steering_angle"] and not found["warnings"]
    assert_circle(found, 0.07)  # the last row is 30 ms after the last stamp


def rostopic_files(folder):
    stamps = [10**9 * EPOCH + round(t * 1e9) for t in T]
    late = [stamp + 10**6 * (row % 7) * (0 < row < 200) for row, stamp in enumerate(stamps)]
    joints = "field.header.stamp,field.name0,field.name1,field.position0,field.position1"
    return [
        write_rows(
            folder / "_slash_speed.csv", "%time,field.data", zip(stamps, SPEED, strict=True)
        ),
        write_rows(
            folder / "joint_states.csv",
            f"%time,{joints}",
            (
                (a, b, "wheel", "front_steer", b % 7, STEERING[0])
                for a, b in zip(late, stamps, strict=True)
            ),
        ),
    ]


def test_a_file_for_each_topic_is_one_log_and_so_is_their_folder(ntrailer, tmp_path):
    (tmp_path / "topics").mkdir()
    files = rostopic_files(tmp_path / "topics")
    ntrailer("replay", *files, "--vehicle=semi", "--no-report", "--out", tmp_path / "out")
    found = json.loads((tmp_path / "out/summary.json").read_text())
    assert_circle(found, 0.002)
    assert found["rows"] == len(T)  # by the joints' stamps, not by when they came
    assert_circle(summary(tmp_path / "topics"), 0.002)


def test_parts_may_differ_in_rate_and_format_but_need_one_clock(tmp_path):
    speed = write_csv(tmp_path / "a.csv", t=EPOCH + T, speed=SPEED)
    steering = {"Time [ms]": 1e3 * (EPOCH + T[::50]), "SteerAngle_deg": np.degrees(STEERING[::50])}
    assert_circle(summary([speed, steering]))
    angles = [("/steering", EPOCH + t, message("std_msgs/Float64", data=STEERING[0])) for t in T]
    assert_circle(summary([speed, write_bag(tmp_path / "bag", angles)]))
    assert "pose.yaw" in summary([{"t": T, "x": X, "y": Y}, {"t": T, "yaw": YAW}])["sources"]
    hitch = {"t": EPOCH + T, "trailer.articulation": 0 * T}
    assert "trailer.articulation" in summary([CASES / "plotjuggler.csv", hitch])["sources"]
    with pytest.raises(NtrailerError, match="need one clock"):
        summary([speed, {"t": T, "steering_angle": STEERING}])


@pytest.mark.parametrize("other", ["poses.csv", "matlab.mat"])
def test_whole_logs_stay_a_batch(ntrailer, tmp_path, other):
    logs = CASES / "vendor_names.csv", CASES / other
    ntrailer("replay", *logs, "--vehicle=semi", "--no-report", "--jobs=1", "--out", tmp_path)
    assert len(list(tmp_path.glob("*/states.csv"))) == 2


def test_trajectories_with_a_quaternion(tmp_path):
    zero, half = 0 * T, YAW / 2
    tum = np.column_stack([T, X, Y, zero, zero, zero, np.sin(half), np.cos(half)])
    np.savetxt(tmp_path / "bare.txt", tum)
    assert_circle(summary(tmp_path / "bare.txt"))
    for prose in ("Thanks to x for the run on y", "time in seconds tx ty tz qx qy qz qw"):
        np.savetxt(tmp_path / "prose.txt", tum, header=prose)
        assert_circle(summary(tmp_path / "prose.txt"))
    header = "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []"
    euroc = tum[:, [0, 1, 2, 7, 4, 5, 6]] * [1e9, 1, 1, 1, 1, 1, 1]
    found = summary(write_rows(tmp_path / "euroc.csv", header, euroc.tolist()))
    assert "q_RS_w" in found["sources"]["pose.yaw"]
    assert_circle(found)

    np.savetxt(
        tmp_path / "camera.txt",
        np.column_stack([T, -Y, zero, X, zero, -np.sin(half), zero, np.cos(half)]),
    )
    flags = ["pose.x=tz", "pose.y=tx,scale=-1", "pose.yaw=none"]
    with pytest.raises(NtrailerError, match="z is not up.*" + " --signal ".join(flags)):
        summary(tmp_path / "camera.txt")
    assert_circle(summary(tmp_path / "camera.txt", signal=flags))


def test_a_vendors_log_prefers_what_was_measured_and_needs_no_ratio_beside_a_yaw_rate():
    log = {
        "GPS_Time_s": T,
        "Cruise_SetSpeed_kph": 9 + T,
        "Target_Speed_kph": 9 + T,
        "GPS_Speed_kph": 3.7 * SPEED,
        "Dead_VehicleSpeed_kph": 0 * T,
        "ABS_VehicleSpeed_kph": 3.6 * SPEED,
        "EPS_SteeringWheelAngle_deg": 18 * np.degrees(STEERING),
        "ESC_YawRate_dps": np.degrees(YAW_RATE),
        "HitchAngle_deg": T,
    }
    found = summary(log)
    assert_circle(found)
    assert "--signal trailer.articulation=HitchAngle_deg" in found["notes"][0]
    assert "EPS" in summary(log, steering_ratio=18)["sources"]["steering_angle"]


def test_a_log_that_needed_no_guess_gets_none():
    log = {"t": T, "speed": SPEED, "yaw_rate": YAW_RATE, "CAN_SteerAngle_deg": T, "x": T, "y": T}
    assert list(summary(log | {"trailer.yaw_rate": T})["sources"]) == ["speed", "yaw_rate"]


def test_one_error_names_all_that_is_missing_and_no_dead_candidate():
    log = {"tick": 10 * T, "velocity": T, "lenkung": T, "spare": 0 * T}
    with pytest.raises(NtrailerError) as error:
        summary(log)
    for part in ("--signal t=", "'speed,unit=UNIT'", "--signal steering_angle=", "'lenkung'"):
        assert part in str(error.value)
    assert "spare" not in str(error.value)
    rivals = {
        f"{name}_speed_kph": v
        for name, v in zip("abcd", [T, 2 * T, SPEED, np.nan * T], strict=True)
    }
    with pytest.raises(NtrailerError, match=r"columns 'a_speed_kph', 'b_speed_kph'\. Choose"):
        summary({"t": T, "yaw_rate": T, **rivals})


@pytest.mark.parametrize("vehicle", ["semi", "trailer_robot", "wheel_loader", "quad_steer_train"])
def test_our_own_bag_replays_as_it_is(tmp_path, vehicle):
    pytest.importorskip("rosbags")
    turn = "yaw_rate" if vehicle == "trailer_robot" else "steering_angle"
    t = np.arange(101) / 50
    first = replay({"t": t, "speed": 1 + t / 4, turn: t / 5}, vehicle, no_report=True, bag=True)
    first.save(tmp_path)
    again = replay(tmp_path / "bag", vehicle, no_report=True)
    assert again.summary["warnings"] == first.summary["warnings"]
    for name, values in first.states.items():
        if name.endswith((".x", ".y", ".yaw")):
            np.testing.assert_allclose(again.states[name], values, atol=1e-6, err_msg=name)


def test_a_data_frame_may_have_its_times_in_the_index():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"speed": SPEED, "note": "dry", "yaw_rate": YAW_RATE})
    assert_circle(summary(frame.assign(t=T)))
    for zone in (None, "Europe/Berlin"):
        index = pandas.to_datetime(EPOCH + T, unit="s", utc=bool(zone))
        found = summary(frame.set_index(index.tz_convert(zone) if zone else index))
        assert found["start_time"] == EPOCH
        assert_circle(found)


@pytest.mark.parametrize(
    ("log", "text"),
    [
        (3, "a path, a mapping of columns or a data frame"),
        ({"t": [0, 1], "speed": [1]}, "differ in length"),
        ({"t": [0, 1], "speed": 1}, "no flat list"),
        ({"t": [0, 1], "speed": [1, "fast"], "yaw_rate": [0, 0]}, "row 2, column 'speed'"),
    ],
)
def test_a_bad_object_is_named(log, text):
    with pytest.raises(NtrailerError, match=text):
        summary(log)


def test_the_callers_columns_are_not_changed():
    log = {"t [ms]": 1e3 * T, "speed [km/h]": 3.6 * SPEED, "yaw_rate": YAW_RATE}
    assert_circle(summary(log))
    assert log["t [ms]"][-1] == 20_000 and math.isclose(log["speed [km/h]"][0], 7.2)
