"""Series in real powers of a variable, with matrices for coefficients."""

import math
from typing import NamedTuple

import numpy as np

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import Indices, Real

SAME_POWER = 1e-13
"""Exponents that differ by less than this are equal but for rounding."""

# The kernel that sums a series needs ``t / unit`` to stay clear of underflow.
_SMALLEST_RELATIVE_TIME = 1e-300
# In multiplications.
_COST_OF_A_POWER = 20


class PowerSeries(NamedTuple):
    """``sum_k coefficients[k] v^exponents[k]``, where v is 1 / s at infinity and s at 0.

    Exponents ascend. `noise` bounds the rounding error of each coefficient.
    """

    exponents: Real
    coefficients: Real
    noise: Real

    @classmethod
    def zero(cls, shape: tuple[int, int]) -> "PowerSeries":
        """Return the series with no terms."""
        return cls(np.zeros(0), np.zeros((0, *shape)), np.zeros((0, *shape)))

    def driven(self, integrations: int, signal: Real, noise: Real) -> "PowerSeries":
        """Return the series of ``F(s) signal / s^integrations``, for an (m, N) signal.

        `noise` bounds the rounding error of the signal.
        """
        return PowerSeries(
            self.exponents + integrations,
            self.coefficients @ signal,
            self.noise @ np.abs(signal) + np.abs(self.coefficients) @ noise,
        )

    def coefficient(self, exponent: float) -> Real:
        """Return the coefficient of one power."""
        return np.asarray(self.coefficients[np.abs(self.exponents - exponent) < SAME_POWER].sum(0))

    def limit(self, exponent: float, signs: Real | float = 1.0) -> Real:
        """Return the limit of the series over ``v^exponent``, with each term times its sign."""
        result = self.coefficient(exponent)
        unbounded = self.exponents - exponent <= -SAME_POWER
        directions = np.where(unbounded, signs, 0.0)
        # The lowest power dominates, so it is written last.
        for k in directions.nonzero()[0][::-1]:
            term = self.coefficients[k]
            result = np.where(term != 0, np.copysign(np.inf, term * directions[k]), result)
        return result

    def start(self) -> tuple[Real, bool]:
        """Return the inverse transform at t = 0+, and whether it has Dirac terms at t = 0."""
        if not self.exponents.size or self.exponents[0] - 1 > -SAME_POWER:
            return self.coefficient(1.0), False
        whole = np.rint(self.exponents)
        dirac = (whole <= 0) & (np.abs(self.exponents - whole) < SAME_POWER)
        # s^-e is the transform of t^(e - 1) / Gamma(e). These are the signs of 1 / Gamma(e).
        signs = np.where(self.exponents > 0, 1.0, (-1.0) ** np.floor(self.exponents))
        signs[dirac] = 0
        return self.limit(1.0, signs), bool(self.coefficients[dirac].any())


class ShortTimeSeries(NamedTuple):
    """The functions ``sum_k coefficients[c, k] (t / unit)^exponents[k]``, up to time `reach`."""

    exponents: Real
    coefficients: Real
    unit: float
    reach: float

    def covers(self, time: float) -> bool:
        """Tell whether the series is accurate at a time."""
        return _SMALLEST_RELATIVE_TIME * self.unit <= time <= self.reach

    def fill(self, times: Real, out: Real) -> None:
        """Write the values at N times into (c, N)."""
        sum_powers(self.exponents, self.coefficients, times, unit=self.unit, out=out)


def add_series(parts: list[PowerSeries], clear_up_to: float = math.inf) -> PowerSeries:
    """Add series. Up to the exponent `clear_up_to`, coefficients that are only noise become 0."""
    exponents, coefficients, noise = map(np.concatenate, zip(*parts, strict=True))
    if len(parts) > 1 and exponents.size:
        order = exponents.argsort(kind="stable")
        ascending = exponents[order]
        is_first = np.ones(len(order), bool)
        is_first[1:] = ascending[1:] - ascending[:-1] >= SAME_POWER
        firsts = is_first.nonzero()[0]
        exponents = ascending[firsts]
        coefficients = np.add.reduceat(coefficients.take(order, axis=0), firsts)
        noise = np.add.reduceat(noise.take(order, axis=0), firsts)
    count = exponents.searchsorted(clear_up_to + SAME_POWER)
    leading = coefficients[:count]
    leading[np.abs(leading) < noise[:count]] = 0
    return PowerSeries(exponents, coefficients, noise)


def run_recurrence(
    matrices: Real, parents: Indices, terms: Real, *, magnitudes: Real | None = None
) -> None:
    """Add ``sum_i matrices[i] @ terms[parents[k, i]]`` to each of the (K, n, m) terms in turn.

    The same is done to `magnitudes`, with the absolute values of the matrices.
    """
    if not terms.size:
        return
    count, n, m = terms.shape
    # The kernel takes the matrices side by side, in compressed sparse rows.
    rows, which, columns = matrices.swapaxes(0, 1).nonzero()
    starts = rows.searchsorted(np.arange(n + 1))
    values = matrices[which, rows, columns]
    entries = np.array([which, columns * m], order="F").T
    cost = (len(values) + len(starts)) * (m + 2)
    for part in _kernels.pieces(count, cost):
        fill, span = _kernels.series.fill_series, (part.start, part.stop)
        fill(starts, entries, values, parents, terms, *span)
        if magnitudes is not None:
            fill(starts, entries, np.abs(values), parents, magnitudes, *span)


def transition_coefficients(matrices: Real, counts: tuple[int, ...]) -> Real:
    """Return ``T[k] = sum_i matrices[i] T[k - e_i]``, from ``T[0] = I``, over a box of k."""
    n = matrices.shape[1]
    total = math.prod(counts)
    check_memory(total * (n * n + 3 * len(counts)), "the series coefficients")
    terms = np.full((total, n, n), 0.0)
    if terms.size:
        terms[0] = np.eye(n)
        run_recurrence(matrices, _parents_in_box(counts), terms)
    return terms.reshape(*counts, n, n)


def _parents_in_box(counts: tuple[int, ...]) -> Indices:
    """Return the flat index of ``k - e_i`` for each k of a box and each i, or -1 outside it."""
    total = math.prod(counts)
    parents = np.empty((total, len(counts)), np.intp)
    for i, count in enumerate(counts):
        stride = math.prod(counts[i + 1 :])
        parents[:, i] = np.arange(-stride, total - stride)
        parents.reshape(-1, count, stride, len(counts))[:, 0, :, i] = -1
    return parents


def sum_powers(exponents: Real, coefficients: Real, times: Real, unit: float, out: Real) -> None:
    """Write ``sum_k coefficients[c, k] (times / unit)^exponents[k]`` into out[c].

    The times ascend or descend, within (0, unit].
    """
    coefficients = np.ascontiguousarray(coefficients)
    # The kernel asks for this much work space.
    work = _kernels.aligned(40 * len(exponents) + 8 * len(out))
    cost = coefficients.size + _COST_OF_A_POWER * len(exponents)
    for part in _kernels.pieces(len(times), cost):
        _kernels.series.sum_series(exponents, coefficients, times[part], unit, out[:, part], work)
