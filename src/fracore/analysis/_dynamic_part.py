"""The consistent states of a descriptor system, and the equations that hold on them."""

from dataclasses import dataclass

import numpy as np

from fracore._arrays import Indices, Real
from fracore._errors import IrregularPencilError
from fracore._models.dynamics import Dynamics
from fracore._numerics.tolerances import COMPUTED_NOISE, without_noise
from fracore.linalg import weierstrass


def noiseless_product(left: Real, right: Real, plus: Real | float = 0.0) -> Real:
    """Return ``left @ right + plus`` for computed matrices, with zeros where it cancels."""
    values = left @ right + plus
    return without_noise(values, np.abs(left) @ np.abs(right), COMPUTED_NOISE)


@dataclass(frozen=True)
class DynamicPart:
    """``x = V z + W v`` and ``Σ_c weights[c] D^orders[c] z = A z + B v``, and ``V[kept] = I``.

    The weights add up to I. v stacks the input, its delayed values and the delayed states. If the
    state also needs their derivatives or later values, `proper` is false and only V and A hold.
    """

    V: Real
    W: Real
    A: Real
    B: Real
    kept: Indices
    orders: Real
    weights: Real
    proper: bool

    @property
    def shares(self) -> Real | None:
        """The diagonals of the weights as (c, r), if the weights are diagonal and not negative."""
        shares = self.weights.diagonal(axis1=1, axis2=2)
        return shares if np.count_nonzero(self.weights) == np.count_nonzero(shares > 0) else None

    @property
    def order(self) -> Real:
        """The highest order of each state of z."""
        return np.asarray((self.orders[:, None] * self.weights.any(axis=1)).max(axis=0, initial=0))

    @property
    def plain(self) -> bool:
        """Whether each state of z has one order, so that ``D^order z = A z + B v``."""
        return self.shares is not None and np.count_nonzero(self.weights) == len(self.A)

    def constraints(self) -> Real:
        """Return independent columns v with ``v' V = 0``."""
        columns = np.eye(len(self.V))
        columns[self.kept] -= self.V.T
        return np.delete(columns, self.kept, axis=1)


def dynamic_part(dynamics: Dynamics) -> DynamicPart | None:
    """Split off the algebraic equations, if they hold at all times whatever the orders are."""
    E, A, B, n = dynamics.E, dynamics.A, dynamics.B, dynamics.nstates
    inputs, orders = np.hstack([*B, *A[1:]]), np.unique(dynamics.order[E.any(axis=0)])
    classes = dynamics.order == orders[:, None]
    try:
        form = weierstrass(E, A[0])
    except IrregularPencilError:
        return None
    if not dynamics.singular:
        weights, B1 = classes[:, None] * np.eye(n), noiseless_product(form.P, inputs)
        return DynamicPart(np.eye(n), 0 * inputs, form.A1, B1, np.arange(n), orders, weights, True)
    size = len(form.A1)
    V, moved = form.Q[:, :size], noiseless_product(form.P, inputs)
    W = -noiseless_product(form.Q[:, size:], moved[size:])
    parts = np.array(
        [noiseless_product(form.P, noiseless_product(E * states, V)) for states in classes]
    )
    parts = parts.reshape(len(orders), n, size)
    if parts[:, size:].any():
        return None
    single = (np.count_nonzero(V, axis=1) == 1)[:, None] & (V == 1)
    proper = not any(noiseless_product(E * states, W).any() for states in classes)
    kept = np.argmax(single, axis=0)
    part = DynamicPart(V, W, form.A1, moved[:size], kept, orders, parts[:, :size], proper)
    # Terms of different orders, or of different delays, may cancel at order 1 and not otherwise.
    if dynamics.discrete:
        return part if dynamics.degree == size else None
    return part if part.shares is None or abs(dynamics.degree - part.order.sum()) < 1e-9 else None
