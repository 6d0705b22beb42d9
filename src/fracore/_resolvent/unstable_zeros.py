"""Characteristic matrices of delay systems and discrete systems, and their unstable zeros.

Both are functions of a rate σ, which is s or log z, with a branch point at 0 and unstable zeros in
the right half plane. The argument principle finds those in ``w = log σ``, ring by ring from the
origin, between two radii outside which a bound on the entries allows none.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from fracore import _kernels
from fracore._arrays import EPS, Complex, Real
from fracore._errors import AccuracyError
from fracore._numerics.balancing import balance_pencil
from fracore._numerics.inverse import invert
from fracore._resolvent.argument_principle import LogFunction, TooClose, find_zeros

Entries = Callable[[Complex], tuple[Complex, Complex, Real]]
"""Gives, for K points, a (K, n, n) matrix, its derivative and the size of its terms."""

RING = math.log(4)
# In radians of the longest delay: from here on a ring holds many zeros, and then too many.
CROWDED, HOPELESS = 40.0, 1e9
_MOST_ZEROS = 500


def log_determinant(entries: Entries, n: int, w: Complex) -> tuple[Complex, Complex, Real]:
    """Return log det M, its derivative, and its condition for relative changes of the terms."""
    value, slope, condition = np.empty_like(w), np.empty_like(w), np.empty(len(w))
    for part in _kernels.pieces(len(w), 200 * n**2 + 10 * n**3):
        M, derivative, sizes = entries(w[part])
        rows = 1 / sizes.max(axis=2, keepdims=True).clip(1e-300)
        M = M * rows
        sign, size = np.linalg.slogdet(M)
        singular = ~np.isfinite(size)
        M[singular] = np.eye(n)
        inverse = np.linalg.inv(M).swapaxes(1, 2) * rows
        value[part] = size - np.log(rows).sum(axis=(1, 2)) + 1j * np.angle(sign)
        slope[part] = (inverse * derivative).sum(axis=(1, 2))
        condition[part] = np.where(singular, np.inf, (np.abs(inverse) * sizes).sum(axis=(1, 2)))
    return value, slope, condition


def spectral_radius(matrices: Real) -> Real:
    """Return that of each matrix of a stack; inf if it has overflowed."""
    finite = np.asarray(np.isfinite(matrices).all(axis=(-2, -1)))
    values = np.linalg.eigvals(np.where(finite[..., None, None], matrices, 0.0))
    return np.where(finite, np.abs(values).max(axis=-1), np.inf)


def first_small_gain(gain: Callable[[float], Real], start: float, direction: int) -> float:
    """Return a point near the first, from `start` on, where a falling gain is below 0.7."""
    near, far = 0.0, 0.0
    while not spectral_radius(gain(start + direction * far)) < 0.7:
        near, far = far, 2 * far + 1
        if far > 1e9:
            raise AccuracyError("the poles of this system cannot be bounded in double precision")
    while far - near > 0.5:
        middle = (near + far) / 2
        small = spectral_radius(gain(start + direction * middle)) < 0.7
        near, far = (near, middle) if small else (middle, far)
    return start + direction * far


def zeros_within(function: LogFunction, low: complex, high: complex, margin: complex) -> Complex:
    """Return the zeros in a rectangle that is enlarged by up to `margin`, to keep clear of them."""
    for share in (0.413, 0.761, 0.229, 0.967):
        try:
            return find_zeros(function, low - share * (0.05 + 0.1j), high + share * margin)
        except TooClose:
            continue
    raise AccuracyError(
        "the poles of this system cannot be counted: its determinant is too ill-conditioned, or "
        "a delay is too many times longer than its fastest time constant"
    )


class Characteristic(ABC):
    """``M = E diag(d(σ)) - Σ matrices[k] exp(-σ delays[k])``, balanced."""

    def __init__(self, E: Real, matrices: Real, delays: Real, order: Real) -> None:
        rows, columns = balance_pencil(E, np.abs(matrices).max(axis=0), 1.0)
        self.E, self.matrices = (rows[:, None] * M * columns for M in (E, matrices))
        self.delays, self.order, self.n = delays, order, len(E)
        self.reach = float(delays[-1])

    @abstractmethod
    def _symbols(self, w: Complex) -> tuple[Complex, Complex, Real]:
        """Return d, its derivative in w and the size of its terms, as (K, n)."""

    @abstractmethod
    def _drift(self, log_radius: float) -> Real:
        """Bound ``abs(d(σ) - d(0))`` within a radius, in the right half plane."""

    @abstractmethod
    def _rings(self, start: float) -> Iterator[tuple[float, float]]:
        """Yield the ranges of log abs(σ), from `start` on, that may hold unstable zeros."""

    def _entries(self, w: Complex) -> tuple[Complex, Complex, Real]:
        exponents = -np.exp(w)[:, None] * self.delays
        factors, (d, slope, size) = np.exp(exponents), self._symbols(w)
        return (
            self.E * d[:, None] - np.tensordot(factors, self.matrices, 1),
            self.E * slope[:, None] - np.tensordot(factors * exponents, self.matrices, 1),
            np.abs(self.E) * size[:, None] + np.tensordot(np.abs(factors), abs(self.matrices), 1),
        )

    def log_determinant(self, w: Complex) -> tuple[Complex, Complex, Real]:
        """Return ``log det M``, its derivative in w and its condition."""
        return log_determinant(self._entries, self.n, w)

    def inverse_at_origin(self, tol: float) -> Real | None:
        """Return the inverse of M(0), or None if relative changes of `tol` make it singular."""
        M, _, sizes = self._entries(np.array([-1e12], complex))
        found = invert(M[0].real, sizes[0], 1 / max(tol, 4 * EPS))
        return found[0] if found else None

    def _inner_radius(self, inverse: Real | None, start: float) -> float:
        """Return a log abs(σ) below which there is no zero, or none that differs from σ = 0."""
        if inverse is None:
            grid = start - np.arange(1.0, 60.0) / min(self.order.min(), 1.0)
            return float(
                grid[self.log_determinant(np.asarray(grid + 1j, complex))[2] < 1e9].min(
                    initial=start
                )
            )

        def gain(w: float) -> Real:
            delayed = np.tensordot(np.expm1(np.exp(w) * self.delays), np.abs(self.matrices), 1)
            return np.asarray(np.abs(inverse) @ (np.abs(self.E) * self._drift(w) + delayed))

        return first_small_gain(gain, start, -1)

    def zeros(self, inverse: Real | None) -> Complex:
        """Return w for zeros in or next to the right half plane, given `inverse_at_origin`.

        If many are unstable, only the slowest are returned.
        """
        start, found = -math.log(self.reach), np.zeros(0, complex)
        for low, high in [(self._inner_radius(inverse, start), start), *self._rings(start)]:
            turns = math.exp(min(high - start, 100))
            if turns > CROWDED and (np.abs(found.imag) < np.pi / 2 - 1e-9).any():
                break
            if turns > HOPELESS or len(found) > _MOST_ZEROS:
                raise AccuracyError(
                    "this system has too many poles near the boundary of stability to count "
                    "them: a delay is too many times longer than its fastest time constant"
                )
            if low < high:
                corner, margin = complex(high, np.pi / 2), complex(0.05, 0.02 / (1 + turns))
                found = np.append(found, zeros_within(self.log_determinant, low, corner, margin))
        return found
