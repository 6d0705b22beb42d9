"""Responses by Talbot's contour in high precision, independent of fracore."""

import mpmath as mp
import numpy as np


def responses(E, A, b, order, x0, t, *, radius, caputo=True):
    """Return the impulse, step, ramp and initial responses of the states at one time.

    `radius` must exceed the modulus of every pole that has not died out by then. E and A may be
    mpmath matrices.
    """
    count = int(36 + 3.5 * radius * t)
    with mp.workdps(count + 25):
        E, A = (mp.matrix(M.tolist()) for M in (E, A))
        n, t = len(b), mp.mpf(float(t))
        scale, totals = 2 * count / (5 * t), mp.zeros(n, 4)
        for k in range(count):
            angle = mp.pi * k / count
            cot = mp.cot(angle) if k else 0
            s = scale * angle * (cot + 1j) if k else scale
            weight = 1 + 1j * (angle + (angle * cot - 1) * cot) if k else 0.5
            weight *= mp.exp(s * t) * scale / count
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
