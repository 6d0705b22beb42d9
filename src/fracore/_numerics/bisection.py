"""Resolving a function into Legendre panels, by halving those that it does not fit."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fracore._arrays import Indices, Mask, Real
from fracore._numerics.legendre import LegendreBasis

# An error at an end shows a jump beyond the outer nodes. The fit of a smooth function is also worst
# there, so that error counts for less than the last coefficients do.
_WEIGHT_OF_ENDS = 0.1


class Fits(NamedTuple):
    """The (K, rows, size) `series` of a function with several rows, on the K panels [low, high].

    `errors` estimates the error of each series and `sizes` is its largest value; both (K, rows).
    """

    low: Real
    high: Real
    series: Real
    errors: Real
    sizes: Real

    @classmethod
    def of(cls, basis: LegendreBasis, values: Real, *, low: Real, high: Real) -> "Fits":
        """Fit the (K, rows, size + 2) values at the `sample_times` of some panels."""
        at_nodes, at_ends = values[:, :, : basis.size], values[:, :, basis.size :]
        series = at_nodes @ basis.to_series.T
        tails = np.abs(series[:, :, -2:]).sum(axis=2)
        fitted_ends = series @ np.column_stack([basis.at_start, basis.at_end])
        errors = tails + _WEIGHT_OF_ENDS * np.abs(fitted_ends - at_ends).max(axis=2)
        return cls(low, high, series=series, errors=errors, sizes=np.abs(values).max(axis=2))

    def select(self, which: Mask | Indices) -> "Fits":
        """Return some of the panels."""
        return Fits(*(part[which] for part in self))


def sample_times(basis: LegendreBasis, low: Real, high: Real, *, inner: Sequence[Real]) -> Real:
    """Return the Gauss nodes and then the two ends of each panel, as (K, size + 2).

    A jump on a knot belongs to neither side, so the times are kept between two `inner` limits.
    """
    first, last = inner
    times = np.column_stack([basis.nodes(low, high), low, high])
    return np.asarray(times.clip(first[:, None], last[:, None]))


class Target(Protocol):
    """A function to be resolved, with its own standard of accuracy."""

    def fit(self, low: Real, high: Real, parent_errors: Real) -> tuple[Fits, Mask]:
        """Fit the function on some panels, and tell which fits are good.

        `parent_errors` are those of the panels that these are halves of, or inf at the start.
        """

    def shortest(self, low: Real, high: Real) -> Real:
        """Return, for each panel, the width up to which it is not halved."""

    def too_rough(self, time: float) -> Exception:
        """Return the error for a function that needs too many panels near a time."""


def bisect(target: Target, low: Real, high: Real, *, most_panels: int) -> tuple[Fits, Mask]:
    """Halve some panels until each is good or too short, and try at most `most_panels` in all.

    Return the fits in ascending order, and which are good. The others hold a jump or a singularity.
    """
    finished, finished_good = [], []
    tried = 0
    parent_errors = np.full((1, 1), np.inf)
    while low.size:
        tried += low.size
        if tried > most_panels:
            raise target.too_rough(float(low[0]))
        fits, good = target.fit(low, high, parent_errors)
        done = good | (high - low <= target.shortest(low, high))
        finished.append(fits.select(done))
        finished_good.append(good[done])

        low, high = low[~done], high[~done]
        middle = (low + high) / 2
        low, high = np.append(low, middle), np.append(middle, high)
        parent_errors = np.tile(fits.errors[~done], (2, 1))

    fits = Fits(*map(np.concatenate, zip(*finished, strict=True)))
    order = np.argsort(fits.low)
    return fits.select(order), np.concatenate(finished_good)[order]
