import json
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from folders import EXAMPLES
from scipy.special import gamma

import fracore as fc
from fracore.cli import main

LOG = "time_s,current_A,voltage_V\n0,0,3.6\n1.5,-2,3.55\n4,-2,3.53\n9,0,3.58\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run_example(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    yield run_example
    plt.close("all")


@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_an_example_prints_a_summary_and_saves_a_plot(run, name):
    assert "Saved" in run(name)
    assert plt.imread(Path(name).with_suffix(".png")).std() > 0.05


@pytest.mark.parametrize("path", sorted(EXAMPLES.rglob("*.cir")), ids=lambda path: path.stem)
def test_a_netlist_is_simulated_and_analyzed_with_no_warning(path, capsys):
    assert main(["simulate", str(path)]) == 0
    table, warnings = capsys.readouterr()
    columns = np.loadtxt(table.splitlines(), delimiter=",", skiprows=1, unpack=True)
    assert np.isfinite(columns).all()
    assert columns[1:].any()
    assert main(["analyze", str(path), "--json"]) == 0
    report, more_warnings = capsys.readouterr()
    assert not json.loads(report)["unanswered"].keys() & {"stable", "positive", "reachable"}
    assert warnings + more_warnings == ""


def test_the_battery_model_predicts_the_measured_pulse_test(run, outside_data):
    summary = run("battery_pulse.py", outside_data / "battery" / "hppc_25degC_soc50.csv")
    assert "RMS error 4.795 mV over a swing of 651 mV" in summary


@pytest.mark.parametrize(
    "content",
    [
        LOG.encode(),
        LOG.replace("\n", "\r\n").encode("utf-8-sig"),
        ("Cell 7, 25 °C\n\n" + LOG.upper() + "\n").encode("cp1252"),
        LOG.replace(",", ";").replace(".", ",").encode("utf-16"),
        LOG.replace(",", "\t").encode("utf-16-le"),
    ],
)
def test_a_log_in_any_dress_gives_the_closed_form(run, content):
    Path("log.csv").write_bytes(content)
    t = np.array([2.5, 7.5])
    arc = 0.007767 * (1 - fc.mittag_leffler(-(t**0.6611) / (0.007767 * 2.08), 0.6611))
    drop = 2 * (arc + t**0.5409 / (392.5 * gamma(1.5409)))
    errors = [0, 0.05 - 2 * 0.02062, 0.07 - 2 * 0.02062 - drop[0], 0.02 - drop[1]]
    printed = re.search(r"RMS error (\S+)", run("battery_pulse.py", "log.csv"))[1]
    assert float(printed) == pytest.approx(1e3 * np.sqrt(np.mean(np.square(errors))), abs=6e-4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,i,v\n0,0,1\n", "no header line"),
        (LOG + "10,,3.6\n", "line 6"),
        (LOG + "10,\N{MINUS SIGN}2,3.6\n", "line 6"),
        (LOG + "10,0,5,3,6\n", "line 6"),
        (LOG + "8,0,3.6\n", "backwards at line 6"),
        (LOG.splitlines()[0], "no samples"),
    ],
)
def test_a_bad_log_gets_one_clear_message(run, capsys, content, message):
    Path("log.csv").write_text(content, "utf-8")
    with pytest.raises(SystemExit, match="2"):
        run("battery_pulse.py", "log.csv")
    assert message in capsys.readouterr().err
