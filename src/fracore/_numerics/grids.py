"""Grids of sample times."""

import numpy as np

from fracore import _kernels
from fracore._arrays import EPS, Real


def even_step(times: Real) -> float | None:
    """Return the step of a grid that is even up to the rounding of its own length."""
    span = float(times[-1] - times[0])
    step = span / (len(times) - 1)
    # In pieces that stay in cache, and so that an uneven grid is found out early.
    ramp = step * np.arange(min(len(times), 1 << 15), dtype=np.float64)
    for start in range(0, len(times), len(ramp)):
        piece = np.ascontiguousarray(times[start : start + len(ramp)], float)
        if not _kernels.samples.follows(piece, ramp, times[0] + start * step, 4 * EPS * span):
            return None
    return step
