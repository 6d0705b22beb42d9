"""The data of a Roesser model, one channel at a time: inputs and boundary values."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fracore._arrays import Real

Field = Callable[[Real, Real], Real]
"""Takes N1 and N2 times from the start and returns (N1, N2) values; a constant axis may be 1."""


@dataclass(frozen=True, eq=False)
class Source:
    """One channel of the data ``[u; b]``: `values` on the grid, times a monomial.

    `values` is (N1, N2), with 1 for an axis along which it is constant. Between the points it
    follows `field`, or else straight lines. `powers` are the k of ``t^k / k!`` on each axis.
    """

    channel: int
    values: Real
    field: Field | None = None
    powers: tuple[int, int] = (0, 0)

    @property
    def is_sampled(self) -> bool:
        """Whether this is neither a function nor a constant."""
        return self.field is None and self.values.size != 1

    def monomial(self, t1: Real, t2: Real) -> Real:
        """Return the monomial on a grid."""
        return np.outer(_taylor_term(t1, self.powers[0]), _taylor_term(t2, self.powers[1]))

    def at(self, t1: Real, t2: Real) -> Real:
        """Return a function or a constant, with its monomial, at any times."""
        values = self.field(t1, t2) if self.field else self.values
        return values * self.monomial(t1, t2)


def _taylor_term(t: Real, k: int) -> Real:
    return t**k / math.factorial(k) if k else np.ones(1)
