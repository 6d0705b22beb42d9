"""Roots of a factor that are too sensitive for coefficients rounded to doubles.

Multiplying out ``(s + 1)^60 + 0.5`` loses nothing in 60 digits, but eigenvalues of the rounded
coefficients have no correct digit. Aberth's iteration mends them, with values in long decimals.
"""

import functools
import math
from decimal import Decimal

import numpy as np

from fracore._arrays import EPS, Complex, without_float_warnings
from fracore._errors import warn_accuracy
from fracore._models.transfer.algebra import Quotient
from fracore._models.transfer.sums import PowerSum, as_float, common_order
from fracore._models.transfer.values import log_sum, near_corners
from fracore._numerics.accuracy import TRANSFER_POLE
from fracore._numerics.extended_precision import working_digits

_HIGHEST_DEGREE, _MOST_STEPS = 150, 300
_COEFFICIENT_ERROR = 1e-58
_MOST_CANCELLED = 1e4
_DIGITS = 100


def _at(coefficients: list[Decimal], z: complex) -> tuple[complex, complex, int]:
    """Return ``p(z)`` and ``p'(z)`` in units of 10^k, the size of p's terms, and k."""
    with working_digits(_DIGITS, trap=False):
        x, y, radius = map(Decimal.from_float, (z.real, z.imag, abs(z)))
        a = b = c = d = size = Decimal(0)
        for coefficient in reversed(coefficients):
            c, d = c * x - d * y + a, c * y + d * x + b
            a, b = a * x - b * y + coefficient, a * y + b * x
            size = size * radius + abs(coefficient)
        unit = size.adjusted()
        a, b, c, d = (part.scaleb(-unit) for part in (a, b, c, d))
        return complex(a, b), complex(c, d), unit


def _aberth(coefficients: list[Decimal], start: Complex) -> Complex | None:
    """Return all roots of a polynomial, or None if they do not settle."""
    # Conjugate pairs would stay pairs, and equal points equal.
    roots = start * (1 + 1e-7 * np.exp(1j * np.arange(1, len(start) + 1)))
    moving = set(range(len(roots)))
    for _ in range(_MOST_STEPS):
        for k in sorted(moving):
            value, slope, _ = _at(coefficients, complex(roots[k]))
            step = np.divide(value, slope) if value else 0.0
            if abs(step) <= EPS * abs(roots[k]):
                moving.remove(k)
            roots[k] -= step / (1 - step * (1 / (roots[k] - np.delete(roots, k))).sum())
        if not np.isfinite(roots).all():
            return None
        if not moving:
            return np.asarray(roots)
    return None


def _coefficients(terms: PowerSum, order: float) -> list[Decimal]:
    coefficients = [Decimal(0)] * (round(terms.degree / order) + 1)
    for power, value in terms.terms:
        coefficients[round(power / order)] = value
    return coefficients


@functools.lru_cache(maxsize=8)
def _upper_roots(terms: PowerSum, order: float) -> Complex | None:
    """Return the roots in ``s^order`` that are not below the real axis, if they can be found."""
    if terms.degree > (_HIGHEST_DEGREE + 0.5) * order or terms.powers[0]:
        return None
    coefficients = _coefficients(terms, order)
    start = np.roots([as_float(value) for value in reversed(coefficients)]).astype(complex)
    if (roots := _aberth(coefficients, start)) is None:
        return None
    # Just beside a root, the polynomial must stand clear of the rounding of its coefficients.
    beside = (_at(coefficients, z)[0] for z in (roots * (1 + TRANSFER_POLE.promised * 1j)).tolist())
    real = np.abs(roots.imag) <= 1e-13 * np.abs(roots)
    upper = roots[~real & (roots.imag > 0)]
    if min(map(abs, beside)) < _COEFFICIENT_ERROR or real.sum() + 2 * len(upper) != len(roots):
        return None
    # What rounding leaves of a real part would decide whether a lossless mode is stable.
    upper.real[np.abs(upper.real) <= 4 * EPS * upper.imag] = 0
    return np.append(roots.real[real], upper)


@without_float_warnings
def partial_fractions(
    quotient: Quotient, order: float | None
) -> tuple[float, Complex, Complex] | None:
    """Return an order, and the poles in that power with their residues, less the conjugates.

    The result is None unless the quotient is proper, and its fractions do not cancel each other.
    """
    above, below = quotient.numerator, quotient.denominator
    order = order or common_order(above.powers + below.powers, _HIGHEST_DEGREE)
    if not order or quotient.excess > 0 or (poles := _upper_roots(below, order)) is None:
        return None
    top, bottom = _coefficients(above, order), _coefficients(below, order)
    found = np.array([(*_at(top, z), *_at(bottom, z)) for z in poles.tolist()]).T
    residues = found[0] / found[4] * 10.0 ** (found[2] - found[5]).real
    points = np.append(np.exp(order * near_corners([below])), 0)
    found = np.array([(*_at(top, z), *_at(bottom, z)) for z in points.tolist()]).T
    peak = (np.abs(found[0] / found[3]) * 10.0 ** (found[2] - found[5]).real).max()
    spread = np.abs(residues / (points[:, None] - poles)).sum(axis=1).max()
    return (order, poles, residues) if spread < _MOST_CANCELLED * peak else None


def _polished(factor: PowerSum) -> Complex | None:
    """Return the roots on the principal sheet, if the factor is a polynomial in one power."""
    if not (order := common_order(factor.powers, _HIGHEST_DEGREE)):
        return None
    order /= math.ceil(order)
    if (roots := _upper_roots(factor, order)) is None:
        return None
    found = []
    for root, angle in zip(roots.tolist(), np.angle(roots) / order, strict=True):
        if angle == 0 or abs(angle - math.pi) < 1e-12:
            # Two conjugate roots that meet on the cut count once, from above.
            found.append(np.abs(root) ** (1 / order) * math.cos(angle))
        elif angle < math.pi:
            found += np.power([root, root.conjugate()], 1 / order).tolist()
    return np.array(found, complex)


@without_float_warnings
def checked_roots(factor: PowerSum, roots: Complex) -> Complex:
    """Take the roots that were found in double precision, and mend them or warn if need be."""
    _, slope, condition = log_sum(factor, np.log(roots) + TRANSFER_POLE.promised * 1j)
    # A root is right if the sum falls towards it, from a value that rounding leaves alone.
    doubtful = ~(EPS * condition < 1) | ~(np.abs(slope) * TRANSFER_POLE.promised > 0.3)
    if not (doubtful & np.isfinite(roots) & (roots != 0)).any():
        return roots
    if (polished := _polished(factor)) is not None:
        return polished
    warn_accuracy(
        f"the pole {roots[doubtful][0]:.6g} is repeated or sensitive to rounding, and may be off "
        f"by more than {TRANSFER_POLE.promised:g} of its size; keep the denominator in "
        "factors"
    )
    return roots
