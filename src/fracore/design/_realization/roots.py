"""A quotient in multiples of one power of s, as zeros and poles in that power."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from fracore._arrays import EPS, Complex, Real
from fracore._models.transfer.algebra import Quotient
from fracore._models.transfer.expression import Expression
from fracore._models.transfer.sums import PowerSum, common_order, snap_power
from fracore._numerics.clusters import cluster
from fracore.systems import from_expression

_HIGHEST_DEGREE = 100
# A zero cancels a pole that is within this share of its size.
_SAME_ROOT = 1e-12
# The relative radius in which roots are tested for being one. It is halved down to the second.
_WIDEST_CLUSTER, _NARROWEST_CLUSTER = 0.5, 1e-9
_NEWTON_STEPS = 3
# The relative rounding error of a mean, and that of a polynomial for each of its coefficients.
_ROUNDING = 4 * EPS


@dataclass(frozen=True)
class Rational:
    """``G(s) = function(s^order)``. No zero is also a pole, and a multiple root is repeated."""

    order: float
    function: Quotient
    zeros: Complex
    poles: Complex


def order_of(quotient: Quotient) -> float | None:
    """Return the largest order up to 1 in which a quotient is rational, if its degree is modest."""
    powers = [power for factor in quotient.above + quotient.below for power in factor.powers]
    order = common_order([abs(quotient.power), *powers], _HIGHEST_DEGREE)
    return snap_power(order / math.ceil(order)) if order else order


def as_rational(quotient: Quotient) -> Rational | None:
    """Return the zeros and poles in ``s^order``, or None if there is no such order."""
    order = order_of(quotient)
    if not order:
        return None
    above = tuple(_as_polynomial(factor, order) for factor in quotient.above)
    below = tuple(_as_polynomial(factor, order) for factor in quotient.below)
    power = round(quotient.power / order)
    zeros = [0j] * max(power, 0) + [root for factor in above for root in _roots(factor)]
    poles = [0j] * max(-power, 0) + [root for factor in below for root in _roots(factor)]
    for zero in list(zeros):
        distances = np.abs(np.array(poles) - zero)
        if distances.min(initial=np.inf) <= _SAME_ROOT * abs(zero):
            zeros.remove(zero)
            poles.pop(int(distances.argmin()))
    function = replace(quotient, power=float(power), above=above, below=below)
    return Rational(order, function, zeros=np.array(zeros, complex), poles=np.array(poles, complex))


def _as_polynomial(factor: PowerSum, order: float) -> PowerSum:
    """Return a sum of powers of s as one of whole powers of ``s^order``."""
    degrees = tuple(float(round(power / order)) for power in factor.powers)
    return PowerSum(degrees, factor.coefficients)


def _roots(factor: PowerSum) -> list[complex]:
    """Return the roots of a polynomial, with exact conjugates and exact multiples."""
    powers, values = factor.arrays
    coefficients = np.zeros(int(factor.degree) + 1)
    coefficients[powers.astype(int)] = values
    scattered = from_expression(Expression(Quotient.of([], [factor]))).state_space().poles()
    roots = _gathered(coefficients, scattered, _WIDEST_CLUSTER)
    upper = [root for root in roots if root.imag >= 0]
    return upper + [root.conjugate() for root in upper if root.imag]


def _gathered(coefficients: Real, roots: Complex, radius: float) -> Iterator[complex]:
    """Yield the roots, with those that rounding has scattered put back in one place."""
    for group in cluster(roots, radius * np.abs(roots)):
        members = roots[group]
        is_cluster = len(members) > 1
        centre = _multiple_root(coefficients, members) if is_cluster else None
        if centre is not None:
            yield from [centre] * len(members)
        elif is_cluster and radius > _NARROWEST_CLUSTER:
            yield from _gathered(coefficients, members, radius / 2)
        else:
            yield from members.tolist()


def _multiple_root(coefficients: Real, members: Complex) -> complex | None:
    """Return the one root that some are within rounding of, if there is one."""
    mean = complex(members.mean())
    if members.imag.min() <= 0 <= members.imag.max():
        mean = complex(mean.real)
    # A root of multiplicity k is a simple root of derivative k - 1.
    derivatives: list[Any] = [polynomial.polyder(coefficients, k) for k in range(len(members) + 1)]
    centre = mean
    for _ in range(_NEWTON_STEPS):
        value = polynomial.polyval(centre, derivatives[-2])
        slope = polynomial.polyval(centre, derivatives[-1])
        if slope:
            centre -= complex(value / slope)

    def vanishes(derivative: Real) -> bool:
        terms = polynomial.polyval(abs(centre), np.abs(derivative))
        noise = _ROUNDING * len(coefficients) * terms
        return bool(abs(polynomial.polyval(centre, derivative)) <= noise)

    is_in_cluster = abs(centre - mean) <= np.abs(members - mean).max() + _ROUNDING * abs(mean)
    return centre if is_in_cluster and all(map(vanishes, derivatives[:-1])) else None
