"""The spectral projectors of Sylvester's formula."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, NDArray

from fracore._arguments.matrices import as_square
from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Complex, Indices, Real
from fracore._errors import warn_accuracy
from fracore._numerics.accuracy import SPECTRAL_PROJECTOR
from fracore._numerics.clusters import cluster

# Eigenvalues further apart than this, over the norm, are never taken for one.
_WIDEST_SPLIT = 1e-10


class SpectralProjectors(NamedTuple):
    """``f(A) = Σ f(eigenvalues[k]) projectors[k]``, as `spectral_projectors` returns it."""

    eigenvalues: NDArray[Any]
    projectors: NDArray[Any]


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
        return SpectralProjectors(np.zeros(min(n, 1)), np.eye(n)[None][:n])
    with np.errstate(all="ignore"):
        matrix, _, _, units, _ = scipy.linalg.lapack.dgebal(matrix, scale=1)
        shift = np.frexp(np.abs(matrix).max())[1] - 1
        matrix = np.ldexp(matrix, -shift)
        found = _decompose(matrix, 0.0)
        if not SPECTRAL_PROJECTOR.is_met(found[2].max()):
            # Rounding can split a repeated 0 into values that each look accurate.
            found = min(found, _decompose(matrix, n * EPS), key=lambda each: each[2].max())
    values, projectors, doubts = found
    values, projectors = values * 2.0**shift, projectors * (units[:, None] / units)
    if not values.imag.any():
        values, projectors = values.real, projectors.real
    worst = int(np.argmax(doubts))
    if SPECTRAL_PROJECTOR.is_useless(doubts[worst]):
        raise ValueError(
            f"A is not diagonalizable, or is within rounding of a matrix that is not: the "
            f"eigenvalue {values[worst]:.6g} lacks eigenvectors, so Sylvester's formula does not "
            "hold. mittag_leffler_matrix and scipy.linalg.expm take any matrix."
        )
    if not SPECTRAL_PROJECTOR.is_met(doubts[worst]):
        warn_accuracy(
            f"the eigenvalue {values[worst]:.6g} is nearly repeated, and its projector may be "
            f"off by {doubts[worst]:.0e} of its size"
        )
    order = np.lexsort((-values.imag, -values.real))
    return SpectralProjectors(values[order], projectors[order])


def _decompose(A: Real, blur: float) -> tuple[Complex, Complex, Real]:
    """Return the distinct eigenvalues, their projectors, and the relative error of each.

    The entries of A count as uncertain by `blur` times its norm.
    """
    found: Any = scipy.linalg.eig(A, left=True)
    values, left, right = found
    overlaps = np.einsum("ik,ik->k", left.conj(), right)
    # Bounds entry by entry keep the small eigenvalues of a stiff matrix apart.
    misses = np.abs(A @ right - right * values) + 2 * EPS * np.abs(A) @ np.abs(right)
    norm = float(np.linalg.norm(A, 1))
    errors = ((np.abs(left) * misses).sum(axis=0) + blur * norm) / np.abs(overlaps)
    errors[np.isnan(errors)] = np.inf
    groups = cluster(values, np.minimum(16 * errors, _WIDEST_SPLIT * norm))

    means = np.array([values[group].mean() for group in groups])
    projectors, doubts = np.empty((len(groups), *A.shape), complex), np.empty(len(groups))
    for k, group in enumerate(groups):
        gap = np.abs(np.delete(values, group) - means[k]).min(initial=np.inf)
        if len(group) == 1:
            (j,) = group
            projectors[k] = np.outer(right[:, j], left[:, j].conj()) / overlaps[j]
            doubts[k] = errors[j] / gap
            continue
        projectors[k] = Z = _projector(A, values, group)
        part, size = Z @ A @ Z, np.abs(Z).sum(axis=0).max()
        mean = part.trace() / len(group)
        means[k] = mean.real if values[group].imag.min() <= 0 <= values[group].imag.max() else mean
        doubts[k] = len(A) * EPS * norm * size / gap
        # An error of Z shows in Z A Z only as its square.
        noise = len(A) * EPS * size * (np.abs(Z) @ np.abs(A) @ np.abs(Z)).max()
        if np.abs(part - mean * Z @ Z).max() > 30 * (noise + norm * (doubts[k] * size) ** 2):
            doubts[k] = np.inf
    return means, projectors, np.where(np.isnan(doubts), np.inf, doubts)


def _projector(A: Real, values: Complex, group: Indices) -> Complex:
    """Return the projector of a repeated eigenvalue, whose single eigenvectors are arbitrary."""
    m = len(group)
    if m == len(A):
        return np.eye(m, dtype=complex)
    T, Q = scipy.linalg.schur(A, "complex")
    chosen = np.zeros(len(A), np.intc)
    chosen[np.argsort(np.abs(T.diagonal() - values[group].mean()))[:m]] = 1
    T, Q, *_ = scipy.linalg.lapack.ztrsen(chosen, T, Q, job="N")
    X, scale, _ = scipy.linalg.lapack.ztrsyl(T[:m, :m], T[m:, m:], T[:m, m:], isgn=-1)
    return np.asarray(Q[:, :m] @ np.hstack([np.eye(m), X / scale]) @ Q.conj().T)
