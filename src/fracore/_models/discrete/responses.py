"""The responses of a discrete-time system: whole runs, streams and transition matrices."""

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Real
from fracore._models.discrete.equations import DifferenceEquations
from fracore._models.discrete.recurrence import ENDLESS, Recurrence
from fracore._models.discrete.shadow import start_run
from fracore._models.dynamics import Readout


def run_all(
    equations: DifferenceEquations,
    readout: Readout,
    count: int,
    *,
    u: Real,
    x0: Real,
    past: Real | None = None,
) -> Real:
    """Return `count` samples as (p, count) for one input, or (p, runs, count) for several.

    u is (m, N) or (m, runs, N), where N includes the `lookahead`. x0 is (n,), and `past` is the
    `past_forcing` of the values before it.
    """
    past = _no_past(equations) if past is None else past
    rows = equations.n if readout is None else len(readout[0])
    runs = u.shape[1:-1]
    check_memory(float(np.prod((rows, *runs, count), dtype=float)), "the response")
    out = np.empty((rows, *runs, count))
    recurrence = Recurrence(equations, count)
    for run in np.ndindex(runs):
        which = slice(None), *run
        start_run(recurrence, x0, past).read(u[which], readout, out[which])
    return out


def free_runs(equations: DifferenceEquations, starts: Real, count: int) -> list[Real]:
    """Return the (n, count) states with no input, for each of the (n, q) initial states."""
    u = _no_input(equations, count)
    return [run_all(equations, None, count, u=u, x0=np.array(x0)) for x0 in starts.T]


def first_state(equations: DifferenceEquations, x0: Real, *, u: Real, past: Real | None) -> Real:
    """Return x[0], given at least `index` samples of the input. `past` is as in `run_all`."""
    if not equations.index:
        return x0
    past = _no_past(equations) if past is None else past
    run = start_run(Recurrence(equations, horizon=1), x0, past)
    return run.states(u[:, : equations.index])[:, 0]


def transition_matrices(equations: DifferenceEquations, steps: Real) -> Real:
    """Return Φ_k for some whole numbers k, as (N, n, n). It is 0 for k < 0."""
    n = equations.n
    count = int(steps.max(initial=-1)) + 1
    check_memory(len(steps) * (n * n + 3.0), "the transition matrices")
    out = np.zeros((len(steps), n, n))
    if count <= 0:
        return out
    is_every_step = len(steps) == count and np.array_equal(steps, np.arange(count))
    permutation = np.argsort(steps, kind="stable")
    ascending = steps[permutation].astype(np.intp)
    recurrence = Recurrence(equations, count)
    u = _no_input(equations, count)
    for column, x0 in enumerate(np.eye(n)):
        for part, x in start_run(recurrence, x0, _no_past(equations)).pieces(u):
            if is_every_step:
                out[part, :, column] = x.T
            else:
                wanted = slice(*np.searchsorted(ascending, [part.start, part.stop]))
                out[permutation[wanted], :, column] = x[:, ascending[wanted] - part.start].T
    return out


class Stream:
    """A run that gives outputs, for a simulator."""

    def __init__(
        self, equations: DifferenceEquations, C: Real, D: Real, *, x0: Real, step: float
    ) -> None:
        self._run = start_run(Recurrence(equations, ENDLESS), x0, _no_past(equations))
        self._C, self._D = C, D
        self.step = step

    @property
    def count(self) -> int:
        """The number of samples done."""
        return self._run.count

    def advance(self, u: Real) -> Real:
        """Take the next (m, N) inputs, and return the (p, N) outputs."""
        out = np.empty((len(self._C), u.shape[1]))
        self._run.read(u, (self._C, self._D), out)
        return out

    def state(self) -> Real:
        """Return the next state, as it is for a next input of 0."""
        zero_input = np.zeros((self._D.shape[1], 1))
        return self._run.states(zero_input, commit=False)[:, 0]


def _no_past(equations: DifferenceEquations) -> Real:
    return np.zeros((0, equations.n))


def _no_input(equations: DifferenceEquations, count: int) -> Real:
    return np.broadcast_to(0.0, (equations.m, count + equations.lookahead))
