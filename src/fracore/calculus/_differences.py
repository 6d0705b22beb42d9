"""The Grünwald-Letnikov difference of a sequence."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fracore import _kernels
from fracore._arguments.arrays import as_real
from fracore._arguments.memory import check_memory
from fracore._arguments.scalars import as_count, as_scalar
from fracore._arrays import Real
from fracore._errors import DivergenceError
from fracore._models.discrete.memory import HIGHEST_WITH_MODES, SHORT_MEMORY, Filters, coefficients
from fracore.calculus._axes import as_axis

# Above order 8, the coefficients beyond c_(order + _TAIL) add up to less than 1e-20.
_TAIL = 1024
# Each running sum of a window doubles the rounding error.
_MOST_WINDOWED_SUMS = 6


def difference_coefficients(order: float, count: int) -> Real:
    """Return the coefficients ``c_j = (-1)^j binom(order, j)`` of a fractional difference.

    They are the Taylor coefficients of ``(1 - q)^order``, and obey
    ``c_(j+1) = c_j (j - order) / (j + 1)``.

    Parameters
    ----------
    order : float
        Any real number.
    count : int
        How many to return.

    Returns
    -------
    (count,) ndarray
        ``c_0 ... c_(count-1)``.

    Raises
    ------
    DivergenceError
        If one of them overflows.

    Examples
    --------
    >>> fc.difference_coefficients(0.5, 4)
    array([ 1.    , -0.5   , -0.125 , -0.0625])
    """
    return coefficients(as_scalar(order, "order"), as_count(count, "count"))


def fractional_difference(
    x: ArrayLike, order: float, *, memory: int | None = None, axis: int = -1
) -> Real:
    """Return ``Δ^order x[k] = Σ c_j x[k - j]``, summed from j = 0 to k, in linear time.

    Nothing comes before ``x[0]``, and no sample affects an earlier result, even by rounding.

    Parameters
    ----------
    x : array_like
        Finite real samples, of any shape with at least one axis.
    order : float
        Any real number. Order 1 is the backward difference and order -1 the running sum.
    memory : int, optional
        Keep only ``c_0 ... c_memory``, that is, so many past samples. The default keeps all.
    axis : int
        The axis along which k runs.

    Returns
    -------
    ndarray
        Shaped like `x`.

    Raises
    ------
    DivergenceError
        If the result or a coefficient overflows.

    Examples
    --------
    >>> fc.fractional_difference([1, 1, 1, 1], 0.5)
    array([1.    , 0.5   , 0.375 , 0.3125])
    >>> fc.fractional_difference([1, 2, 3, 4], -1, memory=1)
    array([1., 3., 5., 7.])
    """
    samples = as_real(x, "x")
    order = as_scalar(order, "order")
    if samples.ndim == 0:
        raise ValueError("x must be an array of samples, got one number")
    axis = as_axis(axis, samples, "x")
    moved = np.moveaxis(samples, axis, -1)
    count = moved.shape[-1]
    last = count - 1
    if memory is not None:
        last = min(as_count(memory, "memory"), last)
    check_memory(2.0 * samples.size, "the difference")
    out = np.empty(moved.shape)
    if out.size:
        rows = np.require(moved.reshape(-1, count), requirements=["ALIGNED"])
        with np.errstate(all="ignore"):
            _difference(rows, order, last=last, out=out.reshape(-1, count))
        if not np.isfinite(out).all():
            raise DivergenceError(
                f"the difference of order {order:g} of these samples overflows double precision"
            )
    return np.moveaxis(out, -1, axis)


def _difference(rows: Real, order: float, *, last: int, out: Real) -> None:
    """Convolve each row with ``c_0 ... c_last``.

    A long difference of order -1 or below is one of an order in (-1, 0], and then running sums.
    """
    count = rows.shape[1]
    if order >= 0 and order.is_integer():
        last = min(last, int(order))
    elif order > HIGHEST_WITH_MODES:
        last = min(last, int(order) + _TAIL)
    windowed = last < count - 1
    sums = math.floor(-order) if order <= -1 and last > SHORT_MEMORY else 0
    many_sums = sums > _MOST_WINDOWED_SUMS
    if not sums or (windowed and many_sums):
        Filters([(order, 0, last)], count).apply(rows, out)
    elif windowed:
        out[:] = _by_windowed_sums(rows, order, sums=sums, last=last)
    else:
        if many_sums:
            # This raises if the coefficients overflow, before a huge number of sums is begun.
            coefficients(order, count)
        _difference(rows, order + sums, last=last, out=out)
        for _ in range(sums):
            _accumulate(out)


def _accumulate(rows: Real) -> None:
    """Replace each row by its running sum, by compensated summation."""
    carried = np.zeros((len(rows), 2))
    for part in _kernels.pieces(rows.shape[1], 5 * len(rows), multiple=64):
        _kernels.differences.accumulate(rows[:, part], carried)


def _by_windowed_sums(rows: Real, order: float, *, sums: int, last: int) -> Real:
    """Return a difference with finite memory, from the one whose order is higher by `sums`.

    With q the delay and ``d_a(q)`` the polynomial of order a, each running sum lowers the order by
    ``(1 - q) d_a(q) = d_(a+1)(q) - c_last(a) q^(last+1)``. A running sum keeps every error that it
    has made. So the samples are cut into windows, and each is computed from rest together with
    the window before it.
    """
    count = rows.shape[1]
    window = last + 1
    check_memory(12.0 * rows.size, "the difference")
    windows = np.pad(rows, ((0, 0), (window, -count % window))).reshape(len(rows), -1, window)
    pairs = np.concatenate([windows[:, :-1], windows[:, 1:]], axis=2).reshape(-1, 2 * window)
    result = np.empty_like(pairs)
    _difference(pairs, order + sums, last=last, out=result)
    for level in reversed(range(sums)):
        result[:, window:] -= coefficients(order + level, window)[-1] * pairs[:, :window]
        _accumulate(result)
    return result[:, window:].reshape(len(rows), -1)[:, :count]
