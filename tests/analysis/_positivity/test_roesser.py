import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fracore as fc

METZLER = np.array([[-0.9, 0.7], [0, -0.3]])
GRID = np.array([0, 0.01, 0.5, 2])


def lowest(model, boundary, u=0, t=GRID):
    """Return the least state or output, for constant boundary values and inputs."""
    horizontal, vertical = np.split(np.asarray(boundary, float), [model.horizontal])
    response = model.forced_response(
        t, t, u, horizontal_boundary=horizontal, vertical_boundary=vertical
    )
    return min(response.states.min(), response.outputs.min())


def test_the_example_of_the_book_is_positive():
    verdict = fc.is_positive(fc.Roesser(METZLER, [1, 1], horizontal=1, order=(0.7, 0.9)))
    assert verdict
    assert "Metzler" in verdict.reason
    assert_allclose(verdict.witness, METZLER)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from("ABCD"), st.integers(1, 2))
def test_signs_decide_and_the_witness_shows_in_a_response(seed, name, horizontal):
    rng = np.random.default_rng(seed)
    shapes = {"A": (3, 3), "B": (3, 2), "C": (2, 3), "D": (2, 2)}
    matrices = {key: rng.uniform(0, 0.5, shape) for key, shape in shapes.items()}
    matrices["A"] -= 2 * np.eye(3)
    options = {"horizontal": horizontal, "order": rng.uniform(0.7, 1, 2)}
    model = fc.Roesser(**matrices, **options)
    assert fc.is_positive(model)
    assert lowest(model, rng.integers(0, 2, 3), u=[1, 0]) > -1e-9

    i, j = rng.permutation(min(shapes[name])).tolist()[:2]
    matrices[name][i, j] = -1
    model = fc.Roesser(**matrices, **options)
    assert fc.is_positive(model).witness == (name, i, j)
    of_states = name in "AC"
    assert lowest(model, np.eye(3)[j] * of_states, u=np.eye(3)[j, :2] * (not of_states)) < -1e-3


def test_entries_are_exact_unless_there_is_a_tolerance():
    model = fc.Roesser([[-1, -1e-300], [0, -1]], horizontal=1, order=0.5)
    assert fc.is_positive(model).reason == "A[0, 1] = -1e-300 is negative."
    assert fc.is_positive(model, tol=1e-12)


def test_a_regular_E_is_divided_out():
    E = np.array([[1, -3], [0.7, -2]])
    verdict = fc.is_positive(fc.Roesser(E @ METZLER, E @ [1, 0], horizontal=1, order=0.8, E=E))
    assert verdict
    assert_allclose(verdict.witness, METZLER, rtol=1e-12)
    flipped = fc.Roesser(METZLER, horizontal=1, order=0.8, E=np.diag([-1, 1]))
    assert fc.is_positive(flipped).reason == "(E^-1 A)[0, 1] = -0.7 is negative."


@pytest.mark.parametrize(("order", "edge"), [((1.5, 0.9), "t2 = 0"), ((0.7, 1.5), "t1 = 0")])
def test_a_state_of_an_order_above_one_overshoots_along_its_edge(order, edge):
    model = fc.Roesser(METZLER, [1, 1], horizontal=1, order=order)
    verdict = fc.is_positive(model)
    assert not verdict
    assert edge in verdict.reason
    assert lowest(model, verdict.witness, t=np.linspace(0, 7, 8)) < -0.1


def test_an_order_above_one_is_positive_if_nothing_pulls_its_states_down():
    model = fc.Roesser([[0, 0.7], [0.2, -3]], [1, 1], horizontal=1, order=(1.5, 0.9))
    assert fc.is_positive(model)
    assert lowest(model, [0, 1]) > -1e-9


def test_algebraic_states_are_eliminated():
    def model(algebraic_row, C=None):
        A = [[-1, -1, 1], [1, -1, 0], algebraic_row]
        return fc.Roesser(A, [1, 0, 0], C, horizontal=1, order=0.8, E=np.diag([1, 1, 0]))

    # The third state is twice the second, which makes up for the negative entries.
    positive = model([0, 2, -1], C=[0, -1, 1])
    assert_allclose(fc.is_positive(positive).witness, [[-1, 1, 0], [1, -1, 0], [0, 2, 0]])
    assert lowest(positive, [0, 1, 0]) > -1e-9
    difference = model([-1, 2, -1])
    assert fc.is_positive(difference).witness == ("A", 2, 0)
    assert lowest(difference, [1, 0, 0]) < -0.5
    assert fc.is_positive(model([0, 2, -1], C=[0, -3, 1])).witness == ("C", 0, 1)


def test_a_state_that_follows_an_input_at_once_may_settle_a_higher_index():
    def model(B):
        return fc.Roesser(np.eye(2), B, horizontal=1, order=(0.8, 0.5), E=[[0, 1], [0, 0]])

    verdict = fc.is_positive(model([0, -1]))
    assert verdict.witness == ("B", 0, 0)
    assert "derivative" in verdict.reason
    assert "at once" in fc.is_positive(model([1, 0])).reason
    for undecided in ([-1, 0], None):
        with pytest.raises(ValueError, match="cannot decide"):
            fc.is_positive(model(undecided))


def test_a_model_of_infinite_index_is_refused():
    with pytest.raises(ValueError, match="infinite"):
        fc.is_positive(fc.TransmissionLine(1, 2, 3, 4, length=1).roesser())


@pytest.mark.parametrize("horizontal", [0, 2])
@pytest.mark.parametrize("order", [0.6, 1.4])
def test_with_one_direction_the_verdict_is_that_of_one_dimension(horizontal, order):
    model = fc.Roesser(METZLER, horizontal=horizontal, order=order)
    assert fc.is_positive(model) == fc.is_positive(fc.StateSpace(METZLER, order=order))
