"""Error-free transformations: a sum or a product of doubles, and its rounding error.

They give twice the working precision on every platform, which long double does not.
"""

from typing import Any

import numpy as np

from fracore._arrays import Real

# Clears the last 27 bits of a mantissa. Unlike Veltkamp's splitting, that cannot overflow.
_LEADING_BITS = np.int64(-(2**27))


def two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    """Return a + b and its rounding error, by Knuth's method, for real or complex a and b."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def two_product(a: Real, b: Real) -> tuple[Real, Real]:
    """Return a b and its rounding error, by Dekker's method. The two err by 2^-104 of a b."""
    a_high, a_low = _split(a)
    b_high, b_low = _split(b)
    product = a * b
    error = a_high * b_high
    error -= product
    error += a_high * b_low
    error += a_low * b_high
    error += a_low * b_low
    return product, error


def _split(x: Real) -> tuple[Real, Real]:
    high = (x.view(np.int64) & _LEADING_BITS).view(np.float64)
    return high, x - high
