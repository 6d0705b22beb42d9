"""Functions of time, resolved into Legendre panels by bisection."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fracore._arrays import EPS, Mask, Real
from fracore._errors import AccuracyError
from fracore._numerics.bisection import Fits, bisect, sample_times
from fracore._numerics.piecewise import BASIS, Piecewise

Signal = Callable[[Real], Real]
"""Returns the values at N times."""

Data = Real | Signal
"""A constant, a sample for each time, or a function."""

Sampler = Callable[[Real], tuple[Real, Real]]
"""Returns the (rows, N) values at N times, and the misfit that is acceptable at each."""

TOLERANCE = 1e-11
"""The error that a fit may have, relative to the size of the function on its panel."""
NARROWEST = 64 * EPS
"""Bisection stops at panels of this width, relative to the time at which they end."""
OFF_GRID = 0.618
"""A share of an interval that is no round number, so that a probe there misses regular features."""

_MOST_PANELS = 400_000
# The relative error that a finished `Piecewise` declares.
_PIECEWISE_TOLERANCE = 1e-12
# The relative rounding that is allowed for in a time.
_TIME_ROUNDING = 16 * EPS
# A fit may be off by this many times the change of the function over that rounding, up to a share
# of its rise across the panel. With more, a jump would pass for a steep slope.
_SLOPE_ALLOWANCE = 16
_MOST_SHARE_OF_RISE = 1e-4
# Where a user's function is small, it is fitted to this share of its overall size.
_SIGNAL_FLOOR = 0.1 * TOLERANCE


@dataclass(frozen=True)
class Panels:
    """K + 1 `knots`, (K, rows, TERMS) `coefficients`, and the (K, rows) `sizes` and `errors`."""

    knots: Real
    coefficients: Real
    sizes: Real
    errors: Real

    def piecewise(self) -> Piecewise:
        """Return the form that gives values and means."""
        mesh = np.column_stack([self.knots, np.zeros_like(self.knots)])
        return Piecewise(mesh, self.coefficients, self.sizes, _PIECEWISE_TOLERANCE)

    def values(self, t: Real) -> Real:
        """Return the first row at some times."""
        return self.piecewise().means(t, 0.0)[:, 0]


@dataclass(frozen=True)
class _Function:
    """A function as the target of a bisection. The errors of its fits include what it allows."""

    sample: Sampler
    least_width: float
    name: str
    variable: str

    def fit(self, low: Real, high: Real, parent_errors: Real) -> tuple[Fits, Mask]:
        width = high - low
        # The ends move inwards by the rounding of the times, but never past a node.
        inset = np.minimum(_TIME_ROUNDING * high, BASIS.rule[0, 0] * width)
        times = sample_times(BASIS, low, high, inner=(low + inset, high - inset))
        values, allowed = (
            each.reshape(-1, *times.shape).transpose(1, 0, 2) for each in self.sample(times.ravel())
        )
        fits = Fits.of(BASIS, values, low=low, high=high)
        allowed = allowed.max(axis=2)
        rise = np.abs(fits.series[:, :, 1:3]).sum(axis=2)
        share_of_rise = np.minimum(_SLOPE_ALLOWANCE * inset / width, _MOST_SHARE_OF_RISE)
        timing_error = rise * share_of_rise[:, None]
        good = (fits.errors <= TOLERANCE * fits.sizes + allowed + timing_error).all(axis=1)
        return fits._replace(errors=fits.errors + allowed), np.asarray(good)

    def shortest(self, low: Real, high: Real) -> Real:
        return np.maximum(NARROWEST * high, self.least_width)

    def too_rough(self, time: float) -> AccuracyError:
        return AccuracyError(
            f"{self.name} could not be resolved near {self.variable} = {time:.6g}: it is noisy, "
            "or changes too often"
        )


def resolve(
    sample: Sampler, knots: Real, *, least_width: float, name: str, variable: str = "t"
) -> Panels:
    """Halve the intervals between some knots until a polynomial fits each, or it is too short."""
    function = _Function(sample, least_width=least_width, name=name, variable=variable)
    fits, _ = bisect(function, knots[:-1], knots[1:], most_panels=_MOST_PANELS + len(knots))
    return Panels(np.append(fits.low, knots[-1]), fits.series, sizes=fits.sizes, errors=fits.errors)


def resolve_signal(
    signal: Signal, knots: Real, *, least_width: float, name: str, variable: str = "t"
) -> Panels:
    """Resolve one of the user's functions, to a tolerance set by its size between the knots."""
    size = np.abs(signal(knots[:-1] + OFF_GRID * np.diff(knots))).max()

    def sample(t: Real) -> tuple[Real, Real]:
        return signal(t)[None], np.full((1, len(t)), _SIGNAL_FLOOR * size)

    return resolve(sample, knots, least_width=least_width, name=name, variable=variable)
