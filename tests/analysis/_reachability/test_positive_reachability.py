import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fracore as fc

CHECKS = (fc.is_reachable, fc.is_observable, fc.is_constructible)


@pytest.mark.parametrize("order", [1.0, 0.4, [0.5, 0.8]])
def test_spare_inputs_and_outputs_do_no_harm(order):
    B = np.array([[1, 0, 1], [0, 1, 1]])
    system = fc.StateSpace(-np.eye(2), B, B.T, order=order)
    for check in CHECKS:
        assert_array_equal(check(system, positive=True).witness, [[0, 0], [1, 0]])


@pytest.mark.parametrize("d", [[1, 1], [1e-9, 1e9], [1e9, 1e-9]])
def test_any_coupling_spoils_positive_reachability_but_not_constructibility(d):
    system = fc.StateSpace([[-1, 0], [1e-3, -2]], np.eye(2), order=0.6).transform(np.diag(d))
    assert fc.is_reachable(system, positive=True).witness == ("A", 1, 0)
    assert fc.is_observable(system, positive=True).witness == ("A", 1, 0)
    assert fc.is_constructible(system, positive=True)


def test_tol_is_the_size_of_an_entry_that_counts_as_zero():
    system = fc.StateSpace([[-1, -1e-12], [1e-12, -2]], np.eye(2), order=0.6)
    assert "not positive" in fc.is_reachable(system, positive=True).reason
    assert fc.is_reachable(system, positive=True, tol=1e-10)


def test_a_shared_input_is_not_monomial():
    system = fc.StateSpace(np.diag([-1, -2]), [[1, 1], [0, 1]], order=0.6)
    assert fc.is_reachable(system)
    assert fc.is_reachable(system, positive=True).witness == ("state", 1)


def test_derivatives_of_the_output_walk_down_a_chain():
    A = np.diag([2.0, 3.0], 1)
    for order in (0.5, [0.5, 0.7, 0.9]):
        verdict = fc.is_constructible(fc.StateSpace(A, C=[1, 0, 0], order=order), positive=True)
        assert_array_equal(verdict.witness, [[0, 0], [0, 1], [0, 2]])
    leaky = fc.StateSpace(A - np.eye(3), C=[1, 0, 0], order=0.5)
    assert fc.is_constructible(leaky, positive=True).witness == ("state", 1)


def test_a_sum_of_two_orders_has_no_derivative_of_one_order():
    A, C = [[0, 0, 1], [0, 0, 1], [0, 0, 0]], [[1, 1, 0]]
    one, two = (fc.StateSpace(A, C=C, order=order) for order in (0.5, [0.5, 0.8, 0.5]))
    for system, missing in ((one, 1), (two, 0)):
        turned = system.transform(np.eye(3)[::-1])
        assert fc.is_constructible(turned, positive=True).witness == ("state", missing)


def test_underflow_makes_no_row_monomial():
    n = 40
    C = np.vstack([np.eye(n)[1:], np.eye(n)[:2].sum(axis=0)])
    system = fc.StateSpace(np.diag([-1.0, *[-1e-12] * (n - 1)]), C=C, order=0.5)
    assert fc.is_observable(system, positive=True).witness == ("state", 0)


def test_delays_act_too_late_to_matter():
    system = fc.DelayStateSpace(-np.eye(2), np.eye(2), delays=[(1, np.ones((2, 2)))], order=0.7)
    assert all(check(system, positive=True) for check in CHECKS)
    single = fc.DelayStateSpace(-np.eye(2), [1, 0], delays=[(1, np.ones((2, 2)))], order=0.7)
    assert fc.is_reachable(single, positive=True).witness == ("state", 1)


def test_rounding_in_dividing_out_E_couples_nothing():
    E = np.array([[0.3, 0.7], [0.11, 1.3]])
    system = fc.StateSpace(E @ np.diag([-1 / 3, -1 / 7]), E, E=E, order=0.5)
    assert fc.is_reachable(system, positive=True)
    assert fc.reachable_decomposition(system, positive=True).system.A[0, 1] == 0


@pytest.mark.parametrize("seed", range(60))
def test_discrete_verdicts_agree_with_the_simulated_responses(seed):
    rng = np.random.default_rng(seed)
    n, order = 3, rng.choice([0.5, 1.0, 1.0], 3)
    A = np.eye(n)[rng.permutation(n)] * (rng.random(n) < 0.9) + (rng.random((n, n)) < 0.05)
    B, C = (np.eye(n)[rng.integers(n, size=2)] + (rng.random((2, n)) < 0.1) for _ in range(2))
    delays = {
        "state_delays": [rng.random((n, n)) < 0.1],
        "input_delays": [rng.random((n, 2)) < 0.2],
    }
    options = {"memory": [None, 1, 2, 5][seed % 4], **(delays if seed % 3 == 0 else {})}
    system = fc.DiscreteStateSpace(A - np.diag(order), B.T, C, order=order, **options)
    columns = system.impulse_response(20).states.transpose(1, 2, 0) > 1e-12
    rows = (C @ system.transition(np.arange(20))).swapaxes(0, 1) > 1e-12
    for check, patterns in ((fc.is_reachable, columns), (fc.is_observable, rows)):
        alone = patterns[patterns.sum(axis=2) == 1].any(axis=0)
        verdict = check(system, positive=True)
        assert verdict == alone.all()
        if verdict:
            assert_array_equal(patterns[tuple(verdict.witness.T)], np.eye(n))
        else:
            assert not alone[verdict.witness[1]]


def test_memory_spoils_a_shift_register():
    shift, first = np.diag(np.ones(2), -1), np.eye(3)[0]
    for memory, expected in ((1, True), (2, False), (None, False)):
        A = shift - np.eye(3) / 2
        system = fc.DiscreteStateSpace(A, first, first[::-1], order=0.5, memory=memory)
        assert fc.is_reachable(system, positive=True) == expected
        assert fc.is_observable(system, positive=True) == expected


def test_a_positive_decomposition_only_reorders():
    A = [[-1, 0, 1], [2, -2, 0], [1, 0, -3]]
    system = fc.StateSpace(A, [0, 4, 0], order=[0.5, 0.6, 0.7])
    parts = fc.reachable_decomposition(system, positive=True)
    assert parts.size == 1
    assert_array_equal(parts.transform, np.eye(3)[[1, 0, 2]])
    assert_array_equal(parts.system.A, [[-2, 2, 0], [0, -1, 1], [0, 1, -3]])
    assert_array_equal(parts.system.order, [0.6, 0.5, 0.7])
    zeros = fc.decoupling_zeros(fc.StateSpace(A, [0, 4, 0], order=0.5), positive=True)
    assert_allclose(zeros.input, [-2 + 2**0.5, -2 - 2**0.5])


def test_refusals_name_their_cause():
    coupled = fc.StateSpace([[-2, 1], [1, -2]], np.eye(2), order=0.5)
    for decompose in (fc.reachable_decomposition, fc.observable_decomposition):
        with pytest.raises(fc.InfeasibleError, match="not diagonal"):
            decompose(coupled, positive=True)
    with pytest.raises(ValueError, match="needs a positive system"):
        fc.decoupling_zeros(fc.StateSpace(-1, -1, order=0.5), positive=True)
    singular = fc.StateSpace([[-1, 0], [1, -1]], [1, 0], E=np.diag([1, 0]), order=0.5)
    with pytest.raises(ValueError, match="singular E"):
        fc.is_reachable(singular, positive=True)
    with pytest.raises(ValueError, match="not positively observable"):
        fc.is_constructible(fc.DiscreteStateSpace(-1, C=0, order=1), positive=True)
