import logging
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ntrailer_ros import NtrailerError, SingularStateError, derive
from ntrailer_ros.codegen import compiler
from ntrailer_ros.vehicle.building import vehicle_from_dict
from support.vehicles import LINKED_SEEDS, mirrored, model_of, random_case


def without_c(model):
    model.numeric.native = None
    return model


@pytest.fixture(params=["C", "numpy"])
def semi(request):
    model = model_of("semi")
    if request.param == "numpy":
        return without_c(model)
    assert model.numeric.native
    return model


@pytest.mark.parametrize("seed", [*range(6), *LINKED_SEEDS[:2]])
def test_c_and_numpy_agree(seed):
    model, state, control = random_case(seed)
    rng = np.random.default_rng(seed)
    controls = control + rng.normal(0, 0.1, (13, 20, len(control)))
    starts = state + rng.normal(0, 0.05, (13, len(state)))
    starts[:, model.yaws] += rng.uniform(-1000, 1000, (13, 1))  # exercises the range reduction
    fast = model.rollout(starts, controls, 0.05, substeps=2)
    assert model.numeric.native and fast.shape == (13, 21, len(state))
    slow = without_c(model).rollout(starts, controls, 0.05, substeps=2)
    np.testing.assert_allclose(fast, slow, rtol=0, atol=1e-10)


def test_the_vector_sine_is_exact_to_rounding():
    model = model_of("trailer_robot")
    yaws = np.concatenate([np.linspace(-7, 7, 20001), np.arange(-400, 400) * math.pi / 2, [1e6]])
    starts = np.column_stack([0 * yaws, 0 * yaws, yaws, yaws])
    moved = model.rollout(starts, np.tile([1.0, 0.0], (len(yaws), 1, 1)), 1.0)[:, 1]
    np.testing.assert_allclose(moved[:, :2].T, [np.cos(yaws), np.sin(yaws)], rtol=0, atol=1e-15)


def test_it_converges_to_scipy_at_fourth_order(semi):
    start, control = semi.initial_state(), [3.0, 0.1]
    exact = solve_ivp(lambda _, x: semi.rates(x, control), (0, 4), start, rtol=1e-12, atol=1e-12)
    errors = [
        np.abs(semi.rollout(start, [control], 4.0, substeps=n)[-1] - exact.y[:, -1]).max()
        for n in (20, 40)
    ]
    assert errors[1] < 1e-6 and errors[0] / errors[1] == pytest.approx(16, rel=0.2)


def test_mirror_symmetry_and_time_reversal():
    model = model_of("double")
    start, controls = model.initial_state(), np.random.default_rng(0).uniform(0, [3, 0.2], (60, 2))
    out = model.rollout(start, controls, 0.02)
    image = model.rollout(start, controls * [1, -1], 0.02)
    np.testing.assert_allclose(image, out * [1, *[-1] * 6], atol=1e-12)
    np.testing.assert_allclose(model.rollout(out[-1], -controls[::-1], 0.02), out[::-1], atol=1e-8)


@pytest.mark.parametrize("seed", [*range(4), *LINKED_SEEDS])
def test_mirror_symmetry_and_time_reversal_of_random_vehicles(seed):
    model, start, control = random_case(seed)
    twin = without_c(derive(vehicle_from_dict(mirrored(model.vehicle.to_dict()))))
    controls = control + np.random.default_rng(seed).normal(0, 0.1, (25, len(control)))
    out = without_c(model).rollout(start, controls, 0.005)

    def flipped(values):
        return np.concatenate([values[..., :1], -values[..., 1:]], axis=-1)

    image = twin.rollout(flipped(start), flipped(controls), 0.005)
    np.testing.assert_allclose(image, flipped(out), atol=1e-10)
    back = model.rollout(out[-1], -controls[::-1], 0.005)
    np.testing.assert_allclose(back, out[::-1], atol=1e-8)


def test_threads_and_memory_layout_change_nothing():
    model = model_of("semi")
    controls = np.random.default_rng(0).uniform(-0.1, 0.1, (1003, 100, 2))
    one = model.rollout(model.initial_state(), controls, 0.1, threads=1)
    three = model.rollout(model.initial_state(), np.asfortranarray(controls), 0.1, threads=3)
    assert np.array_equal(one, three)


@pytest.mark.parametrize("shape", [(0, 5, 2), (3, 0, 2)])
def test_empty_work(semi, shape):
    assert semi.rollout(np.zeros(5), np.zeros(shape), 0.1).shape == (shape[0], shape[1] + 1, 5)


def test_stepping_across_a_singular_state_is_not_hidden(semi):
    controls = np.tile([1.0, 0.0], (3, 20, 1))
    controls[1, :, 1] = 1.0  # passes a right angle between two samples
    with pytest.raises(SingularStateError, match=r"Rollout 1 .* step 15.*tractor\.front"):
        semi.rollout(semi.initial_state(), controls, 0.1)
    states = semi.rollout(semi.initial_state(), controls, 0.1, on_singular="nan")
    assert np.isnan(states[1, 16:]).all()
    assert np.isfinite(states[1, :16]).all() and np.isfinite(states[::2]).all()


def test_bad_arguments(semi):
    with pytest.raises(NtrailerError, match="control holds NaN"):
        semi.rollout(np.zeros(5), [[math.nan, 0], [1, 0]], 0.1)
    with pytest.raises(NtrailerError, match="one per rollout"):
        semi.rollout(np.zeros((2, 5)), np.zeros((3, 4, 2)), 0.1)
    with pytest.raises(NtrailerError, match="finite dt"):
        semi.rollout(np.zeros(5), np.zeros((3, 4, 2)), math.inf)


def test_the_floating_point_mode_is_untouched(semi):
    semi.rollout(np.zeros(5), np.ones((1, 2)), 0.1)
    assert sys.float_info.min / 4 * 4 == sys.float_info.min  # false if denormals are flushed


SOURCE = "int answer(void) { return 42; }"
LOAD = f"from ntrailer_ros.codegen.compiler import *; print(load_library({SOURCE!r}).answer())"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NTRAILER_CACHE", str(tmp_path))
    return tmp_path / "native"


def load_elsewhere():
    return subprocess.Popen([sys.executable, "-c", LOAD], stdout=subprocess.PIPE, text=True)


def test_concurrent_starts_leave_one_good_library(cache):
    assert [p.communicate()[0] for p in [load_elsewhere() for _ in range(4)]] == ["42\n"] * 4
    (library,) = cache.iterdir()
    before = library.stat().st_mtime_ns
    assert load_elsewhere().communicate()[0] == "42\n"
    assert library.stat().st_mtime_ns == before


def test_a_damaged_library_is_rebuilt(cache):
    load_elsewhere().communicate()
    (library,) = cache.iterdir()
    library.write_bytes(library.read_bytes()[:5000])  # loading this would be a bus error
    assert load_elsewhere().communicate()[0] == "42\n"


def test_another_processor_gets_its_own_library(cache, monkeypatch):
    compiler.load_library(SOURCE)
    monkeypatch.setattr(compiler, "processor", lambda: "another")
    assert compiler.load_library(SOURCE).answer() == 42
    assert len(list(cache.iterdir())) == 2


def test_it_compiles_without_a_writable_home(monkeypatch):
    monkeypatch.setenv("NTRAILER_CACHE", os.path.join(os.devnull, "cache"))
    assert compiler.load_library(SOURCE).answer() == 42


def test_a_cache_that_others_can_write_to_is_not_used(cache):
    cache.mkdir()
    cache.chmod(0o777)
    assert compiler.load_library(SOURCE).answer() == 42
    assert not list(cache.iterdir())


@pytest.mark.parametrize("cc", ["no-such-compiler", "false"])
def test_without_a_compiler_it_says_so_once(cache, monkeypatch, caplog, cc):
    monkeypatch.setenv("CC", cc)
    monkeypatch.setattr(compiler, "_reported", set())
    with caplog.at_level(logging.WARNING):
        for name in ("semi", "bus"):
            assert model_of(name).rollout(np.zeros(5), [[2, 0]], 1.0)[-1, 0] == pytest.approx(2)
    assert caplog.text.count("Using numpy") == 1
