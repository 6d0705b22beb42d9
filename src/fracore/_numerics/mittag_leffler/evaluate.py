"""Sending each point to the cheapest method that is accurate there."""

import math
import operator
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracore import _kernels
from fracore._arrays import Real
from fracore._errors import warn_accuracy
from fracore._numerics.accuracy import MITTAG_LEFFLER
from fracore._numerics.mittag_leffler.rule import fixed_rule
from fracore._numerics.mittag_leffler.table import tabulate

# An estimated error above this sends a point to the long series. Like the promised accuracy, it
# is relative to abs(E) + abs(z E').
TRUSTED_ERROR = 2e-12

# A fixed rule takes as long to build as this many points take one by one.
_POINTS_FOR_A_RULE = 100

Numbers = NDArray[Any]
# The scaled error of a value that may miss the documented accuracy, its z, alpha and beta.
Doubt = tuple[float, complex, float, float]
# Fills its second argument with the values at its first.
Method = Callable[[Numbers, Numbers], list[Doubt]]


def evaluate(
    z: Numbers, alpha: Real, beta: Real, derivative: int, workers: int = 1
) -> tuple[Numbers, list[Doubt]]:
    """Return the values at checked arguments that broadcast, and the doubts about them."""
    alpha, beta = np.broadcast_arrays(alpha, beta)
    shape = np.broadcast_shapes(z.shape, alpha.shape)
    if math.prod(shape) == 0:
        return np.empty(shape, z.dtype), []
    # Put the axes along which the parameters vary first, so that each row has one pair of them.
    padded = (1,) * (len(shape) - alpha.ndim) + alpha.shape
    axes = sorted(range(len(shape)), key=lambda axis: padded[axis] == 1)
    moved = np.require(np.broadcast_to(z, shape).transpose(axes), requirements=["C", "A"])
    rows = moved.reshape(alpha.size, -1)
    out = np.empty_like(rows)
    count = rows.shape[1]

    tasks: list[Callable[[], list[Doubt]]] = []
    if count >= _POINTS_FOR_A_RULE:
        for row, target, a, b in zip(rows, out, alpha.flat, beta.flat, strict=True):
            method, cost = _method(row, float(a), float(b), derivative)
            tasks += [partial(method, row[p], target[p]) for p in _kernels.pieces(count, cost, 8)]
    else:
        points, target = rows.ravel(), out.ravel()
        alphas, betas = np.repeat(alpha, count), np.repeat(beta, count)
        tasks = [
            partial(_pointwise, alphas[p], betas[p], derivative, points[p], target[p])
            for p in _kernels.pieces(points.size, _pointwise_cost(derivative))
        ]
    doubts = _run(tasks, workers)
    return np.asarray(out.reshape(moved.shape).transpose(np.argsort(axes)), order="C"), doubts


def evaluate_or_warn(
    z: Numbers, alpha: Real | float, beta: Real | float = 1.0, derivative: int = 0, workers: int = 1
) -> Numbers:
    """Return the values at checked arguments, with a warning if any is in doubt."""
    values, doubts = evaluate(
        z, np.asarray(alpha, float), np.asarray(beta, float), derivative, workers
    )
    if doubts:
        error, point, a, b = max(doubts, key=operator.itemgetter(0))
        outcome = f"be off by {error:.0e} of its scale" if error < 1 else "have no correct digit"
        warn_accuracy(
            f"{len(doubts)} of {values.size} Mittag-Leffler values may miss the accuracy of "
            f"{MITTAG_LEFFLER.promised:g}. The worst, at "
            f"z = {point if point.imag else point.real}, "
            f"alpha = {a}, beta = {b}, derivative = {derivative}, may {outcome}."
        )
    return values


def evaluate_if_accurate(z: Numbers, alpha: float, beta: float) -> Numbers | None:
    """Return the values at a few thousand contiguous points, or None if one is in doubt.

    It spares the set-up of `evaluate`, which would take longer than they do, and the error of
    a table.
    """
    out = np.empty_like(z)
    return None if _method(None, alpha, beta, 0)[0](z.ravel(), out.ravel()) else out


def _method(z: Numbers | None, alpha: float, beta: float, derivative: int) -> tuple[Method, float]:
    """Choose how to evaluate many points with the same parameters. Return its cost a point too.

    Only if the points `z` are given, and real, may that be a table.
    """
    if alpha == beta == 1:
        return _exponential, 1000
    method: Method = partial(_one_by_one, alpha, beta, derivative)
    cost = _pointwise_cost(derivative)
    if derivative == 0 and (rule := fixed_rule(alpha, beta)):
        kernel = partial(_kernels.mittag_leffler_rational.apply_rule, rule)
        method, cost = partial(_with_fallback, kernel, method), 3000
    if z is None or z.dtype.kind == "c":
        return method, cost
    if (table := tabulate(partial(_sure_values, method), z)) is not None:
        kernel = partial(_kernels.piecewise.apply_table, table)
        method, cost = partial(_with_fallback, kernel, method), cost / 8
    return method, cost


def _run(tasks: Sequence[Callable[[], list[Doubt]]], workers: int) -> list[Doubt]:
    if workers == 1 or len(tasks) == 1:
        return [doubt for task in tasks for doubt in task()]
    from concurrent.futures import ThreadPoolExecutor

    # The caller works too. If it waited for each task, every one would cost two hand-overs.
    waiting, found = deque(enumerate(tasks)), {}

    def work() -> None:
        try:
            while True:
                try:
                    place, task = waiting.popleft()
                except IndexError:
                    return
                found[place] = task()
        finally:
            # After an error or Ctrl-C in one thread, the others start nothing new.
            waiting.clear()

    count = min(workers, len(tasks)) - 1
    pool = ThreadPoolExecutor(count)
    try:
        helpers = [pool.submit(_kernels.keep_choice(work)) for _ in range(count)]
        work()
        for helper in helpers:
            helper.result()
    finally:
        waiting.clear()
        pool.shutdown(wait=False)
    return [doubt for place in range(len(tasks)) for doubt in found[place]]


def _parts(values: Numbers) -> Real:
    """View a contiguous vector as one column if it is real and two if it is complex."""
    return values.view(np.float64).reshape(values.size, -1)


def _exponential(z: Numbers, out: Numbers) -> list[Doubt]:
    with np.errstate(all="ignore"):
        np.exp(z, out=out)
    if z.dtype.kind == "c" and (odd := np.flatnonzero(~np.isfinite(z))).size:
        # C's rules for infinite and NaN parts are not the limits in their directions.
        limits = np.empty(odd.size, complex)
        _one_by_one(1.0, 1.0, 0, z[odd], limits)
        out[odd] = limits
    return []


def _sure_values(method: Method, x: Real) -> Real:
    values = np.empty_like(x)
    values[np.isin(x, [doubt[1].real for doubt in method(x, values)])] = np.nan
    return values


def _with_fallback(
    kernel: Callable[[Real, Real], bool], fallback: Method, z: Numbers, out: Numbers
) -> list[Doubt]:
    """Run a kernel that writes NaN for the points it refuses, and pass those on."""
    if not kernel(_parts(z), _parts(out)):
        return []
    refused = np.flatnonzero(np.isnan(out))
    values = np.empty(refused.size, z.dtype)
    doubts = fallback(z[refused], values)
    out[refused] = values
    return doubts


def _pointwise_cost(derivative: int) -> float:
    return 5e4 * (1 + derivative)


def _one_by_one(
    alpha: float, beta: float, derivative: int, z: Numbers, out: Numbers
) -> list[Doubt]:
    alphas, betas = np.full(z.size, alpha), np.full(z.size, beta)
    return [
        doubt
        for p in _kernels.pieces(z.size, _pointwise_cost(derivative))
        for doubt in _pointwise(alphas[p], betas[p], derivative, z[p], out[p])
    ]


def _pointwise(alpha: Real, beta: Real, derivative: int, z: Numbers, out: Numbers) -> list[Doubt]:
    errors = np.empty(z.size)
    _kernels.mittag_leffler.at_points(_parts(z), alpha, beta, derivative, _parts(out), errors)
    doubts = []
    for i in np.flatnonzero(errors > TRUSTED_ERROR):
        from fracore._numerics.mittag_leffler.long_series import long_series

        point = complex(z[i]), float(alpha[i]), float(beta[i])
        value = long_series(*point, derivative)
        if value is not None:
            out[i] = value if z.dtype.kind == "c" else value.real
        elif errors[i] > MITTAG_LEFFLER.promised:
            doubts.append((float(errors[i]), *point))
    return doubts
