"""Default times and frequencies, chosen to show the part where something happens.

A corner is a rate, in rad/s, at which a response changes character. It has an order, which tells
how sharp the change is.
"""

import math

import numpy as np

from fracore._arrays import Complex, Real, without_float_warnings
from fracore._models.continuous.transform import PencilTransform
from fracore._numerics.power_series import SAME_POWER
from fracore._resolvent.poles import one_order_parts

# Corners are kept within exp of this on either side of 1, so that times stay in range.
_LARGEST_LOG_RATE = 200

# At order 1, so many time constants are shown. Lower orders settle later, up to the second number.
_SETTLING, _LONGEST_SETTLING = 7, 1e8
# The lags of a cascade add up, and this many times their sum is shown.
_TOTAL_LAGS = 2
# A pole is followed until it has decayed or grown by exp of the first, or for so many cycles.
_E_FOLDINGS, _CYCLES = 5, 20
# A pole counts as growing if its real part is above this share of its size.
_LEAST_GROWTH = 1e-9

# Times are logarithmic if they would span more of the fastest time constants than this.
_WIDEST_EVEN_SPAN = 2000
_TIMES_IN_A_DECADE = 60
# They start where t^order is so many decades below its value at the fastest corner, but at most
# the second number of decades of time before that corner.
_EARLY_DECADES, _MOST_EARLY_DECADES = 2, 8
# Even times come in batches, one for each _SPAN_OF_A_BATCH of the fastest time constants.
_TIMES_IN_A_BATCH = 500
_SPAN_OF_A_BATCH = 100
_MOST_BATCHES = 10

# Frequencies go on until omega^order is this many decades beyond a corner, within limits on omega.
_MARGIN_DECADES = 1.5
_FEWEST_MARGIN_DECADES, _MOST_MARGIN_DECADES = 1, 6
_FREQUENCIES_IN_A_DECADE, _MOST_FREQUENCIES = 50, 2000
# A pole is resonant if its imaginary part is this many times its real part.
_RESONANT = 5
_MOST_RESONANCES = 50
# A resonance gets frequencies at these multiples of its half width, which is taken to be at least
# this share of its frequency.
_RESONANCE_OFFSETS = np.sinh(np.linspace(-2, 2, 16))
_LEAST_HALF_WIDTH = 1e-4


@without_float_warnings
def default_times(transform: PencilTransform, D: Real) -> Real:
    """Return times from 0: even ones, or logarithmic ones if the time scales are far apart."""
    return times_around(*_corners(transform, D), transform.pole_locations)


@without_float_warnings
def default_frequencies(transform: PencilTransform, D: Real) -> Real:
    """Return frequencies in rad/s around all corners, denser at resonances."""
    return frequencies_around(*_corners(transform, D), transform.pole_locations)


@without_float_warnings
def times_around(rates: Real, orders: Real, poles: Complex) -> Real:
    """Return the default times for some corners, the order at each, and poles."""
    end = _last_time(rates, orders, poles)
    span = rates.max() * end
    if span > _WIDEST_EVEN_SPAN:
        early_decades = min(_EARLY_DECADES / orders.min(), _MOST_EARLY_DECADES)
        first = 10**-early_decades / rates.max()
        count = math.ceil(_TIMES_IN_A_DECADE * math.log10(end / first))
        return np.append(0.0, np.geomspace(first, end, count))
    batches = min(math.ceil(span / _SPAN_OF_A_BATCH), _MOST_BATCHES)
    return np.linspace(0, end, 1 + _TIMES_IN_A_BATCH * batches)


def _last_time(rates: Real, orders: Real, poles: Complex) -> float:
    """Return the time by which a response has settled, or else has shown its growth."""
    settling = np.clip(_SETTLING ** (1 / orders) / orders, _SETTLING, _LONGEST_SETTLING) / rates
    total_lag = float((1 / rates).sum())
    ringing = poles[np.abs(poles.imag) > np.abs(poles.real)]
    ringing_times = np.minimum(
        _E_FOLDINGS / np.abs(ringing.real), 2 * _CYCLES * np.pi / np.abs(ringing.imag)
    )
    end = max(float(settling.max()), _TOTAL_LAGS * total_lag, ringing_times.max(initial=0.0))
    growth_rates = poles.real[poles.real > _LEAST_GROWTH * np.abs(poles)]
    return float(min(end, _E_FOLDINGS / growth_rates.max(initial=0.0)))


def frequencies_around(rates: Real, orders: Real, poles: Complex) -> Real:
    """Return the default frequencies for some corners, the order at each, and poles."""
    margins = np.clip(_MARGIN_DECADES / orders, _FEWEST_MARGIN_DECADES, _MOST_MARGIN_DECADES)
    low = math.floor((np.log10(rates) - margins).min())
    high = math.ceil((np.log10(rates) + margins).max())
    count = min(_FREQUENCIES_IN_A_DECADE * (high - low), _MOST_FREQUENCIES) + 1
    parts = [np.logspace(low, high, count)]
    resonant = poles[poles.imag > _RESONANT * np.abs(poles.real)]
    for pole in resonant[:_MOST_RESONANCES]:
        half_width = max(abs(pole.real), _LEAST_HALF_WIDTH * pole.imag)
        parts.append(pole.imag + half_width * _RESONANCE_OFFSETS)
    omega = np.unique(np.concatenate(parts))
    return np.asarray(omega[(omega >= 10.0**low) & (omega <= 10.0**high)])


def _corners(transform: PencilTransform, D: Real) -> tuple[Real, Real]:
    """Return the rates and orders of all corners, or one at a rate of 1 if there are none."""
    log_rates, orders = _integrator_corner(transform, D)
    for order, values in one_order_parts(transform.pencil):
        sizes = np.abs(values[values != 0])
        log_rates = np.append(log_rates, np.log(sizes) / order)
        orders = np.append(orders, np.full(len(sizes), order))
    if not orders.size:
        return np.ones(1), np.ones(1)
    return np.exp(log_rates.clip(-_LARGEST_LOG_RATE, _LARGEST_LOG_RATE)), orders


def _integrator_corner(transform: PencilTransform, D: Real) -> tuple[Real, Real]:
    """Return the log rate below which an integrator outweighs the constant gain, and its order.

    Both are empty unless the system has an integrator and a constant gain.
    """
    none = np.zeros(0), np.zeros(0)
    if transform.vanishes or not transform.pencil.at_zero.degree:
        return none
    series = transform.series_at_zero(0.0)
    constant = series.coefficient(0.0) + D
    if not constant.any():
        return none
    sizes = np.abs(series.coefficients).max(axis=(1, 2))
    strongest = np.flatnonzero((sizes > 0) & (series.exponents < -SAME_POWER))[:1]
    orders = -series.exponents[strongest]
    return np.log(sizes[strongest] / np.abs(constant).max()) / orders, orders
