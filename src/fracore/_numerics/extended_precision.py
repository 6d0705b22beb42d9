"""Decimal arithmetic in many digits, for calculations that defeat double precision.

Nothing here depends on the caller's decimal context, or changes it.
"""

import decimal
import functools
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracore._arrays import Real

Decimals = NDArray[Any]
"""An array of `Decimal` objects."""

_from_floats = np.frompyfunc(decimal.Decimal.from_float, 1, 1)


@functools.lru_cache(maxsize=64)
def decimal_context(digits: int, *, trap: bool) -> decimal.Context:
    """Return a context that rounds to so many digits, with the widest range of exponents.

    With `trap`, a division by zero or an invalid operation raises. Without it, they give an
    infinity or NaN as doubles do, and the caller must check its result.
    """
    # Any setting that is left out would be copied from decimal.DefaultContext, which users change.
    return decimal.Context(
        prec=digits,
        rounding=decimal.ROUND_HALF_EVEN,
        Emin=decimal.MIN_EMIN,
        Emax=decimal.MAX_EMAX,
        capitals=1,
        clamp=0,
        traps=[decimal.InvalidOperation, decimal.DivisionByZero] if trap else [],
    )


def working_digits(digits: int, *, trap: bool) -> AbstractContextManager[decimal.Context]:
    """Return a `with` block in which this thread computes in a `decimal_context`."""
    return decimal.localcontext(decimal_context(digits, trap=trap))


def as_decimals(values: Real) -> Decimals:
    """Return the exact values of an array of doubles."""
    return np.asarray(_from_floats(values), object)
