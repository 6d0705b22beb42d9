"""Differences, integrals and derivatives of samples."""

from fracore.calculus._differences import difference_coefficients, fractional_difference
from fracore.calculus._operators import fractional_derivative, fractional_integral

__all__ = [
    "difference_coefficients",
    "fractional_derivative",
    "fractional_difference",
    "fractional_integral",
]
