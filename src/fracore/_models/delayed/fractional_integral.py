"""The fractional integral as the marcher applies it: a matrix within a panel, and modes beyond."""

import functools
import math

import numpy as np
from scipy.linalg import fractional_matrix_power

from fracore._arrays import Real
from fracore._numerics.piecewise import TERMS

# The step of the trapezoid rule in log(rate). Its error falls like exp(-π² / step).
_MODE_SPACING = 0.33
# The slowest rate, times the horizon.
_SLOWEST_RATE = 1e-6
# The ratio of the fastest rate to the slowest, over that of the horizon to the shortest panel.
_RATE_RANGE = 1e20
# The kernel takes the modes in whole vectors of up to this many.
_LANES = 8


@functools.lru_cache(maxsize=64)
def integral_powers(order: float) -> Real:
    """Return ``X^(order % 1)`` and ``X^order``, where X is the Galerkin integral on [0, 1]."""
    subdiagonal = 0.5 / np.sqrt(4.0 * np.arange(1, TERMS) ** 2 - 1)
    X = np.diag(subdiagonal, -1) - np.diag(subdiagonal, 1)
    X[0, 0] = 0.5
    X[-1, -1] = 1 / (4 * TERMS - 2)
    fractional = np.real(fractional_matrix_power(X, order % 1))
    return np.array([fractional, np.linalg.matrix_power(X, int(order)) @ fractional])


def memory_modes(fraction: Real, shortest: float, horizon: float) -> tuple[Real, Real]:
    """Return M rates and (n, M) weights with ``s^-fraction = Σ weight / (s + rate)``.

    That is the trapezoid rule in log(rate) for the integral over all positive rates of
    ``sin(π fraction) / π * rate^-fraction / (s + rate)``. Modes too fast to outlive the shortest
    panel are left out, and those much slower than the horizon are merged into the first two.
    """
    if not fraction.any():
        return np.zeros(_LANES), np.zeros((len(fraction), _LANES))
    log_range = math.log(_RATE_RANGE * horizon / shortest)
    count = _LANES * math.ceil(log_range / _MODE_SPACING / _LANES)
    rates = _SLOWEST_RATE / horizon * np.exp(_MODE_SPACING * np.arange(-1.0, count - 1))
    complement = 1 - fraction[:, None]
    # Both arguments have the same sine, and the smaller keeps its relative accuracy.
    sine = np.sin(np.pi * np.minimum(complement, fraction[:, None]))
    weights = sine / np.pi * _MODE_SPACING * rates**complement

    # The weights below the slowest rate form a geometric series. Shared between that rate and a
    # rate of 0, they keep their sum and their first moment, which is in units of the slowest rate.
    slowest = weights[:, 1:2]
    total = slowest / np.expm1(_MODE_SPACING * complement)
    moment = slowest / np.expm1(_MODE_SPACING * (complement + 1))
    weights[:, :2] = np.hstack([total - moment, slowest + moment])
    rates[0] = 0
    return rates, weights
