"""The engine notices its own faults, and long work can be interrupted."""

import _thread
import threading

import numpy as np
import pytest

import fracore as fc
from fracore._resolvent import poles


def test_a_pole_that_the_search_misses_is_an_error(monkeypatch):
    monkeypatch.setattr(poles, "find_zeros", lambda *_: np.zeros(0, complex))
    system = fc.StateSpace([[0.5, 2], [-2, 0.5]], [0, 2], order=[0.99, 1.05])
    with pytest.raises(fc.AccuracyError, match="misses direct solves"):
        system.forced_response([0, 1, 50], 1)


def test_a_slightly_wrong_residue_is_a_warning(monkeypatch):
    polish = poles.refine_poles

    def spoiled(*arguments):
        return [p._replace(right=p.right * (1 + 1e-7)) for p in polish(*arguments)]

    monkeypatch.setattr(poles, "refine_poles", spoiled)
    with pytest.warns(fc.AccuracyWarning, match="accurate to only"):
        fc.StateSpace([[0.5, 2], [-2, 0.5]], [0, 2], order=1).step_response([100])


def test_a_long_simulation_answers_ctrl_c():
    # Uninterrupted, this takes minutes.
    system = fc.StateSpace(-np.eye(30), np.eye(30), np.ones((4, 30)), order=0.5)
    t = np.cumsum(np.random.default_rng(0).random(3_000_000))
    timer = threading.Timer(1.0, _thread.interrupt_main)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            system.forced_response(t, 1)
    finally:
        timer.cancel()
