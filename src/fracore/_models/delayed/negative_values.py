"""The search of the responses of a delay system for a negative value."""

from collections.abc import Callable

import numpy as np

from fracore._arrays import Real, without_float_warnings
from fracore._errors import DivergenceError
from fracore._models.continuous.dynamics import ContinuousDynamics
from fracore._models.delayed.equation import DelayEquation
from fracore._models.negative_values import Search, dips_below, outputs_and_sizes
from fracore._numerics.accuracy import DELAY_RESPONSE

# A value counts as negative below this share of the largest terms, well clear of its error.
_FLOOR = 10 * DELAY_RESPONSE.promised
# The default horizon lies between these multiples of the longest delay.
_FEWEST_DELAYS, _MOST_DELAYS = 40, 400
# The shares of the horizon that are searched in turn. Short spans come first, since errors are
# relative to the largest value of a span.
_SPANS = 4.0 ** np.arange(-5, 1)
# Each span is sampled evenly, and also logarithmically from this share of it on.
_EARLIEST = 1e-9
_EVEN_TIMES = 2001
_LOGARITHMIC_TIMES = 200


def default_horizon(equation: DelayEquation) -> float:
    """Return a time that shows many delays, and the transient that there would be without them."""
    n = len(equation.order)
    A = equation.matrices.sum(axis=0)
    undelayed = ContinuousDynamics(np.eye(n), A, np.ones((n, 1)), order=equation.order)
    transient = undelayed.default_times(*undelayed.readout_matrices(None))[-1]
    longest = float(equation.delays[-1])
    if longest == 0:
        return float(transient)
    return float(np.clip(transient, _FEWEST_DELAYS * longest, _MOST_DELAYS * longest))


@without_float_warnings
def search(
    states_at: Callable[[Real], Real], C: Real, *, horizon: float, tol: float, slope: bool
) -> Search:
    """Search ``C x``, or else its `slope`, for the (n, q, N) states that `states_at` gives."""
    searched = 0.0
    for end in horizon * _SPANS:
        early = np.geomspace(_EARLIEST * end, end, _LOGARITHMIC_TIMES)
        times = np.union1d(np.linspace(0, end, _EVEN_TIMES), early)
        try:
            states = states_at(times)
        except DivergenceError:
            if not searched:
                raise
            break
        searched = float(end)
        values, sizes = outputs_and_sizes(C, states)
        floor = _FLOOR * sizes.max(axis=2, keepdims=True)
        if slope:
            # A difference quotient has no known error, so only a clear fall of the values counts.
            has_fallen = np.maximum.accumulate(values, axis=2) - values > floor
            values = np.where(has_fallen, np.gradient(values, times, axis=2), 0.0)
            floor = np.zeros(1)
        dips = dips_below(values, floor + tol, times)
        if dips:
            return Search(dips[0], searched)
    return Search(None, searched)
