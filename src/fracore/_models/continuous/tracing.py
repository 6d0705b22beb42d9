"""The responses of continuous systems as curves.

A curve can be traced a second time, on other contours and panels and with its data scaled, so that
the two have errors of their own. Their difference then measures those errors.
"""

import math
from dataclasses import replace

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Complex, Real, without_float_warnings
from fracore._errors import AccuracyError
from fracore._laplace.inversion import Inverse
from fracore._models.continuous.transform import PencilTransform
from fracore._models.curves import CURVE_BASIS, NODES, Curve
from fracore._numerics.accuracy import RESPONSE_CURVE
from fracore._numerics.power_series import SAME_POWER, PowerSeries, add_series
from fracore._resolvent.short_times import MOST_ENTRIES

SECOND = 0.9390851332151607
"""What a second tracing scales its data and its panels by."""

_MOST_CYCLES = 100_000
_RESOLVED = 1e-13


def graded_knots(start: float, end: float, poles: Complex) -> Real:
    """Return panels that at most double the time, and span a cycle of any pole that is alive."""
    doublings = range(math.ceil(math.log2(end / start) - 1e-9))
    knots = np.array([*(math.ldexp(start, k) for k in doublings), end])
    if not poles.size:
        return knots
    widths = np.diff(knots)
    alive = np.exp(np.minimum(poles.real, 0) * knots[:-1, None] / 30)
    phases = widths * (np.abs(poles) * alive).max(axis=1)
    cycles = phases.sum() / (2 * np.pi)
    if not cycles <= _MOST_CYCLES:
        raise AccuracyError(
            f"the system rings or grows for about {cycles:.3g} cycles by t = {end:g}, and "
            f"the limit is {_MOST_CYCLES:,}; take a shorter horizon"
        )
    steps = np.concatenate([[0], np.ceil(phases / 6).clip(1).cumsum()])
    return np.asarray(np.interp(np.arange(steps[-1] + 1), steps, knots))


def _head(transform: PencilTransform, end: float, share: float) -> tuple[Real, Real, float]:
    """Return the exponents and coefficients of the series, and the time up to which it is used."""
    (p, m), width = transform.shape, max(MOST_ENTRIES // max(transform.pencil.n, 1), 1)
    groups, start = [], end
    for first in range(0, m, width):
        columns = slice(first, first + width)
        part = replace(transform, B={power: B[:, columns] for power, B in transform.B.items()})
        if not part.vanishes:
            series = part.short_time_series(1e-300, end)
            if series is None or series.reach < 1e-12 * end:
                series = part.short_time_series(1e-300, end, lenient=True)
            if series is None:
                start = 0.0
                break
            groups.append((columns, series))
            start = min(start, series.reach)
    # High powers of time are left to the panels only where they are large enough to be checked.
    start *= share / 8
    if not start > max(1e-200 * end, 1e-250):
        raise AccuracyError(
            "the time scales of this system span too many decades for a quadrature up to "
            f"t = {end:g}; its orders may be too small"
        )
    parts = [PowerSeries(np.zeros(1), *np.zeros((2, 1, p, m)))]
    for columns, series in groups:
        terms = np.zeros((len(series.exponents), p, m))
        scaled = series.coefficients * (start / series.unit) ** series.exponents
        terms[:, :, columns] = scaled.T.reshape(terms[:, :, columns].shape)
        parts.append(PowerSeries(series.exponents, terms, 0 * terms))
    whole = add_series(parts)
    kept = whole.coefficients.any(axis=(1, 2)) | (np.abs(whole.exponents) < SAME_POWER)
    return whole.exponents[kept], whole.coefficients[kept], start


def _sample(transform: PencilTransform, low: Real, high: Real, last: float) -> Real:
    times = CURVE_BASIS.nodes(low, high).ravel()
    out = np.zeros((math.prod(transform.shape), len(times)))
    if not transform.vanishes:
        Inverse(transform, float(times[0]), last).fill(times, out)
    return np.ascontiguousarray(out.T).reshape(len(low), NODES, *transform.shape)


def _roughness(curve: Curve) -> Real:
    """Return the error of each panel over the size of its row, where halving would lower it."""
    sizes = np.abs(curve.series).max(axis=3) * np.sqrt(np.diff(curve.knots))[:, None, None]
    tails, rows = sizes[:, -2:].max(axis=1), sizes.max(axis=(0, 1)) + 1e-300
    # A series that has stopped falling at a low level shows only rounding.
    noise = (tails > 0.01 * sizes[:, -8:-6].max(axis=1)) & (tails < 1e-10 * rows.max())
    falls = (sizes[:, -2:].max(axis=1) / sizes[:, -4:-2].max(axis=1).clip(1e-300)).clip(max=1)
    return np.asarray((tails * falls * ~noise / rows).max(axis=1))


@without_float_warnings
def trace(transform: PencilTransform, end: float, second: bool = False) -> Curve:
    """Return the inverse of a transform up to `end`, without its Dirac terms."""
    share = SECOND if second else 1.0
    transform = replace(transform, B={power: share * B for power, B in transform.B.items()})
    exponents, head, start = _head(transform, end, share)
    knots = graded_knots(start, end, transform.poles.locations)
    check_memory(8.0 * NODES * len(knots) * head[0].size, "the quadrature")
    curve = Curve(exponents, head, knots, _sample(transform, knots[:-1], knots[1:], end / share))
    for _ in range(6 if head.size else 0):
        rough = _roughness(curve) > _RESOLVED
        if not rough.any() or len(rough) > _MOST_CYCLES:
            break
        middles = (curve.knots[:-1] + curve.knots[1:])[rough] / 2
        knots, new = np.sort(np.append(curve.knots, middles)), np.repeat(rough, 1 + rough)
        values = np.repeat(curve.values, 1 + rough, axis=0)
        values[new] = _sample(transform, knots[:-1][new], knots[1:][new], end / share)
        curve = replace(curve, knots=knots, values=values)
    if head.size:
        error = _roughness(curve).max()
        RESPONSE_CURVE.require(
            error, warning=f"the quadrature resolves this response to only {error:.0e} of its size"
        )
    return curve.mapped(lambda values: values / share) if second else curve
