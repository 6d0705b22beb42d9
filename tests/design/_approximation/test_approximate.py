import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import erfcx

import fracore as fc
from fracore import s
from fracore._numerics.rational.powers import power_ladder
from fracore.design._approximation import order_one
from fracore.design._approximation.substitution import substitute


def direct(A, B, C, D, omega, order=1.0, E=None):
    """Return (N, p, m) values of a transfer matrix by plain solves."""
    E = np.eye(len(A)) if E is None else E
    M = E * (1j * omega[:, None, None]) ** order - A
    return C @ np.linalg.solve(M, np.broadcast_to(B, (len(omega), *B.shape))) + D


def error_of(model, exact, band):
    omega = np.geomspace(*band, 1000)
    expected = exact(omega).reshape(len(omega), *model.D.shape)
    return np.abs(direct(model.A, model.B, model.C, model.D, omega) / expected - 1).max()


@pytest.mark.parametrize("order", [1e-4, 0.1, 0.5, 0.93])
@pytest.mark.parametrize(
    ("band", "tolerance"), [((3, 4), 1e-2), ((1e-3, 1e4), 1e-3), ((1, 1e3), 1e-10)]
)
def test_a_ladder_is_positive_and_as_accurate_as_it_says(order, band, tolerance):
    ladder, error = power_ladder(order, *band, tolerance)
    z = 1j * np.geomspace(*band, 2000)
    (c, r), (d, q) = ladder.fractions(), ladder.reciprocal_fractions()
    assert min(c, d, *r, *q) > 0
    impedance = c / z + (r / (z[:, None] + ladder.poles)).sum(axis=1)
    admittance = z * (d + (q / (z[:, None] + ladder.zeros)).sum(axis=1))
    assert np.abs(impedance * z**order - 1).max() <= error <= tolerance
    assert_allclose(impedance * admittance, 1, rtol=1e-13)


@pytest.mark.parametrize(
    ("formula", "band", "tolerance", "most"),
    [
        (lambda s: 1 / (s**0.5 + 1), (1e-2, 1e2), 1e-3, 9),
        (lambda s: 1 / (s**0.5 + 1), (1e-2, 1e2), 1e-8, 25),
        (lambda s: s**-0.5, (1e-3, 1e4), 1e-3, 16),
        (lambda s: 1 / (14994 * s**1.31 + 6009.5 * s**0.97 + 1.69), (1e-6, 1e2), 1e-3, 13),
        (lambda s: 2 + 3 / s**0.9 + 0.5 * s**1.2, (1e-2, 1e2), 1e-2, 14),
        (lambda s: 1 / (s**0.7 + 1) ** 6, (1e-3, 1e5), 1e-3, 20),
        (lambda s: 1 / (s**1.999 + 1), (1e-2, 1e2), 1e-4, 6),
        (lambda s: (s**2 + 1) / (s**2 + s**0.5 + 1), (1e-2, 1e2), 1e-3, 10),
        (lambda s: 1 / (1e-9 * s**0.8 + 1e-3), (1e5, 1e10), 1e-3, 10),
        (lambda s: s + 1, (1e-2, 1e2), 1e-3, 1),
    ],
)
def test_a_function_is_met_with_few_states_and_an_honest_error(formula, band, tolerance, most):
    model = fc.approximate(formula(s), band, tolerance=tolerance)
    error = error_of(model, lambda omega: formula(1j * omega), band)
    assert error <= model.error <= tolerance
    assert model.nstates <= most
    assert (model.order == 1).all()
    assert_array_equal(model.E, np.eye(model.nstates))
    assert (np.linalg.eigvals(model.A).real < 0).all()


def random_system(rng):
    n, m, p = rng.integers(1, 5), *rng.integers(1, 3, 2)
    A = rng.normal(size=(n, n)) - rng.uniform(0, 3) * np.eye(n)
    E = np.diag(rng.choice([0, 1, 1, 1, 2], n))
    order = rng.choice([0.3, 0.55, 0.9, 1, 1.4], n)
    return fc.StateSpace(A, rng.normal(size=(n, m)), rng.normal(size=(p, n)), order=order, E=E)


@pytest.mark.parametrize("seed", range(8))
def test_every_entry_of_a_random_system_is_met_and_stability_is_kept(seed):
    rng = np.random.default_rng(seed)
    G, band = random_system(rng), 10 ** rng.uniform(-3, 1) * np.array([1, 300])
    model = fc.approximate(G, band)
    error = error_of(model, lambda omega: direct(G.A, G.B, G.C, G.D, omega, G.order, G.E), band)
    assert error <= model.error + 1e-14 <= 1.1 * error + 1e-12
    assert model.error <= 1e-3
    assert (np.linalg.eigvals(model.A).real < 0).all() == bool(fc.is_stable(G))


@pytest.mark.parametrize("G", [1 / (s**2.3 + s**0.4 + 2), s**1.5 + 1], ids=str)
def test_substitution_converges_at_high_orders_and_for_improper_systems(G):
    omega = np.geomspace(0.1, 10, 50)
    found = direct(*substitute(G.state_space(), 0.1, 10, tolerance=1e-4), omega)
    assert_allclose(found[:, 0, 0], G(1j * omega), rtol=1e-3)


def test_a_system_that_only_its_order_makes_stable_stays_so_in_a_far_band():
    model = fc.approximate(fc.StateSpace([[1, 2], [-2, 1]], [1, 0], order=0.5), (1e-4, 1e-2))
    assert (np.linalg.eigvals(model.A).real < 0).all()


def test_an_unstable_pole_is_kept_even_outside_the_band():
    assert_allclose(fc.approximate(1 / (s**0.5 - 100), (0.01, 1)).poles().real.max(), 1e4)


def test_the_step_response_agrees_between_the_reciprocals_of_the_band():
    t = np.logspace(-2, 2, 9)
    model = fc.approximate(1 / (s**0.5 + 1), (1e-4, 1e4))
    assert_allclose(model.step_response(t).outputs, 1 - erfcx(np.sqrt(t)), rtol=1e-3)


def test_a_delay_system_is_met():
    model = fc.approximate(fc.DelayStateSpace(-1, 1, delays=[(1, 0.5)], order=0.7), (0.01, 30))
    error = error_of(model, lambda w: 1 / ((1j * w) ** 0.7 + 1 - 0.5 * np.exp(-1j * w)), (0.01, 30))
    assert error <= model.error <= 1e-3
    assert (np.linalg.eigvals(model.A).real < 0).all()


def test_whole_orders_are_converted_exactly():
    model = fc.approximate(fc.StateSpace(-4, 1, order=2), (0.1, 1))
    assert model.nstates == 2
    assert_allclose(model(100j), 1 / (4 - 1e4), rtol=1e-14)


def test_names_zero_entries_and_the_error_survive():
    G = fc.StateSpace(
        -np.eye(2), np.eye(2), order=[0.5, 0.8], inputs=["a", "b"], outputs=["c", "d"]
    )
    model = pickle.loads(pickle.dumps(fc.approximate(G, (1, 10))))
    assert not model.frequency_response([2.0])["c", "b"].any()
    assert model.band == (1, 10)
    assert f"error {model.error:.2g}" in repr(model)
    assert not hasattr(model.output_feedback(np.eye(2)), "error")


@pytest.mark.parametrize(
    ("system", "band", "tolerance", "error", "message"),
    [
        (1 / s, (0, 1), 1e-3, ValueError, "0 < low < high"),
        (1 / s, (2, 1), 1e-3, ValueError, "0 < low < high"),
        (1 / s, 1, 1e-3, ValueError, "shape"),
        (1 / s, (1, np.inf), 1e-3, ValueError, "finite"),
        (1 / s, (1e-20, 1e20), 1e-3, ValueError, "40 decades"),
        (1 / s, (1, 2), 0, ValueError, "tolerance"),
        (1 / s, (1, 2), 1, ValueError, "tolerance"),
        (fc.StateSpace(-1, order=0.5), (1, 2), 1e-3, ValueError, "needs an input"),
        (fc.DiscreteStateSpace(-1, 1, order=0.5), (1, 2), 1e-3, TypeError, "DiscreteStateSpace"),
        (fc.Circuit.from_expression("R1"), (1, 2), 1e-3, TypeError, "hertz"),
        (fc.DelayStateSpace(-9, 1, delays=[(900, 8)]), (1, 2), 1e-3, fc.AccuracyError, "delay"),
    ],
)
def test_what_cannot_be_done_is_refused(system, band, tolerance, error, message):
    with pytest.raises(error, match=message):
        fc.approximate(system, band, tolerance=tolerance)


def test_large_models_are_checked_in_parts_and_a_costly_search_ends(monkeypatch):
    rng, band = np.random.default_rng(0), (1e-2, 1e2)
    A, (B, C, D) = rng.normal(size=(3, 3)) - 3 * np.eye(3), rng.normal(size=(3, 3, 3))
    system = fc.StateSpace(A, B, C, D, order=0.6)
    monkeypatch.setattr(order_one, "_FEW_STATES", 5)
    model = fc.approximate(system, band, tolerance=1e-5)
    assert model.nstates > 32
    assert error_of(model, lambda w: direct(A, B, C, D, w, 0.6), band) <= model.error <= 1e-5
    monkeypatch.setattr(order_one, "_MOST_WORK", 1e4)
    with pytest.raises(fc.AccuracyError, match="too long to check"):
        fc.approximate(system, band, tolerance=1e-5)
