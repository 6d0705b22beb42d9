"""The matrices T of the power series ``Φ0(t) = Σ T[k] t^(k·α) / Γ(k·α + 1)``.

α holds the distinct orders, and k has an index for each.
"""

import math

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Real, without_float_warnings
from fracore._errors import UnsupportedError, warn
from fracore._numerics.pencils.weierstrass import weierstrass_with_orders
from fracore._numerics.power_series import transition_coefficients
from fracore._numerics.tolerances import product
from fracore._resolvent.pencil import Pencil


def series_coefficients(pencil: Pencil, orders: Real, counts: tuple[int, ...]) -> Real:
    """Return T as (*counts, n, n), with a count for each of the distinct `orders`."""
    if pencil.singular:
        return _of_dynamic_part(pencil, orders, counts)
    inverse_of_E = pencil.at_infinity.left[0.0]
    matrices = _rows_by_order(inverse_of_E @ pencil.A, pencil.order, orders)
    return transition_coefficients(matrices, counts)


def _rows_by_order(A: Real, order: Real, orders: Real) -> Real:
    """Return, for each of the distinct `orders`, A with only the rows of that order."""
    return np.asarray(A * (order == orders[:, None])[:, :, None])


@without_float_warnings
def _of_dynamic_part(pencil: Pencil, orders: Real, counts: tuple[int, ...]) -> Real:
    """Return the T of the dynamic block of the Weierstrass form, in the given states."""
    form_and_order = weierstrass_with_orders(pencil.E, pencil.A, pencil.order)
    if form_and_order is None:
        raise UnsupportedError(
            "series_coefficients is not supported when the constraints of a singular E tie "
            "together states of different orders, since differences of the orders then appear "
            "among the powers of t. transition(t) gives the values of Φ0."
        )
    form, order = form_and_order
    size = len(form.A1)
    check_memory(3.0 * math.prod(counts) * pencil.n**2, "the series coefficients")
    terms = transition_coefficients(_rows_by_order(form.A1, order[:size], orders), counts)
    if form.index > 1:
        warn(
            f"the pencil has index {form.index}, so Φ0 also has Dirac impulses or negative powers "
            "of t, which are left out. They act only on initial states that break the constraints."
        )
    lift = form.Q[:, :size]
    project = product(form.P[:size], pencil.E)
    return np.asarray(lift @ terms @ project)
