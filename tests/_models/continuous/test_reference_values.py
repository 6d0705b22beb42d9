import json

import numpy as np
import pytest
from folders import DATA
from oracles.laplace import assert_close

import fracore as fc

CASES = [
    pytest.param(case, id=case["name"])
    for name in ("responses_one_order.json", "responses_general.json")
    for case in json.loads((DATA / name).read_text())
]
MILLION = np.linspace(0, 10, 10**6 + 1)

pytestmark = [
    pytest.mark.parametrize("case", CASES),
    pytest.mark.filterwarnings("ignore:this response contains Dirac"),
]


def build(case):
    derivative = case.get("derivative", "caputo")
    return fc.StateSpace(
        case["A"], case["B"], order=case["order"], E=case.get("E"), derivative=derivative
    )


def rows(values):
    return values.reshape(-1, values.shape[-1])


def test_step_impulse_and_initial_responses(case, instruction_set):
    system, t = build(case), case["t"]
    assert_close(rows(system.step_response(t).states), np.array(case["step"]), 1e-12)
    assert_close(system.initial_response(t, case["x0"]).states, np.array(case["initial"]), 1e-12)
    errors = np.abs(rows(system.impulse_response(t).states) - case["impulse"]).max(axis=0)
    assert (errors <= 1e-12 * np.maximum(1, np.abs(case["impulse"]).max(axis=0))).all()


def test_forced_response_on_the_knots(case, instruction_set):
    t = np.union1d(case["knots"], case["t_forced"])
    states = build(case).forced_response(t, np.interp(t, case["knots"], case["u"])).states
    assert_close(states[:, t.searchsorted(case["t_forced"])], np.array(case["forced"]), 1e-12)


def test_a_million_samples_are_as_accurate(case):
    system, u = build(case), np.interp(MILLION, case["knots"], case["u"])
    forced = rows(system.forced_response(MILLION, u).outputs)[:, [100_000, 600_000]]
    assert_close(forced, np.array(case["forced"]), 1e-11)
    picks = [10, 3000, 100_000, -1]
    step = rows(system.step_response(MILLION).outputs)[:, picks]
    assert_close(step, np.array(case["step"]), 1e-12)
    initial = rows(system.initial_response(MILLION, case["x0"]).outputs)[:, picks]
    assert_close(initial, np.array(case["initial"]), 1e-12)
