"""Estimates of the rounding error in the runs of a discrete-time system with a singular E.

Separating the dynamic from the algebraic part leaks a little of each into the other. Whether that
matters depends on the data and on the length of the run, so a shadow run takes every step as well.
It solves the same equations with rescaled rows, and differs from the real run only by rounding.
"""

import numpy as np

from fracore._arrays import EPS, Real, without_float_warnings
from fracore._errors import AccuracyError, DivergenceError, IllPosedError, warn_accuracy
from fracore._models.discrete.equations import DifferenceEquations
from fracore._models.discrete.recurrence import Recurrence
from fracore._models.discrete.shuffle import REMEDY
from fracore._models.discrete.stepping import Run
from fracore._numerics.accuracy import DISCRETE_RESPONSE
from fracore._numerics.generic import generic_numbers, generic_scales

# The error is taken as this many times the difference of two runs, which may err the same way.
_MARGIN = 3.0
# The phase of an undamped oscillation drifts by rounding, so each step may add this error.
_DRIFT_PER_STEP = 16 * EPS
# A shadow run's data are scaled by this, since its tables can come out the same to the last bit.
_SHADOW_SCALE = 0.7390851332151607
# The length of the trial run when a system is built.
_TRIAL_STEPS = 40
# A Weierstrass form has passed tests of its own. If it does not survive rescaling, it is given
# this error, which warns but does not refuse.
_FRAGILE_FORM_ERROR = 10 * DISCRETE_RESPONSE.promised
# What a run raises if it overflows, or if its start cannot meet the constraints.
_FAILURES = (DivergenceError, IllPosedError, np.linalg.LinAlgError)


class _ShadowedRun(Run):
    """A run that warns, once, when its shadow run departs from it."""

    def __init__(
        self, recurrence: Recurrence, x0: Real, past: Real, *, rescaled: Recurrence
    ) -> None:
        super().__init__(recurrence, x0, past)
        rescaled_past = _SHADOW_SCALE * past * generic_scales(len(x0))
        self._shadow: Run | None = Run(rescaled, _SHADOW_SCALE * x0, rescaled_past)
        units = recurrence.given.scales.states
        self._units = units[:, None]
        with np.errstate(all="ignore"):
            self._largest = float(np.abs(x0 / units).max())

    @without_float_warnings
    def states(self, u: Real, *, commit: bool = True) -> Real:
        start = self.count
        x = super().states(u, commit=commit)
        if self._shadow is None or not commit:
            return x
        try:
            differences = np.abs(x - self._shadow.states(_SHADOW_SCALE * u) / _SHADOW_SCALE)
        except (AccuracyError, *_FAILURES):
            differences = np.full(x.shape, np.inf)
        errors = _MARGIN * (differences / self._units).max(axis=0)
        sizes = self._running_sizes(x, u)
        self._largest = float(sizes[-1])
        allowed = DISCRETE_RESPONSE.promised + _DRIFT_PER_STEP * np.arange(start, self.count)
        is_inaccurate = errors > allowed * sizes
        if is_inaccurate.any():
            self._shadow = None
            warn_accuracy(
                f"from sample {start + np.argmax(is_inaccurate)} on, rounding may change this "
                f"response by a share of {DISCRETE_RESPONSE.promised:g} or more, as when it wakes "
                f"an unstable mode; {REMEDY}"
            )
        return x

    def _running_sizes(self, x: Real, u: Real) -> Real:
        """Return the largest state up to each of the next steps, in balanced units."""
        # The inputs and x0 set a scale too, where the states themselves are still zero.
        driven = np.maximum.accumulate(self.recurrence.input_gains @ np.abs(u))
        sizes = np.maximum(np.abs(x / self._units).max(axis=0), driven[self.recurrence.lookahead :])
        return np.asarray(np.maximum(np.maximum.accumulate(sizes), self._largest))


def start_run(recurrence: Recurrence, x0: Real, past: Real) -> Run:
    """Start a solution from x0, with a shadow run if E is singular."""
    if recurrence.rescaled is None:
        return Run(recurrence, x0, past)
    return _ShadowedRun(recurrence, x0, past, rescaled=recurrence.rescaled)


@without_float_warnings
def check_solvable(equations: DifferenceEquations) -> None:
    """Refuse an irregular pencil, and say so if rounding spoils the solution of a singular one."""
    error = _rounding_error(equations)
    cause = "these equations are so nearly of lower rank or higher index that rounding"
    DISCRETE_RESPONSE.require(
        error,
        warning=f"{cause} may change responses by a share of {error:.0e} or more; {REMEDY}",
        refusal=f"{cause} decides their solution; {REMEDY}",
    )


def _rounding_error(equations: DifferenceEquations) -> float:
    """Estimate the relative error that solving for the next state leaves in any response."""
    error = equations.stepped.shuffle.error
    if not equations.index:
        return error
    rescaled = equations.rescaled
    if rescaled is None:
        return max(error, _FRAGILE_FORM_ERROR) if equations.weierstrass else np.inf
    if equations.weierstrass:
        return error
    try:
        x = _trial_states(equations)
        shadow = _trial_states(rescaled)
    except _FAILURES:
        # An overflow, or an input that these equations do not admit, says nothing about rounding.
        return error
    sizes = np.maximum.accumulate(np.abs(x).max(axis=0))
    # The first states may be zero, so they are judged by the size at step `index`.
    sizes = np.maximum(sizes, sizes[min(equations.index, _TRIAL_STEPS - 1)])
    differences = np.abs(x - shadow).max(axis=0) / sizes
    return max(error, _MARGIN * float(np.nan_to_num(differences).max()))


def _trial_states(equations: DifferenceEquations) -> Real:
    """Return the first states from rest under a generic input, in balanced units."""
    n, m = equations.n, equations.m
    count = _TRIAL_STEPS + equations.index
    u = generic_numbers(m * count).reshape(m, count)
    run = Run(Recurrence(equations, count), x0=np.zeros(n), past=np.zeros((0, n)))
    return run.states(u)[:, :_TRIAL_STEPS] / equations.scales.states[:, None]
