"""NumPy twins of the kernels of the mode engine."""

import math

import numpy as np

from fracore._arrays import Complex, Real
from fracore._laplace.exponential_sum import ExponentialSum
from fracore._laplace.stepper import InputCoupling
from fracore._resolvent.power_sums import Terms

_CHUNK = 512
_PHI2 = [1 / math.factorial(j + 2) for j in range(14)][::-1]


def sum_modes(modes: ExponentialSum, times: Real) -> Real:
    """Return ``Re sum_k weights[k] exp(rates[k] t)`` as (p, m, N)."""
    weights = modes.weights.transpose(1, 2, 0)
    parts = np.split(times, range(_CHUNK, len(times), _CHUNK))
    return np.concatenate([(weights @ np.exp(np.outer(modes.rates, t))).real for t in parts], 2)


def sum_series(exponents: Real, coefficients: Real, times: Real) -> Real:
    """Return ``sum_k coefficients[c, k] t^exponents[k]`` as (channels, N)."""
    parts = np.split(times, range(_CHUNK, len(times), _CHUNK))
    return np.hstack([coefficients @ np.exp(np.outer(exponents, np.log(t))) for t in parts])


def fill_series(matrices: Real, counts: tuple[int, ...]) -> Real:
    """Return ``T[k] = sum_i matrices[i] T[k - e_i]``, all k of one total degree at a time."""
    n, index = matrices.shape[1], np.indices(counts).reshape(len(counts), -1)
    # The extra entry along each axis stays zero, and stands for the index -1.
    terms = np.zeros((*np.add(counts, 1), n, n))
    terms[(0,) * len(counts)] = np.eye(n)
    degrees, steps = index.sum(axis=0), np.eye(len(counts), dtype=int)[:, :, None]
    order = np.argsort(degrees, kind="stable")
    for level in np.split(index[:, order], np.cumsum(np.bincount(degrees))[:-1], axis=1)[1:]:
        terms[tuple(level)] = sum(
            matrix @ terms[tuple(level - step)]
            for matrix, step in zip(matrices, steps, strict=True)
        )
    return terms[tuple(slice(count) for count in counts)]


def _update(rates: Complex, steps: Real, linear: bool) -> tuple[Complex, Complex, Complex]:
    """Return a, b0 and b1, each (N, K), of ``x[k] = a x[k-1] + b0 u[k-1] + b1 u[k]``."""
    z = np.outer(steps, rates)
    small = np.abs(z) < 0.4
    phi2 = np.empty_like(z)
    phi2[small] = np.polyval(_PHI2, z[small])
    large = z[~small]
    phi2[~small] = ((np.exp(large) - 1) / large - 1) / large
    phi1 = 1 + z * phi2
    late = np.asarray(steps[:, None] * phi2 * linear, complex)
    return 1 + z * phi1, steps[:, None] * phi1 - late, late


def _direct(modes: ExponentialSum, drive: InputCoupling, steps: Real, u: Real) -> Real:
    """Return the part of the outputs that the dead modes and D give."""
    before = np.hstack([u[:, :1], u[:, :-1]])
    change = (u - before) * drive.linear
    moving = steps > 0
    dead = modes.tail[0] @ (before + change) + modes.tail[1] @ change / np.where(moving, steps, 1)
    latest = np.maximum.accumulate(np.arange(len(steps)) * moving)
    return np.asarray((dead * moving)[:, latest] + drive.D @ u)


def step_modes(modes: ExponentialSum, drive: InputCoupling, steps: Real, u: Real) -> Real:
    """Return the (p, N) outputs on any grid; ``steps[0]`` is 0. Time is the Python loop."""
    out = _direct(modes, drive, steps, u)
    x = np.zeros((len(u), len(modes.rates)), complex)
    weights = modes.weights.transpose(1, 2, 0).reshape(len(out), x.size)
    for start in range(1, len(steps), _CHUNK):
        part = np.arange(start, min(start + _CHUNK, len(steps)))
        decay, early, late = _update(modes.rates, steps[part], drive.linear)
        states = early[:, None] * u.T[part - 1, :, None] + late[:, None] * u.T[part, :, None]
        for factor, state in zip(decay, states, strict=True):
            state += factor * x
            x = state
        out[:, part] += (weights @ states.reshape(len(part), x.size).T).real
    return out


def filter_modes(modes: ExponentialSum, drive: InputCoupling, step: float, u: Real) -> Real:
    """Return the (p, N) outputs on an even grid. Each mode is a first-order filter."""
    from scipy.signal import lfilter

    out = _direct(modes, drive, step * (np.arange(u.shape[1]) > 0).astype(float), u)
    updates = (part[0] for part in _update(modes.rates, np.array([step]), drive.linear))
    for weight, decay, early, late in zip(modes.weights, *updates, strict=True):
        states = lfilter([late, early], [1, -decay], u, zi=-late * u[:, :1])[0]
        out += np.dot(weight, states).real
    return out


def solve(terms: Terms, s: Complex, B: Real) -> Complex:
    """Return ``M(s)^-1 B`` as (K, n, m), refined once with a residual in long double."""
    factors, matrices = s[:, None] ** np.array(list(terms)), np.array(list(terms.values()))
    M = np.tensordot(factors, matrices, 1)
    x = np.linalg.solve(M, np.broadcast_to(B, (len(s), *B.shape)))
    products = matrices @ x[:, None].astype(np.clongdouble) * factors[:, :, None, None]
    return np.asarray(x + np.linalg.solve(M, (B - products.sum(axis=1)).astype(complex)))
