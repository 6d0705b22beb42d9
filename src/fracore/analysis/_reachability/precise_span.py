"""The span of `sampled_span` in decimal arithmetic, where double precision does not settle it.

The points are real, and the digits double until the rank stops growing.
"""

from decimal import Decimal
from fractions import Fraction

import numpy as np

from fracore._arrays import Real
from fracore._numerics.elimination.sparse import SparseElimination
from fracore._numerics.extended_precision import Decimals, as_decimals, working_digits
from fracore._numerics.stochastic import Samples, certain
from fracore._numerics.subspaces import Echelon
from fracore._numerics.tolerances import DATA_NOISE
from fracore.analysis._reachability.model import Model
from fracore.analysis._reachability.symbols import SPARE_POINTS, Symbols, symbols_at

_SAMPLE_COUNT = 3
# The digits of the first attempt.
_BASE_DIGITS, _DIGITS_PER_STATE = 60, 2
# The values are disturbed in this many of their last digits, to cover their rounding errors.
_NOISY_DIGITS = 20
# A pivot is resolved if it is this many times that disturbance.
_RESOLVED_MARGIN = 10**10
# Multiplications of 100-digit numbers, which take about a third of a microsecond each.
_MOST_WORK = 1.6e7

# An order or a delay that is within rounding of a fraction with such a denominator is that
# fraction. Any other is disturbed by the relative amount below.
_LARGEST_DENOMINATOR = 100_000
_PARAMETER_NOISE = 1e-14

# The points go beyond the rates of the model by this much, in the logarithm of a power of s.
_LOG_MARGIN = 3
# Limits on that logarithm in continuous time, and on w in discrete time.
_LARGEST_EXPONENT = 1500
_LOWEST_DISCRETE_W = -60


def precise_span(model: Model) -> tuple[Echelon | None, bool]:
    """Return the span in as many digits as it takes, and whether that was affordable.

    If it was not, the span is that of the last attempt, or None if there was none.
    """
    n = model.nstates
    span = None
    resolved_before = 0
    digits = _BASE_DIGITS + _DIGITS_PER_STATE * n
    while _work(model, digits) < _MOST_WORK:
        with working_digits(digits, trap=True):
            noise = Decimal(10) ** (_NOISY_DIGITS - digits)
            values = _values(model, digits, noise)
            span, resolved = _largest_certain_minor(values, floor=noise * _RESOLVED_MARGIN)
        # The model has more samples, and the others repeat the last of these.
        samples = np.minimum(np.arange(model.sample_count), _SAMPLE_COUNT - 1)
        span = Echelon(span.rows[samples].astype(float), span.pivots)
        has_full_rank = n in (span.size, resolved)
        if has_full_rank or resolved <= resolved_before:
            return span, True
        resolved_before = resolved
        digits *= 2
    return span, False


def _work(model: Model, digits: int) -> float:
    """Estimate the cost of one attempt, in the unit of `_MOST_WORK`."""
    n = model.nstates
    entries_per_row = int(np.count_nonzero(model.links)) / n
    # The elimination of the values takes n^3 products, and the n sparse solves add to that.
    products = _SAMPLE_COUNT * n**3 * (1 + entries_per_row**2 / (3 * n))
    cost_of_product = 1 + (digits / 150) ** 2
    return products * cost_of_product


def _largest_certain_minor(values: Samples, *, floor: Decimal) -> tuple[Echelon, int]:
    """Return the span of the largest certain minor, and how many pivots are above the floor.

    A minor is the product of the pivots so far. It can be certain though smaller ones are not.
    """
    span, best = Echelon.empty(values), Echelon.empty(values)
    minor = np.ones((len(values), 1), dtype=object)
    resolved = 0
    for pivot in span.add_rows(values, take_uncertain=True):
        minor = minor * pivot[:, None]
        if abs(pivot[0]) > floor:
            resolved += 1
        if certain(minor):
            best = Echelon(span.rows, span.pivots)
    return best, resolved


def _values(model: Model, digits: int, noise: Decimal) -> Samples:
    """Return the samples of the state at each point, as rows, disturbed by at least `noise`."""
    rng = np.random.default_rng(0)
    w = as_decimals(_real_points(model, rng))
    draws = as_decimals(rng.random((len(w), len(model.order_groups) + 1)))
    inputs = as_decimals(rng.standard_normal((len(w), model.B[0].shape[2])))
    samples = []
    for sample in range(_SAMPLE_COUNT):
        # Each disturbance is in proportion to the index of the sample, so the first has none.
        disturbance = sample * _PARAMETER_NOISE
        orders = _parameters(np.unique(model.order).tolist(), disturbance, rng)
        lags = _parameters(model.lags, disturbance, rng)
        symbols = symbols_at(model, w, orders=orders, lags=lags, draws=draws)
        systems = _augmented_matrices(model, symbols, inputs=inputs, sample=sample)
        x = np.array([_solve_sparse(system, digits) for system in systems])
        if model.weighted:
            x = x * symbols.sigma
        samples.append(x * (1 + sample * noise * as_decimals(rng.standard_normal(x.shape))))
    return np.array(samples)


def _real_points(model: Model, rng: np.random.Generator) -> Real:
    """Return real values of w that cover the rates of the model, one in each equal interval."""
    count = model.nstates + SPARE_POINTS
    shares = (np.arange(count) + rng.random(count)) / count
    low, high = _log_rate_range(model)
    if model.discrete:
        # 1 / q runs from just above 1, for slow modes, to beyond the largest entry.
        slowest = min(low, 0) / np.abs(model.order[model.order != 0]).min(initial=1)
        low = max(slowest - _LOG_MARGIN, _LOWEST_DISCRETE_W)
        high = max(high, 0) + _LOG_MARGIN
        return np.asarray(-np.logaddexp(0, -low - (high - low) * shares))
    margin = _LOG_MARGIN / model.order.max()
    limit = _LARGEST_EXPONENT / model.order.max()
    low = np.clip(low - margin, -limit, limit - 1)
    high = np.clip(high + margin, 1 - limit, limit)
    return np.asarray(low + (high - low) * shares)


def _log_rate_range(model: Model) -> tuple[float, float]:
    """Return the extreme logarithms of the rates that the rows and the diagonal of A suggest."""
    sizes = np.abs(model.A[0][0])
    entries = np.concatenate([sizes.max(axis=1), sizes.diagonal()])
    nonzero = entries > 0
    if not nonzero.any():
        return 0.0, 0.0
    logs = np.log(entries[nonzero])
    if not model.discrete:
        logs /= np.tile(model.order, 2)[nonzero]
    return logs.min(), logs.max()


def _parameters(numbers: list[float], disturbance: float, rng: np.random.Generator) -> Decimals:
    """Return orders or delays as Decimals: exactly if they are simple fractions, else disturbed."""
    values = []
    for number in numbers:
        fraction = Fraction(number).limit_denominator(_LARGEST_DENOMINATOR)
        if abs(fraction - number) <= DATA_NOISE * abs(number):
            values.append(Decimal(fraction.numerator) / fraction.denominator)
        else:
            values.append(Decimal(number) * Decimal(1 + disturbance * rng.normal()))
    return np.array(values)


def _augmented_matrices(
    model: Model, symbols: Symbols, *, inputs: Decimals, sample: int
) -> Decimals:
    """Return ``[M, B u]`` at each point, for one sample of the matrices."""
    n = model.nstates
    augmented: Decimals = np.zeros((len(inputs), n, n + 1), dtype=object)
    augmented[:, np.arange(n), np.arange(n)] = symbols.sigma
    for A, theta in zip(model.A, symbols.theta.T, strict=True):
        i, j = A[0].nonzero()
        augmented[:, i, j] -= theta[:, None] * as_decimals(A[sample, i, j])
    for lag, B in enumerate(model.B):
        delay = symbols.q[:, None] ** lag if lag else 1
        augmented[:, :, n] += delay * (inputs @ as_decimals(B[sample].T))
    return augmented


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
