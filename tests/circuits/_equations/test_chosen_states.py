"""State equations in chosen states, with the others eliminated."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles.laplace import assert_close
from oracles.nodal import random_elements, signals
from scipy.special import erfcx

import fracore as fc
from fracore.systems import names_of

S = 0.3 + 2j
seeds = st.integers(0, 10**6)


def circuit(text):
    return fc.Circuit.from_netlist("Test\n" + text.replace(" | ", "\n"))


def nodal_transfer(whole):
    """Return the names of all voltages and currents, and their gains from each source at S."""
    sources = [element.name for element in whole.elements if element.name[0] in "VI"]
    with mp.workdps(60):
        columns = [signals(whole.elements, mp.mpc(S), {name: 1}) for name in sources]
    return list(columns[0]), np.array([list(column.values()) for column in columns], complex).T


def check_transfer(whole, states):
    names, expected = nodal_transfer(whole)
    assert_close(whole.state_space(names, states=states)(S), expected, 1e-11)


def independent_states(whole, rng):
    """Drop the states in a random order, but for those without which the rest do not suffice."""
    kept = rng.permutation(names_of(whole.state_space()).states).tolist()
    for name in list(kept):
        fewer = [other for other in kept if other != name]
        try:
            whole.state_space("V(1)", states=fewer)
        except ValueError:
            continue
        kept = fewer
    return kept


@given(seeds)
def test_with_one_order_as_many_states_stay_as_there_are_finite_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    whole = fc.Circuit(random_elements(rng, extra=5, orders=(0.7,)))
    kept = independent_states(whole, rng)
    if kept:
        assert_array_equal(whole.state_space(states=kept).E, np.eye(len(kept)))
    assert len(kept) == len(whole.state_space().eigenvalues())
    check_transfer(whole, kept)


@given(seeds)
def test_elimination_keeps_the_transfer_matrix_with_several_orders_and_controlled_sources(seed):
    rng = np.random.default_rng(seed)
    whole = fc.Circuit(random_elements(rng, extra=5, orders=(0.4, 1.0), active=seed % 2))
    check_transfer(whole, independent_states(whole, rng))


def test_states_may_be_reordered_or_be_any_signals():
    ladder = circuit("V1 a 0 | R1 a b 2 | C1 b 0 0.5 order=0.6 | R2 b c 4 | C2 c 0 3 order=0.6")
    plain = ladder.state_space()
    for states, T in [
        (["v(c2)", "V(b)"], np.array([[0, 1], [1, 0]])),
        (["I(R2)", "0.5*V(C1)+3*V(C2)"], np.array([[0.25, -0.25], [0.5, 3]])),
    ]:
        system = ladder.state_space(states=states)
        assert_allclose(system.A @ T, T @ plain.A, atol=1e-15)
        assert_allclose(system.B, T @ plain.B, atol=1e-15)
        assert_array_equal([system.E, system.C], [np.eye(2)] * 2)
        assert_array_equal(system.order, [0.6, 0.6])


def test_a_state_that_would_jump_with_its_source_is_shifted_and_named_so():
    divider = circuit("V1 a 0 | C1 a b 1 order=0.5 | C2 b 0 3 order=0.5 | R1 b 0 0.25")
    system = divider.state_space(states="V(C2)")
    assert names_of(system).states == ("V(C2)-0.25*V1",)
    assert_array_equal(
        [system.E, system.A, system.B, system.D], [[[1]], [[-1]], [[-0.25]], [[0.25]]]
    )
    t = np.logspace(-3, 3, 7)
    assert_allclose(system.step_response(t)["V(C2)"], erfcx(np.sqrt(t)) / 4, rtol=1e-10)
    check_transfer(divider, ["V(C2)"])


def test_a_source_may_fix_every_state():
    across = circuit("V1 a 0 | C1 a 0 2 order=0.5 | C2 a 0 3 order=0.8")
    assert across.state_space(states=[]).nstates == 0
    system = across.state_space("I(V1)", states=[])
    assert names_of(system).states == ("V1 at order 0.5", "V1 at order 0.8", "I(V1)")
    assert_allclose(system(S), -2 * S**0.5 - 3 * S**0.8, rtol=1e-14)


def test_a_derivative_of_another_order_keeps_a_state_that_equals_the_source():
    mirror = circuit("V1 a 0 | C1 a 0 2 order=0.5 | F1 b 0 V1 1 | C2 b 0 1 order=0.9 | R1 b 0 1")
    system = mirror.state_space(states="V(C2)")
    assert names_of(system).states == ("V(C2)", "V1 at order 0.5")
    assert_allclose(system(S), 2 * S**0.5 / (S**0.9 + 1), rtol=1e-14)


def test_states_that_are_still_tied_keep_their_constraint():
    bank = circuit("I1 0 a | R1 a 0 1 | C1 a 0 1 | C2 a 0 2 | C3 a 0 3")
    system = bank.state_space(states=["V(C3)", "V(C1)"])
    assert np.linalg.matrix_rank(system.E) == 1
    assert_allclose(system(S), np.full((2, 1), 1 / (6 * S + 1)), rtol=1e-14)
    check_transfer(bank, ["V(C2)", "I(R1)", "I(C1)"])


def test_a_perfect_transformer_between_capacitors_has_a_tie_that_only_a_derivative_shows():
    text = "I1 0 a | R1 a 0 2 | C1 a 0 1 | L1 a 0 1 | L2 b 0 4 | C2 b 0 0.5 | K1 L1 L2 1"
    states = ["V(C1)", "I(L1)+2*I(L2)"]
    system = circuit(text).state_space(states=states)
    # Seen from the first winding, C2 is four times as large.
    assert_array_equal(system.E, np.eye(2))
    assert_allclose(system.A, [[-1 / 6, -1 / 3], [1, 0]], rtol=1e-15)
    check_transfer(circuit(text), states)


def test_a_balanced_bridge_keeps_its_exact_zero():
    bridge = circuit("V1 e 0 | R1 e a 3 | R2 a 0 7 | R3 e b 1 | R4 b 0 {7/3} | C1 a b 1 | C2 a b 2")
    assert bridge.state_space(states="V(C2)").B[0, 0] == 0


def test_values_may_span_many_decades():
    loop = circuit("V1 a 0 | R1 a b 1e-6 | C1 b 0 1e3 | C2 b c 1e-15 | C3 c 0 3e-15 | R2 c 0 1e12")
    system = loop.state_space(states=["V(C1)", "V(C3)"])
    assert_allclose(system.A, [[-1e3, -2.5e-16], [-250, -250]], rtol=1e-15)


@pytest.mark.parametrize(
    ("states", "error", "message"),
    [
        (["V(C1)"], ValueError, r"do not determine V\(C[23]\); add it"),
        (["V(C2)", "V(C3)"], ValueError, r"do not determine V\(C1\); add it"),
        ([], ValueError, "add them"),
        (["V(C1)", "v(c1)"], ValueError, "states must name different signals"),
        (["V(C9)"], ValueError, "no node 'C9'"),
        (2, TypeError, "named by a string"),
    ],
)
def test_a_choice_that_has_no_equations_is_refused_with_the_cause(states, error, message):
    loop = circuit("V1 a 0 | R1 a b 1 | C1 b m 1 | V2 c 0 | C2 c m 1 | C3 m 0 1")
    with pytest.raises(error, match=message):
        loop.state_space(states=states)


def test_a_state_cannot_follow_one_of_another_order():
    pair = circuit("I1 0 a | R1 a 0 1 | C1 a 0 1 order=0.6 | C2 a 0 1 order=0.9")
    with pytest.raises(ValueError, match=r"V\(C2\), of order 0.9, .* V\(C1\), whose order is 0.6"):
        pair.state_space(states="V(C1)")
