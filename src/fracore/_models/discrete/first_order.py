"""A system with a finite memory, as a recurrence of one step."""

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Real
from fracore._models.discrete.equations import DifferenceEquations


def one_step(equations: DifferenceEquations) -> tuple[Real, Real, Real]:
    """Return E, A and B of ``E w[k+1] = A w[k] + B u[k]``, for equations with a finite memory.

    w holds x[k], then the earlier states and then the earlier inputs that the equations use.
    """
    n, m = equations.n, equations.m
    depth = int(max(equations.last_lags.max(initial=0), len(equations.A)))
    states, size = n * depth, n * depth + m * (len(equations.B) - 1)
    check_memory(8.0 * size**2, "the system with its past samples as states")
    E, A, B = np.eye(size), np.zeros((size, size)), np.zeros((size, m))
    E[:n, :n], B[:n] = equations.E, equations.B[0]
    A[:n] = np.hstack([*-equations.series(depth + 1)[1:], *equations.B[1:]])
    A[n:states, :states] = np.eye(states - n, states)
    A[states:, states:], B[states:] = np.eye(size - states, k=-m), np.eye(size - states, m)
    return E, A, B
