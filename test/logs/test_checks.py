"""No plausible nonsense: impossible units stop a replay, and what a log has twice is compared."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

from ntrailer_ros import NtrailerError, load_vehicle, replay
from ntrailer_ros.logs.reading import read_log
from support.bags import mapping
from support.files import recording

SEMI = load_vehicle("semi")
T = np.arange(1201) / 20


def drive(seed=0, delay=0.0):
    """Noisy signals that agree, from a bicycle model of its own."""
    rng, t = np.random.default_rng(seed), T - delay
    speed, angle = 3 + 1.5 * np.sin(t / 3 + seed), 0.3 * np.sin(t / 2) * np.cos(t / 11 + seed)
    rate = speed * np.tan(angle) / 3.8
    yaw = seed + (np.cumsum(rate) - rate / 2) / 20
    steps = speed * np.exp(1j * yaw) / 20
    place = np.cumsum(steps) - steps / 2
    columns = {"speed": speed, "steering_angle": angle, "yaw_rate": rate, "yaw": yaw}
    columns |= {"x": place.real, "y": place.imag}
    return {"t": T} | {name: v + rng.normal(0, 0.003, len(T)) for name, v in columns.items()}


def warnings(log, *signals, without=(), poses=False):
    log = {name: values for name, values in log.items() if name not in without}
    found = read_log(log, SEMI, mapping(*signals), poses=log if poses else None, needs_drive=False)
    return " ".join(found.findings.warnings)


@pytest.mark.parametrize("seed", range(4))
def test_signals_that_agree_get_no_warning(seed):
    log, rng = drive(seed), np.random.default_rng(seed)
    assert not warnings(log) and not warnings(log, poses=True)
    for axis in "xy":  # as from a cheap receiver
        log[axis] = np.where(np.arange(len(T)) % 20, np.nan, log[axis] + rng.normal(0, 0.5, len(T)))
    assert not warnings(log, without=["yaw"])


@pytest.mark.parametrize(("seed", "size"), [*enumerate([10, 30, 50, 3000])])
def test_wild_fixes_get_no_blame_for_the_other_signals(seed, size):
    log, rng = drive(seed), np.random.default_rng(seed)
    for axis in "xy":
        log[axis] = np.where(np.arange(len(T)) % 20, np.nan, log[axis] + rng.normal(0, 0.5, len(T)))
        log[axis][[100, 420, 700, 1040]] += size * rng.choice([-1, 1], 4)
    assert not warnings(log, poses=True) and not warnings(log, without=["yaw"], poses=True)


@pytest.mark.parametrize("name", ["rfs_path2", "cpg_slow_lap"])
def test_a_real_car_gets_no_warning(name):
    log, poses = (recording(f"genesis/{name}_{part}.csv") for part in ("drive", "truth"))
    assert not read_log(log, load_vehicle("car_one_trailer"), poses=poses).findings.warnings


@pytest.mark.parametrize(
    ("name", "factor", "without", "text"),
    [
        ("speed", 3.6, [], "--signal speed,unit=km/h"),
        ("speed", 2.237, ["yaw"], "--signal speed,unit=mph"),
        ("speed", 1.2, [], r"speed is 1\.2 times"),
        ("speed", 0.85, ["yaw"], r"speed is 0\.8\d+ times"),
        ("speed", -1, [], "--signal speed,scale=-1"),
        ("steering_angle", -1, ["yaw_rate"], "other way from the poses"),
        ("steering_angle", -1, ["yaw_rate", "yaw"], "other way from the poses"),
        ("steering_angle", -1, ["x", "y"], "other way from 'yaw_rate'.*steering_angle,scale=-1"),
        ("steering_angle", 0.3, ["x", "y"], r"gives 0\.\d+ times the yaw rate"),
        ("yaw_rate", 57.3, ["x", "y"], "'yaw_rate' may be in degrees"),
        ("yaw_rate", 0, ["steering_angle"], "yaw_rate is always zero"),
    ],
)
def test_a_wrong_sign_or_unit_is_named(name, factor, without, text):
    log = drive()
    assert re.search(text, warnings(log | {name: factor * log[name]}, without=without))


@pytest.mark.parametrize(("name", "delay"), [("speed", 0.4), ("steering_angle", -0.3)])
def test_a_delay_is_measured(name, delay):
    found = warnings(drive() | {name: drive(delay=delay)[name]})
    assert f"{name} comes about {abs(delay):.2f} s {'after' if delay > 0 else 'before'}" in found


def test_a_loader_that_turns_by_bending_has_no_delay():
    log = {"t": T, "speed": 2 + 0 * T, "steering_angle": 0.3 * np.sin(T / 3)}
    loader = load_vehicle("wheel_loader")
    states = replay(log, loader, no_report=True).states
    log |= {name: states[f"{loader.unit_names[0]}.{name}"] for name in ("x", "y", "yaw")}
    assert not read_log(log, loader).findings.warnings
    log["steering_angle"] = 0.3 * np.sin((T - 0.5) / 3)
    assert re.search(r"about 0\.[45]\d s after", read_log(log, loader).findings.warnings[0])


def test_a_speed_without_a_sign_is_noticed():
    speed = np.where(T < 40, 1.0, -1.0)
    log = {"t": T, "speed": abs(speed), "yaw_rate": 0 * T, "x": np.cumsum(speed) / 20, "y": 0 * T}
    assert "seems to have no sign" in warnings(log | {"yaw": 0 * T})


@pytest.mark.parametrize(
    ("name", "factor", "unit", "without"),
    [
        ("yaw_rate", 57.3, "deg/s", ["steering_angle"]),
        ("steering_angle", 57.3, "deg", []),
        ("speed", 1000, "mm/s", []),
        ("yaw", 57.3, "deg", ["speed"]),
    ],
)
def test_what_is_impossible_stops_the_replay_and_its_flag_mends_it(name, factor, unit, without):
    log, flag = drive(), f"{'pose.' * (name == 'yaw')}{name},unit={unit}"
    log[name] *= factor
    with pytest.raises(NtrailerError, match=f"--signal {flag}"):
        warnings(log, without=without)
    assert not warnings(log, flag, without=without)


def test_a_wheel_that_cannot_swivel_is_not_steered_past_a_right_angle():
    log = {"t": T, "front_speed [m/s]": 2 + 0 * T, "steering_angle": 5 + 0 * T}
    with pytest.raises(NtrailerError, match="steering_angle,unit=deg"):
        warnings(log)


def test_a_robot_may_spin_but_not_wind_its_trailer_round():
    robot, log = load_vehicle("trailer_robot"), {"t": T, "speed": 0.2 + 0 * T}
    assert not read_log(log | {"yaw_rate": 3.5 * np.sin(3 * T)}, robot).findings.warnings
    with pytest.raises(NtrailerError, match=r"wind the trailer.*yaw_rate,unit=deg/s"):
        read_log(log | {"yaw_rate": 5.7 + 0 * T}, robot)


def test_poses_in_millimetres_are_refused():
    log = {name: drive()[name] * (1 if name == "t" else 1000) for name in "txy"}
    with pytest.raises(NtrailerError, match=r"pose\.x,unit=mm --signal pose\.y,unit=mm"):
        warnings(log)


def test_a_compass_heading_is_turned_and_a_sensor_that_looks_sideways_is_dropped():
    log = {name: drive(1)[name] for name in "txy"}
    yaw = drive(1)["yaw"]
    found = read_log(log | {"heading": (90 - np.degrees(yaw)) % 360}, SEMI, needs_drive=False)
    np.testing.assert_allclose(np.exp(1j * found.poses["yaw"].values), np.exp(1j * yaw))
    assert "left out. If the sensor is turned, give --signal pose.yaw,offset=-1.20" in warnings(
        log | {"yaw": yaw + 1.2}
    )


@pytest.mark.parametrize("without", [[], ["yaw"]])
@pytest.mark.parametrize(
    ("name", "values", "text"),
    [
        (
            "speed",
            3 + 3 * np.sign(np.sin(T * 0.7)),
            "speed is unlike the speed that the poses show",
        ),
        ("yaw_rate", 0.01 * np.sin(T * 5), "yaw_rate does not turn with the poses"),
        ("yaw_rate", 0.2 * np.sin(T * 1.3), "yaw_rate does not turn with the poses"),
    ],
)
def test_a_signal_that_is_unlike_the_poses_is_named(name, values, text, without):
    assert text in warnings(drive() | {name: values}, without=["steering_angle", *without])


def test_a_gyro_that_turns_on_a_straight_road_is_named():
    log = {"t": T, "speed": 5 + 0 * T, "yaw_rate": 0.2 * np.sin(T / 2), "x": 5 * T, "y": 0 * T}
    assert "yaw_rate does not turn with the poses" in warnings(log)


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({}, "yaw_rate is not checked against the poses: too few turns"),
        ({"x": np.where(T % 30 == 0, 5 * T, np.nan)}, "speed and the steering are not checked"),
        ({"x": 1e10 + T}, "The drive is not checked against the log's poses"),
    ],
)
def test_a_check_that_cannot_decide_says_so(change, text):
    log = {"t": T, "speed": 5 + 0 * T, "yaw_rate": 0 * T, "x": 5 * T, "y": 0 * T}
    findings = read_log(log | change, SEMI).findings
    assert text in " ".join(findings.notes) and not findings.warnings


def test_a_second_receiver_does_not_switch_the_check_off():
    log = drive()
    fix = {"latitude": 45 + log["y"] / 111_132, "longitude": 7 + log["x"] / 78_847}
    log |= {f"{each}_{name}": values for each in ("gps1", "gps2") for name, values in fix.items()}
    found = warnings(log | {"speed": 3.6 * log["speed"]}, without=["x", "y", "yaw"])
    assert "--signal speed,unit=km/h" in found


@pytest.mark.parametrize(
    ("level", "upright", "sign", "flag"),
    [
        ("RateGyroZ [rad/s]", "RateGyroX [rad/s]", 1, "'yaw_rate=RateGyroX [rad/s],unit=rad/s'"),
        ("yaw_rate", "pitch_rate", -1, "yaw_rate=pitch_rate,unit=rad/s,scale=-1"),
    ],
)
def test_the_axis_of_a_gyro_on_its_side_is_named(level, upright, sign, flag):
    log = drive()
    log |= {
        upright: sign * log.pop("yaw_rate"),
        level: np.random.default_rng(0).normal(0, 0.01, len(T)),
    }
    assert f"--signal {flag}" in warnings(log, without=["steering_angle"])
    assert not warnings(log, flag.strip("'"), without=["steering_angle"])


@pytest.mark.parametrize("seed", range(3))
def test_gentle_bends_in_dense_fixes_show_a_wrong_sign(seed):
    rng, curvature = np.random.default_rng(seed), 0.03 * np.sin(T / 5)
    place = np.cumsum(5 * np.exp(1j * np.cumsum(5 * curvature) / 20)) / 20
    log = {"t": T, "speed": 5 + 0 * T, "steering_angle": np.arctan(3.8 * curvature)}
    log |= {"x": rng.normal(place.real, 0.05), "y": rng.normal(place.imag, 0.05)}
    assert not warnings(log)
    assert "turns the other way" in warnings(log, "steering_angle,scale=-1")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("pace", [1.5, 5])
def test_a_harsh_wander_gets_no_blame_for_speed_or_steering(pace, seed):
    speed, curvature = pace * (T > 15), 0.01 * np.sin(T / 5)
    place = np.cumsum(speed * np.exp(1j * np.cumsum(speed * curvature) / 20)) / 20
    kicks = np.random.default_rng(seed).normal(0, 0.087, (len(T), 2)) @ [1, 1j]
    place += lfilter([1], [1, -1 + 1 / 600], kicks)  # 1.5 m over 30 s
    log = {"t": T, "speed": speed, "steering_angle": np.arctan(3.8 * curvature)}
    log |= {"x": place.real, "y": place.imag}
    assert not warnings(log)
    flipped = read_log(log, SEMI, mapping("steering_angle,scale=-1")).findings
    told = " ".join(flipped.warnings + flipped.notes)
    assert re.search("steering_angle (is not checked|turns the other way)", told)
