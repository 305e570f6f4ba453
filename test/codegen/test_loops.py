"""Each loop runs as C and on numpy, and both are compared with a separate formula."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil, exp, isnan, remainder, sqrt

import numpy as np
import pytest
import sympy as sp

from ntrailer_ros.codegen import loops
from ntrailer_ros.codegen.linalg import add_outer, assign, project, sandwich, zeros
from ntrailer_ros.codegen.loops import (
    Formula,
    Real,
    Reals,
    Record,
    Whole,
    Wholes,
    compiled,
    cos,
    every,
    maximum,
    minimum,
    rows,
    sin,
    some,
    vector,
    where,
    whole,
)
from ntrailer_ros.codegen.program import Program
from ntrailer_ros.codegen.translation import loop_source

OFFSET = -2.5


@pytest.fixture(params=["C", "numpy"])
def build(request, monkeypatch):
    if request.param == "numpy":
        monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr(loops, "_LOOPS", [])

    def build(function):
        loop = compiled(function)
        assert bool(loop.native) == (request.param == "C")
        return loop

    return build


def arithmetic(x: Reals, halves: Whole, out: Reals) -> None:
    """A docstring is left out."""
    for row in rows(len(x)):
        out[row, 0] = -x[row] - OFFSET * (x[row] - 1) + halves / 2
        out[row, 1] = where((x[row] > 1) & (x[row] <= 3) | (x[row] == 0), 1.0, 0.0)
        out[row, 2] = whole(x[row]) + abs(x[row])
        out[row, 3] = minimum(maximum(x[row], -1.0), minimum(2.0, 3.0))


def test_arithmetic_means_what_it_does_in_python(build):
    x, out = np.array([-1.75, 0.0, 0.5, 3.0, 3.5]), np.empty((5, 4))
    build(arithmetic)(x, 3, out)
    assert out[:, 0] == pytest.approx(1.5 * x - 1)
    assert out[:, 1].tolist() == [0, 1, 0, 1, 0]
    assert out[:, 2].tolist() == [0.75, 0, 0.5, 6, 6.5]
    assert out[:, 3].tolist() == [-1, 0, 0.5, 2, 2]


def test_a_bound_replaces_nan_so_that_it_never_becomes_an_index(build):
    out = np.empty((1, 4))
    build(arithmetic)(np.array([np.nan]), 0, out)
    assert out[0, 3] == -1


def circle(angles: Reals, out: Reals) -> None:
    for row in rows(len(angles)):
        out[row, 0] = cos(angles[row])
        out[row, 1] = sin(angles[row])


def test_the_inlined_sines_are_exact_over_many_turns(build):
    angles = np.append(np.linspace(-200, 200, 20_001), np.arange(-8, 9) * np.pi / 2)
    out = np.empty((len(angles), 2))
    build(circle)(angles, out)
    assert abs(out @ (1, 1j) - np.exp(1j * angles)).max() < 1e-13


def halved(value: Real) -> Real:
    return value * 0.5


def halvings(x: Reals, out: Reals) -> None:
    for row in rows(len(x)):
        left = x[row]
        count = vector(2)
        while some(left > 1):
            count[0] = count[0] + (left > 1)
            left = where(left > 1, halved(left), left)
        for i in range(2, 9):
            if every(i == 3):
                continue
            if some(i > 5):
                break
            count[1] = count[1] + i
        out[row, 0] = count[0]
        out[row, 1] = count[1]


def test_each_row_loops_for_as_long_as_it_needs_and_starts_from_zero(build):
    out = np.empty((4, 2))
    build(halvings)(np.array([1000.0, 0.5, 2.0, 9.0]), out)
    assert out.tolist() == [[10, 11], [0, 11], [1, 11], [4, 11]]


@dataclass(frozen=True, eq=False)
class Shelves(Record):
    scale: Real
    shelf: Whole
    table: Wholes
    formula: Formula


def look_up(shelves: Shelves, places: Reals, out: Reals) -> None:
    for row in rows(len(places)):
        found = vector(1)
        result = vector(1)
        found[0] = shelves.table[shelves.shelf, whole(places[row, 0]), whole(places[row, 1])]
        shelves.formula(found, found, found, result)
        out[row] = shelves.scale * result[0]


def looked_up(loop):
    a, b, c = sp.symbols("a0 b0 c0")
    formula = Formula({"a": (a,), "b": (b,), "c": (c,)}, Program.of((), (a * b + c,)))
    shelves, out = (
        Shelves(0.5, 1, np.arange(24, dtype=np.int32).reshape(2, 3, 4), formula),
        np.empty(2),
    )
    loop(shelves, np.array([[0.0, 1.0], [2.0, 3.0]]), out)
    return out.tolist()


def test_a_record_carries_numbers_a_table_and_a_formula(build):
    assert looked_up(build(look_up)) == [13 * 14 / 2, 23 * 24 / 2]


def test_a_compiled_loop_runs_on_numpy_if_its_formula_cannot_be_compiled(monkeypatch):
    monkeypatch.setattr(loops, "_LOOPS", [])
    loop = compiled(look_up)
    assert loop.native
    monkeypatch.setenv("CC", "no-such-compiler")
    assert looked_up(loop) == [13 * 14 / 2, 23 * 24 / 2]


@pytest.mark.parametrize("angles", [np.zeros(4, np.float32), np.zeros(8)[::2]])
def test_an_array_that_c_would_misread_is_refused(angles, monkeypatch):
    monkeypatch.setattr(loops, "_LOOPS", [])
    with pytest.raises(TypeError, match="C-ordered array of float64"):
        compiled(circle)(angles, np.empty((4, 2)))


def adds_in_place(x: Reals) -> None:
    for row in rows(len(x)):
        x[row] += 1


def strides(x: Reals) -> None:
    for i in range(0, 6, 2):
        x[i] = 0.0


def has_else(x: Reals) -> None:
    while x[0] > 0:
        x[0] = 0.0
    else:
        x[1] = 0.0


def takes_a_power(x: Reals) -> None:
    x[0] = x[0] ** 0.5


def chains_comparisons(x: Reals) -> None:
    x[0] = 0 < x[0] < 1


@pytest.mark.parametrize(
    "function", [adds_in_place, strides, has_else, takes_a_power, chains_comparisons]
)
def test_python_that_c_would_run_differently_is_refused(function):
    with pytest.raises(TypeError, match="no C for"):
        loop_source(function)


def sequential(table: Reals, limit: float) -> int:
    count = 0
    for i in range(len(table)):
        row = table[i, :]
        if isnan(row[0]) or not row[0] < limit:
            row[1] = max(row[0], limit)
        elif row[0] != 0 and row[0] > -limit:
            row[1] -= sqrt(exp(row[0] ** 2)) if row[0] > 0 else remainder(row[0], 1.5)
        else:
            count += ceil(limit)
        assign(row[2:], row[:2])
    return count


def test_a_sequential_function_branches_slices_and_returns(build):
    table = np.zeros((6, 4))
    table[:, 0] = np.nan, 3.0, 2.0, -1.0, 0.0, -9.0
    assert build(sequential)(table, 2.5) == 6
    np.testing.assert_allclose(table[:, 1], [np.nan, 3.0, -np.exp(2), -0.5, 0, 0])
    np.testing.assert_array_equal(table[:, 2:], table[:, :2])


def kalman_step(p: Reals, f: Reals, h: Reals) -> float:
    cross = zeros(len(h))
    sandwich(p, 0, f)
    variance = project(p, h, cross) + 1.0
    add_outer(p, -1 / variance, cross)
    return variance


def test_the_linear_algebra_gives_the_information_filters_covariance(build):
    p, h = np.diag([1.0, 2.0, 3.0]) + 0.5, np.array([0.0, 2.0, -1.0])
    f = np.array([[1.0, 0.0, 0.0], [0.3, 0.9, 0.1], [-0.2, 0.4, 1.0]])
    predicted = f @ p @ f.T
    assert build(kalman_step)(p, (f - np.eye(3))[1:], h) == pytest.approx(h @ predicted @ h + 1)
    np.testing.assert_allclose(np.linalg.inv(p), np.linalg.inv(predicted) + np.outer(h, h))
