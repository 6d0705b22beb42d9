"""Piecewise polynomials, in the form that ``panels.pyx`` reads and writes."""

import functools
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from fracore import _kernels
from fracore._arrays import Real
from fracore._numerics.legendre import legendre_basis

# The size and the flags that panels.pyx is compiled for.
TERMS = 12
BREAK, BLURRED = 1, 2

BASIS = legendre_basis(TERMS, orthonormal=True)
"""The polynomials that the coefficients of a panel multiply."""


@dataclass(frozen=True)
class Piecewise:
    """A function with p rows: (K, p, TERMS) `panels` on a (K + 1, 2) `mesh` of sums.

    `sizes` (K, p) is the scale that the error of each panel is a fraction, `tolerance`, of. `twin`
    is a module that stands in for the compiled kernels.
    """

    mesh: Real
    panels: Real
    sizes: Real
    tolerance: float
    twin: ModuleType | None = None

    @functools.cached_property
    def knots(self) -> Real:
        """The mesh, rounded."""
        return self.mesh[:, 0].copy()

    @functools.cached_property
    def _areas(self) -> Real:
        each = np.diff(self.mesh, axis=0).sum(axis=1)[:, None] * self.panels[:, :, 0]
        return np.cumsum(np.vstack([np.zeros_like(each[:1]), each]), axis=0)

    def means(self, low: Real, width: Real | float, less: Real | float = 0.0) -> Real:
        """Return the (N, p) means from exactly ``low - less`` on; for no width, left limits."""
        less, width = np.broadcast_to(less, len(low)), np.broadcast_to(width, len(low))
        out = np.zeros((len(low), self.panels.shape[1]))
        for part in _kernels.pieces(len(low), 200 + 20 * out.shape[1]):
            (self.twin or _kernels.averages).means(
                self.mesh, self.panels, self._areas, low[part], less[part], width[part], out[part]
            )
        return out

    def allowance(self, lags: Real) -> Real:
        """Return (N, p) errors no worse than those of the panels up to these times."""
        at = np.searchsorted(self.knots[1:-1], lags)
        return np.asarray(10 * self.tolerance * self.sizes[at])
