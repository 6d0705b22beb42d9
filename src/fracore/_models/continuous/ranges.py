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

_LARGEST_LOG_RATE = 200
# At order 1, so many time constants are shown. Lower orders creep on, up to the second number.
_SETTLING, _LONGEST_SETTLING = 7, 1e8
# A pole is followed until it has decayed or grown by exp of the first, or for so many cycles.
_E_FOLDINGS, _CYCLES = 5, 20
# Times are logarithmic if they would span more of the fastest time constants than this.
_WIDEST_EVEN_SPAN = 2000
_TIMES_IN_A_DECADE, _FREQUENCIES_IN_A_DECADE, _MOST_FREQUENCIES = 60, 50, 2000
# So many poles get frequencies of their own, if their imaginary part is this many real parts.
_MOST_RESONANCES, _RESONANT = 50, 5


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
    settling = np.clip(_SETTLING ** (1 / orders) / orders, _SETTLING, _LONGEST_SETTLING) / rates
    # The lags of a cascade add up.
    total_lag = float((1 / rates).sum())
    ringing = poles[np.abs(poles.imag) > np.abs(poles.real)]
    ringing_times = np.minimum(
        _E_FOLDINGS / np.abs(ringing.real), 2 * _CYCLES * np.pi / np.abs(ringing.imag)
    )
    end = max(float(settling.max()), 2 * total_lag, ringing_times.max(initial=0.0))
    growth_rates = poles.real[poles.real > 1e-9 * np.abs(poles)]
    end = min(end, _E_FOLDINGS / growth_rates.max(initial=0.0))

    span = rates.max() * end
    if span > _WIDEST_EVEN_SPAN:
        # By then t^order has reached a hundredth of its value at the fastest corner.
        first = 10 ** -min(2 / orders.min(), 8) / rates.max()
        count = math.ceil(_TIMES_IN_A_DECADE * math.log10(end / first))
        return np.append(0.0, np.geomspace(first, end, count))
    # Five times to the fastest time constant, and from 500 to 5,000 in all.
    return np.linspace(0, end, 1 + 500 * min(math.ceil(span / 100), 10))


def frequencies_around(rates: Real, orders: Real, poles: Complex) -> Real:
    """Return the default frequencies for some corners, the order at each, and poles."""
    decades_of_margin = np.clip(1.5 / orders, 1, 6)
    low = math.floor((np.log10(rates) - decades_of_margin).min())
    high = math.ceil((np.log10(rates) + decades_of_margin).max())
    count = min(_FREQUENCIES_IN_A_DECADE * (high - low), _MOST_FREQUENCIES) + 1
    parts = [np.logspace(low, high, count)]
    for pole in poles[poles.imag > _RESONANT * np.abs(poles.real)][:_MOST_RESONANCES]:
        half_width = max(abs(pole.real), 1e-4 * pole.imag)
        parts.append(pole.imag + half_width * np.sinh(np.linspace(-2, 2, 16)))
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

    Both are empty unless there are the two.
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
