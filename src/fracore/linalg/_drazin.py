"""The index and the Drazin inverse of a matrix A, from the pencil ``A s - I``."""

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.matrices import as_square
from fracore._arguments.tolerances import as_tolerance
from fracore._arrays import Real
from fracore._numerics.overflow import check_range
from fracore._numerics.pencils.row_reduction import BalancedPencil
from fracore._numerics.pencils.staircase import Staircase, check_pivots
from fracore._numerics.stochastic import DEFAULT_TOL


def _invert_or_reduce(A: ArrayLike, tol: float | None) -> Real | Staircase:
    """Return the inverse of a matrix that is plainly nonsingular, or else its staircase."""
    matrix = as_square(A, "A")
    identity = np.eye(len(matrix))
    pencil = BalancedPencil(matrix, identity, 1.0, as_tolerance(tol, default=DEFAULT_TOL))
    quick = pencil.solve_quickly(matrix, identity, pencil.weights())
    return Staircase(pencil) if quick is None else quick[0]


def matrix_index(A: ArrayLike, *, tol: float | None = None) -> int:
    """Return the least k >= 0 with ``rank A^k = rank A^(k+1)``.

    It is the size of the largest Jordan block of the eigenvalue 0. No powers are formed.

    Parameters
    ----------
    A : (n, n) array_like
        The matrix.
    tol : float, optional
        The relative uncertainty of each entry, by default 32 eps = 7e-15. A computed number
        is zero if changes of that size move it by as much as its own value.

    Returns
    -------
    int
        0 for a nonsingular matrix.

    Raises
    ------
    AccuracyError
        If rounding noise hides the structure.

    Examples
    --------
    >>> fc.linalg.matrix_index([[2, 0, 0], [0, 0, 1], [0, 0, 0]])
    2
    """
    found = _invert_or_reduce(A, tol)
    if not isinstance(found, Staircase):
        return 0
    check_pivots(found.arithmetic)
    return found.index


def nilpotency_index(A: ArrayLike, *, tol: float | None = None) -> int | None:
    """Return the least k with ``A^k = 0``, or None if there is none.

    Parameters
    ----------
    A : (n, n) array_like
        The matrix.
    tol : float, optional
        The relative uncertainty of each entry, by default 32 eps = 7e-15. A computed number
        is zero if changes of that size move it by as much as its own value.

    Returns
    -------
    int or None
        1 for a zero matrix, and 0 for an empty one.

    Raises
    ------
    AccuracyError
        If rounding noise hides the structure.

    Examples
    --------
    >>> fc.linalg.nilpotency_index([[2, -4], [1, -2]])
    2
    >>> print(fc.linalg.nilpotency_index([[0, 1], [1e-30, 0]]))
    None
    """
    found = _invert_or_reduce(A, tol)
    if not isinstance(found, Staircase):
        # Of the nonsingular matrices, only the empty one is nilpotent.
        return None if found.size else 0
    check_pivots(found.arithmetic)
    return found.index if sum(found.steps) == found.pencil.n else None


def drazin_inverse(A: ArrayLike, *, tol: float | None = None) -> Real:
    """Return the Drazin inverse of a square matrix of any index.

    It is the one matrix X with ``A X = X A``, ``X A X = X`` and ``X A^(k+1) = A^k``, where k
    is `matrix_index`. It inverts A on the range of ``A^k`` and is zero on its kernel.

    Parameters
    ----------
    A : (n, n) array_like
        The matrix.
    tol : float, optional
        The relative uncertainty of each entry, by default 32 eps = 7e-15. A computed number
        is zero if changes of that size move it by as much as its own value.

    Returns
    -------
    (n, n) ndarray

    Raises
    ------
    AccuracyError
        If rounding noise hides the structure.

    Examples
    --------
    >>> fc.linalg.drazin_inverse([[2, 0, 0], [0, 0, 1], [0, 0, 0]])
    array([[0.5, 0. , 0. ],
           [0. , 0. , 0. ],
           [0. , 0. , 0. ]])
    """
    found = _invert_or_reduce(A, tol)
    if not isinstance(found, Staircase):
        check_range(found)
        return found
    inverse = found.dynamic_inverse()
    check_pivots(found.arithmetic)
    return inverse
