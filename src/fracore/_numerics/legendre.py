"""Legendre series on the panel [0, 1]: their Gauss rule, fits, derivatives, integrals and roots.

A matrix here acts on a column of coefficients or of values. Where those run along the last axis of
an array, multiply by its transpose.
"""

import functools
import math
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from fracore._arrays import Indices, Real, frozen

# In the search for roots, coefficients below this share of the largest do not count to the degree.
_NEGLIGIBLE = 1e-12
# An eigenvalue this far outside [-1, 1] may still be a root at an end.
_END_SLACK = 1e-9
# Only a shorter Newton step than this polishes a root. A longer one comes from a multiple root.
_LONGEST_POLISH = 1e-6


def _polynomials(x: Real, count: int) -> Real:
    """Return P_0 ... P_(count-1) at points of [-1, 1], along a new first axis."""
    P = np.empty((count, x.size))
    x = x.ravel()
    P[0] = 1
    P[1:2] = x
    for k in range(2, count):
        # In this form the recurrence is exact at both ends.
        product = x * P[k - 1]
        row = P[k]
        np.subtract(product, P[k - 2], out=row)
        row *= (k - 1) / k
        row += product
    return P


@functools.cache
def gauss_rule(count: int) -> Real:
    """Return the Gauss-Legendre nodes and weights on [0, 1], as (2, count)."""
    nodes = (legendre.leggauss(count)[0] + 1) / 2
    # NumPy's weights lose digits near the ends, which every panel would then repeat. These are
    # the Christoffel numbers, a sum of positive terms.
    squares = _polynomials(2 * nodes - 1, count).T ** 2
    weights = 1 / (squares @ (2 * np.arange(count) + 1))
    # An excess in their sum would act as a gain on every panel of a long march.
    weights -= weights * math.fsum([*weights, -1.0])
    return frozen(np.array([nodes, weights]))


class LegendreBasis:
    """The first `size` Legendre polynomials of [0, 1], and the Gauss rule with as many nodes.

    They are 1 at the end of the panel, or if `orthonormal` they have a mean square of 1. `at_start`
    and `at_end` hold their values there. Get a basis from `legendre_basis`, which shares tables.
    """

    def __init__(self, size: int, *, orthonormal: bool) -> None:
        degrees = np.arange(size)
        self.size = size
        self.at_end: Real = frozen(np.sqrt(2.0 * degrees + 1) if orthonormal else np.ones(size))
        self.signs: Real = frozen(np.where(degrees % 2, -1.0, 1.0))
        """The factors of the coefficients that reverse a panel."""
        self.at_start: Real = frozen(self.signs * self.at_end)
        self._orthonormal = orthonormal

    @cached_property
    def rule(self) -> Real:
        """The Gauss nodes and weights, as (2, size)."""
        return gauss_rule(self.size)

    def nodes(self, low: Real, high: Real) -> Real:
        """Return the (K, size) Gauss nodes of K panels."""
        return np.asarray(low[:, None] + (high - low)[:, None] * self.rule[0])

    def weights(self, low: Real, high: Real) -> Real:
        """Return the (K, size) weights of their nodes."""
        return np.asarray((high - low)[:, None] * self.rule[1])

    def __call__(self, points: Real) -> Real:
        """Return the polynomials at points in [0, 1], along a new last axis."""
        values = _polynomials(2 * points - 1, self.size).T
        if self._orthonormal:
            values *= self.at_end
        return values.reshape(*points.shape, self.size)

    def interpolation(self, points: Real) -> Real:
        """Return the matrix that takes values at `size` distinct points to coefficients."""
        return frozen(np.asarray(np.linalg.inv(self(points)), float))

    @cached_property
    def to_values(self) -> Real:
        """The matrix that takes coefficients to values at the Gauss nodes."""
        return frozen(self(self.rule[0]))

    @cached_property
    def to_series(self) -> Real:
        """The matrix that takes values at the Gauss nodes to coefficients."""
        return self.interpolation(self.rule[0])

    @cached_property
    def derivative(self) -> Real:
        """The square matrix that takes coefficients to those of the derivative."""
        matrix = np.zeros((self.size, self.size))
        matrix[:-1] = 2 * legendre.legder(np.diag(self.at_end)) / self.at_end[:-1, None]
        return frozen(matrix)

    @cached_property
    def integral(self) -> Real:
        """The (size + 1, size) matrix that takes coefficients to those of the integral from 0."""
        plain = legendre.legint(np.diag(self.at_end), lbnd=-1, scl=0.5)
        return frozen(np.asarray(plain / self._longer.at_end[:, None], float))

    @cached_property
    def running_integral(self) -> Real:
        """The matrix that takes values at the Gauss nodes to integrals from 0 up to them."""
        return frozen(self._longer(self.rule[0]) @ self.integral @ self.to_series)

    @property
    def _longer(self) -> "LegendreBasis":
        return legendre_basis(self.size + 1, orthonormal=self._orthonormal)

    def jumps(self, series: Real) -> Real:
        """Return the jump at the start of each of (K, ..., size) panels that follow on from 0."""
        jumps: Real = series @ self.at_start
        jumps[1:] -= series[:-1] @ self.at_end
        return jumps

    def roots(self, series: Real) -> tuple[Indices, Real]:
        """Return which of some (K, size) series have a root in [0, 1], and where.

        The roots are eigenvalues of the comrade matrix, so two close ones are never stepped over.
        """
        plain = series * self.at_end
        sizes = np.abs(plain)
        # No P_k exceeds 1, so a constant term that outweighs all the others leaves no root.
        rows = np.flatnonzero(sizes[:, 0] < sizes[:, 1:].sum(axis=1))
        plain = plain[rows] / sizes[rows].max(axis=1, keepdims=True)
        which, x = _comrade_roots(plain)
        if x.size:
            x = _polished(plain[which], x)
        return rows[which], (x.clip(-1, 1) + 1) / 2


@functools.cache
def legendre_basis(size: int, *, orthonormal: bool) -> LegendreBasis:
    """Return the basis of so many polynomials, at least two."""
    return LegendreBasis(size, orthonormal=orthonormal)


@functools.cache
def _multiplication(degree: int) -> Real:
    """Return the (degree, degree + 1) matrix whose row k holds the coefficients of ``x P_k``."""
    k = np.arange(degree)[:, None]
    above, below = np.eye(degree, degree + 1, 1), np.eye(degree, degree + 1, -1)
    return np.asarray(((k + 1) * above + k * below) / (2 * k + 1))


def _comrade_roots(series: Real) -> tuple[Indices, Real]:
    """Return the row and the x of each root in [-1, 1], for series of P_k of about size 1."""
    highest = series.shape[1] - 1
    degrees = highest - np.argmax(np.abs(series[:, ::-1]) > _NEGLIGIBLE, axis=1)
    owners, found = [np.zeros(0, np.intp)], [np.zeros(0)]
    for degree in np.unique(degrees[degrees > 0]).tolist():
        group = np.flatnonzero(degrees == degree)
        times_x = _multiplication(degree)
        # At a root, the highest polynomial is a combination of the others.
        matrices = np.tile(times_x[:, :-1], (len(group), 1, 1))
        matrices[:, -1] -= times_x[-1, -1] * series[group, :degree] / series[group, degree, None]
        values = np.linalg.eigvals(matrices.swapaxes(1, 2))
        inside = (values.imag == 0) & (np.abs(values.real) < 1 + _END_SLACK)
        owners.append(group[inside.nonzero()[0]])
        found.append(values.real[inside])
    return np.concatenate(owners), np.concatenate(found)


def _polished(series: Real, x: Real) -> Real:
    """Take one Newton step from a root in [-1, 1] of each series of P_k."""
    size = series.shape[1]
    P = _polynomials(x, size).T
    values = (P * series).sum(axis=1)
    derivatives = series @ legendre_basis(size, orthonormal=False).derivative.T
    # Those are for the panel [0, 1], which is half as long.
    slopes = (P * derivatives).sum(axis=1) / 2
    short = np.abs(values) < _LONGEST_POLISH * np.abs(slopes)
    return np.asarray(x - np.divide(values, slopes, out=np.zeros_like(x), where=short))
