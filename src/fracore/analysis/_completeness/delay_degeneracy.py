"""The states that a continuous delay system cannot be in at a given time, with no input.

At order 1, a direction v is lost at T exactly if ``v' Φ(t) = 0`` for all t >= T. The transform of
``v' Φ`` is then entire, and T need not exceed the longest delay in a cofactor of the characteristic
matrix. That is a sum of at most n - 1 delays, each at most as often as the rank of its matrix.
"""

import math
from fractions import Fraction

import numpy as np
from scipy.linalg import expm

from fracore._arrays import Real, without_float_warnings
from fracore._models.delayed.equation import DelayEquation
from fracore._models.dynamics import ContinuousTime
from fracore._numerics.linear_equations import echelon
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic
from fracore._numerics.tolerances import DATA_NOISE
from fracore.analysis._completeness.degeneracy import equilibrated, undecided

# The relative accuracy of the method of steps, and the most states that its equation may have.
_STEPPED_ACCURACY = 1e-12
_MOST_STACKED = 400
# Within this many of the fastest time constants, no mode dies away by a factor of _SHARP_DROP.
_JUST_BEFORE, _SHARP_DROP = 4.0, 1e3
# A smaller singular value is too close to underflow to be believed.
_NEAR_UNDERFLOW = 1e-250

# Simulated responses span every state if no scaled singular value is below this.
_SIMULATED_ACCURACY = 1e-5
_HISTORIES_PER_STATE = 4
# The size of a response is taken from this many evenly spaced times.
_SIZE_SAMPLES = 50


@without_float_warnings
def lost_directions(dynamics: ContinuousTime, time: float, tol: float) -> Real:
    """Return independent columns v with ``v' x(time) = 0`` for all histories."""
    n, delays = dynamics.nstates, dynamics.delays
    no_directions = np.zeros((n, 0))
    units = DelayEquation(dynamics.A, delays, dynamics.order).units
    matrices = dynamics.A * units / units[:, None]
    horizon = time
    if (dynamics.order == 1).all():
        ranks = np.array([_rank(matrix) for matrix in matrices[1:]])
        horizon = min(time, (n - 1) * delays[-1], ranks @ delays[1:])
        # Nothing is lost before the first delay, nor before twice the only one (Popov).
        earliest_loss = 2 * delays[1] if len(delays) == 2 else delays[1]
        history_acts_on_every_state = ranks[-1] == n
        if horizon < earliest_loss * (1 - DATA_NOISE) or history_acts_on_every_state:
            return no_directions
        lost = _by_steps(matrices, delays, time=horizon, tol=max(tol, _STEPPED_ACCURACY))
        if lost is not None:
            return np.asarray(lost / units[:, None])
    if horizon and not _is_clearly_complete(dynamics, matrices, horizon):
        raise undecided(time)
    return no_directions


def _rank(matrix: Real) -> int:
    arithmetic = StochasticArithmetic(DEFAULT_TOL)
    pivots = echelon(arithmetic, arithmetic.sample(matrix))[2]
    return int(np.count_nonzero(pivots >= 0))


def _by_steps(matrices: Real, delays: Real, *, time: float, tol: float) -> Real | None:
    """Return the lost directions at order 1 by the method of steps, if that settles them.

    The delays must be multiples of one step. The pieces of Φ over successive steps then obey one
    ordinary equation, and a direction can be lost only where a piece ends.
    """
    n = matrices.shape[1]
    ratios = [Fraction(delay / delays[-1]).limit_denominator(_MOST_STACKED) for delay in delays]
    longest_lag = math.lcm(*(ratio.denominator for ratio in ratios))
    step = delays[-1] / longest_lag
    lags = [int(ratio * longest_lag) for ratio in ratios]
    whole_steps = int(time / step * (1 + DATA_NOISE))
    count = whole_steps + longest_lag
    if n * count > _MOST_STACKED:
        return None
    if (np.abs(np.multiply(lags, step) - delays) > tol * delays).any():
        return None
    pieces, near_ends = _transition_pieces(matrices, lags, step=step, count=count)
    if not (np.isfinite(pieces).all() and np.isfinite(near_ends).all()):
        return None

    null = np.zeros((n, 0))
    for k in range(1, whole_steps + 1):
        # A direction is lost from step k on if it annihilates Φ for the longest delay after that.
        later = np.hstack(list(pieces[k : k + longest_lag]))
        left, singular_values, _ = np.linalg.svd(later, full_matrices=False)
        # Any direction that is not lost yet must be clearly present just before. One that only
        # fades into rounding is not lost, and cannot be told from one that is.
        before = np.linalg.svd(np.hstack([near_ends[k - 1], later]), compute_uv=False)
        weakest = before[-1 - null.shape[1]]
        if not weakest > max(_SHARP_DROP * tol * before[0], _NEAR_UNDERFLOW):
            return None
        null = left[:, singular_values <= tol * before[0]]
    return null * (np.abs(null) > _STEPPED_ACCURACY)


def _transition_pieces(
    matrices: Real, lags: list[int], *, step: float, count: int
) -> tuple[Real, Real]:
    """Return Φ on each of `count` steps: at n + 2 times side by side, and just before the end."""
    n = matrices.shape[1]
    terms = [np.kron(np.eye(count, k=-lag), M) for lag, M in zip(lags, matrices, strict=True)]
    A = np.sum(terms, axis=0)
    # Each piece starts where the one before it ends.
    over_step = expm(A * step)
    starts = np.eye(n * count, n)
    for row in range(n, n * count, n):
        starts[row : row + n] = over_step[row - n : row] @ starts
    fastest_rate = np.abs(A).sum(axis=1).max()
    near_end = step - min(step, _JUST_BEFORE / fastest_rate)
    near_ends = (expm(A * near_end) @ starts).reshape(count, n, n)
    # The spacing is an irrational share of the step.
    advance = expm(A * step / (n + math.sqrt(2)))
    samples = [starts]
    for _ in range(n + 1):
        samples.append(advance @ samples[-1])
    return np.hstack(samples).reshape(count, n, -1), near_ends


def _is_clearly_complete(dynamics: ContinuousTime, matrices: Real, time: float) -> bool:
    """Tell whether the responses to some histories and initial states clearly span every state."""
    n, delays = dynamics.nstates, dynamics.delays[1:]
    longest = delays[-1]
    driven = dynamics.with_matrices(dynamics.E, matrices, np.eye(n)[None], order=dynamics.order)
    # A history that is 1 until -age acts through A_k as a pulse from 0 to d_k - age. The second set
    # of ages gives pulses that end by `time`, however short that is.
    even_ages = np.linspace(0, longest, _HISTORIES_PER_STATE * n, endpoint=False)
    great_ages = longest - min(time, longest) * np.arange(1, n + 1) / n
    ages = np.concatenate([even_ages, great_ages])
    pulse_ends = (delays[:, None] - ages).clip(0)
    since_pulse = (time - pulse_ends).clip(0)
    times = np.union1d(np.linspace(0, time, _SIZE_SAMPLES), since_pulse)
    steps = driven.step_response(None, times)
    pulses = steps[:, :, -1:, None] - steps[:, :, np.searchsorted(times, since_pulse)]
    finals = [np.einsum("ijka,kjl->ila", pulses, matrices[1:]).reshape(n, -1)]
    history_sizes = np.abs(steps).max(axis=2) @ np.abs(matrices[1:]).sum(axis=0)
    sizes = [np.repeat(history_sizes, len(ages), axis=1)]
    no_input = np.zeros((n, len(times)))
    for x0 in np.eye(n):
        states = driven.forced_response(None, times, u=no_input, x0=x0[None], linear=True)
        finals.append(states[:, -1:])
        sizes.append(np.abs(states).max(axis=1, keepdims=True))
    scaled = equilibrated(np.hstack(finals), np.hstack(sizes))[0]
    return bool(np.linalg.svd(scaled, compute_uv=False)[-1] >= _SIMULATED_ACCURACY)
