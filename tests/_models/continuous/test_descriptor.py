import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import book_circuits
from oracles.laplace import assert_close
from scipy.linalg import block_diag
from scipy.special import gamma

import fracore as fc


def capacitor_on_a_source(order):
    """The states are the voltage, which is u, and the current 3 D^order u."""
    return fc.StateSpace([[0, 1], [-1, 0]], [0, 1], order=order, E=[[3, 0], [0, 0]])


@pytest.mark.parametrize("t", [np.linspace(0, 2, 5000), np.linspace(0, 1.4, 300) ** 2])
@pytest.mark.parametrize("order", [0.3, 0.9])
def test_an_output_may_be_a_fractional_derivative_of_the_input(order, t):
    voltage, current = capacitor_on_a_source(order).forced_response(t, 2 + t, [2, 0]).outputs
    assert_close(voltage, 2 + t, 1e-13)
    assert_close(current, 3 * t ** (1 - order) / gamma(2 - order), 1e-11)


def test_a_derivative_of_the_input_is_the_slope_that_follows_each_sample():
    current = capacitor_on_a_source(1).forced_response([0, 1, 1, 3, 4], [0, 2, 2, 0, 0]).outputs[1]
    assert_allclose(current, [6, 6, -3, 0, 0], atol=1e-12)


def test_a_jump_is_infinite_for_an_instant_and_then_a_power_law():
    system, t = capacitor_on_a_source(0.5), [0, 1, 1, 2]
    expected = [0, 0, -np.inf, -3 / gamma(0.5)]
    for hold in ("linear", "zero"):
        outputs = system.forced_response(t, [0, 0, -1, -1], hold=hold).outputs
        assert_allclose(outputs, [[0, 0, -1, -1], expected], atol=1e-13)
    assert_allclose(system.step_response([0, 1]).outputs[1, 0], [np.inf, 3 / gamma(0.5)])


def test_dirac_terms_are_left_out_with_a_warning():
    system = capacitor_on_a_source(1)
    with pytest.warns(UserWarning, match="Dirac"):
        assert_allclose(system.step_response([0, 1]).outputs[:, 0], [[1, 1], [0, 0]], atol=1e-12)
    with pytest.warns(UserWarning, match="Dirac"):
        system.forced_response([0, 1], [1, 1])
    assert_allclose(system.forced_response([0, 1], 1, [1, 0]).outputs, [[1, 1], [0, 0]], atol=1e-12)


@pytest.mark.parametrize("hold", ["linear", "zero"])
def test_a_descriptor_system_streams(hold):
    system, u = capacitor_on_a_source(0.6), np.repeat(np.sin(np.arange(100.0)), 50)
    simulator = system.simulator(0.5, x0=[1, 0], hold=hold)
    streamed = np.hstack([simulator.advance(part) for part in np.array_split(u, 7)])
    whole = system.forced_response(0.5 * np.arange(len(u)), u, [1, 0], hold=hold).outputs
    assert_allclose(streamed, whole, atol=1e-11)


def test_a_simulator_refuses_to_look_ahead():
    with pytest.raises(ValueError, match="slope"):
        capacitor_on_a_source(1).simulator(0.1)


def test_an_inconsistent_start_shares_out_the_charge():
    C1, C2, C3 = 0.3, 0.5, 0.7
    E, A, B = book_circuits.capacitor_loop(2.0, C1, C2, C3)
    system, x0 = fc.StateSpace(A, B, order=0.8, E=E), [1, 2, 3]
    u2 = (C2 * 2 - C3 * 3 + C3 * 4) / (C2 + C3)
    consistent = system.consistent_state(x0, [9, 4])
    assert_allclose(consistent, [1, u2, 4 - u2])
    after = system.forced_response([0, 1], [9, 4], x0).states
    assert_allclose(after[:, 0], consistent)
    assert_allclose(after, system.forced_response([0, 1], [9, 4], consistent).states)


def test_a_consistent_state_of_higher_index_has_no_singular_start():
    system = capacitor_on_a_source(0.5)
    assert_array_equal(system.consistent_state([7, 7], 2), [2, 0])
    assert_allclose(system.forced_response([0, 1], 2, [2, 0]).states, [[2, 2], [0, 0]], atol=1e-12)


def test_capacitors_of_different_orders_in_parallel_jump_to_the_voltage_of_the_higher():
    system = fc.StateSpace([[-1, 0], [1, -1]], order=[0.5, 0.9], E=[[2, 3], [0, 0]])
    assert_allclose(system.consistent_state([1, 5]), [5, 5])


def hidden_weierstrass_form(seed, index):
    """The eigenvalues keep away from 0, where the Drazin inverse of A is ill-conditioned."""
    rng = np.random.default_rng(seed)
    P, Q = (np.linalg.qr(rng.normal(size=(3 + index,) * 2))[0] for _ in range(2))
    E = P @ block_diag(np.eye(3), np.eye(index, k=1)) @ Q
    A = P @ block_diag(rng.uniform(-0.25, 0.25, (3, 3)) - np.eye(3), np.eye(index)) @ Q
    return E, A, rng.normal(size=(3 + index, 1)), rng.normal(size=3 + index)


@settings(max_examples=12)
@given(st.integers(0, 2**31), st.integers(1, 3), st.sampled_from([0.4, 0.7, 0.9]))
def test_weierstrass_drazin_and_shuffle_forms_give_one_answer(seed, index, order):
    E, A, B, x0 = hidden_weierstrass_form(seed, index)
    system, t, n = fc.StateSpace(A, B, order=order, E=E), 1.3, len(A)
    x0 = system.consistent_state(x0)
    # The input t^3 / 6 starts smoothly enough for every derivative of it that occurs.
    power = 3

    def derivative(k):
        return t ** (power - k * order) / gamma(power + 1 - k * order)

    def ordinary(A, start, drives):
        """Solve D^order x = A x + sum of drives[p] D^p u."""
        x = fc.mittag_leffler_matrix(A * t**order, order) @ start
        for p, column in drives.items():
            beta = order + power + 1 - p
            x += (
                t ** (beta - 1) * fc.mittag_leffler_matrix(A * t**order, order, beta) @ column[:, 0]
            )
        return x

    def algebraic(N, column):
        return sum(
            np.linalg.matrix_power(N, k) @ column[:, 0] * derivative(k) for k in range(index)
        )

    form = fc.linalg.weierstrass(E, A)
    PB, start = form.P @ B, np.linalg.solve(form.Q, x0)
    parts = ordinary(form.A1, start[:3], {0: PB[:3]}), -algebraic(form.N, PB[3:])
    by_weierstrass = form.Q @ np.concatenate(parts)

    Eb, Ab, Bb = (np.linalg.solve(5 * E - A, M) for M in (E, A, B))
    Ed, Ad = fc.linalg.drazin_inverse(Eb, tol=1e-12), fc.linalg.drazin_inverse(Ab, tol=1e-12)
    by_drazin = ordinary(Ed @ Ab, x0, {0: Ed @ Bb})
    by_drazin += (Eb @ Ed - np.eye(n)) @ algebraic(Eb @ Ad, Ad @ Bb)

    shuffled = fc.linalg.shuffle(E, A, B, order=order)
    by_shuffle = ordinary(shuffled.A, x0, dict(shuffled.B))

    # Four integrators in front turn an impulse into that input.
    driven = block_diag(A, np.eye(4, k=1))
    driven[:n, n] = B[:, 0]
    whole = fc.StateSpace(driven, order=[order] * n + [1] * 4, E=block_diag(E, np.eye(4)))
    by_engine = whole.initial_response([t], [*x0, 0, 0, 0, 1]).states[:n, 0]
    for answer in (by_weierstrass, by_drazin, by_shuffle):
        assert_close(answer, by_engine, 1e-9)


@settings(max_examples=15)
@given(st.integers(0, 2**31), st.integers(1, 3))
def test_units_from_1e_minus_9_to_1e9_change_no_response(seed, index):
    E, A, B, _ = hidden_weierstrass_form(seed, index)
    rows, columns = 10 ** np.random.default_rng(seed).uniform(-9, 9, (2, len(A)))
    rows, t = rows[:, None], [1e-6, 0.01, 1, 20]
    scaled = fc.StateSpace(
        rows * A * columns, rows * B, np.diag(columns), order=0.7, E=rows * E * columns
    )
    expected = fc.StateSpace(A, B, order=0.7, E=E).step_response(t).outputs
    got = scaled.step_response(t).outputs
    for k in range(len(t)):
        assert_close(got[:, :, k], expected[:, :, k], 1e-10)


def test_an_irregular_pencil_is_refused():
    with pytest.raises(fc.IrregularPencilError):
        fc.StateSpace([[1, 1], [2, 2]], order=0.5, E=[[1, 1], [0, 0]])


@pytest.mark.parametrize(
    "series", [fc.StateSpace.series_coefficients, fc.reference.series_coefficients]
)
def test_the_series_of_a_singular_e_starts_from_the_projector(series):
    # Equation (1.68a) of Kaczorek and Rogowski.
    system = fc.StateSpace(np.diag([-1, -2]), [1, 2], order=0.5, E=np.diag([1, 0]))
    assert_array_equal(series(system, 4), [np.diag([(-1) ** k, 0]) for k in range(4)])
    assert series(system, 0).shape == (0, 2, 2)


@pytest.mark.parametrize("seed", range(10))
def test_the_series_of_index_2_holds_the_powers_of_the_dynamic_block(seed):
    rng = np.random.default_rng(seed)
    A1 = rng.integers(-3, 4, (3, 3))
    E, A = block_diag(np.eye(3), [[0, 1], [0, 0]]), block_diag(A1, np.eye(2))
    L, R = (np.eye(5) + np.triu(rng.integers(-2, 3, (5, 5)), 1) for _ in range(2))
    L, R, units = L.T, R[:, rng.permutation(5)], 10 ** rng.uniform(-9, 9, 5)
    system = fc.StateSpace(L @ A @ R * units, order=0.6, E=L @ E @ R * units)
    with pytest.warns(UserWarning, match="index 2.*left out"):
        T = system.series_coefficients(8)
    for k, matrix in enumerate(T):
        expected = np.linalg.inv(R)[:, :3] @ np.linalg.matrix_power(A1, k) @ R[:3]
        assert_close(units[:, None] * matrix / units, expected, 1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_the_series_of_a_singular_e_and_two_orders_sums_to_the_transition_matrix(seed):
    rng = np.random.default_rng(seed)
    # States 0 and 1 share one derivative, and state 4 has none.
    E = rng.normal(size=(5, 3)) @ [[1, 2, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 1, 0]]
    system = fc.StateSpace(rng.normal(size=(5, 5)), order=[0.6, 0.6, 0.9, 0.9, 0.9], E=E)
    T = system.series_coefficients(40, 30)
    t = (0.5 / max(np.abs(T[1, 0]).max(), np.abs(T[0, 1]).max(), 1)) ** (1 / 0.6)
    powers = np.add.outer(0.6 * np.arange(40), 0.9 * np.arange(30))
    assert_close(np.tensordot(t**powers / gamma(powers + 1), T), system.transition(t), 1e-10)


def test_purely_algebraic_equations_have_a_series_of_zeros():
    T = fc.StateSpace(np.eye(2), order=0.5, E=np.zeros((2, 2))).series_coefficients(3)
    assert_array_equal(T, np.zeros((3, 2, 2)))


def test_a_series_is_refused_where_constraints_tie_two_orders():
    unlike_pair = fc.StateSpace([[-1, 0], [1, -1]], order=[0.5, 0.8], E=[[1, 3], [0, 0]])
    with pytest.raises(ValueError, match="tie together states of different orders"):
        unlike_pair.series_coefficients(3, 3)


def test_a_clock_offset_does_not_hide_a_small_change_of_slope():
    t, u = 1.7e9 + np.arange(4) / 1024, np.array([0, 1, 2.002, 3.004]) / 1024
    current = capacitor_on_a_source(1).forced_response(t, u).outputs[1]
    assert_allclose(current, [3, 3.006, 3.006, 3.006], rtol=1e-12)
