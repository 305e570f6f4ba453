import subprocess
import sys

import numpy as np
import pytest

from harness.files import ROOT
from ntrailer_ros.analysis.stability.rwa import KINEMATIC_LATERAL_ACCELERATION, KINEMATIC_SPEED
from studies.comparison import compare, tyre_model
from studies.dynamics import forces
from studies.dynamics.rig import DOUBLE, ONE_AXLE, TRIDEM
from studies.dynamics.simulation import Trial, run_trials
from studies.side_by_side import run_case


def test_the_rig_imports_none_of_the_kinematics():
    code = "import sys, studies.dynamics.simulation; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    ours = {name.split(".")[1] for name in loaded if name.startswith("ntrailer_ros.")}
    assert ours == {"common"}


def test_the_tyre_is_linear_at_first_and_saturates_at_its_grip():
    slip = np.stack([np.zeros(1001), np.linspace(0, 1, 1001)])
    force = forces.tyre_force(slip, 3e4, 3e4, 7.0)[1]
    assert force[1] == pytest.approx(7.0 * 3e4 * 0.001, rel=1e-3)
    assert force.max() == pytest.approx(forces.GRIP * 3e4, rel=1e-4) and force[-1] < force.max()


def test_the_rig_stands_on_its_static_loads_and_runs_straight():
    pytest.importorskip("mujoco")
    (record,) = run_trials([Trial(DOUBLE, 20.0, 0.0, 1.0)], 1.0)
    assert np.abs(record.yaw_rates).max() < 1e-9
    # The tractor surges for a moment, until its hitch takes up the trailers' drag.
    assert record.speed[record.t > 0.2] == pytest.approx(20, abs=0.01)
    ours = list(tyre_model(DOUBLE).tyres.loads.values())
    assert ours == pytest.approx([2 * axle.load for axles in DOUBLE.axles for axle in axles])


def test_the_rig_converges_to_the_kinematics_at_walking_pace():
    pytest.importorskip("mujoco")
    trials = [Trial(ONE_AXLE, speed, 0.3, 30 / speed) for speed in (1.0, 2.0, 4.0)]
    model = tyre_model(ONE_AXLE).kinematics
    errors = [compare(model, record).error for record in run_trials(trials, 20.0)]
    assert errors[0] < 0.006 and errors[0] < errors[1] / 3 < errors[2] / 9


def test_the_kinematic_range_ends_where_the_error_passes_five_percent():
    pytest.importorskip("mujoco")
    (inside, _), (scrubbing, with_tyres) = run_case(KINEMATIC_SPEED, 10.0, [ONE_AXLE, TRIDEM])
    ((outside, _),) = run_case(KINEMATIC_SPEED + 2, 10.0, [ONE_AXLE])
    assert np.abs(inside.record.lateral_accelerations).max() >= KINEMATIC_LATERAL_ACCELERATION
    assert inside.error <= 0.05 < outside.error
    assert with_tyres.error < 0.02 and scrubbing.error > 0.05


def test_the_tyre_model_holds_on_the_highway():
    pytest.importorskip("mujoco")
    for kinematic, tyres in run_case(25, 10.0, [TRIDEM, DOUBLE]):
        assert tyres.error < 0.05 < kinematic.error
        assert tyres.rwa == pytest.approx(tyres.true_rwa, rel=0.1)
