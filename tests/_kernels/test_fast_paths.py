"""The routes that only long records and many points take."""

import _thread
import operator
import threading
import time
from fractions import Fraction
from itertools import accumulate

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import erfcx, factorial

import fracore as fc
from fracore import _kernels
from fracore._laplace.block_filter import BLOCK, BlockFilter, is_smooth
from fracore._numerics.grids import even_step
from fracore._numerics.mittag_leffler.evaluate import _run
from fracore._numerics.power_series import sum_powers
from fracore._resolvent.characteristic_matrix import PowerMatrix
from fracore._resolvent.series import exponent_lattice

LAG = fc.StateSpace(-1, 1, order=0.5)
COUNT = 3003
PLACES = [1, 7, 8, 9, 1000, 1001, *range(COUNT - 10, COUNT)]


def test_a_long_response_owns_its_data(instruction_set):
    t, u = np.arange(COUNT) / 64, np.cos(np.arange(COUNT))
    response, kept = LAG.forced_response(t, u), (t.copy(), u.copy())
    t[:], u[:] = 0, 0
    assert_array_equal((response.time, response.inputs), kept)
    assert_array_equal(response.states[0], response.outputs)


@pytest.mark.parametrize("piece", [1e8, 4000])
def test_a_fault_anywhere_in_a_long_record_is_named(instruction_set, monkeypatch, piece):
    monkeypatch.setattr(_kernels, "_OPERATIONS_IN_A_PIECE", piece)
    good = np.arange(float(COUNT))
    for place in [0, *PLACES]:
        for value in (np.nan, np.inf, -np.inf):
            bad = np.where(good == place, value, good)
            with pytest.raises(ValueError, match=rf"t must be finite, but t\[{place}\] is {value}"):
                LAG.forced_response(bad, good)
            with pytest.raises(ValueError, match=rf"u must be finite, but u\[{place}\] is {value}"):
                LAG.forced_response(good, bad)
    for place in PLACES:
        with pytest.raises(ValueError, match=rf"backwards, but t\[{place}\]"):
            LAG.forced_response(good - 1.5 * (good >= place), good)


@pytest.mark.parametrize("piece", [1e8, 4000])
def test_a_fault_anywhere_in_the_times_of_a_transition_is_named(
    instruction_set, monkeypatch, piece
):
    monkeypatch.setattr(_kernels, "_OPERATIONS_IN_A_PIECE", piece)
    good = np.arange(float(COUNT))
    for place in [0, *PLACES]:
        for value in (np.nan, np.inf, -np.inf):
            with pytest.raises(ValueError, match=rf"t must be finite, but t\[{place}\] is {value}"):
                LAG.transition(np.where(good == place, value, good))
    for place in PLACES:
        with pytest.raises(ValueError, match=rf"backwards, but t\[{place}\]"):
            LAG.transition(good - 1.5 * (good >= place))
    with pytest.raises(ValueError, match="must not be negative"):
        LAG.transition(good - 1)


def test_a_transition_only_reads_its_times(instruction_set):
    t = np.linspace(0, 30, COUNT)
    t.setflags(write=False)
    assert_allclose(LAG.transition(t).ravel(), erfcx(np.sqrt(t)), rtol=1e-11)


def test_one_late_or_early_sample_makes_a_grid_uneven(instruction_set):
    t = np.arange(COUNT) * 0.1
    assert even_step(t) == pytest.approx(0.1)
    assert even_step(t[::3]) == pytest.approx(0.3)
    for place in PLACES[:-1]:
        for shift in (1e-12, -1e-12):
            assert even_step(t + shift * (np.arange(COUNT) == place)) is None


@pytest.mark.parametrize("place", [0, 100, 1500, COUNT - 1])
def test_overflow_anywhere_in_a_long_response_is_an_error(instruction_set, place):
    loud = fc.StateSpace(-1, 1, 1, 1e10, order=0.5)
    with pytest.raises(fc.DivergenceError, match="overflows"):
        loud.forced_response(np.arange(COUNT), 1e300 * (np.arange(COUNT) == place))


@pytest.mark.parametrize(("modes", "p", "m"), [(0, 1, 1), (1, 1, 1), (16, 2, 1), (70, 2, 3)])
def test_a_block_filter_convolves_however_its_input_is_cut(instruction_set, modes, p, m):
    rng, count = np.random.default_rng(modes), 5000
    z = -(10 ** rng.uniform(-8, -0.4, 3 * modes)) * np.exp(1j * rng.uniform(-0.8, 0.8, 3 * modes))
    z = z[is_smooth(z)][:modes]
    weights = rng.normal(size=(modes, p, m)) * z[:, None, None]
    g = (weights.transpose(1, 2, 0) @ np.exp(np.outer(z, np.arange(count)))).real
    g[:, :, :BLOCK] += 0.1 * rng.normal(size=(p, m, BLOCK))
    u = rng.normal(size=(m, count))
    expected = np.array([sum(map(np.convolve, row, u))[:count] for row in g])
    for order, add in [("C", True), ("C", False), ("F", True), ("F", False)]:
        stage, out = (
            BlockFilter(g[:, :, : 2 * BLOCK], z, weights),
            np.zeros((p, count), order=order),
        )
        out[...] = 0 if add else np.nan
        cuts = [0, 1, 1, 63, 64, 200, 777, count]
        for part in map(slice, cuts, cuts[1:]):
            assert stage.feed(np.asarray(u, order=order)[:, part], out[:, part], add=add)
        assert_allclose(out, expected, rtol=0, atol=1e-14 * np.abs(expected).max())


@pytest.mark.parametrize("n", [1, 2, 5, 12, 13])
def test_points_solved_together_match_those_solved_alone(instruction_set, n):
    rng, count = np.random.default_rng(n), 43
    A = rng.normal(size=(n, n)) * 10 ** rng.uniform(-6, 6, (n, 1))
    A[-1] = A[0] * (n > 1)
    function = PowerMatrix({0.0: -A, 0.7: np.eye(n)})
    # Near 0 the matrix is close to singular, so some points need more corrections than others.
    s = 10 ** rng.uniform(-12, 9, count) * np.exp(1j * rng.uniform(-3, 3, count))
    s[5] = 0
    rhs = rng.normal(size=(count, 2, n)) + 0j
    x, _, errors = function.solve(s, rhs)
    alone = [function.solve(s[k, None], rhs[k, None]) for k in range(count)]
    expected, _, errors_alone = (np.concatenate(parts) for parts in zip(*alone, strict=True))
    sure = errors_alone < 1e-12
    assert sure.sum() > 20
    assert not sure[5]
    assert_array_equal(errors < 1e-12, sure)
    assert (np.abs(x - expected).sum(axis=2) <= 4e-16 * np.abs(expected).sum(axis=2))[sure].all()


def test_workers_keep_the_order_of_their_tasks():
    assert _run([lambda k=k: time.sleep(0.001) or [k] for k in range(20)], 3) == list(range(20))


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_workers_stop_after_ctrl_c_or_an_error_in_another_thread(error):
    started = []

    def task():
        started.append(threading.current_thread() is threading.main_thread())
        if not started[-1] and started.count(False) == 2:
            _thread.interrupt_main() if error is KeyboardInterrupt else 1 / 0
        time.sleep(0.01)
        return []

    with pytest.raises(error):
        _run([task] * 1000, 2)
    time.sleep(0.05)
    before = len(started)
    time.sleep(0.05)
    assert before == len(started) < 1000


@pytest.mark.parametrize(
    "exponents", [0.7 * np.arange(23), np.linspace(-30.3, 2, 11), np.geomspace(0.05, 150, 40)]
)
@pytest.mark.parametrize("step", [1, -1])
def test_each_power_keeps_its_relative_accuracy_over_close_times(instruction_set, exponents, step):
    times = np.concatenate([np.full(200, 0.25), np.geomspace(0.9, 1, 20_011)])[::step].copy()
    out = np.empty((len(exponents), len(times)))
    sum_powers(exponents, np.eye(len(exponents)), 8 * times, 8.0, out)
    errors = np.abs(out / times ** exponents[:, None] - 1)
    assert (errors < 4e-15 - 1e-15 * np.abs(exponents).max() * np.log(times)).all()
    assert np.median(errors, axis=1).max() < 5e-16


@pytest.mark.parametrize("order", [0.7, 1.0, 0.05])
def test_a_series_over_close_times_is_accurate_wherever_its_output_starts(instruction_set, order):
    # These are the terms of exp(t^order), and of that less its first twelve terms.
    degrees = np.arange(30)
    coefficients = np.array([np.ones(30), degrees >= 12]) / factorial(degrees)
    times = np.linspace(0.01, 1, 9001)
    expected = polyval(times**order, coefficients.T)
    for offset in range(8):
        out = np.full((2, len(times) + 8), np.nan)
        written = slice(offset, offset + len(times))
        sum_powers(order * degrees, coefficients, times, 1.0, out[:, written])
        assert_allclose(out[0, written], expected[0], rtol=3e-15)
        assert_allclose(out[1, written], expected[1], rtol=5e-14)
        assert np.isnan(out).sum() == 16


@pytest.mark.parametrize("order", [0.6, 4.5, -2.25])
@pytest.mark.parametrize("piece", [1e8, 70])
def test_difference_coefficients_may_end_or_be_cut_at_any_lane(
    instruction_set, monkeypatch, order, piece
):
    monkeypatch.setattr(_kernels, "_OPERATIONS_IN_A_PIECE", piece)
    ratios = ((j - Fraction(order)) / (j + 1) for j in range(140))
    exact = np.array(list(accumulate(ratios, operator.mul, initial=1)), float)
    for count in range(50, 140):
        assert_allclose(fc.difference_coefficients(order, count), exact[:count], rtol=5e-15)


@pytest.mark.parametrize("most", [0, 7, 256, 5000])
@pytest.mark.parametrize("gaps", [[], [7], [7, 9], [2, 4, 13]])
def test_the_exponents_of_a_series_are_its_seeds_plus_sums_of_gaps(instruction_set, gaps, most):
    seeds, reached = [3, -5], {3, -5}
    for value in range(-5, 5000):
        if value in reached:
            reached |= {value + gap for gap in gaps}
    listed = sorted(value for value in reached if value <= 3000)[:most]
    places = {value: k for k, value in enumerate(listed)}

    # Sixteenths add up exactly.
    lattice = exponent_lattice(
        [s / 16 for s in seeds], [g / 16 for g in gaps], limit=3000 / 16, most=most
    )
    assert (16 * lattice.exponents).tolist() == listed
    assert lattice.parents.tolist() == [[places.get(v - g, -1) for g in gaps] for v in listed]
    assert lattice.seed_places == [places.get(seed, -1) for seed in seeds]
    assert 16 * lattice.first_omitted == min(reached - set(listed), default=np.inf)
