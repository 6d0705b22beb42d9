"""The increments df of a piecewise polynomial f, and their integrals against exponentials."""

import functools
from dataclasses import dataclass

import numpy as np

from fracore._arrays import Complex, Indices, Mask, Real
from fracore._numerics.legendre import gauss_rule
from fracore._numerics.piecewise import BASIS, TERMS

# Up to this size of the exponent across a cell, a Gauss rule of so many nodes is exact to rounding.
# Above it, the terms that integration by parts gives no longer cancel.
_LARGEST_GAUSS_EXPONENT = 30.0
_GAUSS_NODES = 28
# The limit on cells times rates in a temporary array.
_ENTRIES_IN_A_PIECE = 50_000


@functools.cache
def _end_derivatives() -> Real:
    """Return the k-th derivatives of the polynomials of `BASIS` at 0 and at 1, as (2, k, TERMS)."""
    powers = np.array([np.linalg.matrix_power(BASIS.derivative, k) for k in range(TERMS)])
    return np.array([BASIS.at_start @ powers, BASIS.at_end @ powers])


def _moments(z: Complex) -> Complex:
    """Return the integrals of `BASIS` times ``exp(z (1 - u))`` over [0, 1], along a new axis."""
    moments = np.empty((*z.shape, TERMS), complex)
    is_small = np.abs(z) <= _LARGEST_GAUSS_EXPONENT
    nodes, weights = gauss_rule(_GAUSS_NODES)
    moments[is_small] = np.exp(z[is_small, None] * (1 - nodes)) @ (weights[:, None] * BASIS(nodes))

    large = z[~is_small, None]
    inverse_powers = np.cumprod(np.repeat(1 / large, TERMS, axis=1), axis=1)
    at_start, at_end = _end_derivatives()
    moments[~is_small] = np.exp(large) * (inverse_powers @ at_start) - inverse_powers @ at_end
    return moments


def _leading_parts(series: Real, shares: Real) -> Real:
    """Return the series of the increments on the first `shares` of some cells."""
    values = np.einsum("knt,kt->kn", BASIS(shares[:, None] * BASIS.rule[0]), series)
    return np.asarray(shares[:, None] * values @ BASIS.to_series.T)


@dataclass(frozen=True)
class Increments:
    """The changes of a function on K ascending cells [low, high]. Between them it is constant.

    `series` is (K, TERMS): the derivative with respect to a coordinate that runs from 0 to 1 across
    the cell. So its first term is the change over the cell, and a cell of no width is a jump.
    """

    low: Real
    high: Real
    series: Real

    def __len__(self) -> int:
        return len(self.low)

    @property
    def variation(self) -> float:
        """A bound on the integral of abs(df)."""
        return float(np.linalg.norm(self.series, axis=1).sum())

    def mapped(self, origin: float, unit: float) -> "Increments":
        """Return the same increments at ``(ξ - origin) / unit``. The unit may be negative."""
        low, high = (self.low - origin) / unit, (self.high - origin) / unit
        if unit > 0:
            return Increments(low, high, self.series)
        return Increments(high[::-1], low[::-1], self.series[::-1] * BASIS.signs)

    def _locate(self, x: Real, *, closed: bool) -> tuple[Indices, Mask]:
        """Return how many whole cells come before each point, and which points are inside the next.

        A jump at a point comes before it only if `closed`.
        """
        counts = np.searchsorted(self.high, x, "right")
        if not closed:
            counts = np.minimum(counts, np.searchsorted(self.low, x))
        return counts, np.append(self.low, np.inf)[counts] < x

    def _cut(self, cells: Indices, x: Real) -> Real:
        """Return the series of some cells up to a point inside each."""
        low, high = self.low[cells], self.high[cells]
        return _leading_parts(self.series[cells], (x - low) / (high - low))

    def before(self, x: float, *, closed: bool) -> "Increments":
        """Return the increments up to a point. A jump there is among them if `closed`."""
        counts, inside = self._locate(np.array([x]), closed=closed)
        kept = slice(counts[0] + inside[0])
        series = np.vstack([self.series[: counts[0]], self._cut(counts[inside], np.array([x]))])
        return Increments(self.low[kept], np.minimum(self.high[kept], x), series)

    def steepness(self, x: Real) -> Real:
        """Return the root mean square slope of the cell that each point is inside, or else 0."""
        counts, inside = self._locate(x, closed=True)
        cells = counts[inside]
        slopes = np.zeros(len(x))
        slopes[inside] = np.linalg.norm(self.series[cells], axis=1) / (self.high - self.low)[cells]
        return slopes

    def _at_cell_ends(self, rates: Complex, cells: Indices) -> Complex:
        """Return `filtered` at the ends of some distinct, ascending cells, as (cells, N)."""
        count = cells.max(initial=-1) + 1
        # Bisection leaves few distinct widths, so that cells share their exponentials.
        widths, width_index = np.unique((self.high - self.low)[:count], return_inverse=True)
        advances = np.diff(self.high, prepend=self.high[:1])[:count]
        advances, advance_index = np.unique(advances, return_inverse=True)
        row_of_cell = {cell: row for row, cell in enumerate(cells.tolist())}
        series = self.series.astype(complex)
        states = np.empty((len(cells), len(rates)), complex)
        piece_size = 1 + _ENTRIES_IN_A_PIECE // max(len(widths), len(advances), 1)
        for start in range(0, len(rates), piece_size):
            piece = slice(start, start + piece_size)
            moments = _moments(widths[:, None] * rates[piece])
            decays = np.exp(advances[:, None] * rates[piece])
            state = np.zeros_like(rates[piece])
            for cell in range(count):
                state *= decays[advance_index[cell]]
                state += moments[width_index[cell]] @ series[cell]
                if cell in row_of_cell:
                    states[row_of_cell[cell], piece] = state
        return states

    def filtered(self, rates: Complex, x: Real, *, closed: bool) -> Complex:
        """Return the (Nx, N) integrals of ``exp(rate (x - ξ)) df(ξ)`` over ξ below each x.

        They include a jump at x if `closed`.
        """
        counts, inside = self._locate(x, closed=closed)
        integrals = np.zeros((len(x), len(rates)), complex)

        has_cells = counts > 0
        last_cells = counts[has_cells] - 1
        distinct, inverse = np.unique(last_cells, return_inverse=True)
        decays = np.exp((x[has_cells] - self.high[last_cells])[:, None] * rates)
        integrals[has_cells] = decays * self._at_cell_ends(rates, distinct)[inverse]

        points = np.flatnonzero(inside)
        piece_size = 1 + _ENTRIES_IN_A_PIECE // len(rates)
        for start in range(0, len(points), piece_size):
            piece = points[start : start + piece_size]
            cells = counts[piece]
            moments = _moments((x[piece] - self.low[cells])[:, None] * rates)
            integrals[piece] += (moments @ self._cut(cells, x[piece])[:, :, None])[:, :, 0]
        return integrals

    def changes(self, x: Real) -> Real:
        """Return the sum of the increments below each point."""
        return self.filtered(np.zeros(1, complex), x, closed=False)[:, 0].real
