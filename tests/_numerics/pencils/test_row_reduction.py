import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from oracles import book_circuits
from oracles.random_pencils import dense_pencil, exact_degree, in_other_units, random_circuit

import fracore as fc
from fracore._numerics.balancing import balance_pencil
from fracore._numerics.pencils.row_reduction import reduce_at_infinity, reduce_at_zero

generators = st.integers(0, 2**32).map(np.random.default_rng)
REDUCE = {1: reduce_at_infinity, -1: reduce_at_zero}
both_ends = pytest.mark.parametrize("sign", [1, -1])


def assert_reduces(reduction, E, A, order, sign):
    s = 0.9 + 0.4j
    L = sum(matrix * s**power for power, matrix in reduction.left.items())
    G = sum(matrix * s ** (-sign * gap) for gap, matrix in reduction.gaps.items())
    residual = L @ (E * s**order - A) - (np.eye(len(A)) - G) * s**reduction.column_powers
    sizes = sum(map(np.abs, reduction.left.values())) @ (np.abs(E) + np.abs(A))
    assert (np.abs(residual) <= 1e-7 * sizes).all()
    assert all(gap > 0 for gap in reduction.gaps)
    assert all(sign * power >= 0 for power in reduction.left)


@both_ends
@given(generators)
def test_circuits_of_three_orders_have_the_degree_of_exact_arithmetic(sign, rng):
    E, A, order = random_circuit(rng, 4, 7, orders=(0.3, 0.7, 1.0))
    degree = exact_degree(E, A, np.rint(10 * order), sign)
    E, A = in_other_units(rng, E, A, order)
    if degree is None:
        with pytest.raises(fc.IrregularPencilError):
            REDUCE[sign](E, A, order)
        return
    reduction = REDUCE[sign](E, A, order)
    assert reduction.degree == pytest.approx(degree, abs=1e-13)
    assert_reduces(reduction, E, A, order, sign)


@both_ends
@given(generators, st.integers(2, 6))
def test_integer_pencils_with_many_cancellations_are_reduced(sign, rng, n):
    E, A = (
        (rng.integers(-1, 2, (n, rank)) @ rng.integers(-1, 2, (rank, n))).astype(float)
        for rank in rng.integers(n // 2, n + 1, 2)
    )
    tenths = rng.choice([1, 2, 3, 7, 13], n)
    degree = exact_degree(E, A, tenths, sign)
    assert fc.linalg.is_regular(E, A, order=tenths / 10) == (degree is not None)
    if degree is not None:
        reduction = REDUCE[sign](E, A, tenths / 10)
        assert reduction.degree == pytest.approx(degree, abs=1e-13)
        assert_reduces(reduction, E, A, tenths / 10, sign)


@given(generators, st.integers(0, 8), st.lists(st.integers(1, 5), min_size=1, max_size=3))
def test_rounding_adds_no_poles_at_either_end(rng, dynamic, blocks):
    E, A = in_other_units(rng, *dense_pencil(rng, dynamic, blocks)[:2])
    assert reduce_at_infinity(E, A, 0.7).degree == pytest.approx(0.7 * dynamic, rel=1e-13)
    assert reduce_at_zero(A, E, 0.7).degree == pytest.approx(0.7 * sum(blocks), rel=1e-14)


@pytest.mark.parametrize("order", [(0.5, np.sqrt(0.5), np.pi / 3), (0.9, 0.9, 0.9 + 1e-9)])
def test_a_capacitor_loop_loses_its_lowest_order(order):
    # det M = (R C1 s^a + 1) (C2 s^b + C3 s^c) + C1 s^a
    E, A, _ = book_circuits.capacitor_loop()
    order = np.array(order)
    for sign, degree in [(1, order[0] + order[2]), (-1, order[0])]:
        reduction = REDUCE[sign](E, A, order)
        assert reduction.degree == pytest.approx(degree, rel=1e-14)
        assert_reduces(reduction, E, A, order, sign)


def test_powers_that_differ_by_rounding_are_one():
    assert list(reduce_at_infinity(np.eye(2), np.ones((2, 2)), [0.3, 0.1 + 0.2]).gaps) == [0.3]
    # det M = s^(a + b) - s^c + 1, up to its sign.
    E = np.array([[1.0, 0, 0], [0, 1, -1], [0, 0, 0]])
    A = np.array([[0.0, 1, 0], [0, 0, 1], [1, 0, -1]])
    assert reduce_at_infinity(E, A, np.array([0.1, 0.2, 0.3])).degree == 0
    assert reduce_at_infinity(E, A, np.array([0.1, 0.2, 0.25])).degree == pytest.approx(0.3)


def test_a_standard_system_is_its_own_reduction():
    A, order = np.array([[-1.0, 2], [0, -4]]), np.array([0.5, 0.8])
    reduction = reduce_at_infinity(np.eye(2), A, order)
    assert_array_equal(reduction.left[0], np.eye(2))
    assert_array_equal(reduction.gaps[0.5], A * [1, 0])
    assert_array_equal(reduction.gaps[0.8], A * [0, 1])
    assert reduce_at_zero(np.eye(2), A, order).degree == 0


@both_ends
def test_an_empty_pencil_has_degree_zero(sign):
    reduction = REDUCE[sign](np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0))
    assert (reduction.degree, reduction.gaps, reduction.left[0].shape) == (0, {}, (0, 0))


@given(generators)
def test_the_balanced_pencil_does_not_depend_on_units(rng):
    E, A, order = random_circuit(rng, 4, 7, orders=(0.3, 0.7, 1.0))
    A = A - np.diag(E.any(axis=0) * 1.0)
    balanced = []
    for pencil in (E, A), in_other_units(rng, E, A, order):
        rows, columns = balance_pencil(*pencil, order)
        assert (np.frexp(np.concatenate([rows, columns]))[0] == 0.5).all()
        balanced.append((rows[:, None] * pencil[1] * columns)[A != 0])
    assert np.abs(np.log2(balanced[0] / balanced[1])).max() <= 2.01


def test_balancing_brings_entries_near_one_where_it_can():
    E, A = in_other_units(np.random.default_rng(0), np.eye(4), np.ones((4, 4)))
    rows, columns = balance_pencil(E, A, 1.0)
    assert np.abs(np.log2(rows[:, None] * A * columns)).max() <= 1.01


def test_balancing_a_one_way_chain_stays_in_range():
    rows, columns = balance_pencil(np.eye(100), 1e9 * np.eye(100, k=1) - np.eye(100), 1.0)
    assert np.abs(np.log2([rows, columns])).max() <= 200


def test_a_row_that_has_nearly_cancelled_is_not_taken_as_a_pivot():
    rng = np.random.default_rng(698)
    blocks = rng.integers(1, 6, rng.integers(1, 4))
    dynamic = rng.integers(0, 9)
    E, A = in_other_units(rng, *dense_pencil(rng, dynamic, blocks)[:2])
    reduction = reduce_at_infinity(E, A, 1.0)
    assert reduction.degree == dynamic
    assert reduction.error < 1e-10


@pytest.mark.parametrize("limit", ["_MAX_WORK", "_MAX_ENTRIES"])
def test_a_reduction_that_breeds_powers_is_stopped(monkeypatch, limit):
    monkeypatch.setattr(f"fracore._numerics.pencils.power_rows.{limit}", 0)
    rng = np.random.default_rng(0)
    E = rng.standard_normal((40, 20)) @ rng.standard_normal((20, 40))
    with pytest.raises(fc.AccuracyError, match="too many different powers"):
        reduce_at_infinity(E, rng.standard_normal((40, 40)), rng.uniform(0.2, 1.5, 40))
