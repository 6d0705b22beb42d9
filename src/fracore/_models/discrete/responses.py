"""Runs of a discrete-time system, watched for rounding where E is singular.

Separating the dynamic from the algebraic part leaks a little of each into the other. Whether that
matters depends on the data and on the length of the run, so a shadow run takes every step as well.
It solves the same equations with rescaled rows, and differs from the real run only by rounding.
"""

from contextlib import suppress

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Real, without_float_warnings
from fracore._errors import AccuracyError, DivergenceError, warn_accuracy
from fracore._models.discrete.equations import DifferenceEquations
from fracore._models.discrete.recurrence import ENDLESS, Recurrence, Run
from fracore._models.discrete.shuffle import REMEDY
from fracore._numerics.accuracy import DISCRETE_RESPONSE
from fracore._numerics.generic import generic_numbers, generic_scales

# Two errors can be nearer to each other than to zero.
_MARGIN = 3.0
_PROBE = 40
# A shadow run's data are scaled by this, since its tables can come out the same to the last bit.
_FACTOR = 0.7390851332151607


class _ShadowedRun(Run):
    """A run that warns, once, when its shadow run parts from it."""

    def __init__(self, recurrence: Recurrence, rescaled: Recurrence, x0: Real, past: Real) -> None:
        super().__init__(recurrence, x0, past)
        rescaled_past = _FACTOR * past * generic_scales(len(x0))
        self._shadow: Run | None = Run(rescaled, _FACTOR * x0, rescaled_past)
        self._units = recurrence.given.scales[1]
        with np.errstate(all="ignore"):
            self._size = float(np.abs(x0 / self._units).max())

    @without_float_warnings
    def states(self, u: Real, *, commit: bool = True) -> Real:
        start, x = self.count, super().states(u, commit=commit)
        if self._shadow is None or not commit:
            return x
        try:
            changes = np.abs(x - self._shadow.states(_FACTOR * u) / _FACTOR)
        except (AccuracyError, DivergenceError, ValueError):
            changes = np.full(x.shape, np.inf)
        units = self._units[:, None]
        # The inputs and x0 set a scale too, where the states themselves are still zero.
        driven = np.maximum.accumulate(self.recurrence.gains @ np.abs(u))
        sizes = np.maximum(np.abs(x / units).max(axis=0), driven[self.recurrence.lookahead :])
        sizes = np.maximum(np.maximum.accumulate(sizes), self._size)
        self._size = float(sizes[-1])
        # The phase of an undamped oscillation drifts by a rounding error at each step.
        allowed = DISCRETE_RESPONSE.promised + 16 * EPS * np.arange(start, self.count)
        parted = _MARGIN * (changes / units).max(axis=0) > allowed * sizes
        if parted.any():
            self._shadow = None
            warn_accuracy(
                f"from sample {start + np.argmax(parted)} on, rounding may change this response by "
                f"a share of {DISCRETE_RESPONSE.promised:g} or more, as when it wakes an unstable "
                f"mode; {REMEDY}"
            )
        return x


def start_run(recurrence: Recurrence, x0: Real, past: Real) -> Run:
    """Start a solution from x0, with the `past_forcing` of the values before it."""
    rescaled = recurrence.rescaled
    return _ShadowedRun(recurrence, rescaled, x0, past) if rescaled else Run(recurrence, x0, past)


@without_float_warnings
def check(equations: DifferenceEquations) -> None:
    """Refuse an irregular pencil, and say so if rounding spoils the solution of a singular one."""
    error = equations.working.shuffle.error
    rescaled = equations.rescaled if equations.index else equations
    if rescaled is None:
        # A Weierstrass form has passed tests of its own.
        error = max(error, 10 * DISCRETE_RESPONSE.promised) if equations.split else np.inf
    elif equations.index and not equations.split:
        n, m, units, count = equations.n, equations.m, equations.scales[1], _PROBE + equations.index
        u, past = generic_numbers(m * count).reshape(m, count), np.zeros((0, n))
        # An overflow, or an input that these equations do not admit, says nothing about rounding.
        with suppress(DivergenceError, ValueError):
            x, other = (
                Run(Recurrence(each, count), np.zeros(n), past).states(u)[:, :_PROBE].T / units
                for each in (equations, rescaled)
            )
            sizes = np.maximum.accumulate(np.abs(x).max(axis=1))
            sizes = np.maximum(sizes, sizes[min(equations.index, _PROBE - 1)])
            changes = np.abs(x - other).max(axis=1) / sizes
            error = max(error, _MARGIN * float(np.nan_to_num(changes).max()))
    cause = "these equations are so nearly of lower rank or higher index that rounding"
    DISCRETE_RESPONSE.require(
        error,
        warning=f"{cause} may change responses by a share of {error:.0e} or more; {REMEDY}",
        refusal=f"{cause} decides their solution; {REMEDY}",
    )


class Stream:
    """A run that gives outputs, for a simulator."""

    def __init__(
        self, equations: DifferenceEquations, C: Real, D: Real, x0: Real, step: float
    ) -> None:
        self._run = start_run(Recurrence(equations, ENDLESS), x0, np.zeros((0, equations.n)))
        self._readout, self.step = (C, D), step

    @property
    def count(self) -> int:
        """The number of samples done."""
        return self._run.count

    def advance(self, u: Real) -> Real:
        """Take the next (m, N) inputs, and return the (p, N) outputs."""
        out = np.empty((len(self._readout[0]), u.shape[1]))
        self._run.read(u, self._readout, out)
        return out

    def state(self) -> Real:
        """Return the next state, as it is for a next input of 0."""
        return self._run.states(np.zeros((self._readout[1].shape[1], 1)), commit=False)[:, 0]


def first_state(equations: DifferenceEquations, x0: Real, past: Real, u: Real) -> Real:
    """Return x[0], given `past_forcing` and at least `index` samples of the input."""
    if not equations.index:
        return x0
    return start_run(Recurrence(equations, 1), x0, past).states(u[:, : equations.index])[:, 0]


def transition_matrices(equations: DifferenceEquations, indices: Real) -> Real:
    """Return Φ_k for some whole numbers k, as (N, n, n). It is 0 for k < 0."""
    n, count = equations.n, int(indices.max(initial=-1)) + 1
    check_memory(len(indices) * (n * n + 3.0), "the transition matrices")
    out = np.zeros((len(indices), n, n))
    if count <= 0:
        return out
    whole = len(indices) == count and np.array_equal(indices, np.arange(count))
    order = np.argsort(indices, kind="stable")
    ascending = indices[order].astype(np.intp)
    recurrence = Recurrence(equations, count)
    u = np.broadcast_to(0.0, (equations.m, count + recurrence.lookahead))
    for j, x0 in enumerate(np.eye(n)):
        for part, x in start_run(recurrence, x0, np.zeros((0, n))).pieces(u):
            if whole:
                out[part, :, j] = x.T
            else:
                wanted = slice(*np.searchsorted(ascending, [part.start, part.stop]))
                out[order[wanted], :, j] = x[:, ascending[wanted] - part.start].T
    return out
