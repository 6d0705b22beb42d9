"""Solutions of delay equations in high precision."""

import functools
import itertools
from fractions import Fraction

import mpmath as mp
import numpy as np


@mp.workdps(50)
def delayed_series(order, terms, t, power=0):
    """The inverse of s^-(power + 1) / (s^order - sum b exp(-s d)), for `terms` (d, b).

    With one term this is a delayed Mittag-Leffler function.
    """
    order, total = mp.mpf(order), 0
    for counts in itertools.product(*(range(int(min(t / d, 120)) + 2) for d, _ in terms)):
        lag = mp.mpf(t) - sum(k * mp.mpf(d) for k, (d, _) in zip(counts, terms, strict=True))
        if lag > 0:
            exponent, factor = (sum(counts) + 1) * order + power, mp.factorial(sum(counts))
            for k, (_, b) in zip(counts, terms, strict=True):
                factor *= mp.mpf(b) ** k / mp.factorial(k)
            total += factor * lag**exponent * mp.rgamma(exponent + 1)
    return total


@mp.workdps(50)
def held_response(order, terms, t, u, linear):
    """The response from rest of the same system to a held input, as a sum of steps and ramps."""
    t, out = [mp.mpf(x) for x in t], []
    for i, now in enumerate(t):
        step = functools.cache(lambda j, now=now: delayed_series(order, terms, now - t[j]))
        ramp = functools.cache(lambda j, now=now: delayed_series(order, terms, now - t[j], 1))
        total = u[0] * step(0)
        for j in range(i):
            if linear and t[j + 1] > t[j]:
                total += (u[j + 1] - u[j]) * (ramp(j) - ramp(j + 1)) / (t[j + 1] - t[j])
            else:
                total += (u[j + 1] - u[j]) * step(j + 1)
        out.append(float(total))
    return np.array(out)


def method_of_steps(gain, history, x0, t):
    """Solve x' = gain x(t - 1) in fractions. `history` has the coefficients of powers of t + 1."""
    piece, value, t = [Fraction(c) for c in history], Fraction(x0), Fraction(t)
    for _ in range(int(t) + 1):
        piece = [value] + [Fraction(gain) * c / (k + 1) for k, c in enumerate(piece)]
        value = sum(piece)
    return float(sum(c * (t % 1) ** k for k, c in enumerate(piece)))


@mp.workdps(30)
def step_by_echoes(A, A1, b, order, delay, t):
    """The step response of a matrix system: Talbot's rule on each power of exp(-s delay)."""
    A, A1, b = (mp.matrix(np.asarray(each).tolist()) for each in (A, A1, b))
    total, nodes = 0 * b, 32
    for k in range(int(np.ceil(t / delay))):
        lag = mp.mpf(t) - k * mp.mpf(delay)
        radius = 0.4 * nodes / lag
        for j in range(nodes):
            angle = mp.pi * j / nodes
            turn = angle * mp.cot(angle) if j else 1
            s = radius * mp.mpc(turn, angle)
            weight = mp.mpc(1, angle + (turn - 1) * turn / angle) if j else 0.5
            resolvent = (mp.diag([s ** mp.mpf(each) for each in order]) - A) ** -1
            x = resolvent * b
            for _ in range(k):
                x = resolvent * (A1 * x)
            total += x * (weight * mp.exp(s * lag) / s * radius / nodes)
    return np.array([float(mp.re(each)) for each in total])
