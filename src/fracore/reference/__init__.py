"""Plain NumPy versions of the main routines, to read and to check against."""

from fracore.reference._mittag_leffler import mittag_leffler, mittag_leffler_matrix

__all__ = ["mittag_leffler", "mittag_leffler_matrix"]
