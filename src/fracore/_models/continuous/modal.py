"""Responses of small, well-conditioned systems of one order, by modal decomposition.

The inverse of ``s^power / (s^order - λ)`` is ``t^(β-1) E_(order,β)(λ t^order)``, with
``β = order - power``. For a few hundred samples that takes less time than building modes does.
Eigenvectors are not to be trusted in general, so the sum is used only within a bound on its error.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fracore import _kernels
from fracore._arrays import EPS, Complex, Real, identity
from fracore._numerics.mittag_leffler.evaluate import evaluate_if_accurate
from fracore._resolvent.pencil import Pencil
from fracore._resolvent.power_sums import Terms

# Beyond so many states, or states times samples, the general method is as quick.
_MOST_STATES, _MOST_POINTS = 12, 5000
# The orders at which the Mittag-Leffler function is cheap, and usually has this relative error.
_LOWEST_ORDER, _HIGHEST_ORDER = 0.1, 1.9
_FUNCTION_ERROR = 2e-14
# The sum is used only if the bound on its error is within this share of the peak so far.
_TOLERANCE = 2e-12
# More growth than exp of this would magnify the traces of modes that the input does not excite.
_MOST_LOG_GROWTH = 2
# The residual of the eigenvectors counts as a backward error this many times smaller.
_RESIDUAL_FACTOR = 8


class Spectrum(NamedTuple):
    """``f(A)`` is the real part of ``left diag(f(values)) right``, with one of each conjugate pair.

    `error` is the share of its terms by which a sum of Mittag-Leffler functions may be wrong, and
    `log_growth` the logarithm of the most that a term grows.
    """

    values: Complex
    left: Complex
    right: Complex
    error: float
    log_growth: float

    def terms(self, order: float, beta: float, powers: Real) -> Complex | None:
        """Return ``E_(order,beta)(values[k] powers[j])``, or None if one may be inaccurate."""
        has_pairs = len(self.values) < len(self.left)
        values = self.values if has_pairs else self.values.real
        terms = evaluate_if_accurate(values[:, None] * powers, order, beta)
        return None if terms is None else terms.astype(complex, copy=False)


def spectrum(A: Real, order: float, last: float, tolerance: float) -> Spectrum | None:
    """Decompose A for times up to `last`, or return None if the error would not be tolerable."""
    n = len(A)
    real, imaginary, _, vectors, failed = lapack.dgeev(A, compute_vl=0)
    _, _, inverse, singular = lapack.dgesv(vectors, identity(n))
    if failed or singular:
        return None
    parts = np.empty((3, n, n), complex)
    count, largest_entry, residual, condition = _kernels.spectral.pair_up(
        A, real, imaginary, vectors, inverse, parts.view(float)
    )
    values = parts[0, 0, :count]
    left, right = parts[1, :count].T, parts[2, :count]
    sensitivity, log_growth = _kernels.spectral.sensitivity(real, imaginary, order, last)
    # LAPACK balances A first, which with tiny entries can leave a residual far above rounding.
    backward_error = max(residual / _RESIDUAL_FACTOR, EPS * largest_entry)
    error = _FUNCTION_ERROR + condition * (EPS + backward_error * sensitivity)
    if not error < tolerance:
        return None
    return Spectrum(values, left=left, right=right, error=error, log_growth=log_growth)


def by_eigenvalues(pencil: Pencil, C: Real, B: Terms, *, times: Real) -> Real | None:
    """Return the (p, m, N) inverse of ``C M^-1 B`` at ascending times.

    It is None if the method does not apply, or may miss its tolerance.
    """
    n = pencil.n
    is_small = 0 < n <= _MOST_STATES and n * len(times) <= _MOST_POINTS
    is_suitable = pencil.standard and is_small and times[-1] > 0
    if not is_suitable:
        return None
    (power, matrix), *other_terms = B.items()
    order, *other_orders = set(pencil.order.tolist())
    if other_terms or other_orders:
        return None
    if not _LOWEST_ORDER <= order <= _HIGHEST_ORDER:
        return None
    # Only these two responses start at a finite value, and are judged by their peak.
    is_step = power == -1
    is_free = power == order - 1
    if not (is_step or is_free):
        return None
    found = spectrum(pencil.A, order, last=float(times[-1]), tolerance=_TOLERANCE)
    if found is None or found.log_growth > _MOST_LOG_GROWTH:
        return None

    powers = times**order
    beta = order + 1 if is_step else 1.0
    terms = found.terms(order, beta, powers)
    if terms is None:
        return None
    if is_step:
        terms *= powers
    residues = (C @ found.left)[:, None, :] * (found.right @ matrix).T
    out = (residues @ terms).real
    start = int(times.searchsorted(0.0, "right"))
    out[:, :, :start] = 0.0 if is_step else (C @ matrix)[:, :, None]

    # Each channel must stand clear of the rounding of the terms, from its first sample on.
    gains = np.abs(C).sum(axis=1)[:, None] * np.abs(matrix).max(axis=0)
    noise = found.error * gains[:, :, None] * np.abs(terms).max(axis=0)
    peaks = np.maximum.accumulate(np.abs(out), axis=2)
    return out if (noise <= _TOLERANCE * peaks)[:, :, start:].all() else None
