import doctest
import pickle

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles.book_circuits import coil_star, example_1_5
from oracles.laplace import assert_close
from scipy.integrate import quad
from scipy.linalg import null_space
from scipy.optimize import lsq_linear, minimize

import fracore as fc
from fracore.design._energy import laws
from fracore.design._energy.box import Box

A, B = np.array([[-1, 0.5], [0.25, -0.75]]), np.array([[1, 0.2], [0, 0.5]])
Q = np.array([[2, 1.2], [1.2, 1]])


def simulated(system, law, x0=0):
    """Return the final state and the inputs on a grid so fine that joining them loses 1e-9."""
    t = law.t_final * np.unique(1 - np.linspace(0, 1, 60_001) ** 3)
    u = law(t)
    return system.forced_response(t, u, x0=x0).states[:, -1], t, u


def cost(t, u, weight):
    power = (u * (weight @ u)).sum(axis=0)
    return np.diff(t) @ (power[1:] + power[:-1]) / 2


@pytest.mark.parametrize("order", [0.51, 0.8, 1.0, 1.6, [0.7, 1.2]])
def test_the_free_law_is_the_gramian_formula_from_any_start(order):
    system, t = fc.StateSpace(A, B, order=order), np.array([0, 0.5, 1.9, 2 - 1e-12])
    law = fc.minimum_energy_control(system, [1, -1], 2, weight=Q, x0=[0.5, 2])
    gap = [1, -1] - system.transition(2.0) @ [0.5, 2]
    multiplier = np.linalg.solve(fc.reachability_gramian(system, 2, weight=Q), gap)
    expected = np.linalg.solve(Q, (multiplier @ system.forced_transition(2 - t[::-1]) @ B)[::-1].T)
    assert_allclose(law(t), expected, rtol=1e-10, atol=1e-12)
    assert_allclose(law.energy, gap @ multiplier, rtol=1e-12)
    assert_allclose(law.response([0, 2]).states, [[0.5, 1], [2, -1]], rtol=1e-11)


def test_the_response_is_exact_up_to_a_singular_end():
    a, t = 0.55, np.array([0, 1e-40, 1e-9, 0.5, 1 - 1e-6, 1 - 2.0**-52, 1])
    law = fc.minimum_energy_control(fc.StateSpace(0, 1, [[1], [1]], [0, 2], order=a), 1, 1)
    with mp.workdps(40):
        b = mp.mpf(a)
        exact = [(2 * b - 1) * x**b / b * mp.hyp2f1(1 - b, 1, 1 + b, x) for x in map(mp.mpf, t)]
    response = law.response(t)
    assert_allclose(response.states[0], np.array(exact, float), rtol=1e-11)
    assert_allclose(response.outputs[:, -1], [1, np.inf])


def test_the_response_is_the_convolution_of_the_law():
    law = fc.minimum_energy_control(fc.StateSpace(-2, 1, order=0.6), 1, 2)

    def integrand(s):
        return fc.mittag_leffler(-2 * (1.5 - s) ** 0.6, 0.6, 0.6) * law(s)[0]

    expected = quad(lambda v: integrand(1.5 - v ** (1 / 0.6)) / 0.6, 0, 1.5**0.6, epsabs=1e-12)[0]
    assert_allclose(law.response([1.5]).outputs, expected, rtol=1e-10)


def test_a_gramian_too_ill_conditioned_to_invert_still_gives_the_control():
    n = 13
    with mp.workdps(60):
        rise = [mp.mpf(0.6) * (k + 1) for k in range(n)]
        rows = [[1 / (a + b - 1) / mp.gamma(a) / mp.gamma(b) for a in rise] for b in rise]
        energy = float((mp.matrix(rows) ** -1)[0, 0])
    system = fc.StateSpace(np.eye(n, k=-1), np.eye(n)[0], order=0.6)
    W = fc.reachability_gramian(system, 1)
    assert np.linalg.cond(W / np.sqrt(np.outer(W.diagonal(), W.diagonal()))) > 1e16
    assert_allclose(fc.minimum_energy_control(system, np.eye(n)[0], 1).energy, energy, rtol=1e-6)


@pytest.mark.parametrize(
    ("order", "weight", "bounds"),
    [
        (0.3, np.eye(2), (0, 1)),
        (0.5, Q, (-np.inf, [0.9, 0.8])),
        (0.8, Q, ([-0.1, 0], [0.7, 0.6])),
        ([0.45, 1.3], Q, (-0.6, 0.6)),
        (1.5, Q, (0, np.inf)),
    ],
)
def test_a_bounded_law_arrives_keeps_its_bounds_and_beats_its_neighbours(order, weight, bounds):
    system, x0 = fc.StateSpace(A, B, order=order), [0.1, -0.1]
    target = system.forced_response([0, 1, 2], [[0.1, 0.6, 0.6], [0, 0.5, 0.6]], x0).states[:, -1]
    options = {"weight": weight, "x0": x0, "bounds": bounds}
    law = fc.minimum_energy_control(system, target, 2, **options)
    final, t, u = simulated(system, law, x0)
    low, high = (np.reshape(bound, (-1, 1)) for bound in bounds)
    assert_close(final, target, 1e-8)
    assert ((low <= u) & (u <= high)).all()
    assert ((u == low) | (u == high)).any()
    assert_allclose(cost(t, u, weight), law.energy, rtol=1e-7)
    # Any mixture with another input that arrives is feasible too.
    other = fc.minimum_energy_control(system, target, 2, samples=16, **options)
    assert cost(t, u + 0.05 * (other(t) - u), weight) > cost(t, u, weight)


@settings(max_examples=4)
@given(st.integers(0, 2**32 - 1))
def test_finer_samples_fall_towards_the_bounded_optimum_in_any_units(seed):
    rng = np.random.default_rng(seed)
    A, B, order = rng.normal(size=(3, 3)) - 2 * np.eye(3), rng.normal(size=3), rng.uniform(0.3, 1.6)
    units, system = 10.0 ** rng.integers(-9, 10, 3), fc.StateSpace(A, B, order=order)
    target = system.forced_response([0, 0.5, 1], [*rng.uniform(0.1, 0.9, 2), 0], hold="zero")
    target = target.states[:, -1]
    scaled = fc.StateSpace(A * units[:, None] / units, B * units, order=order)
    energies = [
        fc.minimum_energy_control(scaled, target * units, 1, bounds=(0, 1), samples=count).energy
        for count in (8, 64, None)
    ]
    assert energies[0] >= energies[1] >= energies[2] > 0
    plain = fc.minimum_energy_control(system, target, 1, bounds=(0, 1))
    assert_allclose(energies[2], plain.energy, rtol=1e-8)


def test_a_nonnegative_input_that_is_off_at_first_has_its_closed_form():
    system = fc.StateSpace([[0, 1], [0, 0]], [0, 1], order=1)
    law, t = fc.minimum_energy_control(system, [1 / 6, 0.5], 3, bounds=(0, None)), np.arange(7) / 2
    assert_allclose(law(t)[0], (t - 2).clip(0), atol=1e-12)
    assert_allclose(law.energy, 1 / 3, rtol=1e-12)


@pytest.mark.parametrize(("order", "target"), [(0.1, 0.01), (0.3, 1e-6), (0.5, 0.4)])
def test_a_low_order_integrator_saturates_for_the_time_that_theory_gives(order, target):
    a = mp.mpf(order)
    # The input is min(1, (lag / last)^(a - 1)).
    tail = lambda x: -mp.log(x) if a == 0.5 else (1 - x ** (2 * a - 1)) / (2 * a - 1)  # noqa: E731
    reach = lambda x: (x**a / a + x ** (1 - a) * tail(x)) / mp.gamma(a)  # noqa: E731
    last = mp.exp(mp.findroot(lambda w: mp.log(reach(mp.exp(w)) / target), (-90, -1), "anderson"))
    law = fc.minimum_energy_control(fc.StateSpace(0, 1, order=order), target, 1, bounds=(-1, 1))
    assert_allclose(law.energy, float(last + last ** (2 - 2 * a) * tail(last)), rtol=1e-9)


@pytest.mark.parametrize("bounds", [None, (0, np.inf), (-1, None)])
@pytest.mark.parametrize("order", [0.2, 0.5])
def test_an_open_side_leaves_no_optimum_where_the_gramian_diverges(order, bounds):
    with pytest.raises(fc.DivergenceError, match=r"state 0 is driven directly.*samples="):
        fc.minimum_energy_control(fc.StateSpace(-1, 1, order=order), 0.5, 2, bounds=bounds)


def test_a_divergent_gramian_does_no_harm_if_the_open_side_is_not_needed():
    system = fc.StateSpace(-np.eye(2), np.eye(2), order=[0.4, 1])
    law = fc.minimum_energy_control(system, [0, 1], 1)
    assert_allclose(law.energy, 2 / (1 - np.exp(-2)), rtol=1e-12)
    law = fc.minimum_energy_control(system, [0.2, 0], 1, x0=[1, 0], bounds=(-1, np.inf))
    both = fc.minimum_energy_control(system, [0.2, 0], 1, x0=[1, 0], bounds=(-1, 0))
    assert_allclose(law.energy, both.energy, rtol=1e-10)


def sampled_systems():
    E, A_s, B_s = example_1_5()
    return [
        fc.StateSpace(A, B, order=[0.3, 0.9]),
        fc.StateSpace(A_s, np.hstack([B_s, B[:, 1:]]), order=0.6, E=E),
        fc.DelayStateSpace(A, B, delays=[(0.7, np.eye(2) / 4)], order=0.45),
    ]


@pytest.mark.parametrize("system", sampled_systems(), ids=["orders", "singular", "delay"])
def test_the_sampled_law_solves_its_quadratic_program(system):
    t = np.linspace(0, 2, 6)
    steps = np.diff(system.step_response(t[1:]).states, prepend=0)[:, :, ::-1].reshape(2, -1)
    target = steps @ np.tile([0.3, 0.4, 0.1, 0.5, 0.48], 2)
    H, options = 0.4 * np.kron(Q, np.eye(5)), {"ftol": 1e-14}
    equal = {"type": "eq", "fun": lambda u: steps @ u - target, "jac": lambda u: steps}
    best = minimize(
        lambda u: (u @ H @ u, 2 * H @ u),
        np.zeros(10),
        jac=True,
        bounds=[(0, 0.5)] * 10,
        constraints=equal,
        options=options,
    )
    law = fc.minimum_energy_control(system, target, 2, weight=Q, bounds=(0, 0.5), samples=5)
    assert_allclose(law.energy, best.fun, rtol=1e-8)
    assert_allclose(law(t[:-1]).ravel(), best.x, atol=1e-5)
    assert_close(law.response([0.3, 1.2, 2]).states[:, -1], target, 1e-8)


def test_a_delay_law_arrives_in_an_independent_simulation():
    system = fc.DelayStateSpace(A, B[:, 0], delays=[(0.7, [[0, 0], [1, -0.3]])], order=0.8)
    law = fc.minimum_energy_control(system, [0.5, 0.35], 2, x0=[0.1, 0], bounds=(0, 1))
    t = np.linspace(0, 2, 40_001)
    fine, exact = system.forced_response(t, law(t), x0=[0.1, 0]), law.response(t[::10_000])
    assert_close(fine.states[:, -1], np.array([0.5, 0.35]), 1e-7)
    assert_close(exact.states, fine.states[:, ::10_000], 1e-7)


def test_a_constrained_system_is_steered_within_its_constraint_only():
    E, A, B = coil_star()
    system = fc.StateSpace(A, B, order=0.7, E=E)
    law = fc.minimum_energy_control(system, [0.05, 0.02, 0.07], 1, bounds=(-1, 1))
    assert_close(simulated(system, law)[0], np.array([0.05, 0.02, 0.07]), 1e-8)
    with pytest.raises(fc.InfeasibleError, match="only 2 of its 3 directions") as caught:
        fc.minimum_energy_control(system, [1, 1, 1], 1)
    assert caught.value.proven
    E, A, B = example_1_5()
    with pytest.raises(fc.DivergenceError, match=r"follows the input at once.*samples="):
        fc.minimum_energy_control(fc.StateSpace(A, B, order=0.7, E=E), [1, 1], 1)


@pytest.mark.parametrize("E", [np.eye(2), np.diag([1, 0]), np.eye(2, k=1)])
def test_a_discrete_law_is_the_least_norm_solution(E):
    system = fc.DiscreteStateSpace(
        np.triu(A), [0.5, 1], order=0.6, E=E, input_delays=[[0.3, 0]], dt=0.1
    )
    law = fc.minimum_energy_control(system, [1, 2], 5, x0=[3, 1])
    G = np.transpose([system.forced_response(8, u).states[:, 5] for u in np.eye(8)])
    u = np.linalg.pinv(G) @ ([1, 2] - system.forced_response(8, 0, [3, 1]).states[:, 5])
    assert_allclose(law(0.1 * np.arange(6))[0], u[:6], atol=1e-12)
    assert_allclose(law(6)[0], u[:6], atol=1e-12)
    assert_allclose(law.energy, u @ u, rtol=1e-12)
    assert_allclose(law.response().states[:, 5], [1, 2], rtol=1e-12)
    assert np.sum((u + 0.01 * null_space(G)[:, 0]) ** 2) > law.energy


def test_a_bounded_discrete_law_matches_bounded_least_squares():
    system = fc.DiscreteStateSpace(A / 2, B[:, 0], order=0.7, memory=4)
    G = system.impulse_response(13).states[:, 0, :0:-1]
    target = G @ np.linspace(0.3, 1, 12)
    best = lsq_linear(
        np.vstack([1e6 * G, np.eye(12)]), np.r_[1e6 * target, [0] * 12], (0, 1), "bvls"
    )
    law = fc.minimum_energy_control(system, target, 12, bounds=(0, 1))
    assert_allclose(law(12)[0], best.x, atol=1e-8)


def test_a_target_out_of_reach_says_why():
    lag = fc.StateSpace(-1, 1, order=1)
    with pytest.raises(fc.InfeasibleError, match=r"x\[0\] ends at 0.86466472 or less"):
        fc.minimum_energy_control(lag, 0.9, 2, bounds=(0, 1))
    with pytest.raises(fc.InfeasibleError, match=r"x\[0\] ends at 0.13533528 or more"):
        fc.minimum_energy_control(lag, 0.1, 2, x0=1, bounds=(0, np.inf))
    with pytest.raises(fc.InfeasibleError, match="not reachable"):
        fc.minimum_energy_control(fc.StateSpace(-np.eye(2), [1, 1], order=0.8), [1, 0], 1)
    with pytest.raises(fc.InfeasibleError, match="longer horizon"):
        fc.minimum_energy_control(fc.DiscreteStateSpace(A, [1, 0], order=0.8), [1, 1], 1)
    with pytest.raises(fc.InfeasibleError, match="within the bounds") as caught:
        fc.minimum_energy_control(fc.StateSpace(A, [1, 0], order=0.8), [1, -1], 1, bounds=(0, None))
    assert caught.value.proven


def test_a_state_that_cancels_is_not_steered_by_its_rounding_errors():
    A = [[-1, 0, 0], [0, -1, 0], [3, -1, -2]]
    system = fc.StateSpace(A, [0.25, 0.75, 0], order=0.8)
    alone = fc.minimum_energy_control(fc.StateSpace(-1, 1, order=0.8), 1, 2)
    assert_allclose(
        fc.minimum_energy_control(system, [0.25, 0.75, 0], 2).energy, alone.energy, 1e-10
    )
    with pytest.raises(fc.InfeasibleError):
        fc.minimum_energy_control(system, [0.25, 0.75, 1], 2)


def test_a_law_that_cannot_be_trusted_is_not_returned():
    ladder = np.eye(20, k=1) + np.eye(20, k=-1) - 2 * np.eye(20)
    with pytest.raises((fc.AccuracyError, fc.InfeasibleError)):
        fc.minimum_energy_control(fc.StateSpace(ladder, np.eye(20)[0], order=0.8), 1, 5)


def test_a_miss_is_judged_by_the_data_and_not_by_an_unstable_free_response():
    with pytest.warns(fc.AccuracyWarning, match="may miss"):
        fc.minimum_energy_control(fc.StateSpace(1, 1, order=0.8), 0, 20, x0=1)
    with pytest.raises(fc.AccuracyError, match="misses"):
        fc.minimum_energy_control(fc.StateSpace(1, 1, order=0.8), 0, 40, x0=1)


@settings(max_examples=15)
@given(st.integers(0, 2**32 - 1))
def test_the_best_input_at_an_instant_matches_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    root, v = rng.normal(size=(5, 5)), 3 * rng.normal(size=(1, 5))
    box = Box(root @ root.T + 0.01 * np.eye(5), -rng.random(5), rng.random(5))
    gains, offsets = box.affine(box.sides(v))
    best = lsq_linear(
        box.cholesky.T, np.linalg.solve(box.cholesky, v[0]), (box.low, box.high), "bvls"
    )
    assert_allclose(gains[0] @ v[0] + offsets[0], best.x, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"x_final": [1, 2, 3]}, ValueError, r"x_final must have shape \(2,\)"),
        ({"bounds": 1}, TypeError, "pair"),
        ({"bounds": (1, 0)}, ValueError, "cross"),
        ({"bounds": (0, np.nan)}, ValueError, "upper bound"),
        ({"bounds": (np.inf, np.inf)}, ValueError, "lower bound"),
        ({"bounds": (0, [1, 2, 3])}, ValueError, "each of the 2 inputs"),
        ({"samples": 0}, ValueError, "at least 1"),
        ({"samples": 2.5}, TypeError, "integer"),
        ({"samples": 10**14}, MemoryError, "GiB"),
        ({"sys": fc.StateSpace(A, order=1)}, ValueError, "needs an input"),
        ({"sys": A}, TypeError, "takes a StateSpace"),
        ({"sys": fc.DiscreteStateSpace(A, B, order=1), "samples": 2}, ValueError, "continuous"),
    ],
)
def test_bad_arguments_are_named(options, error, message):
    arguments = {"sys": fc.StateSpace(A, B, order=0.8), "x_final": 1, "t_final": 1}
    with pytest.raises(error, match=message):
        fc.minimum_energy_control(**arguments | options)


@pytest.mark.parametrize("samples", [None, 4])
def test_a_law_pickles_and_knows_its_horizon(samples):
    system = fc.StateSpace(A, B, order=0.8, states=["a", "b"])
    law = pickle.loads(pickle.dumps(fc.minimum_energy_control(system, 1, 2, samples=samples)))
    assert (law(0.5).shape, law([1, 0.5, 0]).shape) == ((2,), (2, 3))
    assert law.response()["b"][-1] == pytest.approx(1, rel=1e-11)
    assert "up to 2, energy" in repr(law)
    for call in (law, law.response):
        with pytest.raises(ValueError, match="lasts from 0 to 2"):
            call([1, 2.1])


def test_the_examples_of_a_law_run():
    result = doctest.testmod(laws, extraglobs={"fc": fc, "np": np})
    assert result.attempted
    assert not result.failed
