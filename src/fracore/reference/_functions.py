"""The functions of numbers and of samples, on the NumPy kernels."""

from numbers import Integral
from typing import Any

from numpy.typing import ArrayLike, NDArray

from fracore import _kernels, calculus, special
from fracore._arrays import Real


@_kernels.instruction_set("numpy")
def mittag_leffler(
    z: ArrayLike, alpha: ArrayLike, beta: ArrayLike = 1.0, *, derivative: int = 0, workers: int = 1
) -> Any:
    """Return `fracore.mittag_leffler`, computed in NumPy.

    `workers` is a number of threads, or -1 for all processors. Any other value means one thread.

    Examples
    --------
    >>> float(fc.reference.mittag_leffler(-1.0, 0.5).round(6))
    0.427584
    """
    is_count = isinstance(workers, Integral) and (workers > 0 or workers == -1)
    threads = workers if is_count else 1
    return special.mittag_leffler(z, alpha, beta, derivative=derivative, workers=threads)


@_kernels.instruction_set("numpy")
def mittag_leffler_matrix(A: ArrayLike, alpha: float, beta: float = 1.0) -> NDArray[Any]:
    """Return `fracore.mittag_leffler_matrix`, computed in NumPy.

    Examples
    --------
    >>> fc.reference.mittag_leffler_matrix([[1.0]], 1).round(6).tolist()
    [[2.718282]]
    """
    return special.mittag_leffler_matrix(A, alpha, beta)


@_kernels.instruction_set("numpy")
def difference_coefficients(order: float, count: int) -> Real:
    """Return `fracore.difference_coefficients`, computed in NumPy.

    Examples
    --------
    >>> fc.reference.difference_coefficients(0.5, 3)
    array([ 1.   , -0.5  , -0.125])
    """
    return calculus.difference_coefficients(order, count)


@_kernels.instruction_set("numpy")
def fractional_difference(
    x: ArrayLike, order: float, *, memory: int | None = None, axis: int = -1
) -> Real:
    """Return `fracore.fractional_difference`, computed in NumPy.

    Examples
    --------
    >>> fc.reference.fractional_difference([1, 1, 1], 0.5)
    array([1.   , 0.5  , 0.375])
    """
    return calculus.fractional_difference(x, order, memory=memory, axis=axis)


@_kernels.instruction_set("numpy")
def fractional_integral(f: ArrayLike, t: ArrayLike, order: float, *, axis: int = -1) -> Real:
    """Return `fracore.fractional_integral`, computed in NumPy.

    Examples
    --------
    >>> fc.reference.fractional_integral([0, 1, 2], [0, 1, 2], 1).round(12)
    array([0. , 0.5, 2. ])
    """
    return calculus.fractional_integral(f, t, order, axis=axis)


@_kernels.instruction_set("numpy")
def fractional_derivative(
    f: ArrayLike, t: ArrayLike, order: float, *, kind: str = "caputo", axis: int = -1
) -> Real:
    """Return `fracore.fractional_derivative`, computed in NumPy.

    Examples
    --------
    >>> fc.reference.fractional_derivative([0, np.pi], [0, np.pi], 0.5).round(12)
    array([0., 2.])
    """
    return calculus.fractional_derivative(f, t, order, kind=kind, axis=axis)
