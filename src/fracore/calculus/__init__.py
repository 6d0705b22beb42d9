"""Differences, integrals and derivatives of samples."""

from fracore.calculus._differences import difference_coefficients, fractional_difference

__all__ = ["difference_coefficients", "fractional_difference"]
