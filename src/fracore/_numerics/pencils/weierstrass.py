"""The Weierstrass form of a regular pencil."""

from dataclasses import dataclass

import numpy as np

from fracore._arrays import Real
from fracore._numerics.overflow import check_range
from fracore._numerics.pencils.row_reduction import BalancedPencil
from fracore._numerics.pencils.staircase import Staircase, check_pivots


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
