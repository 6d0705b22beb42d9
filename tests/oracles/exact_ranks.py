"""Reachable and observable dimensions in rational arithmetic, from the series of the responses."""

from fractions import Fraction

import numpy as np

import fracore as fc

exact = np.frompyfunc(lambda value: Fraction(value).limit_denominator(1000), 1, 1)


def rank(columns):
    rows, count = [row for row in np.hstack(columns).T if row.any()], 0
    while rows:
        first, count = rows.pop(), count + 1
        j = np.flatnonzero(first)[0]
        rows = [left for row in rows if (left := row - first * (row[j] / first[j])).any()]
    return count


def continuous_series(system, start, caputo):
    """Return the coefficients of t^power (t - delay)^..., as a dict, for an impulse or a state."""
    order, n = exact(system.order), system.nstates
    matrices = [(0, exact(system.A))]
    matrices += [(Fraction(d), exact(M)) for d, M in getattr(system, "delays", ())]
    waiting, terms = {}, []

    def integrate(power, delay, block):
        for a in set(order):
            part = block * (order == a)[:, None]
            if part.any():
                waiting[power + a, delay] = waiting.get((power + a, delay), 0) + part

    if caputo:
        waiting[0, 0] = start
    else:
        integrate(0, 0, start)
    while waiting and (key := min(waiting))[0] <= (n + 1) * order.max():
        terms.append(waiting.pop(key))
        for delay, matrix in matrices:
            integrate(key[0], key[1] + delay, matrix @ terms[-1])
    return [0 * start, *terms]


def discrete_series(system, forcing):
    """Return the states that the forcing terms of the first steps lead to."""
    order, A = exact(system.order)[:, None], [exact(M) for M in (system.A, *system.state_delays)]
    c, x = [1 + 0 * order], []
    for k in range(4 * system.nstates + 4):
        c.append(c[-1] * (k - order) / (k + 1) * (system.memory is None or k < system.memory))
        state = forcing[k] if k < len(forcing) else 0 * forcing[0]
        state = state + sum(M @ past for M, past in zip(A, x[::-1], strict=False))
        x.append(state - sum(w * past for w, past in zip(c[1:], x[::-1], strict=False)))
    return x


def responses(system):
    """Return the terms of the impulse response of the state, and of the transition matrix."""
    identity = exact(np.eye(system.nstates))
    if isinstance(system, fc.DiscreteStateSpace):
        forcing = [exact(B) for B in (system.B, *system.input_delays)]
        return discrete_series(system, forcing), discrete_series(system, [identity])
    caputo = getattr(system, "derivative", "caputo") == "caputo"
    forced = continuous_series(system, exact(system.B), False)
    return forced, continuous_series(system, identity, caputo)


def random_system(rng):
    """Return a maker of rescaled copies of a small system whose entries invite coincidences."""
    n, m = rng.integers(2, 5), rng.integers(1, 3)

    def matrix(rows, columns, density):
        return rng.choice([-1.0, 1.0, 1.0], (rows, columns)) * (
            rng.random((rows, columns)) < density
        )

    A = matrix(n, n, rng.choice([0.1, 0.4])) - rng.integers(2) * np.eye(n)
    B, C = matrix(n, m, 0.7), matrix(m, n, 0.7)
    order = rng.choice(
        [[0.5, 0.5], [0.5, 1.0], [0.5, 0.75], [1.0, 2.0], [1.0, 1.0]][rng.integers(5)], n
    )
    late, later, lagged = matrix(n, n, 0.15), matrix(n, n, 0.1), matrix(n, m, 0.3)
    kind, memory = rng.integers(6), [None, None, 0, 1, 2, 3][rng.integers(6)]

    def make(d):
        ports = d[:, None] * A / d, d[:, None] * B, C / d
        A1, A2 = d[:, None] * late / d, d[:, None] * later / d
        if kind < 3:
            derivative = "caputo" if kind else "riemann-liouville"
            return fc.StateSpace(*ports, order=order, derivative=derivative)
        if kind == 3:
            return fc.DelayStateSpace(*ports, order=order, delays=[(0.5, A1), (1.0, A2)])
        delays = {"state_delays": [A1], "input_delays": [d[:, None] * lagged]} if kind == 4 else {}
        return fc.DiscreteStateSpace(*ports, order=order, memory=memory, **delays)

    return make, n
