"""Generated code is kept between runs, and never stands in for another vehicle's."""

import subprocess
import sys

import pytest

from ntrailer_ros import derive, load_vehicle
from ntrailer_ros.codegen import cache
from ntrailer_ros.vehicle.building import with_lengths


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NTRAILER_CACHE", str(tmp_path))
    return tmp_path / "generated"


def test_a_second_run_gives_the_same_without_sympy(folder):
    program = """
import sys
from ntrailer_ros import derive, load_vehicle
model = derive(load_vehicle("semi"))
state = model.rollout(model.initial_state(), [[2.0, 0.3]] * 9, 0.1)[-1]
print("sympy" in sys.modules, model.poses(state).tolist(), model.twists(state, [1, 0]).tolist())
"""
    first, second = (
        subprocess.check_output([sys.executable, "-c", program], text=True).split(maxsplit=1)
        for _ in range(2)
    )
    assert (first[0], second[0]) == ("True", "False") and first[1] == second[1]


def test_a_changed_vehicle_gets_its_own_code(folder):
    for length in (7.0, 7.000001, 7.0):
        model = derive(with_lengths(load_vehicle("semi"), [length]))
        trailer_yaw_rate = model.rates([0, 0, 0, -1.5707963267948966, 0], [1, 0])[3]
        assert trailer_yaw_rate == pytest.approx(1 / length, rel=1e-10)


def test_a_damaged_entry_and_an_older_version_are_not_used(folder, monkeypatch):
    assert [cache.cached("key", lambda text=text: text) for text in "ab"] == ["a", "a"]
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1])
    assert [cache.cached("key", lambda text=text: text) for text in "cd"] == ["c", "c"]
    monkeypatch.setattr(cache, "_VERSION", "later")
    assert cache.cached("key", lambda: "e") == "e"


def test_the_cache_stays_small(folder, monkeypatch):
    monkeypatch.setattr(cache, "_MAX_FILES", 4)
    for key in range(20):
        cache.cached(key, str)
    assert 0 < len(list(folder.iterdir())) <= 4
