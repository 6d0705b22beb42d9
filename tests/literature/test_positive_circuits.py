"""Sections 3.1.2, 3.1.3 and 3.4 and chapter 4 of Kaczorek and Rogowski, Fractional Linear Systems
and Electrical Circuits. The book gives no values, so those here are arbitrary.
"""

import numpy as np
import pytest
from book import assert_state_equations, book_circuit
from numpy.testing import assert_allclose
from oracles.book_circuits import capacitor_loop, parallel_coils

import fracore as fc


def build(matrices, order, inputs=True):
    E, A, B = matrices
    return fc.StateSpace(A, B if inputs else None, E=E, order=order)


def two_capacitors(R=2.0, C1=0.3):
    """Example 3.10: e = R C1 D^a u1 + u1 and e = u2."""
    return np.diag([R * C1, 0]), -np.eye(2), [1, 1]


@pytest.mark.parametrize("order", [1, 0.6])
def test_example_3_3_reaches_every_consistent_state(order):
    R, C1, C2, C3 = 2.0, 0.3, 0.5, 0.7
    system = build(capacitor_loop(R, C1, C2, C3), order)
    Q1 = np.array([[1 / (R * C1), 0], [-1 / R, 1], [1 / R, -1]]) / [[1], [C2 + C3], [C2 + C3]]
    target = Q1 @ [0.4, -1.3]
    x0 = fc.is_pointwise_complete(system, 0.8, target).witness
    assert_allclose(system.consistent_state(x0), x0)
    assert_allclose(system.initial_response([0.8], x0).states[:, 0], target)


@pytest.mark.parametrize("t_final", [None, 0.8, 1e3])
def test_example_3_4_is_degenerate_along_its_loop(t_final):
    system, loop = build(capacitor_loop(), 1), np.array([0, 1, 1]) / np.sqrt(2)
    assert_allclose(fc.degenerate_directions(system, t_final), loop[:, None], atol=1e-15)
    for target in (None, [0, 1, 0]):
        verdict = fc.is_pointwise_complete(system, t_final or 1, target)
        assert not verdict
        assert_allclose(verdict.witness, loop, atol=1e-15)


def test_example_3_10_is_positive():
    verdict = fc.is_positive(build(two_capacitors(), 0.7))
    assert verdict
    assert_allclose(verdict.witness[0, 0], -1 / 0.6)


def test_example_3_11_is_positive_only_without_its_source():
    assert fc.is_positive(build(parallel_coils(), 0.7, inputs=False))
    driven = build(parallel_coils(), 0.7)
    _, state, _ = fc.is_positive(driven).witness
    assert driven.forced_response([0, 1, 1, 1.1], [1, 1, 0, 0]).states[state, -1] < 0
    # With equal time constants the current divides at once, and none is left to circulate.
    assert fc.is_positive(build(parallel_coils(R1=1.4, R2=2.2), 0.7))


def test_example_3_12_reaches_the_first_axis_and_no_more():
    system = build(two_capacitors(), 0.7)
    x0 = fc.is_pointwise_complete(system, 2, [3, 0], positive=True).witness
    assert_allclose(x0, [3 / fc.mittag_leffler(-(2**0.7) / 0.6, 0.7), 0])
    assert not fc.is_pointwise_complete(system, 2, [3, 1], positive=True)
    assert_allclose(fc.degenerate_directions(system), [[0], [1]])


def ladder_of_two(a, b):
    """Example 4.1, with the resistances R1 and R2."""
    return [[-a - b, b], [b, -b]], np.eye(2)


def ladder_of_three(a, b, c):
    """Example 4.2 with resistances, and Example 4.5 with conductances."""
    return [[-a - b, b, 0], [b, -b - c, c], [0, c, -c]], [[1, 0], [0, 0], [0, 1]]


def four_meshes(a, b, c, d):
    """Example 4.3. No resistors give this matrix, which is not symmetric, so it has no netlist."""
    A = [[-a - b, b, 0, a], [b, -b - c, c, 0], [0, c, -c, 0], [a, c, 0, -a - c - d]]
    return A, [[1, 0, 0], [0, 0, 0], [0, 1, 0], [0, 1, 1]]


def two_nodes(a, b):
    """Example 4.4, with the conductances G1 and G2."""
    return [[-a, a], [a, -a - b]], np.eye(2)


def coil_and_capacitor(R, G):
    """Example 4.6."""
    return np.diag([-R, -G]), [[1], [G]]


def eight_branches(*values):
    """Example 4.7, with the conductances of four capacitors and the resistances of four coils."""
    B = np.zeros((8, 5))
    B[:, 0], B[4:, 1:] = [*values[:4], 1, 1, 1, 1], np.eye(4)
    return -np.diag(values), B


CHAPTER_4 = {
    "4.1": (ladder_of_two, 2),
    "4.2": (ladder_of_three, 3),
    "4.3": (four_meshes, 4),
    "4.4": (two_nodes, 2),
    "4.5": (ladder_of_three, 3),
    "4.6": (coil_and_capacitor, 2),
    "4.7": (eight_branches, 8),
}


# The resistors behind the arguments of those functions, with G for one that is a conductance.
LOSSES = {
    "4.1": "R1 R2",
    "4.2": "R1 R2 R3",
    "4.4": "G1 G2",
    "4.5": "G1 G2 G3",
    "4.6": "R1 G2",
    "4.7": "G1 G3 G5 G7 R2 R4 R6 R8",
}


@pytest.mark.parametrize("example", LOSSES)
def test_the_netlists_of_chapter_4_have_the_printed_matrices(example):
    name = "example_" + example.replace(".", "_")
    circuit, symbols = book_circuit(name), LOSSES[example].split()
    values, system = circuit.values, circuit.state_space()
    losses = [values[f"R{k}"] ** (1 if kind == "R" else -1) for kind, k in symbols]
    stores = [[element.value] for element in circuit.elements if element.name[0] in "CL"]
    A, B = CHAPTER_4[example][0](*losses)
    assert_state_equations(system, np.divide(A, stores), np.divide(B, stores))
    for kind, k in symbols:
        change = {f"R{k}": 0} if kind == "R" else {"without": [f"R{k}"]}
        lossless = book_circuit(name, **change)
        assert fc.is_positive(lossless)
        assert "s = 0 is marginal" in fc.is_stable(lossless).reason


@pytest.mark.parametrize("order", [1, 0.6])
@pytest.mark.parametrize("example", CHAPTER_4)
def test_chapter_4_is_positive_and_marginal_once_a_loss_is_zero(example, order):
    equations, n = CHAPTER_4[example]
    rng = np.random.default_rng(int(example[-1]))
    losses, stores = rng.uniform(0.1, 10, n), 10 ** rng.uniform(-6, 0, (n, 1))

    def circuit(values):
        A, B = equations(*values)
        return fc.StateSpace(A / stores, B / stores, order=order)

    system = circuit(losses)
    assert_allclose(np.linalg.det(-system.A), losses.prod() / stores.prod())
    assert fc.is_positive(system)
    vector = fc.is_stable(system).witness
    assert vector.min() > 0 > (system.A @ vector).max()
    for k in range(n):
        lossless = circuit(losses * (np.arange(n) != k))
        verdict = fc.is_stable(lossless)
        assert fc.is_positive(lossless)
        assert not verdict
        assert verdict.witness == 0
        assert "marginal" in verdict.reason
