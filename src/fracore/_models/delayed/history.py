"""The states before the start, as panels."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legder, legval, legvander

from fracore._arrays import EPS, Mask, Real, without_float_warnings
from fracore._errors import AccuracyError
from fracore._numerics.piecewise import AT_END, TERMS, gauss_rule

Sampler = Callable[[Real], Real]
"""Returns the (N, n) states at N times."""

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


def _fit(sample: Sampler, low: Real, high: Real) -> tuple[Real, Real, Real]:
    """Return the panels on some intervals, and the (K, n) error and size of each."""
    nodes, weights = gauss_rule()
    times = low[:, None] + (high - low)[:, None] * np.append(nodes, [0.0, 1.0])
    # A jump on a knot belongs to neither side.
    times = times.clip(np.nextafter(low, high)[:, None], np.nextafter(high, low)[:, None])
    values = sample(times.ravel()).reshape(*times.shape, -1).transpose(0, 2, 1)
    panels = values[:, :, :TERMS] @ (
        weights[:, None] * legvander(2 * nodes - 1, TERMS - 1) * AT_END
    )
    ends = panels @ (legvander([-1.0, 1.0], TERMS - 1) * AT_END).T - values[:, :, TERMS:]
    errors = np.abs(panels[:, :, -2:]).sum(axis=2) + 0.1 * np.abs(ends).max(axis=2)
    return panels, errors, np.abs(values).max(axis=2)


def fit_history(sample: Sampler, delays: Real, horizon: float) -> History:
    """Resolve a function by bisection, on the times that some delay reaches within the horizon."""
    # Rounded up, since at a low order the response would feel even one missing double.
    ends = np.minimum(np.nextafter(horizon - delays, 0), 0)
    edges = np.unique([*-delays, *ends, 0.0])
    read = ((edges[:-1, None] >= -delays) & (edges[:-1, None] < ends)).any(axis=1)
    cuts = np.linspace(edges[:-1][read], edges[1:][read], _FIRST_PANELS + 1)
    low, high = cuts[:-1][np.diff(cuts, axis=0) > 0], cuts[1:][np.diff(cuts, axis=0) > 0]
    parts, size, count = [], np.zeros(1), 0
    before = np.full((1, 1), np.inf)
    while low.size:
        count += low.size
        if count > _MOST_PANELS:
            raise AccuracyError(
                f"the history could not be resolved near t = {low[0]:.6g}: it is noisy, or has "
                "too many jumps and corners"
            )
        panels, errors, sizes = _fit(sample, low, high)
        size = np.maximum(size, sizes.max(axis=0))
        # What bisection does not reduce is noise, such as that of single precision.
        allowed = np.where(errors > before / 3, _NOISE, _TOLERANCE) * size
        good = (errors <= allowed + 4 * EPS * size.max()).all(axis=1)
        done = good | (
            high - low <= np.maximum(2 * np.spacing(-low), 1e-21 * min(horizon, *delays))
        )
        parts.append((low[done], panels[done], ~good[done]))
        before = np.tile(errors[~done], (2, 1))
        middle = (low + high)[~done] / 2
        low, high = np.append(low[~done], middle), np.append(middle, high[~done])
    unread = edges[:-1][~read]
    parts.append((unread, np.zeros((len(unread), len(size), TERMS)), np.zeros(len(unread), bool)))

    starts, panels, jumps = (np.concatenate(each) for each in zip(*parts, strict=True))
    order = np.argsort(starts)
    knots, panels = np.append(starts[order], 0.0), panels[order]
    widths = np.diff(knots)
    breaks = jumps[order]
    breaks[1:-1] |= (widths[1:-1] < 0.75 * widths[:-2]) & (widths[1:-1] < 1.5 * widths[2:])
    steps = panels[1:] @ (AT_END * (-1.0) ** np.arange(TERMS)) - panels[:-1] @ AT_END
    breaks[1:] |= (np.abs(steps) > 100 * _TOLERANCE * size).any(axis=1)
    return History(knots, panels, breaks)


def _derivative(sample: Sampler, k: int, reach: float) -> tuple[Real, Real, Real]:
    """Return derivative k at 0 from the left, its error, and the size of the function."""
    widths = reach * 0.5 ** np.arange(30)
    panels, errors, sizes = _fit(sample, -widths, 0 * widths)
    values = legval(1.0, legder((panels * AT_END).T, k)).T * (2 / widths[:, None]) ** k
    noise = (errors + EPS * sizes) * (TERMS**2 / widths[:, None]) ** k / math.factorial(k)
    doubts = np.maximum(np.abs(np.diff(values, axis=0)), 0.01 * noise[1:])
    best = np.argmin(doubts, axis=0), np.arange(values.shape[1])
    return values[1:][best], doubts[best], sizes.max(axis=0)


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
