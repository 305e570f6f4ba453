"""`ntrailer_ros.replay`, as a notebook uses it."""

import json

import numpy as np
import pytest

import ntrailer_ros
from harness.files import REFERENCE, read_columns
from ntrailer_ros import NtrailerError

LOG, SEMI = REFERENCE / "semi/drive.csv", REFERENCE / "semi/vehicle.yaml"


def test_the_call_is_silent_and_holds_what_the_command_writes(
    ntrailer, tmp_path, monkeypatch, capfd
):
    monkeypatch.chdir(tmp_path)
    result = ntrailer_ros.replay(str(LOG), vehicle=SEMI, start=(1, 2, 0.5))
    assert result._repr_png_().startswith(b"\x89PNG")
    assert capfd.readouterr() == ("", "") and not list(tmp_path.iterdir())

    ntrailer("replay", LOG, "--vehicle", SEMI, "--start", 1, 2, 0.5, "--out", "command")
    assert result.summary == json.loads((tmp_path / "command/summary.json").read_text())
    written = read_columns(tmp_path / "command/states.csv")
    assert list(result.states) == list(written)
    for name, values in written.items():
        np.testing.assert_allclose(result.states[name], values, rtol=0, atol=1e-9)
    for path in result.save("call"):
        assert path.read_bytes() == (tmp_path / "command" / path.name).read_bytes()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"window": 0}, "window is 0. Give a number from 0.01"),
        ({"start": (1, 2)}, "Give x, y and yaw"),
        ({"truth_point": (1, np.nan)}, "truth_point"),
        ({"steering_ratio": "many"}, "steering_ratio"),
        ({"stamps": "gps"}, "auto, header, bag"),
        ({"signal": [3]}, "Give texts"),
        ({"signal": {"speed": "sped"}}, "Did you mean 'speed'"),
        ({"log": [LOG, LOG]}, "2 separate logs"),
        ({"log": []}, "no log"),
    ],
)
def test_a_bad_keyword_is_named(keywords, message):
    with pytest.raises(NtrailerError, match=message):
        ntrailer_ros.replay(**{"log": LOG, "vehicle": SEMI} | keywords)
