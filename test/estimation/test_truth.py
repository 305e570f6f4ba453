import numpy as np
import pytest

from ntrailer_ros import derive, load_vehicle
from ntrailer_ros.analysis.sweep.swept_path import swept_path
from ntrailer_ros.estimation.offline import OfflineEstimator
from ntrailer_ros.estimation.poses.mounting import misalignment, slow_step_moments, step_ends
from ntrailer_ros.estimation.truth import true_start
from ntrailer_ros.geometry.se2 import compose, log_between
from ntrailer_ros.report.replay import run_summary
from ntrailer_ros.signals.drive import Drive, Series
from ntrailer_ros.simulation.offline import OfflineSimulator, simulate
from ntrailer_ros.simulation.sampling import pieces, states_at
from support.bags import winding

MODEL = derive(load_vehicle("car_one_trailer"))


def drive_of(t, speed, steering):
    return Drive(t, {"speed": speed, "steering_angle": steering})


def compare(model, drive, truth):
    return OfflineEstimator(model, drive, truth=truth).compare()


def test_states_between_rows_lie_on_the_arc():
    drive = drive_of(np.array([0.0, 10]), np.full(2, 2.0), np.full(2, 0.3))
    times, radius = np.array([1.5, 7.0]), 3.02 / np.tan(0.3)
    found = states_at(MODEL, drive, times).states
    np.testing.assert_allclose(found[:, 0], radius * np.sin(2 * times / radius), atol=1e-6)


def test_a_speed_error_drifts_by_its_share_of_each_window():
    t = np.arange(0, 30.01, 0.1)
    truth = {
        "x": Series(t, 100 + 0 * t),
        "y": Series(t, 2.2 * t),
        "yaw": Series(t, np.pi / 2 + 0 * t),
    }
    figures = compare(MODEL, drive_of(t, 2 + 0 * t, 0 * t), truth).figures(5.0)
    assert figures["position"]["final"] == pytest.approx(6)
    assert figures["drift"] == pytest.approx(
        {"window": 5, "windows": 251, "median": 1, "p95": 1, "max": 1}
    )


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("names", [("x", "y"), ("x", "y", "yaw")])
def test_the_models_own_poses_give_no_error_in_any_frame(direction, names):
    t, speed, steering = winding(30)
    drive, start = drive_of(t, direction * speed, steering), MODEL.initial_state(5e5, 5e6, 3.0)
    run = states_at(MODEL, drive, np.arange(0.503, 30, 0.2), start)
    run.states[:, 2] = np.angle(np.exp(1j * run.states[:, 2]))
    truth = {name: Series(run.t, run.states[:, axis]) for axis, name in enumerate(names)}
    np.testing.assert_allclose(true_start(MODEL, drive, truth)[:2], start[:2], rtol=0, atol=1e-4)
    figures = compare(MODEL, drive, truth).figures()
    assert figures["drift"]["max"] < 1e-4 and figures["position"]["max"] < 1e-3


@pytest.mark.parametrize("mount", [(0.0, 0.0), (0.15, 0.0), (0.0, 1.5), (-0.15, -1.0)])
def test_a_sensors_mounting_is_found_with_the_model_and_without(mount):
    t, speed, steering = winding(60)
    drive, (yaw, ahead) = drive_of(t, speed, steering), mount
    poses = compose(simulate(MODEL, drive).states[:, :3], (ahead, 0.0, -yaw))
    truth = {name: Series(t, poses[:, axis]) for axis, name in enumerate(("x", "y", "yaw"))}
    assert compare(MODEL, drive, truth).misalignment() == pytest.approx(mount, abs=0.02)
    rows = step_ends(t)
    moments = slow_step_moments(log_between(poses[rows[:-1]], poses[rows[1:]]), np.diff(t[rows]))
    assert misalignment(moments, 3.0) == pytest.approx(mount, abs=0.02)


def test_a_standstill_does_not_flatter_the_errors():
    t = np.arange(100.0)
    drive = drive_of(t, np.where(t < 10, 1.0, 0), 0 * t)
    truth = {"yaw_rate": Series(t, np.where(t < 10, 0.02, 0))}
    assert compare(MODEL, drive, truth).figures()["yaw_rate"]["rms"] == pytest.approx(0.02)


def test_thinning_keeps_the_peaks_and_the_swept_path(monkeypatch):
    monkeypatch.setattr(run_summary, "MAX_KEY_STATES", 500)
    t, speed, steering = winding(60, 100)
    speed[1234] = 9.0
    drive = drive_of(t, speed, steering)
    simulator, kept = OfflineSimulator(MODEL), run_summary.RunSummary(MODEL, 0, 60)
    for piece in pieces(drive, 700):
        kept.add(simulator.run(piece))
    whole = simulate(MODEL, drive).states
    assert 200 < len(kept.key_states) <= 500 and kept.key_times[[0, -1]].tolist() == [0, 60]
    assert kept.curves("speed")[1].max() == 9
    assert kept.distance == pytest.approx(speed[:-1].sum() / 100)
    assert kept.peaks("articulation") == pytest.approx(np.abs(MODEL.articulations(whole)).max())
    widths = [swept_path(MODEL, states).swept_width for states in (kept.key_states, whole)]
    assert widths[0] == pytest.approx(widths[1], abs=0.01)
