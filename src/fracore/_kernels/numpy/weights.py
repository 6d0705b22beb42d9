"""The weights of the fractional integral on an uneven grid."""

import numpy as np

from fracore._arrays import Real, without_float_warnings

# A step that is a smaller part of its lag, an empty one for instance, has the limiting share.
_SHORTEST = 1e-300


@without_float_warnings
def fill_shares(
    times: Real, before: Real, start: int, order: float, linear: bool, lags: Real, shares: Real
) -> None:
    """Write how long before times[start + i] step j began, and its weight over a unit step's.

    They go into lags[i, j] and shares[i, j]. Step j runs from before[j] to times[j], and holds a
    unit rise if `linear`, else a unit level. If it takes the part u of the lag, its share is
    ``(1 - (1 - u)^p) / (p u)`` with p = order + 1, or else ``1 - (1 - u)^order``. A step that is
    still to come gets the lag 1 and the share 0.
    """
    count, columns = shares.shape
    now, ends, beginnings = times[start : start + count, None], times[:columns], before[:columns]
    np.subtract(now, beginnings, out=lags)
    # This is u / (1 - u), with no cancellation. fmax also takes care of 0 / 0.
    stretch = np.fmax((ends - beginnings) / (now - ends), _SHORTEST if linear else 0.0)
    power = order + linear
    change = np.expm1(-power * np.log1p(stretch))
    np.multiply(change, (-1 - 1 / stretch) / power if linear else -1.0, out=shares)
    to_come = np.arange(columns - start) > np.arange(count)[:, None]
    np.copyto(lags[:, start:], 1.0, where=to_come)
    np.copyto(shares[:, start:], 0.0, where=to_come)
