"""The defining equations of a discrete-time system, solved in high precision."""

import mpmath
import numpy as np


def exact(array):
    return np.vectorize(mpmath.mpf, otypes=[object])(np.asarray(array, float))


def exact_coefficients(order, count, memory=None):
    c = [mpmath.mpf(1)]
    for j in range(1, count):
        c.append(c[-1] * (j - 1 - mpmath.mpf(order)) / j * (memory is None or j <= memory))
    return c


def _sides(system, x, u, k, tables, past_states, past_inputs):
    """Return the differences at k + 1 without x[k + 1], and the right-hand side at k."""
    memory = [mpmath.fdot(c[1 : k + 2], x[i, k::-1]) for i, c in enumerate(tables)]
    right = 0
    for first, delays, values, past in (
        (system.A, system.state_delays, x, past_states),
        (system.B, system.input_delays, u, past_inputs),
    ):
        for r, matrix in enumerate([first, *delays]):
            if r <= k:
                right = right + matrix.astype(object) @ values[:, k - r]
            elif past is not None:
                right = right + matrix.astype(object) @ exact(past[:, r - k - 1])
    return np.array(memory), right


def exact_states(system, u, x0, past_states=None, past_inputs=None):
    """Return the (n, N) states of a system with a nonsingular E."""
    with mpmath.workdps(50):
        count, u = u.shape[1], exact(u)
        tables = [exact_coefficients(a, count, system.memory) for a in system.order]
        inverse = np.array((mpmath.matrix(system.E.tolist()) ** -1).tolist())
        x = exact(np.zeros((system.nstates, count)))
        x[:, 0] = exact(x0)
        for k in range(count - 1):
            memory, right = _sides(system, x, u, k, tables, past_states, past_inputs)
            x[:, k + 1] = inverse @ right - memory
        return x.astype(float)


def equation_error(system, x, u, past_states=None, past_inputs=None):
    """Return how far some states are from solving the equations, relative to the largest."""
    with mpmath.workdps(30):
        count, size, x, u = x.shape[1], np.abs(x).max(), exact(x), exact(u)
        tables = [exact_coefficients(a, count, system.memory) for a in system.order]
        worst = 0
        for k in range(count - 1):
            memory, right = _sides(system, x, u, k, tables, past_states, past_inputs)
            worst = max(worst, *abs(system.E.astype(object) @ (x[:, k + 1] + memory) - right))
        return float(worst / size)
