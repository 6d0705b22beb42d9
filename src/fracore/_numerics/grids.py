"""Grids of sample times."""

import numpy as np

from fracore import _kernels
from fracore._arrays import EPS, Real

# A grid is compared in pieces, which stay in cache and find out an uneven one early.
_PIECE = 1 << 15
# How far a time may lie from its place on an even grid, as a share of the grid's length.
_ROUNDING = 4 * EPS


def even_step(times: Real) -> float | None:
    """Return the step of a grid that is even up to the rounding of its length, or None."""
    span = float(times[-1] - times[0])
    step = span / (len(times) - 1)
    ramp = step * np.arange(min(len(times), _PIECE), dtype=np.float64)
    for start in range(0, len(times), len(ramp)):
        piece = np.ascontiguousarray(times[start : start + len(ramp)], float)
        if not _kernels.samples.follows(piece, ramp, times[0] + start * step, _ROUNDING * span):
            return None
    return step
