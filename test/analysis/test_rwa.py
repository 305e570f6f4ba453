import numpy as np
import pytest

from ntrailer_ros import peak_rwa
from ntrailer_ros.analysis.stability.rwa import PeakWindow
from ntrailer_ros.simulation.offline import simulate
from ntrailer_ros.simulation.scenarios import scenario_drive
from support.vehicles import model_of


def test_the_ratio_of_peaks():
    yaw_rates = [[0.1, 0.0, 0.0], [-0.2, 0.1, 0.0], [0.0, -0.3, 0.15]]
    assert peak_rwa(yaw_rates) == pytest.approx([1, 1.5, 0.75])
    assert peak_rwa(yaw_rates, reference=1)[2] == pytest.approx(0.5)
    assert np.isnan(peak_rwa([[0.0, 0.1]])).all()


def test_the_live_ratio_reaches_the_runs_and_never_overshoots_it():
    model = model_of("triple")
    run = simulate(model, scenario_drive("intersection", model.vehicle, 0.05))
    yaw_rates = model.twists(run.states, run.controls)[..., 2]
    window = PeakWindow(3 * model.vehicle.length, 0)
    distances = np.cumsum(run.controls[:, 0]) * 0.05
    live = [window.update(*sample) for sample in zip(distances, yaw_rates, strict=True)]
    assert np.nanmax(live, axis=0) == pytest.approx(peak_rwa(yaw_rates))
    assert window.update(distances[-1], np.zeros(6)) == pytest.approx(live[-1])  # at rest
    assert np.isnan(window.update(distances[-1] + 500, np.zeros(6))).all()
