import subprocess
import sys

SCRIPT = """
import sys
sys.modules.update(matplotlib=None, control=None)
import numpy as np, pytest
import fracore as fc
from fracore.cli import main

f = np.logspace(-2, 2, 9)
Z = 2 / (1 + (1j * f) ** 0.8)
np.savetxt("z.csv", np.c_[f, Z.real, Z.imag], delimiter=",")
assert main(["fit", "p(R1,CPE1)", "z.csv", "-o", "arc.cir"]) == 0
assert main(["export", "arc.cir", "--band", "1", "10"]) == 0
assert main(["ac", "arc.cir"]) == 0
assert main(["fit", "p(R1,CPE1)", "z.csv", "--plot", "fit.png"]) == 2
model = fc.approximate(1 / (fc.s**0.5 + 1), (1, 10))
assert model.to_scipy().A.shape == model.A.shape
arc = fc.Circuit.from_file("arc.cir")
results = arc.fit(f, Z), arc.ac(), arc.transient([0, 1]), model.frequency_response()
for draw in (model.plot_poles, *(result.plot for result in results)):
    with pytest.raises(ImportError, match='"plot" extra'):
        draw()
with pytest.raises(ImportError, match='"control" extra'):
    model.to_control()
"""


def test_without_the_extras_the_rest_works_and_the_errors_name_them(tmp_path):
    command = [sys.executable, "-c", SCRIPT]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    assert '"plot" extra' in result.stderr
