"""Exact, fast simulation of fractional-order linear systems.

Examples in the docstrings assume ``import numpy as np`` and ``import fracore as fc``.
"""

from fracore import linalg
from fracore._errors import (
    AccuracyError,
    AccuracyWarning,
    DivergenceError,
    FracoreError,
    IrregularPencilError,
)

__version__ = "0.1.0"

__all__ = [
    "AccuracyError",
    "AccuracyWarning",
    "DivergenceError",
    "FracoreError",
    "IrregularPencilError",
    "linalg",
]
