"""Arrays of one dimension: states, orders, times and frequencies."""

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_real
from fracore._arrays import Real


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
