"""The states that a continuous delay system cannot be in at a given time, with no input.

At order 1, a direction v is lost at T exactly if ``v' Φ(t) = 0`` for all t >= T. The transform of
``v' Φ`` is then entire, and T need not exceed the longest delay in a cofactor of the characteristic
matrix. That is a sum of at most n - 1 delays, each at most as often as the rank of its matrix.
"""

import math
from fractions import Fraction

import numpy as np
from scipy.linalg import expm

from fracore._arrays import EPS, Real, without_float_warnings
from fracore._models.delayed.equation import DelayEquation
from fracore._models.dynamics import ContinuousTime
from fracore._numerics.linear_equations import echelon
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic
from fracore.analysis._completeness.degeneracy import equilibrated, undecided

_SAMPLED_ACCURACY, _STEPPED_ACCURACY = 1e-5, 1e-12
_MOST_STACKED = 400
# Within this many of the fastest time constants, no mode dies away by a factor of _SHARP.
_JUST_BEFORE, _SHARP = 4.0, 1e3


def _rank(matrix: Real) -> int:
    arithmetic = StochasticArithmetic(DEFAULT_TOL)
    return int(np.count_nonzero(echelon(arithmetic, arithmetic.sample(matrix))[2] >= 0))


def _by_steps(matrices: Real, delays: Real, time: float, tol: float) -> Real | None:
    """Return the lost directions at order 1 by the method of steps, if that settles them.

    The delays must be multiples of one step. The pieces of Φ over successive steps then obey one
    ordinary equation, and a direction can be lost only where a piece ends.
    """
    shares = [Fraction(delay / delays[-1]).limit_denominator(_MOST_STACKED) for delay in delays]
    n, window = matrices.shape[1], math.lcm(*(share.denominator for share in shares))
    step = delays[-1] / window
    lags, last = [int(share * window) for share in shares], int(time / step * (1 + 8 * EPS))
    count = last + window
    if n * count > _MOST_STACKED or (np.abs(np.multiply(lags, step) - delays) > tol * delays).any():
        return None
    A = np.sum(
        [np.kron(np.eye(count, k=-k), M) for k, M in zip(lags, matrices, strict=True)], axis=0
    )
    whole, starts = expm(A * step), np.eye(n * count, n)
    for k in range(n, n * count, n):
        starts[k : k + n] = whole[k - n : k] @ starts
    early = step - min(step, _JUST_BEFORE / np.abs(A).sum(axis=1).max())
    before = (expm(A * early) @ starts).reshape(count, n, n)
    samples, advance = [starts], expm(A * step / (n + math.sqrt(2)))
    for _ in range(n + 1):
        samples.append(advance @ samples[-1])
    pieces = np.hstack(samples).reshape(count, n, -1)
    if not (np.isfinite(pieces).all() and np.isfinite(before).all()):
        return None

    null = np.zeros((n, 0))
    for k in range(1, last + 1):
        later = np.hstack(list(pieces[k : k + window]))
        left, sizes, _ = np.linalg.svd(later, full_matrices=False)
        wider = np.linalg.svd(np.hstack([before[k - 1], later]), compute_uv=False)
        # A direction is lost if it goes at a stroke. One that fades into rounding is still there.
        if not wider[-1 - null.shape[1]] > max(_SHARP * tol * wider[0], 1e-250):
            return None
        null = left[:, sizes <= tol * wider[0]]
    return null * (np.abs(null) > _STEPPED_ACCURACY)


def _is_seen_complete(dynamics: ContinuousTime, matrices: Real, time: float) -> bool:
    """Tell whether the responses to some histories clearly span every state."""
    n, delays = dynamics.nstates, dynamics.delays[1:]
    driven = dynamics.with_matrices(dynamics.E, matrices, np.eye(n)[None], order=dynamics.order)
    # A history that is 1 until -age acts through A_k as a pulse that ends at d_k - age.
    ages = np.linspace(0, delays[-1], 4 * n, endpoint=False)
    ages = np.concatenate([ages, delays[-1] - min(time, delays[-1]) * np.arange(1, n + 1) / n])
    since = (time - (delays[:, None] - ages).clip(0)).clip(0)
    times = np.union1d(np.linspace(0, time, 50), since)
    steps = driven.step_response(None, times)
    pulses = steps[:, :, -1:, None] - steps[:, :, np.searchsorted(times, since)]
    columns = [np.einsum("ijka,kjl->ila", pulses, matrices[1:]).reshape(n, -1)]
    sizes = [np.repeat(np.abs(steps).max(axis=2) @ np.abs(matrices[1:]).sum(axis=0), len(ages), 1)]
    no_input = np.zeros((n, len(times)))
    for x0 in np.eye(n):
        states = driven.forced_response(None, times, u=no_input, x0=x0[None], linear=True)
        columns.append(states[:, -1:])
        sizes.append(np.abs(states).max(axis=1, keepdims=True))
    scaled = equilibrated(np.hstack(columns), np.hstack(sizes))[0]
    return bool(np.linalg.svd(scaled, compute_uv=False)[-1] >= _SAMPLED_ACCURACY)


@without_float_warnings
def lost_directions(dynamics: ContinuousTime, time: float, tol: float) -> Real:
    """Return independent columns v with ``v' x(time) = 0`` for all histories."""
    n, delays, horizon = dynamics.nstates, dynamics.delays, time
    units, none = DelayEquation(dynamics.A, delays, dynamics.order).units, np.zeros((n, 0))
    matrices = dynamics.A * units / units[:, None]
    if (dynamics.order == 1).all():
        ranks = np.array([_rank(matrix) for matrix in matrices[1:]])
        horizon = min(time, (n - 1) * delays[-1], ranks @ delays[1:])
        # Nothing is lost within two delays (Popov), nor if the history acts on every state.
        safe = delays[1] * (2 if len(delays) == 2 else 1) * (1 - 8 * EPS)
        if horizon < safe or ranks[-1] == n:
            return none
        lost = _by_steps(matrices, delays, horizon, max(tol, _STEPPED_ACCURACY))
        if lost is not None:
            return np.asarray(lost / units[:, None])
    if horizon and not _is_seen_complete(dynamics, matrices, horizon):
        raise undecided(time)
    return none
