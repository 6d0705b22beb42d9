"""The Mittag-Leffler function of matrices."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fracore._arguments.arrays import as_numbers, check_finite
from fracore._arguments.scalars import as_scalar
from fracore._errors import DivergenceError, warn_accuracy
from fracore._numerics.accuracy import MITTAG_LEFFLER


def mittag_leffler_matrix(A: ArrayLike, alpha: float, beta: float = 1.0) -> NDArray[Any]:
    """Evaluate the Mittag-Leffler function of a square matrix, or of each in a stack.

    ::

        E(A) = Σ A^k / Γ(alpha k + beta),    k = 0, 1, 2, ...

    Parameters
    ----------
    A : (..., n, n) array_like
        Real or complex, and finite. It need not be diagonalizable. A scalar is a 1 x 1 matrix.
    alpha : float
        Above 0.
    beta : float, optional
        Real.

    Returns
    -------
    (..., n, n) ndarray
        Real if `A` is.

    Raises
    ------
    DivergenceError
        If the result is too large for double precision.

    Warns
    -----
    AccuracyWarning
        If the error may exceed 1e-11 (norm(E(A)) + max abs(λ E'(λ))), in the Frobenius norm and
        over the eigenvalues λ.

    See Also
    --------
    mittag_leffler : The function of each entry.

    Examples
    --------
    At ``alpha = 1`` it is the matrix exponential:

    >>> fc.mittag_leffler_matrix([[0, 2], [0, 0]], 1).round(12).tolist()
    [[1.0, 2.0], [0.0, 1.0]]
    """
    # Importing scipy.linalg is slow.
    from fracore._numerics.mittag_leffler.schur_parlett import diagonalized, schur_parlett

    matrices = as_numbers(A, "A")
    if matrices.ndim < 2 and matrices.size <= 1:
        matrices = matrices.reshape(matrices.size, matrices.size)
    if matrices.ndim < 2 or matrices.shape[-1] != matrices.shape[-2]:
        raise ValueError(
            f"A must be a square matrix or a stack of them, got shape {matrices.shape}"
        )
    check_finite(matrices, "A")
    alpha, beta = as_scalar(alpha, "alpha", positive=True), as_scalar(beta, "beta")
    if matrices.size == 0:
        return matrices.copy()

    stack = matrices.reshape(-1, *matrices.shape[-2:])
    with np.errstate(all="ignore"):
        if len(stack) > 1:
            out, errors = diagonalized(stack, alpha, beta)
        else:
            out, errors = np.empty(stack.shape, complex), np.full(1, np.inf)
        for i in np.flatnonzero(~(errors < 0.01 * MITTAG_LEFFLER.promised)):
            out[i], errors[i] = schur_parlett(stack[i], alpha, beta)
            if not np.isfinite(out[i]).all():
                raise DivergenceError(
                    f"the Mittag-Leffler function of {_name(i, matrices)} with alpha = {alpha} "
                    f"and beta = {beta} is too large for double precision"
                )
    worst = np.argmax(errors)
    if not MITTAG_LEFFLER.is_met(errors[worst]):
        error = errors[worst]
        outcome = f"a relative error of {error:.0e}" if error < 1 else "no correct digit"
        warn_accuracy(
            f"the Mittag-Leffler function of {_name(worst, matrices)} may have {outcome}: it is "
            "very sensitive to rounding, as when a matrix is far from normal or its eigenvalues "
            "span many decades"
        )
    return np.ascontiguousarray(out if matrices.dtype.kind == "c" else out.real).reshape(
        matrices.shape
    )


def _name(index: np.intp, matrices: NDArray[Any]) -> str:
    place = np.unravel_index(index, matrices.shape[:-2])
    return f"A[{', '.join(map(str, place))}]" if place else "A"
