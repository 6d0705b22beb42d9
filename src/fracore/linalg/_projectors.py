"""The spectral projectors of Sylvester's formula."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, NDArray

from fracore._arguments.matrices import as_square
from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Complex, Real
from fracore._errors import warn_accuracy
from fracore._numerics.accuracy import SPECTRAL_PROJECTOR
from fracore._numerics.clusters import cluster

# Eigenvalues further apart than this, over the norm, are never taken for one.
_WIDEST_SPLIT = 1e-10
# Otherwise they are one if they are within this many times their error bounds.
_SPLIT_OVER_ERROR = 16
# A repeated eigenvalue is defective if its nilpotent part is this many times its rounding error.
_NILPOTENT_OVER_NOISE = 30


class SpectralProjectors(NamedTuple):
    """``f(A) = Σ f(eigenvalues[k]) projectors[k]``, as `spectral_projectors` returns it."""

    eigenvalues: NDArray[Any]
    projectors: NDArray[Any]


class _Decomposition(NamedTuple):
    """The distinct eigenvalues, their projectors, and the relative error of each of those."""

    eigenvalues: Complex
    projectors: Complex
    errors: Real


def spectral_projectors(A: ArrayLike) -> SpectralProjectors:
    """Return the distinct eigenvalues λ_k and the Z_k of Sylvester's formula.

    ::

        f(A) = Σ f(λ_k) Z_k,    Z_k = Π (A - λ_i I) / (λ_k - λ_i) over all i other than k

    Eigenvalues that rounding cannot tell apart count as one.

    Parameters
    ----------
    A : (n, n) array_like
        A diagonalizable matrix.

    Returns
    -------
    eigenvalues : (k,) ndarray
        By falling real part, then by falling imaginary part.
    projectors : (k, n, n) ndarray
        Both arrays are real if all eigenvalues are.

    Raises
    ------
    ValueError
        If A has a Jordan block, or is within rounding of that. The formula is then false.

    Warns
    -----
    AccuracyWarning
        If eigenvalues are so close that a projector may be off by more than 1e-9 of its size.

    Examples
    --------
    >>> eigenvalues, Z = fc.linalg.spectral_projectors([[-2, 1], [2, -3]])
    >>> eigenvalues.round(9), (3 * Z[0]).round(9).tolist()
    (array([-1., -4.]), [[2.0, 1.0], [2.0, 1.0]])
    """
    matrix = as_square(A, "A")
    n = len(matrix)
    check_memory(6.0 * n**3, "the projectors")
    if not matrix.any():
        count = 1 if n else 0
        return SpectralProjectors(np.zeros(count), np.eye(n)[None][:count])
    with np.errstate(all="ignore"):
        matrix, _, _, units, _ = scipy.linalg.lapack.dgebal(matrix, scale=1)
        shift = np.frexp(np.abs(matrix).max())[1] - 1
        matrix = np.ldexp(matrix, -shift)
        found = _decompose(matrix, uncertainty=0.0)
        if not SPECTRAL_PROJECTOR.is_met(found.errors.max()):
            # Rounding can split a repeated 0 into values that each look accurate.
            retry = _decompose(matrix, uncertainty=n * EPS)
            found = min(found, retry, key=lambda each: each.errors.max())
    values = found.eigenvalues * 2.0**shift
    projectors = found.projectors * (units[:, None] / units)
    if not values.imag.any():
        values, projectors = values.real, projectors.real
    worst = int(np.argmax(found.errors))
    error = found.errors[worst]
    if SPECTRAL_PROJECTOR.is_useless(error):
        raise ValueError(
            f"A is not diagonalizable, or is within rounding of a matrix that is not: the "
            f"eigenvalue {values[worst]:.6g} lacks eigenvectors, so Sylvester's formula does not "
            "hold. mittag_leffler_matrix and scipy.linalg.expm take any matrix."
        )
    if not SPECTRAL_PROJECTOR.is_met(error):
        warn_accuracy(
            f"the eigenvalue {values[worst]:.6g} is nearly repeated, and its projector may be "
            f"off by {error:.0e} of its size"
        )
    order = np.lexsort((-values.imag, -values.real))
    return SpectralProjectors(values[order], projectors[order])


def _decompose(A: Real, *, uncertainty: float) -> _Decomposition:
    """Decompose a matrix whose entries count as uncertain by this share of its norm."""
    found: Any = scipy.linalg.eig(A, left=True)
    values, left, right = found
    overlaps = np.einsum("ik,ik->k", left.conj(), right)
    # Bounds entry by entry keep the small eigenvalues of a stiff matrix apart.
    residuals = np.abs(A @ right - right * values) + 2 * EPS * np.abs(A) @ np.abs(right)
    norm = float(np.linalg.norm(A, 1))
    value_errors = ((np.abs(left) * residuals).sum(axis=0) + uncertainty * norm) / np.abs(overlaps)
    value_errors[np.isnan(value_errors)] = np.inf
    groups = cluster(values, np.minimum(_SPLIT_OVER_ERROR * value_errors, _WIDEST_SPLIT * norm))

    means = np.array([values[group].mean() for group in groups])
    projectors = np.empty((len(groups), *A.shape), complex)
    errors = np.empty(len(groups))
    for k, group in enumerate(groups):
        gap = np.abs(np.delete(values, group) - means[k]).min(initial=np.inf)
        if len(group) == 1:
            (j,) = group
            projectors[k] = np.outer(right[:, j], left[:, j].conj()) / overlaps[j]
            errors[k] = value_errors[j] / gap
        else:
            repeated = _repeated_eigenvalue(A, values[group], norm=norm, gap=gap)
            means[k], projectors[k], errors[k] = repeated
    return _Decomposition(means, projectors, np.where(np.isnan(errors), np.inf, errors))


def _repeated_eigenvalue(
    A: Real, members: Complex, *, norm: float, gap: float
) -> tuple[complex, Complex, float]:
    """Return the eigenvalue that some stand for, its projector Z, and the relative error of Z.

    `gap` is the distance to the other eigenvalues. The error is infinite for a Jordan block.
    """
    Z = _projector(A, members)
    size = np.abs(Z).sum(axis=0).max()
    restricted = Z @ A @ Z
    mean = restricted.trace() / len(members)
    error = len(A) * EPS * norm * size / gap
    # An error of Z shows in Z A Z only as its square.
    rounding = len(A) * EPS * size * (np.abs(Z) @ np.abs(A) @ np.abs(Z)).max()
    noise = rounding + norm * (error * size) ** 2
    nilpotent_part = restricted - mean * Z @ Z
    if np.abs(nilpotent_part).max() > _NILPOTENT_OVER_NOISE * noise:
        error = np.inf
    is_real = members.imag.min() <= 0 <= members.imag.max()
    return mean.real if is_real else mean, Z, error


def _projector(A: Real, members: Complex) -> Complex:
    """Return the projector of a repeated eigenvalue, whose single eigenvectors are arbitrary."""
    m = len(members)
    if m == len(A):
        return np.eye(m, dtype=complex)
    # Move the eigenvalue to the top of the Schur form, and decouple it by a Sylvester equation.
    T, Q = scipy.linalg.schur(A, "complex")
    chosen = np.zeros(len(A), np.intc)
    chosen[np.argsort(np.abs(T.diagonal() - members.mean()))[:m]] = 1
    T, Q, *_ = scipy.linalg.lapack.ztrsen(chosen, T, Q, job="N")
    X, scale, _ = scipy.linalg.lapack.ztrsyl(T[:m, :m], T[m:, m:], T[:m, m:], isgn=-1)
    return np.asarray(Q[:, :m] @ np.hstack([np.eye(m), X / scale]) @ Q.conj().T)
