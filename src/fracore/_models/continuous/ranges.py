"""Default times and frequencies, chosen to show the part where something happens."""

import math

import numpy as np

from fracore._arrays import Complex, Real, without_float_warnings
from fracore._models.continuous.series import leading_terms
from fracore._models.continuous.transform import PencilTransform
from fracore._numerics.power_series import SAME_POWER
from fracore._resolvent.poles import one_order_parts


def _takeover(transform: PencilTransform, D: Real) -> tuple[Real, Real]:
    """Return the rate below which an integrator outweighs the rest of the gain, and its order."""
    if not transform.vanishes and transform.pencil.at_zero.degree:
        series = leading_terms(transform, 0.0, at_zero=True)
        sizes, rest = np.abs(series.coefficients).max(axis=(1, 2)), series.coefficient(0.0) + D
        singular = np.flatnonzero((sizes > 0) & (series.exponents < -SAME_POWER))[:1]
        if rest.any():
            orders = -series.exponents[singular]
            logs = np.log(sizes[singular] / np.abs(rest).max()) / orders
            return np.exp(logs.clip(-200, 200)), orders
    return np.zeros(0), np.zeros(0)


def _corners(transform: PencilTransform, D: Real) -> tuple[Real, Real]:
    """Return the rates at which the response changes character, and the order at each."""
    rates, orders = ([part] for part in _takeover(transform, D))
    for order, values in one_order_parts(transform.pencil):
        rates.append(np.exp((np.log(np.abs(values[values != 0])) / order).clip(-200, 200)))
        orders.append(np.full(len(rates[-1]), order))
    if not sum(map(len, rates)):
        return np.ones(1), np.ones(1)
    return np.concatenate(rates), np.concatenate(orders)


@without_float_warnings
def default_times(transform: PencilTransform, D: Real) -> Real:
    """Return times from 0: even ones, or logarithmic ones if the time scales are far apart."""
    return times_around(*_corners(transform, D), transform.poles.locations)


@without_float_warnings
def times_around(rates: Real, orders: Real, locations: Complex) -> Real:
    """Return the default times for some corners, the order at each, and poles."""
    # Below order 1 the approach is a slow power law; stop when most of it is done.
    end = float((np.clip(7 ** (1 / orders) / orders, 7, 1e8) / rates).max())
    # Lags in a cascade add up.
    end = max(end, 2 * float((1 / rates).sum()))
    ringing = locations[np.abs(locations.imag) > np.abs(locations.real)]
    lasts = np.minimum(5 / np.abs(ringing.real), 40 * np.pi / np.abs(ringing.imag))
    end = max(end, lasts.max(initial=0.0))
    growing = locations.real[locations.real > 1e-9 * np.abs(locations)]
    end = min(end, 5 / growing.max(initial=0.0))
    if rates.max() * end > 2000:
        first = 10 ** -min(2 / orders.min(), 8) / rates.max()
        return np.append(0.0, np.geomspace(first, end, math.ceil(60 * math.log10(end / first))))
    return np.linspace(0, end, 1 + 500 * min(math.ceil(rates.max() * end / 100), 10))


@without_float_warnings
def default_frequencies(transform: PencilTransform, D: Real) -> Real:
    """Return frequencies in rad/s around all corners, denser at resonances."""
    return frequencies_around(*_corners(transform, D), transform.poles.locations)


def frequencies_around(rates: Real, orders: Real, locations: Complex) -> Real:
    """Return the default frequencies for some corners, the order at each, and resonances."""
    margin = np.clip(1.5 / orders, 1, 6)
    low = math.floor((np.log10(rates) - margin).min())
    high = math.ceil((np.log10(rates) + margin).max())
    parts = [np.logspace(low, high, min(50 * (high - low), 2000) + 1)]
    for pole in locations[locations.imag > 5 * np.abs(locations.real)][:50]:
        width = max(abs(pole.real), 1e-4 * pole.imag)
        parts.append(pole.imag + width * np.sinh(np.linspace(-2, 2, 16)))
    omega = np.unique(np.concatenate(parts))
    return np.asarray(omega[(omega >= 10.0**low) & (omega <= 10.0**high)])
