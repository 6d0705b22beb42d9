"""The Mittag-Leffler function of an upper triangular matrix T, with an estimate of its error.

`block_parlett` is the recurrence of Davies and Higham's method, with a Taylor series for each
cluster of eigenvalues. `by_resolvents` is a contour integral, which needs no clusters.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, norm

from fracore import _kernels
from fracore._arrays import EPS, Complex, Indices, Real
from fracore._numerics.accuracy import MITTAG_LEFFLER
from fracore._numerics.mittag_leffler.evaluate import Numbers, evaluate
from fracore._numerics.mittag_leffler.rule import parabola

GOAL = 0.03 * MITTAG_LEFFLER.promised
"""The estimated relative error at which no costlier route is tried."""
VALUE_NOISE = 4 * EPS
"""The usual relative error of one value of the function."""
SMALLEST_NORM = 1e-295
"""Below this size, the absolute errors of underflow are the ones that count."""
# The absolute error of a value that underflows.
_UNDERFLOW = 5e-324

# The last k whose factorial is within the range of doubles.
_MOST_TERMS = 170
# A Taylor series ends after so many terms in a row below this share of the sum. Single coefficients
# can vanish, so one small term proves nothing.
_SMALL_TERMS = 4
_NEGLIGIBLE_TERM = 0.1 * EPS
# The share of a coefficient's estimated error that enters the estimate for the sum.
_SHARE_OF_ESTIMATE = 0.3

# The parabola Re sqrt(s) = abscissa lies this far beyond the poles. Then it is moved further out.
_POLE_CLEARANCE = 0.7
_ABSCISSA_SHIFTS = (0.0, 1.0, 2.0)
# The integral is not tried outside these limits. Its terms grow like exp(abscissa²).
_LARGEST_ABSCISSA = 15
_LARGEST_ALPHA = 6
_SMALLEST_BETA = -30
# The difference between the sums with these two steps estimates the error.
_COARSE_STEP, _FINE_STEP = 0.1, 0.06
# The terms beyond the last node are taken to add up to this many times the last one.
_TAIL_FACTOR = 10


class ScalarFunction(NamedTuple):
    """The Mittag-Leffler function with fixed parameters."""

    alpha: float
    beta: float

    def __call__(self, z: Numbers, derivative: int = 0) -> tuple[Numbers, float]:
        """Return the values, and the worst error among those that may be inaccurate, or 0."""
        alpha, beta = np.array(self.alpha), np.array(self.beta)
        values, inaccuracies = evaluate(z, alpha, beta, derivative=derivative)
        return values, max((each.error for each in inaccuracies), default=0.0)

    def at_point(self, z: complex, derivative: int) -> tuple[complex, float]:
        """Return one value and its estimated error, from the kernel alone."""
        kernel = _kernels.mittag_leffler.at_point
        real, imag, error = kernel(z.real, z.imag, self.alpha, self.beta, derivative)
        return complex(real, imag), error


def frobenius(X: Numbers) -> float:
    """Return the Frobenius norm, without overflow or underflow."""
    return float(norm(X.ravel(), check_finite=False))


def block_parlett(
    function: ScalarFunction, T: Complex, *, groups: list[Indices], values: Complex
) -> tuple[Complex, float]:
    """Return E(T) and its absolute error, for a T whose clusters follow one another.

    `groups` holds the indices of each cluster into `values`, the function at the eigenvalues.
    """
    recurrence = _ParlettRecurrence(function, T, groups=groups, values=values)
    solved = recurrence.fill(0, len(groups))
    error = frobenius(recurrence.errors)
    if not (solved and math.isfinite(error + frobenius(recurrence.F))):
        error = math.inf
    return recurrence.F, error


class _ParlettRecurrence:
    """Fills in ``F = E(T)`` from its diagonal blocks, using that it commutes with T.

    Random `errors` as large as the rounding errors take the same path, and give the estimate.
    """

    def __init__(
        self, function: ScalarFunction, T: Complex, *, groups: list[Indices], values: Complex
    ) -> None:
        self._function = function
        self._T = T
        self._edges = np.cumsum([0, *map(len, groups)]).tolist()
        self._noise = np.random.default_rng(0).standard_normal((len(T), 2 * len(T))).view(complex)
        self.F = np.diag(values[np.concatenate(groups)])
        value_errors = np.maximum(VALUE_NOISE * np.abs(self.F.diagonal()), _UNDERFLOW)
        self.errors = np.diag(value_errors) * self._noise

    def fill(self, first: int, stop: int) -> bool:
        """Fill the block of a range of clusters, by halves. Tell whether that succeeded."""
        edges = self._edges
        if stop - first == 1:
            if edges[stop] - edges[first] > 1:
                self._fill_cluster(slice(edges[first], edges[stop]))
            return True
        middle = (first + stop) // 2
        if not (self.fill(first, middle) and self.fill(middle, stop)):
            return False
        upper, lower = slice(edges[first], edges[middle]), slice(edges[middle], edges[stop])
        return self._fill_coupling(upper, lower)

    def _fill_cluster(self, rows: slice) -> None:
        block = rows, rows
        self.F[block], bounds = _taylor(self._function, self._T[block])
        self.errors[block] = bounds * self._noise[block]

    def _fill_coupling(self, a: slice, b: slice) -> bool:
        """Solve the Sylvester equation for ``F[a, b]``. It fails if a and b share an eigenvalue."""
        T, F = self._T, self.F
        coupling = T[a, b]
        sizes = np.abs(coupling)
        if not sizes.any():
            return True
        terms = np.abs(F[a, a]) @ sizes + sizes @ np.abs(F[b, b])
        rounding = EPS * self._noise[a, b] * terms
        for X, extra in ((F, 0.0), (self.errors, rounding)):
            right = X[a, a] @ coupling - coupling @ X[b, b] + extra
            solution, scale, perturbed = lapack.ztrsyl(T[a, a], T[b, b], right, isgn=-1)
            X[a, b] = solution / scale
        return not perturbed


def _taylor(function: ScalarFunction, T: Complex) -> tuple[Complex, Real]:
    """Sum the Taylor series about the middle of a cluster. Bound the error of each entry."""
    z = T.diagonal()
    centre = complex(z.real.min() / 2 + z.real.max() / 2, z.imag.min() / 2 + z.imag.max() / 2)
    # It holds (T - centre)^k / k!.
    power = np.eye(len(T), dtype=complex)
    offset = T - centre * power
    total = np.zeros_like(power)
    bounds = np.zeros(T.shape)
    small_terms = 0
    for k in range(_MOST_TERMS):
        derivative, error = function.at_point(centre, k)
        if error > GOAL:
            refined, error = function(np.array(centre), k)
            derivative = complex(refined)
        term = derivative * power
        sizes = np.abs(term)
        total += term
        bounds += max(_SHARE_OF_ESTIMATE * error, VALUE_NOISE) * sizes
        if abs(derivative) < SMALLEST_NORM:
            bounds += _UNDERFLOW * np.abs(power)
        power = power @ offset / (k + 1)

        # Up to the last pole of Gamma(alpha k + beta), any number of coefficients can vanish.
        past_poles = function.alpha * k + function.beta > 0
        is_small = past_poles and sizes.max() <= _NEGLIGIBLE_TERM * np.abs(total).max()
        small_terms = small_terms + 1 if is_small else 0
        if small_terms == _SMALL_TERMS or not power.any():
            return total, bounds
        if not np.isfinite(sizes).all():
            break
    return total, np.full(T.shape, np.inf)


def by_resolvents(function: ScalarFunction, T: Complex) -> Iterator[tuple[Complex, float]]:
    """Yield E(T) and its absolute error, from parabolas that enclose all poles of its transform.

    This needs no gaps in the spectrum, and so suits stable matrices that are far from normal.
    """
    alpha, beta = function
    z = T.diagonal()
    # The poles are s = z^(1 / alpha), for the z whose s lies on the principal sheet.
    half_angles = np.minimum(np.abs(np.angle(z)) / (2 * alpha), np.pi / 2)
    has_pole = half_angles < np.pi / 2
    pole_abscissas = np.where(has_pole, np.abs(z) ** (0.5 / alpha) * np.cos(half_angles), 0)
    saddle_abscissa = math.sqrt(max(1.0, beta - alpha))
    start = max(pole_abscissas.max() + _POLE_CLEARANCE, saddle_abscissa)
    parameters_in_range = alpha <= _LARGEST_ALPHA and beta > _SMALLEST_BETA
    if not (parameters_in_range and start < _LARGEST_ABSCISSA):
        return
    for shift in _ABSCISSA_SHIFTS:
        coarse = _contour_sum(function, T, abscissa=start + shift, step=_COARSE_STEP)
        fine = _contour_sum(function, T, abscissa=start + shift, step=_FINE_STEP)
        discretization = frobenius(fine.total - coarse.total)
        yield fine.total, discretization + VALUE_NOISE * fine.size + _TAIL_FACTOR * fine.last_size


class _ContourSum(NamedTuple):
    """A sum over the nodes, the sum of the norms of its terms, and the norm of the last."""

    total: Complex
    size: float
    last_size: float


def _contour_sum(
    function: ScalarFunction, T: Complex, *, abscissa: float, step: float
) -> _ContourSum:
    nodes, weights = parabola(function.alpha, function.beta, abscissa=abscissa, step=step)
    nodes, weights = np.append(nodes, nodes.conj()), np.append(weights, weights.conj())
    identity = np.eye(len(T))
    total = np.zeros_like(T)
    size = 0.0
    for node, weight in zip(nodes, weights, strict=True):
        term = weight * lapack.ztrtri(node * identity - T)[0]
        term_size = frobenius(term)
        total += term
        size += term_size
    return _ContourSum(total, size, last_size=term_size)
