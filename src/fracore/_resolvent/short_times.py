"""The inverse of ``C M(s)^-1 B(s)`` at short times, from its series at infinity.

The series inverts term by term, ``s^-e`` to ``t^(e-1) / Gamma(e)``, and keeps full relative
accuracy. At longer times its terms cancel, so it finds out how far it reaches.
"""

import math

import numpy as np

from fracore import _kernels
from fracore._arrays import Real
from fracore._numerics.power_series import SAME_POWER, ShortTimeSeries
from fracore._resolvent.pencil import Pencil
from fracore._resolvent.power_sums import Terms
from fracore._resolvent.reduced_forms import log_radius
from fracore._resolvent.series import StateSeries

MOST_ENTRIES = 2500
"""With more states times inputs than this, the series costs more than it saves."""

# The series is not tried beyond the time at which the norm of Σ G_g t^g may reach this.
_LARGEST_NORM = 2.0
# As logarithms of a share of its first term: how large a term may be, and how small the last must.
_LOG_LARGEST, _LOG_NEGLIGIBLE = 1.0, -39.0


def short_time_series(
    pencil: Pencil, C: Real, B: Terms, *, first: float, last: float, lenient: bool = False
) -> ShortTimeSeries | None:
    """Return the series for the earliest of the times from `first` to `last`, if it serves any.

    The far states of a long chain start too late for the series to follow. If `lenient`, they do
    not limit its reach, and are accurate only beside the states that drive them.
    """
    reduction = pencil.at_infinity
    log_unit = min(math.log(last), -log_radius(reduction, _LARGEST_NORM))
    if log_unit < math.log(first) or next(iter(B.values())).size > MOST_ENTRIES:
        return None
    from scipy.special import rgamma

    # With one order, state k of a chain starts at term k. Several orders have far more powers.
    most = 30 + min(pencil.n, 30) if len(reduction.gaps) < 2 else 200
    states = StateSeries(pencil, B, at_zero=False, limit=math.inf, most=most, log_unit=log_unit)
    if not (states.has_all_seeds and states.exponents.size):
        return None
    series = states.outputs(C, unit_power=1.0, clear_up_to=1.0)
    coefficients = series.coefficients.reshape(len(series.exponents), -1).T
    coefficients *= rgamma(series.exponents)

    log_reach, last_exponent = _reach(states, lenient)
    if math.isnan(log_reach) or not np.isfinite(coefficients).all():
        return None
    count = series.exponents.searchsorted(last_exponent + states.offsets.max() + SAME_POWER)
    unit = math.exp(log_unit)
    return ShortTimeSeries(
        exponents=series.exponents[:count] - 1,
        coefficients=coefficients[:, :count],
        unit=unit,
        # Rounded up, so that `last` is covered when the unit is its logarithm's exponential.
        reach=unit * math.exp(log_reach) * (1 + 1e-15),
    )


def _reach(states: StateSeries, lenient: bool) -> tuple[float, float]:
    """Return the log of the time, in units, up to which every state's series is accurate.

    Also returns the last exponent that matters by then.
    """
    # Every omitted term is a multiple of one of these.
    is_final = states.exponents > states.first_omitted - states.widest_gap - SAME_POWER
    log_limits = np.where(is_final, _LOG_NEGLIGIBLE, _LOG_LARGEST)
    latest_start = (states.first_exponent + states.first_omitted) / 2 if lenient else math.inf
    return _kernels.series.find_reach(
        states.exponents,
        states.offsets,
        states.magnitudes,
        log_limits,
        latest_start,
        _LOG_NEGLIGIBLE,
        np.empty_like(states.magnitudes),
    )
