"""Reading the axis along which samples run."""

import operator

from fracore._arrays import Real


def as_axis(axis: int, samples: Real, name: str) -> int:
    """Read the index of an axis of the argument called `name`."""
    try:
        index = operator.index(axis)
    except TypeError:
        raise TypeError(f"axis must be an integer, got {axis!r}") from None
    if not -samples.ndim <= index < samples.ndim:
        raise ValueError(f"{name} has shape {samples.shape}, so it has no axis {index}")
    return index
