import csv
import io
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gamma

from fracore.circuits import Circuit
from fracore.cli import main

F = np.logspace(3, -2, 16)
S = 2j * np.pi * F
Z = 1e-5 * S + 0.02 + 1 / (40 * S**0.6)
EXPRESSION, VALUES = "L0-R0-CPE1", {"L0": 1e-5, "R0": 0.02, "CPE1": 40, "CPE1.order": 0.6}
PLAIN = [F, Z.real, Z.imag]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run_command(*arguments, status=0):
        assert main(list(map(str, arguments))) == status, capsys.readouterr().err
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return run_command


def save(header, columns):
    np.savetxt(
        "z.csv", np.transpose(columns), delimiter=";", header=header, comments="", encoding="utf-8"
    )


def values(text):
    return {row["name"]: float(row["value"]) for row in csv.DictReader(io.StringIO(text))}


@pytest.mark.parametrize(
    ("header", "columns", "options", "said"),
    [
        ("", PLAIN, [], "hertz from column 1, Re Z from column 2, Im Z from column 3"),
        ("a;b;c", PLAIN, [], "column 3 (c)"),
        ("Z'';Z';Frequency (Hz)", PLAIN[::-1], [], "hertz from column 3"),
        ("Pt;Freq;Zreal;Zimag;Zmod", [F, *PLAIN, F], [], "Im Z from column 4 (Zimag)"),
        ("n;f;Z_real_ohm;Z_imag_ohm", [F, *PLAIN], [], "Re Z from column 3"),
        ("freq/Hz;Re(Z)/Ohm;-Im(Z)/Ohm;|Z|/Ohm", [F, Z.real, -Z.imag, F], [], "-Im Z from"),
        ("f (Hz);Z′ (Ω);−Z″ (Ω);t", [F, Z.real, -Z.imag, F], [], "-Im Z from"),
        ("EndFreq;SetFreq;ActFreq;Zreal1;Zimg1", [F**0, 2 * F, *PLAIN], [], "3 (ActFreq)"),
        ("", [F, *PLAIN], ["--columns", "2,3,4"], "hertz from column 2"),
        ("a;b;c", [F, Z.real, -Z.imag], ["--columns", "A,2,-c"], "-Im Z from column 3"),
        ("a;b;-c", [F, Z.real, -Z.imag], ["--columns", "a,b,-c"], "-Im Z from column 3"),
        ("", [F, 1e3 * Z.real, 1e3 * Z.imag], ["--scale", "1e-3"], "runs from 0.02"),
    ],
)
def test_the_columns_are_found_and_reported(run, header, columns, options, said):
    save(header, columns)
    out, err = run("fit", EXPRESSION, "z.csv", *options)
    assert values(out) == pytest.approx(VALUES, rel=1e-9)
    assert said in err
    assert "warning" not in err


@pytest.mark.parametrize(
    ("header", "columns", "options", "said"),
    [
        ("", [F, *PLAIN], [], "--columns 1,2,3"),
        ("f;Zmod;Zphz", PLAIN, [], "a modulus and a phase"),
        ("f;Re;Im;Zreal", [*PLAIN, F], [], "may be column 2 (Re) or column 4"),
        ("a;f;b", PLAIN, [], "is the real part"),
        ("", PLAIN, ["--columns", "1,2"], "--columns takes"),
        ("", PLAIN, ["--columns", "1,2,2"], "three different columns"),
        ("", PLAIN, ["--columns", "1,2,7"], "columns 1 to 3"),
        ("", PLAIN, ["--scale", "nan"], "--scale must be"),
        ("", PLAIN, ["-o", "z.csv"], "is an input"),
        ("f;re;im", [F - F[-1], Z.real, Z.imag], [], "row 17: the frequency"),
    ],
)
def test_bad_input_gets_one_line(run, header, columns, options, said):
    save(header, columns)
    before = Path("z.csv").read_bytes()
    out, err = run("fit", EXPRESSION, "z.csv", *options, status=2)
    assert said in err
    assert (out, err.count("\n"), Path("z.csv").read_bytes()) == ("", 1, before)


@pytest.mark.parametrize(
    ("header", "said"), [("f;Re (mOhm);Im (mOhm)", "--scale"), ("f (kHz);Re;Im", "hertz")]
)
def test_other_units_are_warned_about(run, header, said):
    save(header, PLAIN)
    assert said in run("fit", EXPRESSION, "z.csv").err.partition("warning")[2].splitlines()[0]


def test_the_netlist_runs_on_a_held_current_and_sweeps_the_band(run):
    save("", PLAIN)
    assert values(run("fit", EXPRESSION, "z.csv", "-o", "cell.cir", "--plot", "fit.png").out)
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    assert run("fit", EXPRESSION, "z.csv", "-o", "-").out == Path("cell.cir").read_text()
    assert ".print tran" not in Path("cell.cir").read_text()
    Path("log.csv").write_text("time,amps\n0,0\n1,2\n2,2\n5,2\n")
    out = run("simulate", "cell.cir", "--input", "I1=log.csv:amps", "--hold", "zero").out
    t, voltage = np.loadtxt(io.StringIO(out), delimiter=",", skiprows=2).T
    assert_allclose(voltage, 2 * (0.02 + (t - 1) ** 0.6 / (40 * gamma(1.6))), rtol=1e-9)
    assert_allclose(Circuit.from_file("cell.cir").ac()["V(p)"][[-1, 0]], Z[[0, -1]], rtol=1e-9)


@pytest.mark.parametrize("hold", ["zero", "linear"])
def test_a_cells_spectrum_predicts_its_pulse_test(run, outside_data, hold):
    spectrum = outside_data / "battery" / "3541_EIS00007.csv"
    log = outside_data / "battery" / "hppc_25degC_soc50.csv"
    err = run("fit", "L0-R0-p(R1,CPE1)-CPE2", spectrum, "--scale", "1e-3", "-o", "cell.cir").err
    assert "warning" not in err
    f, real, imaginary = np.loadtxt(spectrum, delimiter=";", skiprows=31, usecols=(24, 22, 23)).T
    fitted = Circuit.from_file("cell.cir").impedance("p", "0", 2j * np.pi * f)
    assert np.sqrt(np.mean(np.abs(1e3 * fitted / (real + 1j * imaginary) - 1) ** 2)) <= 0.0125
    run("simulate", "cell.cir", "--input", f"I1={log}:current_A", "--hold", hold, "-o", "v.csv")
    predicted = np.loadtxt("v.csv", delimiter=",", skiprows=1, usecols=1)
    measured = np.loadtxt(log, delimiter=",", skiprows=1, usecols=2)
    assert np.sqrt(np.mean((predicted - (measured - measured[0])) ** 2)) <= 0.005
