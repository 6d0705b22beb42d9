"""The search of the inverse of a transform for a negative value."""

import math
from dataclasses import replace

import numpy as np

from fracore._arrays import Complex, Indices, Real, without_float_warnings
from fracore._laplace.inversion import after_start
from fracore._models.continuous.ranges import default_times
from fracore._models.continuous.transform import PencilTransform
from fracore._models.negative_values import Dip, Search, dips_below, outputs_and_sizes
from fracore._numerics.accuracy import CONTINUOUS_RESPONSE
from fracore._numerics.generic import generic_scales
from fracore._resolvent.eigenvalues import eigenvalues
from fracore._resolvent.pencil import Pencil
from fracore._resolvent.poles import Poles

# A value counts as negative below this share of the size of its terms, well clear of its error.
_FLOOR = 10 * CONTINUOUS_RESPONSE.promised
# A dip is confirmed if a second computation gives its value to this share.
_AGREEMENT = 0.01
_MOST_CONFIRMATIONS = 8

# An oscillation is sampled evenly for this many time constants.
_TIME_CONSTANTS_SAMPLED = 25
# The logarithms of factors by which a mode decays: until it no longer limits the horizon, and
# until it is about to underflow.
_LOG_NEGLIGIBLE = 40
_LOG_NEAR_UNDERFLOW = 600
# And of those by which it may grow: until it dominates, or with a given horizon nearly overflows.
_LOG_DOMINANT = 30
_LOG_NEAR_OVERFLOW = 500
# Beyond this many radians, the rounding of a phase is above the floor.
_MOST_RADIANS = 1e7

# Below order 1 a response ends like t^-order. It is followed for this many decades of its values
# after the default times, but for no more than so many decades of time.
_TAIL_DECADES, _MOST_LATER_DECADES = 3, 9
# It starts like t^order, and is sampled likewise before the default times.
_HEAD_DECADES, _MOST_EARLIER_DECADES = 10, 40
_EARLY_TIMES = 100
# The logarithmic times between those parts span at least this ratio.
_LEAST_RATIO = 100
_TIMES_IN_A_DECADE, _MOST_LOGARITHMIC_TIMES = 40, 2000
_TIMES_IN_A_RADIAN, _MOST_EVEN_TIMES = 3, 20_000

# Each scan adds times around the troughs that the last one has found.
_SCANS = 4
_MOST_TROUGHS = 200
_TIMES_IN_A_TROUGH = 40


@without_float_warnings
def search(transform: PencilTransform, *, horizon: float | None, tol: float) -> Search:
    """Search the inverse of a transform, after t = 0."""
    times = _grid(transform, horizon)
    dip = _scan(transform, times, tol=tol)
    if dip is None and (transform.pencil.order == 1).all():
        dip = _scan_tail(transform, horizon, tol)
    return Search(dip, float(times[-1]))


def _scan_tail(transform: PencilTransform, horizon: float | None, tol: float) -> Dip | None:
    """Take the decay out of a response of order 1, which shows a sign change far down its tail."""
    pencil = transform.pencil
    rate = float(eigenvalues(pencil).real.max(initial=-np.inf))
    if not -np.inf < rate < 0:
        return None
    shifted = Pencil(pencil.E, pencil.A - rate * pencil.E, pencil.order)
    undamped = replace(transform, poles=Poles(shifted))
    times = _grid(undamped, min(horizon or np.inf, -_LOG_NEAR_UNDERFLOW / rate))
    return _scan(undamped, times, tol=tol, rate=rate)


def _grid(transform: PencilTransform, horizon: float | None) -> Real:
    """Return times that resolve the start, every time constant and every oscillation."""
    pencil, poles = transform.pencil, transform.poles.locations
    usual = default_times(transform, np.zeros(transform.shape))
    order = float(pencil.order[pencil.E.any(axis=0)].min(initial=1))

    later_decades = 1 if order == 1 else min(_TAIL_DECADES / order, _MOST_LATER_DECADES)
    last = horizon or float(usual[-1]) * 10**later_decades
    growth_rate = poles.real.max(initial=0.0)
    most_log_growth = _LOG_NEAR_OVERFLOW if horizon else _LOG_DOMINANT
    lasting_poles = poles[poles.real * last > -_LOG_NEGLIGIBLE]
    fastest = np.abs(lasting_poles).max(initial=0.0)
    last = min(last, most_log_growth / growth_rate, _MOST_RADIANS / fastest)

    first = min(float(usual[1]), last / _LEAST_RATIO)
    earlier_decades = min(_HEAD_DECADES / order, _MOST_EARLIER_DECADES)
    early = np.geomspace(first * 10**-earlier_decades, first, _EARLY_TIMES)
    count = min(math.ceil(_TIMES_IN_A_DECADE * math.log10(last / first)), _MOST_LOGARITHMIC_TIMES)
    logarithmic = np.geomspace(first, last, count)
    return np.unique(np.concatenate([early, logarithmic, *_oscillation_times(poles, last)]))


def _oscillation_times(poles: Complex, last: float) -> list[Real]:
    """Return, for each pair of complex poles, even times that resolve its oscillation."""
    upper_poles = poles[poles.imag > 0]
    parts = []
    for pole in upper_poles:
        end = min(last, _TIME_CONSTANTS_SAMPLED / abs(pole.real))
        wanted = math.ceil(_TIMES_IN_A_RADIAN * pole.imag * end)
        count = min(wanted, _MOST_EVEN_TIMES // len(upper_poles))
        end = min(end, count / _TIMES_IN_A_RADIAN / pole.imag)
        parts.append(np.linspace(0, end, count + 1)[1:])
    return parts


def _scan(transform: PencilTransform, times: Real, *, tol: float, rate: float = 0.0) -> Dip | None:
    """Sample a response times ``exp(rate t)``, and then more closely around its lowest troughs."""
    of_states = replace(transform, C=np.eye(transform.pencil.n))
    states = after_start(of_states, times)
    for _ in range(_SCANS):
        values, sizes = outputs_and_sizes(transform.C, states)
        # Earlier values leave errors that fall no faster than 1 / t.
        floor = _FLOOR * (np.maximum.accumulate(sizes * times, axis=2) / times)
        decay = np.exp(rate * times)
        dips = dips_below(values * decay, floor * decay + tol, times)
        for dip in dips[:_MOST_CONFIRMATIONS]:
            without_decay = dip._replace(value=dip.value / math.exp(rate * dip.time))
            if _is_confirmed(transform, without_decay):
                return dip
        troughs = _deep_troughs(values, floor)
        if not troughs.size:
            break
        closer = np.linspace(times[troughs - 1], times[troughs + 1], _TIMES_IN_A_TROUGH)
        extra = np.setdiff1d(closer, times)
        times = np.append(times, extra)
        states = np.concatenate([states, after_start(of_states, extra)], axis=2)
        ascending = np.argsort(times)
        times, states = times[ascending], states[..., ascending]
    return None


def _deep_troughs(values: Real, floor: Real) -> Indices:
    """Return the samples of the minima that may reach below zero between their neighbours."""
    left, middle, right = values[..., :-2], values[..., 1:-1], values[..., 2:]
    is_minimum = middle <= np.minimum(left, right)
    # Between its samples, a trough can be lower by a share of its sides.
    sides = np.maximum(left, right) - middle
    is_deep = (sides > np.abs(middle)) & (sides > floor[..., 1:-1])
    return 1 + np.flatnonzero((is_minimum & is_deep).any(axis=(0, 1)))[:_MOST_TROUGHS]


def _is_confirmed(transform: PencilTransform, dip: Dip) -> bool:
    """Tell whether a value comes out the same alone, on another contour and in other units."""
    pencil = transform.pencil
    units = generic_scales(pencil.n)
    ratios = units[:, None] / units
    poles = Poles(Pencil(pencil.E * ratios, pencil.A * ratios, pencil.order))
    B = {power: units[:, None] * matrix[:, [dip.column]] for power, matrix in transform.B.items()}
    channel = PencilTransform(poles, transform.C[[dip.row]] / units, B)
    value = after_start(channel, np.array([dip.time])).item()
    return bool(abs(value / dip.value - 1) < _AGREEMENT)
