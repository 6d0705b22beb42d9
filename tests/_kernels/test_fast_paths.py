"""The routes that only long records and many points take."""

import _thread
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fracore as fc
from fracore import _kernels
from fracore._laplace.block_filter import BLOCK, BlockFilter, is_smooth
from fracore._numerics.grids import even_step
from fracore._numerics.mittag_leffler.evaluate import _run
from fracore._numerics.power_series import sum_powers
from fracore._resolvent.characteristic_matrix import PowerMatrix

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
