"""Circuits: a new circuit from its netlist for each timing.

ngspice runs an RC-ladder stand-in for each constant phase element, and reads the input with its
file source, which is much faster than a PWL source of this length. Errors are against the
convolution of the input with a Talbot inversion of the closed-form impedance.
"""

import math
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Row
from scipy.signal import fftconvolve

import fracore as fc
from fracore._bench.timing import best_time, relative_error

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from oracles import spice

CELL = """A cell of ten elements
I1 0 p 0 AC 1
C0 p 0 0.5
R9 p 0 1k
R0 p a 20m
R1 a b 5m
C1 a b 2 order=0.8
R2 b c 8m
C2 b c 30 order=0.66
R3 c d 10m
C3 c d 900 order=0.9
C4 d 0 400 order=0.54
"""
STEP, COUNT = 0.01, 100_000


def impedance(s: np.ndarray) -> np.ndarray:
    arcs = sum(
        1 / (1 / R + Q * s**a) for R, Q, a in ((5e-3, 2, 0.8), (8e-3, 30, 0.66), (0.01, 900, 0.9))
    )
    return 1 / (0.5 * s + 1e-3 + 1 / (0.02 + arcs + 1 / (400 * s**0.54)))


def inverse(t: np.ndarray, integrations: int) -> np.ndarray:
    """Invert ``Z(s) / s^integrations`` on Weideman's Talbot contour."""
    count = 28
    angles = np.pi * (2 * np.arange(count // 2) + 1) / count
    cot = 1 / np.tan(0.6407 * angles)
    z = count * (0.5017 * angles * cot - 0.6122 + 0.2645j * angles)
    slope = 0.5017 * (cot - 0.6407 * angles * (1 + cot**2)) + 0.2645j
    s = z / t[:, None]
    return 2 * ((impedance(s) / s**integrations) @ (np.exp(z) * slope)).imag / t


def exact(u: np.ndarray) -> np.ndarray:
    """Convolve the input's changes with the mean of the step response over each step."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    lags = STEP * np.arange(len(u) - 1)
    means = sum(
        w / 2 * inverse(lags + STEP * (x + 1) / 2, 1) for x, w in zip(nodes, weights, strict=True)
    )
    means[:40] = np.diff(inverse(lags[1:41], 2), prepend=0) / STEP
    return np.append(0, fftconvolve(np.diff(u), means)[: len(u) - 1])


def against_ngspice() -> Iterator[Row]:
    t = STEP * np.arange(COUNT)
    u = np.convolve(np.random.default_rng(0).normal(size=COUNT), np.hanning(100) / 5)[:COUNT]

    def simulate() -> np.ndarray:
        return fc.Circuit.from_netlist(CELL).transient(t, inputs={"I1": u}, outputs="V(p)").outputs

    ours, truth = best_time(simulate), exact(u)
    if spice.NGSPICE is None:
        print("ngspice is not installed, so its row is left out.", file=sys.stderr)
        return
    ladders = fc.Circuit.from_netlist(CELL).approximate((0.1 / t[-1], 0.5 / STEP), tolerance=1e-3)
    kept = [line for line in ladders.to_netlist().splitlines() if line[0] not in "I."]
    source = 'A1 %id([0 p]) log\n.model log filesource (file="u.txt" amploffset=[0] amplscale=[1])'
    netlist = "\n".join([*kept, source, ".save v(p)", f".tran {STEP} {t[-1]}", ".end\n"])
    with tempfile.TemporaryDirectory() as name:
        np.savetxt(Path(name) / "u.txt", np.column_stack([t, u]), fmt="%.12g")
        theirs = best_time(lambda: spice.run(netlist, Path(name)))
        plot = spice.run(netlist, Path(name))["transient"]
    error = relative_error(np.interp(t, plot["time"], plot["v(p)"])[:-1], truth[:-1])
    baseline = f"ngspice, {len(ladders.elements) - 1} elements (error {error:.0e})"
    work = "Ten elements, five orders, 1e5 input samples"
    yield Row(work, baseline, ours, theirs, relative_error(simulate(), truth), at_least=20)


def ladder(elements: int) -> str:
    sections = (
        f"R{k} {k} {k + 1} {1 + k / 100}\nC{k} {k + 1} 0 1m order=0.8"
        for k in range(1, elements // 2 + 1)
    )
    return "\n".join(["Ladder", "V1 1 0 AC 1", *sections])


def dense_sweep(elements: int, s: np.ndarray) -> np.ndarray:
    """Solve the ladder's nodal equations, as a NumPy programmer would without sparse matrices."""
    G = 1 / (1 + np.arange(1, elements // 2 + 1) / 100)
    Y = np.diag(G + np.append(G[1:], 0)) - np.diag(G[1:], 1) - np.diag(G[1:], -1)
    identity = np.eye(len(G))
    return np.array(
        [np.linalg.solve(Y + 1e-3 * z * identity, G[0] * identity[0])[1] for z in s**0.8]
    )


def ladders() -> Iterator[Row]:
    t, hertz = np.linspace(0, 10, COUNT), np.geomspace(1e-3, 1e3, 300)
    u, transients = np.sin(t**2), {}
    for size in (10, 50, 500):
        text = ladder(size)
        transients[size] = best_time(
            lambda text=text: fc.Circuit.from_netlist(text).transient(
                t, inputs={"V1": u}, outputs="V(3)"
            )
        )
    for size in (50, 500):
        work = f"Ladder of {size} elements, 1e5 input samples"
        yield Row(work, "10 elements", transients[size], transients[10], at_most=math.inf)
    for size in (50, 500):
        text = ladder(size)

        def sweep(text: str = text) -> np.ndarray:
            return fc.Circuit.from_netlist(text).ac(hertz, outputs="V(3)").complex

        def dense(size: int = size) -> np.ndarray:
            return dense_sweep(size, 2j * np.pi * hertz)

        work, error = f"Ladder of {size}, 300 frequencies", relative_error(sweep(), dense())
        yield Row(work, "dense nodal solves", best_time(sweep), best_time(dense), error)


def rows() -> Iterator[Row]:
    yield from against_ngspice()
    yield from ladders()
