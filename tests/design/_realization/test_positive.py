"""Positive, stable realizations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fracore as fc
from fracore import s
from fracore.design._realization import positive

POINTS = np.array([1e-3j, 0.4j, 2 + 3j, 1e3j])


def realized(G, values=None):
    """Return the realization, after a check that owes nothing to the library's own."""
    system = fc.positive_realization(G)
    A, B, C, D = system.A, system.B, system.C, system.D
    assert all((M >= 0).all() for M in (A - np.diag(A.diagonal()), B, C, D, 1 - system.order))
    assert (np.linalg.solve(-A, np.ones(len(A))) > 0).all()
    got = [C @ np.linalg.solve(np.diag(z**system.order) - A, B) + D for z in POINTS]
    expected = G(POINTS) if values is None else values
    assert_allclose(np.moveaxis(got, 0, -1).reshape(expected.shape), expected, rtol=1e-9, atol=0)
    return system


@pytest.mark.parametrize("order", [1, 0.5, 0.83])
@pytest.mark.parametrize(
    ("f", "states", "bands"),
    [
        (lambda z: (2 * z + 4) / (z**2 + 4 * z + 3) + 2, 2, {0}),
        (lambda z: 1 / ((z + 1e-3) * (z + 1) * (z + 1e6)), 3, {0, 1}),
        (lambda z: (z + 3) / (z**3 + 0.3 * z**2 + 0.03 * z + 0.001), 3, {0, 1}),
        (lambda z: (z - 1) / (z**2 - 1), 1, {0}),
        (lambda z: (z**2 + 2) / ((z + 1) ** 3 * (z + 1e6)), 6, {0, 1}),
        (lambda z: 1 / ((z + 1) * (z**2 + 10 * z + 26)), 4, {-2, 0, 1}),
    ],
)
def test_the_form_is_diagonal_or_a_chain_at_any_order(f, states, bands, order):
    system = realized(f(s**order))
    assert system.order.tolist() == [order] * states
    assert set(np.subtract(*np.nonzero(system.A)).tolist()) == bands


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_the_transfer_matrix_of_a_positive_system_is_realized(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 6), rng.integers(1, 3)
    A = rng.random((n, n)) * (rng.random((n, n)) < 0.6) * (1 - np.eye(n))
    if seed % 3:
        A = (A - np.diag(A.sum(axis=1) + rng.random(n))) * 10 ** rng.uniform(-2, 2, (n, 1))
    else:
        A = np.tril(A) - 0.3 * np.diag(rng.integers(1, 3, n))
    realized(fc.StateSpace(A, rng.random((n, m)), rng.random((m, n)), order=rng.uniform(0.2, 1)))


def test_sums_and_products_may_mix_orders():
    assert realized(0.1 + 1 / (s**0.61 + 1) + 2 / (s**0.77 + 3)).nstates == 2
    assert realized(5 * (s + 4) / ((2 * s**0.6 + 1) * (s + 2))).nstates == 2


def test_entries_of_a_matrix_share_their_states():
    first, second = 1 / (s**0.7 + 1), 1 / (s**0.7 + 5)
    G = [[first + second, 2 * first, 1], [3 * first, 6 * first + 2, 0]]
    values = np.array([[(entry + 0 * s)(POINTS) for entry in row] for row in G])
    assert realized(G, values).nstates <= 3
    G = [[first, 2 * first], [3 * first, 6 * first]]
    assert fc.positive_realization(G).nstates == 1


@pytest.mark.parametrize(
    ("G", "words"),
    [
        (s**0.5 + 1, "improper"),
        (2 / (s + 1) - 1, "infinity"),
        (1 / (s**0.5 - 2), "pole 4,"),
        (1 / (s**2 + 1), "pole 0 ± 1i"),
        (1 / s**0.5, "pole 0,"),
        ((s**0.7 + 1) / (s**0.7 + 2), "starts out negative"),
        (s**0.3 / (s**0.77 + 1), "integral"),
        (1 / (s**2 + 1.99 * s + 1), "not real"),
        ((s + 0.999) / ((s + 1) * (s + 2)), "real zero -0.999"),
        ((s**2 + 0.9) / (s + 1) ** 3, "negative at t"),
        (1 / (s**1.5 + 1), "negative at t"),
        ([[1, 1 / (s + 1)], [-1, 0]], r"G\[1\]\[0\]"),
    ],
    ids=str,
)
def test_a_necessary_condition_that_fails_is_named(G, words):
    with pytest.raises(fc.InfeasibleError, match=words) as caught:
        fc.positive_realization(G)
    assert caught.value.proven


def test_a_search_that_fails_claims_no_proof():
    coupled = fc.StateSpace([[-3, 2], [2, -3]], [1, 0], [1, 1], order=[0.7, 0.5])
    for G in (coupled.transfer_function(), (s**2 + 1.001) / (s + 1) ** 3):
        with pytest.raises(fc.InfeasibleError, match="was found") as caught:
            fc.positive_realization(G)
        assert not caught.value.proven


def test_a_wrong_system_is_not_returned(monkeypatch):
    def merged(A, B, C, order):
        return A, B, 1.001 * C, order

    monkeypatch.setattr(positive, "_merged", merged)
    with pytest.raises(fc.InfeasibleError, match="failed its check"):
        fc.positive_realization(1 / (s + 1))


@pytest.mark.parametrize("G", ["1/(s+1)", [], [[s], [s, s]], None])
def test_what_is_no_transfer_matrix_is_refused(G):
    with pytest.raises(TypeError, match="p lists of m"):
        fc.positive_realization(G)


def test_a_positive_system_with_coupled_orders_is_its_own_realization():
    system = fc.StateSpace([[-3, 2], [2, -3]], [1, 0], [1, 1], order=[0.7, 0.5])
    assert fc.positive_realization(system) is system


def test_a_circuit_stands_for_its_transfer_matrix():
    circuit = fc.Circuit.from_netlist("lag\nV1 a 0 1\nR1 a b 2\nC1 b 0 1\n.end")
    system = fc.positive_realization(circuit)
    assert fc.is_positive(system)
    assert_allclose(system(1j), 1 / (1 + 2j))
