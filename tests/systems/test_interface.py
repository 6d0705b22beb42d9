"""Shapes, names, immutability and bad input."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fracore as fc

A = [[-3, 2], [2, -3]]
T = [0, 1, 2, 3, 4]
SISO = fc.StateSpace(A, [1, 0], [1, 1], order=0.7)
MIMO = fc.StateSpace(
    A,
    np.eye(2),
    [[1, 0], [0, 1], [1, 1]],
    order=0.7,
    states=["a", "b"],
    inputs=["I1", "I2"],
    outputs=["V(out)", "_hidden", "$x^$"],
)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_defaults_are_read_back_as_arrays():
    system = fc.StateSpace(A, order=1)
    assert (system.nstates, system.ninputs, system.noutputs) == (2, 0, 2)
    assert_array_equal([system.C, system.E], [np.eye(2)] * 2)
    assert system.D.shape == system.B.shape == (2, 0)
    assert_array_equal(system.order, np.ones(2), strict=True)


@pytest.mark.parametrize(
    ("system", "per_input", "plain"),
    [
        (SISO, [(5,), (2, 5)], [(5,), (2, 5)]),
        (MIMO, [(3, 2, 5), (2, 2, 5)], [(3, 5), (2, 5)]),
        (fc.StateSpace(A, [1, 0], order=1), [(2, 1, 5)] * 2, [(2, 5)] * 2),
        (fc.StateSpace(A, np.eye(2), [1, 1], order=1), [(1, 2, 5), (2, 2, 5)], [(1, 5), (2, 5)]),
    ],
)
def test_shapes(system, per_input, plain):
    for response in (system.step_response(T), system.impulse_response(T)):
        assert [response.outputs.shape, response.states.shape] == per_input
    for response in (system.forced_response(T, 1), system.initial_response(T, [1, 2])):
        assert [response.outputs.shape, response.states.shape] == plain
    assert system.simulator(1).advance(np.ones((system.ninputs, 5))).shape == plain[0]
    assert system(T).shape == system.frequency_response(T).complex.shape == per_input[0]
    assert np.shape(system(1j)) == np.shape(system.dcgain()) == per_input[0][:-1]
    assert system.transition(T).shape == (5, 2, 2)
    assert system.forced_transition(1).shape == (2, 2)


def test_a_system_without_states_is_a_gain():
    gain = fc.StateSpace(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), 3, order=0.5)
    assert_array_equal(gain.forced_response(T, T).outputs, 3 * np.array(T))
    assert_array_equal(gain.simulator(1).advance(T), 3 * np.array(T))
    assert (gain.step_response().outputs == 3).all()
    assert gain.dcgain() == gain(2j) == 3
    assert gain.poles().size == gain.transition(1).size == gain.step_response(T).states.size == 0


def test_signals_are_found_by_name():
    response = MIMO.forced_response(T, [1, 2])
    t, y = response
    assert_array_equal(t, T)
    assert_array_equal(response["v(OUT)"], y[0])
    assert_array_equal(response["b"], response.states[1])
    assert_array_equal(response["I2"], [2] * 5)
    values = MIMO.frequency_response([1, 2])
    assert_array_equal(values["_hidden", "I1"], values.complex[1, 0])
    with pytest.raises(KeyError, match=r"V\(out\)"):
        response["V(in)"]


def test_arguments_are_neither_changed_nor_kept():
    matrix, t, u, x0 = np.array(A, float), np.array(T, float), np.ones(5), np.ones(2)
    system = fc.StateSpace(matrix, [1, 0], order=0.7)
    response = system.forced_response(t, u, x0)
    for argument in (matrix, t, u, x0):
        argument *= 3
    assert_array_equal(system.A, A)
    assert_array_equal(response.states, response.outputs)


def test_any_layout_and_type_of_array_works():
    t = np.arange(10, dtype=np.float32)[::2] / 2
    u = np.asfortranarray(np.arange(10).reshape(2, 5))
    t.flags.writeable = u.flags.writeable = False
    expected = MIMO.forced_response(T, u.tolist()).outputs
    assert_array_equal(MIMO.forced_response(t, u).outputs, expected)


def test_systems_are_immutable_and_picklable():
    copy = pickle.loads(pickle.dumps(MIMO))
    assert repr(copy) == "<StateSpace: 2 states, 2 inputs, 3 outputs, order 0.7>"
    with pytest.raises(AttributeError, match="immutable"):
        copy.A = 0
    with pytest.raises(ValueError, match="read-only"):
        copy.A[0, 0] = 0
    response = pickle.loads(pickle.dumps(copy.step_response(T)))
    assert_array_equal(response["a"], MIMO.step_response(T)["a"])


def test_threads_can_share_a_system():
    def build():
        return fc.StateSpace([[0, 2], [-2, -0.05]], [0, 2], order=[0.9, 0.95])

    shared, t = build(), np.linspace(0, 10, 50_000)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda k: shared.forced_response(t, k).outputs / k, range(1, 9)))
    assert_allclose(results, [build().forced_response(t, 1).outputs] * 8, atol=1e-12)


ENDLESS = np.broadcast_to(1.0, 10**12)
LARGE = fc.StateSpace(-np.eye(900), order=0.5)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: fc.StateSpace([[1, 2]], order=1), ValueError, "A must be a square"),
        (lambda: fc.StateSpace([[1, 2], [3]], order=1), ValueError, "rectangular"),
        (lambda: fc.StateSpace([[1j]], order=1), TypeError, "A must be real"),
        (lambda: fc.StateSpace("A", order=1), TypeError, "A must hold numbers"),
        (lambda: fc.StateSpace([[1, np.nan], [0, 1]], order=1), ValueError, r"A\[0, 1\] is nan"),
        (lambda: fc.StateSpace(np.eye(1001), order=1), ValueError, "limit is 1000"),
        (lambda: fc.StateSpace(A, [1, 2, 3], order=1), ValueError, "B must have a row"),
        (lambda: fc.StateSpace(A, C=[1, 2, 3], order=1), ValueError, "C must have a column"),
        (lambda: fc.StateSpace(A, [1, 2], D=1, order=1), ValueError, r"D must have shape \(2, 1\)"),
        (lambda: fc.StateSpace(A, order=1, E=1), ValueError, "E must be 2 x 2"),
        (lambda: fc.StateSpace(A, order=0), ValueError, "order must be above 0"),
        (lambda: fc.StateSpace(A, order=[1, -1]), ValueError, "order must be above 0"),
        (lambda: fc.StateSpace(A, order=np.inf), ValueError, "order must be finite"),
        (lambda: fc.StateSpace(A, order=1e9), ValueError, "limit is 50"),
        (lambda: fc.StateSpace(A, order=[1, 1, 1]), ValueError, "one for each"),
        (lambda: fc.StateSpace(A, order=1, derivative="grunwald"), ValueError, "'caputo' or"),
        (lambda: fc.StateSpace(A, order=1, states=["a"]), ValueError, "2 states, but 1"),
        (lambda: fc.StateSpace(A, order=1, states=["a", "a"]), ValueError, "must differ"),
        (lambda: fc.StateSpace(A, order=1).step_response(), ValueError, "needs an input"),
        (lambda: fc.StateSpace(A, order=1).forced_response(T, 1), ValueError, "no inputs"),
        (lambda: SISO.step_response([0, 2, 1]), ValueError, r"backwards, but t\[2\]"),
        (lambda: SISO.step_response([-1, 0]), ValueError, "negative"),
        (lambda: SISO.step_response([]), ValueError, "at least one"),
        (lambda: SISO.transition([[1, 2]]), ValueError, "1-D"),
        (lambda: SISO.forced_response([0, np.nan]), ValueError, "t must be finite"),
        (lambda: SISO.forced_response(T, [1, 2]), ValueError, r"u must have shape \(1, 5\)"),
        (lambda: MIMO.forced_response(T, np.ones((5, 2))), ValueError, r"shape \(2, 5\)"),
        (lambda: SISO.forced_response(T, np.inf), ValueError, "u must be finite"),
        (lambda: SISO.forced_response(T, np.ma.masked_less(T, 1)), ValueError, "masked"),
        (lambda: SISO.forced_response(T, hold="cubic"), ValueError, "'linear' or 'zero'"),
        (lambda: SISO.initial_response(T, [1, 2, 3]), ValueError, "x0 must have shape"),
        (lambda: SISO.initial_response(T, np.eye(2)), ValueError, "x0 must have shape"),
        (
            lambda: fc.StateSpace(A, order=[0.5, 1.5]).initial_response(T, np.ones((2, 2))),
            ValueError,
            r"x0\[1, 0\] must be 0",
        ),
        (lambda: SISO.simulator(0), ValueError, "dt must be above 0"),
        (lambda: SISO(np.nan), ValueError, "s must be finite"),
        (lambda: SISO.frequency_response([1j]), TypeError, "omega must be real"),
        (lambda: SISO.frequency_response().plot("smith"), ValueError, "'bode' or"),
        (lambda: SISO.series_coefficients(2, 2), ValueError, "1 distinct"),
        (lambda: SISO.series_coefficients(-1), ValueError, "negative"),
        (lambda: SISO.series_coefficients(2.5), TypeError, "integer"),
        (lambda: SISO.series_coefficients(1000), fc.DivergenceError, "overflow"),
        (lambda: SISO.series_coefficients(10**13), MemoryError, "GiB"),
        (lambda: SISO.forced_response(ENDLESS), MemoryError, "GiB"),
        (lambda: SISO.simulator(1).advance(ENDLESS), MemoryError, "GiB"),
        (lambda: LARGE.transition(np.arange(10**6)), MemoryError, "GiB"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_time_plot_shows_the_data_under_their_literal_names():
    response = MIMO.forced_response(T, 1)
    figure = response.plot()
    figure.canvas.draw()
    (ax,) = figure.axes
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "V(out)",
        "_hidden",
        "$x^$",
    ]
    assert_array_equal([line.get_ydata() for line in ax.lines], response.outputs)
    assert (ax.get_xlabel(), ax.get_xscale()) == ("Time (s)", "linear")


def test_logarithmic_times_get_a_logarithmic_axis():
    _, ax = plt.subplots()
    SISO.step_response(np.logspace(-3, 3)).plot("x[1]", ax=ax)
    assert (ax.get_xscale(), ax.get_ylabel()) == ("log", "x[1]")


def test_frequency_plots_show_the_data():
    response = SISO.frequency_response()
    upper, lower = response.plot().axes
    assert_allclose(upper.lines[0].get_ydata(), 20 * np.log10(response.magnitude))
    assert_allclose(lower.lines[0].get_ydata(), np.degrees(response.phase))
    assert "rad/s" in lower.get_xlabel()
    for kind, sign in (("nyquist", 1), ("impedance", -1)):
        line = response.plot(kind).axes[0].lines[0]
        assert_array_equal(line.get_ydata(), sign * response.complex.imag)


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match='"plot" extra'):
        SISO.step_response(T).plot()
