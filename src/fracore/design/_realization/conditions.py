"""Why a transfer function has no positive, stable realization."""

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
    real = f"{value.real if abs(value.real) > 1e-14 * abs(value) else 0:.6g}"
    return f"{real} ± {abs(value.imag):.6g}i" if value.imag else real


def _unstable_pole(quotient: Quotient, poles: Complex) -> str | None:
    """Name a pole with ``Re s >= 0`` that no zero cancels."""
    if quotient.power < 0:
        return "it has the pole 0, so it is not stable"
    poles = poles[np.isfinite(poles) & (poles.real >= -1e-14 * np.abs(poles))]
    for step in (1e-3, 1e-6, 1e-9):
        near, far = (np.abs(values_at(quotient, poles * (1 + k * step))) for k in (1, 2))
        for pole in poles[near > 1.9 * far].tolist():
            return f"it has the pole {_text(pole)}, so it is not stable"
    return None


def _negative_response(quotient: Quotient) -> str | None:
    """Name a sign that the impulse response of a stable, strictly proper function is negative."""
    if quotient.coefficient(at_zero=False) < 0:
        return "its impulse response starts out negative"
    if not value_at_zero(quotient) > 0:
        return "its impulse response has no positive integral, since G(0) is not above G(∞)"
    function = from_expression(Expression(quotient))
    t, y = function.impulse_response(1 / sample_rates(quotient)[::-1])
    # Errors are relative to the largest value so far.
    for k in np.flatnonzero(y < -_CLEARLY * np.maximum.accumulate(np.abs(y)).clip(y.max()))[:1]:
        return f"its impulse response is negative at t = {t[k]:.4g}"
    return None


def _late_sign(rational: Rational) -> str | None:
    """Name a reason for which the impulse response at order 1 is negative in the long run."""
    poles, zeros = rational.poles, rational.zeros
    real = poles.real[poles.imag == 0].max(initial=-np.inf)
    slowest = complex(poles[poles.real.argmax()])
    if slowest.real - real > _CLEARLY * abs(slowest):
        return f"its slowest poles, {_text(slowest)}, are not real, so its impulse response swings"
    for zero in zeros.real[(zeros.imag == 0) & (zeros.real > real + _CLEARLY * abs(real))]:
        return (
            f"its real zero {zero:.6g} lies to the right of its slowest pole {real:.6g}, so its "
            "impulse response changes sign"
        )
    return None


def _at_order_one(rational: Rational) -> str | None:
    function = rational.function
    return (
        _unstable_pole(function, rational.poles)
        or _late_sign(rational)
        or _negative_response(function)
    )


def _obstacle(quotient: Quotient) -> tuple[str, bool] | None:
    """Return a necessary condition that fails, and whether it is one for any mix of orders."""
    if quotient.excess > 0:
        return "it is improper, so a falling input would give a negative output", True
    if quotient.excess == 0 and quotient.coefficient(at_zero=False) < 0:
        return "its value at infinity, which is D, is negative", True
    rest = strictly_proper(quotient)
    rational = as_rational(rest)
    if rational and rational.order == 1:
        return (reason, True) if (reason := _at_order_one(rational)) else None
    poles = from_expression(Expression(rest)).state_space().poles()
    if reason := _unstable_pole(rest, poles) or _negative_response(rest):
        return reason, True
    if rational and (reason := _at_order_one(rational)):
        return f"as a function of s^{rational.order:g}, {reason}", False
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
    reason, proven = found
    if proven:
        return InfeasibleError(f"{name} has no positive, stable realization: {reason}")
    return InfeasibleError(
        f"{name} has no positive, stable realization with one order: {reason}. None with several "
        "orders was found.",
        proven=False,
    )
