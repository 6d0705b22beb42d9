"""The inverse of a transform at given times: step, impulse and free responses."""

import contextlib
from collections.abc import Sequence
from functools import partial

import numpy as np

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import Complex, Real, without_float_warnings
from fracore._errors import AccuracyError, warn_dirac
from fracore._laplace.expansion import (
    NARROW,
    WINDOW,
    ExponentialSum,
    expand,
    overflow,
    widest_window,
)
from fracore._laplace.residues import PoleModes
from fracore._models.continuous.modal import by_eigenvalues
from fracore._models.continuous.series import ShortTimes, leading_terms
from fracore._models.continuous.transform import PencilTransform
from fracore._numerics.power_series import sum_powers

_TAYLOR_TERMS = 32
_TAYLOR_SPAN = 0.2
_TIMES_WORTH_A_POLYNOMIAL = 150


def sum_modes(rates: Complex, weights: Complex, times: Real, out: Real) -> None:
    """Write ``Re sum_k weights[k, c] exp(rates[k] t)`` into out[c]."""
    pairs = np.ascontiguousarray(rates).view(float).reshape(-1, 2)
    channels, work = np.ascontiguousarray(weights.T).view(float), _kernels.aligned(16 * len(rates))
    for part in _kernels.pieces(len(times), channels.size + 40 * len(rates)):
        _kernels.modes.sum_modes(pairs, channels, times[part], out[:, part], work)


def _dense_runs(times: Real) -> list[slice]:
    """Return, latest first, the short runs of time that hold many of the ascending times."""
    runs, stop = [], len(times)
    while stop > _TIMES_WORTH_A_POLYNOMIAL:
        start = int(times.searchsorted((1 - _TAYLOR_SPAN) * times[stop - 1]))
        if stop - start < _TIMES_WORTH_A_POLYNOMIAL:
            break
        runs.append(slice(start, stop))
        stop = start
    return runs


def _fill(modes: ExponentialSum, times: Real, out: Real) -> None:
    """Sum modes at ascending times. Where those are dense, smooth modes become a polynomial."""
    rates, weights = modes.rates, modes.weights.reshape(len(modes.rates), len(out))
    runs = _dense_runs(times) if rates.size else []
    sparse = slice(runs[-1].start if runs else None)
    sum_modes(rates, weights, times[sparse], out[:, sparse])
    if not runs:
        return
    ends, degrees = times[[run.stop - 1 for run in runs]], np.arange(float(_TAYLOR_TERMS))
    z = ends[:, None] * rates
    # Such a mode's Taylor terms about the end of a run fall like 0.3^j, beside the slowest mode.
    damping = np.minimum(z.real.max(axis=1, keepdims=True), 0) - z.real
    smooth = _TAYLOR_SPAN * np.abs(z) <= 0.3 * damping.clip(0) + 2
    ratios = np.ones((_TAYLOR_TERMS, len(rates)), complex)
    ratios[1:] = np.where(smooth.any(axis=0), -z[0], 0) / degrees[1:, None]
    taylor, values = np.cumprod(ratios, axis=0), np.where(smooth, np.exp(z), 0)
    for k, run in enumerate(runs):
        coefficients = (taylor @ (values[k, :, None] * weights)).real.T
        before = (ends[k] - times[run]) / ends[k] + 1e-300
        sum_powers(degrees, coefficients * (ends[k] / ends[0]) ** degrees, before, 1.0, out[:, run])
        if not smooth[k].all():
            rough = np.empty((len(out), len(before)))
            sum_modes(rates[~smooth[k]], weights[~smooth[k]], times[run], rough)
            out[:, run] += rough


class Inverse:
    """The inverse of a transform from time `first` to `last`.

    It keeps its latest window, so it is quick for a stream of later and later times.
    """

    def __init__(self, transform: PencilTransform, first: float, last: float) -> None:
        self.transform, self.last = transform, last
        self.series = ShortTimes(transform, first, last)
        self.window: tuple[float, ExponentialSum] | None = None
        self.ratio = WINDOW

    def fill(self, times: Real, out: Real, without: Sequence[PoleModes] = ()) -> None:
        """Write the values at ascending times, none before an earlier call's, into (p m, N).

        The terms of some simple unstable poles may be left out.
        """
        start = 0
        while start < len(times):
            time = float(times[start])
            short = not without and self.series.covers(time)
            end, modes = (self.series.reach, None) if short else self._window(time)
            part = slice(start, int(np.searchsorted(times, end, "right")))
            if modes is not None:
                _fill(modes.without(without), times[part], out[:, part])
                check_overflow(out[:, part], self.transform)
            else:
                self.series.fill(times[part], out[:, part])
            start = part.stop

    def _window(self, time: float) -> tuple[float, ExponentialSum]:
        if self.window is None or time > self.window[0]:
            build = partial(expand, self.transform, time)
            end, modes, self.ratio = widest_window(build, time, self.last, self.ratio, NARROW)
            self.window = end, modes.require_accuracy()
        return self.window


def check_overflow(values: Real, transform: PencilTransform) -> None:
    """Raise `DivergenceError` unless all values are finite."""
    if not np.isfinite(values).all():
        raise overflow(transform)


def after_start(transform: PencilTransform, times: Real, origin: float = 0.0) -> Real:
    """Return the inverse of a transform at ``times - origin`` as (p, m, N), but zero at 0."""
    p, m = transform.shape
    check_memory((2.0 * p * m + 2) * len(times), "the response")
    out = np.empty((p * m, len(times)))
    start = len(times) if transform.vanishes else int(np.searchsorted(times, origin, "right"))
    out[:, :start] = 0
    if start < len(times):
        later = times[start:] - origin if origin else times[start:]
        Inverse(transform, float(later[0]), float(later[-1])).fill(later, out[:, start:])
    return out.reshape(p, m, len(times))


@without_float_warnings
def invert(transform: PencilTransform, times: Real) -> Real:
    """Return the inverse of a transform at ascending times from 0 on, as (p, m, N)."""
    if (quick := by_eigenvalues(transform, times)) is not None:
        return quick
    out = after_start(transform, times)
    dirac = False
    if times[0] == 0:
        values, dirac = leading_terms(transform, 1.0, alone=True).start()
        out[:, :, : np.searchsorted(times, 0.0, "right")] = values[:, :, None]
    elif transform.pencil.singular:
        # The values asked for do not depend on this series, should it be too long to find.
        with contextlib.suppress(AccuracyError):
            dirac = leading_terms(transform, 0.0).start()[1]
    if dirac:
        warn_dirac()
    return out
