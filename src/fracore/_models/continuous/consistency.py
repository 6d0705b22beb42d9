"""Initial states that agree with the constraints of a descriptor system."""

import numpy as np

from fracore._arrays import Real, without_float_warnings
from fracore._models.continuous.transform import PencilTransform, initial_terms
from fracore._numerics.power_series import add_series
from fracore._resolvent.poles import Poles

# The iteration ends when no initial condition changes by more than this share.
_UNCHANGED = 1e-12


@without_float_warnings
def consistent_start(poles: Poles, forcing: Real, x0: Real, *, caputo: bool) -> Real:
    """Return the (k, n) initial conditions that the solution from x0 has just after the start.

    They are coefficients of the solution's series at infinity; the more singular terms before
    them are the jump itself. `forcing` is the constant B u.
    """
    pencil = poles.pencil
    identity = np.eye(pencil.n)
    derivatives = np.arange(len(x0))[:, None]
    is_condition = derivatives < pencil.order
    # Each initial condition is the coefficient of s to minus this power.
    exponents = derivatives + 1.0 if caputo else pencil.order - derivatives
    exponents = np.broadcast_to(exponents, x0.shape)
    highest = float(exponents.max())
    forced = PencilTransform(poles, identity, {-1.0: forcing[:, None]}).series_at_infinity(highest)

    # With several orders a jump can leak into these coefficients, so repeat until none is left.
    for _ in range(pencil.n):
        terms = initial_terms(pencil.E, pencil.order, list(x0[:, :, None]), caputo=caputo)
        free = PencilTransform(poles, identity, terms).series_at_infinity(highest)
        series = add_series([forced, free])
        previous = x0
        x0 = np.zeros_like(previous)
        for exponent in np.unique(exponents):
            has_exponent = is_condition & (exponents == exponent)
            x0 += has_exponent * series.coefficient(exponent)[:, 0]
        if np.allclose(x0, previous, rtol=_UNCHANGED, atol=0):
            break
    return x0
