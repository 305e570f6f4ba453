import numpy as np
import pytest

import ntrailer_ros
from ntrailer_ros import NtrailerError
from support.vehicles import DRILL


def test_a_drill_keeps_to_a_curved_row_while_the_tractor_runs_wide(tmp_path):
    (tmp_path / "drill.yaml").write_text(DRILL)
    angles = np.linspace(0, np.pi, 200)
    row = [(-20, 0), *zip(30 * np.sin(angles), 30 - 30 * np.cos(angles), strict=True), (-20, 60)]
    result = ntrailer_ros.turn(tmp_path / "drill.yaml", path=row, guide="drill")
    states = result.states  # from the row's first point
    drill = states["drill.x"] - 20 + 1j * (states["drill.y"] - 30)
    assert result.summary["passed"] and not result.summary["warnings"]
    assert abs(abs(drill[drill.real > 0]) - 30).max() < 0.03
    assert abs(abs(drill[drill.real <= 0].imag) - 30).max() < 0.03
    front = states["tractor.x"] - 20 + 1j * (states["tractor.y"] - 30)
    front += 2.8 * np.exp(1j * states["tractor.yaw"])
    expected = np.sqrt(30**2 + 6**2 - 1**2 + 2.8**2)
    assert abs(front[len(front) // 2]) == pytest.approx(expected, abs=0.002)


def test_a_drill_that_strays_from_a_row_that_starts_curved_gets_a_warning(tmp_path):
    (tmp_path / "drill.yaml").write_text(DRILL)
    angles = np.linspace(0, 3.7, 120)
    row = 12 * np.column_stack([np.sin(angles), 1 - np.cos(angles)])
    summary = ntrailer_ros.turn(tmp_path / "drill.yaml", path=row, guide="drill").summary
    assert summary["path_error"] > 0.3
    assert f"'drill' strays up to {summary['path_error']:.2f} m" in summary["warnings"][0]


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("unit", ["tugger", "second"])
def test_any_unit_runs_on_an_arc(unit, reverse):
    result = ntrailer_ros.turn("tugger_train", radius=8, angle=180, guide=unit, reverse=reverse)
    x, y = (result.states[f"{unit}.{axis}"] for axis in "xy")
    assert result.summary["passed"]
    assert np.hypot(x, y - 8)[x > 6] == pytest.approx(8, abs=0.02)


def test_an_arc_that_the_unit_cannot_keep_to_fails():
    assert not ntrailer_ros.turn("semi", radius=1, angle=180, guide="trailer").summary["passed"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"guide": "cart"}, "one of: tractor, trailer"),
        ({"guide": "trailer", "tyres": True}, "Drop"),
    ],
)
def test_a_bad_guide_is_refused(options, message):
    with pytest.raises(NtrailerError, match=message):
        ntrailer_ros.turn("semi", radius=20, **options)
