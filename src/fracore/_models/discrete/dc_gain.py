"""The limit of a discrete-time transfer matrix as z falls to 1.

In ``s = 1 - 1 / z`` a difference with its whole memory is ``s^order``, and all other terms are
polynomials. The limit is therefore that of a continuous-time system as s falls to 0. It is
taken of the `EnlargedEquations`, in which no power of s is negative.
"""

import math
from typing import NamedTuple

import numpy as np

from fracore._arrays import Real, without_float_warnings
from fracore._models.continuous.frequency import value_at_zero
from fracore._models.continuous.transform import PencilTransform
from fracore._models.discrete.equations import DifferenceEquations
from fracore._models.discrete.low_orders import EnlargedEquations
from fracore._models.discrete.memory import coefficients
from fracore._numerics.inverse import well_conditioned_inverse
from fracore._numerics.tolerances import without_noise
from fracore._resolvent.pencil import Pencil
from fracore._resolvent.poles import Poles

# From this condition number of M(1) on, z = 1 is treated as a pole.
_SINGULAR_CONDITION = 1e12
# Powers of s above the second are kept only while they add no more states than this.
_MOST_ADDED_STATES = 200


class _Taylor(NamedTuple):
    """The first coefficients in s of the polynomial terms, and the sizes of the terms of `A`."""

    A: Real
    A_sizes: Real
    B: Real


@without_float_warnings
def gain_at_one(equations: DifferenceEquations, C: Real) -> Real:
    """Return the limit of ``G(z) - D`` as z falls to 1, ±inf where it is unbounded."""
    if not (equations.n and equations.m):
        return np.zeros((len(C), equations.m))
    enlarged = EnlargedEquations.of(equations)
    n, units = len(enlarged.E), enlarged.units
    C = np.pad(C, ((0, 0), (0, n - equations.n)))
    constant = _expand(equations, enlarged, count=1)
    A, B = constant.A[0], constant.B[0]
    if not well_conditioned_inverse(A * units, constant.A_sizes[0] * units, _SINGULAR_CONDITION):
        return value_at_zero(_linearization(equations, enlarged, C))
    static = Pencil(np.zeros((n, n)), A, np.ones(n))
    return value_at_zero(PencilTransform(Poles(static), C, {0.0: B}))


def _expand(equations: DifferenceEquations, enlarged: EnlargedEquations, *, count: int) -> _Taylor:
    """Expand in s all but the differences that are powers of s."""
    A, sizes = _expand_delays(enlarged.A, count)
    A[0] -= enlarged.constant
    sizes[0] += np.abs(enlarged.constant)
    for i in np.flatnonzero(equations.truncated):
        order = float(equations.order[i])
        last = int(equations.last_lags[i])
        for k, c in enumerate(coefficients(order, min(count, last + 1))):
            # The coefficient of s^k in ``sum_(j <= last) c_j (1 - s)^j``.
            coefficient = (-1) ** k * c * coefficients(order - k - 1, last - k + 1)[-1]
            column = coefficient * enlarged.E[:, i]
            A[k, :, i] -= column
            sizes[k, :, i] += np.abs(column)
    B = without_noise(*_expand_delays(enlarged.B, count))
    return _Taylor(without_noise(A, sizes), sizes, B)


def _expand_delays(matrices: Real, count: int) -> tuple[Real, Real]:
    """Return the first terms of ``sum_r matrices[r] (1 - s)^(r+1)`` in s, and their sizes."""
    table = np.array([coefficients(r + 1.0, count) for r in range(len(matrices))]).T
    return np.tensordot(table, matrices, 1), np.tensordot(np.abs(table), np.abs(matrices), 1)


def _linearization(
    equations: DifferenceEquations, enlarged: EnlargedEquations, C: Real
) -> PencilTransform:
    """Return a continuous system that agrees with the discrete one to a high power of s.

    Its states are x, with the given orders, and then x, s x, s² x, ... with order 1.
    """
    n = len(enlarged.E)
    is_power_of_s = ~np.pad(equations.truncated, (0, n - equations.n))
    # A truncated difference leaves its column of E empty, and any order above 0 will do there.
    order = np.abs(enlarged.order)
    full_degree = max(
        len(equations.A), int(equations.last_lags[equations.truncated].max(initial=0))
    )
    highest_power = 2 * math.ceil(np.maximum(order, 1).sum())
    degree = min(full_degree, highest_power, max(2, _MOST_ADDED_STATES // n))
    input_degree = min(len(equations.B), highest_power)
    taylor = _expand(equations, enlarged, count=max(degree, input_degree) + 1)

    added = n * degree
    E = np.zeros((n + added, n + added))
    A = -np.eye(n + added)
    # The first rows are the equations. The truncated differences are among the polynomial terms.
    E[:n] = np.hstack([enlarged.E * is_power_of_s, *-taylor.A[1 : degree + 1]])
    A[:n, :n] = taylor.A[0]
    # The next rows copy x, and each later block is s times the one before.
    A[n : 2 * n, :n] = np.eye(n)
    E[2 * n :, n:-n] = -np.eye(added - n)

    pencil = Pencil(E, A, np.concatenate([order, np.ones(added)]))
    B = {float(k): np.pad(term, ((0, added), (0, 0))) for k, term in enumerate(taylor.B)}
    return PencilTransform(Poles(pencil), np.pad(C, ((0, 0), (0, added))), B)
