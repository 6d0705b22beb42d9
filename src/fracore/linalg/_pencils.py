"""Regularity, the Weierstrass form and the shuffle form of a pencil.

The shuffle algorithm is that of Luenberger, "Time-invariant descriptor systems".
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.matrices import as_input_matrix, as_square
from fracore._arguments.tolerances import as_tolerance
from fracore._arguments.vectors import as_orders
from fracore._arrays import Real, without_float_warnings
from fracore._numerics.overflow import check_range
from fracore._numerics.pencils.power_rows import PowerRows
from fracore._numerics.pencils.row_reduction import BalancedPencil
from fracore._numerics.pencils.staircase import check_pivots
from fracore._numerics.pencils.weierstrass import WeierstrassForm, weierstrass_form
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic


@dataclass(frozen=True, eq=False)
class ShuffleForm:
    """``D^order x = A x + sum_p B[p] D^p u``, as `shuffle` returns it.

    Attributes
    ----------
    A : (n, n) ndarray
        The state matrix of the standard form.
    B : dict of float to (n, m) ndarray
        The coefficient of each derivative of the input.
    L : dict of float to (n, n) ndarray
        The coefficient of each power of s in the row operations L(s).
    """

    A: Real
    B: dict[float, Real]
    L: dict[float, Real]


def _as_pencil(
    E: ArrayLike, A: ArrayLike, *, order: ArrayLike, tol: float | None
) -> BalancedPencil:
    E, A = as_square(E, "E"), as_square(A, "A")
    if E.shape != A.shape:
        raise ValueError(f"E and A must have the same shape, got {E.shape} and {A.shape}")
    return BalancedPencil(E, A, as_orders(order, len(A)), as_tolerance(tol, default=DEFAULT_TOL))


def is_regular(
    E: ArrayLike, A: ArrayLike, *, order: ArrayLike | None = None, tol: float | None = None
) -> bool:
    """Tell whether ``det(E diag(s^order) - A)`` differs from zero for some s.

    Exactly then ``E D^order x = A x + B u`` has a unique solution.

    Parameters
    ----------
    E, A : (n, n) array_like
        The pencil.
    order : float or (n,) array_like, optional
        The orders of the states. They matter only if they differ.
    tol : float, optional
        The relative uncertainty of each entry, by default 32 eps = 7e-15. The pencil is
        irregular if changes of about that size could make it singular at every s tried.

    Returns
    -------
    bool

    Examples
    --------
    The determinant here is ``s^order[0] - s^order[1]``:

    >>> E, A = [[1, 1], [0, 0]], [[0, 0], [1, 1]]
    >>> fc.linalg.is_regular(E, A), fc.linalg.is_regular(E, A, order=[0.5, 0.8])
    (False, True)
    """
    return _as_pencil(E, A, order=1.0 if order is None else order, tol=tol).is_regular()


def weierstrass(E: ArrayLike, A: ArrayLike, *, tol: float | None = None) -> WeierstrassForm:
    """Split a regular pencil into its dynamic and its algebraic part.

    ``P E Q = diag(I, N)`` and ``P A Q = diag(A1, I)`` with a nilpotent N. With
    ``x = Q [x1, x2]`` and ``P B = [B1, B2]``, the system ``E D^a x = A x + B u`` becomes::

        D^a x1 = A1 x1 + B1 u,        N D^a x2 = x2 + B2 u.

    The form comes from a staircase reduction, so A1 and N are not Jordan matrices. Where
    x2 = 0, x1 is a selection of the original states.

    Parameters
    ----------
    E, A : (n, n) array_like
        The pencil.
    tol : float, optional
        The relative uncertainty of each entry, by default 32 eps = 7e-15. A computed number
        is zero if changes of that size move it by as much as its own value.

    Returns
    -------
    WeierstrassForm
        With the attributes `P`, `Q`, `A1`, `N` and `index`.

    Raises
    ------
    IrregularPencilError
        If ``det(E s - A)`` is zero for every s.
    AccuracyError
        If rounding noise hides the structure.

    Examples
    --------
    >>> form = fc.linalg.weierstrass([[1, 0], [0, 0]], [[-1, 1], [1, -2]])
    >>> form.A1, form.N, form.index
    (array([[-0.5]]), array([[0.]]), 1)
    """
    return weierstrass_form(_as_pencil(E, A, order=1.0, tol=tol))


@without_float_warnings
def shuffle(
    E: ArrayLike,
    A: ArrayLike,
    B: ArrayLike | None,
    *,
    order: ArrayLike = 1.0,
    tol: float | None = None,
) -> ShuffleForm:
    """Bring a descriptor system to standard form by differentiating its algebraic equations.

    It finds ``L(s) = sum_p L[p] s^p`` and a matrix Ā with::

        L(s) (E diag(s^order) - A) = diag(s^order) - Ā,        L(s) B = sum_p B[p] s^p,

    so that ``D^order x = Ā x + sum_p B[p] D^p u`` from rest. With one order, Ā has the finite
    eigenvalues of the pencil, and zeros for the rest.

    Parameters
    ----------
    E, A : (n, n) array_like
        The pencil.
    B : (n, m) array_like or None
        The input matrix. A vector is a column, and None means no inputs.
    order : float or (n,) array_like, optional
        One positive order, or one for each state.
    tol : float, optional
        The relative uncertainty of each entry, by default 32 eps = 7e-15. A computed number
        is zero if changes of that size move it by as much as its own value.

    Returns
    -------
    ShuffleForm
        `A` is Ā. `B` and `L` map powers of s, ascending, to matrices. They hold the power 0
        and every other one whose matrix is not zero.

    Raises
    ------
    IrregularPencilError
        If the determinant of the pencil is zero for every s.
    ValueError
        If an algebraic equation ties together states of different orders, so that no single
        derivative of it fits the standard form.
    AccuracyError
        If rounding noise hides the structure.

    Examples
    --------
    Two inductors in parallel, fed by a current source:

    >>> form = fc.linalg.shuffle([[1, -3], [0, 0]], [[-2, 4], [-1, -1]], [0, 1], order=0.5)
    >>> form.A
    array([[-0.5,  1. ],
           [ 0.5, -1. ]])
    >>> form.B[0.5]
    array([[0.75],
           [0.25]])
    """
    pencil = _as_pencil(E, A, order=order, tol=tol)
    n = pencil.n
    # The row operations turn these columns into L(s) and L(s) B.
    carried = np.hstack([np.eye(n), as_input_matrix(B, n)])
    weights = pencil.weights(pencil.order)
    quick = pencil.solve_quickly(pencil.E, np.hstack([pencil.A, carried]), weights)
    if quick is None:
        return _shuffled(pencil, carried, weights)
    solution, _ = quick
    check_range(solution)
    standard, L, inputs = (part.copy() for part in np.hsplit(solution, [n, 2 * n]))
    return ShuffleForm(A=standard, B={0.0: inputs}, L={0.0: L})


def _shuffled(pencil: BalancedPencil, carried: Real, weights: Real) -> ShuffleForm:
    """Return the shuffle form of a pencil whose E may be singular."""
    pencil.check_regular()
    n, orders = pencil.n, pencil.order
    m = carried.shape[1] - n
    arithmetic = StochasticArithmetic(pencil.tol)
    separating = pencil.weights() if np.ptp(orders) else None
    power_rows = PowerRows(
        pencil.E,
        -pencil.A,
        gaps=orders,
        X=carried,
        powers=pencil.powers,
        arithmetic=arithmetic,
        separating_weights=separating,
    )
    power_rows.shuffle(weights)
    standard = np.zeros((n, n))
    for level, matrix in power_rows.terms(0, n).items():
        # Column j multiplies s^(orders[j] + level), and the standard form allows only s^0.
        derivatives = np.argwhere((matrix != 0) & (orders != -level))
        if derivatives.size:
            row, column = derivatives[0]
            raise ValueError(
                "the shuffle algorithm gives no standard form for these orders: algebraic "
                f"equations tie together states of different orders, so that state {row} depends "
                f"on the derivative of order {orders[column] + level:g} of state {column}, whose "
                f"order is {orders[column]:g}. StateSpace takes such a system as it is."
            )
        standard -= matrix
    check_pivots(arithmetic)
    return ShuffleForm(
        A=standard,
        B={0.0: np.zeros((n, m))} | power_rows.terms(2 * n, m),
        L={0.0: np.zeros((n, n))} | power_rows.terms(n, n),
    )
