import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles.exact_ranks import exact, random_system, rank, responses
from scipy.linalg import block_diag

import fracore as fc
from fracore._numerics.subspaces import orthonormal
from fracore.analysis._reachability import precise_span
from fracore.analysis._reachability.basis import reachable_basis
from fracore.analysis._reachability.dynamic_model import dynamic_model
from fracore.analysis._reachability.span import reachable_subspace


def observable_basis(system):
    """Return orthonormal columns for the span that `is_observable` counts."""
    found = dynamic_model(system, None)
    return orthonormal((reachable_subspace(found.model.dual()).span.rows[0] @ found.project).T)


def ladder(n, decades=0.0, seed=0):
    rng = np.random.default_rng(seed)
    g, c = (10 ** rng.uniform(-decades, decades, size) for size in (n + 1, n))
    return (np.diag(g[1:-1], 1) + np.diag(g[1:-1], -1) - np.diag(g[:-1] + g[1:])) / c[:, None]


def rescaled(A, b, order):
    """Yield a system with C = b' in its own units, and in units from 1e-9 to 1e9."""
    A, b = np.array(A, dtype=float), np.array(b, dtype=float)
    for d in (np.ones(len(A)), np.random.default_rng(0).permutation(np.logspace(-9, 9, len(A)))):
        yield fc.StateSpace(d[:, None] * A / d, d * b, b / d, order=np.resize(order, len(A)))


@pytest.mark.parametrize("seed", range(1, 21))
def test_subspaces_are_those_of_the_exact_series_in_any_units(seed):
    rng = np.random.default_rng(seed)
    make, n = random_system(rng)
    system, scaled = make(np.ones(n)), make(10 ** rng.uniform(-9, 9, n))
    forced, free = responses(system)
    shown = [(exact(system.C) @ term).T for term in free]
    for terms, basis, test in (
        (forced, reachable_basis, fc.is_reachable),
        (shown, observable_basis, fc.is_observable),
    ):
        size, V, verdict = rank(terms), basis(system), test(system)
        assert V.shape == basis(scaled).shape == (n, size)
        assert verdict == test(scaled) == (size == n)
        columns = np.hstack(terms).astype(float)
        columns /= np.abs(columns).max(axis=0) + 1e-300
        assert_allclose(V @ (V.T @ columns), columns, atol=1e-12)
        if verdict:
            assert_allclose(verdict.witness @ verdict.witness.T, np.eye(n))
        else:
            assert_allclose(np.linalg.norm(verdict.witness), 1)
            assert_allclose(verdict.witness @ columns, 0, atol=1e-12)
    if isinstance(system, fc.DiscreteStateSpace):
        follows = rank(shown + [term.T for term in free[-3:]]) == rank(shown)
        assert fc.is_constructible(system) == fc.is_constructible(scaled) == follows


def test_the_kalman_test_fails_for_several_orders():
    assert fc.is_reachable(fc.StateSpace(-np.eye(2), [1, 1], order=[0.5, 0.8]))
    assert not fc.is_reachable(fc.StateSpace(-np.eye(2), [1, 1], order=0.5))
    assert not fc.is_reachable(fc.StateSpace(-np.eye(2), [1, 1], order=[0.3, 0.1 + 0.2]))
    # The same two lags in either sequence.
    A = np.diag([-1.0, -2, -2, -1]) + np.diag([1, 0, 1], -1)
    for system in rescaled(A, [1, 0, 1, 0], [0.5, 0.8, 0.8, 0.5]):
        verdict = fc.is_reachable(system)
        assert not verdict
        assert np.flatnonzero(verdict.witness).tolist() == [1, 3]


@pytest.mark.parametrize("half", [0.5, 1 / 3, 0.5**0.5])
def test_commensurate_orders_can_make_states_dependent(half):
    # 2 / (λ² - 1) = 1 / (λ - 1) - 1 / (λ + 1).
    A, b = np.diag([1.0, -1.0, 1.0]), np.ones(3)
    verdict = fc.is_reachable(fc.StateSpace(A, b, order=[half, half, 2 * half]))
    assert_allclose(verdict.witness, np.array([-1, 1, 2]) / 6**0.5, rtol=1e-13)
    assert not any(map(fc.is_reachable, rescaled(A, b, [half, half, 2 * half])))
    assert all(map(fc.is_reachable, rescaled(A, b, [half, half, 2 * half + 1e-6])))


def test_commensurate_orders_tie_dense_blocks_together():
    rng = np.random.default_rng(0)
    F, b = rng.normal(size=(10, 10)), rng.normal(size=10)
    order = np.repeat([0.5, 0.5, 1], 10)
    V = reachable_basis(fc.StateSpace(block_diag(F, -F, F @ F), np.tile(b, 3), order=order))
    assert V.shape == (30, 20)
    assert_allclose(V[:10] - V[10:20], 2 * F @ V[20:], atol=1e-10)


def test_observability_is_not_dual_to_reachability_for_caputo_derivatives():
    arguments = {"A": np.zeros((2, 2)), "B": [1, 1], "C": [1, 1], "order": [0.5, 0.8]}
    system = fc.StateSpace(**arguments)
    verdict = fc.is_observable(system)
    assert fc.is_reachable(system)
    assert not verdict
    assert not fc.is_constructible(system)
    assert_allclose(system.initial_response([0.1, 1, 10], verdict.witness).outputs, 0, atol=1e-13)
    assert fc.is_observable(fc.StateSpace(**arguments, derivative="riemann-liouville"))


@pytest.mark.parametrize("order", [0.7, [0.5, 1.0]])
@pytest.mark.parametrize("decades", [0, 4])
def test_a_long_ladder_is_reachable_and_observable_from_its_end(order, decades):
    for system in rescaled(ladder(64, decades), np.eye(64)[0], order):
        assert fc.is_reachable(system)
        assert fc.is_observable(system)


def test_a_long_ladder_stays_so_with_delays_and_in_discrete_time():
    A, identity = ladder(52, 1), np.eye(52)
    end, tap = identity[0], identity[20]
    for system in (
        fc.DelayStateSpace(A, end, end, delays=[(1, identity / 10)], order=[0.5, 0.8] * 26),
        fc.DelayStateSpace(A, tap, tap, delays=[(1, identity / 10)], order=0.7),
        fc.DiscreteStateSpace(A / 99, end, end, state_delays=[A / 999], order=[0.5, 0.8] * 26),
    ):
        assert fc.is_reachable(system)
        assert fc.is_observable(system)


@pytest.mark.parametrize(("n", "tap"), [(51, 26), (50, 17), (52, 20)])
def test_a_tap_of_a_uniform_ladder_misses_the_modes_with_a_node_there(n, tap):
    k = np.arange(1, n + 1)
    missed = 2 * np.cos(np.pi * k[k * tap % (n + 1) == 0] / (n + 1)) - 2
    for system in rescaled(ladder(n), np.eye(n)[tap - 1], 0.6):
        zeros = fc.decoupling_zeros(system)
        for found in (zeros.input, zeros.output, zeros.input_output):
            assert_allclose(found, missed, rtol=1e-9)


def test_a_line_of_coils_and_capacitors_is_reachable_from_a_tap():
    A = np.eye(52, k=1) - np.eye(52, k=-1) - np.eye(52) / 10
    assert fc.is_reachable(fc.StateSpace(A, np.eye(52)[20], order=[0.9, 0.8] * 26))


def test_stiff_identical_ladders_move_as_one():
    A, first = ladder(30, 4), np.eye(30)[0]
    for system in rescaled(block_diag(A, A), np.r_[first, first], 0.7):
        assert reachable_basis(system).shape == observable_basis(system).shape == (60, 30)


@pytest.mark.parametrize("rates", [np.arange(1.0, 51), np.logspace(-9, 9, 50), [1, 1 + 1e-10]])
def test_parallel_branches_with_distinct_rates_are_reachable(rates):
    assert all(map(fc.is_reachable, rescaled(-np.diag(rates), np.ones(len(rates)), 0.5)))


def test_more_digits_settle_a_stiff_ladder_of_two_orders(monkeypatch):
    system = fc.StateSpace(ladder(30, 4), np.eye(30)[[0, 10]].sum(axis=0), order=[0.5, 1] * 15)
    assert fc.is_reachable(system)
    monkeypatch.setattr(precise_span, "_MOST_WORK", 0)
    with pytest.warns(fc.AccuracyWarning, match="too large"):
        fc.is_reachable(system)


@pytest.mark.parametrize(("n", "size", "speed"), [(6, 3, 1), (12, 8, 30), (30, 20, 30)])
def test_a_rotated_hidden_part_is_found_through_the_rounding(n, size, speed):
    rng = np.random.default_rng(n)
    A, b = rng.normal(size=(n, n)), rng.normal(size=n)
    A[size:, :size] = b[size:] = 0
    A[size:] *= speed
    Q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    plain, scaled = rescaled(Q @ A @ Q.T, Q @ b, 0.5)
    assert reachable_basis(plain).shape == reachable_basis(scaled).shape == (n, size)
    assert_allclose(Q[:, size:].T @ reachable_basis(plain), 0, atol=1e-11)


def test_tol_is_the_relative_uncertainty_of_the_entries():
    system = fc.StateSpace(-np.diag([1, 1 + 1e-8]), [1, 1], order=0.5)
    assert fc.is_reachable(system, tol=0)
    assert not fc.is_reachable(system, tol=1e-7)
    assert fc.is_reachable(fc.StateSpace(-np.diag([1, 2]), [1, 1e-30], order=0.5), tol=1e-3)


def test_a_delay_can_reach_a_state_and_tell_identical_states_apart():
    A, late = -np.eye(2), [[0, 0], [1, 0]]
    assert fc.is_reachable(fc.DelayStateSpace(A, [1, 0], delays=[(1.0, late)], order=0.5))
    cancelled = [(1.0, late), (1.0, -np.array(late))]
    assert not fc.is_reachable(fc.DelayStateSpace(A, [1, 0], delays=cancelled, order=0.5))
    alike = [(1.0, np.diag([1, 0])), (2**0.5, np.diag([0, 1]))]
    assert fc.is_reachable(fc.DelayStateSpace(A, [1, 1], delays=alike))


@pytest.mark.parametrize(("memory", "expected"), [(None, False), (3, True), (10**9, True)])
def test_a_finite_memory_breaks_the_law_of_exponents(memory, expected):
    # x1 = q² u / (1 - q) by way of two half sums, and x2 is the same by a sum and a delay.
    A, B = np.zeros((3, 3)), np.array([1.0, 0, 0])
    A[1, 0] = 1
    system = fc.DiscreteStateSpace(
        A, B, order=[0.5, 0.5, 1], input_delays=[[0, 0, 1]], memory=memory
    )
    assert fc.is_reachable(system) == expected


def test_a_hidden_state_may_die_out_in_discrete_time():
    shift = np.diag([1.0, 1.0], 1)
    assert fc.is_constructible(fc.DiscreteStateSpace(shift - np.eye(3), C=[0, 0, 0], order=1))
    A = shift - np.eye(3) / 2
    assert fc.is_constructible(fc.DiscreteStateSpace(A, C=[0, 0, 1], order=0.5, memory=1))
    system = fc.DiscreteStateSpace(A, C=[0, 0, 1], order=0.5)
    response = system.initial_response(50, fc.is_constructible(system).witness)
    assert not response.outputs.any()
    assert response.states[:, -1].any()


@pytest.mark.parametrize("kind", [fc.StateSpace, fc.DiscreteStateSpace])
def test_a_singular_system_is_judged_on_its_consistent_states(kind):
    # Two capacitors in parallel, and a coil of another order that only the last source drives.
    E, A = [[1, 3, 0], [0, 0, 0], [0, 0, 2]], [[-1, 0, 0], [1, -1, 0], [0, 0, -5]]
    order = [0.8, 0.8, 0.6]
    whole = kind(A, [1, 0, 1], [1, 0, 1], E=E, order=order)
    assert fc.is_observable(whole)
    V = fc.is_reachable(whole).witness
    assert_allclose(V @ V.T, [[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]], atol=1e-15)
    part = kind(A, [0, 0, 1], [0, 0, 1], E=E, order=order)
    assert_allclose(fc.is_reachable(part).witness, np.array([1, 3, 0]) / 10**0.5)
    assert_allclose(fc.is_observable(part).witness, np.array([1, 1, 0]) / 2**0.5)
    assert_allclose(fc.decoupling_zeros(part).input_output, [-0.25])


def test_the_reachable_basis_holds_the_algebraic_states():
    E = block_diag(1, np.diag([1.0, 1.0], 1))
    system = fc.StateSpace(np.diag([-1, 1, 1, 1]), [1, 0, 1, 0], E=E, order=0.5)
    V = reachable_basis(system)
    assert_allclose(V @ V.T, np.diag([1, 1, 1, 0]), atol=1e-15)


def test_a_regular_E_is_divided_out():
    E = np.array([[2.0, 0.3], [0.7, 1.1]])
    assert not fc.is_reachable(fc.StateSpace(-E / 3, E @ [1, 1], E=E, order=0.5))
    assert fc.is_reachable(fc.StateSpace(-E / 3, E @ [1, 1], E=E, order=[0.5, 0.6]))


@pytest.mark.parametrize("positive", [False, True])
def test_systems_with_no_states_or_no_inputs(positive):
    empty, idle = fc.StateSpace(np.zeros((0, 0)), order=0.5), fc.StateSpace(-1, order=0.5)
    assert fc.is_reachable(empty, positive=positive)
    assert fc.is_constructible(empty, positive=positive)
    assert fc.observable_decomposition(empty, positive=positive).size == 0
    assert "x[0]" in fc.is_reachable(idle, positive=positive).reason
    assert fc.reachable_decomposition(idle, positive=positive).size == 0
    assert_allclose(fc.decoupling_zeros(idle, positive=positive).input, [-1])


def test_a_sensitive_witness_keeps_its_entries_and_comes_with_a_warning():
    # x0 and x4 integrate the same sum by 0.75 and 0.25, and x3 integrates x4 by 0.5 more.
    A = np.zeros((7, 7))
    A[[0, 4]] = [-(2**19), -(2**19), 1024, 0, -0.5, -1024, 0]
    A[1, :2], A[2, 0], A[3, 4] = -(2**18), -(2**20), 1
    system = fc.StateSpace(A, [0, 0, 0, 0, 0, 1, 1], order=[0.75, 0.5, 0.5, 0.5, 0.25, 1, 0.5])
    with pytest.warns(fc.AccuracyWarning, match="sensitive"):
        witness = fc.is_reachable(system).witness
    assert_allclose(witness / witness[0], [1, 0, 0, -1, 0, 0, 0], atol=1e-12)


def test_what_is_not_supported_says_so():
    with pytest.raises(TypeError, match="is_reachable takes"):
        fc.is_reachable(np.eye(2))
    with pytest.raises(ValueError, match="tol must be"):
        fc.is_observable(fc.StateSpace(-1, order=0.5), tol=0.5)
    E, A = [[1, 3], [0, 0]], [[-1, 0], [1, -1]]
    with pytest.raises(ValueError, match="different orders"):
        fc.is_reachable(fc.DiscreteStateSpace(A, [1, 0], E=E, order=[0.5, 0.8]))
    with pytest.raises(ValueError, match="different orders"):
        fc.reachable_decomposition(fc.StateSpace(A, [1, 0], E=E, order=[0.5, 0.8]))
    with pytest.raises(ValueError, match="together with delays"):
        fc.is_reachable(fc.DiscreteStateSpace(A, [1, 0], E=E, order=0.5, input_delays=[[1, 0]]))
    with pytest.raises(ValueError, match="not observable"):
        fc.is_constructible(fc.DelayStateSpace(-1, C=0, delays=[(1, 1)]))
