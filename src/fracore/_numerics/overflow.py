"""Refusal of results that have left the range of doubles."""

import numpy as np

from fracore._arrays import Real
from fracore._errors import DivergenceError


def overflow() -> DivergenceError:
    """Return the error for a reduction that leaves the range of floats."""
    return DivergenceError(
        "the result is too large for double precision; choose units that bring the entries of "
        "the matrices nearer to 1"
    )


def check_range(*matrices: Real) -> None:
    """Refuse results that have overflowed."""
    if not all(np.isfinite(matrix).all() for matrix in matrices):
        raise overflow()
