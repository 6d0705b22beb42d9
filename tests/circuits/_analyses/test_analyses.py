"""Operating points, AC sweeps, impedances, equivalents, meshes and reciprocity."""

from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles.laplace import assert_close
from oracles.nodal import random_elements, signals

import fracore as fc
from fracore import circuits as c
from fracore.circuits._equations.phasors import Phasors

seeds = st.integers(0, 10**6)
ORDERS = (0.4, 0.8, 1.0, 1.3)


def circuit(text):
    return fc.Circuit.from_netlist("Test\n" + text.replace(" | ", "\n"))


def random_circuit(seed, **options):
    return fc.Circuit(random_elements(np.random.default_rng(seed), orders=ORDERS, **options))


def exact(elements, s, sources):
    with mp.workdps(80):
        return {k: complex(v) for k, v in signals(elements, mp.mpc(s), sources).items()}


@given(seeds)
def test_phasors_hold_over_twelve_decades_of_values(seed):
    whole = random_circuit(seed, decades=6, active=seed % 2)
    expected = exact(whole.elements, 2j * np.pi, {"V1": 1, "I1": 0.5})
    response = whole.ac(1.0, outputs=list(expected))
    for name, value in expected.items():
        largest = max(abs(v) for other, v in expected.items() if other[0] == name[0])
        assert abs(response[name][0] - value) <= 1e-10 * max(abs(value), 1e-8 * largest) + 1e-40


@given(seeds)
def test_the_state_equations_have_the_circuits_transfer_matrix(seed):
    whole, s = random_circuit(seed, active=seed % 2), 0.3 + 2j
    columns = [exact(whole.elements, s, {name: 1}) for name in ("V1", "I1")]
    expected = np.array([list(column.values()) for column in columns]).T
    assert_close(whole.state_space(list(columns[0]))(s), expected, 1e-11)


@given(seeds)
def test_the_operating_point_is_where_a_circuit_settles_from_rest(seed):
    whole = random_circuit(seed).with_values({"V1": 2.0, "I1": seed % 2})
    with mp.workdps(400):
        late = signals(whole.elements, mp.mpf(10) ** -120, {"V1": 2, "I1": seed % 2})
    if max(map(abs, late.values())) > 1e20:
        with pytest.raises(fc.NetlistError, match=r"no operating point.*uic"):
            whole.operating_point()
    else:
        point = whole.operating_point()
        assert_allclose([point[k] for k in late], [float(v) for v in late.values()], atol=1e-12)


def test_a_pole_in_a_sweep_does_not_hide_the_warning_for_another_point(monkeypatch):
    solve = Phasors.solve

    def solve_poorly(self, s, rhs, signals):
        solution = solve(self, s, rhs, signals)
        solution.errors[s == 2] = 1e-6 * solution.sizes[s == 2]
        return solution

    monkeypatch.setattr(Phasors, "solve", solve_poorly)
    with pytest.warns(fc.AccuracyWarning, match=r"at s = 2\+0j .* only 1e-06"):
        assert_allclose(circuit("C1 a 0 1").impedance("a", "0", [0, 2]).real, [np.inf, 0.5])


def test_a_node_between_capacitors_is_uncharged_and_a_loop_of_coils_holds_no_flux():
    point = circuit(
        "V1 a 0 6 | C1 a b 1 | C2 b 0 2 | R1 a c 2 | L1 c 0 1 | L2 c 0 2"
    ).operating_point()
    assert (point["V(b)"], point["I(L1)"], point["I(L2)"]) == (2, 2, 1)


def test_a_current_into_a_capacitor_has_no_operating_point_unless_another_takes_it():
    with pytest.raises(fc.NetlistError, match="I1 charges C1 without end"):
        circuit("I1 0 a 1 | C1 a 0 1").transient([0, 1])
    balanced = circuit("I1 0 a 0.1 | I2 0 a 0.2 | I3 a 0 0.3 | C1 a 0 1")
    assert balanced.with_values({"I3": 0.1 + 0.2}).operating_point()["V(a)"] == 0


def test_the_impedance_at_a_pole_or_at_zero_is_its_limit():
    cell = circuit(
        "R1 a b 2 | C1 b c 1 order=0.5 | C2 c 0 1 | R2 a 0 5 | L1 d 0 1 | C3 d 0 1 | R3 x y 1"
    )
    assert_allclose(cell.impedance("a", "0", [[0, 4]]), [[5, 1 / (0.2 + 1 / 2.75)]])
    assert cell.impedance("c", "0", 0) == cell.impedance("d", "gnd", 1j) == np.inf
    assert cell.impedance("x", "a", 1.0) == np.inf
    assert (cell.impedance("x", "y", 1.0), cell.impedance("a", "a", 1.0)) == (1, 0)


def test_a_sweep_with_no_card_covers_the_corner_and_one_with_no_source_warns():
    lag = circuit("V1 in 0 AC 1 | R1 in out 1k | C1 out 0 1u")
    assert lag.ac().frequency[0] < 20 < 1500 < lag.ac().frequency[-1]
    with pytest.warns(UserWarning, match="no source has an AC value"):
        assert not circuit("V1 in 0 1 | R1 in 0 1").ac([1.0]).complex.any()


@given(seeds)
def test_thevenin_and_norton_predict_the_current_into_a_load(seed):
    whole, hertz = random_circuit(seed, active=seed % 2), np.array([0.1, 3.0])
    load = c.Resistor("Rload", "3", "2", 1.7)
    expected = fc.Circuit([*whole.elements, load]).ac(hertz)["I(Rload)"]
    thevenin, norton = whole.thevenin("3", "2"), whole.norton("3", "2")
    Z = thevenin.impedance(2j * np.pi * hertz)
    assert_allclose(thevenin.phasor(hertz).complex / (Z + 1.7), expected, rtol=1e-9, atol=1e-14)
    assert_allclose(norton.phasor(hertz).complex * Z / (Z + 1.7), expected, rtol=1e-9, atol=1e-14)
    assert_allclose(norton.state_space()(2j * np.pi * hertz), Z, rtol=1e-9)


def test_the_equivalent_sources_in_time():
    lag, t = circuit("V1 in 0 3 | R1 in a 2 | C1 a 0 0.5 order=0.7"), np.array([0.5, 2.0])
    opened = lag.thevenin("a", "0").source(t, uic=True).outputs
    assert_allclose(opened, 3 * (1 - fc.mittag_leffler(-(t**0.7), 0.7)))
    shorted = lag.norton("a", "0").source(t, inputs={"V1": [1, 5]})
    assert_allclose([shorted.outputs, shorted["I(a,0)"]], [[0.5, 2.5]] * 2)


@given(seeds)
def test_mesh_currents_add_up_to_the_branch_currents(seed):
    elements = list(random_circuit(seed).elements)
    elements += [c.CCVS("H1", "h", "2", 0.4, control="V1"), c.Resistor("Rh", "h", "3", 1.0)]
    # The source's own path is not among the meshes, so it is kept beside one resistor.
    elements[1] = replace(elements[1], a="s", b="4")
    elements += [c.Resistor("Rs", "4", "s", 2.0), c.Resistor("Rt", "s", "0", 3.0)]
    mesh, s = fc.Circuit(elements).mesh_equations(), 0.5 + 1j
    currents = np.linalg.solve(mesh.Z(s), mesh.E(s) @ [1, 0.5])
    expected = exact(elements, s, {"V1": 1, "I1": 0.5})
    for name in {name for loop in mesh.meshes for name in loop} - {"Rs"}:
        total = sum(loop.get(name, 0) * x for loop, x in zip(mesh.meshes, currents, strict=True))
        assert abs(total - expected[f"I({name})"]) < 1e-10


def test_mesh_equations_refuse_a_voltage_amplifier():
    with pytest.raises(ValueError, match="E1 cannot give"):
        circuit("V1 a 0 1 | E1 b 0 a 0 2 | R1 b 0 1").mesh_equations()


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("V1 a 0 1 | R1 a b 1 | L1 b 0 1 | L2 c 0 2 | K1 L1 L2 0.5 | R2 c 0 1", True),
        ("R1 a 0 1 | G1 a 0 a 0 2 | C1 a b 1 order=0.5 | R2 b 0 1", True),
        ("R1 a 0 1 | E1 x 0 a 0 3 | V1 x b 0 | F1 a 0 V1 3 | C1 b 0 1u | R2 b 0 5", True),
        ("R1 a 0 1 | E1 x 0 a 0 3 | V1 x b 0 | F1 a 0 V1 2 | C1 b 0 1u | R2 b 0 5", False),
        ("R1 a 0 1 | E1 b 0 a 0 1", False),
        ("R1 a 0 1 | R2 b 0 1 | G1 a 0 b 0 1n | G2 b 0 a 0 -1n", False),
    ],
)
def test_reciprocity(text, holds):
    assert circuit(text).is_reciprocal() == holds


def test_the_witness_against_reciprocity_is_a_pair_of_gains():
    first, second, _, *gains = (
        circuit("G1 b 0 a 0 5 | G2 a 0 a 0 2 | G3 b 0 b 0 4").is_reciprocal().witness
    )
    assert (first, second) == ("V(b)", "V(a)")
    assert_allclose(gains, [-5 / 8, 0], atol=1e-15)


def test_a_floating_winding_has_voltages_only_across_it():
    transformer = circuit("V1 a 0 AC 1 | L1 a 0 1 | L2 x y 4 | K1 L1 L2 1 | R1 x y 5")
    assert_allclose(transformer.ac([3.0], outputs="V(x,y)").complex, 2)
    with pytest.raises(fc.NetlistError, match=r"V\(x\) is undefined"):
        transformer.ac([3.0], outputs="V(x)")
    with pytest.warns(UserWarning, match="from x and y"):
        transformer.ac([3.0])


def test_e_is_singular_only_where_the_topology_says_so():
    assert_array_equal(
        circuit("V1 a 0 1 | R1 a b 1 | C1 b c 1 | C2 c 0 2").state_space().E, np.eye(2)
    )
    coupled = "V1 a 0 1 | R1 a b 1 | L1 b 0 1 | L2 c 0 2 | R2 c 0 1 | K1 L1 L2 "
    assert_array_equal(circuit(coupled + "0.999999").state_space().E, np.eye(2))
    assert np.linalg.matrix_rank(circuit(coupled + "1").state_space().E) == 1
    across = circuit("V1 a 0 1 | C1 a 0 2 order=0.5")
    assert across.state_space("V(a)").nstates == 1
    system = across.state_space("I(C1)")
    assert system.nstates == 2
    assert not system.E[:, 1].any()
    assert_allclose(system(9.0), 6)


def test_a_bridge_that_is_balanced_up_to_rounding_has_exact_zeros():
    bridge = circuit("V1 t 0 1 | R1 t a 1 | R2 a 0 1 | R3 t b 1 | R4 b 0 1 | C1 a b 1")
    for R1, R2, R3 in np.random.default_rng(0).uniform(1, 9, (20, 3)):
        values = {"R1": R1, "R2": R2, "R3": R3, "R4": R2 * R3 / R1}
        assert bridge.with_values(values).state_space().B[0, 0] == 0
        values["R4"] *= 1 + 1e-13
        assert bridge.with_values(values).state_space().B[0, 0] < 0


def test_a_long_resistive_ladder_keeps_its_tiny_gain():
    elements = [c.VoltageSource("V1", 1, 0), c.Capacitor("C1", 301, 0, 1.0)]
    for k in range(1, 301):
        elements += [c.Resistor(f"Ra{k}", k, k + 1, 1.0), c.Resistor(f"Rb{k}", k + 1, 0, 1.0)]
    system = fc.Circuit(elements).state_space()
    assert_allclose(
        [system.A[0, 0], system.B[0, 0]], [-float(mp.phi), float(1 / mp.fib(600))], 1e-15
    )


def test_values_are_read_and_replaced_by_name():
    arc = fc.Circuit([c.Resistor("R1", "a", 0, 2), c.Capacitor("C1", "A", "gnd", 3, order=0.5)])
    changed = arc.with_values({"r1": 5, "C1.ORDER": 0.9})
    assert arc.values == {"R1": 2, "C1": 3, "C1.order": 0.5}
    assert changed.values == {"R1": 5, "C1": 3, "C1.order": 0.9}
    assert arc.nodes == ("a",)
    assert arc != changed
    with pytest.raises(ValueError, match="no value 'R2'"):
        arc.with_values({"R2": 1})
    with pytest.raises(ValueError, match="between 0 and 2"):
        arc.with_values({"C1.order": 2})
    with pytest.raises(AttributeError, match="immutable"):
        arc.title = "other"


@given(seeds)
def test_a_written_netlist_reads_back_as_the_same_circuit(seed):
    whole = random_circuit(seed, decades=12, active=True)
    assert fc.Circuit.from_netlist(whole.to_netlist()) == whole


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: c.Resistor("load", "a", "b", 1), ValueError, "call it 'Rload'"),
        (lambda: c.Resistor("R1", "a b", "b", 1), ValueError, "holds no space"),
        (lambda: c.Resistor("R1", "a", "b", np.nan), ValueError, "finite"),
        (lambda: c.VoltageSource("V1", "a", "b", waveform=np.sin), TypeError, "must be a Pulse"),
        (lambda: c.Pulse(0, 1, rise=-1), ValueError, "rise of a PULSE"),
        (lambda: c.PiecewiseLinear([1, 0], [0, 1]), ValueError, "backwards"),
        (lambda: fc.Circuit([]), fc.NetlistError, "no elements"),
        (lambda: fc.Circuit("R1 a 0 1"), TypeError, "from_netlist"),
        (
            lambda: fc.Circuit([c.Resistor(n, 1, 0, 1) for n in ("R1", "r1")]),
            fc.NetlistError,
            "two",
        ),
        (lambda: fc.Circuit([c.CCCS("F1", 1, 0, 1, control="V9")]), fc.NetlistError, "V9"),
        (lambda: circuit("L1 a 0 1 | L2 a 0 1 order=0.5 | K1 L1 L2 0.1"), fc.NetlistError, "order"),
    ],
)
def test_a_bad_circuit_is_refused(build, error, message):
    with pytest.raises(error, match=message):
        build()


@pytest.mark.parametrize("decades", [1, 12])
def test_a_densely_connected_network_has_the_impedance_of_nodal_analysis(decades):
    rng, count, s = np.random.default_rng(decades), 22, 2j
    elements = []
    for a in range(count):
        for b in range(a):
            kind = [c.Resistor, c.Capacitor, c.Inductor][rng.integers(3)]
            value = 10 ** rng.uniform(-decades, decades)
            elements.append(kind(f"{kind.prefix}{a}_{b}", str(a), str(b), value))
    with mp.workdps(60):
        Y = mp.zeros(count)
        for e in elements:
            a, b, value = int(e.a), int(e.b), mp.mpf(e.value)
            y = {"R": 1 / value, "C": s * value, "L": 1 / (s * value)}[e.prefix]
            for i, j, sign in [(a, a, 1), (b, b, 1), (a, b, -1), (b, a, -1)]:
                Y[i, j] += sign * y
        expected = complex(mp.lu_solve(Y[1:, 1:], mp.eye(count - 1)[:, 0])[0])
    assert_allclose(fc.Circuit(elements).impedance("1", "0", s), expected, rtol=1e-10)


def test_a_complete_graph_near_the_limit_of_size_is_solved():
    pairs = [(a, b) for a in range(100) for b in range(a)]
    graph = fc.Circuit(c.Resistor(f"R{a}_{b}", str(a), str(b), 50) for a, b in pairs)
    assert_allclose(graph.impedance("7", "0", 1j), 1, rtol=1e-12)


@pytest.mark.parametrize("hertz", [1e-12, 1e-10, np.geomspace(1e-12, 1e-6, 7)])
def test_a_large_loop_current_does_not_leak_into_a_weak_branch(hertz):
    # V1 drives 0.28 A round its own loop, and none of it can return through C0.
    loop = circuit(
        "C0 1 0 0.5327131223386014 order=0.5 | R1 2 1 3.590243983681075 | L2 3 2 6.628994724924564"
        " | L3 4 0 0.20886694124200708 | L4 5 3 0.12328320131761521 | V1 1 3 AC 1"
        " | C1 2 1 0.11625435177633442 order=0.5"
    )
    assert_allclose(loop.ac(hertz, outputs="V(1)").complex, 0, atol=1e-18)
