import math

import numpy as np
import pytest
import sympy as sp

from ntrailer_ros import NtrailerError, critical_reversing_angles, lie_bracket_rank, steady_state
from ntrailer_ros.analysis.stability.controllability import (
    singular_right_angles,
    singular_steering_angles,
)
from support.symbolic import kernel_matrix
from support.vehicles import LINKED_SEEDS, model_of, random_case, simple_model


@pytest.mark.parametrize("seed", [*range(8), *LINKED_SEEDS[:8]])
def test_random_vehicles_are_controllable(seed):
    model, state, _ = random_case(seed)
    assert lie_bracket_rank(model, state)[:2] == (len(state), len(state))


def test_the_longest_chain_and_one_too_long():
    model = simple_model(3, *[(0.5, 4)] * 29)
    assert lie_bracket_rank(model, model.initial_state()).rank == 33
    with pytest.raises(NtrailerError, match="up to 30 units"):
        lie_bracket_rank(simple_model(3, *[(0.5, 4)] * 30), np.zeros(34))


def written_out_rank(model, state, length):
    symbols, j = sp.Matrix(model.kernel.chain.state), kernel_matrix(model.kernel)
    fields = level = [j[:, k] for k in range(j.cols)]
    everything = list(fields)
    for _ in range(length - 1):
        level = [g.jacobian(symbols) * f - f.jacobian(symbols) * g for f in fields for g in level]
        everything += level
    values = sp.Matrix.hstack(*everything).xreplace(
        dict(zip(symbols, map(sp.Float, state), strict=True))
    )
    return np.linalg.matrix_rank(np.array(values, float), 1e-9)


def test_a_trailer_whose_axle_lies_under_the_tractors_is_not_controllable():
    """It can never be moved out of line, and brackets that are written out say the same."""
    model = simple_model(3, (-2, 2))
    assert lie_bracket_rank(model, np.zeros(5)).rank == 4 == written_out_rank(model, np.zeros(5), 4)
    usual = simple_model(3, (1, 2))
    assert lie_bracket_rank(usual, np.zeros(5)).rank == 5 == written_out_rank(usual, np.zeros(5), 4)


def test_the_standard_n_trailer_is_singular_at_right_angles_but_for_its_last_hitch():
    model = simple_model(3, (0, 4), (0, 5), (0, 3))
    assert singular_right_angles(model) == ["u1", "u2"]
    regular = lie_bracket_rank(model, np.zeros(7))
    folded = lie_bracket_rank(model, [0, 0, math.pi / 2, 0, 0, 0, 0])
    assert folded.rank == regular.rank == 7 and folded.order > regular.order == 5


def test_singular_steering_angles_zero_the_pivots():
    model = model_of("ref:exotic")
    angles = singular_steering_angles(model)
    assert list(angles) == ["carrier.front", "steered.main"]
    for axle, pair in angles.items():
        for angle in pair:
            state = model.initial_state()
            state[model.state_names.index(f"{axle}.steering_angle")] = angle
            with pytest.raises(NtrailerError, match=axle):
                model.rates(state, [1, 0, 0, 0])


@pytest.mark.parametrize("seed", [*range(8), *LINKED_SEEDS[:8]])
def test_in_a_steady_turn_all_units_turn_alike(seed):
    model, _, control = random_case(seed)
    control[:] = 0
    control[:2] = 1, -0.03 * model.vehicle.is_differential
    rates = model.rates(steady_state(model, -0.03), control)
    np.testing.assert_allclose(rates[model.yaws], -0.03)


def test_a_turn_too_tight_has_no_steady_state():
    with pytest.raises(NtrailerError, match="'trailer' keeps folding"):
        steady_state(model_of("semi"), 1 / 6)


def test_the_critical_reversing_angle():
    lock = math.radians(30)
    model = simple_model(3, (1, 3.5), max_angle=lock)
    right, left = critical_reversing_angles(model)
    assert (math.degrees(right), math.degrees(left)) == pytest.approx((-52.303, 52.303), abs=5e-4)
    for margin in (-0.01, 0.01):
        end = model.rollout([0, 0, left + margin, 0, lock], [[-1, 0]] * 20, 0.1)[-1]
        assert (model.articulations(end)[0] > left + margin) == (margin > 0)
    assert critical_reversing_angles(simple_model(3, (0, 8), max_angle=lock)) == (None, None)
