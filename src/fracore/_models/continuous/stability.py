"""The stability of ``E diag(s^order) - A``: Matignon's condition, or a search for the poles.

The condition is that of Matignon, "Stability results for fractional differential equations with
applications to control processing". Poles are given as ``w = log s``.
"""

import numpy as np

from fracore._arrays import EPS, Complex, Mask, Real
from fracore._errors import AccuracyError
from fracore._models.stability import (
    BOUNDARY,
    LEFT_HALF_PLANE,
    NEAR,
    NO_POLES,
    Zeros,
    failure,
    locate,
    marginal_verdict,
    pole_text,
    sector_verdict,
)
from fracore._numerics.pencils.row_reduction import reduce_at_zero
from fracore._numerics.stochastic import DEFAULT_TOL
from fracore._resolvent import poles
from fracore._resolvent.eigenvalues import drifts, matrix_eigenvalues
from fracore._resolvent.pencil import Pencil
from fracore._verdict import Mention, Verdict, explained

# How far from the positive real axis poles are sought.
_ANGLE = 2.5
# The determinant is probed at this angle, far from the poles near the axis. One probe has a pole's
# own abs(s), and at the other the highest power of s is larger by exp(_PROBE_LOG_GROWTH).
_PROBE_ANGLE = 0.7
_PROBE_LOG_GROWTH = 7
# From this relative error on, rounding swamps the determinant.
_SWAMPED = 0.05
# The error of a pole's angle is taken as this many times its drift under changes of the entries.
_DRIFT_MARGIN = 2
# The relative rounding error of w itself.
_ROUNDING = 4 * EPS


def pencil_stability(pencil: Pencil, tol: float, *, least_angle: float = 0.0) -> Verdict:
    """Tell whether all poles of a pencil lie in the open left half plane.

    Every pole but 0 is known to have ``abs(arg s) >= least_angle``.
    """
    orders = np.unique(pencil.order[pencil.E.any(axis=0)])
    at_zero = pencil.at_zero
    if tol != DEFAULT_TOL:
        at_zero = reduce_at_zero(pencil.E, pencil.A, pencil.order, tol=tol)
    # The witness lists the poles up to _ANGLE, so only a wider bound saves the search.
    if len(orders) > 1 and least_angle >= _ANGLE:
        if at_zero.degree > 0:
            return marginal_verdict(0j, LEFT_HALF_PLANE)
        return sector_verdict(least_angle)
    w = poles.log_poles(pencil, _ANGLE)
    if len(orders) > 1:
        w = np.append(w, poles.log_poles_that_underflow(pencil, _ANGLE))
    zeros = _located(pencil, w, orders=orders, tol=tol)
    verdict = failure(zeros, LEFT_HALF_PLANE, at_origin=at_zero.degree > 0)
    if verdict is not None:
        return verdict
    if len(orders) <= 1:
        return _with_eigenvalues(pencil, orders)
    return explained(
        True,
        "No pole has Re s >= 0.",
        Mention(f" The witness holds those with abs(arg s) < {_ANGLE}.", ""),
        witness=np.exp(w[np.abs(w.imag) < _ANGLE]),
    )


def _with_eigenvalues(pencil: Pencil, orders: Real) -> Verdict:
    """Return the verdict for a stable pencil whose dynamic states have one order."""
    values = matrix_eigenvalues(pencil.A, pencil.E)
    if not values.size:
        return Verdict(True, NO_POLES, values)
    return explained(
        True,
        f"Every eigenvalue has abs(arg) above order π / 2 = {orders[0] * np.pi / 2:.6g}; the least "
        f"is {np.abs(np.angle(values)).min():.6g}.",
        Mention(" The witness holds the eigenvalues.", ""),
        witness=values,
    )


def _swamped(pencil: Pencil, w: Complex, *, orders: Real, tol: float) -> Mask:
    """Mark the poles near the axis at which rounding in a singular E swamps the determinant.

    That happens in every direction from some size of s on. The solvers take such rounding for zero,
    and it leaves the poles in place.
    """
    swamped: Mask = (np.abs(np.abs(w.imag) - BOUNDARY) < NEAR) & pencil.singular
    if swamped.any():
        for shift in (0, _PROBE_LOG_GROWTH / orders.max()):
            _, _, condition = pencil.function.log_determinant(w.real + shift + 1j * _PROBE_ANGLE)
            swamped &= ~(tol * condition < _SWAMPED)
    return swamped


def _located(pencil: Pencil, w: Complex, *, orders: Real, tol: float) -> Zeros:
    """Tell which poles are too near the axis to call. `orders` are those of the dynamic states."""
    swamped = _swamped(pencil, w, orders=orders, tol=tol)
    # The determinant is that of M itself, since a reduced form of M can be well conditioned though
    # the entries that it came from are not.
    clear = locate(pencil.function.log_determinant, w[~swamped], tol)
    if not swamped.any():
        return clear
    w = w[swamped].real + 1j * np.abs(w[swamped].imag)
    if len(orders) > 1:
        raise AccuracyError(
            f"rounding in the singular E hides on which side of the imaginary axis the pole s = "
            f"{pole_text(np.exp(w[0]))} lies; use coordinates that keep the algebraic states apart"
        )
    eigenvalues = np.exp(orders[0] * w)
    angle_error = _DRIFT_MARGIN * drifts(pencil, eigenvalues, tol) / orders[0]
    margin = angle_error + _ROUNDING * (1 + np.abs(w))
    marginal = ~(np.abs(w.imag - BOUNDARY) > margin)
    return Zeros(np.append(clear.w, w), np.append(clear.marginal, marginal))
