import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import spice
from scipy.special import erfcx, gamma

from fracore.circuits import Circuit
from fracore.cli import main

needs_ngspice = pytest.mark.skipif(not spice.NGSPICE, reason="ngspice is not installed")

BAND = (1e-3, 1e3)
CELL = Circuit.from_netlist(
    "Cell\nI1 0 p AC 1\nL0 p a 2.565e-7\nR0 a b 0.0206\nR1 b c 0.00777\n"
    "C1 b c 2.08 order=0.661\nC2 c 0 392.5 order=0.541\n.ac dec 10 1e-4 1e4\n.print tran V(p)"
)


def cell_impedance(s):
    return 2.565e-7 * s + 0.0206 + 1 / (1 / 0.00777 + 2.08 * s**0.661) + 1 / (392.5 * s**0.541)


def circuit(lines):
    return Circuit.from_netlist("Title\n" + lines.replace(" / ", "\n"))


def reduced(original, band=BAND, tolerance=1e-3, port=None):
    return original.approximate(band, tolerance=tolerance).to_netlist(subcircuit="part", port=port)


def placed(part, others=""):
    """Return a design with the part between the nodes u and w, neither of which is ground."""
    return Circuit.from_netlist(f"Design\n{part}X1 u w part\nRw w 0 7\n{others}")


def error(part, impedance, band=BAND):
    s = 2j * np.pi * np.geomspace(*band, 301)
    return np.abs(placed(part).impedance("u", "w", s) / impedance(s) - 1).max()


def count(part, letters):
    return sum(line[0] in letters for line in part.splitlines())


def test_a_fractional_part_keeps_its_impedance_anywhere():
    part = CELL.to_netlist(subcircuit="part", port=("P", 0))
    assert error(part, cell_impedance) < 1e-12
    assert [line for line in part.splitlines() if line[0] == "."] == [
        ".subckt part p ref",
        ".ends part",
    ]


def test_ground_is_an_inner_node_of_a_port_that_floats():
    star = circuit("R1 a 0 2 / R2 ref 0 3 / R3 ref b 4")
    design = placed(star.to_netlist(subcircuit="part", port=("a", "b")))
    assert design.impedance("u", "0", 1j) == pytest.approx(2 + 3 + 4 + 7)


@pytest.mark.parametrize(("tolerance", "most"), [(1e-2, 7), (1e-3, 11), (1e-6, 23)])
def test_a_cell_takes_less_than_half_the_capacitors_of_its_ladders(tolerance, most):
    part = reduced(CELL, tolerance=tolerance)
    assert error(part, cell_impedance) <= tolerance
    assert count(part, "C") <= most
    assert count(part, "L") == 1
    assert min(placed(part).values.values()) > 0


@pytest.mark.parametrize(
    ("lines", "impedance", "at_dc"),
    [
        ("R1 p 0 5", lambda s: 5, 5),
        ("R1 p 0 1G / C1 p 0 1 order=0.8", lambda s: 1 / (1e-9 + s**0.8), 1e9),
        ("R1 p a 2 / R2 a 0 3 / C1 a 0 1 order=0.3", lambda s: 2 + 1 / (1 / 3 + s**0.3), 5),
        ("C1 p 0 1p order=0.05", lambda s: 1e12 / s**0.05, np.inf),
        ("R1 p a 1Meg / C1 a 0 1Meg order=0.9", lambda s: 1e6 + 1e-6 / s**0.9, np.inf),
        ("L1 p 0 2 order=0.5", lambda s: 2 * s**0.5, 0),
        ("L1 p 0 1 / C1 p 0 1 order=0.98", lambda s: 1 / (1 / s + s**0.98), 0),
        (
            "R1 p a 1 / L1 a b 1 / C1 b 0 1 order=0.9 / C2 p 0 1m order=0.7",
            lambda s: 1 / (1 / (1 + s + s**-0.9) + 1e-3 * s**0.7),
            np.inf,
        ),
        ("C1 p 0 1 order=0.5 / G1 p 0 p 0 2", lambda s: 1 / (2 + s**0.5), 0.5),
    ],
)
def test_the_tolerance_holds_and_direct_current_is_unchanged(lines, impedance, at_dc):
    part = reduced(circuit(lines))
    assert error(part, impedance) <= 1e-3
    assert "order=" not in part
    current = placed(part, "V1 u 0 1").operating_point()["I(Rw)"]
    assert current == pytest.approx(1 / (7 + at_dc), rel=1e-9, abs=1e-20)


def test_branches_in_parallel_are_merged_too():
    loop = circuit("R1 p 0 1 / R2 p a 1 / L1 a 0 100 / C1 p 0 1 order=0.8 / C2 p 0 3 order=0.5")
    part = reduced(loop)
    assert error(part, lambda s: 1 / (1 + 1 / (1 + 100 * s) + s**0.8 + 3 * s**0.5)) <= 1e-3
    assert count(part, "CL") <= 16


def test_a_long_line_of_order_one_is_shortened():
    line = circuit(" / ".join(f"R{k} n{k} n{k + 1} 1 / C{k} n{k + 1} 0 1m" for k in range(100)))

    def impedance(s):
        z = np.inf
        for _ in range(100):
            z = 1 + 1 / (1e-3 * s + 1 / z)
        return z

    part = reduced(line, port=("n0", "0"))
    assert error(part, impedance) <= 1e-3
    assert count(part, "C") <= 10


@pytest.mark.parametrize("seed", range(8))
def test_random_arcs_in_series(seed):
    rng = np.random.default_rng(seed)
    ohms, rate = 10 ** rng.uniform(-4, 9), 10 ** rng.uniform(-4, 7)
    R, tau = ohms * 10 ** rng.uniform(-1, 1, 3), 10 ** rng.uniform(-3, 3, 3) / rate
    orders = rng.uniform(0.1, 1, 3)
    values = {}
    for k in range(3):
        values |= {f"Zarc{k}": R[k], f"Zarc{k}.tau": tau[k], f"Zarc{k}.order": orders[k]}
    band, tolerance = (rate / 1e3, rate * 1e2), 10 ** rng.uniform(-5, -1)
    part = reduced(Circuit.from_expression("Zarc0-Zarc1-Zarc2", values), band, tolerance)
    assert error(part, lambda s: (R / (1 + np.outer(s, tau) ** orders)).sum(1), band) <= tolerance
    assert placed(part).impedance("u", "w", 0) == pytest.approx(R.sum(), rel=1e-9)


@pytest.mark.parametrize(
    ("lines", "voltage"),
    [
        ("R1 p a 1 / C1 a b 9 order=0.6 / V1 b 0 3.7 AC 1", 3.7),
        ("V1 a p 1 / R1 a b 1 / C1 c b 9 order=0.6 ic=2 / C2 c 0 5 order=0.8 ic=7", 4),
        ("R1 p a 1 / C1 a 0 9 order=0.6 / .ic V(a)=2.7 / .tran 1 2 uic", 2.7),
        ("V1 a 0 6 / R1 a p 1 / R2 p 0 2 / C1 p 0 1 order=0.6 ic=4", 4),
    ],
)
def test_sources_and_charges_inside_give_the_open_port_its_voltage(lines, voltage):
    part = reduced(circuit(lines))
    assert " AC " not in part.partition(".subckt")[2]
    response = placed(part).transient([0, 1, 50], outputs="V(u,w)", uic=True)
    assert_allclose(response["V(u,w)"], voltage, rtol=1e-9)


def test_a_charge_that_leaks_away_keeps_its_course():
    leaky = circuit("R1 p 0 1 / C1 p 0 1 order=0.5 ic=2")
    t = np.array([0.1, 1, 10])
    response = placed(reduced(leaky, (1e-5, 1e3))).transient(t, outputs="V(u,w)", uic=True)
    assert_allclose(response["V(u,w)"], 2 * erfcx(np.sqrt(t)), rtol=2e-3)


def test_a_pickle_is_reduced_alike_and_changed_values_are_written_as_they_are():
    plain = CELL.approximate(BAND, tolerance=0.01)
    copy = pickle.loads(pickle.dumps(plain))
    assert copy.to_netlist(subcircuit="part") == plain.to_netlist(subcircuit="part")
    part = plain.with_values({"R0": 1.0206}).to_netlist(subcircuit="part")
    assert error(part, lambda s: cell_impedance(s) + 1) <= 0.01


@pytest.mark.parametrize(
    ("lines", "options", "said"),
    [
        ("R1 p 0 1", {"port": ("p", "0")}, "subcircuit="),
        ("R1 p 0 1", {"subcircuit": "my part"}, "holds no space"),
        ("R1 p 0 1", {"subcircuit": "x", "port": "p0"}, "two nodes"),
        ("R1 p 0 1", {"subcircuit": "x", "port": ("0", "gnd")}, "two different"),
        ("R1 p 0 1", {"subcircuit": "x", "port": ("q", "0")}, "no node 'q'"),
        ("R1 a 0 1", {"subcircuit": "x"}, "which two nodes"),
        ("V1 p 0 1 / R1 a 0 1", {"subcircuit": "x"}, "no element but V1"),
        ("V1 p 0 1 / R1 p 0 1 / F1 p 0 V1 2", {"subcircuit": "x"}, "F1 follows V1"),
    ],
)
def test_bad_arguments_are_named(lines, options, said):
    with pytest.raises(ValueError, match=said):
        circuit(lines).to_netlist(**options)


@pytest.mark.parametrize(
    ("lines", "said"),
    [("I1 0 p 2 / R1 p 0 1", "2 A are left out"), ("C1 p 0 1 / .ic V(p)=1", "uic")],
)
def test_what_a_part_may_miss_is_warned_of(lines, said):
    with pytest.warns(UserWarning, match=said):
        circuit(lines).to_netlist(subcircuit="part")


@pytest.fixture
def export(tmp_path, monkeypatch, capsys):
    def run(text, *options, status=0):
        Path("in.cir").write_text(text)
        assert main(["export", "in.cir", "--band", "1e-3", "1e3", *options]) == status
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return run


def test_the_command_writes_what_the_method_does(export):
    out, err = export(CELL.to_netlist(), "--subcircuit", "part", "--port", "p", "0")
    assert out == reduced(CELL)
    assert f"{count(out, 'RCL')} elements; relative error" in err
    assert "--subcircuit" in export(CELL.to_netlist(), "--port", "p", "0", status=2).err
    assert "--port A B" in export("Title\nR1 a 0 1", "--subcircuit", "x", status=2).err


@pytest.mark.parametrize(
    ("card", "expected"),
    [
        ("dec 7 1e-4 1e4", "dec 7 0.001 1000"),
        ("oct 2 1 10", "oct 2 1 10"),
        ("lin 5 0 10", "lin 5 0.001 10"),
        ("dec 1 800 1e6", "lin 11 800 1000"),
        ("dec 5 1e4 1e6", "dec 10 0.001 1000"),
    ],
)
def test_an_exported_sweep_stays_in_the_band(export, card, expected):
    out, err = export(f"Title\nI1 0 p AC 1\nC1 p 0 1 order=0.5\n.ac {card}")
    assert f"\n.ac {expected}\n" in out
    assert (".ac card" in err) == (card != expected)


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        (".print tran V(p)", [".save all", ".save V(p)"]),
        (".ac dec 1 1 10 / .save V(p)", [".save all", ".print ac V(p)", ".save V(p)"]),
        (".ac dec 1 1 10 / .print ac V(a) / .print tran V(p)", [".print ac V(a)"]),
        (".tran 1 2 / .print tran V(a) / .print ac V(p)", [".print tran V(a)"]),
    ],
)
def test_an_export_prints_only_for_analyses_that_it_has(export, cards, expected):
    out, _ = export(circuit(f"I1 0 p AC 1 / R1 p a 1 / R2 a 0 1 / {cards}").to_netlist())
    assert [line for line in out.splitlines() if line.startswith((".print", ".save"))] == expected


@needs_ngspice
def test_ngspice_sweeps_two_copies_inside_another_design(export, tmp_path):
    export(CELL.to_netlist(), "--subcircuit", "cell", "-o", "cell.lib")
    design = (
        "Pack\n.include cell.lib\nV1 p 0 DC 8 AC 1\nR1 p top 0.05\nX1 top mid cell\n"
        "Rtop top mid 1k\nX2 ref mid cell\nRlow mid ref 1k\nR2 ref 0 0.01\n"
        ".op\n.ac dec 20 1e-3 1e3\n.end\n"
    )
    plots = spice.run(design, tmp_path)
    ac = plots["ac"]
    one = 1 / (1 / cell_impedance(2j * np.pi * ac["frequency"].real) + 1e-3)
    assert_allclose((ac["v(top)"] - ac["v(ref)"]) / -ac["i(v1)"], 2 * one, rtol=1e-3)
    assert_allclose(plots["operating"]["i(v1)"], -8 / 2000.06, rtol=1e-9)


@needs_ngspice
@pytest.mark.parametrize(
    "drive", ["Vb w 0 3.7\n.tran 10m 30 uic", "Vb w 0 3.7\nRleak u w 1Meg\n.tran 10m 30"]
)
def test_ngspice_follows_a_pulse_through_a_part(tmp_path, drive):
    supercapacitor = circuit("R1 p a 0.02 / C1 a b 25 order=0.92 / C2 b 0 400 order=0.5")
    part = reduced(supercapacitor, (1e-4, 1e3))
    design = f"Design\n{part}X1 u w part\nI1 0 u PULSE(0 2 1 1m 1m 9.999 100)\n{drive}\n.end\n"
    run = spice.run(design, tmp_path)["transient"]

    def step(t):
        t = np.maximum(t, 0)
        return 0.02 * (t > 0) + t**0.92 / (25 * gamma(1.92)) + t**0.5 / (400 * gamma(1.5))

    t = np.array([3.0, 10, 15, 30])
    expected = 2 * (step(t - 1.0005) - step(t - 11.0005))
    assert_allclose(np.interp(t, run["time"], run["v(u)"]) - 3.7, expected, rtol=2e-3)


@needs_ngspice
def test_ngspice_runs_a_part_with_couplings_and_controlled_sources(tmp_path):
    transformer = circuit(
        "V1 a b AC 1 / R1 a c 1 / L1 c b 1 / L2 d 0 4 / K1 L1 L2 0.5 / Vs d e 0 / R2 e 0 3 / "
        "F1 d 0 Vs 2"
    )
    part = transformer.to_netlist(subcircuit="part", port=("a", "b"))
    design = f"Design\n{part}X1 u 0 part\nI1 0 u AC 1\n.ac dec 3 0.01 10\n.end\n"
    ac = spice.run(design, tmp_path)["ac"]
    s = 2j * np.pi * ac["frequency"].real
    assert_allclose(ac["v(u)"], 1 + s - s**2 / (4 * s + 1), rtol=1e-9)
