"""Sending each point to the cheapest method that is accurate there."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracore import _kernels
from fracore._arrays import Real
from fracore.special._rule import Rule, fixed_rule

# Both are errors over abs(E) + abs(z E'). An estimate above the first sends a point to the long
# series. The second is the documented accuracy.
TRUSTED = 2e-12
PROMISED = 1e-11

# A fixed rule takes as long to build as this many points take one by one.
_POINTS_FOR_A_RULE = 100

Numbers = NDArray[Any]
# The scaled error of a value that may miss the documented accuracy, its z, alpha and beta.
Doubt = tuple[float, complex, float, float]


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
    moved = np.require(np.broadcast_to(z, shape).transpose(axes), requirements="CA")
    rows = moved.reshape(alpha.size, -1)
    out = np.empty_like(rows)
    count = rows.shape[1]

    tasks: list[Callable[[], list[Doubt]]] = []
    if derivative == 0 and count >= _POINTS_FOR_A_RULE:
        for row, target, a, b in zip(rows, out, alpha.flat, beta.flat, strict=True):
            rule = fixed_rule(float(a), float(b))
            if a == b == 1:
                parts = _kernels.pieces(count, 1500)
                tasks += [partial(_exponential, row[part], target[part]) for part in parts]
            elif rule is None:
                tasks += _pointwise_tasks(row, np.full(count, a), np.full(count, b), 0, target)
            else:
                parts = _kernels.pieces(count, 1500, 8)
                tasks += [partial(_by_rule, rule, row[part], target[part]) for part in parts]
    else:
        alphas, betas = np.repeat(alpha, count), np.repeat(beta, count)
        tasks = _pointwise_tasks(rows.ravel(), alphas, betas, derivative, out.ravel())
    doubts = _run(tasks, workers)
    return np.asarray(out.reshape(moved.shape).transpose(np.argsort(axes)), order="C"), doubts


def _run(tasks: Sequence[Callable[[], list[Doubt]]], workers: int) -> list[Doubt]:
    if workers == 1 or len(tasks) == 1:
        return [doubt for task in tasks for doubt in task()]
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(min(workers, len(tasks)))
    try:
        return [doubt for found in pool.map(lambda task: task(), tasks) for doubt in found]
    finally:
        pool.shutdown(cancel_futures=True)


def _parts(values: Numbers) -> Real:
    """View a contiguous vector as one column if it is real and two if it is complex."""
    return values.view(np.float64).reshape(values.size, -1)


def _exponential(z: Numbers, out: Numbers) -> list[Doubt]:
    with np.errstate(all="ignore"):
        np.exp(z, out=out)
    return []


def _by_rule(rule: Rule, z: Numbers, out: Numbers) -> list[Doubt]:
    if not _kernels.mittag_leffler_rational.apply_rule(rule, _parts(z), _parts(out)):
        return []
    refused = np.flatnonzero(np.isnan(out))
    values = np.empty(refused.size, z.dtype)
    alpha, beta = np.full(refused.size, rule.alpha), np.full(refused.size, rule.beta)
    doubts = _run(_pointwise_tasks(z[refused], alpha, beta, 0, values), 1)
    out[refused] = values
    return doubts


def _pointwise_tasks(
    z: Numbers, alpha: Real, beta: Real, derivative: int, out: Numbers
) -> list[Callable[[], list[Doubt]]]:
    return [
        partial(_pointwise, z[part], alpha[part], beta[part], derivative, out[part])
        for part in _kernels.pieces(z.size, 5e4 * (1 + derivative))
    ]


def _pointwise(z: Numbers, alpha: Real, beta: Real, derivative: int, out: Numbers) -> list[Doubt]:
    errors = np.empty(z.size)
    _kernels.mittag_leffler.at_points(_parts(z), alpha, beta, derivative, _parts(out), errors)
    doubts = []
    for i in np.flatnonzero(errors > TRUSTED):
        from fracore.special._long_series import long_series

        point = complex(z[i]), float(alpha[i]), float(beta[i])
        value = long_series(*point, derivative)
        if value is not None:
            out[i] = value if z.dtype.kind == "c" else value.real
        elif errors[i] > PROMISED:
            doubts.append((float(errors[i]), *point))
    return doubts
