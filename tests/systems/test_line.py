import dataclasses
import pickle

import matplotlib.pyplot as plt
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles.line_solutions import forward

import fracore as fc

LINE = fc.TransmissionLine(1, 2, 3, 4, length=0.5)


@pytest.mark.parametrize("orders", [(1, 1), (1, 0.6), (0.7, 0.9), (0.5, 0.2)])
@pytest.mark.parametrize("G", [0, 3])
def test_the_chain_matrix_inverts_the_series_in_x(orders, G):
    line = dataclasses.replace(LINE, G=G, space_order=orders[0], time_order=orders[1])
    s = np.array([0, 1e-12j, 0.3j, 2 + 1j, -1 - 3j])
    with mp.workdps(60):
        expected = [(forward(line, 0.5, complex(point)) ** -1).tolist() for point in s]
    assert_allclose(line.chain_matrix(s), np.array(expected, complex).transpose(1, 2, 0), 1e-11)


def test_chain_matrices_of_two_halves_multiply_to_that_of_the_whole():
    half = dataclasses.replace(LINE, length=0.25).chain_matrix(2j)
    assert_allclose(half @ half, LINE.chain_matrix(2j), rtol=1e-14)


def test_the_roesser_model_has_the_equations_of_the_line():
    model = dataclasses.replace(LINE, space_order=0.7, time_order=0.9).roesser()
    assert_array_equal(model.order, [0.7, 0.7, 0.9, 0.9])
    # A wave with D_x^α = -γ and D_t^β = 1 has Z = 3 and Y = 7, and G multiplies its voltage.
    gamma = np.sqrt(21)
    state = np.tile([3 / gamma, 1], 2)
    assert_allclose(model.E @ ([-gamma, -gamma, 1, 1] * state), model.A @ state, atol=1e-14)
    assert_array_equal(model.C @ state, state[:2])
    assert not model.B.any()


def test_a_line_is_immutable_and_pickles():
    assert pickle.loads(pickle.dumps(LINE)) == LINE
    with pytest.raises(AttributeError):
        LINE.R = 2


def test_places_keep_their_order_and_arguments_are_copied():
    x, t = np.array([0.5, 0, 0.2]), np.array([1.0, 2])
    response = LINE.response(x, t)
    assert_allclose(response.voltage[2], LINE.response(0.2, t).voltage[0])
    assert not np.shares_memory(response.x, x)
    assert not np.shares_memory(response.time, t)


@pytest.mark.parametrize(("places", "times", "curves"), [(2, 20, 2), (20, 3, 3), (9, 9, 0)])
def test_a_response_plots_curves_or_a_map(places, times, curves):
    response = LINE.response(np.linspace(0, 0.5, places), np.linspace(0, 2, times))
    figure = response.plot("current")
    assert len(figure.axes[0].lines) == curves
    assert "Current (A)" in [ax.get_ylabel() for ax in figure.axes]
    plt.close(figure)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: fc.TransmissionLine(-1, 0, 0, 1, length=1), ValueError, "R must not be negative"),
        (lambda: fc.TransmissionLine(1, 0, 0, 1, length=0), ValueError, "length must be above"),
        (lambda: fc.TransmissionLine(1, 0, 0, 1e99, length=1), ValueError, "limits"),
        (lambda: dataclasses.replace(LINE, time_order=1.5), ValueError, "time_order must"),
        (lambda: fc.TransmissionLine(0, 0, 0, 1, length=1).response(0, 1), ValueError, "one node"),
        (lambda: LINE.response(0.6, 1), ValueError, "on the line"),
        (lambda: LINE.response(0, [-1, 1]), ValueError, "negative"),
        (lambda: LINE.response(0, [2, 1]), ValueError, "backwards"),
        (lambda: LINE.response(0, [0, 1], [1, 2, 3]), ValueError, "2 samples"),
        (lambda: LINE.response(0, 1, lambda t: np.nan), ValueError, r"source\(.*finite"),
        (lambda: LINE.response(0, 1, lambda t: [t, t]), ValueError, "one number"),
        (lambda: LINE.response(0, 1, load=-np.inf), ValueError, "load"),
        (lambda: LINE.response(0, 1, source_resistance=1j), TypeError, "real"),
        (lambda: LINE.response(0, 1).plot("power"), ValueError, "signal must"),
        (lambda: LINE.propagate(0.1, [0, 1, 2], [0, 1, 4], 0), ValueError, "12 samples"),
        (lambda: LINE.propagate(0.1, [1, 2], [0, 1], np.sin), ValueError, "start at 0"),
        (lambda: LINE.propagate(0.1, 0, 1, 1), ValueError, "some time"),
        (lambda: LINE.chain_matrix(1e4), fc.DivergenceError, "too large"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
