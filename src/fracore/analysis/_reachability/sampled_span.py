"""The span of the transformed state ``M(s)^-1 B``, from its values at many points.

A combination of states stays zero under every input exactly when it annihilates that function.
No assumption is made about the orders: powers that coincide, as ``s^0.5 s^0.5`` and s do, coincide
in the values. Too few digits can only make the span come out too small.
"""

import contextlib
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracore._arrays import EPS, Complex, Real
from fracore._numerics.elimination.sparse import SparseElimination
from fracore._numerics.extended_precision import Decimals, as_decimals, working_digits
from fracore._numerics.stochastic import Samples, certain
from fracore._numerics.subspaces import Echelon
from fracore.analysis._reachability.model import Model

_SPARE_POINTS = 4
_NEWTON_STEPS = 8
# The tail of a longer memory is too faint to sample, but it still tells any two orders apart.
_LONG_MEMORY = 64
_PRECISE_SAMPLES = 3
# Multiplications of 100-digit numbers, which take about a third of a microsecond each.
_MOST_WORK = 1.6e7


def _symbols(
    model: Model, w: NDArray[Any], order: NDArray[Any], lags: NDArray[Any], chance: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Return σ (N, n), θ (N, K) and q (N,) at ``s = exp(w)``, or at ``1 - q = exp(w)``.

    `order` lists the distinct orders, and `chance` holds (N, orders + 1) numbers between 0 and 1.
    """
    group = model.groups.argmax(axis=0)
    if not model.discrete:
        # No polynomial ties exp(-s d) to the powers of s, so it may take its own argument.
        longest = lags[-1] or 1
        return np.exp(w[:, None] * order)[:, group], np.exp(-chance[:, :1] * 4 * lags / longest), w
    q = 1 - np.exp(w)
    if model.memory is None or model.memory > _LONG_MEMORY:
        difference = np.exp(w[:, None] * order)
        if model.memory is not None:
            difference *= np.where(np.unique(model.order) % 1 > 0, 1 + chance[:, 1:], 1)
    else:
        difference = term = 1 + 0 * q[:, None] * order
        for j in range(model.memory):
            term = term * q[:, None] * (j - order) / (j + 1)
            difference = difference + term
    powers = np.stack([q ** int(lag) for lag in model.lags], axis=1)
    return difference[:, group] / q[:, None], powers, q


def _near_poles(model: Model, rng: np.random.Generator) -> Complex:
    """Return values of w at which the modes stand out one by one."""
    points = []
    for group in model.groups:
        block, order = model.A[0][0][np.ix_(group, group)], model.order[group][0]
        values = np.linalg.eigvals(block).astype(complex)
        sizes = np.abs(values)
        typical = np.abs(model.A[0][0][group]).max() or 1.0
        sizes = np.where(sizes > 1e-15 * typical, sizes, typical)
        gaps = np.abs(values[:, None] - values)
        gaps = np.minimum(np.where(gaps > 1e-4 * sizes[:, None], gaps, np.inf).min(axis=1), sizes)
        near = values + 0.3 * gaps * np.exp(2j * np.pi * rng.random(len(values)))
        if model.discrete:
            points.append(np.log(1 - 1 / (near + order)))
        else:
            # Other sheets give the other orders unrelated phases.
            points.append((np.log(near) + 2j * np.pi * rng.integers(-8, 9, len(near))) / order)
    w = np.concatenate(points)
    spare = rng.choice(w, _SPARE_POINTS) + rng.standard_normal((_SPARE_POINTS, 2)) @ [0.3, 0.3j]
    w = np.concatenate([w, spare])
    limit = 200 / model.order.max()
    return np.asarray(w.real.clip(-limit, limit) + 1j * w.imag)


def _towards_poles(model: Model, w: Complex, chance: Real) -> Complex:
    """Move points close to poles, on whatever sheet, by damped Newton steps on det M."""
    A, orders, lags = np.array(model.A)[:, 0], np.unique(model.order), np.array(model.lags)

    def matrix(point: complex, draw: Real) -> Complex:
        sigma, theta, _ = _symbols(model, np.array([point]), orders, lags, draw[None])
        return np.asarray(np.diag(sigma[0]) - np.tensordot(theta[0], A, 1))

    moved, longest = w.copy(), 0.5 / orders[-1]
    for k, draw in enumerate(chance):
        with contextlib.suppress(np.linalg.LinAlgError):
            for _ in range(_NEWTON_STEPS):
                M = matrix(moved[k], draw)
                step = 1e-7 / np.trace(np.linalg.solve(M, matrix(moved[k] + 1e-7, draw) - M))
                # At the pole itself, M would be singular to working precision.
                if not 1e-3 * longest < abs(step) < np.inf:
                    break
                moved[k] -= 0.9 * step * min(1, longest / abs(step))
    return moved


def sampled_span(model: Model, thorough: bool = False) -> Echelon:
    """Return the span in double precision, from one point for each state, or from several."""
    rng, orders = np.random.default_rng(0), np.unique(model.order)
    w = np.concatenate([_near_poles(model, rng) for _ in range(1 + 2 * thorough)])
    searched = len(w)
    if thorough and not model.plain:
        # Modes that states of several orders share show in no block of A, but roughly in all of it.
        values = np.linalg.eigvals(model.A[0][0]).astype(complex)
        values = np.tile(values[values != 0], 3)
        order = rng.uniform(orders[0], orders[-1], len(values))
        guesses = np.log(1 - 1 / (values + order)) if model.discrete else np.log(values) / order
        w = np.concatenate([w, guesses[np.abs(guesses.real) < 200 / orders[-1]]])
        searched -= model.n
    chance = rng.random((len(w), len(orders) + 1))
    w[searched:] = _towards_poles(model, w[searched:], chance[searched:])
    A, B, m = np.array(model.A), np.array(model.B), model.B[0].shape[2]
    values_at_points = [model.start[:, :0]]
    for sigma, theta, q in zip(
        *_symbols(model, w, orders, np.array(model.lags), chance), strict=True
    ):
        # Disturbing the symbols covers their own rounding, which grows with the exponent.
        sigmas = sigma * (1 + 1e-13 * rng.standard_normal((A.shape[1], model.n)))
        sigmas[0] = sigma
        M = sigmas[:, None] * np.eye(model.n) - np.tensordot(theta, A, 1)
        right = np.tensordot(q ** np.arange(len(B)), B, 1)
        right = right if m <= 2 else right @ rng.standard_normal((m, 2))
        with contextlib.suppress(np.linalg.LinAlgError):
            x = _solve(M, right, rng).swapaxes(1, 2) * (sigmas[:, None] if model.weighted else 1)
            if np.isfinite(x).all():
                values_at_points += [x.real, x.imag]
    span = Echelon.empty(model.start)
    span.extend(np.concatenate(values_at_points, axis=1))
    return span


def _solve(M: Complex, right: Samples, rng: np.random.Generator) -> Complex:
    """Solve in each sample, and spread the samples by well over the rounding error that is left."""
    inverse = np.linalg.inv(M[0])
    x = inverse @ right
    for _ in range(3):
        step = inverse @ (right - M @ x)
        x += step
    error = 32 * (np.abs(step).max(axis=0) + EPS * np.abs(x[0]))
    x[1:] += error * (rng.standard_normal((*x[1:].shape, 2)) @ [1, 1j])
    return np.asarray(x)


def precise_span(model: Model) -> tuple[Echelon | None, bool]:
    """Return the span in as many digits as it takes, and whether that was affordable."""
    n, span, resolved = model.n, None, 0
    band = np.count_nonzero(np.any([A[0] != 0 for A in model.A], axis=0)) / n
    digits = 60 + 2 * n
    while (
        _PRECISE_SAMPLES * n**3 * (1 + band**2 / (3 * n)) * (1 + (digits / 150) ** 2) < _MOST_WORK
    ):
        with working_digits(digits, trap=True):
            rounding = Decimal(10) ** (20 - digits)
            values = _precise_values(model, digits, rounding)
            span, count = _largest_minor(values, rounding * 10**10)
        # The samples that were left out repeat the others.
        samples = np.minimum(np.arange(len(model.C)), _PRECISE_SAMPLES - 1)
        span = Echelon(span.rows[samples].astype(float), span.pivots)
        if n in (span.size, count) or count <= resolved:
            return span, True
        resolved, digits = count, 2 * digits
    return span, False


def _largest_minor(values: Samples, floor: Decimal) -> tuple[Echelon, int]:
    """Return the span of the largest certain minor, and how many pivots are above the floor.

    A minor can be certain though smaller ones within it are not.
    """
    span, best = Echelon.empty(values), Echelon.empty(values)
    minor, count = np.ones((len(values), 1), dtype=object), 0
    for pivot in span.add_rows(values, take_uncertain=True):
        minor = minor * pivot[:, None]
        count += abs(pivot[0]) > floor
        if certain(minor):
            best = Echelon(span.rows, span.pivots)
    return best, count


def _exact(number: float) -> tuple[Decimal, bool]:
    """Return the simple fraction that a float stands for, if there is one, or else the float."""
    fraction = Fraction(number).limit_denominator(100_000)
    if abs(fraction - number) <= 8 * EPS * number:
        return Decimal(fraction.numerator) / fraction.denominator, True
    return Decimal(number), False


def _real_points(model: Model, rng: np.random.Generator) -> Real:
    """Return real values of w that cover the rates of the model."""
    count = model.n + _SPARE_POINTS
    shares = (np.arange(count) + rng.random(count)) / count
    sizes = np.abs(model.A[0][0])
    rates = np.concatenate([sizes.max(axis=1), sizes.diagonal()])
    logs = np.log(rates[rates > 0]) / (1 if model.discrete else np.tile(model.order, 2)[rates > 0])
    low, high = (logs.min(), logs.max()) if logs.size else (0.0, 0.0)
    if model.discrete:
        # 1 / q runs from just above 1, for slow modes, to beyond the largest entry.
        low, high = max(min(low, 0) / min(model.order.min(), 1) - 3, -60), max(high, 0) + 3
        return np.asarray(-np.logaddexp(0, -low - (high - low) * shares))
    room, limit = 3 / model.order.max(), 1500 / model.order.max()
    low, high = np.clip([low - room, high + room], [-limit, 1 - limit], [limit - 1, limit])
    return np.asarray(low + (high - low) * shares)


def _precise_values(model: Model, digits: int, rounding: Decimal) -> Samples:
    """Return rows of Decimals for the points, with samples disturbed by at least `rounding`."""
    rng, n, samples = np.random.default_rng(0), model.n, []
    w = as_decimals(_real_points(model, rng))
    chance = as_decimals(rng.random((len(w), len(model.groups) + 1)))
    mixtures = as_decimals(rng.standard_normal((len(w), model.B[0].shape[2])))
    for sample in range(_PRECISE_SAMPLES):
        # A number that is no simple fraction is known only to rounding, like the matrices.
        order, lags = (
            np.array(
                [
                    value if simple else value * Decimal(1 + sample * 1e-14 * rng.normal())
                    for value, simple in map(_exact, numbers)
                ]
            )
            for numbers in (np.unique(model.order).tolist(), model.lags)
        )
        sigma, theta, q = _symbols(model, w, order, lags, chance)
        M: Samples = np.zeros((len(w), n, n + 1), dtype=object)
        M[:, np.arange(n), np.arange(n)] = sigma
        for A, factor in zip(model.A, theta.T, strict=True):
            i, j = A[0].nonzero()
            M[:, i, j] -= factor[:, None] * as_decimals(A[sample, i, j])
        for r, B in enumerate(model.B):
            M[:, :, n] += (q[:, None] ** r if r else 1) * (mixtures @ as_decimals(B[sample].T))
        x = np.array([_solve_sparse(system, digits) for system in M]) * (
            sigma if model.weighted else 1
        )
        samples.append(x * (1 + sample * rounding * as_decimals(rng.standard_normal(x.shape))))
    return np.array(samples)


def _solve_sparse(augmented: Decimals, digits: int) -> list[Decimal]:
    """Return the x of ``M x = b``, from ``[M, b]``."""
    n = len(augmented)
    rows = [{j: entry for j, entry in enumerate(row) if entry} for row in augmented.tolist()]
    # Only a sum that loses every digit is dropped: the ranks are decided later, by the samples.
    equations = SparseElimination(rows, digits=digits, zero_at=digits)
    # At random points no diagonal pivot vanishes, and these keep small unknowns accurate.
    equations.solve_for(range(n), first=[(k, k) for k in range(n)])
    # Each unknown is now a multiple of that of column n, which stands for -1.
    return [-equations.reduced({k: Decimal(1)}).get(n, Decimal(0)) for k in range(n)]
