"""Plain NumPy versions of the main routines, to read and to check against."""

from fracore.reference._discrete import (
    difference_coefficients,
    discrete_forced_response,
    discrete_transition,
    fractional_difference,
)

__all__ = [
    "difference_coefficients",
    "discrete_forced_response",
    "discrete_transition",
    "fractional_difference",
]
