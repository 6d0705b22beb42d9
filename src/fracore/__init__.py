"""Exact, fast simulation of fractional-order linear systems.

Examples in the docstrings assume ``import numpy as np`` and ``import fracore as fc``.
"""

from fracore._errors import AccuracyError, AccuracyWarning, DivergenceError, FracoreError

__version__ = "0.1.0"

__all__ = [
    "AccuracyError",
    "AccuracyWarning",
    "DivergenceError",
    "FracoreError",
]
