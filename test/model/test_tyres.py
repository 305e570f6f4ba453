"""The tyre model against the laws of mechanics, and against the kinematics."""

import pickle
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

from ntrailer_ros import NtrailerError, derive, load_vehicle, to_casadi
from ntrailer_ros.cli.main import main
from ntrailer_ros.codegen.function import Function
from ntrailer_ros.geometry.se2 import rotate, transform_points
from ntrailer_ros.model.numerics.integration import Rows
from ntrailer_ros.model.tyres import stepping
from ntrailer_ros.model.tyres.loads import GRAVITY, gripping_axles, tyres_of
from ntrailer_ros.model.tyres.model import with_tyres
from ntrailer_ros.signals.drive import Drive
from ntrailer_ros.simulation.offline import simulate
from ntrailer_ros.vehicle.building import vehicle_from_dict
from support.masses import TYRES, car, random_weighed, weighed
from support.vehicles import finite_differences, mirrored

# Steered, four-wheel-steered and differential tractors; then linked axles and centre pivots.
SEEDS = [0, 1, 2, 3, 7, 100, 101, 102, 103, 105]


def in_motion(model, seed):
    rng = np.random.default_rng(seed)
    state = rng.uniform(-0.6, 0.6, len(model.state_names))
    control = rng.uniform(-0.2, 0.2, len(model.control_names))
    control[0] = rng.choice([-6.0, 9.0])
    state = model.rolling(state, control)
    state[model.momenta] += rng.uniform(-0.3, 0.3, len(state[model.momenta]))
    return state, control


def world_velocities(model, state, control):
    """Of each centre of mass, with the yaw rate: (units, 3)."""
    forward, leftward, yaw_rates = model.twists(state, control).T
    centres, yaws = np.array([each.centre for each in model.tyres.inertias]), state[model.yaws]
    velocity = rotate(np.cos(yaws), np.sin(yaws), (forward, leftward + centres * yaw_rates))
    return np.column_stack([*velocity, yaw_rates])


@pytest.mark.parametrize("seed", SEEDS)
def test_every_free_motion_obeys_newton_and_euler(seed):
    """By d'Alembert's principle, in the world frame, with no use of the momenta."""
    model = with_tyres(random_weighed(seed))
    vehicle, tyres = model.vehicle, model.tyres
    state, control = in_motion(model, seed)
    rates, axles = model.rates(state, control), gripping_axles(vehicle)

    def places(x):
        poses = model.poses(x)
        points = [(i, each.centre, 0.0) for i, each in enumerate(tyres.inertias)]
        points += [(i, axle.x, axle.y) for i, axle in axles.values()]
        found = [transform_points(poses[i], [point])[0] for i, *point in points]
        return np.column_stack([found, poses[[i for i, *_ in points], 2]])

    moves, count = finite_differences(places, state), len(vehicle.units)
    assert moves[:count] @ rates == pytest.approx(world_velocities(model, state, control), abs=1e-7)
    accelerations = finite_differences(lambda x: world_velocities(model, x, control), state) @ rates
    loads = [
        -a * (i.mass, i.mass, i.yaw_inertia)
        for a, i in zip(accelerations, tyres.inertias, strict=True)
    ]
    for (name, (unit, axle)), (vx, vy, _) in zip(axles.items(), moves[count:] @ rates, strict=True):
        heading = state[2 + unit] + model.axle_angle(state, unit, axle)
        rolling, sliding = rotate(np.cos(heading), -np.sin(heading), (vx, vy))
        limit = vehicle.friction * tyres.loads[name]
        slip = sliding / (rolling**4 + 0.5**4) ** 0.25
        force = -limit * np.tanh(tyres.stiffness[name] * slip / limit)
        loads.append((-force * np.sin(heading), force * np.cos(heading), 0.0))
    work = np.einsum("pk,pkn->n", np.array(loads), moves)
    torques = np.cumsum(work[model.yaws][::-1])[::-1]  # on all behind each joint
    driven = [0] if vehicle.is_differential else [1] if vehicle.is_articulated else []
    sideways = rotate(np.cos(state[2]), -np.sin(state[2]), work[:2])[1]
    assert np.abs(loads).max() > 1000
    assert [sideways, *np.delete(torques, driven)] == pytest.approx(
        [0] * len(state[model.momenta]), abs=0.05
    )
    steering_rates = finite_differences(model.steering, state) @ rates
    assert steering_rates == pytest.approx(control[model.steering_rates], abs=1e-8)


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_a_mirrored_vehicle_moves_as_the_mirror_image(seed):
    model, mirror = (with_tyres(random_weighed(seed, change=f)) for f in (dict, mirrored))
    state, control = in_motion(model, seed)
    flip, flip_control = (np.where(np.arange(len(v)) == 0, 1, -1) for v in (state, control))
    mirrored_rates = mirror.rates(state * flip, control * flip_control)
    assert mirrored_rates == pytest.approx(model.rates(state, control) * flip, abs=1e-9)


def slalom(vehicle, speed, metres=24.0):
    t = np.linspace(0, metres / speed, 2401)
    wave = np.sin(2 * np.pi * speed * t / 16)
    turn = (
        {"yaw_rate": 0.15 * speed * wave}
        if vehicle.is_differential
        else {"steering_angle": 0.3 * wave}
    )
    return Drive(t, {"speed": np.full_like(t, speed), **turn})


ONE_AXLE_EACH = {
    "double": lambda: load_vehicle("double"),
    "steered_trailer": lambda: load_vehicle("steered_trailer"),
    "trailer_robot": lambda: weighed("trailer_robot", 10),
    "wheel_loader": lambda: weighed("wheel_loader", 6000),
    "quad_steer_train": lambda: weighed("quad_steer_train"),
    "forklift_cart": lambda: weighed("forklift_cart"),
}


@pytest.mark.parametrize("name", ONE_AXLE_EACH)
def test_it_tends_to_the_kinematics_as_speed_falls(name):
    model = with_tyres(ONE_AXLE_EACH[name]())
    gaps = []
    for speed in (4.0, 1.0, 0.25):
        drive = slalom(model.vehicle, speed)
        ours, papers = (m.poses(simulate(m, drive).states) for m in (model, model.kinematics))
        gaps.append(np.abs(ours - papers)[..., :2].max())
    assert gaps[0] > 4 * gaps[1] and gaps[1] > 2 * gaps[2] and gaps[2] < 0.02


def test_a_tridem_scrubs_like_a_longer_trailer():
    """Winkler's equivalent wheelbase: l + (the axles' mean squared spread) / l."""
    model = with_tyres(load_vehicle("semi"))
    state = model.initial_state()
    state[model.angles] = 0.005
    state = np.array(model.numeric.advance(state.tolist(), [0.1, 0.0], 1500.0))
    twist = model.twists(state, [0.1, 0.0])[1]
    assert twist[1] / twist[2] == pytest.approx(2 / 3 * 1.31**2 / 7.7, rel=0.01)


@pytest.mark.parametrize("sudden", [False, True])
@pytest.mark.parametrize("name", ["double", "wheel_loader", "trailer_robot"])
def test_a_stop_and_a_reversal_are_calm(name, sudden):
    model = with_tyres(ONE_AXLE_EACH[name]())
    t = np.arange(0, 14, 0.002)
    speed = np.interp(t, [0, 1, 4, 5, 7, 8, 9, 11, 12, 13], [0, 1, 1, 0, 0, -1, -1, 1, 0, 0])
    speed = (np.round(speed) if sudden else speed) * (0.2 if name == "trailer_robot" else 1.0)
    turn = {"yaw_rate": 0.5 * speed} if name == "trailer_robot" else {"steering_angle": 0.3 + 0 * t}
    drive = Drive(t, {"speed": speed, **turn})
    start = model.initial_state()
    start = start if name == "trailer_robot" else model.with_steering(start, [0.3])
    run = simulate(model, drive, start)
    paper = simulate(model.kinematics, drive, start[: model.angles.stop])
    assert np.abs(model.poses(run.states) - model.kinematics.poses(paper.states)).max() < 0.15
    yaw_rates = model.twists(run.states, run.controls)[..., 2]
    assert not yaw_rates[(t > 6.5) & (t < 7)].any() and not yaw_rates[-1].any()
    # Chatter would turn round at every step, and add up to far more than the yaw rates' range.
    swings = np.abs(np.diff(yaw_rates, axis=0)).sum(axis=0)
    assert (swings < 16 * np.abs(yaw_rates).max(axis=0)).all()


def test_friction_limits_the_lateral_acceleration():
    model = with_tyres(vehicle_from_dict(car().to_dict() | {"friction": 0.3}))
    state = model.initial_state()
    state[model.angles] = 0.2  # 30 m/s^2 without slip
    state = model.numeric.advance(state.tolist(), [20.0, 0.0], 60.0)
    assert 0.9 < 20 * model.twists(state, [20, 0])[0, 2] / (0.3 * GRAVITY) <= 1


@pytest.mark.parametrize("name", ["double", "wheel_loader"])
def test_python_steps_as_c_does(name, monkeypatch):
    model = with_tyres(ONE_AXLE_EACH[name]())
    if not (stepping.follow_rows.native and model.numeric.dynamics.rates.native):
        pytest.skip("There is no C compiler.")
    rng = np.random.default_rng(0)
    speeds = np.repeat([0.0, 8.0, -0.3], 5)
    rows = Rows(
        np.append(0.0, np.full(14, 0.03)),
        np.column_stack([speeds, np.zeros(15)]),
        rng.uniform(0.1, 0.11, (15, 1)),
    )
    compiled = model.numeric.follow_rows(model.initial_state(), rows)
    monkeypatch.setattr(stepping.follow_rows, "native", None)
    assert model.numeric.follow_rows(model.initial_state(), rows) == pytest.approx(
        compiled, abs=1e-9
    )
    assert len(compiled) == 15 and model.steering(compiled) == pytest.approx(rows.angles)


def test_a_rollout_matches_a_fine_solver():
    from scipy.integrate import solve_ivp

    model = with_tyres(load_vehicle("double"))
    controls = np.array([[[20.0, 0.02]] * 4, [[0.2, 0.3]] * 4])
    found = model.rollout(model.initial_state(), controls, 0.5, substeps=2)
    for states, (control, *_) in zip(found, controls, strict=True):
        exact = solve_ivp(
            lambda _, x, u=control: model.rates(x, u),
            (0, 2),
            states[0],
            "LSODA",
            rtol=1e-9,
            atol=1e-11,
        )
        assert states[-1] == pytest.approx(exact.y[:, -1], abs=2e-5)


def slip_angles(model, state, control):
    kernel = model.kernel
    slips = tuple(symbol for symbol, _ in kernel.steps if symbol.name.startswith("slip_"))
    assert len(slips) == len(model.tyres.stiffness)
    inputs = {"state": kernel.chain.state, "control": kernel.chain.control}
    return np.arctan(Function(inputs, kernel.program(slips))(state, np.asarray(control)))


def test_rolling_starts_without_slip():
    model = with_tyres(random_weighed(1))
    state, control = in_motion(model, 1)
    assert np.abs(slip_angles(model, state, control)).max() > 0.01
    assert slip_angles(model, model.rolling(state, control), control) == pytest.approx(0, abs=1e-9)


def test_another_stiffness_shares_the_compiled_model_and_pickles():
    soft, stiff = with_tyres(car(front=50_000)), pickle.loads(pickle.dumps(with_tyres(car())))
    assert soft.numeric.dynamics is stiff.numeric.dynamics
    turned = [m.numeric.advance([0, 0, 0, 0.01, 0, 0], [20.0, 0.0], 3.0)[2] for m in (soft, stiff)]
    assert turned[0] < 0.7 * turned[1]


@pytest.mark.parametrize("case", ["tractor_semi", "a_double"])
def test_static_loads_are_those_behind_the_reference_stiffness(case):
    tyres = tyres_of(load_vehicle(TYRES / case / "vehicle.yaml"))
    assert {k: 5.5 * v for k, v in tyres.loads.items()} == pytest.approx(tyres.stiffness, rel=1e-5)
    assert not tyres.estimated and not tyres.assumed


@pytest.mark.parametrize("name", ONE_AXLE_EACH)
def test_the_axles_carry_the_whole_weight(name):
    vehicle = ONE_AXLE_EACH[name]()
    weight = GRAVITY * sum(unit.mass for unit in vehicle.units)
    assert sum(tyres_of(vehicle).loads.values()) == pytest.approx(weight)


def test_a_cart_on_two_axles_puts_no_weight_on_its_hitch():
    description = car().to_dict()
    description["chain"].append("cart")
    description["units"]["car"]["rear_hitch"] = {"x": -1}
    axles = {"front": {"x": 2, "steering": "dependent"}, "rear": {"x": 0}}
    cart = {"mass": 400, "centre_of_mass": {"x": 0.5}, "front_hitch": {"x": 3}, "axles": axles}
    description["units"]["cart"] = cart
    tyres = tyres_of(vehicle_from_dict(description))
    assert np.array(list(tyres.loads.values())) / GRAVITY == pytest.approx(
        [2500 / 3, 2000 / 3, 100, 300]
    )
    assert tyres.estimated == ("cart.yaw_inertia", "cart.axles.rear.cornering_stiffness")
    assert "cart.front" not in tyres.stiffness and "for cart.rear." in tyres.assumed[1]


def test_what_cannot_be_modelled_is_refused_with_the_key():
    with pytest.raises(NtrailerError, match=r"Add units\.\w+\.mass, units"):
        with_tyres(derive(load_vehicle("tugger_train")))
    with pytest.raises(NtrailerError, match=r"'caravan.axle' would lift off.*centre_of_mass"):
        with_tyres(car(caravan_centre=4.5))
    description = car().to_dict()
    description["units"]["car"]["yaw_inertia"] = 0.001
    model = with_tyres(vehicle_from_dict(description))
    with pytest.raises(NtrailerError, match="yaw_inertia of 'car' are too small"):
        simulate(model, slalom(model.vehicle, 1.0))


def export(form):
    result = CliRunner().invoke(main, ["derive", "car_one_trailer", "--tyres", "--format", form])
    assert result.exit_code == 0, result.output
    return result.output


def test_the_exports_give_the_same_rates_and_jacobians(tmp_path):
    model = with_tyres(load_vehicle("car_one_trailer"))
    state, control = in_motion(model, 0)
    rates = model.rates(state, control)
    slopes = finite_differences(lambda x: model.rates(x, control), state)
    assert model.jacobians(state, control)[0] == pytest.approx(slopes, abs=1e-6)
    module = {}
    exec(export("numpy"), module)
    assert module["STATE_NAMES"] == model.state_names
    assert module["rates"](state, control) == pytest.approx(rates)
    assert module["state_jacobian"](state, control) == pytest.approx(slopes, abs=1e-6)
    assert "f_H_2 =" in export("text") and r"\tanh" in export("latex")
    given = (", ".join(map(repr, values.tolist())) for values in (state, control))
    program = """#include <stdio.h>
        int main(void) { double x[] = {%s}, u[] = {%s}, f[NTRAILER_STATES]; ntrailer_rates(x, u, f);
        for (int i = 0; i < NTRAILER_STATES; i++) printf("%%.17g ", f[i]); }"""
    (tmp_path / "a.c").write_text(export("c") + program % tuple(given))
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "a.c", "-lm"], cwd=tmp_path, check=True)
    printed = subprocess.check_output([tmp_path / "a.out"], text=True)
    assert list(map(float, printed.split())) == pytest.approx(rates)
    pytest.importorskip("casadi")
    assert to_casadi(model)(state, control)[0].full().ravel() == pytest.approx(rates)
