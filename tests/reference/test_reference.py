"""`fracore.reference` runs no compiled code, and leaves other threads and later calls alone."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles.laplace import assert_close
from processes import output_of

import fracore as fc
from fracore import _kernels, reference
from fracore._kernels.numpy import mittag_leffler_rational
from fracore._numerics.mittag_leffler.rule import fixed_rule

# Each function with each kind of system that it takes, as (name, arguments, options).
CALLS = """
import numpy as np
import fracore as fc

A, t = [[-0.1, 3], [-3, -0.2]], np.linspace(0, 2, 41)
continuous = fc.StateSpace(A, [1, 0], order=[0.9, 0.8])
descriptor = fc.StateSpace(A, [1, 0], E=np.diag([1, 0]), order=0.8)
discrete = fc.DiscreteStateSpace(np.divide(A, 9), [1, 0], order=0.6)
delayed = fc.DelayStateSpace(A, [1, 0], delays=[(0.7, -np.eye(2))])
roesser = fc.Roesser(np.divide(A, 9), [1, 0], horizontal=1, order=1)
circuit = fc.Circuit.from_netlist("RC\\nV1 a 0 1\\nR1 a b 1\\nC1 b 0 1 order=0.8")
function = 1 / (fc.s**0.8 + 1)
long = np.arange(3000) / 100
calls = [
    ("difference_coefficients", (0.5, 100), {}),
    ("fractional_difference", (np.cos(long), -1.5), {}),
    ("fractional_integral", (np.cos(t), t**2, 0.5), {}),
    ("fractional_derivative", (np.cos(long), long, 0.5), {}),
    ("mittag_leffler", (-1.0, 0.5), {}),
    ("mittag_leffler", (1j * np.linspace(0, 1, 70_000), 0.5), {"workers": 2}),
    ("mittag_leffler_matrix", (A, 0.7), {}),
    ("series_coefficients", (continuous, 3, 4), {}),
    ("forced_response", (continuous, long, np.cos(long), 1), {}),
    ("forced_response", (descriptor, t**2, np.cos(t)), {"hold": "zero"}),
    ("forced_response", (discrete, 400, 1), {}),
    ("forced_response", (delayed, t, np.cos(t), 1), {}),
    ("forced_response", (roesser, t, t, 1), {}),
    ("transition", (discrete, [0, 5]), {}),
]
for system in (continuous, descriptor):
    calls += [(name, (system, t[1:]), {}) for name in ("transition", "frequency_response")]
calls.append(("forced_transition", (continuous, t[1:]), {}))
for system in (continuous, discrete, delayed, circuit, function):
    calls += [(f"{kind}_gramian", (system, 2), {}) for kind in ("reachability", "observability")]

def numbers(result):
    return getattr(result, "states", getattr(result, "complex", result))
"""
ALL_CALLS = """
import pickle, warnings
warnings.simplefilter("error")
results = [getattr(fc.reference, name)(*given, **options) for name, given, options in calls]
values = [numbers(pickle.loads(pickle.dumps(result))) for result in results]
assert not compiled_modules()
print(pickle.dumps(values).hex())
"""


def ringing():
    return fc.StateSpace([[-0.1, 3], [-3, -0.2]], [1, 0], order=[0.9, 0.9**0.5])


@pytest.mark.parametrize("broken", [None, ".*"])
def test_every_function_gives_the_public_result_without_compiled_code(broken):
    values = pickle.loads(bytes.fromhex(output_of(CALLS + ALL_CALLS, broken=broken)))
    names = {}
    exec(CALLS, names)
    assert {name for name, _, _ in names["calls"]} == set(reference.__all__)
    for got, (name, given, options) in zip(values, names["calls"], strict=True):
        if hasattr(fc, name):
            expected = getattr(fc, name)(*given, **options)
        else:
            expected = getattr(given[0], name)(*given[1:], **options)
        tolerance = 1e-8 if given[0] is names["delayed"] else 1e-12
        assert_close(got, names["numbers"](expected), tolerance)


def test_other_threads_keep_their_kernels_meanwhile():
    default, seen = _kernels.panels, set()

    def history(time):
        if not seen:
            seen.add(("caller", _kernels.panels.__name__))
            seen.add(("other", pool.submit(lambda: _kernels.panels.__name__).result()))
        seen.add(("caller", _kernels.panels.__name__))
        return 1.0

    with ThreadPoolExecutor(1) as pool:
        reference.forced_response(fc.DelayStateSpace(0, delays=[(1, -1)]), [0, 1], 0, history)
    assert seen == {("caller", "fracore._kernels.numpy.panels"), ("other", default.__name__)}
    assert _kernels.panels is default


def test_workers_run_the_numpy_kernels(monkeypatch):
    apply_rule, threads, both = mittag_leffler_rational.apply_rule, [], threading.Barrier(2)

    def watched(*arguments):
        threads.append((threading.get_ident(), *_kernels.in_use()))
        both.wait(60)
        return apply_rule(*arguments)

    monkeypatch.setattr(mittag_leffler_rational, "apply_rule", watched)
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    reference.mittag_leffler(np.full(200, 1j), [[0.5], [0.6]], workers=2)
    assert len(set(threads)) == 2
    assert {kernels for _, kernels in threads} == {"numpy"}


def test_an_error_restores_the_kernels():
    default = _kernels.in_use()
    with pytest.raises(ValueError, match="alpha must be above 0"):
        reference.mittag_leffler(1.0, -1)
    assert _kernels.in_use() == default


def test_a_system_keeps_nothing_of_a_reference_call():
    system = ringing()
    before = pickle.dumps(system)
    assert reference.forced_response(system, np.arange(30.0), 1).states.any()
    reference.reachability_gramian(system, 9.0)
    assert pickle.dumps(system) == before


def test_a_reference_call_uses_nothing_that_a_system_has_worked_out():
    used, t = ringing(), np.arange(30.0)
    used.transition(t)
    assert_array_equal(reference.transition(used, t), reference.transition(ringing(), t))


def test_each_set_of_kernels_has_its_own_cached_rules():
    default = fixed_rule(0.5, 1.0)
    with _kernels.instruction_set("numpy"):
        assert fixed_rule(0.5, 1.0) is fixed_rule(0.5, 1.0) is not default
    assert fixed_rule(0.5, 1.0) is default


def test_discrete_arguments_may_have_looser_shapes_than_the_method_takes():
    delays = [np.eye(2) / 9, np.ones((2, 2)) / 9]
    system = fc.DiscreteStateSpace(-np.eye(2), np.eye(2), order=0.5, state_delays=delays, dt=0.1)
    u, past = np.arange(5.0), np.array([[1, 2], [3, 4]])
    expected = system.forced_response(5, [u, u], 1, past_states=past).outputs
    for t in (5, 5.0, np.arange(5)):
        got = reference.forced_response(system, t, u, [1], past_states=past.ravel(), past_inputs=1)
        assert_allclose(got.outputs, expected, rtol=1e-13)
    got = reference.forced_response(system, t=5, u=[[1], [2]]).outputs
    assert_allclose(got, system.forced_response(5, [1, 2]).outputs, rtol=1e-13)
    got = reference.transition(system, [[0, 3], [-1, 2.5]])
    assert_allclose(got, system.transition([0, 3, -1, 2]).reshape(2, 2, 2, 2), rtol=1e-13)


def test_frequencies_may_have_any_shape_and_a_system_no_inputs():
    omega = np.array([[1.0, 2], [3, 4]])
    got = reference.frequency_response(fc.StateSpace(-1, 1, order=1), omega).complex
    assert_allclose(got, 1 / (1 + 1j * omega.ravel()), rtol=1e-14)
    assert reference.frequency_response(fc.StateSpace(-1, order=1), omega).complex.shape == (
        1,
        0,
        4,
    )


@pytest.mark.parametrize("workers", [0, None, -1, -1000])
def test_any_workers_are_accepted(workers):
    assert_allclose(reference.mittag_leffler([1.0], 2, workers=workers), np.cosh(1), rtol=1e-14)
