"""Coefficients of the Grünwald-Letnikov difference, and running sums."""

import itertools
import math

import numpy as np

from fracore._arrays import Real, without_float_warnings
from fracore._kernels.error_free import two_sum
from fracore._kernels.numpy.layout import chunks

# From j = _NEAR_ONE (abs(1 + order) + 2) on, the ratio of two coefficients is within 1/16 of 1.
_NEAR_ONE = 16
_RUN = 16


@without_float_warnings
def fill_coefficients(order: float, out: Real, start: int, stop: int) -> None:
    """Write ``c_j = (-1)^j binom(order, j)`` into out[start:stop], going on from out[:start].

    The recurrence is ``c_j = c_(j-1) (1 - (1 + order) / j)``.
    """
    rise = 1.0 + order
    j, last = start, float(out[start - 1])
    # In this order of operations, whole orders give exact integers.
    while j < stop and j < _NEAR_ONE * (abs(rise) + 2) and math.isfinite(last):
        out[j] = last = last * (j - 1 - order) / j + 0.0
        j += 1
    if last == 0 or not math.isfinite(last):
        out[j:stop] = last
        return
    for part in chunks(stop - j, 1):
        first, count = j + part.start, part.stop - part.start
        out[first : first + count] = out[first - 1] * _products(rise, first, count)


def _products(rise: float, first: int, count: int) -> Real:
    """Return the running products of ``1 - rise / j``, for so many j from `first` on.

    The factors are near 1 and would all round the same way. So the product of a run of them is kept
    as its distance from 1, and the runs are joined by summing logarithms in twice the precision.
    """
    j = np.arange(_RUN, dtype=float)[:, None] + np.arange(first, first + count, _RUN, dtype=float)
    changes = np.divide(-rise, j, out=j)
    for before, change in itertools.pairwise(changes):
        change += change * before
        change += before
    logs = np.log1p(changes[-1])
    high = np.append(0.0, np.cumsum(logs[:-1]))
    low = np.append(0.0, np.cumsum(two_sum(high, logs)[1][:-1]))
    changes += 1
    changes *= np.exp(high) * (1 + low)
    return np.asarray(changes.T.ravel()[:count])


@without_float_warnings
def accumulate(rows: Real, carried: Real) -> None:
    """Replace each row by its running sum, in twice the working precision.

    carried[r] holds the sum so far as a high and a low part, and is updated.
    """
    for part in chunks(rows.shape[1], len(rows)):
        terms = rows[:, part]
        high = np.cumsum(np.hstack([carried[:, :1], terms]), axis=1)
        _, errors = two_sum(high[:, :-1], terms)
        low = np.cumsum(np.hstack([carried[:, 1:], errors]), axis=1)
        rows[:, part] = high[:, 1:] + low[:, 1:]
        carried[:, 0], carried[:, 1] = high[:, -1], low[:, -1]
