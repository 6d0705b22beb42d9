"""When a computed number counts as zero."""

import numpy as np

from fracore._arrays import EPS, Real


def without_noise(values: Real, sizes: Real) -> Real:
    """Return sums with zeros where only the rounding of terms of these sizes is left."""
    return np.where(np.abs(values) < 8 * EPS * sizes, 0.0, values)


def product(left: Real, right: Real) -> Real:
    """Return ``left @ right`` with zeros where it cancels."""
    return without_noise(left @ right, np.abs(left) @ np.abs(right))
