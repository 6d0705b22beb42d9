"""Simulation: four states, one input, one output, order 0.7, a new system for each timing.

Errors are the largest error over the largest value. The exact answers are sums of
Mittag-Leffler functions over the eigenvalues of A.
"""

import itertools
import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np
from harness import Row
from scipy import signal

import fracore as fc
from fracore._bench.timing import best_time, relative_error
from fracore._bench.workloads import ORDER, STEP, A, B, C, record, system


def exact(t: np.ndarray, integrations: int) -> np.ndarray:
    """Return the response to an impulse (0), a step (1) or a ramp (2)."""
    values, vectors = np.linalg.eig(A)
    weights = (C @ vectors)[0] * np.linalg.solve(vectors, B)[:, 0]
    terms = fc.mittag_leffler(np.outer(values, t**ORDER), ORDER, ORDER + integrations)
    return (weights @ terms).real * t ** (ORDER + integrations - 1)


def forced_error(t: np.ndarray, u: np.ndarray, y: np.ndarray) -> float:
    """Compare a few samples with the convolution integral, by Gauss's rule on every step."""
    nodes, weights = np.polynomial.legendre.leggauss(10)
    nodes, weights = (nodes + 1) / 2, weights / 2
    picks, expected = [50, len(t) // 100, len(t) // 7], []
    for k in picks:
        # The kernel is singular at lag 0, so the last steps are integrated by parts.
        near = slice(k - 6, k + 1)
        slopes, lags = np.diff(u[near]) / np.diff(t[near]), t[k] - t[near]
        total = u[k - 6] * exact(lags[:1], 1)[0] - slopes @ np.diff(exact(lags, 2))
        steps, changes = np.diff(t[: k - 5]), np.diff(u[: k - 5])
        for node, weight in zip(nodes, weights, strict=True):
            kernel = exact(t[k] - t[: k - 6] - node * steps, 0)
            total += weight * (kernel * steps) @ (u[: k - 6] + node * changes)
        expected.append(total)
    return float(np.abs(y[picks] - expected).max() / np.abs(y).max())


def peak_memory(call: Callable[[], object]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def forced_rows() -> Iterator[Row]:
    t, u = record(10**6)
    ours = best_time(lambda: system().forced_response(t, u), 2)
    error = forced_error(t, u, system().forced_response(t, u).outputs)
    sos = signal.butter(4, 0.1, output="sos")
    work = "Forced response, 1e6 even samples"
    yield Row(work, "sosfilt", ours, best_time(lambda: signal.sosfilt(sos, u)), error, at_most=2)
    lsim = best_time(lambda: signal.lsim((A, B, C, 0), u, t))
    yield Row(work, "lsim, order 1", ours, lsim, error, at_least=100)

    two = best_time(lambda: system([0.9, 0.9, 0.7, 0.7]).forced_response(t, u), 2)
    yield Row("The same, two orders", "one order", two, ours, at_most=2)
    streamed = system().simulator(STEP).advance(u)
    difference = relative_error(streamed, system().forced_response(t, u).outputs)
    streaming = best_time(lambda: system().simulator(STEP).advance(u))
    yield Row("The same, by a simulator", "lsim, order 1", streaming, lsim, difference)

    t, u = record(10**6, even=False)
    uneven = best_time(lambda: system().forced_response(t, u))
    error = forced_error(t, u, system().forced_response(t, u).outputs)
    yield Row("The same, uneven steps", "lsim, order 1", uneven, lsim, error, at_least=10)

    t, u = record(10**7)
    work = "Forced response, 1e7 even samples"
    longer = best_time(lambda: system().forced_response(t, u), 2)
    error = forced_error(t, u, system().forced_response(t, u).outputs)
    yield Row(work, "1e6 samples", longer, ours, error, at_most=12)
    peak = peak_memory(lambda: system().forced_response(t, u))
    yield Row("Its peak memory", "t, u and y", peak, 3 * t.nbytes, at_most=3, unit="B")

    def stream(pieces: int) -> None:
        simulator = system().simulator(STEP)
        for piece in u[: 10**4 * pieces].reshape(pieces, -1):
            simulator.advance(piece)

    peaks = [peak_memory(lambda pieces=pieces: stream(pieces)) for pieces in (1000, 10)]
    yield Row("Simulator's memory, 1e7 samples", "1e5 samples", *peaks, at_most=1.1, unit="B")


def trapezoidal_step_response(t: np.ndarray) -> np.ndarray:
    from pycaputo.controller import make_fixed_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.events import StepCompleted
    from pycaputo.fode.caputo import Trapezoidal
    from pycaputo.stepping import evolve

    method = Trapezoidal(
        ds=(CaputoDerivative(ORDER),) * len(A),
        control=make_fixed_controller(t[1], nsteps=len(t) - 1),
        source=lambda _, x: A @ x + B[:, 0],
        y0=(np.zeros(len(A)),),
        source_jac=lambda _, x: A,
    )
    events = evolve(method, dtinit=t[1])
    return np.array([C[0] @ event.y for event in events if isinstance(event, StepCompleted)])


def step_rows() -> Iterator[Row]:
    t, results = np.linspace(0, 10, 10**4), []
    expected = exact(t, 1)
    theirs = best_time(lambda: results.append(trapezoidal_step_response(t)))
    baseline = f"pycaputo, trapezoidal (error {relative_error(results[0], expected):.0e})"
    ours = best_time(lambda: system().step_response(t))
    error = relative_error(system().step_response(t).outputs, expected)
    yield Row("Step response, 1e4 samples", baseline, ours, theirs, error, at_least=1000)

    # A new order each time, since the latest Mittag-Leffler rules are kept.
    t, orders = np.linspace(0, 10, 100), itertools.count(ORDER, 1e-9)
    ours = best_time(lambda: system(next(orders)).step_response(t))
    theirs = best_time(lambda: signal.step((A, B, C, 0), T=t))
    by_modes = system().forced_response(t, 1.0).outputs
    error = relative_error(system().step_response(t).outputs, by_modes)
    yield Row("Step response, 100 samples", "step, order 1", ours, theirs, error, at_least=1)


def rows() -> Iterator[Row]:
    yield from forced_rows()
    yield from step_rows()
