"""Responses of small, well-conditioned systems of one order, as sums over their eigenvalues.

The inverse of ``s^power / (s^order - λ)`` is ``t^(β-1) E_(order,β)(λ t^order)``, with
``β = order - power``. For a few hundred samples that takes less time than building modes does.
Eigenvectors are not to be trusted in general, so the sum is used only within a bound on its error.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fracore import _kernels
from fracore._arrays import EPS, Complex, Real
from fracore._models.continuous.transform import PencilTransform
from fracore._numerics.mittag_leffler.evaluate import evaluate_surely

_MOST_STATES, _MOST_POINTS = 12, 5000
# The error that Mittag-Leffler functions have at most points, and the bound that the sum must meet.
_FUNCTION_ERROR, _AIM = 2e-14, 2e-12


class Spectrum(NamedTuple):
    """``f(A)`` is the real part of ``left diag(f(values)) right``, with one of each conjugate pair.

    `error` is the share of its terms by which a sum of Mittag-Leffler functions may be wrong, and
    `growth` the logarithm of the most that a term grows.
    """

    values: Complex
    left: Complex
    right: Complex
    error: float
    growth: float

    def terms(self, order: float, beta: float, powers: Real) -> Complex | None:
        """Return ``E_(order,beta)(values[k] powers[j])``, or None if one is in doubt."""
        values = self.values if np.count_nonzero(self.values.imag) else self.values.real
        terms = evaluate_surely(values[:, None] * powers, order, beta)
        return None if terms is None else terms.astype(complex, copy=False)


def spectrum(A: Real, order: float, last: float, aim: float) -> Spectrum | None:
    """Decompose A for times up to `last`, or return None if the error would not be below `aim`."""
    n = len(A)
    real, imaginary, _, vectors, failed = lapack.dgeev(A, compute_vl=0)
    inverse, singular = lapack.dgesv(vectors, np.eye(n))[2:]
    if failed or singular:
        return None
    parts = np.empty((3, n, n), complex)
    count, largest, residual, size = _kernels.spectral.pair_up(
        A, real, imaginary, vectors, inverse, parts.view(float)
    )
    values = parts[0, 0, :count]
    sensitivity, growth = _sensitivity(values.tolist(), order, last)
    # LAPACK balances A first, which with tiny entries can leave far more than rounding.
    error = _FUNCTION_ERROR + size * (EPS + max(residual / 8, EPS * largest) * sensitivity)
    if not error < aim:
        return None
    return Spectrum(values, parts[1, :count].T, parts[2, :count], error, growth)


def by_eigenvalues(transform: PencilTransform, times: Real) -> Real | None:
    """Return the inverse at ascending times from 0 on as (p, m, N), or None if it is in doubt."""
    pencil, n = transform.pencil, transform.pencil.n
    if not (pencil.standard and 0 < n <= _MOST_STATES and n * len(times) <= _MOST_POINTS):
        return None
    (power, B), *others = transform.B.items()
    order, *orders = set(pencil.order.tolist())
    # Only step and free responses: they start at a finite value, and are judged by their peak.
    if others or orders or not (0.1 <= order <= 1.9 and power in (-1, order - 1) and times[-1] > 0):
        return None
    found = spectrum(pencil.A, order, float(times[-1]), _AIM)
    # Growth would expose hidden modes.
    if found is None or found.growth > 2:
        return None
    scaled = times**order
    terms = found.terms(order, order + 1 if power == -1 else 1.0, scaled)
    if terms is None:
        return None
    if power == -1:
        terms *= scaled
    out = (((transform.C @ found.left)[:, None, :] * (found.right @ B).T) @ terms).real
    # Each channel must stand clear of the rounding of the terms, from its first sample on.
    weights = np.abs(transform.C).sum(axis=1)[:, None] * np.abs(B).max(axis=0)
    noise = found.error * weights[:, :, None] * np.abs(terms).max(axis=0)
    start = int(times.searchsorted(0.0, "right"))
    out[:, :, :start] = 0.0 if power == -1 else (transform.C @ B)[:, :, None]
    peaks = np.maximum.accumulate(np.abs(out), axis=2)
    return out if (noise <= _AIM * peaks)[:, :, start:].all() else None


def _sensitivity(values: list[complex], order: float, last: float) -> tuple[float, float]:
    """Return the most that a term changes, over its size and its eigenvalue's change, and grows."""
    worst = growth = 0.0
    for value in values:
        size, angle = abs(value), abs(math.atan2(value.imag, value.real)) / order
        if not size < 1e20:
            return math.inf, math.inf
        share = 1 / max(size, last**-order if last > 1e-100 else math.inf)
        if angle < math.pi:
            # A pole turns, or grows, for as long as it lasts.
            turn, damping = last * size ** (1 / order), -math.cos(angle)
            growth = max(growth, -damping * turn)
            share *= 1 + min(turn, 1 / max(damping, 1e-300)) / order
        worst = max(worst, share)
    return worst, growth
