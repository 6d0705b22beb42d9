"""Fixed numbers that stand in for random ones, so that results are repeatable."""

import numpy as np

from fracore._arrays import Real


def generic_numbers(count: int) -> Real:
    """Return fixed numbers with no pattern that a system is likely to share."""
    return np.cos(np.arange(1.0, count + 1) ** 2 * 2.399963) + 0.25


def generic_scales(n: int) -> Real:
    """Return factors near 1 that change how some equations round, and nothing else."""
    return (3 + generic_numbers(n)) / 4
