"""`ntrailer stability` and the monitor, against an independent model and closed forms."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from ntrailer_ros import NtrailerError, load_vehicle, peak_rwa, stability
from ntrailer_ros.analysis.stability.linear import linearise
from ntrailer_ros.analysis.stability.monitor import StabilityMonitor
from ntrailer_ros.analysis.stability.responses import (
    end_axles,
    frequency_response,
    single_sine,
    yaw_damping,
)
from ntrailer_ros.cli.main import main
from ntrailer_ros.geometry.se2 import point_velocity
from ntrailer_ros.model.tyres.model import with_tyres
from ntrailer_ros.signals.drive import Drive
from ntrailer_ros.simulation.offline import simulate
from ntrailer_ros.simulation.scenarios import scenario_drive
from ntrailer_ros.vehicle.building import vehicle_from_dict
from support.masses import TYRES, car, weighed

A_DOUBLE = TYRES / "a_double" / "vehicle.yaml"
KINDS = {
    "a_double": lambda: load_vehicle(A_DOUBLE),
    "command_steered_semi": lambda: load_vehicle("command_steered_semi"),
    "wheel_loader": lambda: weighed("wheel_loader", 6000),
    "trailer_robot": lambda: weighed("trailer_robot", 10),
}


def run_command(*arguments):
    return CliRunner().invoke(main, ["stability", *map(str, arguments)])


@pytest.mark.parametrize("row", range(4))
@pytest.mark.parametrize("case", ["tractor_semi", "a_double"])
def test_it_meets_an_independent_linear_model(case, row):
    expected = json.loads((TYRES / case / "expected.json").read_text())[row]
    vehicle = TYRES / case / "vehicle.yaml"
    found = json.loads(
        run_command("--vehicle", vehicle, "--speed", expected["speed"], "--json").output
    )
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_the_a_double_is_warned_of_as_openpbs_would():
    """OpenPBS gives 0.080 for it, although its least damped mode has 0.372."""
    summary = stability(A_DOUBLE, speed=80 / 3.6).summary
    assert summary["openpbs_yaw_damping"] == pytest.approx(0.080, abs=0.01)
    assert summary["yaw_damping"] < 0.15 < summary["least_damping"]
    assert any("sways on" in text for text in summary["warnings"])
    assert "sways on" not in run_command("--vehicle", A_DOUBLE, "--speed", 10).output


def test_the_peaks_of_one_mode_give_its_damping_ratio():
    """A semi has one mode that oscillates, so both measures agree but for its fast real modes."""
    linear = linearise(with_tyres(load_vehicle(TYRES / "tractor_semi" / "vehicle.yaml")), 27.0)
    assert yaw_damping(single_sine(linear, 0.4)) == pytest.approx(linear.least_damping, rel=0.05)


def understeer_gradient(front, rear):
    return 1500 / 2.7 * (1.5 / front - 1.2 / rear)


@pytest.mark.parametrize("speed", [5.0, 30.0])
def test_a_car_has_the_closed_form_understeer_gain(speed):
    model = with_tyres(car())
    state = model.numeric.advance([0, 0, 0, 1e-5, 0, 0], [speed, 0.0], 20.0)
    gain = speed / (2.7 + understeer_gradient(80_000, 110_000) * speed**2)
    assert model.twists(state, [speed, 0])[0, 2] / 1e-5 == pytest.approx(gain, rel=1e-4)
    summary = stability(car(), speed=speed).summary
    assert summary["critical_speed"] is None and summary["single_sine_rwa"] == 1


def test_an_oversteering_car_has_the_closed_form_critical_speed():
    critical = np.sqrt(-2.7 / understeer_gradient(110_000, 60_000))
    summary = stability(car(110_000, 60_000), speed=10).summary
    assert summary["critical_speed"] == pytest.approx(critical, rel=1e-4)


def test_a_tail_heavy_caravan_sways_beyond_its_critical_speed(tmp_path):
    vehicle = car(caravan_centre=-0.2)
    critical = stability(vehicle, speed=10).summary["critical_speed"]
    assert 15 < critical < 30
    assert stability(car(caravan_centre=0.3), speed=10).summary["critical_speed"] > 1.3 * critical
    model, t = with_tyres(vehicle), np.arange(0, 40, 0.02)
    for share, grows in ((0.95, False), (1.05, True)):
        drive = Drive(t, {"speed": share * critical + 0 * t, "steering_angle": 1e-5 * (t < 0.3)})
        sway = np.abs(model.articulations(simulate(model, drive).states))
        assert (sway[-200:].max() > sway[:200].max()) == grows
    result = stability(vehicle, speed=1.05 * critical)
    assert result.summary["least_damping"] < 0 and "grows" in result.summary["warnings"][0]
    assert result.summary["single_sine_rwa"] is None and not result.states
    result.save(tmp_path)
    assert "NaN" not in (tmp_path / "summary.json").read_text()


@pytest.mark.parametrize("name", KINDS)
def test_the_figures_are_those_of_the_full_model_under_small_steering(name):
    model, speed = with_tyres(KINDS[name]()), 3.0 if name == "trailer_robot" else 12.0
    summary = stability(model, speed=speed, frequency=0.5).summary
    t = np.arange(-5, 7500) * 0.002
    during = (t >= 0) & (t < 2)
    if model.vehicle.is_differential:
        turn = {"yaw_rate": 4e-3 * np.sin(np.pi * t) * during}
    else:
        turn = {"steering_rate": 4e-3 * np.cos(np.pi * (t + 0.001)) * during}
    run = simulate(model, Drive(t, {"speed": speed + 0 * t, **turn}))
    twists = model.twists(run.states, run.controls)
    assert peak_rwa(twists[..., 2])[-1] == pytest.approx(summary["single_sine_rwa"], rel=0.005)
    if model.vehicle.is_articulated:
        return  # a step in the pivot's rate is an impulse, which has no peak
    leftward = twists[..., 1] + twists[..., 2] * [each.centre for each in model.tyres.inertias]
    peaks = np.abs(np.gradient(leftward, t, axis=0) + speed * twists[..., 2]).max(axis=0)
    assert peaks[-1] / peaks[0] == pytest.approx(summary["single_sine_lateral_rwa"], rel=0.01)


@pytest.mark.parametrize("speed", [4.0, 14.0])
@pytest.mark.parametrize("name", KINDS)
def test_steady_offtracking_is_that_of_a_settled_gentle_turn(name, speed):
    model = with_tyres(KINDS[name]())
    summary = stability(model, speed=speed).summary
    differential = model.vehicle.is_differential
    start = model.initial_state()
    state = start if differential else model.with_steering(start, [1e-3])
    control = [speed, 1e-3 * differential]
    twists = model.twists(model.numeric.advance(state.tolist(), control, 200.0), control)
    first, last = (
        np.hypot(*point_velocity(twists[i], (x, 0))) / twists[i, 2] for i, x in end_axles(model)
    )
    scaled = (last - first) * first / summary["steady_radius"]
    assert summary["steady_offtracking"] == pytest.approx(scaled, rel=0.01)


@pytest.mark.parametrize("vehicle", ["wheel_loader", "trailer_robot", "forklift_cart"])
def test_a_lane_change_needs_a_steered_front_axle(vehicle):
    summary = stability(weighed(vehicle), speed=3).summary
    assert summary["lane_change_rwa"] is None and summary["single_sine_rwa"] > 0
    assert "steered front axle" in summary["warnings"][0]


def test_a_vehicle_that_dog_tracks_is_linearised_where_it_runs_straight():
    description = load_vehicle("double").to_dict()
    description["units"]["lead"]["axles"]["axle"]["angle"] = 0.02
    askew, true = (
        linearise(with_tyres(v), 20.0)
        for v in (vehicle_from_dict(description), load_vehicle("double"))
    )
    assert askew.model.articulations(askew.straight) == pytest.approx([0.02, -0.02, 0], abs=1e-7)
    both = [frequency_response(each, np.array([0.4]))[0] for each in (askew, true)]
    assert both[0] == pytest.approx(both[1], rel=0.01)


def test_the_report_holds_the_arrays_and_keeps_a_name_as_text(tmp_path):
    description = load_vehicle("semi").to_dict() | {"name": "<script>$\\x$"}
    (tmp_path / "v.yaml").write_text(json.dumps({"vehicle": description}))
    done = run_command("--vehicle", tmp_path / "v.yaml", "--speed", 22, "--out", tmp_path / "out")
    assert "no approval" in done.output and "Estimated centre_of_mass" in done.output
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;script&gt;" in page and "<script" not in page and "data:image/png" in page
    result = stability(tmp_path / "v.yaml", speed=22)
    assert json.loads((tmp_path / "out" / "summary.json").read_text()) == result.summary
    for name in ("lane_change", "over_frequency", "over_speed"):
        columns = result.states if name == "lane_change" else getattr(result, name)
        table = np.loadtxt(tmp_path / "out" / f"{name}.csv", delimiter=",", skiprows=1)
        assert table == pytest.approx(np.column_stack(list(columns.values())), abs=1e-5)
    assert result.states["trailer.y"][[0, -1]] == pytest.approx([0, 3], abs=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"speed": 80}, "km/h"),
        ({"speed": -5}, "speed"),
        ({"speed": float("nan")}, "speed"),
        ({"speed": 20, "frequency": 0}, "frequency"),
        ({"speed": 20, "vehicle": "tugger_train"}, "mass"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(NtrailerError, match=words):
        stability(**{"vehicle": "semi", **options})


def watch(model, drive):
    """The monitor's readings beside the kinematics."""
    monitor = StabilityMonitor(model, 0, 3 * model.vehicle.length)
    run = simulate(model.kinematics, drive)
    rows = zip(run.t.tolist(), run.states.tolist(), run.controls.tolist(), strict=True)
    return [monitor.update(*row) for row in rows if monitor.is_due(row[0])]


def test_the_monitor_reads_what_the_command_predicts():
    model, t = with_tyres(load_vehicle(A_DOUBLE)), np.arange(0, 25, 0.02)
    angle = 0.003 * np.sin(0.8 * np.pi * t) * (t < 2.5)
    readings = watch(model, Drive(t, {"speed": 22.2222 + 0 * t, "steering_angle": angle}))
    summary, after = stability(model, speed=22.2222).summary, readings[90]
    assert after.rwa[-1] == pytest.approx(2.0305, rel=0.01)
    assert after.lateral_rwa[-1] == pytest.approx(summary["single_sine_lateral_rwa"], rel=0.01)
    assert after.least_damping == pytest.approx(0.3721, abs=0.002)
    # It neither soars as the manoeuvre leaves the window, nor remembers it for good.
    assert np.nanmax([reading.rwa[-1] for reading in readings]) < 2.06
    assert np.isnan(readings[-1].rwa).all() and np.isnan(after.measured_rwa).all()


@pytest.mark.parametrize(("vehicle", "low", "high"), [("triple", 1.5, 2.0), ("semi", 0.5, 1.2)])
def test_on_the_highway_a_triple_amplifies_and_a_semi_does_not(vehicle, low, high):
    model = with_tyres(load_vehicle(vehicle))
    readings = watch(model, scenario_drive("highway", model.vehicle, 0.02))
    assert low < np.nanmax([reading.rwa for reading in readings]) < high
    assert np.max([reading.peak_lateral_accelerations for reading in readings]) < 3.5


def test_the_monitor_does_not_fold_up_in_reverse():
    """A driver holds the trailer straight, where the model alone would let it go."""
    model = with_tyres(load_vehicle("semi"))
    monitor = StabilityMonitor(model, 0, 50.0)
    for t in np.arange(0, 60, 0.05).tolist():
        reading = monitor.update(t, [-t, 0.0, 0.0, 0.0, 0.01], [-1.0, 0.0])
    assert np.abs(reading.yaw_rates).max() < 0.005
