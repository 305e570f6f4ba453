"""The report's plots put each value where their axes say."""

import numpy as np
import pytest

from ntrailer_ros.report.replay.panels import FRAME, Curve, _panel


def test_a_curve_passes_through_its_ticks_and_breaks_where_it_is_unknown():
    values = np.array([-20, 0, np.nan, 40, np.inf])
    panel = _panel("Yaw rate", "°/s", [Curve("", "red", np.arange(5.0), values)], 4.0)
    x, y = ({label: at for at, label in ticks} for ticks in (panel.time_ticks, panel.value_ticks))
    assert (x["0"], x["4"]) == (0, FRAME[2]) and 0 < y["40"] < y["-20"] < FRAME[3]
    assert panel.paths == [f"M{x['0']} {y['-20']}L{x['1']} {y['0']}M{x['3']} {y['40']}"]


@pytest.mark.parametrize("value", [0.0, 1e-17, -2.5, 3e5])
def test_a_constant_has_distinct_ticks(value):
    panel = _panel("Speed", "m/s", [Curve("", "red", np.arange(2.0), np.full(2, value))], 1.0)
    assert len({label for _, label in panel.value_ticks}) == len(panel.value_ticks) > 1
