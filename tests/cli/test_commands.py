import csv
import io
import json
import os
import runpy
import subprocess
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from folders import EXAMPLES
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import erfcx

import fracore as fc
from fracore.circuits import Circuit
from fracore.cli import _analyze, main

LAG = """Half-order lag
V1 in 0 1 AC 1
R1 in out 1
C1 out 0 1 order=0.5
.tran 0.25 2 uic
.ac dec 2 0.1 10
"""
TANK = "Tank\nI1 0 a\nC1 a 0 2\n"
LOG = "row,time_s,current_A\n1,10,0\n2,11,2\n3,13,4\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run_command(*arguments, status=0):
        assert main(list(map(str, arguments))) == status, capsys.readouterr().err
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    for name, text in {"lag.cir": LAG, "tank.cir": TANK, "log.csv": LOG}.items():
        Path(name).write_text(text)
    return run_command


def table(text):
    names, *rows = csv.reader(io.StringIO(text))
    return dict(zip(names, np.array(rows, dtype=float).T, strict=True))


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def test_simulate_writes_the_exact_response_in_full(run):
    out, err = run("simulate", "lag.cir", "--probe", "v(IN,out)", "--probe", "V(out)")
    columns = table(out)
    assert (list(columns), err) == (["time", "V(in,out)", "V(out)"], "")
    assert_allclose(columns["V(in,out)"], erfcx(np.sqrt(np.arange(9) / 4)), rtol=1e-11)
    direct = Circuit.from_netlist(LAG).transient(outputs=["V(in,out)", "V(out)"])
    assert_array_equal(columns["V(out)"], direct["V(out)"])


def test_a_probe_may_be_a_sum(run):
    columns = table(run("simulate", "lag.cir", "--probe", "V(in) - V(out)", "--probe=-I(V1)").out)
    assert list(columns) == ["time", "V(in)-V(out)", "'-I(V1)"]
    for values in list(columns.values())[1:]:
        assert_allclose(values, erfcx(np.sqrt(np.arange(9) / 4)), rtol=1e-11)
    sweep = table(run("ac", "lag.cir", "--probe", "2*V(out)+2*I(R1)").out)
    assert_allclose(sweep["Magnitude 2*V(out)+2*I(R1)"], 2, rtol=1e-14)
    report = json.loads(run("analyze", "lag.cir", "--json", "--probe", "V(in)-3*V(out)").out)
    assert (report["equations"]["C"], report["equations"]["D"]) == ([[-3]], [[1]])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["I1=log.csv:CURRENT_A"], [0, 0.5, 3.5]),
        (["i1=log.csv:3", "--hold", "zero"], [0, 0, 2]),
        (["I1=log.csv:3", "--time", "row"], [0, 0.5, 2]),
    ],
)
def test_a_log_drives_a_source(run, options, expected):
    out, err = run("simulate", "tank.cir", "--input", *options)
    assert_allclose(table(out)["V(a)"], expected, atol=1e-11)
    assert not err


def test_the_battery_netlist_gives_the_voltages_of_the_example(run, outside_data):
    example = runpy.run_path(str(EXAMPLES / "battery_pulse.py"))
    Path("cell.cir").write_text(
        "Cell\nI1 0 p\nR0 p a {R0}\nR1 a b {R1}\nCPE1 a b {Q1} {A1}\nCPE2 b 0 {Q2} {A2}\n"
        + "".join(f".param {x}={example[x]}\n" for x in ("R0", "R1", "Q1", "A1", "Q2", "A2"))
    )
    log = outside_data / "battery/hppc_25degC_soc50.csv"
    t, current = np.loadtxt(log, delimiter=",", skiprows=1, usecols=(0, 1)).T
    out, err = run("simulate", "cell.cir", "--input", f"I1={log}:current_A", "--hold", "zero")
    expected = example["CELL"].forced_response(t, current, hold="zero").outputs
    assert_array_equal(table(out)["time"], t)
    assert_allclose(table(out)["V(p)"], expected, rtol=0, atol=1e-11)
    assert not err


def test_uic_starts_a_circuit_that_has_no_operating_point(run):
    Path("tank.cir").write_text("Tank\nI1 0 a 4\nC1 a 0 2 ic=1\n.tran 1 2")
    assert "uic" in run("simulate", "tank.cir", status=2).err
    assert_allclose(table(run("simulate", "tank.cir", "--uic").out)["V(a)"], [1, 3, 5])


@pytest.mark.parametrize(
    ("header", "warning"),
    [
        ("time,current_mA", "seems to be in mA, but is read as amperes"),
        ("Time (ms),I", "seems to be in ms, but is read as seconds"),
        ("time,I\nh,A", "seems to be in h"),
        ("Time (days),I", "seems to be in days"),
        ("Time (hrs),I", "seems to be in hrs"),
        ("time,j mA/cm2", "seems to be in mA/cm2"),
        ("time,Charge [Ah]", "seems to be in Ah"),
        ("time,voltage_V", "seems to be in V, but is read as amperes; choose another column"),
        ("Zeit,Strom", "column 1 (Zeit) of log.csv is taken for the time"),
    ],
)
def test_a_doubt_about_a_log_is_one_line_of_warning(run, header, warning):
    Path("log.csv").write_text(f"{header}\n0,1\n1,1\n")
    out, err = run("simulate", "tank.cir", "--input", "I1=log.csv")
    assert_allclose(table(out)["V(a)"], [0, 0.5], atol=1e-12)
    assert err.startswith("fracore: warning: ")
    assert warning in err
    assert err.count("\n") == 1


def test_ac_writes_phasors_against_hertz(run):
    columns = table(run("ac", "lag.cir", "--probe", "V(out)").out)
    hertz = np.logspace(-1, 1, 5)
    z = 1 / (1 + np.sqrt(2j * np.pi * hertz))
    assert list(columns)[:3] == ["frequency", "Re V(out)", "Im V(out)"]
    expected = [hertz, z.real, z.imag, abs(z), np.degrees(np.angle(z))]
    assert_allclose(list(columns.values()), expected, rtol=1e-12)


def test_analyze_prints_equations_poles_and_verdicts(run):
    Path("rlc.cir").write_text("Ringing\nV1 in 0 3\nR1 in a 2\nL1 a b 1\nC1 b 0 0.5")
    text = run("analyze", "rlc.cir", "--probe", "V(a)").out
    for line in ["D I(L1) = -2 I(L1) - V(C1) + V1", "D V(C1) = 2 I(L1)", "V(a) = -2 I(L1) + V1"]:
        assert f"\n  {line}\n" in text
    for words in ["-1+1j", "V(b) = 3", "Stable: yes", "Positive: no", "Observable: yes"]:
        assert words in text
    report = json.loads(run("analyze", "rlc.cir", "--json").out)
    assert report["equations"]["A"] == [[-2, -1], [2, 0]]
    assert report["equations"]["states"] == ["I(L1)", "V(C1)"]
    assert_allclose(sorted(report["poles"], key=lambda z: z[1]), [[-1, -1], [-1, 1]])
    assert [report[q]["holds"] for q in ("stable", "positive", "reachable")] == [True, False, True]
    assert report["unanswered"] == {}


def test_a_question_with_no_answer_does_not_hide_the_rest(run, monkeypatch):
    def refuse(system):
        raise fc.AccuracyError("too hard")

    monkeypatch.setitem(_analyze._VERDICTS, "stable", refuse)
    Path("tank.cir").write_text("Tank\nI1 0 a 4\nC1 a 0 2")
    text = run("analyze", "tank.cir").out
    for words in ["Operating point: not answered", "answered\n  too hard", "Reachable: yes"]:
        assert words in text
    report = json.loads(run("analyze", "tank.cir", "--json").out)
    assert (report["stable"], report["unanswered"]["stable"]) == (None, "too hard")
    assert report["positive"]["holds"]


def test_a_circuit_with_no_equations_still_gets_its_findings(run):
    Path("loop.cir").write_text("Loop\nV1 a 0 1\nV2 a 0 2\nC1 a 0 1")
    out, err = run("analyze", "loop.cir", "--json", status=2)
    assert json.loads(out)["findings"][0]["elements"] == ["V1", "V2"]
    assert "V1" in err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required"),
        ("simulat lag.cir", "invalid choice"),
        ("simulate lag.cir --hold cubic", "fracore simulate --help"),
        ("simulate absent.cir", "absent.cir: No such file"),
        ("simulate .", ".: "),
        ("simulate log.csv", "log.csv, line 2"),
        ("simulate tank.cir", "gives no times"),
        ("simulate lag.cir --time 1", "--input"),
        ("simulate lag.cir --probe V(x)", "no node 'x'"),
        ("analyze lag.cir --probe out", "no signal"),
        ("simulate tank.cir --input log.csv", "SOURCE=FILE:COLUMN"),
        ("simulate tank.cir --input I1=absent.csv:2", "absent.csv: No such file"),
        ("simulate tank.cir --input I1=log.csv", "choose one"),
        ("simulate tank.cir --input I1=log.csv:amps", "row, time_s, current_A"),
        ("simulate tank.cir --input I1=log.csv:2", "both the time and the value"),
        ("simulate tank.cir --input I9=log.csv:3", "no source 'I9'"),
        ("simulate tank.cir --input I1=log.csv:3 --input i1=log.csv:1", "twice"),
        ("simulate tank.cir --input I1=log.csv:3 -o ./log.csv", "is an input"),
        ("ac lag.cir -o lag.cir", "is an input"),
        ("ac lag.cir -o a.png --plot a.png", "the other output"),
        ("ac lag.cir -o absent/a.csv", "folder does not exist"),
        ("ac lag.cir -o .", "is a folder"),
        ("ac lag.cir --plot a.txt", "must end in .png"),
    ],
)
def test_bad_input_gets_one_line_and_status_2_and_changes_no_file(run, line, cause):
    before = files()
    out, err = run(*line.split(), status=2)
    assert err.startswith("fracore: error: ")
    assert cause in err
    assert (out, err.count("\n"), files()) == ("", 1, before)


def test_logs_on_different_clocks_or_with_two_clocks_are_refused(run):
    Path("other.csv").write_text("10,0\n11,0\n12,0")
    both = ["--input", "I1=log.csv:3", "--input", "I2=other.csv"]
    assert "different times" in run("simulate", "tank.cir", *both, status=2).err
    Path("log.csv").write_text("Step time,Test time,I\n0,5,1\n1,6,1")
    assert "--time" in run("simulate", "tank.cir", *both[:2], status=2).err


@pytest.mark.parametrize("command", ["", "simulate", "ac", "analyze", "bench"])
def test_each_command_has_help(run, command):
    assert run(*command.split(), "--help").out.startswith(f"usage: fracore {command}")


@pytest.mark.skipif(os.name != "posix", reason="needs links and file modes")
def test_an_output_keeps_its_link_and_its_mode_and_is_never_an_included_file(run):
    Path("old.csv").write_text("old")
    Path("old.csv").chmod(0o640)
    Path("link.csv").symlink_to("old.csv")
    assert run("ac", "lag.cir", "-o", "link.csv").out == ""
    assert Path("link.csv").is_symlink()
    assert Path("old.csv").read_text() == run("ac", "lag.cir").out
    assert Path("old.csv").stat().st_mode & 0o777 == 0o640
    Path("part.inc").write_text("R2 out 0 1")
    Path("lag.cir").write_text(LAG + ".include part.inc")
    os.link("part.inc", "alias")
    assert "is an input" in run("ac", "lag.cir", "-o", "alias", status=2).err


@pytest.mark.parametrize(
    ("failure", "status"), [(KeyboardInterrupt(), 130), (OSError(28, "No space left"), 2)]
)
def test_a_write_that_fails_leaves_the_old_file_and_no_other(run, monkeypatch, failure, status):
    def fail(_):
        raise failure

    Path("out.csv").write_text("old")
    before = files()
    monkeypatch.setattr(os, "fsync", fail)
    run("simulate", "lag.cir", "-o", "out.csv", status=status)
    assert files() == before


@pytest.mark.parametrize("command", ["simulate", "ac"])
def test_names_are_not_markup_in_a_plot(run, command):
    Path("odd.cir").write_text(LAG.replace("out", r"_a$\bad$").replace("Half", r"$\worse$"))
    out, err = run(command, "odd.cir", "--plot", "a.png")
    assert plt.imread("a.png").std() > 0.05
    assert out
    assert not err


def start(*arguments):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-m", "fracore", *arguments]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, env=environment)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_closed_pipe_ends_the_program_quietly(run):
    Path("long.cir").write_text("Long\nV1 a 0 1\nR1 a 0 1\n.tran 1 100k")
    with start("simulate", "long.cir") as process:
        assert process.stdout.readline() == "time,V(a)\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait(60)) == ("", 141)


@pytest.mark.parametrize(
    ("log", "warning"),
    [
        ("time,I,E\ns,mA,V vs. Ref.\n0,1,3\n1,1,3", "column 2 (I) of log.csv seems to be in mA"),
        ("time;E\n0;1;3\n1;1;3", "column 1 of log.csv is taken for the time"),
        ("Test_Time(s),I,Date_Time\n0,1,1/2/24 8:03\n1,1,1/2/24 8:04", ""),
    ],
)
def test_the_labels_of_a_cycler_are_understood_or_doubted_aloud(run, log, warning):
    Path("log.csv").write_text(log)
    out, err = run("simulate", "tank.cir", "--input", "I1=log.csv:2")
    assert_allclose(table(out)["V(a)"], [0, 0.5], atol=1e-12)
    assert warning in err
    assert err.count("\n") == bool(warning)


@pytest.mark.parametrize(
    ("elements", "words"),
    [
        ("C1 b 0 1 order=0.8", "λ = [1] > 0"),
        ("C1 b 0 1 order=1.3", "from the initial state [1]."),
        ("L1 b c 1 order=0.7\nC1 c 0 1 order=0.9", "No pole has Re s >= 0."),
        ("C1 b 0 1\nC2 b 0 2", "whose state matrix is [["),
    ],
)
def test_analyze_writes_out_the_witness_that_a_reason_needs(run, elements, words):
    Path("some.cir").write_text(f"Some\nV1 a 0 1\nR1 a b 1\n{elements}")
    text = " ".join(run("analyze", "some.cir").out.split())
    assert words in text
    assert "witness" not in text + run("analyze", "some.cir", "--json").out


def test_only_fracores_warnings_are_printed_under_its_name(run, monkeypatch):
    class OldSpelling(UserWarning, DeprecationWarning):
        """As pyparsing's, which an old Matplotlib meets."""

    def command(arguments):
        warnings.warn("'oneOf' is deprecated", OldSpelling, stacklevel=1)
        warnings.warn("a glyph is missing", stacklevel=1)
        fc.StateSpace(-1, 1, 1, 1, order=0.5).impulse_response([1])

    monkeypatch.setattr(_analyze, "run", command)
    with pytest.warns(UserWarning, match="glyph") as passed_on:
        printed = run("analyze", "lag.cir").err
    assert len(passed_on) == 1
    assert printed.startswith("fracore: warning: this response contains Dirac")
    assert printed.count("\n") == 1


def test_export_keeps_the_listed_frequencies_that_lie_in_the_band(run):
    lines = ["Cell", "I1 0 a AC 1", "R1 a 0 1", "C1 a 0 1 order=0.7", ".ac list 1m 2 5 1k"]
    Path("listed.cir").write_text("\n".join(lines))
    exported = Circuit.from_netlist(run("export", "listed.cir", "--band", 1, 10).out)
    assert_array_equal(exported.ac().frequency, [2, 5])
