import math
import os
import re
import subprocess
import sys

import pytest
from folders import EXAMPLES

EXAMPLE = EXAMPLES / "parameter_sweep.py"


@pytest.mark.parametrize("kind", ["processes", "dask"])
def test_the_sweep_gives_the_closed_form_on_other_processes(kind, tmp_path):
    if kind == "dask":
        pytest.importorskip("distributed")
    command = [sys.executable, EXAMPLE, "--on", kind, "--workers", "1", "--points", "3"]
    paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    result = subprocess.run(
        command, cwd=tmp_path, env=os.environ | paths, capture_output=True, text=True, timeout=300
    )
    assert result.returncode == 0, result.stderr
    assert f"9 simulations on {kind}" in result.stdout
    expected = [
        2.7 - 2 * r - 2 * 10**a / (25 * math.gamma(1 + a)) for a, r in ((1, 0.2), (0.7, 0.01))
    ]
    printed = re.search(r"from (\S+) to (\S+) V", result.stdout).groups()
    assert list(map(float, printed)) == pytest.approx(expected, abs=1e-6)
