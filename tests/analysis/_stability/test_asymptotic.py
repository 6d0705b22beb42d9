import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.special import binom, lambertw

import fracore as fc

SEEDS = range(12)


def sparse(rng, n):
    return rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.7)


def rescaling(rng, n):
    """Return what multiplies each entry of A when the states get units from 1e-9 to 1e9."""
    units = 10 ** rng.uniform(-9, 9, n)
    return units[:, None] / units


def half_turns(values):
    phase = np.unwrap(np.angle(values))
    return round((phase[-1] - phase[0]) / np.pi)


def rotation(z):
    return np.array([[z.real, z.imag], [-z.imag, z.real]])


def assert_marginal(verdict, pole):
    assert not verdict
    assert "marginal" in verdict.reason
    assert_allclose(verdict.witness, pole, rtol=1e-7)


def assert_singular(matrix):
    assert np.linalg.svd(matrix, compute_uv=False)[-1] < 1e-9 * max(1, np.abs(matrix).max())


@pytest.mark.parametrize("derivative", ["caputo", "riemann-liouville"])
@pytest.mark.parametrize("order", [0.1, 0.5, 1, 1.5, 1.9])
def test_the_edge_of_the_sector_separates_stable_from_unstable(order, derivative):
    def verdict(turn):
        A = rotation(3**order * np.exp(1j * order * (np.pi / 2 + turn)))
        return fc.is_stable(fc.StateSpace(A, order=order, derivative=derivative))

    assert verdict(1e-9)
    assert_allclose(np.abs(verdict(1e-9).witness), 3**order)
    assert_marginal(verdict(0), 3j)
    assert not verdict(-1e-9)
    assert_allclose(verdict(-1e-9).witness.real, 3e-9, rtol=1e-4)


def test_a_matrix_that_is_not_hurwitz_can_be_stable():
    system = fc.StateSpace([[1, 2], [-2, 1]], order=0.5)
    assert fc.is_stable(system)
    assert np.abs(system.transition(1e8)).max() < 1e-4


def test_a_metzler_hurwitz_matrix_is_not_enough_from_order_two():
    assert fc.is_stable(fc.StateSpace(-1, order=1.999))
    assert_marginal(fc.is_stable(fc.StateSpace(-1, order=2)), 1j)
    assert_allclose(fc.is_stable(fc.StateSpace(-1, order=2.5)).witness, np.exp(0.4j * np.pi))


@pytest.mark.parametrize("seed", SEEDS)
def test_several_orders_agree_with_the_eigenvalues_in_a_common_base(seed):
    rng = np.random.default_rng(seed)
    A, tenths = sparse(rng, 3) - np.diag(rng.uniform(0, 2, 3)), rng.choice([3, 5, 10, 13, 17], 3)
    chain, ends = np.eye(tenths.sum(), k=1), np.cumsum(tenths)
    chain[ends - 1] = 0
    chain[np.ix_(ends - 1, ends - tenths)] = A
    expected = (np.abs(np.angle(np.linalg.eigvals(chain))) > np.pi / 20).all()
    for ratios in (1, rescaling(rng, 3)):
        verdict = fc.is_stable(fc.StateSpace(A * ratios, order=tenths / 10))
        assert verdict == expected
        if not verdict:
            assert verdict.witness.real > 0
            assert_singular(np.diag(verdict.witness ** (tenths / 10)) - A)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_rounded_pole_on_the_boundary_is_marginal_in_any_units(seed):
    rng = np.random.default_rng(seed)
    order, omega = rng.choice([0.5, 1, 1.5]), 10 ** rng.uniform(-5, 5)
    blocks = np.kron(np.eye(2), rotation((1j * omega) ** order))
    if seed % 2:
        blocks[2:, 2:] = -np.diag([1e-2, 1e2]) * omega**order
    Q = np.linalg.qr(rng.normal(size=(4, 4)))[0]
    system = fc.StateSpace(Q @ blocks @ Q.T * rescaling(rng, 4), order=order)
    assert_marginal(fc.is_stable(system), 1j * omega)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_rounded_pole_on_the_boundary_is_marginal_beside_much_faster_ones(seed):
    rng = np.random.default_rng(seed)
    order, E = rng.choice([0.5, 1, 1.5]), rng.normal(size=(4, 4)) if seed % 2 else np.eye(4)
    with mpmath.workdps(40):
        blocks = mpmath.diag([0, 0, *-(10 ** rng.uniform(4, 9, 2))])
        blocks[:2, :2] = mpmath.matrix(rotation(mpmath.mpc(0, 3) ** order).tolist())
        Q = mpmath.matrix(rng.normal(size=(4, 4)).tolist())
        A = np.array((mpmath.matrix(E.tolist()) * Q * blocks * Q**-1).tolist(), float)
    verdict = fc.is_stable(fc.StateSpace(A, E=E, order=order))
    assert not verdict
    assert "marginal" in verdict.reason
    assert_allclose(verdict.witness, 3j, rtol=1e-3)


def test_a_pole_at_the_branch_point_is_marginal():
    closed = np.array([[-0.1, 0.1, 0], [0.1, -0.1 - 0.2, 0.2], [0, 0.2, -0.2]])
    leaking = np.diag(closed.diagonal())
    assert_marginal(fc.is_stable(fc.StateSpace(closed, order=0.5)), 0)
    assert_marginal(fc.is_stable(fc.StateSpace(closed, order=[0.5, 1, 1.2])), 0)
    assert_marginal(fc.is_stable(fc.DelayStateSpace(leaking, delays=[(2, closed - leaking)])), 0)
    assert_marginal(fc.is_stable(fc.DiscreteStateSpace(closed, order=0.5)), 1)
    assert fc.is_stable(fc.DiscreteStateSpace(closed, order=0.5, memory=1000))


def test_an_unstable_pole_is_named_before_a_marginal_one():
    assert_allclose(fc.is_stable(fc.StateSpace(np.diag([0, 2]), order=0.5)).witness, 4)
    delayed = fc.DelayStateSpace(2, delays=[(1, -2)])
    assert_allclose(fc.is_stable(delayed).witness, 2 + lambertw(-2 * np.exp(-2)))


@pytest.mark.parametrize("order", [0.001, [0.001, 0.002]])
def test_a_pole_too_small_for_double_precision_still_counts(order):
    verdict = fc.is_stable(fc.StateSpace([[0.1, 1e-3], [-1e-3, -1]], order=order))
    assert not verdict
    assert "exp(-2302" in verdict.reason


def test_tol_widens_the_boundary():
    ringing = fc.StateSpace([[0, 1], [-1, -1e-11]], order=1)
    assert fc.is_stable(ringing)
    assert_marginal(fc.is_stable(ringing, tol=1e-9), 1j)
    leaking = fc.StateSpace([[-1, 1], [1, -1 - 1e-11]], order=0.5)
    assert fc.is_stable(leaking)
    assert_marginal(fc.is_stable(leaking, tol=1e-9), 0)


@pytest.mark.parametrize("kind", [fc.StateSpace, fc.DiscreteStateSpace])
@pytest.mark.parametrize("rate", [-0.3, 0.3])
def test_impulsive_modes_do_not_count(kind, rate):
    rng = np.random.default_rng(0)
    P, Q = rng.normal(size=(2, 3, 3))
    E, A = P @ [[1, 0, 0], [0, 0, 1], [0, 0, 0]] @ Q, P @ np.diag([rate, 1, 1]) @ Q
    verdict = fc.is_stable(kind(A, E=E, order=0.5))
    assert verdict == (rate < 0)
    if not verdict:
        pole = verdict.witness
        assert_allclose(pole**0.5 if kind is fc.StateSpace else pole * (1 - 1 / pole) ** 0.5, rate)


@pytest.mark.parametrize("order", [0.5, 1, 1.5])
def test_a_delayed_loop_loses_stability_where_its_phase_margin_ends(order):
    def verdict(share):
        delay = share * np.pi * (1 - order / 2) / 2
        return fc.is_stable(fc.DelayStateSpace(0, delays=[(delay, -(2**order))], order=order))

    assert verdict(1 - 1e-9)
    assert verdict(1 - 1e-9).witness > 2
    assert_marginal(verdict(1), 2j)
    assert "unstable" in verdict(1 + 1e-9).reason


def test_the_unstable_pole_of_a_delay_is_given_by_lamberts_function():
    verdict = fc.is_stable(fc.DelayStateSpace(-1, delays=[(3, -4)]))
    assert_allclose(verdict.witness, -1 + lambertw(-12 * np.exp(3)) / 3)


@pytest.mark.parametrize("seed", SEEDS)
def test_delays_agree_with_the_winding_number_on_a_fine_grid(seed):
    rng = np.random.default_rng(seed)
    A, order = sparse(rng, 3) - np.diag(rng.uniform(0, 3, 3)), rng.choice([0.5, 0.8, 1, 1.3], 3)
    delays = [(rng.uniform(0.1, 3), size * sparse(rng, 3)) for size in (0.7, 0.3)]

    def matrices(s):
        delayed = sum(M * np.exp(-s * d)[:, None, None] for d, M in delays)
        return (s[:, None] ** order)[:, None] * np.eye(3) - A - delayed

    parts = np.geomspace(1e-20, 0.01, 200), np.arange(0.01, 99, 0.01), np.geomspace(99, 1e20, 200)
    s = 1j * np.concatenate(parts)
    expected = half_turns(np.linalg.det(matrices(s)) / (1 + s[:, None] ** order).prod(axis=1)) == 0
    for ratios in (1, rescaling(rng, 3)):
        scaled = [(d, M * ratios) for d, M in delays]
        verdict = fc.is_stable(fc.DelayStateSpace(A * ratios, delays=scaled, order=order))
        assert verdict == expected
        if not verdict:
            assert verdict.witness.real > 0
            assert_singular(matrices(np.array([verdict.witness]))[0])


def test_a_resonance_far_above_the_rate_of_the_delay_is_not_missed():
    def verdict(gain):
        delays = [(1, [[0, 0], [gain, 0]])]
        return fc.is_stable(fc.DelayStateSpace([[0, 1], [-1e8, -10]], delays=delays))

    # The loop gain peaks at gain / 1e5.
    assert verdict(5e4)
    s = verdict(1e6).witness
    assert s.real > 0
    assert_allclose(s**2 + 10 * s + 1e8, 1e6 * np.exp(-s), rtol=1e-7)


def test_a_stiff_delay_system_is_decided_without_following_every_turn():
    assert fc.is_stable(fc.DelayStateSpace(-1e9, delays=[(1, -0.9e9)], order=0.5))
    verdict = fc.is_stable(fc.DelayStateSpace(-1e9, delays=[(1, -2e9)]))
    assert_allclose(np.exp(verdict.witness), -2, rtol=1e-7)


@pytest.mark.parametrize("order", [0.3, 0.9, 1, 1.6])
def test_a_discrete_system_with_full_memory_is_stable_between_two_marginal_ends(order):
    def verdict(a):
        return fc.is_stable(fc.DiscreteStateSpace(a, order=order))

    assert_marginal(verdict(0), 1)
    assert_marginal(verdict(-(2**order)), -1)
    assert verdict(-1e-12)
    assert verdict(1e-9 - 2**order)
    for a in (1e-3, -1e-9 - 2**order, 1e100):
        z = verdict(a).witness
        assert abs(z) > 1
        assert_allclose(z * (1 - 1 / z) ** order, a, rtol=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_finite_memory_agrees_with_the_roots_of_the_polynomial(seed):
    rng = np.random.default_rng(seed)
    order, memory = rng.choice([0.4, 0.8, 1, 1.5], 2), int(rng.choice([0, 1, 3, 30]))
    A, delayed = 0.6 * sparse(rng, 2) - np.diag(order), 0.3 * sparse(rng, 2)
    j = np.arange(max(memory, 2) + 1)[:, None]
    M = ((-1.0) ** j * binom(order, j) * (j <= memory))[:, None] * np.eye(2)
    M[1:3] -= [A, delayed]
    roots = np.roots(np.convolve(M[:, 0, 0], M[:, 1, 1]) - np.convolve(M[:, 0, 1], M[:, 1, 0]))
    for ratios in (1, rescaling(rng, 2)):
        options = {"order": order, "memory": memory, "state_delays": [delayed * ratios]}
        verdict = fc.is_stable(fc.DiscreteStateSpace(A * ratios, **options))
        assert verdict == (np.abs(roots).max() < 1)
        if "λ" not in verdict.reason:
            assert_allclose(np.abs(verdict.witness).max(), np.abs(roots).max(), rtol=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_full_memory_agrees_with_the_winding_number_on_the_unit_circle(seed):
    rng = np.random.default_rng(seed)
    order, E = rng.choice([0.4, 0.8, 1.3], 3), np.diag([1, 2, seed % 2])
    A, delayed = 0.5 * sparse(rng, 3) - np.diag(order), 0.2 * sparse(rng, 3)
    angles = np.append(np.geomspace(1e-20, 1e-3, 200), np.linspace(1e-3, np.pi, 4000))
    q = np.exp(-1j * angles)[:, None, None]
    values = np.linalg.det(E * (1 - q) ** order - A * q - delayed * q**2)
    # An algebraic equation puts one zero at q = 0.
    expected = half_turns(values) == seed % 2 - 1
    for ratios in (1, rescaling(rng, 3)):
        system = fc.DiscreteStateSpace(
            A * ratios, E=E, order=order, state_delays=[delayed * ratios]
        )
        assert fc.is_stable(system) == expected


@pytest.mark.parametrize("seed", SEEDS)
def test_the_witness_of_a_positive_system_decays_under_the_sum_of_its_matrices(seed):
    rng = np.random.default_rng(seed)
    n, order = 5, rng.uniform(0.5, 1, 5)
    now, before = 0.03 * np.abs(sparse(rng, n)), 0.03 * np.abs(sparse(rng, n))
    now -= np.diag((now + before).sum(axis=1) + 10 ** rng.uniform(-9, -2, n))
    ratios = rescaling(rng, n)
    A, delayed = now * ratios, before * ratios
    kept = np.diag([fc.difference_coefficients(a, 8).sum() for a in order])
    cases = [
        (fc.StateSpace(A + delayed, order=order), 0),
        (fc.DelayStateSpace(A, delays=[(1e3, delayed)], order=order), 0),
        (fc.DiscreteStateSpace(A, state_delays=[delayed], order=order), 0),
        (fc.DiscreteStateSpace(A + kept, state_delays=[delayed], order=order, memory=7), 0),
        (fc.DiscreteStateSpace(A, state_delays=[delayed], order=order, memory=7), kept),
    ]
    for system, less in cases:
        verdict = fc.is_stable(system)
        assert verdict
        assert (verdict.witness > 0).all()
        assert ((A + delayed - less) @ verdict.witness < 0).all()


@pytest.mark.parametrize("memory", [5, 20_000])
def test_a_finite_memory_forgets_as_much_as_its_kept_coefficients_add_up_to(memory):
    kept = abs(binom(-0.5, memory))

    def verdict(share):
        return fc.is_stable(fc.DiscreteStateSpace(share * kept, order=0.5, memory=memory))

    assert verdict(0.999)
    assert verdict(1.001).witness.real > 1


def test_a_system_with_nothing_to_move_is_stable():
    assert fc.is_stable(fc.StateSpace(np.zeros((0, 0)), order=1))
    assert fc.is_stable(fc.StateSpace(1, E=0, order=1))
    assert fc.is_stable(fc.DiscreteStateSpace(1, E=0, order=1))


def test_bad_arguments_are_refused():
    with pytest.raises(TypeError, match="is_stable takes a StateSpace"):
        fc.is_stable(np.eye(2))
    with pytest.raises(ValueError, match="tol must be at most"):
        fc.is_stable(fc.StateSpace(-1, order=1), tol=0.01)
    with pytest.raises(ValueError, match="limit for finding poles"):
        fc.is_stable(fc.DiscreteStateSpace(-1, order=0.5, memory=10**9))


def hidden_chain(rng, value, index):
    """Return E and A with the finite eigenvalues `value` and its conjugate, all dense."""
    P, Q = rng.normal(size=(2, 2 + index, 2 + index))
    E, A = block_diag(np.eye(2), np.eye(index, k=1)), block_diag(rotation(value), np.eye(index))
    return P @ E @ Q, P @ A @ Q


@pytest.mark.parametrize(("index", "size"), [(3, 3e4), (4, 5e3)])
@pytest.mark.parametrize("turn", [-0.01, 0, 0.01])
def test_rounding_in_a_dense_singular_E_neither_adds_poles_nor_blurs_them(index, size, turn):
    value, judged = size * np.exp(0.8j * (np.pi / 2 + turn)), 0
    for seed in range(15, 37):
        E, A = hidden_chain(np.random.default_rng(seed), value, index)
        try:
            system = fc.StateSpace(A, E=E, order=0.8)
        except (fc.AccuracyError, fc.AccuracyWarning):
            continue
        verdict, judged = fc.is_stable(system), judged + 1
        assert_allclose(np.sort(system.eigenvalues().imag), [-value.imag, value.imag], rtol=1e-8)
        assert (bool(verdict), "marginal" in verdict.reason) == (turn > 0, turn == 0)
    assert judged > 3


def test_a_pole_that_rounding_in_E_hides_among_several_orders_is_not_judged():
    E, A = hidden_chain(np.random.default_rng(0), 3e4 * np.exp(0.8j * (np.pi / 2 + 0.01)), 3)
    system = fc.StateSpace(block_diag(A, -1), E=block_diag(E, 1), order=[0.8] * 5 + [0.5])
    with pytest.raises(fc.AccuracyError, match="on which side"):
        fc.is_stable(system)
