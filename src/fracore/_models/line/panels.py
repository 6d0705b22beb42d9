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

Sampler = Callable[[Real], tuple[Real, Real]]
"""Returns the (rows, N) values at N times, and the misfit that is acceptable at each."""

TOLERANCE = 1e-11
_MOST_PANELS = 400_000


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
        return Piecewise(mesh, self.coefficients, self.sizes, 1e-12)


@dataclass(frozen=True)
class _Function:
    """A function as the target of a bisection. The errors of its fits include what it allows."""

    sample: Sampler
    least_width: float
    name: str

    def fit(self, low: Real, high: Real, parent_errors: Real) -> tuple[Fits, Mask]:
        width = high - low
        # The ends move inwards by the rounding of the times, but never past a node.
        inset = np.minimum(16 * EPS * high, BASIS.rule[0, 0] * width)
        times = sample_times(BASIS, low, high, inner=(low + inset, high - inset))
        values, allowed = (
            each.reshape(-1, *times.shape).transpose(1, 0, 2) for each in self.sample(times.ravel())
        )
        fits, allowed = Fits.of(BASIS, values, low=low, high=high), allowed.max(axis=2)
        # The rounding of the times shows on a steep slope. Very short panels get no allowance
        # for it, since a jump would pass for a slope there.
        rise = np.abs(fits.series[:, :, 1:3]).sum(axis=2)
        timing_error = 16 * rise * (inset / width)[:, None] * (width > 1e6 * inset)[:, None]
        good = (fits.errors <= TOLERANCE * fits.sizes + allowed + timing_error).all(axis=1)
        return fits._replace(errors=fits.errors + allowed), np.asarray(good)

    def shortest(self, low: Real, high: Real) -> Real:
        return np.maximum(64 * EPS * high, self.least_width)

    def too_rough(self, time: float) -> AccuracyError:
        return AccuracyError(
            f"{self.name} could not be resolved near t = {time:.6g}: it is noisy, or changes "
            "too often in this time"
        )


def resolve(sample: Sampler, knots: Real, shortest: float, what: str) -> Panels:
    """Halve the intervals between some knots until a polynomial fits each, or it is too short."""
    function = _Function(sample, least_width=shortest, name=what)
    fits, _ = bisect(function, knots[:-1], knots[1:], most_panels=_MOST_PANELS + len(knots))
    return Panels(np.append(fits.low, knots[-1]), fits.series, sizes=fits.sizes, errors=fits.errors)


def resolve_signal(signal: Signal, knots: Real, shortest: float, what: str) -> Panels:
    """Resolve one of the user's functions, to a tolerance set by its size between the knots."""
    floor = 0.1 * TOLERANCE * np.abs(signal(knots[:-1] + 0.618 * np.diff(knots))).max()
    return resolve(lambda t: (signal(t)[None], np.full((1, len(t)), floor)), knots, shortest, what)
