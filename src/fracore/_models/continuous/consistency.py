"""Initial states that agree with the constraints of a descriptor system."""

import numpy as np

from fracore._arrays import Real, without_float_warnings
from fracore._models.continuous.series import leading_terms
from fracore._models.continuous.transform import PencilTransform, initial_terms
from fracore._numerics.power_series import add_series
from fracore._resolvent.poles import Poles


@without_float_warnings
def consistent_start(poles: Poles, forcing: Real, x0: Real, caputo: bool) -> Real:
    """Return the (k, n) initial conditions that the solution from x0 has just after the start.

    They are coefficients of the solution's series at infinity; the more singular terms before
    them are the jump itself. `forcing` is the constant B u.
    """
    pencil, rows = poles.pencil, np.arange(len(x0))[:, None]
    exponents = np.broadcast_to(rows + 1.0 if caputo else pencil.order - rows, x0.shape)
    identity, top = np.eye(pencil.n), float(exponents.max())
    forced = leading_terms(PencilTransform(poles, identity, {-1.0: forcing[:, None]}), top)
    # With several orders a jump can leak into these coefficients, so repeat until none is left.
    for _ in range(pencil.n):
        terms = initial_terms(pencil.E, pencil.order, list(x0[:, :, None]), caputo)
        series = add_series([forced, leading_terms(PencilTransform(poles, identity, terms), top)])
        before, x0 = x0, np.zeros_like(x0)
        for exponent in np.unique(exponents):
            wanted = (exponents == exponent) & (rows < pencil.order)
            x0 += wanted * series.coefficient(exponent)[:, 0]
        if np.allclose(x0, before, rtol=1e-12, atol=0):
            break
    return x0
