import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles.nodal import random_elements

import fracore as fc
from fracore._errors import UnsupportedError
from fracore.circuits._analyses import diagnosis


def circuit(text):
    return fc.Circuit.from_netlist("Test\n" + text.replace(" | ", "\n"))


@pytest.mark.parametrize(
    ("text", "kind", "elements"),
    [
        ("V1 a 0 1 | C1 a b 1 | C2 b 0 1 order=0.5 | R1 b 0 1", "capacitor loop", ["V1 C1 C2"]),
        ("C1 a 0 1 | R0 a b 0 | C2 b 0 1 | R1 b 0 1", "capacitor loop", ["C1 R0 C2"]),
        ("I1 0 a 1 | L1 a b 1 | R1 b c 1 | L2 c 0 1", "coil cut set", ["I1 L1", "L1 L2"]),
        ("V1 a 0 1 | L1 a b 1 | L2 b 0 1 | R1 b 0 1", "coil loop", ["V1 L1 L2"]),
        ("V1 a 0 1 | C1 a b 1 | R1 b c 1 | C2 c 0 1", "capacitor cut set", ["C1 C2"]),
        # The graph has these, but a controlled source acts as a resistor in each.
        ("C1 a 0 1 | G1 a 0 a 0 2", "capacitor cut set", []),
        ("V1 a b 0 | H1 b 0 V1 2 | C1 a 0 1", "capacitor loop", []),
        # The graph has none of these.
        ("L1 a 0 1 | L2 b 0 4 | K1 L1 L2 1 | R1 a 0 1 | R2 b 0 1", "constraint", ["L1 L2"]),
        ("C1 a 0 1 | R1 a 0 2 | R2 a 0 -2", "integrator", ["C1"]),
        ("R1 a 0 2 | R2 a 0 -2", "negative value", ["R2"]),
        ("E1 a 0 a 0 1 | R1 a 0 1", "no unique solution", ["E1"]),
        ("V1 a 0 1 | V2 a 0 1 | R1 a 0 1", "source loop", ["V1 V2"]),
        ("V1 a 0 1 | E1 a 0 b 0 1 | R1 b 0 1", "source loop", ["V1 E1"]),
        ("I1 0 a 1 | I2 a b 1 | R1 b 0 1", "source cut set", ["I1 I2"]),
        ("V1 a 0 1 | R1 a 0 1 | R2 x y 1 | C1 x y 1", "floating nodes", ["R2 C1"]),
        ("R1 a 0 1 | E1 a 0 x 0 1", "floating nodes", ["E1"]),
        (
            "V1 a 0 1 | R1 a b 1 | L1 b c 1 | C1 c 0 1 | C2 d 0 1 | R2 a d 1",
            "not positive",
            ["L1 C1"],
        ),
        ("V1 a 0 1 | R1 a b 1 | C1 0 b 1", "not positive", ["V1 C1"]),
        ("V1 a 0 1 | R1 a b 1 | C1 b 0 1 order=1.5", "not positive", ["C1"]),
        ("V1 a 0 1 | R1 a b 1 | C1 b 0 1 order=0.5", "not positive", []),
        ("V1 a 0 1 | V2 b a 1 | R1 b c 1 | L1 c d 1 | C1 d 0 1", "singular B", ["C1"]),
        ("V1 a 0 1 | V2 b 0 1 | R1 a c 1 | C1 c 0 1 | R2 b d 1 | L1 d 0 1", "singular B", []),
    ],
)
def test_a_finding_names_its_elements(text, kind, elements):
    found = [finding for finding in circuit(text).diagnose() if finding.kind == kind]
    assert [" ".join(finding.elements) for finding in found] == elements


@pytest.mark.parametrize(("k", "count"), [(0.4, 0), (-0.5, 0), (-0.6, 1)])
def test_three_couplings_can_be_non_physical_together(k, count):
    inductors = " | ".join(
        f"L{n} {n} 0 {n} | R{n} {n} 0 1 | K{n} L{n} L{n % 3 + 1} {k}" for n in (1, 2, 3)
    )
    assert [f.kind for f in circuit(inductors).diagnose()].count("non-physical coupling") == count


@pytest.mark.parametrize("text", ["V1 a 0 1 | V2 a 0 1", "I1 0 a 1 | I2 a 0 1", "E1 a 0 a 0 1"])
def test_not_every_circuit_has_a_regular_pencil(text):
    broken = circuit(text + " | I9 0 z AC 1 | R9 z 0 1")
    runs = [lambda: broken.transient([0, 1]), lambda: broken.transient([0, 1], uic=True)]
    for ask in (broken.state_space, broken.operating_point, lambda: broken.ac([1.0]), *runs):
        with pytest.raises(fc.IrregularPencilError):
            ask()


@given(st.integers(0, 10**6))
def test_the_findings_count_the_ranks_of_the_matrices(seed):
    whole = fc.Circuit(random_elements(np.random.default_rng(seed), decades=0.3, orders=(0.8,)))
    system, kinds = whole.state_space(), [finding.kind for finding in whole.diagnose()]
    n = system.nstates
    if n:
        rank = np.linalg.matrix_rank
        assert n - rank(system.E) == kinds.count("capacitor loop") + kinds.count("coil cut set")
        assert n - rank(system.A) == kinds.count("coil loop") + kinds.count("capacitor cut set")
        assert ("singular B" in kinds) == (rank(system.B) < min(n, 2))


def test_undecided_positivity_is_no_finding_and_any_other_error_shows(monkeypatch):
    def refuse(_):
        raise error

    monkeypatch.setattr(diagnosis.analysis, "is_positive", refuse)
    lag = circuit("V1 a 0 1 | R1 a b 1 | C1 b 0 1 order=1.5")
    error = UnsupportedError("there is no criterion")
    assert lag.diagnose() == []
    error = ValueError("a fault")
    with pytest.raises(ValueError, match="a fault"):
        lag.diagnose()
