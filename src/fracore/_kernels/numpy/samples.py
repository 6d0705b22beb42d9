"""Checks of long records."""

import numpy as np

from fracore._arrays import Real, without_float_warnings


def copy_checked(source: Real, target: Real, ascending: bool) -> bool:
    """Copy one or more numbers. Return whether they are finite and, if asked, never fall."""
    target[:] = source
    if ascending and (source[1:] < source[:-1]).any():
        return False
    return bool(np.isfinite(source).all())


def ascends(values: Real) -> bool:
    """Tell whether one or more numbers are finite and never fall."""
    return bool(np.isfinite(values).all()) and not (values[1:] < values[:-1]).any()


@without_float_warnings
def follows(times: Real, ramp: Real, offset: float, within: float) -> bool:
    """Tell whether times[k] - ramp[k] is everywhere within some distance of `offset`.

    `ramp` may be longer than `times`.
    """
    gaps = np.abs((times - ramp[: len(times)]) - offset)
    return not (gaps > within).any()
