"""The circuits of Kaczorek and Rogowski, Fractional Linear Systems and Electrical Circuits, and of
Kaczorek's papers, rebuilt as netlists from their Kirchhoff equations."""

import numpy as np
import pytest
from book import (
    ALPHA,
    BETA,
    C1,
    C2,
    C3,
    C6,
    L1,
    L2,
    L3,
    L4,
    L5,
    L6,
    R0,
    R1,
    R2,
    R3,
    R4,
    R5,
    R6,
    book_circuit,
)
from numpy.linalg import inv, matrix_rank
from numpy.testing import assert_allclose
from oracles import book_circuits
from scipy.special import erfcx

import fracore as fc
from fracore.circuits import Inductor, Resistor, VoltageSource

VALUES = {name: value for name, value in dict(globals()).items() if isinstance(value, float)}


def circuit(text, **changes):
    """Read "name a b" triples, and give each element the value of its name."""
    lines, values = ["Example"], VALUES | changes
    for line in text.split(", "):
        order = {"C": f"order={ALPHA}", "L": f"order={BETA}"}.get(line[0], "")
        lines.append(f"{line} {values.get(line.split()[0], 0)} {order}")
    return fc.Circuit.from_netlist("\n".join(lines))


def check(subject, A, B, *, positive, **changes):
    """Check the state equations of a circuit, or of the text that `circuit` reads."""
    system = (circuit(subject, **changes) if isinstance(subject, str) else subject).state_space()
    assert_allclose(system.E, np.eye(len(A)))
    assert_allclose(system.A, A, rtol=1e-13, atol=1e-15)
    assert_allclose(system.B, np.reshape(B, system.B.shape), rtol=1e-13, atol=1e-15)
    assert fc.is_positive(system) == positive
    return system


def test_example_2_1_three_branches_with_sources():
    G, C = 1 / np.array([R1, R2, R3]), np.array([C1, C2, C3])
    A = (np.outer(G, G) / G.sum() - np.diag(G)) / C[:, None]
    check(book_circuit("example_2_1"), A, -A, positive=False)


def test_theorem_2_5_a_star_of_capacitors():
    G, C = 1 / np.array([R1, R2, R3]), np.array([C1, C2, C3])
    total = G.sum() + 1 / R0
    A = (np.outer(G, G) / total - np.diag(G)) / C[:, None]
    check(book_circuit("figure_2_2"), A, G / (R0 * C * total), positive=True)


def test_example_2_2_by_the_node_method():
    G1, G2, G3, G4, G5, G6 = 1 / np.array([R1, R2, R3, R4, R5, R6])
    G = [[-G1 - G3 - G6, G6, G3], [G6, -G4 - G5 - G6, G4], [G3, G4, -G2 - G3 - G4]]
    gain = np.array([[G1 / C1, 0, 0], [0, 0, -G2 / C2]]) @ inv(G)
    A = np.diag([-G1 / C1, -G2 / C2]) - gain @ [[G1, 0], [0, 0], [0, -G2]]
    B = [[0, 0], [G2 / C2, 0]] - gain @ [[0, 0], [0, G4], [G2, -G4]]
    check(book_circuit("example_2_2"), A, B, positive=False)


def test_figure_2_6_series_r_l_c_is_not_positive():
    A = [[0, 1 / C1], [-1 / L1, -R1 / L1]]
    system = check(book_circuit("figure_2_6"), A, [0, 1 / L1], positive=False)
    assert_allclose(system.order, [ALPHA, BETA])


def test_example_2_4():
    A, B = np.diag([-1 / (R2 * C1), -R1 / L1]), [[1 / (R2 * C1), 0], [1 / L1, 1 / L1]]
    check(book_circuit("example_2_4"), A, B, positive=True)


def test_theorem_2_10_and_example_4_3_of_the_invariance_paper():
    A = -np.diag([1 / (R1 * C1), 1 / (R3 * C3), R2 / L2, R4 / L4])
    B = [[1 / (R1 * C1), 0, 0], [1 / (R3 * C3), 0, 0], [1 / L2, 1 / L2, 0], [1 / L4, 0, 1 / L4]]
    check(book_circuit("figure_2_8"), A, B, positive=True)


@pytest.mark.parametrize("R5", [R5, R3 * R4 / R2])
def test_example_2_5_a_bridge(R5):
    S, cross = R2 + R3 + R4 + R5, R2 * R5 - R3 * R4
    A = [
        [-R1 / L1 - (R2 + R4) * (R3 + R5) / (L1 * S), cross / (L1 * S), 0],
        [cross / (L2 * S), -(R2 + R3) * (R4 + R5) / (L2 * S), -1 / L2],
        [0, 1 / C1, 0],
    ]
    system = check(book_circuit("example_2_5", R5=R5), A, [1 / L1, 0, 0], positive=False)
    assert (system.A[1, 0] == 0) == (abs(cross) < 1e-9)


def test_example_2_6():
    A = [
        [0, 0, 1 / C1, 0],
        [0, 0, 0, 1 / C2],
        [-1 / L1, 0, -(R1 + R3) / L1, R3 / L1],
        [0, -1 / L2, R3 / L2, -(R2 + R3) / L2],
    ]
    check(
        book_circuit("example_2_6"), A, [[0, 0], [0, 0], [1 / L1, 0], [0, 1 / L2]], positive=False
    )


def test_figure_2_11_mesh_equations():
    s = 0.7 + 1.2j
    Z1, Z2, Z3 = R1 + s**BETA * L1, R2 + 1 / (s**ALPHA * C2), R3 + 1 / (s**ALPHA * C3)
    Z5, Z6 = R5 + s**BETA * L5, R6 + s**BETA * L6 + 1 / (s**ALPHA * C6)
    Z = np.array([[Z1 + Z3 + R4, -R4, -Z3], [-R4, Z2 + R4 + Z5, -Z5], [-Z3, -Z5, Z3 + Z5 + Z6]])
    mesh = book_circuit("figure_2_11").mesh_equations()
    turn = np.array(
        [loop[name] for loop, name in zip(mesh.meshes, ("R1", "R2", "R6"), strict=True)]
    )
    assert mesh.sources == ("V4", "V1", "V2", "V6")
    assert_allclose(turn[:, None] * mesh.Z(s) * turn, Z)
    assert_allclose(turn[:, None] * mesh.E(s), [[1, 1, 0, 0], [-1, 0, 1, 0], [0, 0, 0, 1]])


def test_example_2_8_reciprocity():
    pair, s = book_circuit("example_2_8"), 0.7 + 1.2j
    Z = np.array([[R1 + R3 + 1 / (s**ALPHA * C1), -R3], [-R3, R2 + R3 + s**BETA * L1]])
    gains = pair.state_space(["I(R1)", "I(R2)"])(s)
    assert_allclose(pair.mesh_equations().Z(s), Z)
    assert_allclose([gains[0, 1], gains[1, 0]], R3 / np.linalg.det(Z))
    assert pair.is_reciprocal()


def impedance_of_example_2_9(s):
    return R3 * (R1 + 1 / (s**ALPHA * C1)) / (R1 + R3 + 1 / (s**ALPHA * C1))


def test_example_2_9_has_the_printed_impedance_in_both_equivalents():
    active, s = book_circuit("example_2_9"), np.array([0.3j, 2.0, 1 - 5j])
    for equivalent in active.thevenin("a", "0"), active.norton("a", "0"):
        assert_allclose(equivalent.impedance(s), impedance_of_example_2_9(s), rtol=1e-13)


def test_example_2_9_has_the_voltage_on_R3_as_its_source():
    active, t = book_circuit("example_2_9", order=0.5), np.array([0, 0.01, 1, 100])
    # After a unit step, the capacitor charges through R1 + R3, or through R1 with the port shorted.
    voltage = R3 / (R1 + R3) * erfcx(np.sqrt(t) / ((R1 + R3) * C1))
    current = erfcx(np.sqrt(t) / (R1 * C1)) / R1
    assert_allclose(active.transient(t, uic=True)["V(R3)"], voltage, rtol=1e-10)
    assert_allclose(active.thevenin("a", "0").source(t, uic=True).outputs, voltage, rtol=1e-10)
    assert_allclose(active.norton("a", "0").source(t, uic=True).outputs, current, rtol=1e-10)


def test_example_2_9_drives_a_load_as_theorems_2_13_and_2_14_say():
    _, *passive = book_circuit("example_2_9").elements
    active = [VoltageSource("V1", "e", "0", ac=1), *passive]
    load = [Resistor("R2", "a", "c", R2), Inductor("L1", "c", "0", L1, order=BETA)]
    hertz = np.array([0.01, 0.3, 20])
    s = 2j * np.pi * hertz
    Z, Z_load = impedance_of_example_2_9(s), R2 + s**BETA * L1
    voltage = fc.Circuit(active).thevenin("a", "0").phasor(hertz).complex
    current = fc.Circuit(active).norton("a", "0").phasor(hertz).complex
    assert_allclose(current, voltage / Z, rtol=1e-13)
    loaded = fc.Circuit(active + load).state_space("I(L1)")
    assert_allclose(loaded(s), voltage / (Z + Z_load), rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "printed", "kinds"),
    [
        (
            "V1 a 0, R1 a b, C1 b m, V2 c 0, C2 c m, C3 m 0",
            book_circuits.capacitor_loop(R1, C1, C2, C3),
            {"capacitor loop"},
        ),
        (
            "V1 a 0, R1 a b, L1 b m, V2 c 0, R2 c d, L2 d m, R3 m n, L3 n 0",
            book_circuits.coil_star(R1, R2, R3, L1, L2, L3),
            {"coil cut set"},
        ),
        (
            "I1 0 a, R1 a b, L1 b 0, R2 a c, L2 c 0",
            book_circuits.parallel_coils(R1, R2, L1, L2),
            {"coil cut set"},
        ),
        (
            "V1 a 0, V2 0 d, R1 a b, L1 b m, L2 m c, R2 c d, R3 m n, L3 n 0, C1 a d",
            book_circuits.coils_and_capacitor(R1, R2, R3, L1, L2, L3),
            {"coil cut set", "capacitor loop"},
        ),
        (
            "V1 a 0, R1 a b, C1 b 0, C2 a 0",
            (np.diag([R1 * C1, 0]), -np.eye(2), np.ones((2, 1))),
            {"capacitor loop"},
        ),
    ],
    ids=["figure 3.1", "figure 3.2", "figure 3.3", "figure 3.4", "figure 3.5"],
)
def test_the_descriptor_circuits_of_chapter_3_have_the_printed_equations(text, printed, kinds):
    whole = circuit(text)
    system = whole.state_space()
    ours, theirs = np.hstack([system.E, system.A, system.B]), np.hstack(printed)
    assert matrix_rank(ours) == matrix_rank(np.vstack([ours, theirs]), tol=1e-12) == system.nstates
    assert kinds <= {finding.kind for finding in whole.diagnose()}


def test_example_3_6_of_the_angles_paper_and_4_1_of_the_invariance_paper():
    text = "V1 a 0, R1 a b, L1 b m, L2 m c, R2 c d, V2 0 d, R3 m 0"
    A = [[-(R1 + R3) / L1, R3 / L1], [R3 / L2, -(R2 + R3) / L2]]
    check(text, A, np.diag([1 / L1, 1 / L2]), positive=True)
    assert_allclose(circuit(text).state_space(["V(a,b)", "V(R2)"]).C, np.diag([R1, R2]), atol=0)


def test_example_4_2_of_the_invariance_paper():
    scale = np.array([[C1], [C2]]) * (R1 * (R2 + R3) + R2 * R3)
    A, B = [[-R2 - R3, R3], [R3, -R1 - R3]] / scale, [[R2], [R1]] / scale
    check("V1 e 0, R3 e m, R1 m a, C1 a 0, R2 m b, C2 b 0", A, B, positive=True)


def test_section_5_of_the_cayley_hamilton_paper():
    text = "V1 e 0, R0 e m, R1 m a, L1 a b, R2 b 0, L2 b 0, R3 m c, C1 c d, C2 d 0, R4 d 0"
    A = [[-2.5, 1, 0.5, 0.5], [0.5, -0.5, 0, 0], [-0.5, 0, -0.5, -0.5], [-0.5, 0, -0.5, -1.5]]
    ones = dict.fromkeys(["R0", "R1", "R2", "R3", "R4", "C1", "C2", "L1"], 1)
    check(text, A, [0.5, 0, 0.5, 0.5], positive=False, L2=2, **ones)
