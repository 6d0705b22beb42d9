"""A quotient in multiples of one power of s, as zeros and poles in that power."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial

from fracore._arrays import EPS, Complex, Real
from fracore._models.transfer.algebra import Quotient
from fracore._models.transfer.expression import Expression
from fracore._models.transfer.sums import PowerSum, common_order, snap_power
from fracore._numerics.clusters import cluster
from fracore.systems import from_expression

_HIGHEST_DEGREE = 100
_SAME_ROOT = 1e-12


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
    return order and snap_power(order / math.ceil(order))


def as_rational(quotient: Quotient) -> Rational | None:
    """Return the zeros and poles in ``s^order``, or None if there is no such order."""
    if not (order := order_of(quotient)):
        return None
    above, below = (
        tuple(
            PowerSum(tuple(float(round(p / order)) for p in f.powers), f.coefficients) for f in side
        )
        for side in (quotient.above, quotient.below)
    )
    power = round(quotient.power / order)
    zeros, poles = (
        [0j] * max(count, 0) + [root for factor in side for root in _roots(factor)]
        for count, side in ((power, above), (-power, below))
    )
    for zero in list(zeros):
        distances = np.abs(np.array(poles) - zero)
        if distances.min(initial=np.inf) <= _SAME_ROOT * abs(zero):
            zeros.remove(zero)
            poles.pop(int(distances.argmin()))
    function = replace(quotient, power=float(power), above=above, below=below)
    return Rational(order, function, np.array(zeros, complex), np.array(poles, complex))


def _roots(factor: PowerSum) -> list[complex]:
    powers, values = factor.arrays
    coefficients = np.zeros(int(factor.degree) + 1)
    coefficients[powers.astype(int)] = values
    scattered = from_expression(Expression(Quotient.of([], [factor]))).state_space().poles()
    upper = [root for root in _gathered(coefficients, scattered, 0.5) if root.imag >= 0]
    return upper + [root.conjugate() for root in upper if root.imag]


def _gathered(coefficients: Real, roots: Complex, reach: float) -> Iterator[complex]:
    """Yield the roots, with those that rounding has scattered put back in one place."""
    for group in cluster(roots, reach * np.abs(roots)):
        members = roots[group]
        if len(group) > 1 and (centre := _multiple_root(coefficients, members)) is not None:
            yield from [centre] * len(group)
        elif len(group) > 1 and reach > 1e-9:
            yield from _gathered(coefficients, members, reach / 2)
        else:
            yield from members.tolist()


def _multiple_root(coefficients: Real, members: Complex) -> complex | None:
    """Return the one root that some are within rounding of, if there is one."""
    mean, count = complex(members.mean()), len(members)
    if members.imag.min() <= 0 <= members.imag.max():
        mean = complex(mean.real)
    derivatives = [polynomial.polyder(coefficients, k) for k in range(count + 1)]
    centre = mean
    for _ in range(3):
        value, slope = (polynomial.polyval(centre, part) for part in derivatives[-2:])
        centre -= complex(value / slope) if slope else 0
    vanish = (
        abs(polynomial.polyval(centre, part))
        <= 4 * len(coefficients) * EPS * polynomial.polyval(abs(centre), np.abs(part))
        for part in derivatives[:-1]
    )
    near = abs(centre - mean) <= np.abs(members - mean).max() + 4 * EPS * abs(mean)
    return centre if near and all(vanish) else None
