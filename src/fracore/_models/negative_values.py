"""The result of searching a response for a value that is negative by more than its error.

Each family samples its responses in its own ``negative_values.py``.
"""

from typing import NamedTuple

import numpy as np

from fracore._arrays import Indices, Real


class Dip(NamedTuple):
    """A negative value in one row and one column of a response."""

    row: int
    column: int
    time: float
    value: float


class Search(NamedTuple):
    """The negative value that was found, if any, and the last time that was sampled."""

    dip: Dip | None
    last: float


def dips_below(values: Real, floor: Real, times: Real | Indices) -> list[Dip]:
    """Return the lowest point of each channel's first stretch below ``-floor``, earliest first.

    The values are (p, q, N), and a channel is one of their p q rows.
    """
    below = values < -floor
    dips = []
    for i, j in np.argwhere(below.any(axis=2)).tolist():
        start = int(np.argmax(below[i, j]))
        # The appended False ends a stretch that lasts to the last sample.
        length = int(np.argmin(np.append(below[i, j, start:], False)))
        lowest = start + int(np.argmin(values[i, j, start : start + length]))
        dips.append(Dip(i, j, time=times[lowest].item(), value=float(values[i, j, lowest])))
    return sorted(dips, key=lambda dip: dip.time)


def outputs_and_sizes(C: Real, states: Real) -> tuple[Real, Real]:
    """Return ``C x`` for (n, q, N) states, and the size of the terms that each value sums."""
    return np.tensordot(C, states, 1), np.tensordot(np.abs(C), np.abs(states), 1)
