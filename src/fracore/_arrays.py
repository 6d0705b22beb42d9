"""Array types, read-only arrays, and arithmetic without floating-point warnings."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
AnyArray = TypeVar("AnyArray", bound=NDArray[Any])
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

EPS = float(np.finfo(np.float64).eps)


def without_float_warnings(
    function: Callable[_Arguments, _Result],
) -> Callable[_Arguments, _Result]:
    """Run a function without NumPy's floating-point warnings.

    As a decorator, the ``errstate`` of NumPy 1 keeps one saved state for all calls, so threads and
    recursion would leave the caller's warnings switched off.
    """

    @functools.wraps(function)
    def call(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        with np.errstate(all="ignore"):
            return function(*arguments, **options)

    return call


def frozen(array: AnyArray) -> AnyArray:
    """Make an array that the caller owns read-only, and return it."""
    array.setflags(write=False)
    return array


@functools.lru_cache(maxsize=4)
def identity(n: int) -> Real:
    """Return a read-only identity matrix, which its callers share."""
    # A view of a read-only array cannot be made writeable again.
    return frozen(np.eye(n)).view()
