"""The zeros in the right half plane of a characteristic matrix with delays.

In continuous and in discrete time alike, M is a function of a rate σ, which is s or log z, with a
branch point at 0. The argument principle finds its zeros in ``w = log σ``, ring by ring from the
origin, between two radii outside which a small-gain bound allows none.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from fracore import _kernels
from fracore._arrays import EPS, Complex, Real
from fracore._errors import AccuracyError
from fracore._numerics.balancing import balance_pencil
from fracore._numerics.inverse import well_conditioned_inverse
from fracore._resolvent.argument_principle import (
    ON_THE_REAL_AXIS,
    LogFunction,
    Rectangle,
    find_zeros,
)
from fracore._resolvent.characteristic_matrix import CharacteristicMatrix, LogFactors

RING_WIDTH = math.log(4)
"""The width of a ring in log abs(σ)."""

CROWDED, TOO_CROWDED = 40.0, 1e9
"""Phases of the longest delay, in radians, from which a ring holds many zeros, and too many."""

_MOST_ZEROS = 500
# I - G is nonsingular while the spectral radius of abs(G) is below 1. This leaves some clearance.
_SMALL_GAIN = 0.7
# The shares of its margins by which a rectangle is enlarged in turn, until it is clear of zeros.
_ENLARGEMENTS = (0.413, 0.761, 0.229, 0.967)
_LOWER_MARGIN = 0.05 + 0.1j
# A w at which σ to any order has underflowed.
_LOG_OF_ORIGIN = -1e12
# With a zero at the origin, the search starts where the determinant's condition falls to this.
_DISTINCT_FROM_ORIGIN = 1e9


def spectral_radius(matrices: Real) -> Real:
    """Return that of each matrix of a stack; inf if it has overflowed."""
    finite = np.asarray(np.isfinite(matrices).all(axis=(-2, -1)))
    values = np.linalg.eigvals(np.where(finite[..., None, None], matrices, 0.0))
    return np.where(finite, np.abs(values).max(axis=-1), np.inf)


def first_small_gain(gain: Callable[[float], Real], start: float, direction: int) -> float:
    """Return a point near the first, from `start` on, at which a falling gain matrix is small."""

    def is_small(distance: float) -> bool:
        return bool(spectral_radius(gain(start + direction * distance)) < _SMALL_GAIN)

    near = far = 0.0
    while not is_small(far):
        near, far = far, 2 * far + 1
        if far > 1e9:
            raise AccuracyError("the poles of this system cannot be bounded in double precision")
    while far - near > 0.5:
        middle = (near + far) / 2
        if is_small(middle):
            far = middle
        else:
            near = middle
    return start + direction * far


def zeros_around(function: LogFunction, rectangle: Rectangle, upper_margin: complex) -> Complex:
    """Return the zeros in a rectangle, enlarged a little so that its edge is clear of them."""
    low, high = rectangle
    enlarged = [(low - each * _LOWER_MARGIN, high + each * upper_margin) for each in _ENLARGEMENTS]
    refusal = (
        "the poles of this system cannot be counted: its determinant is too ill-conditioned, or "
        "a delay is too many times longer than its fastest time constant"
    )
    zeros = find_zeros(function, enlarged, refusal)
    zeros.imag[np.abs(zeros.imag) <= ON_THE_REAL_AXIS] = 0
    return zeros


class Characteristic(ABC):
    """``M = E diag(d(σ)) - Σ matrices[k] exp(-σ delays[k])``, balanced.

    d is the symbol of the derivative, or of the difference, of each state's order.
    """

    def __init__(self, E: Real, matrices: Real, delays: Real, order: Real) -> None:
        rows, columns = balance_pencil(E, np.abs(matrices).max(axis=0), 1.0)
        self.E = rows[:, None] * E * columns
        self.matrices = rows[:, None] * matrices * columns
        self.delays, self.order = delays, order
        self.n = len(E)
        self.longest_delay = float(delays[-1])

        self.orders, self._order_of_state = np.unique(order, return_inverse=True)
        by_order = self.E * (order == self.orders[:, None, None])
        self._matrix = CharacteristicMatrix.of_matrices(np.concatenate([by_order, -self.matrices]))

    @abstractmethod
    def _symbols(self, w: Complex) -> LogFactors:
        """Return d for each of the distinct `orders`."""

    @abstractmethod
    def _symbol_changes(self, log_radius: float) -> Real:
        """Bound ``abs(d(σ) - d(0))`` within a radius, in the right half plane, for each order."""

    @abstractmethod
    def _rings(self, start: float) -> Iterator[tuple[float, float]]:
        """Yield the ranges of log abs(σ), from `start` on, that may hold unstable zeros."""

    def _factors(self, w: Complex) -> LogFactors:
        exponents = -np.exp(w)[:, None] * self.delays
        lags = np.exp(exponents)
        parts = zip(self._symbols(w), (lags, lags * exponents, np.abs(lags)), strict=True)
        return LogFactors(*(np.hstack(pair) for pair in parts))

    def log_determinant(self, w: Complex) -> tuple[Complex, Complex, Real]:
        """Return ``log det M``, its derivative in w and its condition."""
        value, slope = np.empty((2, len(w)), complex)
        condition = np.empty(len(w))
        for part in _kernels.pieces(len(w), 200 * (len(self.orders) + len(self.delays))):
            found = self._matrix.log_determinant(self._factors(w[part]))
            value[part], slope[part], condition[part] = found
        return value, slope, condition

    def inverse_at_origin(self, tol: float) -> Real | None:
        """Return the inverse of M(0), or None if relative changes of `tol` make it singular."""
        factors = self._factors(np.array([_LOG_OF_ORIGIN], complex))
        M = self._matrix.dense(factors.values)[0].real
        magnitudes = self._matrix.term_magnitudes(factors.magnitudes)[0]
        found = well_conditioned_inverse(M, magnitudes, 1 / max(tol, 4 * EPS))
        return found[0] if found else None

    def zeros(self, inverse: Real | None) -> Complex:
        """Return w for zeros in or next to the right half plane, given `inverse_at_origin`.

        If many are unstable, only the slowest are returned.
        """
        start = -math.log(self.longest_delay)
        found = np.zeros(0, complex)
        for low, high in [(self._inner_radius(inverse, start), start), *self._rings(start)]:
            phase = math.exp(min(high - start, 100))
            some_are_unstable = (np.abs(found.imag) < np.pi / 2 - 1e-9).any()
            if phase > CROWDED and some_are_unstable:
                break
            if phase > TOO_CROWDED or len(found) > _MOST_ZEROS:
                raise AccuracyError(
                    "this system has too many poles near the boundary of stability to count "
                    "them: a delay is too many times longer than its fastest time constant"
                )
            if low < high:
                # Stable zeros crowd towards the axis as the phase grows, so the margin narrows.
                margin = complex(0.05, 0.02 / (1 + phase))
                quadrant = complex(low), complex(high, np.pi / 2)
                found = np.append(found, zeros_around(self.log_determinant, quadrant, margin))
        return found

    def _inner_radius(self, inverse: Real | None, start: float) -> float:
        """Return a log abs(σ) below which there is no zero, or none that differs from σ = 0."""
        if inverse is None:
            radii = start - np.arange(1.0, 60.0) / min(np.abs(self.order).min(), 1.0)
            _, _, condition = self.log_determinant(np.asarray(radii + 1j, complex))
            return float(radii[condition < _DISTINCT_FROM_ORIGIN].min(initial=start))

        def gain(log_radius: float) -> Real:
            """Bound ``abs(M(0)^-1 (M(σ) - M(0)))`` within a radius."""
            of_symbols = np.abs(self.E) * self._symbol_changes(log_radius)[self._order_of_state]
            lag_changes = np.expm1(np.exp(log_radius) * self.delays)
            of_lags = np.tensordot(lag_changes, np.abs(self.matrices), 1)
            return np.asarray(np.abs(inverse) @ (of_symbols + of_lags))

        return first_small_gain(gain, start, -1)
