import json
import math

import mpmath as mp
import numpy as np
import pytest
from folders import DATA
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import panel_quadrature
from oracles.book_circuits import coil_star, example_1_5
from oracles.laplace import assert_close
from scipy.integrate import quad
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.special import erfcx

import fracore as fc
from fracore._models.continuous.modal_gramian import spectral_factor
from fracore._models.continuous.tracing import trace
from fracore._models.curves import CURVE_BASIS, orthonormal_powers, square_root
from fracore.systems import dynamics_of

CASES = json.loads((DATA / "gramians.json").read_text())


def ladder(n):
    return np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)


def graded(low, high, depth=60):
    """Gauss nodes and weights on panels that shrink towards `low`."""
    x, w = np.polynomial.legendre.leggauss(16)
    edges = np.union1d((high - low) * 0.5 ** np.arange(depth), np.linspace(0, high - low, 9))
    half = np.diff(edges)[:, None] / 2
    return (low + edges[:-1, None] + half * (x + 1)).ravel(), (half * w).ravel()


@pytest.mark.parametrize("case", CASES, ids=lambda case: str(case["order"]))
@pytest.mark.parametrize("mass", [1.0, 2.0])
def test_the_reference_gramians_hold_with_and_without_an_e(case, mass):
    A, B = mass * np.array(case["A"]), mass * np.array(case["B"])
    system = fc.StateSpace(A, B, order=case["order"], E=mass * np.eye(2))
    for function in (fc.reachability_gramian, fc.reference.reachability_gramian):
        assert_allclose(function(system, case["t_final"]), case["gramian"], rtol=1e-12)


@pytest.mark.parametrize(
    ("A", "t_final"),
    [
        pytest.param([[-1e9, 1], [1e3, -1e-3]], 1e4, id="stiff"),
        pytest.param([[-0.01, 100], [-100, -0.01]], 100.0, id="ringing"),
        pytest.param(np.eye(5, k=-1) - np.eye(5), 1e6, id="defective"),
        pytest.param([[1, 1], [0, 2]], 100.0, id="unstable"),
        pytest.param(ladder(70), 30.0, id="long ladder"),
    ],
)
def test_order_one_agrees_with_the_lyapunov_equation(A, t_final):
    A, B = np.array(A, float), 1.0 * (np.arange(len(A)) < 2)[:, None]
    limit, flow = solve_continuous_lyapunov(A, -B @ B.T), expm(A * t_final)
    expected = limit - flow @ limit @ flow.T
    assert_close(fc.reachability_gramian(fc.StateSpace(A, B, order=1), t_final), expected, 1e-10)
    dual = fc.StateSpace(A.T, C=B.T, order=1)
    assert_close(fc.observability_gramian(dual, t_final), expected, 1e-10)


@pytest.mark.parametrize("order", [0.5001, 0.75, 2.5, 20])
def test_an_integrator_has_the_gramian_of_a_power(order):
    expected = 3 ** (2 * order - 1) / (2 * order - 1) / math.gamma(order) ** 2
    assert_allclose(fc.reachability_gramian(fc.StateSpace(0, 1, order=order), 3), expected, 1e-11)


def test_a_very_long_horizon_gives_parsevals_integral():
    expected = quad(lambda w: abs((1j * w) ** 0.8 + 1) ** -2 / np.pi, 0, np.inf, epsrel=1e-12)[0]
    assert_allclose(fc.reachability_gramian(fc.StateSpace(-1, 1, order=0.8), 1e12), expected, 1e-10)


def test_the_observability_gramian_exists_at_order_one_half():
    expected = quad(lambda v: 2 * v * erfcx(v) ** 2, 0, 10, epsrel=1e-13)[0]
    for E in (1, -1):
        system = fc.StateSpace(-E, order=0.5, E=E)
        assert_allclose(fc.observability_gramian(system, 100), expected, rtol=1e-12)
        assert_allclose(fc.reference.observability_gramian(system, 100), expected, rtol=1e-12)


@settings(max_examples=8)
@given(st.integers(0, 2**32 - 1))
def test_gramians_are_integrals_of_the_transition_matrices_in_any_units(seed):
    rng = np.random.default_rng(seed)
    A, B, C = rng.normal(size=(3, 3)) - np.eye(3), rng.normal(size=(3, 2)), rng.normal(size=(2, 3))
    order, root = rng.uniform(0.75, 1.7, rng.choice([1, 3])), rng.normal(size=(2, 2))
    Q, units = root @ root.T + np.eye(2), 10.0 ** rng.integers(-9, 10, 3) ** rng.integers(2)
    system, (t, w) = fc.StateSpace(A, B, C, order=order), graded(0, 2, 90)
    G, H = system.forced_transition(t) @ B, C @ system.transition(t)
    scaled = fc.StateSpace(A * units[:, None] / units, B * units[:, None], C / units, order=order)
    W = fc.reachability_gramian(scaled, 2, weight=Q) / np.outer(units, units)
    V = fc.observability_gramian(scaled, 2) * np.outer(units, units)
    assert_close(W, np.einsum("k,kij,jl,kml->im", w, G, np.linalg.inv(Q), G), 1e-11)
    assert_close(V, np.einsum("k,kji,kjl->il", w, H, H), 1e-11)


def test_the_tiny_entries_of_a_short_horizon_are_accurate():
    system = fc.StateSpace(np.eye(6, k=-1), np.eye(6)[0], order=0.75)
    rise = 0.75 * np.arange(1, 7)
    powers, gammas = rise + rise[:, None] - 1, [math.gamma(x) for x in rise]
    expected = 1e-6**powers / powers / np.outer(gammas, gammas)
    assert_allclose(fc.reachability_gramian(system, 1e-6), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("order", "B", "message"),
    [(0.5, [1, 0], "state 0 is driven directly"), ([0.9, 0.45], [1, 1], "state 1 .* order 0.45")],
)
def test_a_divergent_gramian_names_the_state_and_the_remedy(order, B, message):
    with pytest.raises(fc.DivergenceError, match=f"{message}.*bounds= or samples="):
        fc.reachability_gramian(fc.StateSpace(ladder(2), B, order=order), 1)


def test_a_constraint_gives_the_gramian_of_the_reduced_system():
    E, A, B = coil_star()
    lift = np.array([[1, 0], [0, 1], [1, 1]])
    reduced = fc.StateSpace(A[:2] @ lift, B[:2], order=0.7, E=E[:2] @ lift)
    expected = lift @ fc.reachability_gramian(reduced, 2) @ lift.T
    assert_close(fc.reachability_gramian(fc.StateSpace(A, B, order=0.7, E=E), 2), expected, 1e-12)


def test_dirac_impulses_have_no_gramian():
    E, A, B = example_1_5()
    with pytest.raises(fc.DivergenceError, match=r"state 1 follows the input.*samples="):
        fc.reachability_gramian(fc.StateSpace(A, B, order=0.8, E=E), 1)
    with pytest.raises(fc.DivergenceError, match="output 0 has infinite energy"):
        fc.observability_gramian(fc.StateSpace(np.eye(2), order=1, E=np.eye(2, k=1)), 1)


@pytest.mark.parametrize("order", [0.6, 1.0, 1.4])
def test_a_delay_gives_the_gramians_of_the_method_of_steps(order):
    def energy(first):
        def response(t):
            powers = [first + k * order for k in range(3)]
            terms = [(-0.8) ** k * (t - k) ** (e - 1) / mp.gamma(e) for k, e in enumerate(powers)]
            return sum(terms[: int(mp.ceil(t))])

        head = 1 / (2 * first - 1) / mp.gamma(first) ** 2
        return float(head + mp.quad(lambda t: response(t) ** 2, [1, 2, 2.5]))

    system = fc.DelayStateSpace(0, 1, delays=[(1.0, -0.8)], order=order)
    assert_allclose(fc.reachability_gramian(system, 2.5), energy(order), rtol=1e-9)
    assert_allclose(fc.observability_gramian(system, 2.5), energy(1.0), rtol=1e-9)


@pytest.mark.parametrize("E", [np.eye(2), np.diag([1, 0]), np.eye(2, k=1)])
def test_discrete_gramians_sum_what_each_sample_does(E):
    system = fc.DiscreteStateSpace(
        [[-0.4, 0.2], [0, -0.7]], [0.5, 1], [1, 2], order=0.6, E=E, input_delays=[[0.3, 0]], dt=0.1
    )
    G = np.array([system.forced_response(9, u).states[:, 5] for u in np.eye(9)])
    H = np.array([system.initial_response(5, x0).outputs for x0 in np.eye(2)])
    assert_allclose(fc.reachability_gramian(system, 5, weight=4), G.T @ G / 4, atol=1e-13)
    assert_allclose(fc.observability_gramian(system, 5), H @ H.T, atol=1e-13)


def test_no_inputs_no_states_and_no_steps_give_zeros():
    assert not fc.reachability_gramian(fc.StateSpace(-1, order=0.3), 1).any()
    assert fc.observability_gramian(fc.StateSpace(np.zeros((0, 0)), order=1), 1).shape == (0, 0)
    for function in (fc.reachability_gramian, fc.observability_gramian):
        assert function(fc.DiscreteStateSpace(1, 1, order=0.5), 0).tolist() == [[0]]


@pytest.mark.parametrize(
    ("t_final", "weight", "error", "message"),
    [
        (0, None, ValueError, "above 0"),
        (np.inf, None, ValueError, "finite"),
        (1, [[1, 2], [2, 1]], ValueError, "positive definite"),
        (1, [[1, 0.5], [0, 1]], ValueError, "symmetric"),
        (1, np.eye(3), ValueError, "2 x 2"),
        (1, [1, np.nan], ValueError, "finite"),
        (1e9, None, fc.AccuracyError, "cycles"),
    ],
)
def test_bad_arguments_are_named(t_final, weight, error, message):
    with pytest.raises(error, match=message):
        fc.reachability_gramian(
            fc.StateSpace([[0, 1], [-1, 0]], np.eye(2), order=1), t_final, weight=weight
        )


def test_overflow_and_a_time_for_a_count_are_refused():
    with pytest.raises(fc.DivergenceError, match="overflows"):
        fc.reachability_gramian(fc.StateSpace(1, 1, order=0.8), 500)
    with pytest.raises(TypeError, match="number of steps"):
        fc.reachability_gramian(fc.DiscreteStateSpace(1, 1, order=0.8, dt=0.5), 2.0)


@pytest.mark.parametrize("shape", [(1, 1, 1), (32, 3, 2), (150, 9, 3), (2, 7, 1)])
def test_the_factor_kernel_matches_numpy(instruction_set, shape):
    rng = np.random.default_rng(0)
    values, weights = rng.normal(size=shape), rng.random(shape[0])
    ours, theirs = square_root(values, weights), panel_quadrature.square_root(values, weights)
    assert not np.tril(ours, -1).any()
    assert_close(ours.T @ ours, theirs.T @ theirs, 1e-14)


def test_the_convolution_kernel_matches_numpy(instruction_set):
    system = fc.StateSpace([[-1, 3], [-3, -1]], [[1, 0], [1, 2]], order=0.8)
    kernel = trace(dynamics_of(system).forced_transform(np.eye(2)), 2.0).with_head_until(1e-30)
    signal = kernel.mapped(lambda values: values[..., :1]).split(np.array([0.123, 1.7]))
    times = np.array([1e-9, 0.3, 1.9, 2.0])
    assert_close(
        kernel.convolved(signal, times), panel_quadrature.convolve(kernel, signal, times), 1e-12
    )


@pytest.mark.parametrize("m", [1, 3])
def test_the_sum_over_eigenvalues_solves_the_lyapunov_equation(instruction_set, m):
    rng = np.random.default_rng(m)
    A, B = rng.normal(size=(5, 5)).T - 2 * np.eye(5), rng.normal(size=(m, 5)).T
    assert 0 < np.count_nonzero(np.linalg.eigvals(A).imag) < 5
    factor, last = spectral_factor(A, B, order=1.0, beta=1.0, end=2.0), expm(2 * A) @ B
    assert_close(factor.T @ factor, solve_continuous_lyapunov(A, last @ last.T - B @ B.T), 1e-13)


def test_the_sum_over_eigenvalues_is_refused_where_a_row_cancels(instruction_set):
    A, B = ladder(4), np.eye(4)[:, :1]
    assert spectral_factor(A, B, order=0.7, beta=0.7, end=10.0) is not None
    assert spectral_factor(A, B, order=0.7, beta=0.7, end=1e-3) is None


def test_the_factor_of_the_powers_squares_to_the_cauchy_matrix(instruction_set):
    exponents = 0.51 * np.arange(1, 40) - 1
    factor = orthonormal_powers(exponents)
    assert_allclose(factor.T @ factor, 1 / (exponents + exponents[:, None] + 1), rtol=1e-13)


def test_close_roots_of_a_panel_are_both_found():
    x = CURVE_BASIS.rule[0]
    values = (x - 0.3) * (x - 0.30001) * (x - 1.2) * np.exp(x)
    found = CURVE_BASIS.roots(np.array([np.exp(x), values, 0 * x]) @ CURVE_BASIS.to_series.T)
    assert found[0].tolist() == [1, 1]
    assert_allclose(np.sort(found[1]), [0.3, 0.30001], atol=1e-9)
