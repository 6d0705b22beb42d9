"""The outputs of a Roesser model as functions of both variables, with their errors."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fracore._arrays import Real
from fracore._errors import warn_dirac
from fracore._models.roesser.axis import Axes, Grid, evaluate

# Exponents that agree to this many decimals are the same.
_EXPONENT_DECIMALS = 11
# A singular term is noise if it is below this share of its output, at the end of the Taylor span.
_NEGLIGIBLE = 1e-9


class SingularTerm(NamedTuple):
    """A term ``factors t^power / Γ(power + 1)`` with a negative power of the time on one `axis`.

    `factor_signs` are the signs of the (p, N) factors along the edge where that time is 0.
    """

    power: float
    axis: int
    factor_signs: Real

    @property
    def is_dirac(self) -> bool:
        """Whether the power is whole, which makes this a Dirac impulse or its derivative."""
        return self.power % 1 == 0

    def limit_signs(self) -> Real:
        """Return the signs of the infinite limits on the edge, or 0. This is no Dirac term."""
        return math.copysign(1, math.gamma(self.power + 1)) * self.factor_signs


@dataclass(frozen=True, eq=False)
class Surface:
    """The (p, M1, M2) coefficients of the outputs, without their direct part.

    `sizes` and `errors` are (p,), and absolute.
    """

    axes: Axes
    coefficients: Real
    sizes: Real
    errors: Real

    @property
    def relative_error(self) -> float:
        """The largest relative error of an output."""
        return float((self.errors / self.sizes).max())

    def singular_terms(self, grid: Grid) -> list[SingularTerm]:
        """List the singular terms on the edges that a grid touches, the most singular last."""
        terms = []
        for k, axis in enumerate(self.axes):
            if not axis.depth or grid[k][0] > 0:
                continue
            head = self.coefficients.swapaxes(1, 1 + k)[:, : axis.head]
            powers = np.round(axis.exponents, _EXPONENT_DECIMALS)
            for power in np.unique(powers[powers < 0]).tolist():
                along_edge = head[:, powers == power].sum(axis=1)
                factors = self.axes[1 - k].values(along_edge.T, grid[1 - k]).T
                magnitudes = np.abs(factors) * axis.taylor_span**power
                significant = magnitudes > _NEGLIGIBLE * self.sizes[:, None]
                if significant.any():
                    terms.append(SingularTerm(power, k, np.sign(factors) * significant))
        return sorted(terms, key=lambda term: -term.power)

    def values(self, grid: Grid, *, out: Real) -> None:
        """Write the (p, N1, N2) values on a grid, with ±inf where they are unbounded."""
        evaluate(self.axes, self.coefficients, grid, out=out)
        terms = self.singular_terms(grid)
        for term in terms:
            if term.is_dirac:
                continue
            times_at_zero = np.searchsorted(grid[term.axis], 0, "right")
            edge = out.swapaxes(1, 1 + term.axis)[:, :times_at_zero]
            signs = term.limit_signs()[:, None]
            np.copyto(edge, signs * np.inf, where=signs != 0)
        if any(term.is_dirac for term in terms):
            warn_dirac()
