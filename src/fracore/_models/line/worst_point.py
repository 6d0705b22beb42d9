"""The sentence that tells a user where a result along a line is least accurate."""

import numpy as np

from fracore._arrays import Real


def describe_worst_point(x: Real, t: Real, errors: Real) -> str:
    """Name the position and the time of the largest of some (Nx, Nt) relative errors."""
    i, j = np.unravel_index(np.argmax(errors), errors.shape)
    return (
        f"The worst, at x = {x[i]:g} and t = {t[j]:g}, may be off by "
        f"{min(errors.max(), 1):.0e} of its size."
    )
