"""Fixed numbers that stand in for random ones, so that results are repeatable."""

import numpy as np

from fracore._arrays import Real

# The golden angle, in radians. Its multiples spread evenly around the circle.
_GOLDEN_ANGLE = 2.399963


def generic_numbers(count: int) -> Real:
    """Return fixed numbers in [-0.75, 1.25], with no pattern that a system is likely to share."""
    return np.cos(np.arange(1.0, count + 1) ** 2 * _GOLDEN_ANGLE) + 0.25


def generic_scales(n: int) -> Real:
    """Return factors from 0.56 to 1.07. Scaling equations by them changes only their rounding."""
    return (3 + generic_numbers(n)) / 4
