"""The designs of feedback gains, on problems with a planted solution and in any units."""

import warnings
from fractions import Fraction
from math import gamma

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles.book_circuits import coil_star, coils_and_capacitor, parallel_coils
from scipy.optimize import linprog

import fracore as fc
from fracore.design._feedback import zeroing

DESIGNS = [fc.metzler_feedback, fc.nilpotent_feedback, fc.zeroing_feedback]


def sparse(rng, *shape):
    return rng.integers(-3, 4, shape) * (rng.random(shape) < 0.7) * 1.0


def units(rng, *counts):
    return [10 ** rng.uniform(-9, 9, count) for count in counts]


def rescaled(rng, A, B, kind=fc.StateSpace, **options):
    x, u = units(rng, *B.shape)
    return kind(A * x[:, None] / x, B * x[:, None] * u, **options), x


def refusal(design, *arguments, **options):
    with pytest.raises(fc.InfeasibleError) as caught:
        design(*arguments, **options)
    words = "no gain exists" if caught.value.proven else "no gain was found"
    assert str(caught.value).startswith(words)
    return caught.value


@pytest.mark.parametrize("seed", range(10))
def test_an_assigned_matrix_is_met_with_its_zeros_in_any_units(seed):
    rng = np.random.default_rng(seed)
    wanted, B = sparse(rng, 6, 6), sparse(rng, 6, 3)
    B[:, 2] = B[:, 0] - B[:, 1] if seed % 2 else B[:, 2]
    system, x = rescaled(rng, wanted + B @ sparse(rng, 3, 6), B, order=0.7)
    wanted *= x[:, None] / x
    assert_allclose(system.state_feedback(fc.assign_feedback(system, wanted)).A, wanted, 1e-12)
    wanted[:, 4] += 1e-8 * rng.standard_normal(6) * x / x[4]
    error = refusal(fc.assign_feedback, system, wanted)
    assert error.proven
    assert "column 4" in str(error)


def stabilisable(A, B):
    """Decide by one plain linear program, in λ and Y = K diag(λ)."""
    n, m = B.shape
    signs = np.hstack(
        [-np.vstack([np.outer(A[:, j], np.eye(n)[j]) for j in range(n)]), np.kron(np.eye(n), B)]
    )
    G = np.vstack([signs[np.eye(n).ravel() == 0], np.hstack([A, np.tile(-B, n)])])
    h, bounds = (
        np.append(np.zeros(n * n - n), -np.ones(n)),
        [(1, None)] * n + [(None, None)] * (n * m),
    )
    return linprog(np.zeros(n + n * m), G, h, bounds=bounds).status == 0


@pytest.mark.parametrize("seed", range(12))
def test_metzler_gains_pass_exact_tests_and_refusals_are_right(seed):
    rng = np.random.default_rng(seed)
    n, B = 4, sparse(rng, 4, 2)
    A = np.abs(sparse(rng, n, n)) - np.diag(rng.integers(0, 9, n)) + B @ sparse(rng, 2, n)
    system, _ = rescaled(rng, A, B, order=rng.uniform(0.3, 1, n))
    assert fc.linalg.is_metzler(system.state_feedback(fc.metzler_feedback(system)).A)
    if stabilisable(A, B):
        closed = system.state_feedback(fc.metzler_feedback(system, stable=True))
        assert fc.linalg.is_metzler(closed.A)
        assert np.linalg.eigvals(closed.A).real.max() < 0
    else:
        assert refusal(fc.metzler_feedback, system, stable=True).proven


@pytest.mark.parametrize("seed", range(4))
def test_a_stiff_circuit_is_made_positive_and_stable(seed):
    rng = np.random.default_rng(seed)
    g = 10 ** rng.uniform(-6, 1, (5, 5)) * (rng.random((5, 5)) < 0.6) * (1 - np.eye(5))
    B = np.eye(5, 2) + 10 ** rng.uniform(-4, 0, (5, 2)) * (rng.random((5, 2)) < 0.5)
    planted = g - np.diag(g.sum(axis=1) * 1.01 + 1e-6)
    storage = 10 ** rng.uniform(-12, 0, (5, 1))
    A = planted + B @ (rng.standard_normal((2, 5)) * 10 ** rng.uniform(-3, 1, (2, 5)))
    system = fc.StateSpace(A / storage, B / storage, order=0.8)
    closed = system.state_feedback(fc.metzler_feedback(system, stable=True))
    assert fc.is_positive(closed)
    assert (np.linalg.solve(-closed.A * storage, np.ones(5)) > 0).all()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("memory", [None, 3])
def test_a_discrete_loop_with_delays_is_nonnegative_and_decays(seed, memory):
    rng = np.random.default_rng(seed)
    order, (B, late), K = rng.uniform(0.5, 1, 3), rng.random((2, 3, 2)), rng.standard_normal((2, 3))
    A, delayed = 0.05 * rng.random((2, 3, 3)) * (rng.random((2, 3, 3)) < 0.5)
    options = {"state_delays": [delayed + late @ K], "input_delays": [late], "memory": memory}
    system = fc.DiscreteStateSpace(A - np.diag(order) + B @ K, B, order=order, **options)
    for stable in (False, True):
        closed = system.state_feedback(fc.metzler_feedback(system, stable=stable))
        assert (closed.A + np.diag(order) >= 0).all()
        assert (closed.state_delays[0] >= 0).all()
    response = closed.initial_response(300, 1).outputs
    assert response[:, -1].max() < 0.1 * response.max()


def test_a_metzler_refusal_names_the_entries():
    system = fc.StateSpace([[0, 0, 0], [-1, 0, 0], [0.5, 0, 0]], [0, 1, -1], order=0.5)
    assert "[1, 0] and [2, 0] cannot all be" in str(refusal(fc.metzler_feedback, system))
    delayed = fc.DelayStateSpace(-1, 1, delays=[(1.0, -0.1)])
    assert "delay matrix 1 is negative" in str(refusal(fc.metzler_feedback, delayed))


def test_metzler_feedback_counts_delays_outputs_and_high_orders():
    delayed = fc.DelayStateSpace(-1, 1, delays=[(1.0, 3)], order=0.6)
    assert fc.metzler_feedback(delayed) == 0
    assert fc.metzler_feedback(delayed, stable=True) > 2
    through = fc.StateSpace(-np.eye(2), [1, 0], [1, -2], 1, order=0.6)
    assert fc.is_positive(through.state_feedback(fc.metzler_feedback(through)))
    ring = fc.StateSpace(np.roll(np.eye(3), 1, 0) - 1.1 * np.eye(3), np.eye(3), order=1.8)
    closed = ring.state_feedback(fc.metzler_feedback(ring, stable=True))
    assert np.abs(np.angle(closed.eigenvalues())).min() > 0.9 * np.pi


@pytest.mark.parametrize("E", [[[2, 1, 0], [1, 3, 0], [0, 1, 1]], np.diag([2, 3, 0])])
def test_metzler_feedback_with_an_E_keeps_the_free_motion_nonnegative(E):
    system = fc.StateSpace([[1, -1, 1], [-2, -1, 0], [-1, 1, -2]], np.eye(3), order=0.7, E=E)
    closed = system.state_feedback(fc.metzler_feedback(system, stable=True))
    for x0 in np.eye(3)[:2]:
        states = closed.initial_response(np.logspace(-3, 6, 20), closed.consistent_state(x0)).states
        assert states.min() > -1e-12
        assert states[:, -1].max() < 0.01


@pytest.mark.parametrize("circuit", [coil_star, coils_and_capacitor])
def test_a_cut_set_of_coils_is_given_nonnegative_currents(circuit):
    E, A, B = circuit()
    system = fc.StateSpace(A, B, order=[0.7, 0.7, 0.7, 0.9][: len(A)], E=E)
    closed = system.state_feedback(fc.metzler_feedback(system, stable=True))
    starts = [[1, 0, 1], [0, 1, 1]] if circuit is coil_star else [[1, 1, 0, 0], [1, 0, 1, 0]]
    for x0 in starts:
        states = closed.initial_response(np.logspace(-3, 7, 20), closed.consistent_state(x0)).states
        assert states.min() > -1e-10
        assert states[:, -1].max() < 0.01


@pytest.mark.parametrize("seed", range(10))
def test_a_planted_nilpotent_loop_is_found_in_any_units(seed):
    rng = np.random.default_rng(seed)
    N, P, B = (
        np.zeros((5, 5)),
        np.eye(5) + np.tril(sparse(rng, 5, 5), -1),
        sparse(rng, 5, 1 + seed % 6),
    )
    N[:2, 2:] = sparse(rng, 2, 3)
    A = P @ N @ np.rint(np.linalg.inv(P)) + B @ sparse(rng, B.shape[1], 5)
    system, x = rescaled(rng, A, B, (fc.StateSpace, fc.DiscreteStateSpace)[seed % 2], order=0.7)
    closed = system.state_feedback(fc.nilpotent_feedback(system)).A * x / x[:, None]
    assert closed.any()
    assert (np.abs(closed @ closed) <= 1e-11 * np.abs(closed) @ np.abs(closed)).all()


@pytest.mark.parametrize("seed", [115, 143, 153, 169, 180, 196, 222, 227, 243, 299])
def test_a_stiff_nilpotent_loop_is_met_to_rounding(seed):
    rng, exact = np.random.default_rng(seed), np.frompyfunc(Fraction, 1, 1)
    n = rng.integers(3, 8)
    m, k = rng.integers(1, n), rng.integers(1, n)

    def stiff(*shape):
        return rng.normal(size=shape) * 10 ** rng.uniform(-3, 3, shape) * (rng.random(shape) < 0.7)

    N, B, K = exact(np.pad(stiff(k, n - k), ((0, n - k), (k, 0)))), stiff(n, m), stiff(m, n)
    for _ in range(rng.integers(0, 6)):
        i, j = rng.choice(n, 2, replace=False)
        factor = Fraction(rng.normal() * 10 ** rng.uniform(-1, 1))
        N[i] += factor * N[j]
        N[:, j] -= factor * N[:, i]
    A = (N + exact(B) @ exact(K)).astype(float)
    K = fc.nilpotent_feedback(fc.StateSpace(A, B, order=0.7))
    N, terms = exact(A) - exact(B) @ exact(K), np.abs(A) + np.abs(B) @ np.abs(K)
    assert (np.abs(N @ N) <= 1e-14 * (np.abs(N) @ terms + terms @ np.abs(N))).all()


def test_several_orders_give_each_state_one_power_of_time():
    order = np.array([0.5, 0.8, 0.9])
    system = fc.StateSpace([[-1, 2, 3], [4, -5, 6], [1, 2, 0]], np.eye(3, 2), order=order)
    closed, x0 = system.state_feedback(fc.nilpotent_feedback(system)), np.array([1, 2, 3])
    expected = x0 + closed.A @ x0 * 4**order / [gamma(a + 1) for a in order]
    assert_allclose(closed.initial_response([4], x0).states[:, 0], expected, rtol=1e-10)
    # N^2 = 0 here, but only because paths of the orders 0.8 and 0.9 cancel.
    A, B = [[0, 0, 0, 0], [1, 0, 0, 0], [1, 0, 0, 0], [0, 1, -1, 0]], [1, 0, 0, 0]
    assert not fc.nilpotent_feedback(fc.StateSpace(A, B, order=0.8)).any()
    assert refusal(fc.nilpotent_feedback, fc.StateSpace(A, B, order=[1, 0.8, 0.9, 1])).proven
    assert refusal(fc.nilpotent_feedback, fc.StateSpace(np.eye(3, k=1), [0, 0, 1], order=1)).proven


@pytest.mark.parametrize(
    ("E", "A", "B"),
    [
        parallel_coils(),
        ([[1, 2], [3, 4]], [[1, 0], [2, 5]], [1, 1]),
        (np.diag([1, 2, 0]), [[0, 1, 0], [1, 1, 1], [1, 0, 0]], [[0, 0], [1, 0], [0, 1]]),
    ],
)
def test_nilpotent_feedback_with_an_E_gives_straight_lines(E, A, B):
    system = fc.StateSpace(A, B, order=1, E=E)
    closed = system.state_feedback(fc.nilpotent_feedback(system))
    x0 = closed.consistent_state(np.arange(1, len(E) + 1))
    states = closed.initial_response(np.arange(5), x0).states
    assert states.any()
    assert_allclose(np.diff(states, 2), 0, atol=1e-9)


def determinant(system, s):
    with mpmath.workdps(90):
        S = mpmath.diag([mpmath.mpc(s) ** order for order in system.order.tolist()])
        return complex(
            mpmath.det(mpmath.matrix(system.E.tolist()) * S - mpmath.matrix(system.A.tolist()))
        )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("output", [False, True])
@pytest.mark.parametrize("orders", [[0.7], [0.5, 0.8, 1.0]])
def test_a_planted_constant_determinant_is_found_in_any_units(seed, output, orders):
    rng = np.random.default_rng(seed)
    n, order = 4, rng.choice(orders, 4)
    P, B, C = np.eye(n) + np.tril(sparse(rng, n, n), -1), sparse(rng, n, 2), sparse(rng, 2, n)
    E, A = P @ np.triu(sparse(rng, n, n), 1), P @ (np.eye(n) + np.triu(sparse(rng, n, n), 1))
    A += B @ rng.integers(1, 4, (2, 2)) @ C
    rows, x, u, y = units(rng, (n, 1), n, 2, (2, 1))
    system = fc.StateSpace(rows * A * x, rows * B * u, y * C * x, order=order, E=rows * E * x)
    wanted = rows.prod() * x.prod()
    gain = fc.zeroing_feedback(system, gamma=wanted, output=output)
    closed = system.output_feedback(gain) if output else system.state_feedback(gain)
    assert_allclose([determinant(closed, s) for s in (1e-30, 1j, -3 + 1j)], wanted, rtol=1e-8)


def test_zeroing_through_a_feedthrough_and_in_discrete_time():
    E, A, B = parallel_coils()
    system = fc.StateSpace(A, B, None, [0.3, -0.2], order=0.6, E=E)
    closed = system.output_feedback(fc.zeroing_feedback(system, output=True))
    assert_allclose([determinant(closed, s) for s in (0.1, 9j)], 1, rtol=1e-8)
    sampled = fc.DiscreteStateSpace(A, B, order=0.6, E=E)
    closed = sampled.state_feedback(fc.zeroing_feedback(sampled))
    assert_array_equal(closed.initial_response(6, [1, 2]).outputs, 0)


def test_zeroing_says_when_gamma_is_lost_in_rounding():
    E, A, B = parallel_coils(2e3, 3e3, 7e-4, 1.1e-6)
    system = fc.StateSpace(A, B, order=1, E=E)
    closed = A - B @ fc.zeroing_feedback(system)
    assert_allclose([np.linalg.det(E * s - closed) for s in (0, 1e6j)], 1, rtol=1e-8)
    with pytest.warns(fc.AccuracyWarning, match="changes gamma"):
        fc.zeroing_feedback(system, gamma=1e-8)
    error = refusal(fc.zeroing_feedback, system, gamma=1e-20)
    assert not error.proven
    assert "a gamma of about" in str(error)


def test_a_long_dense_chain_gets_its_gain():
    E = [[3, -3, 0, -3, 0], [0] * 5, [0, -2, -2, 3, -1], [-1, -3, 1, -2, 0], [0] * 5]
    A = [[0, 0, 2, 0, 3], [0, 1, 0, 3, -3], [0, 1, 1, 1, -1], [3, 0, 0, 0, -3], [-1, -2, -2, -3, 0]]
    system = fc.StateSpace(A, [0, 0, 1, 0, -3], order=1, E=E)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.AccuracyWarning)
        closed = system.A - system.B @ fc.zeroing_feedback(system)
    assert_allclose([np.linalg.det(system.E * s - closed) for s in (0, 1j, 2)], 1, rtol=1e-8)


def test_a_closed_loop_whose_structure_is_lost_in_rounding_is_refused():
    # The loop of the chain above, for one rounding of its gain.
    E = [[3, -3, 0, -3, 0], [0] * 5, [0, -2, -2, 3, -1], [-1, -3, 1, -2, 0], [0] * 5]
    A = np.array([[0, 0, 2, 0, 3], [0, 1, 0, 3, -3], [0] * 5, [3, 0, 0, 0, -3], [0] * 5], float)
    A[2] = -0.3318874126607084, 0.32174464044702444, 0.32555047764491585, 0.005925538663329011, -1
    A[4, :2] = -0.0043377620178747245, 0.03476607865892678
    A[4, 2:4] = 0.023348567065252457, -0.017776615989987032
    with pytest.raises(fc.AccuracyError, match="cannot be told from rounding noise"):
        fc.StateSpace(A, [0, 0, 1, 0, -3], order=1, E=E)


def test_gains_that_run_away_are_not_rounded_at_length(monkeypatch):
    E = [[1, 0, 1, 2], [0, 1, -1, 0], [-1, -1, 1, -2], [2, 1, 1, 4]]
    A = np.array([[0, 3, 5, -3], [0, -4, -2, 4], [1, 3, -1, -5], [0, 4, 10, -6]]) / 10
    B = np.array([[1, 2], [2, 0], [-2, 0], [4, 6]]) / 10
    calls, reduce = [], zeroing.reduce_at_infinity
    monkeypatch.setattr(zeroing, "reduce_at_infinity", lambda *a: calls.append(a) or reduce(*a))
    refusal(fc.zeroing_feedback, fc.DiscreteStateSpace(A, B, order=[0.5, 0.5, 1, 0.3], E=E))
    assert len(calls) < 200


def test_a_memory_of_any_length_takes_no_room_in_a_metzler_design():
    system = fc.DiscreteStateSpace([[-0.2, 0.1], [-0.3, -0.2]], [0, 1], order=0.5, memory=10**12)
    assert_allclose(fc.metzler_feedback(system, stable=True), [[-0.3, 0]])


def test_zeroing_proves_what_is_impossible():
    E = np.diag([1, 0])
    for system, output, words in [
        (fc.StateSpace(-np.eye(2), [1, 1], order=[0.5, 0.7]), False, "E is nonsingular"),
        (fc.StateSpace(-np.eye(2), [0, 1], order=1, E=E), False, "out of reach"),
        (fc.StateSpace(-np.eye(2), [1, 0], order=1, E=E), False, "reach has a nonsingular E"),
        (fc.StateSpace(-np.eye(2), [1, 1], [0, 1], order=1, E=E), True, "hidden from"),
    ]:
        error = refusal(fc.zeroing_feedback, system, output=output)
        assert error.proven
        assert words in str(error)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_design_needs_a_system_with_inputs(design):
    with pytest.raises(TypeError, match="takes a StateSpace"):
        design(np.eye(2))
    with pytest.raises(ValueError, match="needs an input"):
        design(fc.StateSpace(-1, order=1))


def test_what_is_not_supported_says_so():
    for design in DESIGNS[1:]:
        with pytest.raises(ValueError, match="does not support delays"):
            design(fc.DelayStateSpace(-1, 1, delays=[(1, 1)]))
    E, A, B = parallel_coils()
    with pytest.raises(ValueError, match="different orders"):
        fc.nilpotent_feedback(fc.StateSpace(A, B, order=[0.5, 0.8], E=E))
    system = fc.StateSpace(A, B, order=1, E=E)
    with pytest.raises(ValueError, match="gamma must not be 0"):
        fc.zeroing_feedback(system, gamma=0)
    with pytest.raises(ValueError, match="A_closed must be 2 x 2"):
        fc.assign_feedback(system, np.eye(3))
