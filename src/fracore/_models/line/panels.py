"""Functions of time, resolved into Legendre panels by bisection."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from fracore._arrays import EPS, Real
from fracore._errors import AccuracyError
from fracore._numerics.piecewise import AT_END, TERMS, Piecewise, gauss_rule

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


def resolve(sample: Sampler, knots: Real, shortest: float, what: str) -> Panels:
    """Halve the intervals between some knots until a polynomial fits each, or it is too short."""
    nodes, weights = gauss_rule()
    project = weights[:, None] * legvander(2 * nodes - 1, TERMS - 1) * AT_END
    to_ends = (legvander([-1.0, 1.0], TERMS - 1) * AT_END).T
    low, high, parts, count = knots[:-1], knots[1:], [], 0
    while low.size:
        count += low.size
        if count > _MOST_PANELS + len(knots):
            raise AccuracyError(
                f"{what} could not be resolved near t = {low[0]:.6g}: it is noisy, or changes "
                "too often in this time"
            )
        width = high - low
        # A jump on a knot belongs to neither side.
        inset = np.minimum(16 * EPS * high, nodes[0] * width)
        times = np.column_stack([low[:, None] + width[:, None] * nodes, low + inset, high - inset])
        values, allowed = (
            each.reshape(-1, *times.shape).transpose(1, 0, 2) for each in sample(times.ravel())
        )
        fits, sizes = values[:, :, :TERMS] @ project, np.abs(values).max(axis=2)
        errors = np.abs(fits[:, :, -2:]).sum(axis=2)
        errors += 0.1 * np.abs(fits @ to_ends - values[:, :, TERMS:]).max(axis=2)
        # The times are rounded too, which shows on a steep slope.
        blur = 16 * np.abs(fits[:, :, 1:3]).sum(axis=2) * (inset / width)[:, None]
        blur *= (width > 1e6 * inset)[:, None]
        good = (errors <= TOLERANCE * sizes + allowed.max(axis=2) + blur).all(axis=1)
        done = good | (width <= np.maximum(64 * EPS * high, shortest))
        parts.append((low[done], fits[done], sizes[done], (errors + allowed.max(axis=2))[done]))
        middle = (low + high)[~done] / 2
        low, high = np.append(low[~done], middle), np.append(middle, high[~done])
    starts, fits, sizes, errors = (np.concatenate(each) for each in zip(*parts, strict=True))
    order = np.argsort(starts)
    return Panels(np.append(starts[order], knots[-1]), fits[order], sizes[order], errors[order])


def resolve_signal(signal: Signal, knots: Real, shortest: float, what: str) -> Panels:
    """Resolve one of the user's functions, to a tolerance set by its size between the knots."""
    floor = 0.1 * TOLERANCE * np.abs(signal(knots[:-1] + 0.618 * np.diff(knots))).max()
    return resolve(lambda t: (signal(t)[None], np.full((1, len(t)), floor)), knots, shortest, what)
