"""The states before the start: a function resolved into panels, and its derivatives at 0."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fracore._arrays import EPS, Mask, Real, without_float_warnings
from fracore._errors import AccuracyError
from fracore._numerics.bisection import Fits, bisect, sample_times
from fracore._numerics.piecewise import BASIS, TERMS

Sampler = Callable[[Real], Real]
"""Returns the (N, n) states at N times."""

# The error that a panel may have, relative to the size of its state.
_TOLERANCE = 1e-10
# An error that halving a panel does not divide by this is noise, such as that of single precision.
_LEAST_REDUCTION = 3
_NOISE_TOLERANCE = 1e-7
# Any state may have this error, relative to the largest state.
_ROUNDING = 4 * EPS

_FIRST_PANELS = 128
_MOST_PANELS = 100_000
# The width at which halving stops, relative to the shortest delay or the horizon.
_LEAST_WIDTH = 1e-21
# A larger relative step from one panel to the next is a jump.
_LEAST_JUMP = 100 * _TOLERANCE
# Widths differ by powers of 2. These ratios mean "narrower" and "no wider" in spite of rounding.
_NARROWER, _NO_WIDER = 0.75, 1.5

# A derivative is estimated on this many panels that end at 0, each half as wide as the last.
_DERIVATIVE_PANELS = 30
# Its error is taken to be at least this share of the worst that the fit's error could cause.
_SHARE_OF_WORST_ERROR = 0.01
_DERIVATIVE_TOLERANCE = 1e-7
# A derivative near 0 is judged by the function's size, over a time of at least horizon / this.
_MOST_TIME_SCALES = 100


@dataclass(frozen=True)
class History:
    """(K, n, TERMS) `panels` between `knots` that end at 0.

    `breaks` marks the panels that start with a jump or a corner.
    """

    knots: Real
    panels: Real
    breaks: Mask

    @classmethod
    def constant(cls, state: Real, duration: float) -> "History":
        """Return the history that stays at one state."""
        panels = np.zeros((1, len(state), TERMS))
        panels[0, :, 0] = state
        return cls(np.array([-duration, 0.0]), panels, np.zeros(1, bool))


def _fit(sample: Sampler, low: Real, high: Real) -> Fits:
    """Return the fits of the states on some intervals."""
    inner = np.nextafter(low, high), np.nextafter(high, low)
    times = sample_times(BASIS, low, high, inner=inner)
    values = sample(times.ravel()).reshape(*times.shape, -1).transpose(0, 2, 1)
    return Fits.of(BASIS, values, low=low, high=high)


class _HistoryTarget:
    """A history as the target of a bisection. `sizes` is the largest value of each state so far."""

    def __init__(self, sample: Sampler, least_width: float) -> None:
        self.sizes = np.zeros(1)
        self._sample = sample
        self._least_width = least_width

    def fit(self, low: Real, high: Real, parent_errors: Real) -> tuple[Fits, Mask]:
        fits = _fit(self._sample, low, high)
        self.sizes = np.maximum(self.sizes, fits.sizes.max(axis=0))
        is_noise = fits.errors > parent_errors / _LEAST_REDUCTION
        tolerances = np.where(is_noise, _NOISE_TOLERANCE, _TOLERANCE)
        allowed = tolerances * self.sizes + _ROUNDING * self.sizes.max()
        return fits, np.asarray((fits.errors <= allowed).all(axis=1))

    def shortest(self, low: Real, high: Real) -> Real:
        return np.asarray(np.maximum(2 * np.spacing(-low), self._least_width))

    def too_rough(self, time: float) -> AccuracyError:
        return AccuracyError(
            f"the history could not be resolved near t = {time:.6g}: it is noisy, or has "
            "too many jumps and corners"
        )


def fit_history(sample: Sampler, delays: Real, horizon: float) -> History:
    """Resolve a function by bisection, on the times that some delay reaches within the horizon."""
    edges, is_read = _intervals_read(delays, horizon)
    starts, ends = edges[:-1], edges[1:]
    cuts = np.linspace(starts[is_read], ends[is_read], _FIRST_PANELS + 1)
    has_width = np.diff(cuts, axis=0) > 0
    target = _HistoryTarget(sample, least_width=_LEAST_WIDTH * min(horizon, *delays))
    fits, is_good = bisect(
        target, cuts[:-1][has_width], cuts[1:][has_width], most_panels=_MOST_PANELS
    )

    # Each interval that no delay reads is one panel of zeros.
    unread = starts[~is_read]
    positions = np.searchsorted(fits.low, unread)
    knots = np.append(np.insert(fits.low, positions, unread), 0.0)
    panels = np.insert(fits.series, positions, 0.0, axis=0)

    breaks = np.insert(~is_good, positions, values=False)
    # Bisection closes in on a corner, and so leaves a local minimum of the widths there.
    widths = np.diff(knots)
    before, own, after = widths[:-2], widths[1:-1], widths[2:]
    breaks[1:-1] |= (own < _NARROWER * before) & (own < _NO_WIDER * after)
    jumps = np.abs(BASIS.jumps(panels)[1:])
    breaks[1:] |= (jumps > _LEAST_JUMP * target.sizes).any(axis=1)
    return History(knots, panels, breaks)


def _intervals_read(delays: Real, horizon: float) -> tuple[Real, Mask]:
    """Cut the past into intervals. Return their edges, and which of them some delay reads."""
    # Rounded up, since at a low order the response would feel even one missing double.
    last_read = np.minimum(np.nextafter(horizon - delays, 0), 0)
    edges = np.unique([*-delays, *last_read, 0.0])
    starts = edges[:-1, None]
    return edges, np.asarray(((starts >= -delays) & (starts < last_read)).any(axis=1))


@without_float_warnings
def final_derivatives(sample: Sampler, order: Real, *, longest: float, horizon: float) -> Real:
    """Return x(0), and the derivatives from the left that orders above 1 start from, as (k, n).

    `longest` is the longest delay.
    """
    start = np.zeros((math.ceil(order.max(initial=1.0)), len(order)))
    start[0] = sample(np.zeros(1))[0]
    if horizon == 0:
        return start
    for k in range(1, len(start)):
        start[k] = _checked_derivative(sample, k, needed=order > k, longest=longest, span=horizon)
    return start


def _checked_derivative(
    sample: Sampler, k: int, *, needed: Mask, longest: float, span: float
) -> Real:
    """Return derivative k at 0 of the `needed` states, and 0 for the others."""
    # Times before the longest delay are asked for only if it is too short to show a slope.
    for widest in (min(longest or span, span), span):
        estimate = _estimate_derivative(sample, k, widest)
        time_scale = max(widest, span / _MOST_TIME_SCALES)
        scales = np.abs(estimate.values) + estimate.function_sizes / time_scale**k
        is_accurate = estimate.errors <= _DERIVATIVE_TOLERANCE * scales
        if is_accurate[needed].all():
            return np.where(needed, estimate.values, 0.0)
    raise AccuracyError(
        f"an order above {k} starts from derivative {k} of the history at 0, which could "
        "not be found accurately; pass the initial conditions as x0"
    )


class _Derivative(NamedTuple):
    """A derivative of each state, its estimated error, and the largest value of the state."""

    values: Real
    errors: Real
    function_sizes: Real


def _estimate_derivative(sample: Sampler, k: int, widest: float) -> _Derivative:
    """Differentiate fits on ever narrower panels, and take the value that has changed least."""
    widths = widest * 0.5 ** np.arange(_DERIVATIVE_PANELS)
    fits = _fit(sample, -widths, np.zeros_like(widths))
    at_end = BASIS.at_end @ np.linalg.matrix_power(BASIS.derivative, k)
    values = fits.series @ at_end / widths[:, None] ** k
    # By Markov's inequality, each derivative magnifies an error by the order of TERMS² / width.
    magnification = (TERMS**2 / widths[:, None]) ** k
    worst_errors = (fits.errors + EPS * fits.sizes) * magnification / math.factorial(k)
    changes = np.abs(np.diff(values, axis=0))
    errors = np.maximum(changes, _SHARE_OF_WORST_ERROR * worst_errors[1:])
    best = np.argmin(errors, axis=0), np.arange(values.shape[1])
    return _Derivative(values[1:][best], errors[best], fits.sizes.max(axis=0))
