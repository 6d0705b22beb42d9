"""Whole runs of a discrete-time system, for several inputs or several initial states."""

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Real
from fracore._models.discrete.equations import DifferenceEquations
from fracore._models.discrete.recurrence import Recurrence
from fracore._models.discrete.responses import start_run
from fracore._models.dynamics import Readout


def lookahead(equations: DifferenceEquations) -> int:
    """Return how many later samples of the input a state depends on."""
    return max(equations.index - 1, 0)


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
    past = np.zeros((0, equations.n)) if past is None else past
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
    u = np.broadcast_to(0.0, (equations.m, count + lookahead(equations)))
    return [run_all(equations, None, count, u=u, x0=np.array(x0)) for x0 in starts.T]
