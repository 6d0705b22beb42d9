"""Mittag-Leffler functions of numbers and of matrices."""

from fracore.special._matrix import mittag_leffler_matrix
from fracore.special._mittag_leffler import mittag_leffler

__all__ = ["mittag_leffler", "mittag_leffler_matrix"]
