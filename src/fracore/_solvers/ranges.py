"""Default times and frequencies, chosen to show the part where something happens."""

import math

import numpy as np

from fracore._arrays import Real
from fracore._solvers.pencil import Pencil
from fracore._solvers.poles import Poles, one_order_parts


def _corners(pencil: Pencil) -> tuple[Real, Real]:
    """Return the rates at which the response changes character, and the order at each."""
    rates, orders = [np.zeros(0)], [np.zeros(0)]
    for order, values in one_order_parts(pencil):
        rates.append(np.exp((np.log(np.abs(values[values != 0])) / order).clip(-200, 200)))
        orders.append(np.full(len(rates[-1]), order))
    if not sum(map(len, rates)):
        return np.ones(1), np.ones(1)
    return np.concatenate(rates), np.concatenate(orders)


@np.errstate(all="ignore")
def default_times(poles: Poles) -> Real:
    """Return times from 0: even ones, or logarithmic ones if the time scales are far apart."""
    rates, orders = _corners(poles.pencil)
    # Below order 1 the approach is a slow power law; stop when most of it is done.
    end = float((np.clip(7 ** (1 / orders) / orders, 7, 1e8) / rates).max())
    places = poles.places
    ringing = places[np.abs(places.imag) > np.abs(places.real)]
    lasts = np.minimum(5 / np.abs(ringing.real), 40 * np.pi / np.abs(ringing.imag))
    end = max(end, lasts.max(initial=0.0))
    growing = places.real[places.real > 1e-9 * np.abs(places)]
    end = min(end, 5 / growing.max(initial=0.0))
    if rates.max() * end > 2000:
        first = 10 ** -min(2 / orders.min(), 8) / rates.max()
        return np.append(0.0, np.geomspace(first, end, math.ceil(60 * math.log10(end / first))))
    return np.linspace(0, end, 1 + 500 * min(math.ceil(rates.max() * end / 100), 10))


@np.errstate(all="ignore")
def default_frequencies(poles: Poles) -> Real:
    """Return frequencies in rad/s around all corners, denser at resonances."""
    rates, orders = _corners(poles.pencil)
    margin = np.clip(1.5 / orders, 1, 6)
    low = math.floor((np.log10(rates) - margin).min())
    high = math.ceil((np.log10(rates) + margin).max())
    parts = [np.logspace(low, high, min(50 * (high - low), 2000) + 1)]
    for pole in poles.places[poles.places.imag > 5 * np.abs(poles.places.real)][:50]:
        width = max(abs(pole.real), 1e-4 * pole.imag)
        parts.append(pole.imag + width * np.sinh(np.linspace(-2, 2, 16)))
    omega = np.unique(np.concatenate(parts))
    return np.asarray(omega[(omega >= 10.0**low) & (omega <= 10.0**high)])
