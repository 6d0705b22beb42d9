"""Plain NumPy versions of the main routines, to read and to check against."""

from fracore.reference._continuous import (
    forced_response,
    forced_transition,
    frequency_response,
    series_coefficients,
    transition,
)
from fracore.reference._mittag_leffler import mittag_leffler, mittag_leffler_matrix

__all__ = [
    "forced_response",
    "forced_transition",
    "frequency_response",
    "mittag_leffler",
    "mittag_leffler_matrix",
    "series_coefficients",
    "transition",
]
