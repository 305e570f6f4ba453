import numpy as np
import pytest

from harness.noisy import FORWARD, THERE_AND_BACK, hitch_errors, logged, trip, truck
from ntrailer_ros import calibrate, replay
from ntrailer_ros.estimation.filtering.kalman import FilterInputs, run_filter
from ntrailer_ros.estimation.hitches import LOST, HitchEstimator
from ntrailer_ros.estimation.online import OnlineEstimator
from ntrailer_ros.geometry.se2 import compose
from ntrailer_ros.logs.bags.bag import open_bag
from ntrailer_ros.logs.matching.findings import Findings
from support.files import recording
from support.vehicles import random_case

DEGREE = np.radians(1)
ENCODER = "trailer.articulation=/angle_encoder/angle_meas,scale=-1"


def tracked(true, log, poses=None):
    """As `robot_node` does it. Gives the estimator, and its angles and deviations at each row."""
    estimator, found = OnlineEstimator(truck(true.angles.shape[1])), []
    sensors = [name for name in log if name.endswith(("gyro", "articulation"))]
    for row, pose in enumerate(true.poses if poses is None else poses):
        estimator.measure(true.t[row], {name: log[name][row] for name in sensors})
        estimator.move(true.t[row], pose.tolist())
        found.append((estimator.hitches.angles, estimator.hitches.deviations))
    return estimator, *np.moveaxis(np.array(found), 1, 0)


@pytest.mark.parametrize(
    ("legs", "trailers", "known", "sensors"),
    [
        (FORWARD, 1, True, {}),
        (THERE_AND_BACK, 1, True, {"angles": [0]}),
        (THERE_AND_BACK, 1, False, {"angles": [0], "noise": 0.03}),
        (THERE_AND_BACK, 1, True, {"gyros": [0, 1]}),
        (FORWARD, 1, False, {"gyros": [0, 1]}),
        (FORWARD, 3, True, {"angles": [1]}),
    ],
)
def test_the_stated_uncertainty_is_honest(legs, trailers, known, sensors):
    inside = []
    for seed in range(100, 130):
        true = trip(legs, seed, trailers, start=0.2)
        errors, deviations = hitch_errors(true, logged(true, seed, **sensors), known)
        inside.append(np.abs(errors) < 2 * deviations)
    shares = np.mean(inside, axis=(0, 1))
    assert (shares >= 0.9).all() and (shares <= 0.99).all(), shares


@pytest.mark.parametrize("legs", [THERE_AND_BACK, [(20, -1)]])
def test_gyros_hold_a_semi_over_20_m_in_reverse(legs):
    for seed in range(8):
        true = trip(legs, seed, slip=0.005)
        errors, deviations = hitch_errors(true, logged(true, seed, (), [0, 1], 0.005, 0.005))
        assert np.abs(errors[true.speed < 0]).max() < 2 * DEGREE and deviations.max() < LOST


def test_an_unknown_start_converges_while_driving_forward():
    true = trip(FORWARD, start=0.6, slip=0)
    errors, deviations = hitch_errors(true, logged(true), known=False)
    assert deviations[0] > 0.5 and (np.abs(errors) < 2 * deviations).all()
    assert abs(errors[-1]) < 0.3 * DEGREE and deviations[-1] < 2 * DEGREE


def test_gyros_give_a_logs_first_angle_in_hindsight():
    true = trip(FORWARD, start=0.6, slip=0.005)
    errors, _ = hitch_errors(true, logged(true, gyros=[0, 1]), known=False)
    assert np.abs(errors).max() < 3 * DEGREE


@pytest.mark.parametrize("seed", range(5))
def test_reversing_blind_is_reported_before_it_is_far_off(seed):
    true = trip([(20, 3), (40, -1)], seed)
    result = replay(logged(true, seed), truck(), no_report=True)
    lost_at = result.summary["hitches"]["u1"]["lost_at"]
    errors = result.states["u1.articulation"] - true.angles[:, 0]
    assert lost_at > 25 and np.abs(errors[true.t <= lost_at]).max() < 20 * DEGREE
    assert (result.states["u1.articulation_sd"][true.t >= lost_at] > LOST).all()
    assert any("'u1' is lost" in text for text in result.summary["warnings"])


@pytest.mark.parametrize(
    ("name", "sensors"), [("u1.articulation", {"angles": [0]}), ("u1.gyro", {"gyros": [0, 1]})]
)
def test_outliers_are_rejected_and_counted(name, sensors):
    true = trip(THERE_AND_BACK)
    log = logged(true, **sensors)
    clean = hitch_errors(true, log)[0]
    log[name][100::100] += np.resize([1.5, -0.4], 20)
    assert np.abs(hitch_errors(true, log)[0] - clean).max() < 0.2 * DEGREE
    warnings = replay(log, truck(), no_report=True).summary["warnings"]
    assert any(text.startswith("20 ") and "are ignored" in text for text in warnings)


@pytest.mark.parametrize("speed", [0, 3, -1])
def test_a_real_jump_is_followed_within_half_a_second(speed):
    true = trip([(10, speed)])
    log = logged(true, angles=[0])
    knock = 0.5 * (true.t >= 5) * np.exp(-max(speed, 0) * (true.t - 5) / 7.7)  # towing undoes it
    log["u1.articulation"] += knock
    errors, deviations = np.squeeze(hitch_errors(true, log, calibrated=True))
    assert np.abs(errors[true.t < 5.1]).max() < 2 * DEGREE
    assert np.abs(errors - knock)[(true.t > 5.5) & (true.t < 5.6)].max() < 2 * DEGREE
    # Going forward it cannot be told from a fault, so the sensor is doubted for a while.
    allowed = 3 * deviations if speed > 0 else 2 * DEGREE
    assert (np.abs(errors - knock) < allowed)[true.t > 5.7].all()


def test_the_uncertainty_grows_while_a_sensor_is_silent():
    true = trip([(30, -1)])
    log = logged(true, angles=[0])
    log["u1.articulation"][500:1000] = np.nan
    errors, deviations = hitch_errors(true, log, calibrated=True)
    assert deviations[999] > 10 * max(deviations[499], deviations[-1])
    assert np.abs(errors[1020:]).max() < DEGREE


def test_python_and_c_are_the_same_filter(monkeypatch):
    if run_filter.native is None:
        pytest.skip("there is no C compiler")
    true = trip([(8, 3), (1, 0), (3, -1)], trailers=3)
    log = logged(true, angles=[1], gyros=[0, 1, 3])
    log["u2.articulation"][200:] += 0.4
    log["u3.gyro"][300:] += 0.2
    in_c = hitch_errors(true, log)
    monkeypatch.setattr(run_filter, "native", None)
    np.testing.assert_allclose(hitch_errors(true, log), in_c, atol=1e-8)


@pytest.mark.parametrize(("seed", "units"), [(3, 2), (101, 3), (100, 4), (0, 19)])
def test_python_and_c_agree_on_every_kind_of_chain(monkeypatch, seed, units):
    model, state, _ = random_case(seed, units)
    rng, axles = np.random.default_rng(seed), len(model.vehicle.independent_axles)
    samples = np.append(model.articulations(state), np.zeros(units)) + rng.normal(0, 0.02, (30, 1))
    samples[rng.random(samples.shape) < 0.7] = np.nan
    steps, steering = rng.normal([0.02, 0, 0], 0.002, (30, 3)), rng.normal(0, 0.1, (30, axles))
    rows = FilterInputs(np.full(30, 0.05), steps, steering, samples)
    in_c = HitchEstimator(model, state).run(rows)
    assert np.isfinite(in_c[0]).all() and np.isfinite(in_c[1]).sum() == 30 * min(units - 1, 16)
    monkeypatch.setattr(run_filter, "native", None)
    np.testing.assert_allclose(HitchEstimator(model, state).run(rows), in_c, atol=1e-8)


@pytest.mark.parametrize("sensors", [{}, {"angles": [1], "gyros": [0]}])
def test_a_robot_gets_what_its_replay_gets(sensors):
    true = trip([(10, 3), (3, -1)], trailers=2)
    log = logged(true, poses=True, **sensors)
    _, angles, deviations = tracked(true, log)
    errors, stated = hitch_errors(true, log, known=False)
    np.testing.assert_allclose(angles - true.angles, errors, atol=1e-6)
    np.testing.assert_allclose(deviations, stated, atol=1e-6)


@pytest.mark.parametrize("jump", [(5, -3, 0), (0, 0, 1.0), (0, 0.3, 0), (-400, 90, 3.0)])
def test_a_jump_of_the_pose_does_not_bend_the_chain(jump):
    true = trip([(8, 3)], slip=0)
    poses = true.poses.copy()
    poses[200:] = compose(jump, poses[200:])
    estimator, angles, _ = tracked(true, {}, poses)
    log = {"t": true.t, "x": poses[:, 0], "y": poses[:, 1], "yaw": poses[:, 2]}
    result = replay(log, truck(), no_report=True)
    assert estimator.jumps == result.summary["poses"]["jumps"] == 1
    for found in angles[:, 0], result.states["u1.articulation"]:
        assert np.abs(found - true.angles[:, 0]).max() < 0.1 * DEGREE


def robot(name, poses, vehicle="trailer_robot", offset=0.0):
    pytest.importorskip("rosbags")
    signals = [f"truth.{ENCODER},offset={offset}", "speed=none" if poses else "speed=/odom"]
    options = {"poses": "/odom"} if poses else {}
    bag = recording(f"trailer_robot/{name}.bag")
    return replay(bag, vehicle, signal=signals, no_report=True, **options)


def encoder(name):
    with open_bag(recording(f"trailer_robot/{name}.bag"), Findings()) as bag:
        found = bag.messages(["/angle_encoder/angle_meas"])
        return np.array([(time, -message.data) for _, time, message in found]).T


def test_a_real_trailer_follows_poses_within_a_degree_once_calibrated():
    result = robot("forward", poses=True)
    assert result.summary["errors"]["trailer.articulation"]["rms"] < 2.27 * DEGREE
    bag, signals = recording("trailer_robot/forward.bag"), [ENCODER, "speed=/odom"]
    names = ["trailer.hitch_sensor.offset", "trailer.front_hitch.x"]
    fitted = calibrate(bag, "trailer_robot", signal=signals, fit=names).vehicle
    result = robot("forward", True, fitted, fitted.units[1].hitch_offset)
    assert result.summary["errors"]["trailer.articulation"]["rms"] < DEGREE


@pytest.mark.parametrize("poses", [False, True])
def test_a_real_trailer_is_reported_lost_before_it_is_20_degrees_off(poses):
    result, (t, angles) = robot("reverse", poses=poses), encoder("reverse")
    found = np.interp(t, result.states["t"], result.states["trailer.articulation"])
    errors = np.abs(found - angles)
    lost_at = result.summary["hitches"]["trailer"]["lost_at"]
    assert errors[t <= lost_at].max() < 5 * DEGREE and errors.max() > 20 * DEGREE


def test_noise_in_the_speed_does_not_pull_a_gyros_angle_towards_zero():
    errors = []
    for seed in range(4):
        true = trip([(60, 0.5)], seed, start=0.6)
        log = logged(true, seed, gyros=[0, 1], noise=0.002)
        log["speed"] += np.random.default_rng([seed, 7]).normal(0, 0.03, len(true.t))
        errors.append(hitch_errors(true, log)[0])
    assert np.sqrt(np.mean(np.square(errors))) < 3 * DEGREE  # 6° without the low-passed twist
