"""The search of the inverse of a transform for a negative value."""

import math
from dataclasses import replace

import numpy as np

from fracore._arrays import Indices, Real, without_float_warnings
from fracore._laplace.inversion import after_start
from fracore._models.continuous.ranges import default_times
from fracore._models.continuous.transform import PencilTransform
from fracore._models.negative_values import Dip, Search, dips_below, outputs_and_sizes
from fracore._numerics.generic import generic_scales
from fracore._resolvent.eigenvalues import eigenvalues
from fracore._resolvent.pencil import Pencil
from fracore._resolvent.poles import Poles

# Ten times the error that the inversion promises.
_FLOOR = 1e-9
# A dip is believed if a second computation gives its value to this share.
_AGREEMENT = 0.01
_MOST_CONFIRMATIONS = 8

# A mode is followed for this many time constants, and its phase matters for a few more.
_FOLLOWED, _DIED_OUT = 25, 40
# A growing mode is followed until it dominates, or on request until it is about to overflow.
_DOMINANT, _NEARLY_OVERFLOWING = 30, 500
# A decay by more e-folds than this is about to underflow.
_NEARLY_UNDERFLOWING = 600
# Beyond this many radians, the rounding of a phase is above the floor.
_MOST_RADIANS = 1e7

_EARLY_TIMES = 100
_TIMES_A_DECADE, _MOST_LOGARITHMIC_TIMES = 40, 2000
_TIMES_A_RADIAN, _MOST_EVEN_TIMES = 3, 20_000
_SCANS, _MOST_TROUGHS, _TIMES_A_TROUGH = 4, 200, 40


@without_float_warnings
def search(transform: PencilTransform, horizon: float | None, tol: float) -> Search:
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
    slowed = replace(transform, poles=Poles(shifted))
    times = _grid(slowed, min(horizon or np.inf, -_NEARLY_UNDERFLOWING / rate))
    return _scan(slowed, times, tol=tol, rate=rate)


def _grid(transform: PencilTransform, horizon: float | None) -> Real:
    """Return times that resolve the start, every time constant and every oscillation."""
    pencil, poles = transform.pencil, transform.poles.locations
    usual = default_times(transform, np.zeros(transform.shape))
    order = float(pencil.order[pencil.E.any(axis=0)].min(initial=1))

    # Below order 1 a response ends like t^-order, so three decades of it take 3 / order of time.
    later_decades = 1 if order == 1 else min(3 / order, 9)
    last = horizon or float(usual[-1]) * 10**later_decades
    growth_rate = poles.real.max(initial=0.0)
    fastest = np.abs(poles[poles.real * last > -_DIED_OUT]).max(initial=0.0)
    most_growth = _NEARLY_OVERFLOWING if horizon else _DOMINANT
    last = min(last, most_growth / growth_rate, _MOST_RADIANS / fastest)

    # Likewise it starts like t^order, of which ten decades are sampled.
    earlier_decades = min(10 / order, 40)
    first = min(float(usual[1]), last / 100)
    count = min(math.ceil(_TIMES_A_DECADE * math.log10(last / first)), _MOST_LOGARITHMIC_TIMES)
    parts = [
        np.geomspace(first * 10**-earlier_decades, first, _EARLY_TIMES),
        np.geomspace(first, last, count),
    ]
    waves = poles[poles.imag > 0]
    for pole in waves:
        end = min(last, _FOLLOWED / abs(pole.real))
        count = min(math.ceil(_TIMES_A_RADIAN * pole.imag * end), _MOST_EVEN_TIMES // len(waves))
        end = min(end, count / _TIMES_A_RADIAN / pole.imag)
        parts.append(np.linspace(0, end, count + 1)[1:])
    return np.unique(np.concatenate(parts))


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
            if _is_confirmed(transform, dip._replace(value=dip.value / math.exp(rate * dip.time))):
                return dip
        troughs = _deep_troughs(values, floor)
        if not troughs.size:
            break
        closer = np.linspace(times[troughs - 1], times[troughs + 1], _TIMES_A_TROUGH)
        extra = np.setdiff1d(closer, times)
        ascending = np.argsort(np.append(times, extra))
        states = np.concatenate([states, after_start(of_states, extra)], axis=2)[..., ascending]
        times = np.append(times, extra)[ascending]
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
