"""How a call is timed, and how two answers are compared."""

import platform
import time
from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import ArrayLike

from fracore import __version__, _kernels

_LEAST_RUNS = 3
_UNITS = (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6))
# From here on, three significant digits round up to 1.
_ROUNDS_TO_ONE = 0.9995


def best_time(call: Callable[[], object], budget: float = 1.0) -> float:
    """Return the shortest of the runs that fit in `budget` seconds: three, unless one is slow."""
    shortest, spent, runs = np.inf, 0.0, 0
    while spent < budget or (runs < _LEAST_RUNS and spent < _LEAST_RUNS * budget):
        start = time.perf_counter()
        call()
        elapsed = time.perf_counter() - start
        shortest = min(shortest, elapsed)
        spent += elapsed
        runs += 1
    return shortest


def relative_error(got: ArrayLike, expected: ArrayLike) -> float:
    """Return the largest error over the largest entry."""
    return float(np.max(np.abs(np.subtract(got, expected))) / np.max(np.abs(expected)))


def format_time(seconds: float) -> str:
    """Return a time to three digits, with its unit."""
    for unit, scale in _UNITS:
        if seconds >= scale * _ROUNDS_TO_ONE:
            return f"{seconds / scale:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def format_ratio(ratio: float) -> str:
    """Return a ratio to three digits or more, with no exponent."""
    return f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"


def machine() -> dict[str, str]:
    """Return what a timing depends on, as far as Python knows it."""
    return {
        "fracore": __version__,
        "kernels": " and ".join(_kernels.in_use()),
        "processor": platform.machine(),
        "system": platform.system(),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }


def describe_machine() -> str:
    """Return `machine` as one line."""
    return (
        "fracore {fracore}, {kernels} kernels, {system} on {processor}, "
        "Python {python}, NumPy {numpy}, SciPy {scipy}"
    ).format(**machine())
