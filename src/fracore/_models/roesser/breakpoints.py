"""Finding jumps and corners of a function, by zooming in on its largest second difference."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fracore._arrays import EPS, Real

_PROBES = 33
_MOST_ZOOMS = 40
# The relative rounding that is allowed for in a value, and in a time.
_ROUNDING = 32 * EPS
# A smooth function looks straight on a wide interval. One that does so only on less than this
# share of the first interval has a corner.
_CORNER_WIDTH = 1e-8


class Breakpoint(NamedTuple):
    """The first double after a jump, or the time of a corner."""

    time: float
    is_jump: bool


def find_breakpoint(function: Callable[[Real], Real], low: float, high: float) -> Breakpoint | None:
    """Return a jump or a corner in an interval, or None if the function is smooth there."""
    first_width = high - low
    noise = 0.0
    for _ in range(_MOST_ZOOMS):
        t = np.unique(np.linspace(low, high, _PROBES))
        values = function(t)
        if len(t) <= 1:
            return None
        changes = np.abs(np.diff(values))
        if len(t) < _PROBES:
            # The probes are adjacent doubles, and the function is still not straight.
            return Breakpoint(float(t[1 + np.argmax(changes)]), is_jump=True)
        second_differences = np.abs(np.diff(values, 2))
        slope = np.median(changes) / (t[1] - t[0])
        noise = max(noise, _ROUNDING * np.abs(values).max())
        if second_differences.max() <= noise + _ROUNDING * high * slope:
            if high - low < _CORNER_WIDTH * first_width:
                return Breakpoint(float(low + high) / 2, is_jump=False)
            return None
        # Keep the three points of the largest second difference, and one more on each side.
        k = int(np.argmax(second_differences))
        low, high = t[max(k - 1, 0)], t[min(k + 3, _PROBES - 1)]
    return None
