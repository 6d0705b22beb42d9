"""A new element is one class. These are defined here, and the library knows nothing of them."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erfcx

import fracore as fc
from fracore.circuits import VCCS, Capacitor, Circuit, CurrentSource, Resistor, VoltageSource
from fracore.circuits._elements import catalogue
from fracore.circuits._elements.base import Element
from fracore.circuits._elements.laws import CURRENT, VOLTAGE, Law
from fracore.circuits._elements.passive import Passive


@dataclass(frozen=True)
class Conductance(Passive):
    """``i = value * v``, in siemens."""

    prefix = "Y"
    _law = Law(gives=CURRENT, follows=VOLTAGE)
    _tokens: ClassVar = {"Y": {"value": 1.0}}


@dataclass(frozen=True)
class Gyrator(Element):
    """The currents ``value * V(b)`` out of node a, and ``value * V(a)`` into node b."""

    a: str
    b: str
    value: float

    prefix = "N"
    node_fields = ("a", "b")

    def _parts(self):
        return (
            VCCS(f"G{self.name}a", self.a, "0", self.value, plus=self.b),
            VCCS(f"G{self.name}b", "0", self.b, self.value, plus=self.a),
        )


G, C = 4.0, 2.0
LAG = Circuit(
    [
        VoltageSource("V1", "in", "0", 3.0, ac=1),
        Conductance("Y1", "in", "out", G),
        Capacitor("C1", "out", "0", C, order=0.5),
    ],
    title="Lag",
)


@pytest.fixture
def catalogued(monkeypatch):
    monkeypatch.setattr(catalogue, "KINDS", (*catalogue.KINDS, Conductance))


def test_a_conductance_charges_a_capacitor_as_the_closed_form_says():
    t = np.logspace(-4, 4, 17)
    response, decay = LAG.transient(t, uic=True), erfcx(G / C * np.sqrt(t))
    assert_allclose(response["V(out)"], 3 * (1 - decay), rtol=1e-11)
    assert_allclose(response["I(Y1)"], 3 * G * decay, rtol=1e-11)


def test_a_conductance_has_its_phasors_and_its_mesh_impedance():
    hertz = np.logspace(-3, 3, 13)
    s = 2j * np.pi * hertz
    assert_allclose(LAG.ac(hertz)["V(out)"], G / (G + C * s**0.5), rtol=1e-13)
    assert_allclose(LAG.mesh_equations().Z(s)[0, 0], 1 / G + 1 / (C * s**0.5), rtol=1e-13)


def test_a_conductance_has_its_state_equations():
    system = LAG.state_space("I(Y1)")
    assert_allclose(np.block([[system.A, system.B], [system.C, system.D]]), [[-2, 2], [-4, 4]])


def test_a_conductance_conducts_at_the_operating_point():
    point = Circuit([*LAG.elements, Resistor("R1", "out", "0", 0.5)]).operating_point()
    assert_allclose([point["V(out)"], point["I(Y1)"]], [2, 4], rtol=1e-15)


def test_a_conductance_of_zero_is_an_open_circuit_and_a_negative_one_is_reported():
    driven = Circuit([CurrentSource("I1", "0", "a", 1), Conductance("Y1", "a", "0", 0)])
    assert [(f.kind, f.elements) for f in driven.diagnose()] == [("source cut set", ("I1", "Y1"))]
    finding = driven.with_values({"Y1": -1}).diagnose()[0]
    assert (finding.kind, finding.elements) == ("negative value", ("Y1",))


def test_a_conductance_is_reciprocal():
    # This source is a conductance too, but only a comparison of the gains can show that.
    load = VCCS("G1", "out", "0", 0.3, plus="out")
    assert Circuit([*LAG.elements, load]).is_reciprocal()


def test_a_conductance_stays_beside_the_ladders():
    hertz = np.geomspace(0.1, 10, 9)
    plain = LAG.approximate((0.1, 10), tolerance=1e-4)
    assert_allclose(plain.ac(hertz)["V(out)"], G / (G + C * (2j * np.pi * hertz) ** 0.5), rtol=1e-4)


def test_a_conductance_writes_its_line_and_reads_it_back(catalogued):
    assert "\nY1 in out 4\n" in LAG.to_netlist()
    assert Circuit.from_netlist(LAG.to_netlist()) == LAG
    assert Circuit.from_netlist("Three in parallel\ny1 a 0 2m m=3").values == {"y1": 6e-3}
    with pytest.raises(fc.NetlistError, match="write Yname node node value"):
        Circuit.from_netlist("No value\nY1 a 0")


def test_the_readers_know_only_the_elements_of_the_catalogue():
    with pytest.raises(
        fc.NetlistError, match="elements are R, C, L, K, V, I, E, F, G, H, B and X,"
    ):
        Circuit.from_netlist(LAG.to_netlist())
    with pytest.raises(fc.NetlistError, match="a name is R, C, L, CPE, W or Zarc and"):
        Circuit.from_expression("Y1")


@pytest.mark.parametrize("series_parallel", [True, False])
def test_a_conductance_is_fitted(catalogued, series_parallel):
    hertz = np.logspace(-2, 4, 31)
    Z = 2 + 1 / (0.2 + 0.01 * 2j * np.pi * hertz)
    circuit = Circuit.from_expression("R0-p(Y1,C1)")
    if not series_parallel:
        circuit = Circuit([*circuit.elements, VCCS("G1", "p", "0", 0.0, plus="p")])
    assert circuit.fit(hertz, Z).values == pytest.approx({"R0": 2, "Y1": 0.2, "C1": 0.01}, rel=1e-8)


def test_a_gyrator_turns_a_capacitor_into_an_inductor():
    circuit = Circuit(
        [
            VoltageSource("V1", "in", "0", 1.0),
            Resistor("R1", "in", "a", 2.0),
            Gyrator("N1", "a", "b", 0.5),
            Capacitor("C1", "b", "0", 0.25, order=0.5),
        ]
    )
    # The inductance is C / value^2 = 1.
    t, s = np.logspace(-3, 3, 13), np.array([0.1j, 1 + 1j, 30j])
    assert_allclose(circuit.transient(t, uic=True)["V(a)"], erfcx(2 * np.sqrt(t)), rtol=1e-11)
    assert_allclose(circuit.impedance("a", "0", s), 1 / (1 / 2 + s**-0.5), rtol=1e-13)
    assert_allclose(circuit.state_space().A, [[-2]])
    assert circuit.operating_point()["I(R1)"] == pytest.approx(0.5)
    assert not circuit.is_reciprocal()
    assert circuit.with_values({"N1": 2}).values["N1"] == 2
    assert Circuit.from_netlist(circuit.to_netlist()) == circuit
