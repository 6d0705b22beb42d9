"""Uses of a pencil's row-reduced form, ``L(s) M(s) = (I - Σ G_g v^g) diag(s^c)``.

v is 1 / s for the form at infinity, and s for that at zero.
"""

import math

import numpy as np
from scipy.linalg import lapack

from fracore._arrays import EPS
from fracore._numerics.pencils.row_reduction import Reduction
from fracore._resolvent.characteristic_matrix import PowerMatrix
from fracore._resolvent.power_sums import Terms, by_column_power, collect

# However uncertain the pivots are, no sum that is larger than this share of its terms is dropped.
_HIGHEST_NOISE_LEVEL = 1e-11


def log_radius(reduction: Reduction, norm: float) -> float:
    """Return a log r such that ``Σ G_g v^g`` is below some norm wherever ``abs(v) < 1 / r``."""
    if not reduction.gaps:
        return -math.inf
    # The norm is that of the basis in which the G_g are balanced.
    sizes = np.abs(list(reduction.gaps.values()))
    scales = lapack.dgebal(sizes.sum(axis=0), scale=1)[3]
    norms = ((sizes @ scales) / scales).max(axis=1).tolist()
    # Each term gets an equal share of the norm.
    return max(
        math.log(len(norms) * its_norm / norm) / gap
        for gap, its_norm in zip(reduction.gaps, norms, strict=True)
    )


def reduced_matrix(reduction: Reduction, *, at_zero: bool) -> PowerMatrix:
    """Return ``L(s) M(s)``."""
    powers = reduction.column_powers
    pairs = by_column_power(np.eye(len(powers)), powers)
    for gap, G in reduction.gaps.items():
        pairs += by_column_power(-G, powers + gap if at_zero else powers - gap)
    return PowerMatrix(collect(pairs))


def normalized_matrix(reduction: Reduction, *, at_zero: bool) -> PowerMatrix:
    """Return ``I - Σ G_g v^g``, which has the zeros of M and does not overflow as v falls."""
    terms = {0.0: np.eye(len(reduction.column_powers))}
    terms |= {gap if at_zero else -gap: -G for gap, G in reduction.gaps.items()}
    return PowerMatrix(terms)


def noise_level(reduction: Reduction) -> float:
    """Return the share of its terms' size below which a sum with this reduction counts as 0."""
    return min(16 * (len(reduction.column_powers) * EPS + reduction.error), _HIGHEST_NOISE_LEVEL)


def reduce_terms(reduction: Reduction, rhs: Terms) -> Terms:
    """Return ``L(s) rhs(s)``, cleared of rounding noise."""
    products = [(p + q, L, part) for p, L in reduction.left.items() for q, part in rhs.items()]
    terms = collect((power, L @ part) for power, L, part in products)
    first_L = products[0][1]
    only_scales_rows = len(products) == 1 and np.count_nonzero(first_L) <= len(first_L)
    if not only_scales_rows:
        magnitudes = collect((power, np.abs(L) @ np.abs(part)) for power, L, part in products)
        for power, matrix in terms.items():
            matrix[np.abs(matrix) <= noise_level(reduction) * magnitudes[power]] = 0
    return terms
