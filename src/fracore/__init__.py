"""Exact, fast simulation of fractional-order linear systems.

Examples in the docstrings assume ``import numpy as np`` and ``import fracore as fc``.
"""

from fracore._errors import AccuracyError, AccuracyWarning, DivergenceError, FracoreError
from fracore.special import mittag_leffler, mittag_leffler_matrix

__version__ = "0.1.0"

__all__ = [
    "AccuracyError",
    "AccuracyWarning",
    "DivergenceError",
    "FracoreError",
    "mittag_leffler",
    "mittag_leffler_matrix",
]
