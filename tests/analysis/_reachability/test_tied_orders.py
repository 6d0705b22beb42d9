"""Reachability and observability where constraints tie together states of different orders."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles.book_circuits import capacitor_loop

import fracore as fc

UNITS = pytest.mark.parametrize("units", [(1, 1, 1, 1), (1e-9, 1e9, 1e4, 1e-3)])


def like_cells(R2, units, **options):
    """Return two cells on one source, each a resistor into two capacitors in parallel.

    The states are the four voltages, and the output is the sum of those of the cells.
    """
    E = np.kron(np.diag([1, R2]), [[2, 3], [0, 0]])
    A = np.kron(np.eye(2), [[-1, 0], [1, -1]])
    options = {"B": [1, 0, 1, 0], "C": [1, 0, 1, 0], **options}
    return fc.StateSpace(A, E=E, order=[0.5, 0.8] * 2, **options).transform(np.diag(units))


@UNITS
@pytest.mark.parametrize("derivative", ["caputo", "riemann-liouville"])
def test_equal_cells_hide_their_difference(units, derivative):
    unequal, equal = (like_cells(R2, units, derivative=derivative) for R2 in (1.001, 1))
    for check in (fc.is_reachable, fc.is_observable, fc.is_constructible):
        assert check(unequal)
        assert "1 of 2 dimensions" in check(equal).reason
    w = fc.is_reachable(equal).witness * units
    assert_allclose(w[:2].sum() / w[2:].sum(), -1)
    x0 = fc.is_observable(equal).witness / units
    assert_allclose(x0 / x0[0], [1, 1, -1, -1])


def test_no_input_reaches_nothing_and_no_output_shows_nothing():
    system = like_cells(2, np.ones(4), B=None, C=np.zeros((0, 4)))
    assert "0 of 2" in fc.is_reachable(system).reason
    assert "0 of 2" in fc.is_observable(system).reason


@UNITS
def test_a_floating_node_keeps_its_charge_only_with_one_order(units):
    E, A, B = capacitor_loop()
    for order, reachable in ((0.7, False), ([0.5, 0.7, 0.9], True)):
        system = fc.StateSpace(A, B, E=E, order=order).transform(np.diag(units[:3]))
        assert fc.is_reachable(system) == reachable
        samples = system(np.array([0.3, 1, 4])).real.reshape(3, -1)
        assert np.linalg.matrix_rank(samples, 1e-9) == 2 + reachable
