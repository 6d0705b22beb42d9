"""Arrays of any shape."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fracore._arguments.memory import check_memory
from fracore._arrays import Complex, Real

_FLOAT = np.dtype(np.float64)


def as_numbers(value: ArrayLike, name: str) -> NDArray[Any]:
    """Read a value as float64, or as complex128 if it is complex. It may share memory."""
    # The usual argument needs no conversion.
    if type(value) is np.ndarray and value.dtype == _FLOAT and value.flags.aligned:
        check_memory(value.size, name)
        return value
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
        entry = f"{name}[{', '.join(map(str, index))}]" if index else "it"
        raise ValueError(f"{name} must be finite, but {entry} is {array[index]}")


def as_extended_real(value: ArrayLike, name: str) -> Real:
    """Read a value as float64 numbers, which may be infinite or NaN. It may share memory."""
    array = as_numbers(value, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, got complex numbers")
    return array


def as_real(value: ArrayLike, name: str) -> Real:
    """Read a value as finite float64 numbers. It may share memory."""
    array = as_extended_real(value, name)
    check_finite(array, name)
    return array


def as_points(value: ArrayLike, name: str) -> Complex:
    """Return a complex copy of finite numbers."""
    points = as_numbers(value, name).astype(complex)
    check_finite(points, name)
    return points


def common_shape(**arrays: NDArray[Any]) -> tuple[int, ...]:
    """Return the shape to which some arguments broadcast."""
    shapes = [array.shape for array in arrays.values()]
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(
            f"{_joined(list(arrays))} must broadcast together, got shapes {_joined(shapes)}"
        ) from None


def _joined(items: list[Any]) -> str:
    return f"{', '.join(map(str, items[:-1]))} and {items[-1]}"
