"""Why a transfer function has no positive, stable realization."""

from typing import NamedTuple

import numpy as np

from fracore._arrays import Complex, Real
from fracore._errors import FracoreError, InfeasibleError
from fracore._models.continuous import ranges
from fracore._models.transfer.algebra import Quotient
from fracore._models.transfer.expression import Expression
from fracore._models.transfer.values import value_at_zero, values_at, visible_corners
from fracore.design._realization.forms import MOST_ADDED
from fracore.design._realization.roots import Rational, as_rational
from fracore.systems import from_expression

# A sampled condition must fail by this share, far above the accuracy of the samples.
_CLEARLY = 1e-8
# A real part below this share of a pole's size is rounding.
_ON_THE_AXIS = 1e-14
# A pole is not cancelled if, at one of these relative distances, the function nearly doubles as
# the distance is halved.
_DISTANCES, _NEARLY_DOUBLE = (1e-3, 1e-6, 1e-9), 1.9


class _Obstacle(NamedTuple):
    """A necessary condition that fails, and whether it is one for any mix of orders."""

    reason: str
    for_any_orders: bool = True


def strictly_proper(quotient: Quotient) -> Quotient:
    """Return a proper quotient less its value at infinity."""
    if quotient.excess:
        return quotient
    return quotient + -Quotient(quotient.coefficient(at_zero=False))


def sample_rates(quotient: Quotient) -> Real:
    """Return sizes of s that cover all corners."""
    corners = visible_corners(quotient.above + quotient.below)
    return ranges.frequencies_around(*corners, np.zeros(0, complex))


def _text(value: complex) -> str:
    real = value.real if abs(value.real) > _ON_THE_AXIS * abs(value) else 0
    return f"{real:.6g} ± {abs(value.imag):.6g}i" if value.imag else f"{real:.6g}"


def _unstable_pole(quotient: Quotient, poles: Complex) -> str | None:
    """Name a pole with ``Re s >= 0`` that no zero cancels."""
    if quotient.power < 0:
        return "it has the pole 0, so it is not stable"
    poles = poles[np.isfinite(poles) & (poles.real >= -_ON_THE_AXIS * np.abs(poles))]
    for distance in _DISTANCES:
        near = np.abs(values_at(quotient, poles * (1 + distance)))
        far = np.abs(values_at(quotient, poles * (1 + 2 * distance)))
        uncancelled = poles[near > _NEARLY_DOUBLE * far].tolist()
        if uncancelled:
            return f"it has the pole {_text(uncancelled[0])}, so it is not stable"
    return None


def _negative_response(quotient: Quotient) -> str | None:
    """Name a sign that the impulse response of a stable, strictly proper function is negative."""
    if quotient.coefficient(at_zero=False) < 0:
        return "its impulse response starts out negative"
    if not value_at_zero(quotient) > 0:
        return "its impulse response has no positive integral, since G(0) is not above G(∞)"
    function = from_expression(Expression(quotient))
    t, y = function.impulse_response(1 / sample_rates(quotient)[::-1])
    # Errors are relative to the highest value, or to the largest in size so far.
    sizes = np.maximum.accumulate(np.abs(y)).clip(min=y.max())
    negative = y < -_CLEARLY * sizes
    if negative.any():
        return f"its impulse response is negative at t = {t[negative.argmax()]:.4g}"
    return None


def _negative_tail(rational: Rational) -> str | None:
    """Name a reason for which the impulse response at order 1 is negative in the long run."""
    poles, zeros = rational.poles, rational.zeros
    slowest_real = poles.real[poles.imag == 0].max(initial=-np.inf)
    slowest = complex(poles[poles.real.argmax()])
    if slowest.real - slowest_real > _CLEARLY * abs(slowest):
        return f"its slowest poles, {_text(slowest)}, are not real, so its impulse response swings"
    real_zeros = zeros.real[zeros.imag == 0]
    to_the_right = real_zeros[real_zeros > slowest_real + _CLEARLY * abs(slowest_real)]
    if to_the_right.size:
        return (
            f"its real zero {to_the_right[0]:.6g} lies to the right of its slowest pole "
            f"{slowest_real:.6g}, so its impulse response changes sign"
        )
    return None


def _at_order_one(rational: Rational) -> str | None:
    """Name a condition that the function fails when ``s^order`` is taken for s."""
    function = rational.function
    return (
        _unstable_pole(function, rational.poles)
        or _negative_tail(rational)
        or _negative_response(function)
    )


def _obstacle(quotient: Quotient) -> _Obstacle | None:
    if quotient.excess > 0:
        return _Obstacle("it is improper, so a falling input would give a negative output")
    if quotient.excess == 0 and quotient.coefficient(at_zero=False) < 0:
        return _Obstacle("its value at infinity, which is D, is negative")
    rest = strictly_proper(quotient)
    rational = as_rational(rest)
    if rational is not None and rational.order == 1:
        reason = _at_order_one(rational)
        return _Obstacle(reason) if reason else None
    poles = from_expression(Expression(rest)).state_space().poles()
    reason = _unstable_pole(rest, poles) or _negative_response(rest)
    if reason:
        return _Obstacle(reason)
    if rational is None:
        return None
    reason = _at_order_one(rational)
    if reason:
        return _Obstacle(f"as a function of s^{rational.order:g}, {reason}", for_any_orders=False)
    return None


def refusal(quotient: Quotient, name: str) -> InfeasibleError:
    """Return the error for a function that the search has failed on."""
    try:
        found = _obstacle(quotient)
    except FracoreError:
        found = None
    if found is None:
        return InfeasibleError(
            f"no positive, stable realization of {name} was found, though one may exist. The "
            f"search covers sums and products of functions of one power of s, with up to "
            f"{MOST_ADDED} added states each.",
            proven=False,
        )
    reason, for_any_orders = found
    if for_any_orders:
        return InfeasibleError(f"{name} has no positive, stable realization: {reason}")
    return InfeasibleError(
        f"{name} has no positive, stable realization with one order: {reason}. None with several "
        "orders was found.",
        proven=False,
    )
