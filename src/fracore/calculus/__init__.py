"""Differences, integrals and derivatives of samples."""

from fracore.calculus._operators import fractional_derivative, fractional_integral

__all__ = ["fractional_derivative", "fractional_integral"]
