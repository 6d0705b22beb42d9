"""Reading how uncertain the entries of a system are."""

from fracore._arguments.scalars import as_nonnegative
from fracore._arguments.tolerances import as_tolerance
from fracore._numerics.stochastic import DEFAULT_TOL

# The verdicts take the effect of such changes to be linear, which needs them to be small.
_LARGEST_TOL = 1e-3
# Room for entries that took a few hundred roundings to compute.
_STRUCTURE_TOL = 1e-13


def as_uncertainty(tol: float | None) -> float:
    """Read the relative uncertainty of the entries."""
    value = 0.0 if tol is None else as_nonnegative(tol, "tol")
    if value > _LARGEST_TOL:
        raise ValueError(f"tol must be at most {_LARGEST_TOL:g}, got {value:g}")
    return as_tolerance(tol, default=DEFAULT_TOL)


def as_rank_uncertainty(tol: float | None) -> float:
    """Do as `as_uncertainty`, with the wider default and floor that decisions on rank need."""
    return _STRUCTURE_TOL if tol is None else max(as_uncertainty(tol), DEFAULT_TOL)
