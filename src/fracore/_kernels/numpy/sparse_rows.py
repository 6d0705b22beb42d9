"""A matrix function M(s) stored by rows, and its residuals in twice the working precision.

Entry e of row i (starts[i] <= e < starts[i + 1]) adds ``values[e] * factors[kinds[e]]`` to the
column columns[e]. `places` holds the columns and the kinds. The factors depend on the point s.

Here the points run along the last axis of every array, so that small matrices make long vectors.
"""

import math
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from fracore._arrays import Complex, Indices, Real
from fracore._kernels.error_free import two_product, two_sum
from fracore._kernels.numpy.layout import from_planes


def summation(targets: Indices, count: int) -> Any:
    """Return the sparse matrix that adds term e to the sum targets[e], one of `count`."""
    terms = len(targets)
    return csc_array((np.ones(terms), targets, np.arange(terms + 1)), shape=(count, terms))


class SparseRows:
    """The entries of an n x n matrix function."""

    def __init__(self, starts: Indices, places: Indices, values: Real) -> None:
        self.n = n = len(starts) - 1
        self.values, (self.columns, self.kinds) = values, places
        self.rows = np.repeat(np.arange(n), np.diff(starts))
        self._by_rows = summation(self.rows, n)
        # Many entries share the product of one factor and one unknown.
        pairs, self._pair_of_entry = np.unique(self.kinds * n + self.columns, return_inverse=True)
        self._pair_kinds, self._pair_columns = np.divmod(pairs, max(n, 1))
        self._by_pairs = csr_array((values, self._pair_of_entry, starts), shape=(n, len(pairs)))

    def entries(self, factors: Complex) -> Complex:
        """Return the (entries, K) values for (kinds, K) factors."""
        return np.asarray(self.values[:, None] * factors[self.kinds])

    def row_sums(self, terms: Real) -> Real:
        """Add up (entries, ...) terms into (n, ...)."""
        flat = terms.reshape(len(terms), math.prod(terms.shape[1:]))
        return np.asarray(self._by_rows @ flat).reshape(self.n, *terms.shape[1:])

    def residual(self, factors: Complex, x: Complex, b: Complex) -> Complex:
        """Return ``b - M x``, rounded once, for (kinds, K) factors and (n, K) vectors.

        The powers of s stay apart from the entries, so a tiny s is not lost beside a large A.
        """
        high, low = _complex_product(factors[self._pair_kinds], x[self._pair_columns])
        terms, errors = two_product(-self.values[:, None, None], high[self._pair_of_entry])

        # The extraction of Rump, Ogita and Oishi: rounded to the last place of a number well above
        # all of them, the terms of a row add up exactly.
        ceilings = (4 * self.row_sums(np.abs(terms)))[self.rows]
        leading = ceilings + terms
        leading -= ceilings
        terms -= leading
        errors += terms
        total, rest = two_sum(np.stack([b.real, b.imag], axis=1), self.row_sums(leading))
        rest -= (self._by_pairs @ low.reshape(len(low), rest[0].size)).reshape(rest.shape)
        total += rest + self.row_sums(errors)
        return from_planes(total[:, None])


def _complex_product(z: Complex, x: Complex) -> tuple[Real, Real]:
    """Return z x and its rounding error, each with the real and imaginary parts on axis 1."""
    high = np.stack([x.real, x.imag], axis=1)
    low = np.zeros_like(high)
    # The factor of a constant matrix is 1.
    rows = np.flatnonzero((z != 1).any(axis=1))
    parts = high[rows]
    first, first_error = two_product(z.real[rows, None], parts)
    second, second_error = two_product(z.imag[rows, None] * [[-1.0], [1.0]], parts[:, ::-1])
    high[rows], error = two_sum(first, second)
    low[rows] = error + first_error + second_error
    return high, low
