"""The states before the start, as panels."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fracore._arrays import EPS, Mask, Real, without_float_warnings
from fracore._errors import AccuracyError
from fracore._numerics.bisection import Fits, bisect, sample_times
from fracore._numerics.piecewise import BASIS, TERMS

Sampler = Callable[[Real], Real]
"""Returns the (N, n) states at N times."""

# The error of a panel over the size of its state, and what is accepted of a noisy history.
_TOLERANCE, _NOISE = 1e-10, 1e-7
_FIRST_PANELS, _MOST_PANELS = 128, 100_000


@dataclass(frozen=True)
class History:
    """(K, n, TERMS) `panels` between `knots` that end at 0, and which of them open with a break."""

    knots: Real
    panels: Real
    breaks: Mask

    @classmethod
    def constant(cls, state: Real, reach: float) -> "History":
        """Return the history that stays at one state."""
        panels = np.zeros((1, len(state), TERMS))
        panels[0, :, 0] = state
        return cls(np.array([-reach, 0.0]), panels, np.zeros(1, bool))


def _fit(sample: Sampler, low: Real, high: Real) -> Fits:
    """Return the fits of the states on some intervals."""
    inner = np.nextafter(low, high), np.nextafter(high, low)
    times = sample_times(BASIS, low, high, inner=inner)
    values = sample(times.ravel()).reshape(*times.shape, -1).transpose(0, 2, 1)
    return Fits.of(BASIS, values, low=low, high=high)


class _Past:
    """A history as the target of a bisection. `sizes` is the largest value of each state so far."""

    def __init__(self, sample: Sampler, least_width: float) -> None:
        self.sizes = np.zeros(1)
        self._sample = sample
        self._least_width = least_width

    def fit(self, low: Real, high: Real, parent_errors: Real) -> tuple[Fits, Mask]:
        fits = _fit(self._sample, low, high)
        self.sizes = np.maximum(self.sizes, fits.sizes.max(axis=0))
        # What bisection does not reduce is noise, such as that of single precision.
        stalled = fits.errors > parent_errors / 3
        allowed = np.where(stalled, _NOISE, _TOLERANCE) * self.sizes + 4 * EPS * self.sizes.max()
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
    # Rounded up, since at a low order the response would feel even one missing double.
    ends = np.minimum(np.nextafter(horizon - delays, 0), 0)
    edges = np.unique([*-delays, *ends, 0.0])
    read = ((edges[:-1, None] >= -delays) & (edges[:-1, None] < ends)).any(axis=1)
    cuts = np.linspace(edges[:-1][read], edges[1:][read], _FIRST_PANELS + 1)
    low, high = cuts[:-1][np.diff(cuts, axis=0) > 0], cuts[1:][np.diff(cuts, axis=0) > 0]
    past = _Past(sample, least_width=1e-21 * min(horizon, *delays))
    fits, good = bisect(past, low, high, most_panels=_MOST_PANELS)

    # Each interval that no delay reads is one panel of zeros.
    unread = edges[:-1][~read]
    places = np.searchsorted(fits.low, unread)
    knots = np.append(np.insert(fits.low, places, unread), 0.0)
    panels = np.insert(fits.series, places, 0.0, axis=0)
    breaks = np.insert(~good, places, False)
    # Bisection closes in on a corner, and so leaves its shortest panels there.
    widths = np.diff(knots)
    breaks[1:-1] |= (widths[1:-1] < 0.75 * widths[:-2]) & (widths[1:-1] < 1.5 * widths[2:])
    breaks[1:] |= (np.abs(BASIS.jumps(panels)[1:]) > 100 * _TOLERANCE * past.sizes).any(axis=1)
    return History(knots, panels, breaks)


def _derivative(sample: Sampler, k: int, reach: float) -> tuple[Real, Real, Real]:
    """Return derivative k at 0 from the left, its error, and the size of the function."""
    widths = reach * 0.5 ** np.arange(30)
    fits = _fit(sample, -widths, 0 * widths)
    at_end = BASIS.at_end @ np.linalg.matrix_power(BASIS.derivative, k)
    values = fits.series @ at_end / widths[:, None] ** k
    noise = (fits.errors + EPS * fits.sizes) * (TERMS**2 / widths[:, None]) ** k / math.factorial(k)
    doubts = np.maximum(np.abs(np.diff(values, axis=0)), 0.01 * noise[1:])
    best = np.argmin(doubts, axis=0), np.arange(values.shape[1])
    return values[1:][best], doubts[best], fits.sizes.max(axis=0)


@without_float_warnings
def final_derivatives(sample: Sampler, order: Real, longest: float, horizon: float) -> Real:
    """Return x(0), and the derivatives from the left that orders above 1 start from, as (k, n)."""
    start = np.zeros((math.ceil(order.max(initial=1.0)), len(order)))
    start[0] = sample(np.zeros(1))[0]
    for k in range(1, len(start) if horizon else 0):
        # Times before the longest delay are asked for only if it is too short to show a slope.
        for reach in (min(longest or horizon, horizon), horizon):
            values, doubts, sizes = _derivative(sample, k, reach)
            if (doubts <= 1e-7 * (np.abs(values) + sizes / max(reach, horizon / 100) ** k))[
                order > k
            ].all():
                start[k] = np.where(order > k, values, 0.0)
                break
        else:
            raise AccuracyError(
                f"an order above {k} starts from derivative {k} of the history at 0, which could "
                "not be found accurately; pass the initial conditions as x0"
            )
    return start
