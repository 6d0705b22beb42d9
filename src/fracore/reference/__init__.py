"""Plain NumPy versions of the main routines, to read and to check against."""

from fracore.reference._calculus import fractional_derivative, fractional_integral
from fracore.reference._delays import delay_forced_response

__all__ = ["delay_forced_response", "fractional_derivative", "fractional_integral"]
