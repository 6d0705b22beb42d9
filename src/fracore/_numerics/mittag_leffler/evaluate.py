"""The Mittag-Leffler function of arrays: each point goes to the cheapest accurate method.

The methods are a `table` for a long real array, a fixed `rule` for many points with the same
parameters, the kernel for single points, and the `long_series`. Each estimates its own error, and
passes the points that it cannot serve to the next.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracore import _kernels
from fracore._arrays import Real
from fracore._errors import warn_accuracy
from fracore._numerics.accuracy import MITTAG_LEFFLER
from fracore._numerics.mittag_leffler.rule import fixed_rule
from fracore._numerics.mittag_leffler.table import tabulate

TRUSTED_ERROR = 2e-12
"""An estimated error above this sends a point to the long series.

Like the promised accuracy, it is relative to abs(E) + abs(z E').
"""

# A fixed rule takes as long to build as this many points take one by one.
_POINTS_FOR_A_RULE = 100
# The operations that one point takes, by which the work is cut into pieces.
_EXPONENTIAL_COST = 1000
_RULE_COST = 3000
_POINTWISE_COST = 5e4
_TABLE_SPEEDUP = 8
# Pieces hold a multiple of this many points, which fills whole vector registers.
_PIECE_MULTIPLE = 8

Numbers = NDArray[Any]


class Inaccuracy(NamedTuple):
    """The estimated error of a value that may miss the promised accuracy, and its arguments."""

    error: float
    z: complex
    alpha: float
    beta: float


# Fills its second argument with the values at its first.
_Method = Callable[[Numbers, Numbers], list[Inaccuracy]]
_Task = Callable[[], list[Inaccuracy]]


def evaluate(
    z: Numbers, alpha: Real, beta: Real, *, derivative: int, workers: int = 1
) -> tuple[Numbers, list[Inaccuracy]]:
    """Return the values at checked arguments that broadcast, and which may be inaccurate."""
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

    plan = _tasks_by_row if rows.shape[1] >= _POINTS_FOR_A_RULE else _tasks_by_point
    inaccuracies = _run(plan(rows, out, alpha=alpha, beta=beta, derivative=derivative), workers)
    values = out.reshape(moved.shape).transpose(np.argsort(axes))
    return np.asarray(values, order="C"), inaccuracies


def evaluate_or_warn(
    z: Numbers, alpha: Real | float, beta: Real | float = 1.0, derivative: int = 0, workers: int = 1
) -> Numbers:
    """Return the values at checked arguments, with a warning if any may be inaccurate."""
    alpha, beta = np.asarray(alpha, float), np.asarray(beta, float)
    values, inaccuracies = evaluate(z, alpha, beta, derivative=derivative, workers=workers)
    if inaccuracies:
        error, point, its_alpha, its_beta = max(inaccuracies, key=lambda each: each.error)
        outcome = f"be off by {error:.0e} of its scale" if error < 1 else "have no correct digit"
        warn_accuracy(
            f"{len(inaccuracies)} of {values.size} Mittag-Leffler values may miss the accuracy of "
            f"{MITTAG_LEFFLER.promised:g}. The worst, at "
            f"z = {point if point.imag else point.real}, "
            f"alpha = {its_alpha}, beta = {its_beta}, derivative = {derivative}, may {outcome}."
        )
    return values


def evaluate_if_accurate(z: Numbers, alpha: float, beta: float) -> Numbers | None:
    """Return the values at a few thousand contiguous points, or None if one may be inaccurate.

    It spares the set-up of `evaluate`, which would take longer than they do, and the error of
    a table.
    """
    out = np.empty_like(z)
    method, _ = _choose_method(alpha, beta, derivative=0)
    inaccuracies = method(z.ravel(), out.ravel())
    return None if inaccuracies else out


def _tasks_by_row(
    rows: Numbers, out: Numbers, *, alpha: Real, beta: Real, derivative: int
) -> list[_Task]:
    """Cut long rows into pieces, with one method for each row and its pair of parameters."""
    tasks: list[_Task] = []
    for z, values, a, b in zip(rows, out, alpha.flat, beta.flat, strict=True):
        method, cost = _choose_method(float(a), float(b), derivative=derivative, points=z)
        for part in _kernels.pieces(len(z), cost, _PIECE_MULTIPLE):
            tasks.append(partial(method, z[part], values[part]))
    return tasks


def _tasks_by_point(
    rows: Numbers, out: Numbers, *, alpha: Real, beta: Real, derivative: int
) -> list[_Task]:
    """Cut all the points of short rows into pieces, each point with its own parameters."""
    z, values = rows.ravel(), out.ravel()
    alphas, betas = np.repeat(alpha, rows.shape[1]), np.repeat(beta, rows.shape[1])
    return [
        partial(
            _pointwise,
            z[part],
            values[part],
            alpha=alphas[part],
            beta=betas[part],
            derivative=derivative,
        )
        for part in _kernels.pieces(z.size, _pointwise_cost(derivative))
    ]


def _choose_method(
    alpha: float, beta: float, *, derivative: int, points: Numbers | None = None
) -> tuple[_Method, float]:
    """Choose how to evaluate many points with the same parameters. Return its cost a point too.

    Only if the `points` are given, and real, may that be a table.
    """
    if alpha == beta == 1:
        return _exponential, _EXPONENTIAL_COST
    method: _Method = partial(_one_by_one, alpha=alpha, beta=beta, derivative=derivative)
    cost = _pointwise_cost(derivative)

    rule = fixed_rule(alpha, beta) if derivative == 0 else None
    if rule is not None:
        kernel = partial(_kernels.mittag_leffler_rational.apply_rule, rule)
        method = partial(_with_fallback, kernel, method)
        cost = _RULE_COST

    if points is None or points.dtype.kind == "c":
        return method, cost
    table = tabulate(partial(_values_or_nan, method), points)
    if table is not None:
        kernel = partial(_kernels.piecewise.apply_table, table)
        method = partial(_with_fallback, kernel, method)
        cost /= _TABLE_SPEEDUP
    return method, cost


def _run(tasks: Sequence[_Task], workers: int) -> list[Inaccuracy]:
    """Run the tasks on so many threads, and join their results in the order of the tasks."""
    if workers == 1 or len(tasks) == 1:
        return [each for task in tasks for each in task()]
    from concurrent.futures import ThreadPoolExecutor

    waiting = deque(enumerate(tasks))
    results = {}

    def work() -> None:
        try:
            while True:
                try:
                    index, task = waiting.popleft()
                except IndexError:
                    return
                results[index] = task()
        finally:
            # After an error or Ctrl-C in one thread, the others start nothing new.
            waiting.clear()

    # The caller works too. If it waited for each task, every one would cost two hand-overs.
    other_threads = min(workers, len(tasks)) - 1
    pool = ThreadPoolExecutor(other_threads)
    try:
        futures = [pool.submit(_kernels.keep_choice(work)) for _ in range(other_threads)]
        work()
        for future in futures:
            future.result()
    finally:
        waiting.clear()
        pool.shutdown(wait=False)
    return [each for index in range(len(tasks)) for each in results[index]]


def _parts(values: Numbers) -> Real:
    """View a contiguous vector as one column if it is real and two if it is complex."""
    return values.view(np.float64).reshape(values.size, -1)


def _exponential(z: Numbers, out: Numbers) -> list[Inaccuracy]:
    with np.errstate(all="ignore"):
        np.exp(z, out=out)
    if z.dtype.kind != "c":
        return []
    # C's rules for infinite and NaN parts are not the limits in their directions.
    not_finite = np.flatnonzero(~np.isfinite(z))
    if not_finite.size:
        limits = np.empty(not_finite.size, complex)
        _one_by_one(z[not_finite], limits, alpha=1.0, beta=1.0, derivative=0)
        out[not_finite] = limits
    return []


def _values_or_nan(method: _Method, x: Real) -> Real:
    """Return the values at real points, with NaN for those that may be inaccurate."""
    values = np.empty_like(x)
    inaccuracies = method(x, values)
    values[np.isin(x, [each.z.real for each in inaccuracies])] = np.nan
    return values


def _with_fallback(
    kernel: Callable[[Real, Real], bool], fallback: _Method, z: Numbers, out: Numbers
) -> list[Inaccuracy]:
    """Run a kernel that writes NaN for the points it refuses, and pass those on."""
    any_refused = kernel(_parts(z), _parts(out))
    if not any_refused:
        return []
    refused = np.flatnonzero(np.isnan(out))
    values = np.empty(refused.size, z.dtype)
    inaccuracies = fallback(z[refused], values)
    out[refused] = values
    return inaccuracies


def _pointwise_cost(derivative: int) -> float:
    return _POINTWISE_COST * (1 + derivative)


def _one_by_one(
    z: Numbers, out: Numbers, *, alpha: float, beta: float, derivative: int
) -> list[Inaccuracy]:
    """Do `_pointwise` in pieces, for points that share their parameters."""
    alphas, betas = np.full(z.size, alpha), np.full(z.size, beta)
    inaccuracies = []
    for part in _kernels.pieces(z.size, _pointwise_cost(derivative)):
        inaccuracies += _pointwise(
            z[part], out[part], alpha=alphas[part], beta=betas[part], derivative=derivative
        )
    return inaccuracies


def _pointwise(
    z: Numbers, out: Numbers, *, alpha: Real, beta: Real, derivative: int
) -> list[Inaccuracy]:
    """Evaluate each point by the kernel, or by the long series where that is not trusted."""
    errors = np.empty(z.size)
    _kernels.mittag_leffler.at_points(_parts(z), alpha, beta, derivative, _parts(out), errors)
    inaccuracies = []
    for i in np.flatnonzero(errors > TRUSTED_ERROR):
        # Few calls need it, so its import of `decimal` waits until here.
        from fracore._numerics.mittag_leffler.long_series import long_series

        arguments = complex(z[i]), float(alpha[i]), float(beta[i])
        value = long_series(*arguments, derivative=derivative)
        if value is not None:
            out[i] = value if z.dtype.kind == "c" else value.real
        elif errors[i] > MITTAG_LEFFLER.promised:
            inaccuracies.append(Inaccuracy(float(errors[i]), *arguments))
    return inaccuracies
