"""The mode engine on every instruction set, against the NumPy kernels and a second route."""

import numpy as np
import pytest
from oracles.laplace import assert_close

import fracore as fc
from fracore._resolvent.characteristic_matrix import PowerMatrix

pytestmark = pytest.mark.usefixtures("instruction_set")


def system(n=5, m=2, p=3):
    rng = np.random.default_rng(n)
    A = rng.normal(size=(n, n)) / n - np.eye(n)
    A[:2, :2] = [[0, 9], [-9, 0]]
    ports = rng.normal(size=(n, m)), rng.normal(size=(p, n)), rng.normal(size=(p, m))
    return fc.StateSpace(A, *ports, order=np.resize([0.9, 0.95], n))


@pytest.mark.parametrize("hold", ["linear", "zero"])
@pytest.mark.parametrize("count", [2, 100, 2561, 7000])
def test_modes_on_an_even_grid(count, hold):
    t, u = np.arange(count) / 16, np.random.default_rng(count).normal(size=(2, count))
    plain = fc.reference.forced_response(system(), t, u, 1, hold=hold)
    got = system().forced_response(t, u, 1, hold=hold).outputs
    assert_close(got, plain.outputs, 1e-12)
    # A repeated last sample makes the grid uneven, which is stepped through without blocks.
    again = np.append(np.arange(count), count - 1)
    stepped = system().forced_response(t[again], u[:, again], 1, hold=hold).outputs
    assert_close(got, stepped[:, :-1], 1e-12)


@pytest.mark.parametrize("hold", ["linear", "zero"])
def test_modes_on_an_uneven_grid_with_jumps(hold):
    rng = np.random.default_rng(0)
    t = np.cumsum(10 ** rng.uniform(-7, 1, 700) * (rng.random(700) > 0.1))
    u = rng.normal(size=(2, 700))
    plain = fc.reference.forced_response(system(), t, u, hold=hold)
    assert_close(system().forced_response(t, u, hold=hold).states, plain.states, 1e-12)


@pytest.mark.parametrize("t", [np.logspace(-9, 3, 101), np.linspace(1e-3, 20, 5003)])
def test_series_and_mode_sums(t):
    assert_close(system().transition(t), fc.reference.transition(system(), t), 1e-12)
    assert_close(system().forced_transition(t), fc.reference.forced_transition(system(), t), 1e-12)
    # At so few times the modes are summed one by one, and not as a polynomial.
    for method in (system().transition, system().forced_transition):
        assert_close(method(t)[::41], method(t[::41]), 1e-12)


@pytest.mark.parametrize("n", [2, 5, 21])
def test_series_recurrence(n):
    plain = fc.reference.series_coefficients(system(n), 4, 7)
    assert_close(system(n).series_coefficients(4, 7), plain, 1e-14)
    first, second = (system(n).A * (system(n).order == order)[:, None] for order in (0.9, 0.95))
    # The extra row and column stay zero, and stand for the index -1.
    terms = np.zeros((5, 8, n, n))
    for i, j in np.ndindex(4, 7):
        terms[i, j] = first @ terms[i - 1, j] + second @ terms[i, j - 1] if i + j else np.eye(n)
    assert_close(system(n).series_coefficients(4, 7), terms[:4, :7], 1e-14)


@pytest.mark.parametrize(("n", "m"), [(2, 1), (5, 2), (21, 12)])
def test_solves(n, m):
    omega = np.logspace(-3, 3, 20)
    plain = fc.reference.frequency_response(system(n, m), omega).complex
    assert_close(system(n, m).frequency_response(omega).complex, plain, 1e-13)
    sys = system(n, m)
    M = (1j * omega[:, None, None]) ** sys.order * np.eye(n) - sys.A
    dense = sys.C @ np.linalg.solve(M, sys.B[None]) + sys.D
    assert_close(sys.frequency_response(omega).complex, dense.transpose(1, 2, 0), 1e-13)


@pytest.mark.parametrize("band", [1, 20])
def test_log_determinant(band):
    rng = np.random.default_rng(band)
    A, E = (np.triu(np.tril(M, band), -band) for M in rng.normal(size=(2, 20, 20)))
    w = rng.normal(size=6) + 4j * rng.normal(size=6)
    value, slope, _ = PowerMatrix({0.0: A, 0.7: E}).log_determinant(w)
    timed = E * np.exp(0.7 * w)[:, None, None]
    np.testing.assert_allclose(np.exp(value), np.linalg.det(A + timed), rtol=1e-11)
    traces = np.trace(np.linalg.solve(A + timed, 0.7 * timed), axis1=1, axis2=2)
    np.testing.assert_allclose(slope, traces, rtol=1e-11)
