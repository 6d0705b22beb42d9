"""The responses of continuous systems as curves: a series near 0, and Gauss panels after it.

A curve can be traced a second time, on other contours and panels and with its data scaled, so that
the two have errors of their own. Their difference then measures those errors.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Complex, Mask, Real, without_float_warnings
from fracore._errors import AccuracyError
from fracore._laplace.inversion import Inverse
from fracore._models.continuous.transform import PencilTransform
from fracore._models.curves import CURVE_BASIS, NODES, Curve
from fracore._numerics.accuracy import RESPONSE_CURVE
from fracore._numerics.power_series import SAME_POWER, PowerSeries, ShortTimeSeries, add_series
from fracore._resolvent.short_times import MOST_ENTRIES

SECOND_SCALE = 0.9390851332151607
"""What a second tracing scales its data and its panels by."""

_TINY = 1e-300

# Keeps the rounding of a logarithm from adding a last panel of almost no width.
_LOG2_SLACK = 1e-9
# A panel spans at most this phase of any pole, which is just under a cycle.
_RADIANS_IN_A_PANEL = 6
# The phase of a decaying pole counts e times less each time that it decays by exp of this.
_FADING = 30
_MOST_CYCLES = 100_000

# A series that reaches less than this share of the horizon is built again, more leniently.
_LEAST_STRICT_REACH = 1e-12
# The head takes this share of the reach of its series. The panels then start where the high
# powers of time are large enough to be checked.
_SHARE_OF_REACH = 1 / 8
# The head must end after this share of the horizon, and after this time.
_LEAST_HEAD_SHARE = 1e-200
_LEAST_HEAD = 1e-250

# A panel with a larger relative error is halved, in up to so many rounds.
_PANEL_TOLERANCE = 1e-13
_MOST_HALVINGS = 6
_MOST_PANELS_TO_REFINE = 100_000
# A series shows only rounding if it falls by less than the first factor over its last six
# degrees, and ends below the second share of the largest row.
_STALLED_DECAY = 0.01
_NOISE_LEVEL = 1e-10


_Sampler = Callable[[Real, Real], Real]
"""Gives the (P, NODES, p, m) values at the nodes of the panels between two sets of ends."""


class _Group(NamedTuple):
    """The series of some columns of a transform, and whether it was built leniently."""

    columns: slice
    series: ShortTimeSeries
    lenient: bool


@without_float_warnings
def trace(transform: PencilTransform, end: float, *, second: bool = False) -> Curve:
    """Return the inverse of a transform up to `end`, without its Dirac terms."""
    scale = SECOND_SCALE if second else 1.0
    if second:
        transform = replace(transform, B={power: scale * B for power, B in transform.B.items()})
    groups, reach = _series_by_columns(transform, end)
    start = reach * (scale * _SHARE_OF_REACH)
    if not start > max(_LEAST_HEAD_SHARE * end, _LEAST_HEAD):
        raise AccuracyError(
            "the time scales of this system span too many decades for a quadrature up to "
            f"t = {end:g}; its orders may be too small"
        )
    exponents, head = _head(groups, start, transform.shape)
    knots = graded_knots(start, end, transform.poles.locations)
    check_memory(8.0 * NODES * len(knots) * head[0].size, "the quadrature")
    series = _whole_series(groups, transform.shape)
    sample = partial(_sample, transform, series=series, horizon=end / scale)
    curve = Curve(exponents, head, knots=knots, values=sample(knots[:-1], knots[1:]))
    if head.size:
        curve = _refined(curve, sample)
    return curve.mapped(lambda values: values / scale) if second else curve


def graded_knots(start: float, end: float, poles: Complex) -> Real:
    """Return panels that at most double the time, and span a cycle of any pole not yet decayed."""
    doublings = math.ceil(math.log2(end / start) - _LOG2_SLACK)
    knots: Real = np.ldexp(start, np.arange(doublings + 1, dtype=np.intc))
    knots[-1] = end
    if not poles.size:
        return knots
    weights = np.exp(np.minimum(poles.real, 0) * knots[:-1, None] / _FADING)
    phases = np.diff(knots) * (np.abs(poles) * weights).max(axis=1)
    cycles = phases.sum() / (2 * np.pi)
    if not cycles <= _MOST_CYCLES:
        raise AccuracyError(
            f"the system rings or grows for about {cycles:.3g} cycles by t = {end:g}, and "
            f"the limit is {_MOST_CYCLES:,}; take a shorter horizon"
        )
    # Each interval is cut into equal panels.
    counts = np.ceil(phases / _RADIANS_IN_A_PANEL).clip(1)
    panels_before = np.concatenate([[0], counts.cumsum()])
    return np.asarray(np.interp(np.arange(panels_before[-1] + 1), panels_before, knots))


def _head(groups: list[_Group], start: float, shape: tuple[int, int]) -> tuple[Real, Real]:
    """Return the exponents and the coefficients of all series together, in ``t / start``."""
    # A head always has a constant term, even if that is zero.
    parts = [PowerSeries(np.zeros(1), *np.zeros((2, 1, *shape)))]
    for columns, series, _ in groups:
        terms = np.zeros((len(series.exponents), *shape))
        scaled = series.coefficients * (start / series.unit) ** series.exponents
        terms[:, :, columns] = scaled.T.reshape(terms[:, :, columns].shape)
        parts.append(PowerSeries(series.exponents, terms, noise=0 * terms))
    whole = add_series(parts)
    kept = whole.coefficients.any(axis=(1, 2)) | (np.abs(whole.exponents) < SAME_POWER)
    return whole.exponents[kept], whole.coefficients[kept]


def _series_by_columns(transform: PencilTransform, end: float) -> tuple[list[_Group], float]:
    """Return a series for each group of columns that is not zero, and the time that all reach."""
    width = max(MOST_ENTRIES // max(transform.pencil.n, 1), 1)
    groups = []
    reach = end
    for first in range(0, transform.shape[1], width):
        columns = slice(first, first + width)
        part = replace(transform, B={power: B[:, columns] for power, B in transform.B.items()})
        if part.vanishes:
            continue
        series = part.short_time_series(_TINY, end)
        lenient = series is None or series.reach < _LEAST_STRICT_REACH * end
        if lenient:
            series = part.short_time_series(_TINY, end, lenient=True)
        if series is None:
            return [], 0.0
        groups.append(_Group(columns, series, lenient))
        reach = min(reach, series.reach)
    return groups, reach


def _whole_series(groups: list[_Group], shape: tuple[int, int]) -> ShortTimeSeries | None:
    """Return the series that gives every entry of a transform to full accuracy, if there is one."""
    for _, series, lenient in groups:
        if len(series.coefficients) == math.prod(shape) and not lenient:
            return series
    return None


def _sample(
    transform: PencilTransform,
    low: Real,
    high: Real,
    *,
    series: ShortTimeSeries | None,
    horizon: float,
) -> Real:
    """Return the (P, NODES, p, m) values at the nodes of some panels."""
    times = CURVE_BASIS.nodes(low, high).ravel()
    out = np.zeros((math.prod(transform.shape), len(times)))
    if not transform.vanishes:
        Inverse(transform, float(times[0]), horizon, series=series).fill(times, out)
    return np.ascontiguousarray(out.T).reshape(len(low), NODES, *transform.shape)


def _refined(curve: Curve, sample: _Sampler) -> Curve:
    """Halve the panels that are not resolved, and warn if that does not suffice."""
    errors = _panel_errors(curve)
    for _ in range(_MOST_HALVINGS):
        is_rough = errors > _PANEL_TOLERANCE
        if not is_rough.any() or len(is_rough) > _MOST_PANELS_TO_REFINE:
            break
        curve = _halved(curve, is_rough, sample)
        errors = _panel_errors(curve)
    error = errors.max()
    RESPONSE_CURVE.require(
        error, warning=f"the quadrature resolves this response to only {error:.0e} of its size"
    )
    return curve


def _halved(curve: Curve, which: Mask, sample: _Sampler) -> Curve:
    """Return the curve with some of its panels cut in two, and sampled anew."""
    middles = (curve.knots[:-1] + curve.knots[1:])[which] / 2
    knots = np.sort(np.append(curve.knots, middles))
    copies = np.where(which, 2, 1)
    is_new = np.repeat(which, copies)
    values = np.repeat(curve.values, copies, axis=0)
    values[is_new] = sample(knots[:-1][is_new], knots[1:][is_new])
    return replace(curve, knots=knots, values=values)


def _panel_errors(curve: Curve) -> Real:
    """Return the error of each panel over the size of its row, where halving would lower it."""
    # Each term counts in proportion to its L2 norm on the panel.
    sizes = np.abs(curve.series).max(axis=3) * np.sqrt(np.diff(curve.knots))[:, None, None]
    row_sizes = sizes.max(axis=(0, 1)) + _TINY
    # Degrees are taken in pairs, since an even or an odd function lacks every other one.
    last_pair = sizes[:, -2:].max(axis=1)
    previous_pair = sizes[:, -4:-2].max(axis=1)
    earlier_pair = sizes[:, -8:-6].max(axis=1)

    has_stalled = last_pair > _STALLED_DECAY * earlier_pair
    is_noise = has_stalled & (last_pair < _NOISE_LEVEL * row_sizes.max())
    decay = (last_pair / previous_pair.clip(_TINY)).clip(max=1)
    next_pair = np.where(is_noise, 0.0, last_pair * decay)
    return np.asarray((next_pair / row_sizes).max(axis=1))
