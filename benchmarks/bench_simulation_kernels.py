"""Simulation kernels against their NumPy versions, through the public calls.

The error is the largest difference between the two over the largest value.
"""

from collections.abc import Iterator

import numpy as np
from bench_simulation import A, record, system
from harness import Row, best_time, relative_error

import fracore as fc


def against_numpy(work: str, build, name: str, *arguments) -> Row:
    def ours():
        return getattr(build(), name)(*arguments)

    def in_numpy():
        return getattr(fc.reference, name)(build(), *arguments)

    def values(result):
        return getattr(result, "outputs", getattr(result, "complex", result))

    error = relative_error(values(ours()), values(in_numpy()))
    return Row(work, "NumPy", best_time(ours), best_time(in_numpy), error, at_least=10)


def rows() -> Iterator[Row]:
    yield against_numpy("Modes, 1e6 even samples", system, "forced_response", *record(10**6))
    uneven = record(10**5, even=False)
    yield against_numpy("Modes, 1e5 uneven samples", system, "forced_response", *uneven)
    yield against_numpy("Modes, Φ0 at 1e5 times", system, "transition", np.linspace(1, 100, 10**5))
    yield against_numpy("Series, Φ0 at 1e5 times", system, "transition", np.linspace(0, 0.1, 10**5))

    def slow(order):
        return lambda: fc.StateSpace(A / 2.4, order=order)

    yield against_numpy("Series, 1,000 matrices T", slow(0.7), "series_coefficients", 1000)
    two = slow([0.9, 0.9, 0.7, 0.7])
    yield against_numpy("Series, 50 x 50 matrices T", two, "series_coefficients", 50, 50)

    def ladder():
        n = 100
        chain = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)
        return fc.StateSpace(chain, np.eye(n)[0], np.eye(n)[0], order=0.7)

    omega = np.logspace(-3, 3, 10**4)
    yield against_numpy("Solves, 1e4 frequencies", system, "frequency_response", omega)
    yield against_numpy("Solves, 200, ladder of 100", ladder, "frequency_response", omega[::50])
