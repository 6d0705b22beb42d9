"""Stochastic arithmetic, which tells zeros from rounding noise entry by entry.

This is Vignes's CESTAC method (J. Vignes, A stochastic arithmetic for reliable scientific
computation, Mathematics and Computers in Simulation 35, 1993, 233-261). Every matrix is held as a
few samples, along a first axis. Sample 0 is the matrix itself. The others go through the same
steps with their data, and each operation, disturbed by relative amounts of about `tol`. An entry
is zero when some sample differs from it by as much as its own size.

Unlike a threshold on singular values that test does not depend on units, and unlike a running error
bound it does not grow faster than the error does. The disturbances are a fixed sequence, so results
are repeatable.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracore._arrays import EPS, Mask, Real, frozen

Samples = NDArray[Any]
"""The samples of a matrix, as doubles, or as Decimals where double precision is not enough."""

DEFAULT_TOL = 32 * EPS
"""The relative uncertainty of data that have been through a few roundings."""

_SAMPLE_COUNT = 5
# The disturbances are windows of one sequence of normal numbers, which repeats after this many.
_POOL_SIZE = 65537
# The windows move within a stretch of four times their length plus this, so that they vary.
_SPARE_FACTORS = 1021
# A number is certain if it is this many times the spread of its samples: it has about a digit.
_CERTAIN_MARGIN = 8
# A sum has cancelled if it is below this share of its terms.
_CANCELLED = 2.0**-36
# From this many entries on, an update is limited by memory traffic and not by the interpreter.
_LARGE_UPDATE = 1500
# An update of more than this share of the entries is quicker on the whole matrix.
_DENSE_SHARE = 1 / 8


@functools.cache
def _disturbances() -> Real:
    return frozen(np.random.default_rng(0).standard_normal(_POOL_SIZE))


def spread(samples: Samples) -> Samples:
    """Return, for each entry, the largest distance of a disturbed sample from the first."""
    distances: Samples = np.abs(samples[1:] - samples[0]).max(axis=0)
    return distances


def significant(samples: Samples) -> Mask:
    """Tell which entries are larger than their `spread`."""
    mask: Mask = np.abs(samples[0]) > spread(samples)
    return mask


def certain(samples: Samples) -> Mask:
    """Tell which entries are `significant` by a wide margin."""
    mask: Mask = np.abs(samples[0]) > _CERTAIN_MARGIN * spread(samples)
    return mask


def cleared(samples: Real) -> Real:
    """Return the plain matrix, with zeros in place of noise. An overflow stays visible."""
    # A product with the mask turns inf into NaN, not 0. Adding 0.0 turns -0.0 into 0.0.
    matrix: Real = samples[0] * significant(samples) + 0.0
    return matrix


def denoised(samples: Real) -> Real:
    """Return the samples with zeros in place of the entries that are not `certain`."""
    return np.where(certain(samples), samples, 0.0)


def clean_product(left: Real, right: Real) -> Real:
    """Return the `denoised` samples of a product."""
    return denoised(StochasticArithmetic(DEFAULT_TOL).product(left, right))


def _drop_cancelled(samples: Real, terms: Real) -> Real:
    """Zero, in place, the noise that is left where terms of these sizes have just cancelled.

    That keeps it from swamping small terms that come later. Other entries that are not significant
    stay until a rank decision meets them: one may be small by chance, and its error may yet cancel.
    """
    samples *= significant(samples) | (np.abs(samples[0]) > _CANCELLED * terms)
    return samples


class StochasticArithmetic:
    """The operations on samples, for one calculation.

    `pivot_error` estimates the relative rounding error of the least certain pivot so far.
    """

    def __init__(self, tol: float) -> None:
        self.tol = tol
        self.pivot_error = 0.0
        self._factors = _disturbances()[:0]
        self._position = 0

    def note_pivot(self, relative_spread: float) -> None:
        """Take account of a division by a number whose samples differ by this share of it."""
        # The spread comes from disturbances of tol, and the true error from those of eps.
        self.pivot_error = max(self.pivot_error, relative_spread * EPS / self.tol)

    def disturb(self, samples: Real) -> Real:
        """Disturb all samples but the first, in place."""
        others = samples[1:]
        if self._factors.size < 2 * others.size:
            length = 4 * others.size + _SPARE_FACTORS
            pool = _disturbances()
            pool = pool[:length] if length <= _POOL_SIZE else np.resize(pool, length)
            self._factors = 1 + self.tol * pool
        start = self._position % (self._factors.size - others.size + 1)
        self._position += others.size + 1
        others *= self._factors[start : start + others.size].reshape(others.shape)
        return samples

    def sample(self, matrix: Real) -> Real:
        """Return new samples of a matrix of data."""
        return self.disturb(np.repeat(matrix[None], _SAMPLE_COUNT, axis=0))

    def noisy_product(self, left: Real, right: Real) -> Real:
        """Return ``left @ right`` with all its noise."""
        return self.disturb(self.disturb(left.copy()) @ right)

    def product(self, left: Real, right: Real, plus: Real | float = 0.0) -> Real:
        """Return ``left @ right + plus``, with zeros where it cancels."""
        total = self.noisy_product(left, right) + plus
        return _drop_cancelled(total, np.abs(left[0]) @ np.abs(right[0]))

    def subtract_outer(self, matrix: Real, column: Real, row: Real, *, rough: bool) -> None:
        """Subtract the outer product of two vectors in place, with zeros where that cancels.

        If `rough`, a large and dense matrix keeps its noise. Exact cancellation is rare there,
        and looking for it costs the most.
        """
        rows = column[0].nonzero()[0]
        if rows.size == 0:
            return
        if matrix[0].size < _LARGE_UPDATE:
            change = self.disturb(column[:, :, None] * row[:, None])
            matrix -= change
            _drop_cancelled(matrix, np.abs(change[0]))
            return
        columns = row[0].nonzero()[0]
        if rough and rows.size * columns.size > _DENSE_SHARE * matrix[0].size:
            matrix -= self.disturb(column[:, :, None] * row[:, None])
            return
        block = (slice(None), rows[:, None], columns)
        change = self.disturb(column[:, rows, None] * row[:, None, columns])
        matrix[block] = _drop_cancelled(matrix[block] - change, np.abs(change[0]))


class DecimalArithmetic(StochasticArithmetic):
    """The operations on samples of Decimals, whose rounding is far below the spread of the data.

    So operations add no disturbance, and leave no noise to drop.
    """

    def __init__(self) -> None:
        super().__init__(tol=0.0)

    def product(self, left: Samples, right: Samples, plus: Samples | float = 0) -> Samples:
        """Return ``left @ right + plus``."""
        return np.asarray(left @ right + plus)

    def subtract_outer(
        self, matrix: Samples, column: Samples, row: Samples, *, rough: bool
    ) -> None:
        """Subtract the outer product of two vectors in place."""
        columns = np.flatnonzero((row != 0).any(axis=0))
        matrix[:, :, columns] -= column[:, :, None] * row[:, None, columns]
