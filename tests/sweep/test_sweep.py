"""A slice of the sweep, and proof that its oracles and its judge can tell right from wrong."""

import time
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erfcx

import fracore as fc

pytest.importorskip("flint")

from sweep import run, sums, trial
from sweep.talbot import Inverter


@pytest.mark.parametrize("name", run.CLASSES)
def test_no_result_is_silently_wrong(name):
    trials = [run.run_case(name, seed)[0] for seed in range(4)]
    assert [each.notes for each in trials if each.outcome >= trial.WRONG] == []
    assert any(each.outcome == trial.ACCURATE and each.error > 0 for each in trials)


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param("singular-e", 1158, id="the reduced form at s = 0"),
        pytest.param("singular-e", 1100, id="the reduced form at small s"),
        pytest.param("singular-e", 1037, id="an improper impulse response"),
        pytest.param("one-order", 1065, id="a wide contour that magnifies its errors"),
        pytest.param("one-order", 89, id="a small ring at a low order"),
        pytest.param("singular-e", 1116, id="an initial state that leaks into a constraint"),
        pytest.param("one-order", 5100, id="the oracle at the start of a long cascade"),
    ],
)
def test_hard_draws(name, seed):
    found = run.run_case(name, seed)[0]
    assert found.outcome < trial.WRONG, found.notes


def test_the_oracle_finds_far_poles_of_unrelated_orders():
    # A half-order lag times an oscillator, less the lag's factor: only the ringing is left.
    lag, ringing = sums.term(1, 0.37) + sums.term(1), sums.term(1, 2) + sums.term(250_000)
    t = np.array([0.01, 1, 7])
    values = Inverter(lag * ringing).invert([sums.terms(lag * sums.term(500))], t)[0]
    assert_allclose(values[0], np.sin(500 * t), atol=1e-14)


def test_the_oracle_inverts_a_branch_cut():
    t, root = np.logspace(-6, 6, 5), sums.term(1, 0.5)
    values = Inverter(root + sums.term(1)).invert([sums.terms(root, 1)], t)[0]
    assert_allclose(values[0], erfcx(np.sqrt(t)), rtol=1e-14)


def warned(value, message):
    warnings.warn(message, fc.AccuracyWarning, stacklevel=1)
    return value


def raised(error):
    raise error


@pytest.mark.parametrize(
    ("call", "outcome"),
    [
        (lambda: 1 + 1e-11, trial.ACCURATE),
        (lambda: 1 + 1e-9, trial.WRONG),
        (lambda: np.nan, trial.WRONG),
        (lambda: warned(1.001, "accurate to only 1e-03 of its size"), trial.WARNED),
        (lambda: warned(1.001, "accurate to only 1e-09 of its size"), trial.WRONG),
        (lambda: raised(fc.AccuracyError()), trial.REFUSED),
        (lambda: raised(IndexError()), trial.BROKEN),
        (lambda: np.ones(1) / 0, trial.BROKEN),
    ],
)
def test_the_judge(call, outcome):
    judge = trial.Trial()
    judge.check("call", call, 1.0, 1.0, 1e-10)
    assert judge.outcome == outcome


@pytest.mark.skipif(not hasattr(trial.signal, "setitimer"), reason="needs a timer")
def test_a_slow_call_is_a_fault(monkeypatch):
    def spin():
        start = time.process_time()
        while time.process_time() < start + 5:
            pass
        return 1.0

    monkeypatch.setattr(trial, "SECONDS", 0.02)
    judge = trial.Trial()
    judge.check("call", spin, 1.0, 1.0, 1e-10)
    assert judge.outcome == trial.BROKEN


def test_a_wrong_answer_fails_the_run(monkeypatch, capsys):
    right = fc.mittag_leffler_matrix
    monkeypatch.setattr(fc, "mittag_leffler_matrix", lambda *given: right(*given) * (1 + 1e-8))
    assert run.main(["2", "mittag-leffler-matrix"]) == 1
    assert "off by" in capsys.readouterr().err
