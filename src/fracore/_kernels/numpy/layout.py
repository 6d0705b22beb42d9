"""Cutting work into chunks, and reading the layouts of complex numbers."""

from collections.abc import Iterator

import numpy as np

from fracore._arrays import Complex, Real

# A few temporaries of this size stay in cache, and an operation on one outweighs its overhead.
_NUMBERS_IN_A_CHUNK = 2**15


def chunks(count: int, numbers_each: int, *, at_least: int = 1) -> Iterator[slice]:
    """Cut ``range(count)`` into slices whose temporaries are small."""
    size = max(at_least, _NUMBERS_IN_A_CHUNK // max(numbers_each, 1))
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))


def from_planes(planes: Real) -> Complex:
    """Turn (..., groups, 2, size) real and imaginary parts into (..., groups * size) numbers."""
    *leading, groups, _, size = planes.shape
    values = np.empty((*leading, groups, size), complex)
    values.real, values.imag = planes[..., 0, :], planes[..., 1, :]
    return values.reshape(*leading, groups * size)


def store_planes(values: Complex, planes: Real) -> None:
    """Write numbers back into the layout that `from_planes` reads."""
    grouped = values.reshape(planes[..., 0, :].shape)
    planes[..., 0, :], planes[..., 1, :] = grouped.real, grouped.imag


def one_norm(z: Complex | Real) -> Real:
    """Return ``abs(Re z) + abs(Im z)``, the size by which the kernels judge a complex number."""
    return np.asarray(np.abs(z.real) + np.abs(z.imag))
