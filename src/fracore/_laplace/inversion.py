"""The inverse of a transform at given times: step, impulse and free responses."""

import contextlib
from collections.abc import Sequence
from functools import partial

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Real, without_float_warnings
from fracore._errors import AccuracyError, warn_dirac
from fracore._laplace.expansion import WIDEST_WINDOW, expand, widest_window
from fracore._laplace.exponential_sum import ExponentialSum, PoleModes
from fracore._laplace.problem import check_overflow
from fracore._laplace.summation import sum_at
from fracore._laplace.transform import LaplaceTransform
from fracore._numerics.power_series import ShortTimeSeries


@without_float_warnings
def invert(transform: LaplaceTransform, times: Real) -> Real:
    """Return the inverse of a transform at ascending times from 0 on, as (p, m, N).

    The value at 0 is the limit from the right. Dirac impulses are left out, with a warning.
    """
    out = transform.closed_form(times)
    if out is not None:
        return out
    out = after_start(transform, times)
    has_dirac = False
    if times[0] == 0:
        at_start, has_dirac = transform.series_at_infinity(1.0, for_limit=True).start()
        out[:, :, : times.searchsorted(0.0, "right")] = at_start[:, :, None]
    elif transform.may_be_improper:
        # The values asked for do not depend on this series, should it be too long to find.
        with contextlib.suppress(AccuracyError):
            _, has_dirac = transform.series_at_infinity(0.0).start()
    if has_dirac:
        warn_dirac()
    return out


def after_start(transform: LaplaceTransform, times: Real, origin: float = 0.0) -> Real:
    """Return the inverse of a transform at ``times - origin`` as (p, m, N), but zero at 0."""
    p, m = transform.shape
    check_memory((2.0 * p * m + 2) * len(times), "the response")
    out = np.empty((p * m, len(times)))
    start = len(times) if transform.vanishes else int(times.searchsorted(origin, "right"))
    out[:, :start] = 0
    if start < len(times):
        elapsed = times[start:] - origin if origin else times[start:]
        inverse = Inverse(transform, float(elapsed[0]), float(elapsed[-1]))
        inverse.fill(elapsed, out[:, start:])
    return out.reshape(p, m, len(times))


class Inverse:
    """The inverse of a transform from time `first` to `last`.

    The earliest times come from a power series, and the rest from one expansion for each window
    of times. The latest window is kept, which suits a stream of later and later times. A caller
    that already has the `series` of the transform may pass it.
    """

    def __init__(
        self,
        transform: LaplaceTransform,
        first: float,
        last: float,
        *,
        series: ShortTimeSeries | None = None,
    ) -> None:
        self._transform, self._last = transform, last
        self._series = transform.short_time_series(first, last) if series is None else series
        self._window: tuple[float, ExponentialSum] | None = None
        self._window_ratio = WIDEST_WINDOW

    def fill(self, times: Real, out: Real, without: Sequence[PoleModes] = ()) -> None:
        """Write the values at ascending times, none before an earlier call's, into (p m, N).

        The terms of some simple unstable poles may be left out.
        """
        # A series cannot leave a pole out.
        series = None if without else self._series
        start = 0
        while start < len(times):
            time = float(times[start])
            if series is not None and series.covers(time):
                part = slice(start, int(times.searchsorted(series.reach, "right")))
                series.fill(times[part], out[:, part])
            else:
                end, modes = self._window_at(time)
                part = slice(start, int(times.searchsorted(end, "right")))
                sum_at(modes.without(without), times[part], out[:, part])
                check_overflow(out[:, part], self._transform)
            start = part.stop

    def _window_at(self, time: float) -> tuple[float, ExponentialSum]:
        """Return the end of the window that holds a time, and its modes."""
        if self._window is None or time > self._window[0]:
            build = partial(expand, self._transform, time)
            end, modes, self._window_ratio = widest_window(
                build, start=time, limit=self._last, ratio=self._window_ratio
            )
            self._window = end, modes.require_accuracy()
        return self._window
