"""The Weierstrass form of a regular pencil."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fracore._arrays import Mask, Real, without_float_warnings
from fracore._errors import IrregularPencilError
from fracore._numerics.overflow import check_range
from fracore._numerics.pencils.row_reduction import BalancedPencil
from fracore._numerics.pencils.staircase import Staircase, check_pivots
from fracore._numerics.stochastic import DEFAULT_TOL
from fracore._numerics.tolerances import COMPUTED_NOISE, without_noise

# An entry of a product with P or Q counts as zero below this share of its terms.
_CANCELLED = 1e-10


@dataclass(frozen=True, eq=False)
class WeierstrassForm:
    """``P E Q = diag(I, N)`` and ``P A Q = diag(A1, I)``, as `weierstrass` returns it.

    Attributes
    ----------
    P, Q : (n, n) ndarray
        The transformations of the equations and of the state.
    A1 : (n1, n1) ndarray
        The dynamic part. Its eigenvalues are the finite eigenvalues of the pencil.
    N : (n - n1, n - n1) ndarray
        The algebraic part, strictly upper triangular.
    index : int
        The least k with ``N^k = 0``; 0 if E is nonsingular.
    """

    P: Real
    Q: Real
    A1: Real
    N: Real
    index: int


def weierstrass_form(pencil: BalancedPencil) -> WeierstrassForm:
    """Split a pencil of one order into its dynamic and its algebraic part."""
    n = pencil.n
    quick = pencil.solve_quickly(pencil.E, np.hstack([pencil.A, np.eye(n)]), pencil.weights())
    if quick is not None:
        solution, _ = quick
        check_range(solution)
        A1, P = np.hsplit(solution, [n])
        return WeierstrassForm(P=P.copy(), Q=np.eye(n), A1=A1.copy(), N=np.zeros((0, 0)), index=0)
    pencil.check_regular()
    staircase = Staircase(pencil)
    P, Q, A1, N = staircase.weierstrass()
    check_pivots(staircase.arithmetic)
    return WeierstrassForm(P=P, Q=Q, A1=A1, N=N, index=staircase.index)


@without_float_warnings
def weierstrass_with_orders(E: Real, A: Real, order: Real) -> tuple[WeierstrassForm, Real] | None:
    """Return the form of (E, A) and the order of each new state, if each has only one.

    Then ``E diag(s^order) Q = E Q diag(s^new_order)``, so the form holds with several orders too.
    """
    try:
        form = weierstrass_form(BalancedPencil(E, A, 1.0, DEFAULT_TOL))
    except IrregularPencilError:
        return None
    orders = np.unique(order)
    E_by_order = E * (order == orders[:, None, None])
    has_order = _acts_on(E_by_order, form.Q)
    if (has_order.sum(axis=0) > 1).any():
        form = _in_basis_of_projectors(form, E_by_order)
        has_order = _acts_on(E_by_order, form.Q)
    if (has_order.sum(axis=0) > 1).any():
        return None
    return form, orders[has_order.argmax(axis=0)]


def _product(left: Real, right: Real) -> Real:
    return without_noise(left @ right, np.abs(left) @ np.abs(right), COMPUTED_NOISE)


def _acts_on(E_by_order: Real, Q: Real) -> Mask:
    """Mark, for each order, the new states on which its columns of E act."""
    sizes = np.abs(E_by_order) @ np.abs(Q)
    return np.asarray((np.abs(E_by_order @ Q) > _CANCELLED * sizes).any(axis=1))


def _in_basis_of_projectors(form: WeierstrassForm, E_by_order: Real) -> WeierstrassForm:
    """Return the form in dynamic states that keep the orders apart, or as it is if none do.

    The dynamic blocks of ``P E_i Q`` add up to I. If such states exist, the blocks are the
    projectors onto them.
    """
    size = len(form.A1)
    P1, P2 = np.vsplit(form.P, [size])
    Q1, Q2 = np.hsplit(form.Q, [size])
    blocks = _product(P1, _product(E_by_order, Q1))
    factors = [pair for block in blocks for pair in _rank_one_factors(block)]
    if len(factors) != size or not size:
        return form
    basis = np.column_stack([column for column, _ in factors])
    inverse = np.vstack([row for _, row in factors])
    identity = np.eye(size)
    if (np.abs(inverse @ basis - identity) > _CANCELLED * np.abs(inverse) @ np.abs(basis)).any():
        return form
    return replace(
        form,
        P=np.vstack([_product(inverse, P1), P2]),
        Q=np.hstack([_product(Q1, basis), Q2]),
        A1=_product(inverse, _product(form.A1, basis)),
    )


def _rank_one_factors(projector: Real) -> Iterator[tuple[Real, Real]]:
    """Yield the columns and rows whose outer products add up to a projector.

    Its rank is its trace. The pivots are on the diagonal, which no change of units affects.
    """
    rest = projector
    for _ in range(len(projector)):
        if not np.trace(rest) > 1 / 2:
            return
        pivot = np.abs(rest.diagonal()).argmax()
        column, row = rest[:, pivot] / rest[pivot, pivot], rest[pivot]
        yield column, row
        rest = without_noise(rest - np.outer(column, row), np.abs(rest), COMPUTED_NOISE)
