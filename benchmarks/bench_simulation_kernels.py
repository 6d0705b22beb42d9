"""Simulation kernels against their NumPy versions, through the public calls.

The error is the largest difference between the two over the largest value.
"""

from collections.abc import Iterator

import numpy as np
from harness import Row

import fracore as fc
from fracore._bench.comparison import compare
from fracore._bench.workloads import on_system, record, system


def against_numpy(work: str, build, name: str, *arguments) -> Row:
    found = compare(on_system(work, build, name, *arguments), budget=1.0)
    return Row(work, "NumPy", found.seconds, found.reference_seconds, found.difference, at_least=10)


def rows() -> Iterator[Row]:
    yield against_numpy("Modes, 1e6 even samples", system, "forced_response", *record(10**6))
    uneven = record(10**5, even=False)
    yield against_numpy("Modes, 1e5 uneven samples", system, "forced_response", *uneven)
    yield against_numpy("Modes, Φ0 at 1e5 times", system, "transition", np.linspace(1, 100, 10**5))

    def ladder():
        n = 100
        chain = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)
        return fc.StateSpace(chain, np.eye(n)[0], np.eye(n)[0], order=0.7)

    omega = np.logspace(-3, 3, 10**4)
    yield against_numpy("Solves, 1e4 frequencies", system, "frequency_response", omega)
    yield against_numpy("Solves, 200, ladder of 100", ladder, "frequency_response", omega[::50])
