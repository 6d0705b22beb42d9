"""The search of the responses of a delay system for a negative value."""

from collections.abc import Callable

import numpy as np

from fracore._arrays import Real, without_float_warnings
from fracore._errors import DivergenceError
from fracore._models.continuous.dynamics import ContinuousDynamics
from fracore._models.delayed.equation import DelayEquation
from fracore._models.negative_values import Search, dips_below, outputs_and_sizes

# Ten times the error that the marcher promises.
_FLOOR = 1e-5
# The default horizon lies between these multiples of the longest delay.
_FEWEST_DELAYS, _MOST_DELAYS = 40, 400
# Short spans come first, since errors are relative to the largest value of a span.
_SPANS = 4.0 ** np.arange(-5, 1)
_EVEN_TIMES = 2001
_LOGARITHMIC_TIMES, _EARLIEST = 200, 1e-9


def default_horizon(equation: DelayEquation) -> float:
    """Return a time that shows many delays, and the transient that there would be without them."""
    n, longest = len(equation.order), float(equation.delays[-1])
    A, B = equation.matrices.sum(axis=0), np.ones((n, 1))
    instant = ContinuousDynamics(np.eye(n), A, B, order=equation.order)
    transient = instant.default_times(*instant.readout_matrices(None))[-1]
    return float(np.clip(transient, _FEWEST_DELAYS * longest, _MOST_DELAYS * longest or np.inf))


@without_float_warnings
def search(
    states_at: Callable[[Real], Real], C: Real, *, horizon: float, tol: float, slope: bool
) -> Search:
    """Search ``C x``, or else its `slope`, for the (n, q, N) states that `states_at` gives."""
    done = 0.0
    for end in horizon * _SPANS:
        early = np.geomspace(_EARLIEST * end, end, _LOGARITHMIC_TIMES)
        times = np.union1d(np.linspace(0, end, _EVEN_TIMES), early)
        try:
            states = states_at(times)
        except DivergenceError:
            if not done:
                raise
            break
        done = float(end)
        values, sizes = outputs_and_sizes(C, states)
        floor = _FLOOR * sizes.max(axis=2, keepdims=True)
        if slope:
            # A difference quotient has no known error, so only a clear fall of the values counts.
            has_fallen = np.maximum.accumulate(values, axis=2) - values > floor
            values = np.gradient(values, times, axis=2) * has_fallen
            floor = np.zeros(1)
        if dips := dips_below(values, floor + tol, times):
            return Search(dips[0], done)
    return Search(None, done)
