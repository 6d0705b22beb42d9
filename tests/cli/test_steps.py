from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fracore.cli import _ac, _simulate, main

LAG = """Stepped lag
V1 in 0 1 AC 1
R1 in out {r}
C1 out 0 1
.step param r list 1 4
.tran 1 {r} uic
.ac list 0.1 1
.save V(out)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lag.cir").write_text(LAG)


def table(command):
    assert main([command, "lag.cir", "-o", "out.csv"]) == 0
    header = Path("out.csv").read_text().partition("\n")[0]
    return header, np.loadtxt("out.csv", delimiter=",", skiprows=1).T


def test_a_transient_writes_every_step_on_its_own_times():
    header, (r, t, voltage) = table("simulate")
    assert header == "r,time,V(out)"
    assert r.tolist() == [1, 1, 4, 4, 4, 4, 4]
    assert_allclose(voltage, 1 - np.exp(-t / r), atol=1e-12)


def test_an_ac_sweep_writes_every_step():
    header, (r, frequency, real, imaginary, *_) = table("ac")
    assert header.startswith("r,frequency,Re V(out)")
    assert r.tolist() == [1, 1, 4, 4]
    assert_allclose(real + 1j * imaginary, 1 / (1 + 2j * np.pi * frequency * r), rtol=1e-12)


@pytest.mark.parametrize(("command", "module"), [("simulate", _simulate), ("ac", _ac)])
def test_a_plot_names_every_step(command, module, monkeypatch):
    figures = []
    monkeypatch.setattr(module, "save_figure", lambda figure, _: figures.append(figure))
    assert main([command, "lag.cir", "--plot", "out.png"]) == 0
    names = [text.get_text() for text in figures[0].axes[0].get_legend().get_texts()]
    assert names == ["V(out), r=1", "V(out), r=4"]


def test_a_command_that_takes_one_circuit_warns_of_the_steps(capsys):
    assert main(["analyze", "lag.cir"]) == 0
    assert "steps of lag.cir are left out" in capsys.readouterr().err


def test_a_step_that_fails_is_named(capsys):
    Path("short.cir").write_text("t\nV1 a 0 1\nR1 a 0 {r}\n.step param r list 1 0\n.tran 1 2")
    assert main(["simulate", "short.cir"]) == 2
    assert "at the step r=0" in capsys.readouterr().err


def test_a_pwl_file_is_not_written_over(capsys):
    Path("wave.txt").write_text("0 0\n1 1\n")
    Path("wave.cir").write_text("t\nV1 a 0 PWL file=wave.txt\nR1 a 0 1\n.tran 1 2")
    assert main(["simulate", "wave.cir", "-o", "wave.txt"]) == 2
    assert "is an input" in capsys.readouterr().err
