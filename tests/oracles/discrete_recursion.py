"""Discrete-time systems with a nonsingular E by their defining recursion, in quadratic time."""

import numpy as np
from oracles.direct_sums import difference_coefficients


def _recur(system, start, forcing):
    """Return x[0], x[1], ... as (N, n, columns), where forcing[k] enters the step from k."""
    count = len(forcing) + 1
    kept = count if system.memory is None else min(system.memory + 1, count)
    # Time is the middle axis and the coefficients are reversed, so that a sum is one product.
    c = np.array([difference_coefficients(a, kept)[:0:-1] for a in system.order])[:, None]
    inverse = np.linalg.inv(system.E)
    matrices, forcing = inverse @ np.array([system.A, *system.state_delays]), inverse @ forcing
    x = np.empty((len(start), count, start.shape[1]))
    x[:, 0] = start
    for k in range(count - 1):
        used = min(k + 1, kept - 1)
        step = forcing[k] - (c[:, :, kept - 1 - used :] @ x[:, k + 1 - used : k + 1])[:, 0]
        for r, matrix in enumerate(matrices[: k + 1]):
            step += matrix @ x[:, k - r]
        x[:, k + 1] = step
    return x.swapaxes(0, 1)


def transition(system, k):
    """Return Φ_k as (N, n, n)."""
    indices, n = np.asarray(k), system.nstates
    matrices = _recur(system, np.eye(n), np.zeros((indices.max(initial=0), n, n)))
    return matrices[indices.clip(0)] * (indices >= 0)[..., None, None]


def outputs(system, u, x0, *, past_states, past_inputs):
    """Return the (p, N) response to (m, N) inputs. The past values start at k = -1."""
    count, forcing = u.shape[1], system.B @ u
    for r, matrix in enumerate(system.input_delays[: count - 1], 1):
        forcing[:, r:] += matrix @ u[:, :-r]
    for delays, past in ((system.state_delays, past_states), (system.input_delays, past_inputs)):
        for r, matrix in enumerate(delays, 1):
            forcing[:, :r] += (matrix @ past[:, r - 1 :: -1])[:, :count]
    x = _recur(system, x0[:, None], forcing.T[:-1, :, None])[:, :, 0].T
    return system.C @ x + system.D @ u
