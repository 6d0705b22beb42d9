"""Single numbers: sizes, counts and tolerances."""

import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_real

_LEAST_RELATIVE_TOLERANCE = 1e-10


def as_scalar(value: ArrayLike, name: str, *, positive: bool = False) -> float:
    """Read one finite real number."""
    lower_bound = 0.0 if positive else -np.inf
    # A valid float needs no array.
    if type(value) is float and lower_bound < value < np.inf:
        return value
    array = as_real(value, name)
    if array.ndim:
        raise ValueError(f"{name} must be one number, got shape {array.shape}")
    if positive and array <= 0:
        raise ValueError(f"{name} must be above 0, got {array}")
    return float(array)


def as_nonnegative(value: ArrayLike, name: str) -> float:
    """Read one finite number that is not negative."""
    number = as_scalar(value, name)
    if number < 0:
        raise ValueError(f"{name} must not be negative, got {number:g}")
    return number


def as_relative_tolerance(tolerance: float) -> float:
    """Read the relative error that an approximation may have."""
    value = as_scalar(tolerance, "tolerance")
    if not _LEAST_RELATIVE_TOLERANCE <= value < 1:
        raise ValueError(
            f"tolerance is a relative error from {_LEAST_RELATIVE_TOLERANCE:g} to below 1, "
            f"got {value:g}"
        )
    return value


def as_count(value: Any, name: str) -> int:
    """Read a whole number that is not negative."""
    try:
        count = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, got {value!r}") from None
    if count < 0:
        raise ValueError(f"{name} must not be negative, got {count}")
    return count
