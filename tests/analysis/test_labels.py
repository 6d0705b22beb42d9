"""A verdict names the signals behind it, which for a circuit are its elements."""

import re

import numpy as np
import pytest

import fracore as fc


def circuit(text):
    return fc.Circuit.from_netlist("Title\n" + text.replace(", ", "\n"))


def moved(subject):
    """Return the names that a false stability verdict lists."""
    listing = fc.is_stable(subject).reason.partition(" Its mode moves ")[2]
    return re.split(", | and ", listing.removesuffix("."))


RESONANT = "V1 a 0, R1 a b 2, C1 b c 1, L1 c 0 1"
TWINS = "V1 a 0, R1 a b 1, C1 b 0 1, R2 a c 1, C2 c 0 1"
LADDER = "V1 a 0, R1 a b 1, C1 b 0 1, R2 b c 1, C2 c 0 1"
DIVIDER = "V1 a 0, C1 a b 1, C2 b 0 1, R1 b 0 1"
STAR = "V1 a 0, R1 a b 2, L1 b m 1, L2 m c 1, R2 c d 3, V2 0 d, R3 m n 5, L3 n 0 1"


@pytest.mark.parametrize(
    ("text", "outputs", "words"),
    [
        (
            RESONANT,
            None,
            "A[1, 0] = -1 is negative. It is the effect of state V(C1) on state I(L1).",
        ),
        ("V1 0 a, R1 a b 1, C1 b 0 1", None, "effect of input V1 on state V(C1)."),
        (TWINS, "I(R2)", "effect of state V(C2) on output I(R2)."),
        (TWINS, "V(b,a)", "effect of input V1 on output V(b,a)."),
        ("R1 a 0 1, C1 a 0 1 order=1.5", None, "State V(C1) has the order 1.5"),
        ("I1 0 a, R1 a 0 1, C1 a 0 1 order=1.5, R2 a b 1, C2 b 0 1", None, "state V(C1) is -"),
        ("V1 a 0, C1 a 0 1", "I(C1)", "State I(C1) holds a derivative of input V1"),
        ("V1 a 0, C1 0 a 1", None, "input V1 at once makes state V(C1) negative"),
        ("V1 a 0, C1 a 0 1, R1 0 a 1", "I(R1)", "input V1 at once makes output I(R1) negative"),
        (STAR, None, "input V2 that is switched on and off leaves state I(L3) negative"),
        ("C1 a 0 1, C2 a 0 1, R1 0 a 1", "I(R1)", "output I(R1) is negative there"),
        ("C1 a 0 1, C2 a 0 1, L1 0 a 1", None, "state I(L1) turns negative"),
    ],
)
def test_internal_positivity_names_the_elements(text, outputs, words):
    verdict = fc.is_positive(circuit(text).state_space(outputs))
    assert not verdict
    assert words in verdict.reason


@pytest.mark.parametrize(
    ("text", "output", "words"),
    [
        (RESONANT, "I(L1)", "After an impulse on input V1, output I(L1) is -"),
        (TWINS, "V(b,a)", "Input V1 reaches output V(b,a) directly"),
        (DIVIDER, "I(C1)", "Output I(C1) holds a derivative of input V1"),
    ],
)
def test_external_positivity_names_the_elements(text, output, words):
    assert words in fc.is_externally_positive(circuit(text).state_space(output)).reason


@pytest.mark.parametrize("question", [fc.is_reachable, fc.is_observable, fc.is_constructible])
def test_the_rank_tests_name_the_elements(question):
    twins = circuit(TWINS).state_space("I(V1)")
    assert "a combination of V(C1) and V(C2)" in question(twins).reason
    assert "state V(C1) on state I(L1)" in question(circuit(RESONANT), positive=True).reason
    ladder = circuit(LADDER).state_space("V(C1)")
    assert "V(C2)" in question(ladder, positive=True).reason


def test_a_long_list_of_states_ends_with_a_count():
    ring = circuit(", ".join(f"L{k} {k} {(k + 1) % 9} 1, R{k} {k} hub 1" for k in range(9)))
    assert moved(ring) == ["I(L0)", "I(L1)", "I(L2)", "I(L3)", "I(L4)", "4 more"]


def test_pointwise_completeness_names_the_elements():
    loop = circuit(DIVIDER + ", R2 a c 1, C3 c 0 1")
    assert fc.is_pointwise_complete(loop, 1).reason.endswith("involves V(C1) and V(C2).")
    verdict = fc.is_pointwise_complete(circuit(LADDER), 1, positive=True)
    assert "leave state V(C1) alone" in verdict.reason


def test_a_finding_names_the_elements_in_its_message():
    finding = circuit(STAR).diagnose()[-1]
    assert finding.elements == ("V2", "L3")
    assert "V2" in finding.message
    assert "I(L3)" in finding.message


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("V1 a 0, R1 a b -2, C1 b 0 1 order=0.7, R2 a c 1, C2 c 0 1", ["V(C1)"]),
        ("I1 0 a, R1 a 0 1, C1 a 0 1, L1 a 0 1 order=0.6, L2 a 0 2", ["I(L1)", "I(L2)"]),
        ("L1 a 0 1m, C1 a 0 1p, R1 b 0 1, C2 b 0 1", ["I(L1)", "V(C1)"]),
        ("C1 a 0 1, C2 b 0 1, C3 c 0 1, R1 c 0 1", ["V(C1)", "V(C2)"]),
        ("C1 a 0 1, C2 a 0 2, R1 a 0 -1, C3 c 0 1, R2 c 0 1", ["V(C1)", "V(C2)"]),
        ("C1 a 0 1", ["V(C1)"]),
    ],
    ids=["growing", "inductor loop", "tank", "double pole", "singular E", "A = 0"],
)
def test_stability_names_the_elements_in_the_mode(text, states):
    assert moved(circuit(text)) == states


@pytest.mark.parametrize("seed", range(20))
def test_a_mode_moves_the_states_that_it_drives_whatever_their_units(seed):
    rng = np.random.default_rng(seed)
    # Each state drives the next. Only the one at `first` grows by itself.
    first = rng.integers(4)
    A = np.diag(-rng.uniform(1, 2, 4)) + np.diag(rng.uniform(1, 2, 3), -1)
    A[first, first] *= -1
    units = 10 ** rng.uniform(-9, 9, 4)
    order = rng.uniform(0.4, 1, 4)
    system = fc.StateSpace(A * units / units[:, None], order=order, states=list("abcd"))
    assert moved(system) == list("abcd"[first:])


def test_a_mode_with_delays_is_named():
    delayed = np.diag([-1, 0])
    system = fc.DelayStateSpace(np.diag([0, -1]), delays=[(2, delayed)], states=["a", "b"])
    assert moved(system) == ["a"]


def test_a_pole_that_overflows_has_no_mode_to_name():
    verdict = fc.is_stable(fc.StateSpace(1e10, order=0.01, states="a"))
    assert verdict.reason.endswith("right half plane.")


def test_delayed_terms_are_effects_of_states_and_inputs():
    names = {"states": ["a", "b"], "inputs": "f"}
    delayed = fc.DelayStateSpace(-np.eye(2), [1, 1], delays=[(1, [[0, -1], [0, 0]])], **names)
    assert fc.is_positive(delayed).reason.endswith("effect of state b on state a.")
    late = fc.DiscreteStateSpace(np.eye(2), [1, 1], order=0.5, input_delays=[[[0], [-1]]], **names)
    assert fc.is_positive(late).reason.endswith("effect of input f on state b.")


def test_signals_with_no_names_go_by_their_numbers():
    assert fc.is_positive(fc.StateSpace(-1, -1, order=1)).reason == "B[0, 0] = -1 is negative."
    partly_named = fc.StateSpace(-1, -1, order=1, inputs="f")
    assert fc.is_positive(partly_named).reason.endswith("effect of input f on state 0.")
    assert "mode" not in fc.is_stable(fc.StateSpace(1, order=1)).reason
