"""The `tol` argument: how uncertain the entries of a matrix are."""

from fracore._arguments.scalars import as_scalar
from fracore._arrays import EPS

# A smaller uncertainty is raised to this one, which is a few roundings.
_LEAST_TOL = 8 * EPS
_TOL_LIMIT = 0.1


def as_tolerance(tol: float | None, *, default: float) -> float:
    """Read the relative uncertainty of the entries. Rounding sets a floor under it."""
    if tol is None:
        return default
    value = as_scalar(tol, "tol")
    if not 0 <= value < _TOL_LIMIT:
        raise ValueError(f"tol must be at least 0 and below {_TOL_LIMIT}, got {value}")
    return max(value, _LEAST_TOL)
