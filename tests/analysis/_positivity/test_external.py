import numpy as np
import pytest
from numpy.testing import assert_allclose

import fracore as fc


def test_internal_positivity_is_a_proof():
    verdict = fc.is_externally_positive(fc.StateSpace([[-3, 2], [2, -3]], [1, 0], order=0.7))
    assert verdict
    assert verdict.witness == np.inf
    assert "ampling" not in verdict.reason


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", [fc.StateSpace, fc.DiscreteStateSpace])
def test_a_positive_system_in_other_coordinates_passes_by_sampling(kind, seed):
    rng, order = np.random.default_rng(seed), [0.4, 0.8, 1][seed % 3]
    chain = 0.1 * (np.eye(3, k=-1) - np.diag(rng.uniform(0.5, 3, 3)))
    Q, units = np.linalg.qr(rng.normal(size=(3, 3)))[0], 10 ** rng.uniform(-9, 9, 3)
    A, B, C = Q @ chain @ Q.T * units[:, None] / units, Q[:, 0] * units, Q[:, 2] / units
    verdict = fc.is_externally_positive(kind(A, B, C, order=order))
    assert verdict
    assert "Sampling" in verdict.reason
    assert f"{verdict.witness:.6g}" in verdict.reason
    assert not fc.is_externally_positive(kind(A, B, C - 1e-5 * Q[:, 0] / units, order=order))


@pytest.mark.parametrize(
    "system",
    [
        fc.StateSpace(-1, 1, order=1.001),
        fc.StateSpace(-np.eye(2), [1, 1], [1, -1], order=[0.5, 0.8]),
        # (1e8 - s) / (s + 1)^2 is negative only before t = 1e-8.
        fc.StateSpace([[-1, 0], [1, -1]], [1, 0], [-1, 1e8 + 1], order=1),
        # 1 + 1.00001 cos t is negative for a thousandth of each period.
        fc.StateSpace([[0, 0, 0], [0, 0, 1], [0, -1, 0]], [1, 1, 0], [1, 1.00001, 0], order=1),
        fc.StateSpace(np.diag([1e3, -1, -0.5]), [0, 1, 1], [1, 1, -0.3], order=0.9),
    ],
)
def test_the_impulse_response_is_negative_at_the_witness(system):
    verdict = fc.is_externally_positive(system)
    assert not verdict
    assert verdict.witness[:2] == (0, 0)
    assert system.impulse_response([verdict.witness[2]]).outputs[0] < 0


def test_a_sign_change_far_down_the_tail_counts_unless_the_horizon_ends_first():
    system = fc.StateSpace(np.diag([-1, -0.9]), [1, 1], [1, -1e-3], order=1)
    crossing = 10 * np.log(1e3)
    assert crossing < fc.is_externally_positive(system).witness[2] < crossing + 5
    assert not fc.is_externally_positive(system, crossing + 1)
    assert fc.is_externally_positive(system, crossing - 1).witness == pytest.approx(crossing - 1)


def test_a_response_that_touches_zero_or_cancels_is_nonnegative():
    touching = fc.StateSpace([[0, 0, 0], [0, 0, 1], [0, -1, 0]], [1, 1, 0], [1, 1, 0], order=1)
    assert fc.is_externally_positive(touching)
    assert fc.is_externally_positive(
        fc.StateSpace(-np.eye(2), [0.1 + 0.2, 0.3], [-1, 1], order=0.5)
    )


def test_the_rounding_that_outlives_a_deadbeat_response_is_not_negative():
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    A = Q @ np.eye(3, k=-1) @ Q.T - np.eye(3)
    assert fc.is_externally_positive(fc.DiscreteStateSpace(A, Q[:, 0], Q.sum(axis=1), order=1))


def test_the_witness_names_the_output_the_input_and_the_step():
    system = fc.DiscreteStateSpace(
        np.diag([-0.2, -0.6]), np.eye(2), [[1, 0], [0, 1], [1, 0]], order=0.5
    )
    assert fc.is_externally_positive(system).witness == (1, 1, 2)
    assert_allclose(system.impulse_response(3).outputs[1, 1, 2], -0.1)
    assert fc.is_externally_positive(system, 1)
    assert fc.is_externally_positive(system, 2, tol=0.2)


def test_direct_terms_and_derivatives_count():
    assert fc.is_externally_positive(fc.StateSpace(-1, 1, 1, -1e-9, order=0.5)).witness == (0, 0, 0)
    through = {"E": np.diag([1, 0]), "order": 0.5}
    for kind in (fc.StateSpace, fc.DiscreteStateSpace):
        A = np.diag([-0.2, -1])
        assert fc.is_externally_positive(kind(A, [1, -2], [1, 1], 2, **through))
        assert fc.is_externally_positive(kind(A, [1, -2], [1, 1], 1.9, **through)).witness == (
            0,
            0,
            0,
        )
        assert not fc.is_externally_positive(kind([[0, 1], [-1, 0]], [0, 1], [0, 1], **through))


def test_an_output_that_looks_ahead_is_judged_before_the_impulse_too():
    # y[k] = u[k] - u[k+1] / 2
    options = {"E": [[1, 0], [0, 0]], "order": 1, "memory": 0}
    system = fc.DiscreteStateSpace([[0, 1], [-1, 0]], [0, 1], [1, -0.5], **options)
    assert fc.is_externally_positive(system).witness == (0, 0, -1)


def test_a_delayed_loop_is_positive_until_it_oscillates():
    # x' = -b x(t - 1) oscillates from b = 1 / e on.
    assert fc.is_externally_positive(fc.DelayStateSpace(0, 1, delays=[(1, -0.35)]))
    loop = fc.DelayStateSpace(0, 1, delays=[(1, -0.5)])
    time = fc.is_externally_positive(loop).witness[2]
    assert np.diff(loop.step_response([time - 0.05, time + 0.05]).outputs)[0] < 0


def test_bad_horizons_are_refused():
    with pytest.raises(ValueError, match="must not be negative"):
        fc.is_externally_positive(fc.StateSpace(-1, 1, order=1), -1)
    with pytest.raises(ValueError, match="whole number of steps"):
        fc.is_externally_positive(fc.DiscreteStateSpace(-1, 1, order=1), 2.5)
