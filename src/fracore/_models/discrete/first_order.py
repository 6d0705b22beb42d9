"""The companion form of a system with a finite memory: a recurrence of one step."""

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Real
from fracore._models.discrete.equations import DifferenceEquations


def one_step(equations: DifferenceEquations) -> tuple[Real, Real, Real]:
    """Return E, A and B of ``E w[k+1] = A w[k] + B u[k]``, for equations with a finite memory.

    w holds x[k], then the earlier states and then the earlier inputs that the equations use.
    """
    n, m = equations.n, equations.m
    length = int(equations.history_length)
    states = n * length
    inputs = m * (len(equations.B) - 1)
    size = states + inputs
    check_memory(8.0 * size**2, "the system with its past samples as states")
    E, A, B = np.eye(size), np.zeros((size, size)), np.zeros((size, m))

    # The first rows are the equations themselves.
    E[:n, :n] = equations.E
    A[:n] = np.hstack([*-equations.series(length + 1)[1:], *equations.B[1:]])
    B[:n] = equations.B[0]
    # The others shift the earlier states and inputs by one sample.
    A[n:states, :states] = np.eye(states - n, states)
    A[states:, states:] = np.eye(inputs, k=-m)
    B[states:] = np.eye(inputs, m)
    return E, A, B
