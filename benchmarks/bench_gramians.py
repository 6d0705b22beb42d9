"""Gramians: RC ladders of order 0.7 driven at one end, t_final = 10, a new system for each timing.

The baselines integrate an eigendecomposition with `quad_vec` and pymittagleffler, asked for
1e-10. One integrates over t, and one first substitutes away the singularity at
0. Errors are against the double series, summed over the known eigenvectors in mpmath.
"""

from collections.abc import Iterator
from functools import partial

import mpmath as mp
import numpy as np
from harness import Row
from pymittagleffler import mittag_leffler
from scipy.integrate import quad_vec

import fracore as fc
from fracore import _kernels
from fracore._bench.timing import best_time, relative_error
from fracore._models.curves import square_root

ORDER, END = 0.7, 10.0


def ladder(n: int) -> tuple[np.ndarray, np.ndarray]:
    return np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n), np.eye(n)[:, :1]


def ours(A: np.ndarray, B: np.ndarray, order: float | np.ndarray = ORDER) -> np.ndarray:
    return fc.reachability_gramian(fc.StateSpace(A, B, order=order), END)


def baseline(A: np.ndarray, B: np.ndarray, power: float) -> np.ndarray:
    """Integrate over v, where t = v^power."""
    values, vectors = np.linalg.eig(A)
    inputs = np.linalg.solve(vectors, B)

    def integrand(v: float) -> np.ndarray:
        t = v**power
        scalars = t ** (ORDER - 1) * mittag_leffler(values * t**ORDER, ORDER, ORDER)
        response = ((vectors * scalars) @ inputs).real
        return power * v ** (power - 1) * (response @ response.T)

    return quad_vec(integrand, 0, END ** (1 / power), epsrel=1e-10)[0]


def exact(n: int, terms: int = 400) -> np.ndarray:
    with mp.workdps(90):
        a, angles = mp.mpf(ORDER), [mp.pi * (k + 1) / (n + 1) for k in range(n)]
        gammas = [mp.rgamma(a * (k + 1)) for k in range(terms)]
        integrals = [1 / (a * (k + 2) - 1) for k in range(2 * terms)]
        rates = [(2 * mp.cos(angle) - 2) * END**a for angle in angles]
        series = [[rate**k * gamma for k, gamma in enumerate(gammas)] for rate in rates]
        # Fixed point, since Python's integers multiply far faster than mpmath's numbers.
        fixed = np.frompyfunc(lambda x: int(mp.ldexp(x, 250)), 1, 1)
        left, k = fixed(np.array(series)), np.arange(terms)
        modal = (left @ fixed(np.array(integrals))[k + k[:, None]] @ left.T / 2**750).astype(float)
    vectors = np.sin(np.outer(np.arange(1, n + 1), np.array(angles, float))) * np.sqrt(2 / (n + 1))
    return END ** (2 * ORDER - 1) * (vectors * vectors[0]) @ modal @ (vectors * vectors[0]).T


def rows() -> Iterator[Row]:
    for n in (4, 40):
        (A, B), expected = ladder(n), exact(n)
        time, error = best_time(partial(ours, A, B)), relative_error(ours(A, B), expected)
        for name, power in (("quad_vec", 1.0), ("quad_vec, substituted", 1 / (2 * ORDER - 1))):
            call = partial(baseline, A, B, power)
            label = f"{name} (error {relative_error(call(), expected):.0e})"
            target = 50 if n == 4 else None
            yield Row(f"Gramian, {n} states", label, time, best_time(call), error, at_least=target)

    A, B = ladder(4)
    mixed = best_time(partial(ours, A, B, np.resize([ORDER, 0.9], 4)))
    plain = best_time(partial(baseline, A, B, 1.0))
    yield Row("Gramian, 4 states, two orders", "quad_vec, one order", mixed, plain)

    rng = np.random.default_rng(0)
    values, weights = rng.normal(size=(20_000, 4, 1)), rng.random(20_000)
    in_numpy = _kernels.instruction_set("numpy")(square_root)
    factor, other = square_root(values, weights), in_numpy(values, weights)
    yield Row(
        "Square-root quadrature, 4 states, 2e4 nodes",
        "NumPy kernels",
        best_time(partial(square_root, values, weights)),
        best_time(partial(in_numpy, values, weights)),
        relative_error(factor.T @ factor, other.T @ other),
    )
