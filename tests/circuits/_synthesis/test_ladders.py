import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import spice
from oracles.laplace import assert_close
from oracles.nodal import random_elements, signals

import fracore as fc
from fracore import circuits as c
from fracore.cli import main

needs_ngspice = pytest.mark.skipif(spice.NGSPICE is None, reason="ngspice is not installed")
FILTER = """Filter
V1 in 0 DC 2 AC 1 PWL(0 2 1 2 2 -1)
R1 in a 0.5
L1 a b 1 order=0.8 ic=0.3
C1 b out 1 order=0.6 ic=1.5
R2 out 0 1
CPE2 out 0 0.2 0.9
"""


def assert_plain(circuit):
    stores = [e for e in circuit.elements if isinstance(e, c.Capacitor | c.Inductor)]
    assert all(e.order == 1 for e in stores)
    assert all(e.value > 0 for e in circuit.elements if e.name[0] in "RLC")


@pytest.mark.parametrize("seed", range(6))
def test_every_signal_of_a_random_circuit_is_within_the_error(seed):
    rng = np.random.default_rng(seed)
    elements = random_elements(rng, orders=(0.4, 0.85, 1.0), active=seed % 2)
    elements = [e for e in elements if not isinstance(e, c.Coupling)]
    plain = fc.Circuit(elements).approximate((0.01, 10))
    assert_plain(plain)
    hertz = 10 ** rng.uniform(-2, 1, 8)
    exact = [signals(elements, 2j * np.pi * f, {"V1": 1, "I1": 0.5}) for f in hertz]
    response = plain.ac(hertz)
    for name in exact[0]:
        expected = [complex(values[name]) for values in exact]
        assert_allclose(response[name], expected, rtol=plain.error, atol=1e-12)
    assert plain.error <= 1e-3


def test_a_sharp_resonance_gets_longer_ladders():
    tank = fc.Circuit.from_netlist("Tank\nI1 0 a AC 1\nL1 a 0 1\nC1 a 0 1 order=0.998")
    plain = tank.approximate((0.01, 10))
    s = 1j * np.linspace(0.97, 1.03, 601)
    errors = np.abs(plain.impedance("a", "0", s) * (1 / s + s**0.998) - 1)
    assert 0.5 * plain.error < errors.max() <= plain.error <= 1e-3


def test_a_circuit_without_sources_keeps_its_impedance():
    plain = fc.Circuit.from_netlist("Tank\nL1 a 0 1\nC1 a 0 1 order=0.99").approximate((0.01, 10))
    s = 1j * np.geomspace(0.1, 60, 999)
    assert_allclose(plain.impedance("a", "0", s), 1 / (1 / s + s**0.99), rtol=1e-3)


@pytest.mark.parametrize(
    "cards", ["", ".tran 1 5 uic", ".ic V(out)=0.7", ".ic V(out)=0.7 V(b)=1\n.tran 1 5 uic"]
)
@pytest.mark.parametrize("stated", [True, False])
def test_a_transient_starts_and_runs_as_the_original(cards, stated):
    text = FILTER if stated else FILTER.replace(" ic=0.3", "").replace(" ic=1.5", "")
    circuit, t = fc.Circuit.from_netlist(text + cards), [0, 0.5, 1.5, 5]
    names = ["V(out)", "V(C1)", "V(L1)", "I(L1)", "I(C1)"]
    plain = circuit.approximate((1e-4, 100), tolerance=0.003)
    expected = circuit.transient(t, outputs=names).outputs
    found = plain.transient(t, outputs=names).outputs
    assert_allclose(found[:, 0], expected[:, 0], atol=1e-9)
    assert_close(found, expected, 0.003)


def test_the_operating_point_the_cards_and_the_names_are_kept():
    circuit = fc.Circuit.from_netlist(
        FILTER + "RC1_1 b nC1_1 1\nR9 nC1_1 0 1\n.op\n.print ac V(a,b)"
    )
    plain = pickle.loads(pickle.dumps(circuit.approximate((0.1, 10), tolerance=0.01)))
    point = plain.operating_point()
    assert {name: point[name] for name in circuit.operating_point()} == pytest.approx(
        circuit.operating_point()
    )
    assert plain.to_netlist().endswith(".op\n.print ac V(a,b)\n.end\n")
    assert plain.elements[0] == circuit.elements[0]
    assert fc.Circuit.from_netlist(plain.to_netlist()) == plain
    assert_allclose(plain.ac([1.0])["v(c1)"], circuit.ac([1.0])["V(C1)"], rtol=plain.error)
    assert circuit.error is None


def test_a_circuit_of_order_one_is_left_as_it_is():
    circuit = fc.Circuit.from_expression("R0-p(R1,C1)")
    plain = circuit.approximate((1, 2))
    assert (plain, plain.error) == (circuit, 0)


def test_feedback_outside_the_band_stays_stable():
    circuit = fc.Circuit.from_netlist(
        "Spiral\nI1 0 a AC 1\nC1 a 0 1 order=0.5\nC2 b 0 1 order=0.5\nG1 0 a a 0 1\nG2 0 b b 0 1\n"
        "G3 0 a b 0 2\nG4 b 0 a 0 2"
    )
    plain = circuit.approximate((1e-5, 1e-4), tolerance=0.01)
    assert (np.linalg.eigvals(plain.state_space().A).real < 0).all()


def test_an_operating_point_that_depends_on_the_orders_is_warned_about():
    divider = "Divider\nV1 in 0 1\nR1 in a 1\nC1 a b 1 order=0.5\nC2 b 0 1 order=0.8"
    with pytest.warns(UserWarning, match="another operating point"):
        fc.Circuit.from_netlist(divider).approximate((1, 10))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("C7 a 0 1 order=1.5", "C7, with an order above 1"),
        ("C7 a 0 -1 order=0.5", "C7, with a negative value"),
        ("L1 a 0 1 order=0.5\nL2 a 0 1 order=0.5\nK1 L1 L2 0.5", "L1 and L2, .* mutual"),
    ],
)
def test_an_element_without_a_ladder_is_refused_by_name(lines, message):
    with pytest.raises(fc.NetlistError, match=message):
        fc.Circuit.from_netlist(f"Title\nI1 0 a\nR1 a 0 1\n{lines}").approximate((1, 10))


@needs_ngspice
def test_ngspice_runs_the_export_and_agrees(tmp_path, capsys):
    source = tmp_path / "filter.cir"
    source.write_text(FILTER + ".ac dec 20 1e-3 1e4\n.tran 1m 5 uic")
    assert main(["export", str(source), "--band", "1e-3", "1e4"]) == 0
    netlist, message = capsys.readouterr()
    assert "relative error" in message
    assert "order=" not in netlist
    assert_plain(fc.Circuit.from_netlist(netlist))
    circuit, plots = fc.Circuit.from_file(source), spice.run(netlist, tmp_path)
    sweep, run = circuit.ac(plots["ac"]["frequency"].real), plots["transient"]
    transient = circuit.transient(run["time"][200::100])
    for name in ("v(a)", "v(b)", "v(out)", "i(v1)", "i(l1)"):
        assert_allclose(plots["ac"][name], sweep[name], rtol=1e-3)
        assert_close(run[name][200::100], transient[name], 1e-3)


def test_export_writes_a_file_and_refuses_bad_arguments(tmp_path, capsys):
    source, output = tmp_path / "filter.cir", tmp_path / "plain.cir"
    source.write_text(FILTER)
    command = ["export", str(source), "--tolerance", "0.05", "--band"]
    assert main([*command, "1", "10", "-o", str(output)]) == 0
    expected = fc.Circuit.from_netlist(FILTER).approximate((1, 10), tolerance=0.05)
    assert fc.Circuit.from_file(output) == expected
    for rest in (["10", "1"], ["1", "nan"], ["1"], ["1", "10", "-o", str(source)]):
        assert main(command + rest) == 2
    assert source.read_text() == FILTER
    assert not capsys.readouterr().out


@pytest.mark.parametrize("name", ["C1", "L1"])
def test_an_elements_voltage_is_the_whole_ladders_or_is_warned_about(name):
    circuit, signal = fc.Circuit.from_netlist(FILTER), f"V({name})"
    plain = circuit.approximate((0.1, 10))
    changed = pickle.loads(pickle.dumps(plain.with_values({"R1": 0.4})))
    expected = circuit.with_values({"R1": 0.4}).ac([1.0])[signal]
    assert_allclose(changed.ac([1.0])[signal], expected, rtol=2e-3)
    assert changed.error is None
    written = fc.Circuit.from_netlist(plain.to_netlist())
    with pytest.warns(UserWarning, match="only the first element of the ladder"):
        part = written.ac([1.0], outputs=signal).complex
    assert_allclose(written.ac([1.0])[f"V({name}.state)"], part)
    with pytest.raises(fc.NetlistError, match=f"no node {name}"):
        fc.Circuit.from_netlist(f"{FILTER}.print ac {signal}")


def test_export_names_the_printed_currents_that_ngspice_lacks(tmp_path, capsys):
    source = tmp_path / "filter.cir"
    source.write_text(FILTER + ".print ac I(V1) I(L1) I(C1) V(out)")
    assert main(["export", str(source), "--band", "1", "10"]) == 0
    assert "card that names I(C1);" in capsys.readouterr().err


@needs_ngspice
@pytest.mark.parametrize(("rest", "edge"), [(0, 0.1), (3.7, 0.1), (3.7, 1e-3), (48, 0.01)])
def test_ngspice_gets_through_the_rest_after_a_cells_pulse(tmp_path, rest, edge):
    cell = fc.Circuit.from_netlist(
        f"Cell\nI1 0 p PULSE(0 -5 1 {edge} {edge} 10 100)\nL0 p a 2.565e-7\nR0 a b 0.0206\n"
        "R1 b c 0.00777\nC1 b c 2.08 order=0.661\nC2 c d 392.5 order=0.541\n"
        f"V1 d 0 {rest}\n.tran 0.1 30 uic"
    )
    run = spice.run(cell.approximate((1e-3, 1e4)).to_netlist(), tmp_path)["transient"]
    assert len(run["time"]) < 5000
    t = [5, 10, 15, 30]
    assert_close(
        np.interp(t, run["time"], run["v(a)"]) - rest, cell.transient(t)["V(a)"] - rest, 1e-3
    )


@pytest.mark.parametrize(
    "lines",
    ["I1 0 p AC 1\nV1 d 0 3.7", "I1 0 d AC 1\nV2 d 0 0\nV1 p 0 AC 1"],
    ids=["open", "short"],
)
def test_a_source_that_reaches_no_fractional_element_changes_no_ladder(lines):
    cell = "Cell\nR0 p b 0.02\nR1 b c 0.008\nC1 b c 2 order=0.66\nC2 c d 400 order=0.54\n"
    circuit, hertz = fc.Circuit.from_netlist(cell + lines), np.geomspace(1e-3, 1e4, 50)
    plain = circuit.approximate((1e-3, 1e4))
    assert len(plain.elements) < 80
    assert_allclose(plain.ac(hertz)["V(C2)"], circuit.ac(hertz)["V(C2)"], rtol=plain.error)


@needs_ngspice
def test_a_measured_cell_is_fitted_exported_and_run_by_ngspice(tmp_path, outside_data):
    fitted, plain = str(tmp_path / "cell.cir"), tmp_path / "plain.cir"
    spectrum = str(outside_data / "battery" / "3541_EIS00007.csv")
    assert main(["fit", "L0-R0-p(R1,CPE1)-CPE2", spectrum, "--scale", "1e-3", "-o", fitted]) == 0
    assert main(["export", fitted, "--band", "1e-3", "1e4", "-o", str(plain)]) == 0
    sweep = spice.run(plain.read_text(), tmp_path)["ac"]
    expected = fc.Circuit.from_file(fitted).ac(sweep["frequency"].real)["V(p)"]
    assert_allclose(sweep["v(p)"], expected, rtol=1e-3)
