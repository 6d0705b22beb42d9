"""The voltage or the current along a line at the start, as a value at x = 0 and its increments."""

from dataclasses import dataclass

import numpy as np

from fracore._arrays import Real
from fracore._models.line.increments import Increments
from fracore._models.line.panels import Data
from fracore._models.line.source import Source
from fracore._numerics.piecewise import BASIS, TERMS

# A change across a panel is rounding if it is below this share of the values on the panel.
_CHANGE_ROUNDING = 1e-13
# The error of a slope is taken to be this many times its last term.
_LAST_TERM_FACTOR = 4
# A train of oscillations takes at least this many curved panels of about one width, each of which
# spans at most about so many radians. The panels that close in on a singularity are fewer.
_PANELS_OF_A_TRAIN = 8
_RADIANS_IN_A_PANEL = 3.0
# A panel is curved if the terms of its slope after the first two exceed this share of the profile.
_CURVED = 1e-10


@dataclass(frozen=True)
class Profile:
    """A function of x: its `start` at 0, its `increments` from there, and its largest `size`."""

    start: float
    increments: Increments
    size: float

    @classmethod
    def uniform(cls, value: float) -> "Profile":
        """Return the profile that has one value everywhere."""
        return cls(value, Increments(np.zeros(0), np.zeros(0), np.zeros((0, TERMS))), abs(value))

    @classmethod
    def of(cls, data: Data, x: Real, *, length: float, name: str) -> "Profile":
        """Resolve a constant or a function. A jump or a corner at one of the x is exactly there."""
        if not callable(data):
            return cls.uniform(float(data))
        split = Source.from_function(data, np.union1d(x, length), name=name, variable="x")
        knots = split.slope.knots
        slopes = split.slope.panels[:, 0] * np.diff(knots)[:, None]
        varies = np.abs(slopes).max(axis=1) > _CHANGE_ROUNDING * split.slope.sizes[:, 0]
        places, heights = split.jumps[:, split.jumps[0] > 0]
        jumps = heights[:, None] * np.eye(1, TERMS)

        low = np.append(places, knots[:-1][varies])
        high = np.append(places, knots[1:][varies])
        order = np.lexsort((high, low))
        series = np.vstack([jumps, slopes[varies]])
        return cls(split.start, Increments(low[order], high[order], series[order]), split.size)

    def __call__(self, x: Real) -> Real:
        """Return the values at some positions, which at a jump are the limits from the left."""
        return self.start + self.increments.changes(x)

    def derivative_errors(self, x: Real, order: float) -> Real:
        """Estimate the errors in a derivative of an order up to 1, by the panels that touch x."""
        cells = self.increments
        widths = cells.high - cells.low
        # The slope has one term fewer than the fit.
        last_terms = np.abs(cells.series[:, -2]) * BASIS.at_end[-2]
        errors = _LAST_TERM_FACTOR * last_terms / np.where(widths > 0, widths, 1.0) ** order
        firsts, stops = np.searchsorted(cells.high, x), np.searchsorted(cells.low, x, "right")
        return np.array([errors[a:b].max(initial=0.0) for a, b in zip(firsts, stops, strict=True)])

    def change_near(self, x: Real, radii: Real) -> Real:
        """Return how much the profile changes within some distance of each x, but not at x."""
        cells = self.increments
        changes = np.abs(cells.series[:, 0])
        is_exact = (cells.high == cells.low) & np.isin(cells.low, x)
        changes[is_exact] = 0
        firsts = np.searchsorted(cells.low, x - radii)
        stops = np.searchsorted(cells.high, x + radii, "right")
        return np.array([changes[a:b].sum() for a, b in zip(firsts, stops, strict=True)])

    @property
    def wavenumber(self) -> float:
        """About the highest wavenumber of a train of oscillations in the profile, or else 0."""
        cells = self.increments
        is_curved = np.abs(cells.series[:, 2:]).max(axis=1) > _CURVED * self.size
        exponents = np.frexp((cells.high - cells.low)[is_curved])[1]
        octaves, counts = np.unique(exponents, return_counts=True)
        widths = np.ldexp(0.5, octaves[counts >= _PANELS_OF_A_TRAIN])
        return float(_RADIANS_IN_A_PANEL / widths.min(initial=np.inf))


Profiles = tuple[Profile, Profile]
"""The initial voltage and the initial current."""
