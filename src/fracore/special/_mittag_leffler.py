"""The Mittag-Leffler function of numbers."""

import cmath
import math
import operator
import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracore import _kernels
from fracore._arguments.arrays import as_numbers, as_real, common_shape
from fracore._arguments.memory import check_memory
from fracore._arguments.scalars import as_count
from fracore._numerics.mittag_leffler.evaluate import TRUSTED_ERROR, evaluate_or_warn

_REALS = frozenset({float, int, np.float64})
_NUMBERS = _REALS | {complex, np.complex128}
# A single value skips the array checks only if its arguments are below this size, and so finite.
_HUGE = 1e300
# Below this real part, exp(z) neither overflows nor underflows.
_LARGEST_EXPONENT = 700


def mittag_leffler(
    z: ArrayLike, alpha: ArrayLike, beta: ArrayLike = 1.0, *, derivative: int = 0, workers: int = 1
) -> Any:
    """Evaluate the Mittag-Leffler function, or one of its derivatives in z.

    ::

        E(z) = Σ z^n / Γ(alpha n + beta),    n = 0, 1, 2, ...

    Parameters
    ----------
    z : array_like
        Real or complex points. NaN gives NaN, and an infinite point gives the limit in its
        direction, or NaN if there is none.
    alpha : array_like
        Above 0.
    beta : array_like, optional
        Real. `z`, `alpha` and `beta` are broadcast together.
    derivative : int, optional
        How many times to differentiate, from 0 to 250.
    workers : int, optional
        The number of threads. A negative number counts back from the number of processors, so
        -1 uses them all.

    Returns
    -------
    ndarray or scalar
        Of the broadcast shape: float64 for real `z`, and complex128 for complex `z`. Values too
        large for double precision are infinite.

    Warns
    -----
    AccuracyWarning
        If an error may exceed 1e-11 (abs(f) + abs(z f')), where f is the derivative asked for.
        The usual error is below 1e-14 on that scale.

    See Also
    --------
    mittag_leffler_matrix : The same series in a square matrix.

    Examples
    --------
    >>> fc.mittag_leffler([0.0, -1.0, -28.0], 0.5).round(6).tolist()
    [1.0, 0.427584, 0.020137]
    >>> bool(np.isclose(fc.mittag_leffler(-4.0, 2), np.cos(2.0)))
    True
    """
    # Making arrays would cost several times as much as one value does.
    all_scalars = type(z) in _NUMBERS and type(alpha) in _REALS and type(beta) in _REALS
    if all_scalars:
        value = _at_point(z, alpha, beta, derivative, workers)
        if value is not None:
            return value

    points = as_numbers(z, "z")
    alphas, betas = as_real(alpha, "alpha"), as_real(beta, "beta")
    if (alphas <= 0).any():
        raise ValueError(f"alpha must be above 0, got {alphas.min()}")
    derivative = as_count(derivative, "derivative")
    highest = _kernels.mittag_leffler.HIGHEST_DERIVATIVE
    if derivative > highest:
        raise ValueError(f"derivative must be at most {highest}, got {derivative}")
    shape = common_shape(z=points, alpha=alphas, beta=betas)
    check_memory(math.prod(shape) * points.itemsize / 4, "the result")

    return evaluate_or_warn(points, alphas, betas, derivative, _as_workers(workers))[()]


def _at_point(z: Any, alpha: Any, beta: Any, derivative: Any, workers: Any) -> Any:
    """Return one value, or None where the array route must check the arguments or the result."""
    kernel = _kernels.mittag_leffler
    valid_parameters = 0 < alpha < _HUGE and -_HUGE < beta < _HUGE
    valid_derivative = type(derivative) is int and 0 <= derivative <= kernel.HIGHEST_DERIVATIVE
    valid_workers = type(workers) is int and workers > 0
    if not (valid_parameters and valid_derivative and valid_workers):
        return None
    is_exponential = alpha == 1 and beta == 1
    if is_exponential and abs(z.real) < _LARGEST_EXPONENT and abs(z.imag) < _HUGE:
        return np.float64(math.exp(z)) if type(z) in _REALS else np.complex128(cmath.exp(z))
    real, imag, error = kernel.at_point(z.real, z.imag, alpha, beta, derivative)
    if error > TRUSTED_ERROR:
        return None
    return np.float64(real) if type(z) in _REALS else np.complex128(complex(real, imag))


def _as_workers(workers: Any) -> int:
    """Read a number of threads. A negative one counts back from the number of processors."""
    try:
        count = operator.index(workers)
    except TypeError:
        raise TypeError(f"workers must be an integer, got {workers!r}") from None
    if count == 1:
        return 1
    processors = os.cpu_count() or 1
    if count == 0 or count < -processors:
        raise ValueError(f"workers must be above 0, or from -1 to -{processors}, got {count}")
    return min(count, processors) if count > 0 else processors + 1 + count
