import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from harness.files import ROOT
from ntrailer_ros.analysis.stability.rwa import KINEMATIC_LATERAL_ACCELERATION, KINEMATIC_SPEED
from studies.comparison import GOOD, compare
from studies.dynamics import forces
from studies.dynamics.rig import ONE_AXLE
from studies.dynamics.simulation import Trial, run_trials
from studies.kinematic_range import PERIOD, sweep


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


def test_the_hitch_breaks_away_above_its_coulomb_torque():
    torque = -forces.hitch_torque(np.linspace(0, 1, 10_001), 450.0)
    assert torque.max() == pytest.approx(1.2 * 450, rel=1e-3)
    assert (torque[0], torque[-1]) == pytest.approx((0, 451))


def test_the_rig_converges_to_the_kinematics_at_walking_pace():
    pytest.importorskip("mujoco")
    trials = [Trial(speed, 0.3, 30 / speed, steer_from=0.5) for speed in (1.0, 2.0, 4.0)]
    errors = [compare(record).error for record in run_trials(trials, 20.0)]
    assert errors[0] < 0.006 and errors[0] < errors[1] / 3 < errors[2] / 9


def test_torque_accelerates_the_rigs_mass_after_its_delay():
    pytest.importorskip("mujoco")
    pushed = Trial(2.0, 0.0, 10.0, torque=6000.0)
    prompt, late = run_trials([pushed, replace(pushed, torque_from=5.0)], 4.0)
    mass = ONE_AXLE.tractor_mass + ONE_AXLE.trailer_mass + 6 * 250
    expected = (6000 / 0.475 - 0.006 * 9.81 * mass) / mass
    assert prompt.speed[400] - prompt.speed[300] == pytest.approx(expected, rel=0.03)
    assert late.speed[-1] < 2.0
    assert np.abs(prompt.yaw_rates).max() < 1e-9 and prompt.lightest_wheel[0] == pytest.approx(1)


def test_the_monitors_range_ends_where_the_error_passes_five_percent():
    pytest.importorskip("mujoco")
    corner = KINEMATIC_SPEED, KINEMATIC_LATERAL_ACCELERATION
    inside, outside = sweep(PERIOD, [corner, (corner[0] + 1, corner[1])]).values()
    assert inside.error <= GOOD < outside.error
