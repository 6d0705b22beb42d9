"""Piecewise polynomials, in the form that ``panels.pyx`` reads and writes."""

import functools
from dataclasses import dataclass

import numpy as np

from fracore import _kernels
from fracore._arrays import Real
from fracore._numerics.legendre import legendre_basis

TERMS = 12
"""The number of coefficients of a panel that panels.pyx is compiled for."""

BREAK = 1
"""The flag of a panel at whose start the function may be singular."""

UNRESOLVED = 2
"""The flag of a panel that is as short as rounding allows, and still misses the tolerance."""

BASIS = legendre_basis(TERMS, orthonormal=True)
"""The polynomials that the coefficients of a panel multiply."""

# An approximation of the function may have this many times the error of its panels.
_ALLOWANCE = 10


@dataclass(frozen=True)
class Piecewise:
    """A function with p rows, which is a polynomial on each of K panels.

    Attributes
    ----------
    mesh : (K + 1, 2) array
        The knots in double-double form: each is the exact sum of its two entries.
    panels : (K, p, TERMS) array
        The coefficients in `BASIS`. The first is the mean over the panel.
    sizes : (K, p) array
        What the error of each panel is relative to.
    tolerance : float
        That relative error.
    """

    mesh: Real
    panels: Real
    sizes: Real
    tolerance: float

    @functools.cached_property
    def knots(self) -> Real:
        """The mesh, rounded."""
        return self.mesh[:, 0].copy()

    @functools.cached_property
    def _integrals(self) -> Real:
        """The (K + 1, p) integrals from the first knot to each knot."""
        widths = np.diff(self.mesh, axis=0).sum(axis=1)
        areas = widths[:, None] * self.panels[:, :, 0]
        return np.cumsum(np.vstack([np.zeros_like(areas[:1]), areas]), axis=0)

    def means(self, low: Real, width: Real | float, less: Real | float = 0.0) -> Real:
        """Return the (N, p) means over intervals that start at ``low - less``.

        That difference is not rounded. Where `width` is 0, the result is the limit from the left.
        """
        less = np.broadcast_to(less, len(low))
        width = np.broadcast_to(width, len(low))
        out = np.zeros((len(low), self.panels.shape[1]))
        tables = self.mesh, self.panels, self._integrals
        for part in _kernels.pieces(len(low), operations_each=200 + 20 * out.shape[1]):
            _kernels.averages.means(*tables, low[part], less[part], width[part], out[part])
        return out

    def allowance(self, lags: Real) -> Real:
        """Return the (N, p) errors that an approximation of the function may have at some times."""
        panel = np.searchsorted(self.knots[1:-1], lags)
        return np.asarray(_ALLOWANCE * self.tolerance * self.sizes[panel])
