"""Changes of variable that remove orders of 0 and below from the equations.

The notation is that of `equations`. If ``x = Δ^b w``, then ``Δ^a x = Δ^(a+b) w``. So a state of a
negative order can be traded for a sum w of its past, whose order is higher.
"""

from typing import NamedTuple

import numpy as np

from fracore._arrays import Indices, Real
from fracore._models.discrete.equations import DifferenceEquations


def times_differences(A: Real, counts: Indices) -> Real:
    """Return the coefficients of ``A(q) diag((1 - q)^counts)``, stacked by power as those of A."""
    for level in range(counts.max(initial=0)):
        delayed = A * (counts > level)
        A = np.concatenate([A, np.zeros_like(A[:1])])
        A[1:] -= delayed
    return A


class EnlargedEquations(NamedTuple):
    """``E diag(Δ^order) + constant - Σ A[r] q^(r+1)``, whose differences are bounded near q = 1.

    The first states are x. Each `integrating` state adds its sum w, with ``Δ^-order w = x``. The
    terms in w, and those of order 0, make up `constant`. A state that this leaves with no
    difference has order 1. `units` are the scales of the states.
    """

    E: Real
    constant: Real
    A: Real
    B: Real
    order: Real
    units: Real

    @classmethod
    def of(cls, equations: DifferenceEquations) -> "EnlargedEquations":
        """Enlarge some equations. Only an order with a finite memory can then be below 0."""
        n, order, integrating = equations.n, equations.order, equations.integrating
        added = int(integrating.sum())
        keeps_difference = (order > 0) | equations.truncated
        E = np.eye(n + added)
        E[:n, :n] = equations.E * keeps_difference

        constant = np.zeros_like(E)
        constant[:n, :n] = equations.E * (order == 0)
        constant[:n, n:] = equations.E[:, integrating]
        constant[n:, :n] = -np.eye(n)[integrating]

        units = equations.scales.states
        return cls(
            E=E,
            constant=constant,
            A=np.pad(equations.A, ((0, 0), (0, added), (0, added))),
            B=np.pad(equations.B, ((0, 0), (0, added), (0, 0))),
            order=np.append(np.where(keeps_difference, order, 1.0), -order[integrating]),
            units=np.append(units, units[integrating]),
        )
