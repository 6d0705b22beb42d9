"""Roots of a factor that are too sensitive for coefficients rounded to doubles.

Multiplying out ``(s + 1)^60 + 0.5`` loses nothing in 60 digits, but eigenvalues of the rounded
coefficients have no correct digit. The Ehrlich-Aberth iteration refines them, with the polynomial
evaluated in long decimals (Aberth, "Iteration methods for finding all zeros of a polynomial
simultaneously").
"""

import functools
import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from fracore._arrays import EPS, Complex, Real, without_float_warnings
from fracore._errors import warn_accuracy
from fracore._models.transfer.algebra import Quotient
from fracore._models.transfer.sums import PowerSum, as_float, common_order
from fracore._models.transfer.values import log_sum, near_corners
from fracore._numerics.accuracy import TRANSFER_POLE
from fracore._numerics.extended_precision import working_digits

_HIGHEST_DEGREE = 150
_MOST_ITERATIONS = 300
_DIGITS = 100
# The starting values are moved by this share, each in another direction. Conjugate pairs would
# otherwise stay pairs, and equal points equal.
_PERTURBATION = 1e-7
# What the rounding of coefficients of 60 digits leaves in a value, relative to its terms.
_COEFFICIENT_ERROR = 1e-58
# A root is real, imaginary or on the cut if it is within these angles of being so.
_ON_REAL_AXIS = 1e-13
_ON_IMAGINARY_AXIS = 4 * EPS
_ON_CUT = 1e-12
# Partial fractions are of no use if they are this many times larger than their sum.
_MOST_CANCELLED = 1e4
# At a small distance from a root, the slope of the logarithm is about 1 over that distance. This
# share of that is enough.
_LEAST_SLOPE = 0.3


class PartialFractions(NamedTuple):
    """``Σ residue / (s^order - pole)``. Of two conjugate terms only the upper one is listed."""

    order: float
    poles: Complex
    residues: Complex


class _Scaled(NamedTuple):
    """The value and the derivative of a polynomial, in units of 10^exponent: its terms' size."""

    value: complex
    slope: complex
    exponent: int


def _horner(coefficients: list[Decimal], z: complex) -> _Scaled:
    """Evaluate a polynomial, given from its constant term up, in long decimals."""
    with working_digits(_DIGITS, trap=False):
        x, y, radius = map(Decimal.from_float, (z.real, z.imag, abs(z)))
        # The value is a + i b, and the derivative c + i d.
        a = b = c = d = size = Decimal(0)
        for coefficient in reversed(coefficients):
            c, d = c * x - d * y + a, c * y + d * x + b
            a, b = a * x - b * y + coefficient, a * y + b * x
            size = size * radius + abs(coefficient)
        exponent = size.adjusted()
        a, b, c, d = (part.scaleb(-exponent) for part in (a, b, c, d))
        return _Scaled(complex(a, b), complex(c, d), exponent)


def _horner_at_each(coefficients: list[Decimal], points: Complex) -> tuple[Complex, Complex, Real]:
    """Return the three parts of `_horner` as arrays."""
    values, slopes, exponents = np.array([_horner(coefficients, z) for z in points.tolist()]).T
    return values, slopes, exponents.real


def _aberth(coefficients: list[Decimal], start: Complex) -> Complex | None:
    """Return all roots of a polynomial, or None if they do not converge."""
    roots = start * (1 + _PERTURBATION * np.exp(1j * np.arange(1, len(start) + 1)))
    moving = set(range(len(roots)))
    for _ in range(_MOST_ITERATIONS):
        for k in sorted(moving):
            value, slope, _ = _horner(coefficients, complex(roots[k]))
            newton_step = np.divide(value, slope) if value else 0.0
            if abs(newton_step) <= EPS * abs(roots[k]):
                moving.remove(k)
            repulsion = (1 / (roots[k] - np.delete(roots, k))).sum()
            roots[k] -= newton_step / (1 - newton_step * repulsion)
        if not np.isfinite(roots).all():
            return None
        if not moving:
            return np.asarray(roots)
    return None


def _coefficients(terms: PowerSum, order: float) -> list[Decimal]:
    """Return a sum as a polynomial in ``s^order``, from its constant term up."""
    coefficients = [Decimal(0)] * (round(terms.degree / order) + 1)
    for power, value in terms.terms:
        coefficients[round(power / order)] = value
    return coefficients


@functools.lru_cache(maxsize=8)
def _upper_roots(terms: PowerSum, order: float) -> Complex | None:
    """Return the roots in ``s^order`` that are not below the real axis, if they can be found."""
    has_root_at_zero = terms.powers[0] != 0
    if has_root_at_zero or terms.degree > (_HIGHEST_DEGREE + 0.5) * order:
        return None
    coefficients = _coefficients(terms, order)
    start = np.roots([as_float(value) for value in reversed(coefficients)]).astype(complex)
    roots = _aberth(coefficients, start)
    if roots is None:
        return None
    # Just beside a root, the polynomial must stand clear of the rounding of its coefficients.
    beside = roots * (1 + TRANSFER_POLE.promised * 1j)
    if min(abs(_horner(coefficients, z).value) for z in beside.tolist()) < _COEFFICIENT_ERROR:
        return None
    is_real = np.abs(roots.imag) <= _ON_REAL_AXIS * np.abs(roots)
    upper = roots[~is_real & (roots.imag > 0)]
    are_paired = is_real.sum() + 2 * len(upper) == len(roots)
    if not are_paired:
        return None
    # What rounding leaves of a real part would decide whether a lossless mode is stable.
    upper.real[np.abs(upper.real) <= _ON_IMAGINARY_AXIS * upper.imag] = 0
    return np.append(roots.real[is_real], upper)


@without_float_warnings
def partial_fractions(quotient: Quotient, order: float | None) -> PartialFractions | None:
    """Return the partial fractions in one power of s, which is `order` if that is given.

    The result is None unless the quotient is proper, and its fractions do not cancel each other.
    """
    numerator, denominator = quotient.numerator, quotient.denominator
    order = order or common_order(numerator.powers + denominator.powers, _HIGHEST_DEGREE)
    if not order or quotient.excess > 0:
        return None
    poles = _upper_roots(denominator, order)
    if poles is None:
        return None
    p, q = _coefficients(numerator, order), _coefficients(denominator, order)
    p_values, _, p_exponents = _horner_at_each(p, poles)
    _, q_slopes, q_exponents = _horner_at_each(q, poles)
    residues = p_values / q_slopes * 10.0 ** (p_exponents - q_exponents)

    # The fractions are compared with their sum at 0 and at each corner.
    points = np.append(np.exp(order * near_corners([denominator])), 0)
    p_values, _, p_exponents = _horner_at_each(p, points)
    q_values, _, q_exponents = _horner_at_each(q, points)
    size_of_sum = (np.abs(p_values / q_values) * 10.0 ** (p_exponents - q_exponents)).max()
    size_of_fractions = np.abs(residues / (points[:, None] - poles)).sum(axis=1).max()
    if size_of_fractions < _MOST_CANCELLED * size_of_sum:
        return PartialFractions(order, poles, residues)
    return None


def _refined_roots(factor: PowerSum) -> Complex | None:
    """Return the roots on the principal sheet, if the factor is a polynomial in one power."""
    order = common_order(factor.powers, _HIGHEST_DEGREE)
    if not order:
        return None
    # At an order of at most 1, each root in s^order gives at most one in s.
    order /= math.ceil(order)
    roots = _upper_roots(factor, order)
    if roots is None:
        return None
    in_s = []
    for root, angle in zip(roots.tolist(), np.angle(roots) / order, strict=True):
        if angle == 0 or abs(angle - math.pi) < _ON_CUT:
            # Two conjugate roots that meet on the cut count once, from above.
            in_s.append(np.abs(root) ** (1 / order) * math.cos(angle))
        elif angle < math.pi:
            in_s += np.power([root, root.conjugate()], 1 / order).tolist()
    return np.array(in_s, complex)


@without_float_warnings
def checked_roots(factor: PowerSum, roots: Complex) -> Complex:
    """Take the roots that were found in double precision, and refine them or warn if need be."""
    distance = TRANSFER_POLE.promised
    beside = log_sum(factor, np.log(roots) + distance * 1j)
    # A root is right if the sum falls towards it, from a value that is clear of rounding.
    confirmed = (EPS * beside.condition < 1) & (np.abs(beside.slope) * distance > _LEAST_SLOPE)
    testable = np.isfinite(roots) & (roots != 0)
    if confirmed[testable].all():
        return roots
    refined = _refined_roots(factor)
    if refined is not None:
        return refined
    warn_accuracy(
        f"the pole {roots[~confirmed][0]:.6g} is repeated or sensitive to rounding, and may be off "
        f"by more than {TRANSFER_POLE.promised:g} of its size; keep the denominator in "
        "factors"
    )
    return roots
