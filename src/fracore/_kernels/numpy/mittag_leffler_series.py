"""The Mittag-Leffler function as a sum: at 0, at infinity, and over the poles of its transform.

The k-th derivative is k! / (2 pi i) times the integral of
``exp(s) s^(alpha - beta) / (s^alpha - z)^(k + 1)`` around the negative axis and all the poles.

The points run along the first axis of each array, and terms or poles along the second.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from fracore._arrays import Complex, Indices, Mask, Real
from fracore._kernels.numpy.layout import one_norm
from fracore._kernels.numpy.wide import (
    HUGE,
    UNIT_ROUNDOFF,
    Sum,
    Wide,
    cis_pi,
    cos_pi,
    reciprocal_gamma,
    shifted,
    wide,
    wide_exp,
    wide_integers,
    wide_power,
)

# A series ends where all that follows is below this share of its sum, or, if the sum cancels, of
# the second share of its terms.
_NEGLIGIBLE, _SHARE_OF_TERMS = 2e-17, 1e-3
# Beyond this rate of growth a residue is 0 or inf, or has no correct digit.
_FASTEST_GROWTH = 1e30


@dataclass(frozen=True)
class Points:
    """N values of z with their parameters, each as a column (N, 1), and the order k."""

    alpha: Real
    beta: Real
    z: Complex
    modulus: Real
    angle: Real
    """``arg z / pi``."""
    radius: Real
    """``abs(z)^(1 / alpha)``, the modulus of every pole."""
    k: int

    def __getitem__(self, some: Indices) -> "Points":
        names = "alpha", "beta", "z", "modulus", "angle", "radius"
        return Points(**{name: getattr(self, name)[some] for name in names}, k=self.k)

    @property
    def whole_parameters(self) -> Mask:
        """Where alpha and beta are whole, so that the expansion at infinity ends."""
        return np.asarray((self.alpha == np.floor(self.alpha)) & (self.beta == np.floor(self.beta)))

    @functools.cached_property
    def poles(self) -> tuple[Real, Real]:
        """The arguments over pi of the poles, and the real parts of their square roots.

        Pole j has the argument ``pi (angle + 2 j) / alpha``, if that is in (-pi, pi]. Rows with
        fewer poles than others end in real parts of NaN.
        """
        first = np.floor((-self.alpha - self.angle) / 2) + 1
        counts = np.floor((self.alpha - self.angle) / 2) + 1 - first
        # A whole alpha has alpha poles, however the rounding falls next to the negative axis.
        counts = np.where(self.alpha == np.floor(self.alpha), self.alpha, counts)
        j = np.arange(counts.max(initial=0))
        turns = (self.angle + 2 * (first + j)) / self.alpha
        return turns, np.where(j < counts, np.sqrt(self.radius) * cos_pi(turns / 2), np.nan)


def power_series(p: Points, terms: int) -> Sum:
    """Sum ``(n + k)! / n! z^n / Gamma(alpha (n + k) + beta)`` over at most so many terms."""
    n = np.arange(float(terms))
    weights = _rising_factorials(p.k, terms) * wide_power(p.modulus, n)
    coefficients, bounds = reciprocal_gamma(p.alpha, n + p.k, p.beta)
    log_bounds = (bounds * weights).log2()
    ratios = np.exp2(np.diff(log_bounds, prepend=-np.inf))
    # Terms fall ever faster once the argument of Gamma is positive. Before that, their ratio
    # stays under that of the weights, but for a factor that the margin covers.
    early = p.alpha * (n - 1 + p.k) + p.beta < 1
    ratios = np.where(early, np.maximum(ratios, 2 * p.modulus * (n + 1 + p.k) / (n + 1)), ratios)
    log_tails = np.where(ratios < 1, log_bounds + np.log2(ratios / (1 - ratios)), np.inf)
    log_tails[p.modulus[:, 0] == 0] = -np.inf
    series = _unit_powers(p, n) * (coefficients * weights)
    total, log_tail = _truncate(series, log_tails)
    return total.failed_where(~_is_negligible(log_tail, total))


def expansion_at_infinity(p: Points, terms: int) -> Sum:
    """Sum the residues and the k-th derivative of ``-z^-n / Gamma(beta - alpha n)``, n >= 1."""
    n = np.arange(1.0, terms + 1)
    sign = wide(np.array([1.0 if p.k % 2 else -1.0]))
    weights = sign * _rising_factorials(p.k, terms) * wide_power(p.modulus, -(n + p.k))
    coefficients, bounds = reciprocal_gamma(p.alpha, -n, p.beta)
    log_bounds, arguments = (bounds * weights).log2(), p.beta - p.alpha * n
    ratios = np.exp2(np.diff(log_bounds, prepend=-np.inf))
    # The expansion is asymptotic: its terms fall only while the argument is below the radius.
    falling = (ratios < 1) & (arguments < p.radius) & (-arguments <= p.radius)
    log_tails = np.where(falling, log_bounds - np.log2(1 - ratios), np.inf)
    log_tails[p.whole_parameters & (arguments <= 0) & (-arguments <= p.radius + p.alpha)] = -np.inf
    series = _unit_powers(p, -(n + p.k)) * (coefficients * weights)
    total, log_tail = _truncate(series, log_tails)
    total += residues(p, -1.0, np.inf)
    return total.failed_where(~_is_negligible(log_tail, total))


@functools.lru_cache(maxsize=32)
def _rising_factorials(k: int, count: int) -> Wide:
    """Return ``(n + k)! / n!`` for n below `count`."""
    return wide_integers([math.perm(n + k, k) for n in range(count)])


def _unit_powers(p: Points, powers: Real) -> Sum:
    """Return the phases of ``z^powers``, with the error of a power of the rounded modulus."""
    values = cis_pi(powers * p.angle)
    roundings = 1 + np.abs(powers) * np.where(p.z.imag == 0, 0.5, 2.0)
    return Sum(
        value=values,
        slope=powers * values,
        size=np.ones(1),
        error=UNIT_ROUNDOFF * roundings,
        exponent=np.zeros(1),
    )


def _truncate(series: Sum, log_tails: Real) -> tuple[Sum, Real]:
    """Sum up to the term after which the least is left out. Return the logarithm of that too."""
    least = log_tails.min(axis=1, keepdims=True)
    last = np.where(least < np.inf, log_tails.argmin(axis=1, keepdims=True), np.inf)
    return series.total(np.arange(log_tails.shape[1]) <= last), least[:, 0]


def _is_negligible(log_tail: Real, total: Sum) -> Mask:
    size = np.maximum(one_norm(total.value), _SHARE_OF_TERMS * total.size)
    return np.asarray(log_tail <= np.log2(_NEGLIGIBLE * size) + total.exponent)


def residues(p: Points, low: Real | float, high: Real | float) -> Sum:
    """Sum the residues of the poles s with ``low < Re sqrt(s) < high``.

    For k = 0, each is ``s^(1 - beta) exp(s) / alpha``. The k-th derivative in z = s^alpha is that
    times ``P(s) / z^k``, with a polynomial P.
    """
    turns, abscissas = p.poles
    included = (low < abscissas) & (abscissas < high)
    direction = cis_pi(turns)
    s = np.where(p.alpha == 1, p.z, p.radius * direction)
    # The rounding error of s, which is the relative error of exp(s).
    pole_roundings = np.where(p.alpha == 1, 0.0, 2 * p.radius)

    coefficients, size, exponent = _derivative_polynomial(p)
    polynomial, its_slope = np.zeros((2, *turns.shape), complex)
    for m in range(p.k, -1, -1):
        polynomial = polynomial * direction + coefficients[:, m, None]
        its_slope = its_slope * direction + m * coefficients[:, m, None]
    growth = ((s.real + 1 - p.beta) / p.alpha - p.k).clip(-_FASTEST_GROWTH, _FASTEST_GROWTH)
    rotation = (s.imag / p.alpha).clip(-_FASTEST_GROWTH, _FASTEST_GROWTH)

    power = ((1 - p.beta) / p.alpha - p.k) * np.log(p.modulus)
    half_turns = (1 - p.beta) * turns - p.k * p.angle
    phase = cis_pi(half_turns) * np.exp(1j * s.imag)
    terms = Sum(
        value=polynomial * phase,
        slope=(its_slope / p.alpha + polynomial * (growth + 1j * rotation)) * phase,
        size=size,
        error=UNIT_ROUNDOFF * (2 + p.k) * size,
        exponent=exponent,
    )
    factor = wide_exp(s.real.clip(-HUGE, HUGE), np.minimum(pole_roundings, _FASTEST_GROWTH))
    factor *= wide_exp(power, 2 * np.abs(power) + 2 * np.pi * np.abs(half_turns))
    factor *= wide(1 / p.alpha, roundings=1.0)

    # Rounding a distant pole changes exp(s) beyond recognition, unless that is out of range anyway.
    shift = UNIT_ROUNDOFF * pole_roundings
    in_range = np.abs(s.real + power) < 750 + 4 * shift + p.k * np.log(p.radius)
    lost = included & (shift > 1e-3) & in_range
    return (terms * factor).total(included).failed_where(np.asarray(lost.any(axis=1)))


def _derivative_polynomial(p: Points) -> tuple[Real, Real, Real]:
    """Return the (N, k + 1) coefficients of P in powers of ``s / abs(s)``, in units of 2^exponent.

    The other two results are (N, 1): their sum if nothing cancelled, and the exponent.
    """
    # The coefficients, and the same without cancellation.
    both, exponent = np.zeros((2, len(p.z), p.k + 1)), np.zeros(p.z.shape)
    both[:, :, 0] = 1
    for m in range(p.k):
        factors = ((np.arange(p.k + 1.0) + 1 - m) - p.beta) - m * (p.alpha - 1)
        raised = p.radius * both[:, :, :-1]
        both *= np.array([factors, np.abs(factors)])
        both[:, :, 1:] += raised
        both /= p.alpha
        excess = wide(both[1].max(axis=1, keepdims=True)).exponent
        both, exponent = shifted(both, -excess), exponent + excess
    return both[0], both[1].sum(axis=1, keepdims=True), exponent
