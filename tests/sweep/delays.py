"""Systems with delays, as sums of echoes: the series of the transform in each exp(-s delay)."""

import itertools

import numpy as np
from sweep import draws, sums
from sweep.talbot import Inverter

import fracore as fc

PROMISE = 1e-6
_TIMES = np.array([1 / 16, 5 / 8, 1])


def delayed(trial, rng):
    n, count = rng.integers(1, 4), rng.integers(1, 3)
    order = draws.orders(rng, n, rng.integers(1, 3))
    units, speeds = draws.units(rng, n), (10 ** rng.uniform(-6, 6)) ** order
    A = draws.matrix(rng, n, order.mean())
    weights = np.abs(A).max(axis=1, keepdims=True) if A.any() else 1
    echoes = rng.normal(size=(count, n, n)) * weights * rng.choice([0.1, 0.5, 1])
    A, *echoes = (M * (speeds * units)[:, None] / units for M in (A, *echoes))
    B, history, start = (draws.vector(rng, n) * units for _ in range(3))
    B, jumps = B * speeds, rng.random() < 0.5
    start, depth = start if jumps else history, 5 if count == 1 else 3

    adjugate, denominator = sums.solve(sums.pencil(np.eye(n), A, order), sums.exact(np.eye(n)))
    inverter = Inverter(denominator, depth + 1)
    horizon = inverter.horizon(rng)
    delays = horizon * rng.uniform(1 / depth, 0.9, count)
    t = horizon * _TIMES

    # Columns: s times the transform for a step, and for the history. Each echo is over a
    # further power of the denominator.
    powers = sums.array(sums.term(1, each) for each in order)
    pasts = [sums.exact(M) @ sums.exact(history) for M in echoes]
    parts, step, ramp, free = {}, *np.zeros((3, n, len(t)))
    for counts in itertools.product(range(depth), repeat=count):
        lags = t - np.dot(counts, delays)
        if lags[-1] <= 0:
            continue
        right = sums.exact(np.zeros((n, 2)))
        if not any(counts):
            right[:, 0], right[:, 1] = sums.exact(B), powers * sums.exact(start) + sum(pasts)
        for k in np.flatnonzero(counts):
            right += sums.exact(echoes[k]) @ parts[tuple(counts - (np.arange(count) == k))]
            if sum(counts) == 1:
                right[:, 1] -= pasts[k] * sums.array([denominator])
        parts[counts] = X = adjugate @ right
        numerators = [sums.terms(N, k) for j, k in ((0, 1), (0, 2), (1, 1)) for N in X[:, j]]
        inverter.power = sum(counts) + 1
        found = inverter.invert(numerators, lags[lags > 0])[0].reshape(3, n, -1)
        for total, each in zip((step, ramp, free), found, strict=True):
            total[:, lags > 0] += each

    system = trial.build(
        lambda: fc.DelayStateSpace(A, B, delays=list(zip(delays, echoes, strict=True)), order=order)
    )
    size = np.abs(step).max(axis=1, keepdims=True)
    trial.check("step", lambda: system.step_response(t).outputs, step, size, PROMISE)
    grid = np.linspace(0, 1, 65) if rng.random() < 0.5 else np.append(0, _TIMES)
    expected = step - 2 * ramp / horizon + free

    def respond():
        x0 = start if jumps else None
        response = system.forced_response(horizon * grid, 1 - 2 * grid, history, x0=x0)
        return response.states[:, np.searchsorted(grid, _TIMES)]

    size = np.abs(np.column_stack([start, expected])).max(axis=1, keepdims=True)
    trial.check("forced", respond, expected, size, PROMISE)
