"""Responses by Talbot's contour in high precision, independent of fracore."""

import mpmath as mp
import numpy as np


def digits(phase):
    """Return the precision that `contour` needs when its radius times its time is `phase`."""
    return int(61 + 3.5 * phase)


def contour(t, radius):
    """Yield nodes and weights for which ``f(t) = Re Σ weight F(s)``."""
    count, t = digits(radius * t) - 25, mp.mpf(float(t))
    scale = 2 * count / (5 * t)
    for k in range(count):
        angle = mp.pi * k / count
        cot = mp.cot(angle) if k else 0
        s = scale * angle * (cot + 1j) if k else scale
        weight = 1 + 1j * (angle + (angle * cot - 1) * cot) if k else 0.5
        yield s, weight * mp.exp(s * t) * scale / count


def responses(E, A, b, order, x0, t, *, radius, caputo=True):
    """Return the impulse, step, ramp and initial responses of the states at one time.

    `radius` must exceed the modulus of every pole that has not died out by then. E and A may be
    mpmath matrices.
    """
    with mp.workdps(digits(radius * t)):
        E, A = (mp.matrix(M.tolist()) for M in (E, A))
        totals = mp.zeros(len(b), 4)
        for s, weight in contour(t, radius):
            powers = [s ** mp.mpf(float(a)) for a in order]
            start = [
                sum(
                    float(row[i]) * (z / s ** (j + 1) if caputo else s**j)
                    for j, row in enumerate(x0)
                )
                for i, z in enumerate(powers)
            ]
            factors, pivots = mp.mp.LU_decomp(E * mp.diag(powers) - A)
            forced, free = (
                mp.mp.U_solve(factors, mp.mp.L_solve(factors, rhs, pivots)) * weight
                for rhs in (mp.matrix([float(x) for x in b]), E * mp.matrix(start))
            )
            for column, values in enumerate((forced, forced / s, forced / s**2, free)):
                totals[:, column] += values
        return np.array(totals.apply(mp.re).tolist(), dtype=float).T


def assert_close(got, expected, tolerance):
    """Compare by the largest error over the largest entry."""
    assert np.shape(got) == np.shape(expected)
    assert np.abs(got - expected).max() <= tolerance * np.abs(expected).max()
