"""Running ngspice, for the tests and benchmarks that compare with it."""

import re
import shutil
import subprocess

import numpy as np

NGSPICE = shutil.which("ngspice")


def run(netlist, folder):
    """Run a netlist in batch mode, and return each plot as a dict of vectors, by its name."""
    (folder / "run.cir").write_text(netlist, encoding="utf-8")
    command = [NGSPICE, "-n", "-b", "-r", "run.raw", "run.cir"]
    result = subprocess.run(command, cwd=folder, capture_output=True, timeout=120)
    assert result.returncode == 0, result.stderr.decode(errors="replace")
    data, plots = (folder / "run.raw").read_bytes(), {}
    while data:
        header, _, data = data.partition(b"Binary:\n")
        text = header.decode(errors="replace")
        names = re.findall(r"^\t\d+\t(\S+)", text, re.MULTILINE)
        points = int(re.search(r"No. Points:\s*(\d+)", text)[1])
        kind = complex if "Flags: complex" in text else float
        table = np.frombuffer(data, kind, points * len(names))
        data = data[table.nbytes :]
        plots[re.search(r"Plotname: (\w+)", text)[1].lower()] = dict(
            zip(names, table.reshape(points, -1).T, strict=True)
        )
    return plots
