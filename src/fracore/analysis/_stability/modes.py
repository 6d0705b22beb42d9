"""The states that move in the mode of a pole: the support of the null space of M(s) there."""

import numpy as np

from fracore._arrays import EPS, Indices, without_float_warnings
from fracore._models.dynamics import ContinuousTime
from fracore._numerics.balancing import balance_pencil

# Singular values up to this multiple of the noise belong to the null space, and an entry of a null
# vector counts from this multiple of its error on.
_SAFETY_FACTOR = 100
# If the smallest singular value is a larger share of the terms, the point is not an accurate pole.
_LARGEST_RESIDUAL = 1e-8


@without_float_warnings
def moving_states(dynamics: ContinuousTime, pole: complex) -> Indices:
    """Return the states whose part in the mode stands clear of rounding. There may be none."""
    none = np.zeros(0, dtype=np.intp)
    derivatives = dynamics.E * np.complex128(pole) ** dynamics.order
    delay_factors = np.exp(-pole * dynamics.delays)
    M = derivatives - np.tensordot(delay_factors, dynamics.A, axes=1)
    sizes = np.abs(derivatives) + np.tensordot(np.abs(delay_factors), np.abs(dynamics.A), axes=1)
    if not np.isfinite(sizes).all():
        return none
    # The terms of M set the scales, since its entries cancel at a pole.
    rows, columns = balance_pencil(np.zeros_like(sizes), sizes, 1.0)
    scales = np.outer(rows, columns)
    _, values, vectors = np.linalg.svd(M * scales)
    size = np.linalg.norm(sizes * scales)
    if values[-1] > _LARGEST_RESIDUAL * size:
        return none
    noise = max(values[-1], EPS * size)
    is_null = values <= _SAFETY_FACTOR * noise
    # By Wedin's theorem, the null space turns by the noise over the gap to the other values.
    error = noise / values[~is_null].min(initial=np.inf)
    shares = np.linalg.norm(vectors[is_null], axis=0)
    return np.flatnonzero(shares > _SAFETY_FACTOR * error)
