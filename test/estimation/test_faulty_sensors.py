import numpy as np
import pytest

from harness import faulty_sensors as faulty
from harness.noisy import hitch_errors, logged, trip, truck
from ntrailer_ros import derive, replay
from ntrailer_ros.estimation.online import OnlineEstimator
from ntrailer_ros.vehicle.building import vehicle_from_dict
from support.files import recording

DEGREE = np.radians(1)
ANGLE = "u1.articulation"


def truck_with(trailers=1, **keys):
    description = truck(trailers).vehicle.to_dict()
    description["units"][f"u{trailers}"] |= keys
    return derive(vehicle_from_dict(description))


def antenna_of(true, behind):
    """The last trailer's yaw, and the position of a point `behind` its axle."""
    yaw, place = true.poses[:, 2], true.poses[:, :2] @ [1, 1j]
    for angles, (offset, length) in zip(true.angles.T, [(-0.5, 7.7), (1.0, 3.0)], strict=False):
        place, yaw = place - offset * np.exp(1j * yaw), yaw - angles
        place = place - length * np.exp(1j * yaw)
    return yaw, place - behind * np.exp(1j * yaw)


@pytest.mark.parametrize(
    ("signal", "fault", "kinds"),
    [
        (ANGLE, "frozen", {"stuck", "saturated"}),
        (ANGLE, "stuck", {"stuck", "saturated"}),
        (ANGLE, "dead", {"stuck"}),
        (ANGLE, "saturated", {"saturated"}),
        (ANGLE, "sign", {"sign"}),
        (ANGLE, "degrees", {"unit"}),
        (ANGLE, "slipped", {"disagrees"}),
        ("u1.gyro", "dead", {"stuck"}),
        ("u1.gyro", "sign", {"sign"}),
        ("u1.gyro", "degrees", {"unit"}),
    ],
)
def test_a_fault_is_named_within_two_lengths(signal, fault, kinds):
    sensors = {"angles": [0]} if signal == ANGLE else {"gyros": [0, 1]}
    for seed in 200, 201, 202:
        true = faulty.drive(seed, weaving=0.3)
        log = faulty.logged(true, seed, **sensors)[0]
        outcome, _ = faulty.replayed(true, log, signal, faulty.broken(log[signal], fault, seed))
        assert outcome.kind in kinds and outcome.late < 2
        assert abs(outcome.errors[-1]) < 3 * outcome.deviations[-1] < 15 * DEGREE


@pytest.mark.parametrize(
    ("signal", "fault", "kind"),
    [
        (ANGLE, "gain 1.2", "scale"),
        (ANGLE, "gain 0.8", "scale"),
        (ANGLE, "late", "delay"),
        ("u1.gyro", "gain 1.2", "scale"),
    ],
)
def test_a_slow_fault_is_named_and_the_deviations_allow_for_it(signal, fault, kind):
    sensors = {"angles": [0]} if signal == ANGLE else {"gyros": [0, 1]}
    true = trip([(80, 3)], 200, slip=0.005, weaving=0.3)
    log = logged(true, 200, noise=0.005, poses=True, **sensors)
    outcome, hitches = faulty.replayed(true, log, signal, faulty.broken(log[signal], fault, 200))
    assert [(each.signal, each.kind) for each in hitches.faults] == [(signal, kind)]
    assert np.mean(abs(outcome.errors) < 2 * outcome.deviations) > 0.9
    assert abs(hitches.lengths[0] - 7.7) < 3 * hitches.length_deviations[0]
    assert not hitches.advice["u1"]


@pytest.mark.parametrize("seconds", [30, 100])
def test_a_zero_that_creeps_after_a_sound_start_is_named(seconds):
    true = trip([(200, 3)], 200, slip=0.005)
    log = logged(true, 200, angles=[0], noise=0.005)
    log[ANGLE] += np.interp(true.t, [80, 80 + seconds], [0, 0.12])
    result = replay(log, truck(), no_report=True)
    assert result.summary["hitches"]["u1"]["faults"][ANGLE]["at"] > 80
    errors = np.abs(result.states[ANGLE] - true.angles[:, 0])
    assert np.mean(errors < 2 * result.states[f"{ANGLE}_sd"]) > 0.8


def test_a_wrong_sign_in_reverse_widens_the_deviation():
    true = trip([(40, -1)], slip=0.005)
    log = logged(true, angles=[0], noise=0.005)
    outcome, _ = faulty.replayed(true, log, ANGLE, -log[ANGLE])
    assert outcome.kind and np.mean(abs(outcome.errors) < 2 * outcome.deviations) > 0.7


@pytest.mark.parametrize("step", [0.5 * DEGREE, DEGREE])
def test_a_coarse_encoder_is_sound(step):
    true = trip([(60, 1)], slip=0.003, weaving=0.3)
    outcome, _ = faulty.replayed(
        true, logged(true) | {ANGLE: (true.angles[:, 0] / step).round() * step}
    )
    assert not outcome.kind and np.abs(outcome.errors).max() < 1.5 * DEGREE


def test_sound_sensors_raise_no_alarm_and_the_uncertainty_is_honest():
    inside = []
    for seed in range(200, 220):
        true = faulty.drive(seed)
        log = faulty.logged(true, seed, angles=[0], gyros=[0, 1][: seed % 3])[0]
        outcome, _ = faulty.replayed(true, log)
        assert not outcome.kind
        inside.append(np.mean(abs(outcome.errors) < 2 * outcome.deviations))
    assert 0.9 < np.mean(inside) < 0.99


def test_an_echo_of_the_estimate_is_no_sensor():
    outcome = faulty.echoed(faulty.drive(200, 4))
    assert outcome.kind == "echo" and abs(outcome.errors[-1]) < 3 * DEGREE


@pytest.mark.parametrize("stated", [False, True])
def test_a_sensor_with_a_narrow_range(stated):
    true = trip([(30, 3)], slip=0, weaving=0.3)
    log = logged(true, angles=[0], noise=0.005)
    log[ANGLE] = log[ANGLE].clip(-0.24, 0.24)
    model = truck_with(hitch_sensor={"min": -0.24, "max": 0.24}) if stated else truck()
    result = replay(log, model, start_articulation=[0], no_report=True)
    errors = np.abs(result.states[ANGLE] - true.angles[:, 0])
    assert errors[np.abs(true.angles[:, 0]).argmax()] < 3 * DEGREE
    warnings = " ".join(result.summary["warnings"])
    assert ("'u1' is saturated" in warnings) != stated
    assert errors.max() < 2 * DEGREE or not stated


@pytest.mark.parametrize("speed", [3, -1])
def test_a_stuck_sensor_is_taken_back(speed):
    true = trip([(10, 3), (30, speed)], slip=0.005)
    log = logged(true, angles=[0], noise=0.002)
    log[ANGLE][600:1200] = log[ANGLE][600]
    outcome, hitches = faulty.replayed(true, log)
    [fault] = hitches.all_faults
    assert 12 < fault.since < 24 and not hitches.faults and hitches.sources(0.1) == ["sensor"]
    assert abs(outcome.errors[-1]) < 2 * outcome.deviations[-1] < 4 * DEGREE


def test_a_gyros_large_bias_at_rest_is_no_fault():
    true = trip([(5, 0), (20, 3)])
    log = logged(true, gyros=[0, 1])
    log["u1.gyro"] += 0.08
    assert not faulty.replayed(true, log)[0].kind


def test_an_offset_and_a_length_are_learnt_and_advised():
    true = trip([(77, 3)], slip=0.003, stretch=0.1, weaving=0.3)
    log = logged(true, angles=[0], noise=0.005, poses=True)
    log[ANGLE] -= 5 * DEGREE
    result = replay(log, truck(), no_report=True)
    summary, states = result.summary, result.states
    hitch, warnings = summary["hitches"]["u1"], " ".join(summary["warnings"])
    assert hitch["offset"] == pytest.approx(5 * DEGREE, abs=0.5 * DEGREE)
    assert hitch["length"] == pytest.approx(8.47, rel=0.02)
    assert f"`offset: {hitch['offset']:.4f}`" in warnings
    assert f"`x: {hitch['length']:.3f}`" in warnings
    axle = states["u1.x"] + 1j * states["u1.y"]
    kingpin = states["u0.x"] + 1j * states["u0.y"] + 0.5 * np.exp(1j * states["u0.yaw"])
    assert abs(kingpin - axle) == pytest.approx(hitch["length"])
    hitch = replay(log, truck(), no_report=True, no_learn=True).summary["hitches"]["u1"]
    assert (hitch["offset"], hitch["length"]) == (0, 7.7)


def test_only_what_the_drive_shows_is_learnt():
    true = trip([(40, 3)], slip=0, stretch=0.1, weaving=0)
    hitches = faulty.replayed(true, logged(true, angles=[0], noise=0.002, poses=True))[1]
    assert hitches.length_deviations[0] > 0.07 * 7.7 and hitches.offset_deviations[0] < DEGREE
    assert hitches.lengths[0] == pytest.approx(7.7, abs=0.1) and not hitches.advice["u1"]


def test_a_real_encoders_offset_is_found():
    pytest.importorskip("rosbags")
    signals = ["trailer.articulation=/angle_encoder/angle_meas,scale=-1", "speed=/odom"]
    bag = recording("trailer_robot/forward.bag")
    hitch = replay(bag, "trailer_robot", signal=signals, no_report=True).summary["hitches"]
    assert hitch["trailer"]["offset"] == pytest.approx(0.034, abs=0.009)  # as calibrate finds
    assert not hitch["trailer"]["faults"]


@pytest.mark.parametrize(("trailers", "with_yaw"), [(1, False), (2, True)])
def test_a_units_own_pose_shows_its_slip(trailers, with_yaw):
    true = trip([(30, 3)], trailers=trailers, slip=0.04)
    (yaw, place), name = antenna_of(true, 1.5), f"u{trailers}"
    log = logged(true, poses=True) | {f"{name}.pose.x": place.real, f"{name}.pose.y": place.imag}
    if with_yaw:
        log[f"{name}.pose.yaw"] = yaw
    states = replay(log, truck_with(trailers, antenna={"x": -1.5}), no_report=True).states
    assert np.sqrt(np.mean((states[f"{name}.yaw"] - yaw)[250:] ** 2)) < 0.3 * DEGREE


@pytest.mark.parametrize("seed", [1, 2])
def test_a_noisy_position_of_the_last_trailer_does_not_shrink_the_first(seed):
    true = trip([(60, 3)], seed, trailers=2, slip=0.005, weaving=0.3)
    noise = np.random.default_rng(seed).normal(0, 0.02, (len(true.t), 2)) @ [1, 1j]
    place = antenna_of(true, 0)[1] + noise
    log = logged(true, seed, poses=True) | {"u2.pose.x": place.real, "u2.pose.y": place.imag}
    result = replay(log, truck(2), no_report=True)
    assert result.summary["hitches"]["u1"]["length"] == pytest.approx(7.7, rel=0.08)
    assert np.abs(result.states[ANGLE] - true.angles[:, 0])[250:].max() < 2 * DEGREE


@pytest.mark.parametrize("stated", [0.2, 0.205, 0.22, 0.24])
def test_a_noisy_sensor_that_stops_at_or_short_of_its_stated_end(stated):
    true = trip([(60, 3)], slip=0.005, weaving=0.3)
    log = logged(true, angles=[0], noise=0.005)
    log[ANGLE] += true.angles[:, 0].clip(-0.2, 0.2) - true.angles[:, 0]
    model = truck_with(hitch_sensor={"min": -stated, "max": stated})
    result = replay(log, model, start_articulation=[0], no_report=True)
    errors = np.abs(result.states[ANGLE] - true.angles[:, 0])
    assert (errors < np.maximum(3 * DEGREE, 3 * result.states[f"{ANGLE}_sd"])).all()
    assert ("'u1' is saturated" in " ".join(result.summary["warnings"])) == (stated > 0.21)


@pytest.mark.parametrize("leap", [3600, 1.8e9])
@pytest.mark.parametrize("shift", [0.02, 4.0])
def test_a_leap_of_the_clock_does_not_tow_the_trailer(leap, shift):
    estimator = OnlineEstimator(truck(), added=[0.3])
    for time, x in (0, 0), (0.05, 0.02), (leap, 0.02 + shift), (leap + 0.05, 0.04 + shift):
        estimator.move(time, (x, 0, 0))
    assert estimator.distance < 5 and 0.15 < estimator.hitches.angles[0] < 0.3


@pytest.mark.parametrize(("after", "is_lost"), [((40, 30, 0), True), ((1, 0, 0), False)])
def test_a_trailer_is_lost_if_the_tractor_drove_on_while_its_poses_were_out(after, is_lost):
    estimator = OnlineEstimator(truck(), added=[0.0])
    for time, pose in (0, (0, 0, 0)), (0.1, (0.3, 0, 0)), (10, after):
        estimator.move(time, pose)
    assert (estimator.hitches.deviations[0] > 0.1) == is_lost


def test_a_late_position_and_a_hitch_sensor_together_give_the_offset():
    true = trip([(12, 3)], slip=0.03)
    place, estimator = antenna_of(true, 0)[1], OnlineEstimator(truck())
    for row in range(6, len(true.t), 2):
        fix = {"u1.pose.x": place[row - 6].real, "u1.pose.y": place[row - 6].imag}
        estimator.measure(true.t[row - 6], fix)
        estimator.measure(true.t[row], {ANGLE: true.angles[row, 0] - 4 * DEGREE})
        estimator.move(true.t[row], true.poses[row])
    assert estimator.hitches.offsets[0] == pytest.approx(4 * DEGREE, abs=0.3 * DEGREE)
    assert not estimator.hitches.all_faults


def test_positions_in_another_frame_are_not_used():
    true = trip([(10, 3)], slip=0)
    place = antenna_of(true, 0)[1] + 50j
    log = logged(true, poses=True) | {"u1.pose.x": place.real, "u1.pose.y": place.imag}
    outcome, hitches = faulty.replayed(true, log)
    assert [fault.signal for fault in hitches.faults] == ["u1.pose.x"]
    assert np.abs(outcome.errors).max() < 0.1 * DEGREE


def test_a_lasers_deviation_is_not_averaged_away():
    true, estimator = trip([(10, 3)]), OnlineEstimator(truck())
    for time, pose, angle in zip(true.t[::5], true.poses[::5], true.angles[::5, 0], strict=True):
        estimator.measure(time, {"u1.laser": angle + 0.01, "u1.laser_sd": 0.01})
        estimator.move(time, pose)
    assert estimator.hitches.sources(0.5) == ["laser"]
    assert 0.007 < estimator.hitches.deviations[0] < 0.015


def test_gyros_stay_honest_with_a_noisy_speed():
    runs = []
    for seed in range(200, 220):
        true = trip([(100, 0.5)], seed, start=0.6)
        log = logged(true, seed, gyros=[0, 1], noise=0.002)
        log["speed"] += np.random.default_rng([seed, 7]).normal(0, 0.05, len(true.t))
        runs.append(hitch_errors(true, log))
    errors, deviations = np.moveaxis(np.array(runs), 1, 0)
    assert np.sqrt(np.mean(errors**2)) < 2 * DEGREE and np.mean(abs(errors) < 2 * deviations) > 0.9


def test_a_jammed_trailer_is_lost_in_reverse_but_stays_at_its_reading():
    t = np.arange(0, 40, 0.02)
    reading = 0.5 + np.random.default_rng(0).normal(0, 0.002, len(t))
    log = {"t": t, "speed": -1 + 0 * t, "steering_angle": 0 * t, ANGLE: reading}
    result = replay(log, truck(), no_report=True)
    warnings = " ".join(result.summary["warnings"])
    assert "nothing tells which is right" in warnings and "saturated" not in warnings
    assert result.summary["hitches"]["u1"]["faults"][ANGLE]["kind"] == "undecided"
    assert (abs(result.states[ANGLE] - 0.5) < 2.5 * result.states[f"{ANGLE}_sd"]).all()
    assert result.states[ANGLE][-1] == pytest.approx(0.5, abs=DEGREE)
    assert result.states[f"{ANGLE}_sd"][-1] > 20 * DEGREE


def test_a_nearly_straight_road_does_not_shrink_the_length():
    true = trip([(150, 20)], slip=0, weaving=0.005)
    outcome, hitches = faulty.replayed(true, logged(true, angles=[0], noise=0.005, poses=True))
    assert not outcome.kind and hitches.lengths[0] == pytest.approx(7.7, rel=0.02)
