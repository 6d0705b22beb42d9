"""Exact, fast simulation of fractional-order linear systems.

Examples in the docstrings assume ``import numpy as np`` and ``import fracore as fc``.
"""

from fracore._exports import lazy_exports as _lazy_exports

__version__ = "0.1.0"
__all__, __getattr__ = _lazy_exports(__name__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
