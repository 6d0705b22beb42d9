"""The span of the transformed state ``M(s)^-1 B``, from its values at many points.

A combination of states stays zero under every input exactly when it annihilates that function.
No assumption is made about the orders: powers that coincide, as ``s^0.5 s^0.5`` and s do, coincide
in the values. Too few digits can only make the span come out too small. So the points lie near the
poles, where one mode dominates each value. They are given as w, as in `symbols_at`.
"""

import contextlib

import numpy as np

from fracore._arrays import EPS, Complex, Real
from fracore._numerics.stochastic import Samples
from fracore._numerics.subspaces import Echelon
from fracore.analysis._reachability.model import Model
from fracore.analysis._reachability.symbols import SPARE_POINTS, symbols_at

# A thorough search takes this many times the points.
_THOROUGH_REPEATS = 3
# An eigenvalue counts as zero below this share of the largest entry.
_ZERO_EIGENVALUE = 1e-15
# Eigenvalues that differ by less than this share count as one.
_SAME_EIGENVALUE = 1e-4
# A point is away from its eigenvalue by this share of the gap to the next.
_OFFSET = 0.3
# The standard deviation, in w, of a spare point from the one that it copies.
_SPARE_SCATTER = 0.3
# Points lie up to this many sheets of the logarithm from the principal one.
_FARTHEST_SHEET = 8
# No power of s is beyond exp(_LARGEST_EXPONENT), or below its inverse.
_LARGEST_EXPONENT = 200

_NEWTON_STEPS = 8
# The step in w of the difference quotient for dM / dw.
_DIFFERENCE_STEP = 1e-7
# A Newton step changes the logarithm of no power of s by more than this.
_LONGEST_STEP = 0.5
# At a pole M is singular. So each step falls short, and they end at this share of the longest.
_DAMPING = 0.9
_SHORTEST_SHARE = 1e-3

# The relative disturbance of σ. It covers the rounding of σ, which grows with the exponent.
_SYMBOL_NOISE = 1e-13
# More inputs are replaced by this many random combinations of them at each point.
_MOST_INPUTS = 2
_REFINEMENTS = 3
# The samples of a solution are spread by this multiple of its estimated error.
_ERROR_MARGIN = 32


def sampled_span(model: Model, *, thorough: bool = False) -> Echelon:
    """Return the span in double precision, from one point for each state, or from several."""
    rng = np.random.default_rng(0)
    w, draws = _points(model, rng, thorough=thorough)
    symbols = symbols_at(
        model, w, orders=np.unique(model.order), lags=np.array(model.lags), draws=draws
    )
    A, B = np.array(model.A), np.array(model.B)
    n, m = B.shape[2:]
    rows = [model.input_rows[:, :0]]
    for sigma, theta, q in zip(*symbols, strict=True):
        sigma_samples = sigma * (1 + _SYMBOL_NOISE * rng.standard_normal((model.sample_count, n)))
        sigma_samples[0] = sigma
        M = sigma_samples[:, None] * np.eye(n) - np.tensordot(theta, A, 1)
        right = np.tensordot(q ** np.arange(len(B)), B, 1)
        if m > _MOST_INPUTS:
            right = right @ rng.standard_normal((m, _MOST_INPUTS))
        with contextlib.suppress(np.linalg.LinAlgError):
            x = _solve(M, right, rng).swapaxes(1, 2)
            if model.weighted:
                x = x * sigma_samples[:, None]
            if np.isfinite(x).all():
                rows += [x.real, x.imag]
    span = Echelon.empty(model.input_rows)
    span.extend(np.concatenate(rows, axis=1))
    return span


def _points(model: Model, rng: np.random.Generator, *, thorough: bool) -> tuple[Complex, Real]:
    """Return the points w, and their draws for `symbols_at`."""
    repeats = _THOROUGH_REPEATS if thorough else 1
    w = np.concatenate([_near_block_eigenvalues(model, rng) for _ in range(repeats)])
    first_refined = len(w)
    if thorough and not model.kalman_applies:
        # Newton's method starts from the guesses, and from as many other points as states.
        first_refined -= model.nstates
        w = np.concatenate([w, _guesses_at_shared_poles(model, rng)])
    draws = rng.random((len(w), len(model.order_groups) + 1))
    for k in range(first_refined, len(w)):
        w[k] = _towards_pole(model, w[k], draws[k])
    return w, draws


def _near_block_eigenvalues(model: Model, rng: np.random.Generator) -> Complex:
    """Return a point near each eigenvalue of each order's own block of A, and some spare ones."""
    undelayed = model.A[0][0]
    points = []
    for group in model.order_groups:
        order = model.order[group][0]
        values = np.linalg.eigvals(undelayed[np.ix_(group, group)]).astype(complex)
        gaps = _gaps(values, largest_entry=np.abs(undelayed[group]).max() or 1.0)
        near = values + _OFFSET * gaps * np.exp(2j * np.pi * rng.random(len(values)))
        if model.discrete:
            points.append(_discrete_pole(near, order))
        else:
            # Other sheets give the other orders unrelated phases.
            sheets = rng.integers(-_FARTHEST_SHEET, _FARTHEST_SHEET + 1, len(near))
            points.append((np.log(near) + 2j * np.pi * sheets) / order)
    w = np.concatenate(points)
    copies = rng.choice(w, SPARE_POINTS)
    scatter = rng.standard_normal((SPARE_POINTS, 2)) @ [_SPARE_SCATTER, 1j * _SPARE_SCATTER]
    w = np.concatenate([w, copies + scatter])
    limit = _LARGEST_EXPONENT / model.largest_order
    return np.asarray(w.real.clip(-limit, limit) + 1j * w.imag)


def _gaps(eigenvalues: Complex, *, largest_entry: float) -> Real:
    """Return the distance from each eigenvalue to the nearest other one, or to 0."""
    sizes = np.abs(eigenvalues)
    sizes = np.where(sizes > _ZERO_EIGENVALUE * largest_entry, sizes, largest_entry)
    distances = np.abs(eigenvalues[:, None] - eigenvalues)
    distinct = distances > _SAME_EIGENVALUE * sizes[:, None]
    return np.asarray(np.minimum(np.where(distinct, distances, np.inf).min(axis=1), sizes))


def _discrete_pole(eigenvalues: Complex, order: Real | float) -> Complex:
    """Return the w at which the first two terms of σ, ``1 / q - order``, are the eigenvalues."""
    return np.asarray(np.log(1 - 1 / (eigenvalues + order)))


def _guesses_at_shared_poles(model: Model, rng: np.random.Generator) -> Complex:
    """Return rough points for the modes that states of several orders share.

    Those show in no block of A. The eigenvalues of all of A are taken with random orders.
    """
    values = np.linalg.eigvals(model.A[0][0]).astype(complex)
    values = np.tile(values[values != 0], _THOROUGH_REPEATS)
    order = rng.uniform(model.order.min(), model.order.max(), len(values))
    w = _discrete_pole(values, order) if model.discrete else np.log(values) / order
    return np.asarray(w[np.abs(w.real) < _LARGEST_EXPONENT / model.largest_order])


def _towards_pole(model: Model, w: complex, draws: Real) -> complex:
    """Move a point close to a pole, on whatever sheet, by damped Newton steps on det M."""
    A = np.array([samples[0] for samples in model.A])
    orders, lags = np.unique(model.order), np.array(model.lags)

    def matrix(point: complex) -> Complex:
        at_point = symbols_at(model, np.array([point]), orders=orders, lags=lags, draws=draws[None])
        return np.asarray(np.diag(at_point.sigma[0]) - np.tensordot(at_point.theta[0], A, 1))

    longest = _LONGEST_STEP / model.largest_order
    with contextlib.suppress(np.linalg.LinAlgError):
        for _ in range(_NEWTON_STEPS):
            M = matrix(w)
            change = matrix(w + _DIFFERENCE_STEP) - M
            # By Jacobi's formula, the derivative of log det M is the trace of M^-1 M'.
            step = _DIFFERENCE_STEP / np.trace(np.linalg.solve(M, change))
            if not _SHORTEST_SHARE * longest < abs(step) < np.inf:
                break
            w -= _DAMPING * step * min(1, longest / abs(step))
    return w


def _solve(M: Complex, right: Samples, rng: np.random.Generator) -> Complex:
    """Solve in each sample, and spread the samples by well over the rounding error that is left.

    Only the first sample is inverted. Iterative refinement makes up for that.
    """
    inverse = np.linalg.inv(M[0])
    x = inverse @ right
    for _ in range(_REFINEMENTS):
        correction = inverse @ (right - M @ x)
        x += correction
    error = _ERROR_MARGIN * (np.abs(correction).max(axis=0) + EPS * np.abs(x[0]))
    complex_noise = rng.standard_normal((*x[1:].shape, 2)) @ [1, 1j]
    x[1:] += error * complex_noise
    return np.asarray(x)
