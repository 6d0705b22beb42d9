import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import spice
from oracles.laplace import assert_close
from oracles.nodal import random_elements

import fracore as fc
from fracore import circuits as c

needs_ngspice = pytest.mark.skipif(spice.NGSPICE is None, reason="ngspice is not installed")
TIGHT = ".options abstol=1e-9"


def with_cards(netlist, *cards):
    return netlist.rpartition(".end")[0] + "\n".join([*cards, ".end", ""])


def compare(response, plot, tolerance):
    """Compare every vector of a plot, voltages and currents each against their largest."""
    for unit in "vi":
        names = [name for name in plot if name.startswith(unit + "(")]
        if names:
            theirs = np.array([plot[name] for name in names])
            ours = np.array([np.atleast_1d(response[name]) for name in names])
            assert np.abs(ours - theirs).max() <= tolerance * np.abs(theirs).max() + 1e-13


def lower(point):
    return {name.lower(): value for name, value in point.items()}


def solvable_by_spice(seed):
    """Return a random circuit that is stable, with one operating point and no constraint."""
    rng = np.random.default_rng(seed)
    while True:
        elements = random_elements(rng, nodes=5, extra=5, active=seed % 2)
        circuit = fc.Circuit(elements)
        plain = {f.kind for f in circuit.diagnose()} <= {"not positive", "singular B"}
        if plain and fc.is_stable(circuit):
            return [replace(e, ic=None) if hasattr(e, "ic") else e for e in elements]


@needs_ngspice
@pytest.mark.parametrize("seed", range(10))
def test_random_circuits(seed, tmp_path):
    elements = solvable_by_spice(seed)
    shapes = [
        c.Pulse(0.2, 1, 0.1, 0.05, 0.2, 0.3, 0.9),
        c.Sine(0.5, 1, 2, 0.3, 0.4, 30),
        c.Exponential(-1, 2, 0.2, 0.1, 1.1, 0.3),
        c.PiecewiseLinear([0.1, 0.5, 0.6, 1.7], [1, -1, 2, 0]),
    ]
    elements[0] = replace(elements[0], value=2, phase=40, waveform=shapes[seed % 4])
    elements[1] = replace(elements[1], value=-1, waveform=shapes[(seed + 1 + seed // 4) % 4])
    netlist = with_cards(
        fc.Circuit(elements).to_netlist(), TIGHT, ".op", ".ac dec 7 0.01 130", ".tran 1m 2 0 0.1m"
    )
    circuit, plots = fc.Circuit.from_netlist(netlist), spice.run(netlist, tmp_path)
    compare(lower(circuit.operating_point()), plots["operating"], 1e-9)
    sweep = circuit.ac()
    assert_allclose(sweep.frequency, plots["ac"]["frequency"].real, rtol=1e-12)
    compare(sweep, plots["ac"], 1e-9)
    sampled = {name: values[::97] for name, values in plots["transient"].items()}
    compare(circuit.transient(sampled["time"]), sampled, 2e-5)


@needs_ngspice
@pytest.mark.parametrize(
    "source",
    [
        "PULSE(0 1)",
        "PULSE(1 2 0.3 0 0 0.2)",
        "PULSE(0 1 -0.25 0.1 0.1 0.3 0.7)",
        "PULSE(0 1 0.1 0.1 0.1 0.2 0.5 2)",
        "SIN(1 2)",
        "DC 5 SIN(0 1 3 0.5 1 90)",
        "SIN(0 1 3 -0.1)",
        "EXP(0 1)",
        "EXP(1 3 0.2 0.1)",
        "PWL(0 0 0.2 1 0.3 -1 0.5 1) r=0.2 td=0.1",
        "PWL(0.5 1 0.7 2)",
    ],
)
def test_the_defaults_of_waveforms(source, tmp_path):
    netlist = (
        f"Lag\nV1 in 0 {source}\nR1 in out 1\nC1 out 0 0.1\n{TIGHT}\n.tran 0.05 2 0 0.1m\n.end"
    )
    plot = {name: x[::41] for name, x in spice.run(netlist, tmp_path)["transient"].items()}
    compare(fc.Circuit.from_netlist(netlist).transient(plot["time"]), plot, 1e-5)


@needs_ngspice
@pytest.mark.filterwarnings("ignore:the ic= of")
@pytest.mark.parametrize("uic", ["", "uic"])
@pytest.mark.parametrize("card", ["", ".ic v(b)=0.7", ".ic v(a)=0.2 v(b)=-1"])
def test_initial_conditions(uic, card, tmp_path):
    netlist = (
        "Start\nV1 in 0 1\nR1 in a 1\nC1 a b 0.3\nC2 b 0 0.2 ic=2\nL1 a c 0.5 ic=-1\nR2 c b 2\n"
        f"R3 b 0 3\n{card}\n{TIGHT}\n.tran 1m 2 0 0.1m {uic}\n.end"
    )
    plot = {name: x[50::97] for name, x in spice.run(netlist, tmp_path)["transient"].items()}
    compare(fc.Circuit.from_netlist(netlist).transient(plot["time"]), plot, 1e-5)


@needs_ngspice
@pytest.mark.parametrize("card", ["lin 5 0 3", "lin 1 2 2", "oct 3 1 9", "dec 3 2 1500"])
def test_the_frequencies_of_a_card(card, tmp_path):
    netlist = f"Lag\nV1 in 0 AC 1\nR1 in out 1\nC1 out 0 0.1\n.ac {card}\n.end"
    theirs = spice.run(netlist, tmp_path)["ac"]["frequency"].real
    assert_allclose(fc.Circuit.from_netlist(netlist).ac().frequency, theirs, rtol=1e-12)


@needs_ngspice
@pytest.mark.parametrize(
    "name",
    [
        "Example08",
        "ac-zero",
        "filt_bridge_t",
        "lowpass",
        "param-example",
        "positive-definite-1",
        "pzt",
        "rc",
    ],
)
def test_other_peoples_netlists(name, outside_data, tmp_path):
    path = outside_data / "netlists" / f"{name}.cir"
    text = path.read_text(encoding="utf-8-sig")
    # ngspice gets the original elements, with analyses that leave every vector in its output.
    text = re.sub(
        r"(?ims)^\.control.*?^\.endc|^\.(end|op|ac|pz|save|print|plot)\b[^\n]*$", "", text
    )
    plots = spice.run(f"{text}\n{TIGHT}\n.op\n.ac dec 3 1 1meg\n.end\n", tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        circuit = fc.Circuit.from_file(path)
        compare(circuit.ac(plots["ac"]["frequency"].real), plots["ac"], 1e-9)
    if name != "Example08":
        compare(lower(circuit.operating_point()), plots["operating"], 1e-9)
    if "transient" in plots:
        plot = {key: values[1:] for key, values in plots["transient"].items()}
        compare(circuit.transient(plot["time"]), plot, 1e-3)


def test_nested_multipliers_multiply(outside_data):
    # ngspice 39 lets the outer m= replace the inner one, and gets a third of this.
    point = fc.Circuit.from_file(outside_data / "netlists" / "Example05.cir").operating_point()
    assert_allclose(point["I(V1)"], -4 / (30 / 3 / 10))


def test_poles_match_the_stored_output(outside_data):
    folder = outside_data / "netlists"
    for name in ("pzt", "filt_bridge_t"):
        stored, poles = (folder / f"{name}.out").read_text(), []
        for titles, row in re.findall(r"^Index(.*)\n-+\n0\t(.*)", stored, re.MULTILINE):
            values = [complex(float(a), float(b)) for a, b in re.findall(r"(\S+),\s+(\S+)", row)]
            poles += [v for title, v in zip(titles.split(), values, strict=True) if "pole" in title]
        ours = fc.Circuit.from_file(folder / f"{name}.cir").state_space().poles()
        assert_close(np.sort_complex(ours), np.sort_complex(poles), 1e-6)


def test_the_non_viable_couplings_of_ngspices_own_test_are_found(outside_data):
    circuit = fc.Circuit.from_file(outside_data / "netlists" / "positive-definite-1.cir")
    found = [f.elements[-1] for f in circuit.diagnose() if f.kind == "non-physical coupling"]
    assert [name.split(".")[1] for name in found] == ["Xbad2", "Xbad4", "Xbad5", "Xbad6"]
