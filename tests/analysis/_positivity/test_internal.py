import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import fracore as fc

METZLER = np.array([[-0.3, 0.2], [0.1, -0.4]])
TIMES = np.geomspace(1e-6, 10, 40)


def assert_turns_negative(system, verdict, t=TIMES):
    """The witness is a consistent nonnegative state that does not stay nonnegative."""
    x0 = verdict.witness
    assert not verdict
    assert x0.min() >= 0
    assert_allclose(system.consistent_state(x0, 0), x0, atol=1e-12)
    assert system.initial_response(t, x0).outputs.min() < -1e-9


@pytest.mark.parametrize("kind", [fc.StateSpace, fc.DiscreteStateSpace])
@pytest.mark.parametrize("name", "ABCD")
def test_the_witness_is_the_negative_entry_however_small(kind, name):
    matrices = {"A": METZLER.copy()} | {key: np.ones((2, 2)) for key in "BCD"}
    assert fc.is_positive(kind(**matrices, order=[0.5, 1]))
    matrices[name][1, 0] = -1e-300
    system = kind(**matrices, order=[0.5, 1])
    assert fc.is_positive(system) == False  # noqa: E712
    assert fc.is_positive(system).witness == (name, 1, 0)
    assert f"{name}[1, 0]" in fc.is_positive(system).reason
    assert fc.is_positive(system, tol=1e-12)


def test_the_next_state_includes_the_first_coefficient_only_if_it_is_kept():
    verdict = fc.is_positive(fc.DiscreteStateSpace(METZLER, order=0.4))
    assert_allclose(verdict.witness, METZLER + 0.4 * np.eye(2))
    assert fc.is_positive(fc.DiscreteStateSpace(METZLER, order=0.35)).witness == ("A", 1, 1)
    assert fc.is_positive(fc.DiscreteStateSpace(METZLER, order=0.4, memory=0)).witness == (
        "A",
        0,
        0,
    )


def test_a_delay_matrix_cannot_lean_on_the_memory():
    # Theorem 1.22 as printed passes this system.
    system = fc.DiscreteStateSpace(0, order=0.5, state_delays=[-0.1])
    assert fc.is_positive(system).witness == ("state_delays[0]", 0, 0)
    assert_allclose(system.forced_response(2, past_states=[1]).outputs, [0, -0.1])
    delayed = fc.DiscreteStateSpace(0, 1, order=0.5, input_delays=[1, -1])
    assert fc.is_positive(delayed).witness == ("input_delays[1]", 0, 0)


def test_several_discrete_orders_need_nonnegative_outputs_too():
    # Theorem 1.25 as printed allows any C and D.
    system = fc.DiscreteStateSpace(METZLER, [1, 1], [1, -1], order=[0.5, 0.8])
    assert fc.is_positive(system).witness == ("C", 0, 1)
    assert system.initial_response(1, [0, 1]).outputs[0] < 0


def test_matrices_of_one_delay_count_by_their_sum():
    def verdict(*delays):
        return fc.is_positive(fc.DelayStateSpace(-1, delays=delays, order=0.7))

    assert verdict((1, 0.3), (1, -0.2), (0, -5))
    assert verdict((2, 0.3), (1, 0.1), (1, -0.2)).witness == ("delays[2]", 0, 0)


@pytest.mark.parametrize("seed", range(6))
def test_rounding_in_a_regular_e_does_not_flip_a_structural_zero(seed):
    rng = np.random.default_rng(seed)
    E, units = rng.normal(size=(3, 3)), 10 ** rng.uniform(-9, 9, 3)
    A, B = np.array([[-0.5, 0, 0], [0.1, -0.2, 0], [0, 0.3, -0.1]]), np.array([1.0, 0, 0])
    for kind in (fc.StateSpace, fc.DiscreteStateSpace):
        assert fc.is_positive(kind(E @ A / units, E @ B, E=E / units, order=0.5))
        spoiled = kind(E @ (A - 1e-9 * np.eye(3, k=2)) / units, E @ B, E=E / units, order=0.5)
        assert fc.is_positive(spoiled).witness == ("A", 0, 2)


def test_a_metzler_matrix_is_not_enough_above_order_one():
    system = fc.StateSpace(-1, order=1.5)
    assert_allclose(
        system.initial_response([3], fc.is_positive(system).witness).outputs, -0.2999155154
    )
    assert not fc.is_positive(fc.StateSpace(-1, order=1 + 1e-12))
    assert fc.is_positive(fc.StateSpace([[0, 1], [2, -1]], order=[1.5, 0.5]))
    mixed = fc.StateSpace([[-1, 0.5], [0.5, -1]], order=[1.5, 0.5])
    assert_turns_negative(mixed, fc.is_positive(mixed))
    delayed = fc.DelayStateSpace(-1, delays=[(1, 0.1)], order=1.5)
    assert delayed.forced_response([0, 3], x0=fc.is_positive(delayed).witness).outputs[1] < 0


def test_a_discrete_order_above_one_depends_on_the_memory():
    full = fc.DiscreteStateSpace(-0.1, order=1.5)
    assert_turns_negative(full, fc.is_positive(full), 50)
    # z^2 - 1.4 z + 0.375 has two positive roots.
    assert fc.is_positive(fc.DiscreteStateSpace(-0.1, order=1.5, memory=2))
    assert fc.is_positive(fc.DiscreteStateSpace(0, order=2.5))


def test_a_system_with_neither_proof_nor_counterexample_is_refused():
    with pytest.raises(ValueError, match="cannot decide"):
        fc.is_positive(fc.StateSpace([[-1, 10], [10, -1]], order=1.5))


def test_a_descriptor_system_is_judged_on_its_consistent_states():
    E, A = np.diag([1.0, 0]), np.array([[-1.0, 0], [1, -1]])
    # Theorem 3.11 as printed would refuse it.
    assert not fc.linalg.is_metzler(-fc.linalg.drazin_inverse(np.linalg.solve(-A, E)))
    verdict = fc.is_positive(fc.StateSpace(A, E=E, order=0.5))
    assert verdict
    assert fc.linalg.is_metzler(verdict.witness)
    assert_allclose(verdict.witness @ [1, 1], [-1, -1])


def linear_program(V, A1, B1, W, discrete):
    """Tell whether some Metzler, or nonnegative, M has M V = V A1, and the input keeps its sign."""
    n = len(V)
    bounds = [(None if i == j and not discrete else 0, None) for i in range(n) for j in range(n)]
    equations = {"A_eq": np.kron(np.eye(n), V.T), "b_eq": (V @ A1).ravel()}
    feasible = linprog(np.zeros(n * n), **equations, bounds=bounds).status == 0
    return feasible and (V @ B1 >= 0).all() and (W >= 0).all()


@pytest.mark.parametrize("seed", range(40))
def test_descriptor_systems_agree_with_the_linear_program_in_any_units(seed):
    rng, discrete, n, r = np.random.default_rng(seed), seed % 2, 4, 2

    def small(*shape):
        return rng.choice([-1.0, 0, 0, 0, 1, 1, 2], shape)

    Q = (np.eye(n) + np.tril(small(n, n), -1))[rng.permutation(n)]
    P, inverse = np.eye(n) + np.triu(small(n, n), 1), np.rint(np.linalg.inv(Q))
    blocks, B = np.eye(n), np.abs(small(n, 1)) * [[1], [1], [-1], [-1]] * (seed % 3 == 0)
    blocks[:r, :r] = A1 = (small(r, r) - np.diag(rng.integers(0, 4, r))) / 8
    E, A = P[:, :r] @ inverse[:r], P @ blocks @ inverse
    step = A1 + 0.5 * discrete * np.eye(r)
    expected = linear_program(Q[:, :r], step, B[:r], -Q[:, r:] @ B[r:], discrete)
    kind = fc.DiscreteStateSpace if discrete else fc.StateSpace
    system = kind(A, P @ B, E=E, order=0.5)
    verdict = fc.is_positive(system)
    assert verdict == expected
    if verdict:
        assert fc.linalg.is_metzler(verdict.witness)
        assert_allclose(verdict.witness @ Q[:, :r], Q[:, :r] @ step, atol=1e-12)
    elif isinstance(verdict.witness, np.ndarray):
        assert_turns_negative(system, verdict, 3 if discrete else TIMES)
    rows, units = 10 ** rng.uniform(-9, 9, (n, 1)), 10 ** rng.uniform(-9, 9, n)
    scaled = kind(rows * A / units, rows * (P @ B), E=rows * E / units, order=0.5)
    assert fc.is_positive(scaled) == expected


def test_an_output_need_only_be_nonnegative_on_the_consistent_states():
    def system(C):
        return fc.StateSpace([[-1, 0], [2, -1]], [1, 0], C, E=np.diag([1, 0]), order=0.5)

    assert fc.is_positive(system([-1, 1]))
    assert_turns_negative(system([-3, 1]), fc.is_positive(system([-3, 1])))


def test_a_state_that_differentiates_the_input_is_not_positive():
    loaded = fc.StateSpace([[0, 1], [-1, 0]], [0, 1], order=0.5, E=[[1, 0], [0, 0]])
    assert fc.is_positive(loaded).witness == ("B", 1, 0)
    assert loaded.forced_response([0, 1, 1, 2], [1, 1, 0, 0]).states[1, -1] < 0
    ahead = fc.DiscreteStateSpace([[0, 1], [-1, 0]], [0, 1], order=0.5, E=[[1, 0], [0, 0]])
    assert fc.is_positive(ahead).witness == ("B", 1, 0)


@pytest.mark.parametrize("kind", [fc.StateSpace, fc.DiscreteStateSpace])
def test_an_algebraic_state_may_mix_several_orders(kind):
    def system(weight):
        A = [[-0.2, 0.1, 0], [0.1, -0.3, 0], [1, weight, -1]]
        return kind(A, E=np.diag([1, 1, 0]), order=[0.5, 0.8, 1])

    assert fc.is_positive(system(2))
    t = TIMES if kind is fc.StateSpace else 50
    assert_turns_negative(system(-1), fc.is_positive(system(-1)), t)
    # The first move is upwards from every edge of this cone, and the fall comes later.
    slow = kind([[-0.2, 0, 0], [0, -0.1, 0], [1, -1, -1]], E=np.diag([1, 1, 0]), order=[1, 0.8, 1])
    assert_turns_negative(slow, fc.is_positive(slow), t)


@pytest.mark.parametrize("derivative", ["caputo", "riemann-liouville"])
def test_parallel_capacitors_of_different_orders_are_positive(derivative):
    options = {"E": [[1, 3], [0, 0]], "order": [0.5, 0.8], "derivative": derivative}
    pair = fc.StateSpace([[-1, 0], [1, -1]], [1, 0], **options)
    assert fc.is_positive(pair)
    assert pair.initial_response(TIMES, [1, 1]).states.min() > 0
    assert fc.is_positive(fc.StateSpace(pair.A, [-1, 0], **options)).witness == ("B", 0, 0)


def test_a_discrete_descriptor_system_with_delays():
    def system(weight):
        delays = [[[0.1, 0], [weight, 0]]]
        A, E = [[-0.5, 0], [1, -1]], np.diag([1, 0])
        return fc.DiscreteStateSpace(A, [1, 0], E=E, order=0.5, state_delays=delays)

    assert fc.is_positive(system(0.2))
    assert_turns_negative(system(-2), fc.is_positive(system(-2)), 5)


def test_bad_arguments_are_refused():
    with pytest.raises(TypeError, match="is_positive takes a StateSpace"):
        fc.is_positive(METZLER)
    with pytest.raises(ValueError, match="tol must not be negative"):
        fc.is_positive(fc.StateSpace(METZLER, order=1), tol=-1)
