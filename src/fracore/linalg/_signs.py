"""Patterns of signs and zeros."""

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.matrices import as_square
from fracore._arguments.scalars import as_nonnegative


def is_metzler(A: ArrayLike, *, tol: float = 0.0) -> bool:
    """Tell whether ``A[i, j] >= 0`` for all ``i != j``.

    Parameters
    ----------
    A : (n, n) array_like
    tol : float
        Entries down to ``-tol`` count as zero.

    Examples
    --------
    >>> fc.linalg.is_metzler([[-3, 2], [0, -1]]), fc.linalg.is_metzler([[1, -2], [0, 1]])
    (True, False)
    """
    matrix = as_square(A, "A")
    nonnegative = matrix >= -as_nonnegative(tol, "tol")
    return bool((nonnegative | np.eye(len(matrix), dtype=bool)).all())


def is_monomial(A: ArrayLike, *, tol: float = 0.0) -> bool:
    """Tell whether each row and each column holds one positive entry, and zeros otherwise.

    These are the nonnegative matrices that have a nonnegative inverse.

    Parameters
    ----------
    A : (n, n) array_like
    tol : float
        Entries of at most this size count as zero.

    Examples
    --------
    >>> fc.linalg.is_monomial([[0, 2], [3, 0]]), fc.linalg.is_monomial([[1, 1], [0, 1]])
    (True, False)
    """
    matrix = as_square(A, "A")
    nonzero = np.abs(matrix) > as_nonnegative(tol, "tol")
    is_permutation = (nonzero.sum(axis=0) == 1).all() and (nonzero.sum(axis=1) == 1).all()
    return bool(is_permutation and (matrix[nonzero] > 0).all())
