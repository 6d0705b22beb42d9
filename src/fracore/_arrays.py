"""Array types, and the checks that turn arguments into arrays."""

import functools
import numbers
import operator
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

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


def as_numbers(value: ArrayLike, name: str) -> NDArray[Any]:
    """Read a value as float64, or as complex128 if it is complex. It may share memory."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them or leave them out")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers") from error
    kind = array.dtype.kind
    if kind == "O" and all(isinstance(entry, numbers.Number) for entry in array.flat):
        kind = "c" if any(isinstance(entry, complex) for entry in array.flat) else "f"
    if kind not in "biufc":
        found = type(value).__name__ if array.ndim == 0 else f"an array of {array.dtype}"
        raise TypeError(f"{name} must hold numbers, got {found}")
    check_memory(array.size, name)
    # A field of a packed record may start at an odd address, which the kernels must not be given.
    return array.astype(np.complex128 if kind == "c" else np.float64, copy=not array.flags.aligned)


def check_finite(array: NDArray[Any], name: str) -> None:
    """Refuse NaN and inf, naming the first one."""
    finite = np.isfinite(array)
    if np.count_nonzero(finite) < array.size:
        index = np.unravel_index(np.argmin(finite), array.shape)
        place = f"{name}[{', '.join(map(str, index))}]" if index else "it"
        raise ValueError(f"{name} must be finite, but {place} is {array[index]}")


def as_real(value: ArrayLike, name: str) -> Real:
    """Read a value as finite float64 numbers. It may share memory."""
    array = as_numbers(value, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, got complex numbers")
    check_finite(array, name)
    return array


def as_points(value: ArrayLike, name: str) -> Complex:
    """Return a complex copy of finite numbers."""
    points = as_numbers(value, name).astype(complex)
    check_finite(points, name)
    return points


def as_scalar(value: ArrayLike, name: str, *, positive: bool = False) -> float:
    """Read one finite real number."""
    if type(value) is float and (0.0 if positive else -np.inf) < value < np.inf:
        return value
    array = as_real(value, name)
    if array.ndim:
        raise ValueError(f"{name} must be one number, got shape {array.shape}")
    if positive and array <= 0:
        raise ValueError(f"{name} must be above 0, got {array}")
    return float(array)


def as_count(value: Any, name: str) -> int:
    """Read a whole number that is not negative."""
    try:
        count = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, got {value!r}") from None
    if count < 0:
        raise ValueError(f"{name} must not be negative, got {count}")
    return count


def as_square(value: ArrayLike, name: str) -> Real:
    """Read a finite real square matrix; a scalar is 1 x 1. It may share memory."""
    array = as_real(value, name)
    if array.ndim < 2 and array.size <= 1:
        return array.reshape(array.size, array.size)
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise ValueError(f"{name} must be a square matrix, got shape {array.shape}")
    return array


def as_input_matrix(B: ArrayLike | None, states: int) -> Real:
    """Read B as (n, m); a vector is a column, and None means no inputs. It may share memory."""
    given = np.zeros((states, 0)) if B is None else as_real(B, "B")
    matrix = given.reshape(given.size, 1) if given.ndim < 2 else given
    if matrix.ndim != 2 or len(matrix) != states:
        raise ValueError(
            f"B must have a row for each of the {states} states, got shape {given.shape}"
        )
    return matrix


def as_orders(value: ArrayLike, states: int) -> Real:
    """Read one positive order, or one for each state, as a new (n,) array."""
    order = as_real(value, "order")
    if order.shape not in ((), (1,), (states,)):
        raise ValueError(
            f"order must be one number, or one for each of the {states} states, "
            f"got shape {order.shape}"
        )
    if np.count_nonzero(order <= 0):
        raise ValueError(f"order must be above 0, got {order.min()}")
    return np.full(states, order)


def as_times(value: ArrayLike, name: str = "t") -> Real:
    """Read one or more times that never run backwards, as a 1-D array. It may share memory."""
    times = np.atleast_1d(as_real(value, name))
    if times.ndim != 1 or times.size == 0:
        raise ValueError(f"{name} must be a 1-D array of at least one time, got {times.shape}")
    backwards = times[1:] < times[:-1]
    if backwards.any():
        k = int(np.argmax(backwards))
        raise ValueError(
            f"{name} must not run backwards, but {name}[{k + 1}] = {times[k + 1]} "
            f"follows {name}[{k}] = {times[k]}"
        )
    return times


def common_shape(**arrays: NDArray[Any]) -> tuple[int, ...]:
    """Return the shape to which some arguments broadcast."""
    shapes = [array.shape for array in arrays.values()]
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        names, given = (
            f"{', '.join(map(str, words[:-1]))} and {words[-1]}" for words in (list(arrays), shapes)
        )
        raise ValueError(f"{names} must broadcast together, got shapes {given}") from None


def check_choice(value: object, name: str, choices: tuple[str, ...]) -> None:
    """Refuse an option that is not one of the given words."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, got {value!r}")


def check_flag(value: object, name: str) -> None:
    """Refuse an option that is not True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")


def frozen(array: AnyArray) -> AnyArray:
    """Make an array that the caller owns read-only, and return it."""
    array.flags.writeable = False
    return array


def check_memory(doubles: float, what: str) -> None:
    """Refuse, before any work, to hold more numbers than the machine has memory for."""
    if doubles > 1e6 and 8 * doubles > _memory():
        raise MemoryError(
            f"{what} would need {8 * doubles / 2**30:,.1f} GiB, and this machine has "
            f"{_memory() / 2**30:,.1f} GiB. Ask for less at a time."
        )


@functools.cache
def _memory() -> float:
    """Return the bytes of physical memory, or the container's limit if that is lower."""
    try:
        size = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        # Windows does not overcommit, so there the allocation itself fails at once.
        size = 2.0**40
    try:
        return min(size, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return size


def as_sign_tolerance(tol: float) -> float:
    """Check the tolerance of a sign test."""
    value = as_scalar(tol, "tol")
    if value < 0:
        raise ValueError(f"tol must not be negative, got {value:g}")
    return value


def as_weight(weight: ArrayLike | None, inputs: int) -> Real:
    """Read the symmetric, positive definite Q of a cost, or its diagonal, or one number."""
    if weight is None:
        return np.eye(inputs)
    if np.shape(weight) in ((), (inputs,)):
        weight = np.diag(np.broadcast_to(weight, inputs))
    Q = as_square(weight, "weight")
    if len(Q) != inputs:
        raise ValueError(f"weight must be {inputs} x {inputs}, one row an input, got {Q.shape}")
    units = np.sqrt(np.abs(Q.diagonal()))
    if (np.abs(Q - Q.T) > 1e-12 * np.outer(units, units)).any():
        raise ValueError("weight must be symmetric")
    Q = Q / 2 + Q.T / 2
    if (Q.diagonal() <= 0).any() or (np.linalg.eigvalsh(Q / units / units[:, None]) < 1e-12).any():
        raise ValueError("weight must be positive definite, so that every input has a cost")
    return Q
