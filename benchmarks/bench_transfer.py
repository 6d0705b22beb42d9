"""Transfer functions: the step response of a fractional PID loop, built anew for each timing.

The baseline is the Grünwald-Letnikov scheme on the same grid, whose error its row names. Errors are
against Talbot's contour in double precision, which is good to about 1e-11.
"""

from collections.abc import Callable, Iterator

import numpy as np
from harness import Row
from scipy import signal

import fracore as fc
from fracore._bench.timing import best_time, relative_error


def closed_loop(s):
    loop = (20 + 2 / s**0.7 + 4 * s**1.15) / (0.8 * s**2.2 + 0.5 * s**0.9 + 1)
    return loop / (1 + loop)


def talbot(transform: Callable, t: float, count: int = 24) -> float:
    angles = np.pi * np.arange(1, count) / count
    cot, scale = 1 / np.tan(angles), 2 * count / (5 * t)
    s = scale * np.append(1, angles * (cot + 1j))
    weights = np.append(0.5, 1 + 1j * (angles + (angles * cot - 1) * cot))
    return float(scale / count * (weights * np.exp(s * t) * transform(s)).real.sum())


def grunwald_letnikov(G: fc.TransferFunction, t: np.ndarray) -> np.ndarray:
    lags = np.arange(1, len(t))
    above, below = (
        sum(c / t[1] ** p * np.append(1, np.cumprod(1 - (1 + p) / lags)) for p, c in terms.items())
        for terms in (G.numerator, G.denominator)
    )
    return signal.lfilter([1], below, above.cumsum())


def rows() -> Iterator[Row]:
    G = closed_loop(fc.s)
    for count in (1000, 10_000):
        t, picks = np.linspace(0, 2, count), [count // 20, count // 5, count // 2]
        exact = np.array([talbot(lambda s: closed_loop(s) / s, time) for time in t[picks]])
        errors = [
            relative_error(y[picks], exact)
            for y in (G.step_response(t).outputs, grunwald_letnikov(G, t))
        ]
        ours = best_time(lambda t=t: closed_loop(fc.s).step_response(t))
        theirs = best_time(lambda t=t: grunwald_letnikov(G, t))
        baseline = f"Grünwald-Letnikov, error {errors[1]:.0e}"
        yield Row(f"PID loop, {count:,} samples", baseline, ours, theirs, errors[0])
