"""`fracore bench`. Its times are printed, and never judged."""

import json
import subprocess
import sys

import pytest

from fracore import _kernels
from fracore._bench.comparison import Comparison
from fracore._bench.workloads import workloads
from fracore.cli import _bench, main


def test_every_job_is_timed_and_agrees_with_the_reference(capsys):
    assert main(["bench", "--quick", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["kernels"] == " and ".join(_kernels.in_use())
    assert [row["name"] for row in report["rows"]] == [each.name for each in workloads()]
    for row in report["rows"]:
        assert row["ratio"] == row["reference_seconds"] / row["seconds"]
        assert row["difference"] < (1e-6 if "delays" in row["name"] else 1e-9)


def test_the_table_shows_a_memory_bound_only_where_it_is_near(capsys, monkeypatch):
    rows = [Comparison("Near", 2e-3, 0.03, 1e-3, 4e-16), Comparison("Far", 5e-6, 2.0, 1e-7, 0.0)]
    monkeypatch.setattr(_bench, "_in_new_process", lambda budget: iter(rows))
    assert main(["bench"]) == 0
    *_, near, far = capsys.readouterr().out.splitlines()
    assert near.split() == ["Near", "2", "ms", "30", "ms", "15", "4e-16", "30"]
    assert far.split() == ["Far", "5", "us", "2", "s", "400,000", "0e+00"]


@pytest.mark.parametrize("options", [[], ["--json"]])
def test_a_timing_that_fails_is_reported_with_its_cause(capsys, monkeypatch, options):
    start = subprocess.Popen
    failing = [sys.executable, "-c", "raise MemoryError('no room')"]
    monkeypatch.setattr(subprocess, "Popen", lambda command, **how: start(failing, **how))
    assert main(["bench", *options]) == 2
    assert "MemoryError: no room" in capsys.readouterr().err
