"""The Mittag-Leffler function of matrices."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fracore._arguments.arrays import as_numbers, check_finite
from fracore._arguments.scalars import as_scalar
from fracore._arrays import Complex, Real
from fracore._errors import DivergenceError, warn_accuracy
from fracore._numerics.accuracy import MITTAG_LEFFLER

# A result by diagonalization is kept only if its estimated error is well within the promise.
_DIAGONALIZED_ERROR = 0.01 * MITTAG_LEFFLER.promised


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
    matrices = _as_square_matrices(A)
    alpha = as_scalar(alpha, "alpha", positive=True)
    beta = as_scalar(beta, "beta")
    if matrices.size == 0:
        return matrices.copy()
    values, errors = _evaluate(matrices, alpha, beta)
    worst = np.argmax(errors)
    error = errors[worst]
    if not MITTAG_LEFFLER.is_met(error):
        outcome = f"a relative error of {error:.0e}" if error < 1 else "no correct digit"
        warn_accuracy(
            f"the Mittag-Leffler function of {_name(worst, matrices)} may have {outcome}: it is "
            "very sensitive to rounding, as when a matrix is far from normal or its eigenvalues "
            "span many decades"
        )
    result = values if matrices.dtype.kind == "c" else values.real
    return np.ascontiguousarray(result).reshape(matrices.shape)


def _as_square_matrices(A: ArrayLike) -> NDArray[Any]:
    matrices = as_numbers(A, "A")
    if matrices.ndim < 2 and matrices.size <= 1:
        matrices = matrices.reshape(matrices.size, matrices.size)
    if matrices.ndim < 2 or matrices.shape[-1] != matrices.shape[-2]:
        raise ValueError(
            f"A must be a square matrix or a stack of them, got shape {matrices.shape}"
        )
    check_finite(matrices, "A")
    return matrices


def _evaluate(matrices: NDArray[Any], alpha: float, beta: float) -> tuple[Complex, Real]:
    """Return the function of each matrix as one flat stack, and the estimated relative errors.

    Several matrices are diagonalized together. The Schur-Parlett algorithm takes those for which
    that is not accurate, and a single matrix.
    """
    # Importing scipy.linalg is slow.
    from fracore._numerics.mittag_leffler.schur_parlett import diagonalized, schur_parlett

    stack = matrices.reshape(-1, *matrices.shape[-2:])
    with np.errstate(all="ignore"):
        if len(stack) > 1:
            values, errors = diagonalized(stack, alpha, beta)
        else:
            values, errors = np.empty(stack.shape, complex), np.full(1, np.inf)
        accepted = errors < _DIAGONALIZED_ERROR
        for i in np.flatnonzero(~accepted):
            values[i], errors[i] = schur_parlett(stack[i], alpha, beta)
            if not np.isfinite(values[i]).all():
                raise DivergenceError(
                    f"the Mittag-Leffler function of {_name(i, matrices)} with alpha = {alpha} "
                    f"and beta = {beta} is too large for double precision"
                )
    return values, errors


def _name(flat_index: np.intp, matrices: NDArray[Any]) -> str:
    """Return what a message calls one matrix of the stack."""
    index = np.unravel_index(flat_index, matrices.shape[:-2])
    return f"A[{', '.join(map(str, index))}]" if index else "A"
