"""The finite eigenvalues of a pencil with one order, the small ones to their own precision."""

import numpy as np
import scipy.linalg

from fracore._arrays import EPS, Complex, Real, without_float_warnings
from fracore._numerics.balancing import balance_pencil
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic
from fracore._resolvent.characteristic_matrix import PowerMatrix
from fracore._resolvent.pencil import Pencil

# Beyond a gap of this ratio, the larger eigenvalues are plainly the infinite ones.
_CLEAR_GAP = 1e6
# A true eigenvalue moves by less than this share of itself when the entries are rounded otherwise.
_STEADY = 1e-2
# A solver errs by eps times the largest eigenvalue, so those below this share are found again.
_RESOLVED_IN_A_PASS = 1e-4
# A shift is this share of its pass's scale, so that it is unlikely to be an eigenvalue itself.
_SHIFT = 0.7371
_ACCURATE_INVERSE = 1e-6
_SMALLEST_SCALE = 1e-280


@without_float_warnings
def eigenvalues(pencil: Pencil) -> Complex:
    """Return the finite eigenvalues of a pencil with one order, smallest first."""
    if pencil.n == 0:
        return np.zeros(0, complex)
    E, A, order = pencil.E, pencil.A, float(pencil.order.max())
    if pencil.standard:
        values = np.linalg.eigvals(A).astype(complex)
    elif pencil.singular:
        values = _by_qz(E, A, order)
    else:
        E_inverse = pencil.at_infinity.left[0.0]
        values = np.linalg.eigvals(E_inverse @ A).astype(complex)
    sizes = np.abs(values)
    values = values[np.argsort(sizes, kind="stable")]
    values = _finite(pencil, values, count=round(pencil.at_infinity.degree / order))

    # Rounding scatters a multiple zero by up to a root of eps, but leaves the determinant tiny.
    scaled_determinant = np.prod(sizes / (np.abs(A).max() or 1.0))
    may_have_zeros = not pencil.standard or scaled_determinant < 1e3 * len(A) * EPS
    zeros = round(pencil.at_zero.degree / order) if may_have_zeros else 0
    values[:zeros] = 0
    _refine_small(pencil, values, zeros)
    return values


def matrix_eigenvalues(A: Real, E: Real | None = None) -> Complex:
    """Return the finite roots of ``det(λ E - A)``, smallest first. E defaults to the identity."""
    return eigenvalues(Pencil(np.eye(len(A)) if E is None else E, A, np.ones(len(A))))


def drifts(pencil: Pencil, values: Complex, tol: float) -> Real:
    """Return by what share some eigenvalues move when the entries change by a share of `tol`."""
    arithmetic, order = StochasticArithmetic(tol), float(pencil.order.max())
    perturbed = zip(arithmetic.sample(pencil.E)[1:], arithmetic.sample(pencil.A)[1:], strict=True)
    spectra = np.array([_by_qz(E, A, order) for E, A in perturbed])
    to_nearest = np.fmin.reduce(np.abs(spectra[:, :, None] - values), axis=1)
    return np.asarray(to_nearest.max(axis=0) / np.abs(values))


def _by_qz(E: Real, A: Real, order: float) -> Complex:
    """Return all n eigenvalues, the infinite ones too."""
    rows, columns = balance_pencil(E, A, order)
    A, E = (rows[:, None] * matrix * columns for matrix in (A, E))
    alpha, beta = scipy.linalg.eigvals(A, E, homogeneous_eigvals=True)
    return np.asarray(np.divide(alpha, beta, out=np.full(len(A), np.inf, complex), where=beta != 0))


def _finite(pencil: Pencil, values: Complex, count: int) -> Complex:
    """Pick the `count` finite eigenvalues from all of them, which ascend in size.

    Rounding brings a chain of k infinite ones down to about ``eps^(-1/k)``, which may be below
    true ones. But they do not stay there when the entries are rounded otherwise.
    """
    has_both_kinds = 0 < count < len(values)
    if not (has_both_kinds and abs(values[count]) < _CLEAR_GAP * abs(values[count - 1])):
        return values[:count]
    unsteady = ~(drifts(pencil, values, DEFAULT_TOL) < _STEADY)
    steady_first = np.argsort(unsteady, kind="stable")
    return values[np.sort(steady_first[:count])]


def _refine_small(pencil: Pencil, values: Complex, zeros: int) -> None:
    """Find again, by shift and inversion, the eigenvalues far below the largest. It is in place.

    `values` ascend in size, and start with so many exact `zeros`.
    """
    scale = float(np.abs(values).max(initial=0.0))
    while zeros < len(values) and _SMALLEST_SCALE < scale < np.inf:
        scale *= _RESOLVED_IN_A_PASS
        if np.abs(values[zeros:]).min() >= scale:
            return
        shift = _SHIFT * scale
        columns_of_E = pencil.E.T[None].astype(complex)
        function = PowerMatrix({0.0: -pencil.A, 1.0: pencil.E})
        inverse, _, errors = function.solve(np.array([shift], complex), columns_of_E)
        if not (errors[0] < _ACCURATE_INVERSE and np.isfinite(inverse).all()):
            continue
        # The eigenvalues of (shift E - A)^-1 E are 1 / (shift - λ).
        reciprocals = np.linalg.eigvals(inverse[0].real)
        near_shift = np.abs(reciprocals) * scale > 0.1
        found = shift - 1 / reciprocals[near_shift]
        found = found[np.argsort(np.abs(found), kind="stable")][zeros : len(values)]
        values[zeros : zeros + len(found)] = found
