"""Positions alone: stops, reversing, trips, and where the antenna is."""

import json

import numpy as np
import pytest

from harness.noisy import logged, trip, truck
from harness.town import town_drive
from ntrailer_ros import NtrailerError, derive, load_vehicle, replay
from ntrailer_ros.geometry.se2 import compose, wrap
from ntrailer_ros.vehicle.building import vehicle_from_dict
from support.files import recording

DEGREE, DAY = np.radians(1), 86400.0


def run(log, **options):
    return replay(log, truck(), **{"no_report": True} | options)


def positions(t, places):
    return {"t": t, "x": np.real(places), "y": np.imag(places)}


@pytest.mark.parametrize("seed", range(100, 112))
def test_a_forward_drive_with_stops_noise_and_a_gap_never_reverses(seed):
    true = town_drive(seed, blocks=3)
    result = run(true.fixes)
    assert result.summary["distance_in_reverse"] == 0
    errors = np.abs(wrap(result.states["u0.yaw"] - true.yaw))
    assert errors.max() < 35 * DEGREE
    assert (errors < 3 * result.states["yaw_sd"]).mean() > 0.9
    assert np.median(result.states["yaw_sd"][true.speed > 5]) < 4 * DEGREE


@pytest.mark.parametrize("seed", range(200, 209))
def test_a_slow_reverse_between_wandering_stops_is_found(seed):
    true = town_drive(seed, reverse=(0.4, 0.7, 1.5)[seed % 3], blocks=3)
    result = run(true.fixes)
    assert result.summary["distance_in_reverse"] == pytest.approx(15, abs=6)  # the wander adds
    assert result.states["speed"][true.speed > 1].min() >= 0
    assert np.median(result.states["speed"][true.speed < 0]) < 0


@pytest.mark.parametrize("more", [{}, {"yaw": np.zeros(145)}])
def test_a_wander_in_a_loop_at_a_red_light_is_a_standstill(more):
    t = np.arange(145.0)
    speed = np.interp(t, [30, 39, 95, 104], [10, 0, 0, 10])
    loop = 1.7 * (np.exp(1.2j * np.pi * ((t - 39) / 56).clip(0, 1)) - 1) / 1j
    result = run(positions(t, np.cumsum(speed) + loop) | more)
    states, stop = result.states, (t > 41) & (t < 93)
    assert result.summary["distance_in_reverse"] == 0 and not result.summary["warnings"]
    assert np.abs(states["u1.articulation"]).max() < 2 * DEGREE and not states["speed"][stop].any()
    assert np.ptp(states["u0.y"][stop]) < 0.02 and states["position_sd"][stop].max() > 1
    assert any("taken to stand" in text for text in result.summary["notes"])


def test_nothing_reverses_at_road_speed_and_an_impossible_turn_is_told():
    t = np.arange(0, 80, 0.5)
    result = run(positions(t, np.cumsum(np.interp(t, [30, 35, 45, 50], [12, 0, 0, -12])) / 2))
    assert result.summary["distance_in_reverse"] == 0
    assert any("more tightly than the tractor can" in text for text in result.summary["warnings"])


def test_a_signed_speed_outranks_the_greater_part():
    true = trip([(5, 1), (2, 0), (30, -1)], slip=0)
    log = positions(true.t, true.poses[:, :2] @ [1, 1j]) | {"speed": true.speed}
    assert run(log).summary["distance_in_reverse"] == pytest.approx(30, abs=0.5)


def test_a_slow_creep_with_good_fixes_is_driven():
    t = np.arange(0, 70, 0.2)
    way = np.cumsum(np.interp(t, [20, 25, 55, 56], [8, 0.1, 0.1, 0])) / 5
    result = run(
        positions(t, way + np.random.default_rng(0).normal(0, 0.01, (len(t), 2)) @ [1, 1j])
    )
    assert np.abs(result.states["u0.x"] - way).max() < 0.1


def test_a_small_robot_backs_up_and_turns_on_the_spot():
    t = np.arange(0, 40, 0.1)
    velocity = np.select([t < 15, t < 18, t < 30, t < 32], [0.3, 0, 0.3j, 0], -0.1j)
    log = positions(t, np.cumsum(velocity) / 10)
    summary = replay(log, load_vehicle("trailer_robot"), no_report=True).summary
    assert summary["distance_in_reverse"] == pytest.approx(0.8, abs=0.05)
    assert summary["distance"] == pytest.approx(8.9, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_good_fixes_in_fast_bends_are_no_outliers(seed):
    true, noise = (
        trip([(30, 12)], seed, slip=0),
        np.random.default_rng(seed).normal(0, 0.02, (60, 2)),
    )
    result = run(positions(true.t[::25], (true.poses[::25, :2] + noise) @ [1, 1j]))
    assert not result.summary["poses"]["dropped"]
    assert np.abs(result.states["u0.yaw"] - true.poses[::25, 2]).max() < 4 * DEGREE


@pytest.mark.parametrize("more", [{}, {"speed": 5.0}, {"yaw": 0.0}])
def test_trips_that_are_months_apart_cost_only_their_samples(more, tmp_path):
    t = np.r_[0:61, 40 * DAY, 80 * DAY + np.arange(61)]
    east = np.r_[0:61, 9000, 4000:4061] * 5 / 111_319.5
    log = {"t": t, "latitude": 0 * t + 1e-4, "longitude": east}
    result = run(log | {name: 0 * t + value for name, value in more.items()}, no_report=False)
    result.save(tmp_path)
    assert result.summary["distance"] == pytest.approx(600, abs=0.5)
    assert [result.summary["poses"][key] for key in ("trips", "dropped", "jumps")] == [2, 1, 0]
    assert result.summary["swept_path"]["swept_area"] < 1600
    features = json.loads((tmp_path / "swept_path.geojson").read_text())["features"]
    assert len(features) == 4


def test_a_bag_and_a_comparison_skip_the_time_between_trips(tmp_path):
    log = positions(np.r_[0:8, 80 * DAY + np.arange(8)] / 4, np.arange(16.0))
    result = run(log, truth=log, bag=True)
    result.save(tmp_path)
    assert result.summary["errors"]["position"]["max"] < 0.05
    assert (tmp_path / "bag/bag.mcap").stat().st_size < 1e6


def test_speed_and_steering_do_not_bridge_two_trips():
    true = trip([(20, 5)], slip=0)
    log = logged(true) | positions(true.t, true.poses[:, :2] @ [1, 1j])
    log = {name: np.r_[values, values + 7200 * (name == "t")] for name, values in log.items()}
    summary = run(log, poses=log).summary
    assert summary["distance"] == pytest.approx(200, abs=1) and summary["poses"]["trips"] == 2


def test_a_steering_that_is_far_too_small_does_not_turn_the_yaw_off_the_path():
    true = trip([(40, 5)], slip=0)
    log = positions(true.t, true.poses[:, :2] @ [1, 1j])
    log |= {"speed": true.speed, "steering_angle": np.radians(true.steering)}
    result = run(log, poses=log)
    assert "steering_angle,scale=57.3" in result.summary["warnings"][0]
    assert np.abs(result.states["u0.yaw"] - true.poses[:, 2]).max() < 2 * DEGREE


def test_fixes_that_are_all_hours_apart_are_refused():
    with pytest.raises(NtrailerError, match="Check the time's unit"):
        run({"t [s]": np.arange(9) * 7200.0, "x": np.arange(9) * 50.0, "y": np.zeros(9)})


def antenna_poses(seed):
    true = trip([(60, 1.5)], seed, slip=0)
    poses = compose(true.poses, (6, 0, 0))[::6]
    return {"t": true.t[::6]} | dict(zip(("x", "y", "yaw"), poses.T, strict=True))


@pytest.mark.parametrize("seed", range(3))
def test_an_antenna_is_found_although_yaws_repeat(seed):
    log, rng = antenna_poses(seed), np.random.default_rng(seed)
    log["yaw"] += rng.normal(0, 0.002, len(log["t"]))
    for row in rng.choice(len(log["t"]), 25):
        log["yaw"][row : row + rng.integers(2, 12)] = log["yaw"][row]
    (warning,) = run(log).summary["warnings"]
    assert float(warning.split("x = ")[1].split()[0]) == pytest.approx(6, abs=0.3)


def test_a_slide_that_no_mounting_explains_is_told():
    log = antenna_poses(0)
    log["y"] += 1.5 * np.sin(log["t"] / 2)
    assert any("no mounting explains" in text for text in run(log).summary["warnings"])


def test_the_antenna_of_a_real_articulated_bus_is_found():
    axles = {"steer": {"x": 5.9, "steering": "independent"}, "middle": {"x": 0}}
    front = {"axles": axles, "rear_hitch": {"x": -1.83}}
    rear = {"front_hitch": {"x": 4.17}, "axles": {"axle": {"x": 0}}}
    bus = vehicle_from_dict({"chain": ["front", "rear"], "units": {"front": front, "rear": rear}})
    signals = ["speed=none", "truth.rear.articulation=processed_can_data:beta1,unit=rad"]
    log = recording("articulated_bus/drive.bag")
    summary = replay(log, derive(bus), signal=signals, no_report=True).summary
    assert summary["errors"]["rear.articulation"]["rms"] < 2.5 * DEGREE


def on_the_globe(fixes):
    return {"t": fixes["t"], "lat": 45 + fixes["y"] / 111_131.78, "lon": 7 + fixes["x"] / 78_846.84}


@pytest.mark.parametrize(("seed", "period"), [(400, 1), (401, 1), (402, 0.2)])
def test_fixes_that_are_rounded_to_four_decimals_do_not_reverse(seed, period):
    log = on_the_globe(town_drive(seed, blocks=2, period=period).fixes)
    summary = run(log | {name: log[name].round(4) for name in ("lat", "lon")}).summary
    assert summary["distance_in_reverse"] == 0 and summary["poses"]["noise"] > 3
    assert any("rounded to 11.1 m" in text for text in summary["warnings"])


def test_a_course_over_ground_is_no_yaw():
    true = town_drive(101, blocks=3)
    course = np.where(true.speed > 0.5, (90 - np.degrees(true.yaw)) % 360, 0)
    summary = run(on_the_globe(true.fixes) | {"heading": course}).summary
    assert summary["distance_in_reverse"] == 0
    assert any("course over ground" in text for text in summary["warnings"])


def test_a_stop_that_is_far_noisier_than_the_drive_is_no_manoeuvre():
    t, rng = np.arange(300.0), np.random.default_rng(0)
    speed = np.interp(t, [100, 110, 180, 190], [15, 0, 0, 15])
    noise = rng.normal(0, np.where(speed, 0.2, 2.5), (2, len(t))).T @ [1, 1j]
    result = run(positions(t, np.cumsum(speed) + noise))
    assert result.summary["distance_in_reverse"] == 0
    assert np.abs(result.states["u1.articulation"]).max() < 30 * DEGREE


def test_the_way_back_during_an_outage_is_not_reversed():
    t = np.r_[0:100, 1000:1100].astype(float)
    assert run(positions(t, t % 1000 * 10)).summary["distance_in_reverse"] == 0


def test_fixes_that_miss_the_corners_get_a_warning():
    t = np.arange(0, 600, 10.0)
    turns = np.cumsum(np.random.default_rng(0).choice([-1, 0, 1], len(t))) * np.pi / 2
    places = np.cumsum(60 * np.exp(1j * turns))
    result = run(positions(t, places))
    assert any("corners" in text for text in result.summary["warnings"])
    assert np.abs(result.states["u0.x"] + 1j * result.states["u0.y"] - places).max() < 5


@pytest.mark.parametrize(("seed", "period"), [(300, 5), (301, 10), (302, 15), (303, 30)])
def test_sparse_fixes_give_the_whole_distance(seed, period):
    true = town_drive(seed, period=period)
    summary = run(true.fixes).summary
    assert summary["distance"] == pytest.approx(true.distance, rel=0.02)
    assert summary["distance_in_reverse"] == summary["poses"]["dropped"] == 0


def test_a_slow_reverse_between_sparse_but_good_fixes_is_found():
    t = np.arange(0, 200, 3.0)
    summary = run(positions(t, np.interp(t, [0, 120, 135, 200], [0, 300, 300, 280]))).summary
    assert summary["distance_in_reverse"] == pytest.approx(20, abs=2)


def test_a_walk_there_and_back_is_no_long_reverse():
    t = np.arange(0, 900, 5.0)
    noise = np.random.default_rng(0).normal(0, 0.4, (len(t), 2)) @ [1, 1j]
    summary = run(positions(t, 1.4 * np.minimum(t, 1200 - t) + noise)).summary
    assert summary["distance_in_reverse"] == 0
    assert any("a guess" in text for text in summary["warnings"])


def test_a_receiver_that_never_leaves_its_place_stands():
    wander = np.cumsum(np.random.default_rng(0).normal(0, 0.15, (300, 2)) @ [1, 1j])
    summary = run(positions(np.arange(300.0), wander)).summary
    assert summary["distance"] == 0
    assert any("yaw is unknown" in text for text in summary["warnings"])
