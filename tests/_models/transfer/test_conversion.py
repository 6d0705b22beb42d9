"""Between transfer functions and state equations."""

import itertools
from collections import defaultdict
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fracore as fc
from fracore import s
from fracore._models.transfer import determinants
from fracore._numerics.elimination import modular

POINTS = np.array([0.03j, 1 + 2j, 40j])
seeds = st.integers(0, 10**6)


def leibniz(E, A, order):
    """Return det(E diag(s^order) - A) in fractions, by its definition."""
    terms, n = defaultdict(Fraction), len(A)
    for rows in itertools.permutations(range(n)):
        sign = (-1) ** sum(a > b for a, b in itertools.combinations(rows, 2))
        for picks in itertools.product([0, 1], repeat=n):
            term = Fraction(sign)
            for j, (i, pick) in enumerate(zip(rows, picks, strict=True)):
                term *= Fraction(E[i, j] if pick else -A[i, j])
            terms[round(float(order @ picks), 8)] += term
    return {power: float(value) for power, value in terms.items() if value}


@pytest.mark.parametrize("by_minors", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_each_coefficient_of_a_determinant_is_rounded_once(seed, by_minors, monkeypatch):
    if not by_minors:
        monkeypatch.setattr(determinants, "_by_minors", lambda *_: None)
    rng = np.random.default_rng(seed)
    E, A = rng.normal(size=(2, 4, 4)) * 10 ** rng.uniform(-9, 9, (2, 4, 4))
    E[rng.random((4, 4)) < 0.5] = A[0, 0] = E[:, seed % 4] = 0
    order = rng.choice([0.1, 0.2, 0.3, 0.75], 4)
    powers, values = determinants.determinant(E, A, order).arrays
    assert dict(zip(powers, values, strict=True)) == leibniz(E, A, order)


@pytest.mark.parametrize("seed", range(8))
def test_a_determinant_of_one_order_is_exact(seed, monkeypatch):
    monkeypatch.setattr(determinants, "_by_minors", lambda *_: None)
    rng = np.random.default_rng(seed)
    E, A = rng.normal(size=(2, 5, 5)) * 10 ** rng.uniform(-9, 9, (2, 5, 5))
    E[rng.random((5, 5)) < 0.5] = A[rng.random((5, 5)) < 0.3] = E[:, : seed % 3] = 0
    order = np.full(5, 0.75)
    powers, values = determinants.determinant(E, A, order).arrays
    assert dict(zip(powers, values, strict=True)) == leibniz(E, A, order)


def test_a_root_at_the_shift_and_a_determinant_of_zero():
    root = modular._SHIFTS[0]
    regular = modular.IntegerPencil([[1, 0], [0, 1]], [[-root, 7], [0, 2]], scale=0, bits=60)
    singular = modular.IntegerPencil([[1, 2], [2, 4]], [[3, 5], [6, 10]], scale=0, bits=60)
    assert modular.by_traces(regular, 1) == {
        0: -2 * root,
        1: 2 - root,
        2: 1,
    }
    assert not any(modular.by_traces(singular, 1).values())


def test_a_dense_system_of_one_order_and_thirty_states():
    rng = np.random.default_rng(0)
    A, b, c = rng.normal(size=(30, 30)), rng.normal(size=30), rng.normal(size=30)
    system = fc.StateSpace(A, b, c, order=0.7)
    assert_allclose(system.transfer_function()(POINTS), system(POINTS), rtol=1e-11)


@given(seeds)
def test_a_transfer_matrix_has_the_values_of_its_system(seed):
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 6), rng.integers(1, 3), 2
    A, B, C, D = (
        rng.normal(size=shape) * (rng.random(shape) < 0.6)
        for shape in ((n, n), (n, m), (p, n), (p, m))
    )
    A, E, order = A - 4 * np.eye(n), np.diag(rng.random(n) < 0.7), rng.choice([0.3, 0.5, 1.2], n)
    mixing = rng.permutation(np.eye(n) + np.eye(n, k=1) * (seed % 2))
    G = fc.StateSpace(mixing @ A, mixing @ B, C, D, order=order, E=mixing @ E).transfer_function()
    for z in POINTS:
        expected = C @ np.linalg.solve(E * z**order - A, B) + D
        assert_allclose([[g(z) for g in row] for row in G], expected, rtol=1e-10, atol=1e-15)
    assert_allclose(G[0][0].state_space()(POINTS), G[0][0](POINTS), rtol=1e-9, atol=1e-14)


def test_a_dense_system_of_twelve_states():
    rng = np.random.default_rng(0)
    A, b, c = rng.normal(size=(12, 12)), rng.normal(size=12), rng.normal(size=12)
    system = fc.StateSpace(A, b, c, order=np.resize([0.9, 0.7], 12))
    assert_allclose(system.transfer_function()(POINTS), system(POINTS), rtol=1e-12)


def test_a_ladder_over_eighteen_decades_keeps_every_coefficient():
    rng = np.random.default_rng(1)
    g, capacity = 2.0 ** rng.integers(-10, 10, 9), 10 ** rng.uniform(-15, 3, 8)
    A = np.diag(g[1:-1], 1) + np.diag(g[1:-1], -1) - np.diag(g[:-1] + g[1:])
    order, ends = np.resize([0.9, 0.55], 8), np.eye(8)[[0, -1]]
    G = fc.StateSpace(A, g[0] * ends[0], ends[1], order=order, E=np.diag(capacity))
    # From the far end back, voltages and currents are sums of positive terms.
    voltage, current = 1, g[-1]
    for k in reversed(range(8)):
        current = current + capacity[k] * s ** order[k] * voltage
        voltage = voltage + current / g[k]
    got = G.transfer_function()
    assert list(got.numerator) == [0]
    scaled = {power: value / got.numerator[0] for power, value in got.denominator.items()}
    assert scaled == pytest.approx(voltage.numerator, rel=1e-15, abs=0)


@given(seeds)
def test_what_rounding_leaves_of_a_zero_is_cleared(seed):
    rng = np.random.default_rng(seed)
    # An integrator, two lags and a constraint in a chain, in mixed coordinates.
    A, E = np.diag([0.0, -1, -3, -1]) + np.eye(4, k=-1), np.diag([1.0, 1, 1, 0])
    P, Q = (np.linalg.qr(rng.normal(size=(4, 4)))[0] for _ in range(2))
    system = fc.StateSpace(P @ A @ Q, P[:, 0], Q[-1], order=0.6, E=P @ E @ Q)
    G = system.transfer_function()
    assert G.numerator == pytest.approx({0: 1})
    assert G.denominator == pytest.approx({1.8: 1, 1.2: 4, 0.6: 3})


def test_a_large_floating_capacitor_does_not_swamp_a_small_one():
    # In det E, terms of size 0.1 cancel and leave one of size 1e-19.
    E = np.array([[0.7, -0.7, 1e-18], [-0.7, 0.7, 0], [0, 0.3, -0.3]])
    A = -np.diag([0.9, 0, 0])
    G = fc.StateSpace(A, [1, 0, 0], [1, 0, 0], order=0.5, E=E).transfer_function()
    z = 1e18
    assert_allclose(G(z**2), 1 / (1e-18 * z + 0.9), rtol=1e-14)


def test_a_small_leak_is_not_taken_for_rounding():
    G = fc.StateSpace([[-1 - 2**-40, 1], [1, -1]], [1, 0], [0, 1], order=0.5).transfer_function()
    assert G.dcgain() == 2**40


def test_states_that_a_channel_does_not_meet_are_left_out():
    A = [[-1, 0, 0], [1, 2, 0], [0, 0, 3]]
    assert str(fc.StateSpace(A, [1, 0, 1], [1, 0, 0], order=0.5).transfer_function()) == (
        "1 / (s^0.5 + 1)"
    )


@pytest.mark.parametrize(
    ("G", "orders", "singular"),
    [
        (0 * s + 3, [], False),
        (1 / (s**3 + 2), [1, 1, 1], False),
        (1 / (s**2 + s**1.5 + 1), [0.5] * 4, False),
        (1 / (s**1.31 + 2 * s**0.97 + 3), [0.97, 0.34], False),
        ((s**0.77 + 2) / (s**0.77 + 1), [0.77], False),
        (1 / ((s**0.31 + 1) * (s**0.77 + 2) ** 2), [0.31, 0.77, 0.77], False),
        (2 * (1 + sum(1 / (s**a + 1) for a in (0.51, 0.67, 0.93))), [0.51, 0.67, 0.93], False),
        (2 + 3 / s**0.7 + s**0.45, [0.7, 0.45, 0.45], True),
        (s**2, [1, 1, 1], True),
    ],
    ids=str,
)
def test_state_equations_are_short_and_lead_back(G, orders, singular):
    system = G.state_space()
    assert sorted(system.order) == sorted(orders)
    assert np.array_equal(system.E, np.eye(len(orders))) != singular
    back = system.transfer_function()
    assert back.numerator == pytest.approx(G.numerator)
    assert back.denominator == pytest.approx(G.denominator)


def test_subsystems_side_by_side_stay_apart():
    system = fc.StateSpace(-np.diag([1, 2, 3, 4]), [1] * 4, [1] * 4, 1, order=[0.51, 0.6, 0.77, 1])
    again = system.transfer_function().state_space()
    assert again.nstates == 4
    assert_allclose(again(POINTS), system(POINTS), rtol=1e-14)


def test_a_polynomial_that_doubles_cannot_carry_brings_a_warning():
    A, first = np.eye(50, k=-1) - np.eye(50, k=1) - 0.01 * np.eye(50), np.eye(50)[0]
    with pytest.warns(fc.AccuracyWarning, match="cancel"):
        fc.StateSpace(A, first, first, order=1).transfer_function()


def test_a_system_without_inputs_is_refused():
    with pytest.raises(ValueError, match="needs an input"):
        fc.StateSpace(-1, order=0.5).transfer_function()
