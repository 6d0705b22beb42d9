"""Pairs of a lower and an upper end: bands of frequencies, and bounds on inputs."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_extended_real, as_real
from fracore._arguments.vectors import one_for_each
from fracore._arrays import Real

Bounds = tuple[ArrayLike | None, ArrayLike | None]

_LOWEST_FREQUENCY, _HIGHEST_FREQUENCY = 1e-30, 1e30
_MOST_DECADES = 24
# A band of exactly the most decades may exceed them by the rounding of its logarithm.
_DECADES_ROUNDING = 1e-9


def as_band(band: ArrayLike) -> tuple[float, float]:
    """Read the two ends of a band."""
    ends = as_real(band, "band")
    is_pair = ends.shape == (2,)
    if not (is_pair and _LOWEST_FREQUENCY <= ends[0] < ends[1] <= _HIGHEST_FREQUENCY):
        given = tuple(ends.tolist()) if is_pair else f"shape {ends.shape}"
        raise ValueError(
            f"band must be (low, high) with 0 < low < high, from 1e-30 to 1e30; got {given}"
        )
    decades = math.log10(ends[1] / ends[0])
    if decades > _MOST_DECADES + _DECADES_ROUNDING:
        raise ValueError(f"band spans {decades:.3g} decades, and the limit is {_MOST_DECADES}")
    return float(ends[0]), float(ends[1])


def as_bounds(bounds: Bounds | None, inputs: int) -> tuple[Real, Real]:
    """Return the lower and the upper bound of each input. None stands for no bound."""
    try:
        given_low, given_high = (None, None) if bounds is None else bounds
    except (TypeError, ValueError):
        raise TypeError(f"bounds must be a pair (low, high), got {bounds!r}") from None
    low = _as_bound(given_low, "the lower bound", inputs, absent=-np.inf)
    high = _as_bound(given_high, "the upper bound", inputs, absent=np.inf)
    crossed = low > high
    if crossed.any():
        j = int(np.argmax(crossed))
        raise ValueError(f"the bounds of input {j} cross: {low[j]} is above {high[j]}")
    return low, high


def _as_bound(value: ArrayLike | None, name: str, inputs: int, *, absent: float) -> Real:
    """Read one side of the bounds, where the infinity `absent` stands for no bound."""
    given = as_extended_real(absent if value is None else value, name)
    bound = one_for_each(given, name, inputs, of="inputs")
    if (np.isnan(given) | (given == -absent)).any():
        raise ValueError(f"{name} must be a number or {absent}, got {given}")
    return bound
