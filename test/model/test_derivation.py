"""The paper's algorithm, and its closed forms."""

import math

import numpy as np
import pytest
import sympy as sp

from ntrailer_ros import steady_state
from ntrailer_ros.model.constraints import constraint_row, pfaffian_matrix
from ntrailer_ros.model.coordinates import SPEED, SymbolicWheel, chain_from_wheel_counts
from ntrailer_ros.model.kernel import ackermann_tangent, solve_kernel
from support.symbolic import kernel_matrix
from support.vehicles import model_of, simple_model


def vanishes(expression):
    """Exactly: as a polynomial in each angle's cosine and sine, modulo cos^2 + sin^2 = 1."""
    expanded = sp.expand_trig(sp.sympify(expression))
    angles = sorted({call.args[0] for call in expanded.atoms(sp.sin, sp.cos)}, key=str)
    names = {f(a): sp.Dummy() for a in angles for f in (sp.sin, sp.cos)}
    top = sp.fraction(sp.together(expanded.xreplace(names)))[0]
    symbols = [*names.values(), *(top.free_symbols - set(names.values())), sp.Dummy()]
    ring = sp.ring(symbols, sp.QQ)[0]
    circles = [ring(names[sp.sin(a)] ** 2 + names[sp.cos(a)] ** 2 - 1) for a in angles]
    return (ring(top).rem(circles) if circles else ring(top)) == 0


def test_the_zero_test_can_fail():
    a, b = sp.symbols("a b")
    assert vanishes(sp.sin(a - b) / sp.cos(b) - sp.sin(a) + sp.cos(a) * sp.sin(b) / sp.cos(b))
    assert not vanishes(sp.sin(a - b) - sp.sin(a + b))


def test_coordinates_follow_algorithm_1():
    chain = chain_from_wheel_counts([3, 2, 2])
    assert " ".join(map(str, chain.state)) == (
        "x_1 y_1 psi_1 psi_2 psi_3 theta_1_1 theta_1_2 theta_2_1 theta_3_1"
    )
    assert len(chain.control) == 1 + (3 + 1)


@pytest.mark.parametrize(
    "subject", [(2,), (3, 2), (2, 1, 1), "ref:a_double", "trailer_robot", "wheel_loader"], ids=str
)
def test_a_j_is_zero_symbolically(subject):
    if isinstance(subject, str):
        kernel = model_of(subject).kernel
    else:
        kernel = solve_kernel(chain_from_wheel_counts(subject))
    a, j = pfaffian_matrix(kernel.chain), kernel_matrix(kernel)
    assert j.cols == a.cols - a.rows  # J spans the whole kernel
    assert all(vanishes(entry) for entry in a * j)


def test_rows_are_the_sideways_velocities_of_the_wheels():
    """Algorithm 2 against the holonomic constraints, differentiated by sympy."""
    kernel = solve_kernel(chain_from_wheel_counts([2, 1, 1]))
    chain = kernel.chain
    x, y, yaw = kernel.program(kernel.poses[2]).expanded()
    heading = yaw + chain.links[2].wheels[0].angle
    sideways = sp.Matrix([[-sp.sin(heading), sp.cos(heading)]])
    expected = sideways * sp.Matrix([x, y]).jacobian(chain.state)
    assert all(vanishes(entry) for entry in pfaffian_matrix(chain)[3, :] - expected)


def test_the_tractors_yaw_rate():
    kernel = solve_kernel(chain_from_wheel_counts([2]))
    first, second, a, b = sp.symbols("theta_1_1 theta_1_2 a_1_2 b_1_2")
    paper = sp.sin(second - first) / (a * sp.cos(second) + b * sp.sin(second))
    assert vanishes(kernel_matrix(kernel)[2, 0] - paper)
    assert kernel_matrix(kernel)[3:, 1:] == sp.eye(2)


def test_the_n_over_d_ackermann_formula():
    kernel = solve_kernel(chain_from_wheel_counts([3]))
    first, second, a2, b2, a3, b3 = sp.symbols("theta_1_1 theta_1_2 a_1_2 b_1_2 a_1_3 b_1_3")
    t1, t2 = sp.sin(first) / sp.cos(first), sp.sin(second) / sp.cos(second)
    n = (a2 - a3) * t1 + (a3 + b2 * t1) * t2
    d = a2 + (b2 - b3) * t2 + b3 * t1
    (ours,) = kernel.program((ackermann_tangent(kernel, 0, (a3, b3)),)).expanded()
    assert vanishes(ours - n / d)


def test_the_ackermann_law_satisfies_a_trailer_wheels_eliminated_row():
    kernel = solve_kernel(chain_from_wheel_counts([2, 2]))
    angle, point = sp.Symbol("delta"), kernel.chain.links[1].other_points["theta_2_2"]
    row = constraint_row(kernel.chain, 1, SymbolicWheel(point, angle))
    *rates, tangent = kernel.program(
        (*kernel.rates, ackermann_tangent(kernel, 1, point))
    ).expanded()
    slip = sum(entry * rate for entry, rate in zip(row, rates, strict=True))
    # The slip is P cos(angle) + Q sin(angle), so it vanishes where tan(angle) = -P / Q.
    assert vanishes((slip.subs(angle, 0) + slip.subs(angle, sp.pi / 2) * tangent).subs(SPEED, 1))


def test_the_corollary():
    model = simple_model(3.0, track=1.6)
    angles = model.ackermann_angles([0, 0, 0, math.atan(3 / 10)])
    tangents = dict(zip(model.point_names, np.tan(angles), strict=True))
    assert tangents["u0.front.left"] == pytest.approx(3 / (10 - 0.8))
    assert tangents["u0.front.left"] == pytest.approx(0.32609, abs=5e-6)
    assert tangents["u0.front.right"] == pytest.approx(3 / (10 + 0.8))


def test_steady_offtracking():
    trailers = [(-0.5, 7.7), (2.0, 3.0), (0.0, 6.0)]
    model, radius = simple_model(3.8, *trailers), 16.0
    start = model.initial_state()
    start[-1] = math.asin(3.8 / radius)
    settled = model.rollout(start, np.tile([5.0, 0.0], (2000, 1)), 0.05)[-1]
    expected = radius**2 - 3.8**2 + sum(offset**2 - length**2 for offset, length in trailers)
    for state in (settled, steady_state(model, math.tan(start[-1]) / 3.8)):
        assert np.sum(model.centres_of_rotation(state)[-1] ** 2) == pytest.approx(expected)


def test_expression_size_is_linear_in_the_units():
    def size(units):
        kernel = solve_kernel(chain_from_wheel_counts([2] + [1] * (units - 1)))
        return kernel.program(kernel.rates).operations

    assert size(40) - size(30) == size(20) - size(10) < 400
