"""Fitting a circuit to a spectrum. The error column holds fracore's RMS relative residual."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from harness import Row
from impedance.models.circuits import CustomCircuit

import fracore as fc
from fracore._bench.timing import best_time

EXPRESSION = "L0-R0-p(R1,CPE1)-CPE2"
NAMES = ("L0", "R0", "R1", "CPE1", "CPE1.order", "CPE2", "CPE2.order")
STARTS = {
    "a close start": [1e-7, 0.02, 0.01, 1.0, 0.8, 100.0, 0.5],
    "a rough start": [1e-6, 0.01, 0.01, 10.0, 0.8, 100.0, 0.8],
}


def spectrum() -> tuple[str, np.ndarray, np.ndarray]:
    if folder := os.environ.get("FRACORE_OUTSIDE_DATA"):
        path = Path(folder) / "battery" / "3541_EIS00007.csv"
        f, real, imaginary = np.loadtxt(path, delimiter=";", skiprows=31, usecols=(24, 22, 23)).T
        return "Panasonic spectrum", f, 1e-3 * (real + 1j * imaginary)
    f = np.geomspace(6000, 1.4e-3, 54)
    s, noise = 2j * np.pi * f, np.random.default_rng(0).standard_normal((54, 2)) @ [1, 1j]
    Z = 2.5e-7 * s + 0.02 + 1 / (1 / 0.008 + 2 * s**0.66) + 1 / (400 * s**0.54)
    return "Synthetic spectrum", f, Z * (1 + 0.005 * noise)


def ours(f: np.ndarray, Z: np.ndarray, start: list[float] | None) -> float:
    values = dict(zip(NAMES, start, strict=True)) if start else None
    return fc.Circuit.from_expression(EXPRESSION, values).fit(f, Z).residual


def theirs(f: np.ndarray, Z: np.ndarray, start: list[float]) -> CustomCircuit:
    # With these weights both minimise the same sum.
    return CustomCircuit(EXPRESSION, initial_guess=start).fit(f, Z, weight_by_modulus=True)


def rows() -> Iterator[Row]:
    source, f, Z = spectrum()
    for label, start in STARTS.items():
        peer = float(np.sqrt(np.mean(np.abs(theirs(f, Z, start).predict(f) / Z - 1) ** 2)))
        residual = ours(f, Z, start)
        if residual > peer * (1 + 1e-12):
            raise AssertionError(f"the residual {residual} is worse than impedance.py's {peer}")
        baseline = f"impedance.py, residual {peer:.4%}"
        times = best_time(partial(ours, f, Z, start)), best_time(partial(theirs, f, Z, start), 2)
        work = f"{source}, 7 values, {label}, residual {residual:.4%}"
        yield Row(work, baseline, *times, residual, at_least=10)
    residual = ours(f, Z, None)
    work = f"{source}, 7 values, no start, residual {residual:.4%}"
    time = best_time(partial(ours, f, Z, None))
    yield Row(work, f"impedance.py from {label}", time, times[1], residual)
