"""The main routines on the plain NumPy kernels, to check the compiled ones against.

Each function is the public routine of its name, and runs no compiled code of fracore. That choice
holds for the calling thread alone, for the workers that the call starts, and for whatever its
result computes later.
"""

from fracore.reference._functions import (
    difference_coefficients,
    fractional_derivative,
    fractional_difference,
    fractional_integral,
    mittag_leffler,
    mittag_leffler_matrix,
)
from fracore.reference._systems import (
    forced_response,
    forced_transition,
    frequency_response,
    observability_gramian,
    reachability_gramian,
    series_coefficients,
    transition,
)

__all__ = [
    "difference_coefficients",
    "forced_response",
    "forced_transition",
    "fractional_derivative",
    "fractional_difference",
    "fractional_integral",
    "frequency_response",
    "mittag_leffler",
    "mittag_leffler_matrix",
    "observability_gramian",
    "reachability_gramian",
    "series_coefficients",
    "transition",
]
