"""When a computed sum counts as zero.

A sum that is zero in theory comes out as rounding noise, in proportion to the size of its terms.
The levels here are shares of that size, so no choice of units changes a decision. Which one applies
depends on how accurate the terms are. Where no level is known beforehand, as in an elimination,
the noise is measured instead: see `stochastic`.
"""

import numpy as np

from fracore._arrays import EPS, Real

DATA_NOISE = 8 * EPS
"""For terms that are the user's data, or products of a few, and so carry a few roundings."""

NOISE_PER_PRODUCT = 64 * EPS
"""For each matrix product in a chain of them, whose errors add up."""

FEEDTHROUGH_NOISE = 1e-13
"""For the polynomial part of a transfer matrix, which is made from a Weierstrass form.

It allows that form some hundreds of roundings and no more, since what is cleared changes the system
that the user gets back.
"""

COMPUTED_NOISE = 2.0**-40
"""For computed matrices whose signs and zeros decide a verdict.

Noise that passed for a negative entry would reverse the verdict, so this level leaves a margin.
"""


def without_noise(values: Real, sizes: Real, level: float = DATA_NOISE) -> Real:
    """Return sums with zeros where only the rounding of terms of these sizes is left.

    A sum that has overflowed stays as it is.
    """
    return np.where(np.abs(values) < level * sizes, 0.0, values)


def product(left: Real, right: Real) -> Real:
    """Return ``left @ right`` with zeros where it cancels."""
    return without_noise(left @ right, np.abs(left) @ np.abs(right))
