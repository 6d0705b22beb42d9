"""The consistent states of a descriptor system, and the equations that hold on them."""

from dataclasses import dataclass

import numpy as np

from fracore._arrays import Indices, Mask, Real
from fracore._errors import IrregularPencilError
from fracore._models.dynamics import Dynamics
from fracore._numerics.pencils.weierstrass import WeierstrassForm
from fracore._numerics.tolerances import COMPUTED_NOISE, without_noise
from fracore.linalg import weierstrass

# Two sums of orders that differ by less than this are the same degree.
_SAME_DEGREE = 1e-9


def noiseless_product(left: Real, right: Real, plus: Real | float = 0.0) -> Real:
    """Return ``left @ right + plus`` for computed matrices, with zeros where it cancels."""
    values = left @ right + plus
    return without_noise(values, np.abs(left) @ np.abs(right), COMPUTED_NOISE)


def with_first_coefficient(A: Real, order: Real, *, memory: int | None) -> Real:
    """Return the matrix of the next state: ``A + diag(order)``, or A if there is no memory."""
    keeps_first = np.zeros_like(A) if memory == 0 else np.eye(len(A))
    return noiseless_product(np.diag(order), keeps_first, A)


@dataclass(frozen=True)
class DynamicPart:
    """``x = V z + W v`` and ``Σ_c weights[c] D^orders[c] z = A z + B v``.

    z consists of the states `kept`, so ``V[kept] = I``. v stacks the input, its delayed values and
    the delayed states. The weights are matrices that add up to I. If the state also needs
    derivatives or later values of v, `proper` is false and only V and A hold.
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
    def diagonal_weights(self) -> Real | None:
        """The diagonal of each weight as a row, if the weights are diagonal and not negative."""
        diagonals = self.weights.diagonal(axis1=1, axis2=2)
        nothing_else = np.count_nonzero(self.weights) == np.count_nonzero(diagonals > 0)
        return diagonals if nothing_else else None

    @property
    def order(self) -> Real:
        """The highest order of each state of z."""
        acts_on_state = self.weights.any(axis=1)
        orders = np.where(acts_on_state, self.orders[:, None], -np.inf)
        return np.asarray(orders.max(axis=0, initial=-np.inf))

    @property
    def is_standard(self) -> bool:
        """Whether each state of z has one order, so that ``D^order z = A z + B v``."""
        return self.diagonal_weights is not None and np.count_nonzero(self.weights) == len(self.A)

    def constraints(self) -> Real:
        """Return independent columns v with ``v' V = 0``."""
        columns = np.eye(len(self.V))
        columns[self.kept] -= self.V.T
        return np.delete(columns, self.kept, axis=1)


def dynamic_part(dynamics: Dynamics) -> DynamicPart | None:
    """Split off the algebraic equations, if they hold at all times whatever the orders are."""
    try:
        form = weierstrass(dynamics.E, dynamics.A[0])
    except IrregularPencilError:
        return None
    inputs = np.hstack([*dynamics.B, *dynamics.A[1:]])
    B = noiseless_product(form.P, inputs)
    orders = np.unique(dynamics.order[dynamics.E.any(axis=0)])
    groups = dynamics.order == orders[:, None]
    if not dynamics.singular:
        n = dynamics.nstates
        return DynamicPart(
            V=np.eye(n),
            W=0 * inputs,
            A=form.A1,
            B=B,
            kept=np.arange(n),
            orders=orders,
            weights=groups[:, None] * np.eye(n),
            proper=True,
        )
    part = _from_weierstrass(form, E=dynamics.E, B=B, orders=orders, groups=groups)
    return part if part is not None and _has_same_degree(part, dynamics) else None


def _from_weierstrass(
    form: WeierstrassForm, *, E: Real, B: Real, orders: Real, groups: Mask
) -> DynamicPart | None:
    """Return the dynamic part, unless a derivative of z enters the algebraic equations.

    B has been multiplied by ``form.P``. Each row of `groups` marks the states of one order.
    """
    size = len(form.A1)
    V = form.Q[:, :size]
    W = -noiseless_product(form.Q[:, size:], B[size:])
    # Each order's own term in the transformed equations. The shape holds for no orders too.
    terms = [noiseless_product(form.P, noiseless_product(E * group, V)) for group in groups]
    weights = np.array(terms).reshape(len(orders), len(E), size)
    if weights[:, size:].any():
        return None
    is_unit_row = (np.count_nonzero(V, axis=1) == 1)[:, None] & (V == 1)
    differentiates_v = any(noiseless_product(E * group, W).any() for group in groups)
    return DynamicPart(
        V=V,
        W=W,
        A=form.A1,
        B=B[:size],
        kept=np.argmax(is_unit_row, axis=0),
        orders=orders,
        weights=weights[:, :size],
        proper=not differentiates_v,
    )


def _has_same_degree(part: DynamicPart, dynamics: Dynamics) -> bool:
    """Tell whether the part accounts for the degree of the characteristic function.

    The Weierstrass form is that of order 1 with no delays. Terms of different orders, or of
    different delays, may cancel there and not otherwise.
    """
    if dynamics.discrete:
        return dynamics.degree == len(part.A)
    if part.diagonal_weights is None:
        return True
    return bool(abs(dynamics.degree - part.order.sum()) < _SAME_DEGREE)
