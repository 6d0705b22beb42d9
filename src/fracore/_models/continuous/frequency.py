"""Values of a pencil's transfer matrix, at its poles and at s = 0 too."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracore import _kernels
from fracore._arrays import Complex, Mask, Real, without_float_warnings
from fracore._errors import warn_accuracy
from fracore._models.continuous.transform import PencilTransform
from fracore._numerics.accuracy import TRANSFER_VALUE
from fracore._numerics.balancing import balance_exponents
from fracore._resolvent.pencil import Pencil
from fracore._resolvent.poles import Poles
from fracore._resolvent.transfer_values import NEARBY, TransferValues, checked, values_or_limits

_Exponents = NDArray[np.intc]

# A product of two numbers with binary exponents up to this is still a double.
_EXPONENT_RANGE = 450
# Two orders that are closer than this can cancel by more than the solves' error estimates show.
_CLOSE_ORDERS = 1e-4


class _Rescaled(NamedTuple):
    """A transform whose (p, m) entries lack the factors ``2^exponents``.

    Those that are `distorted` have a term that was too small to scale, and was enlarged instead.
    They are good only for their sign, if infinite.
    """

    transform: PencilTransform
    exponents: _Exponents
    distorted: Mask


@without_float_warnings
def values_at(transform: PencilTransform, s: Complex) -> Complex:
    """Return the values at N points as (p, m, N), inf at a pole."""

    def evaluate(points: Complex) -> TransferValues:
        values, errors = transform.evaluate(points)
        found = TransferValues(values, errors, sensitivity=np.zeros(len(points)))
        if not points.all():
            found.set_limit(points == 0, value_at_zero(transform))
        return found

    values, errors = values_or_limits(evaluate, s, steps_off=lambda poles: NEARBY * poles)
    pencil = transform.pencil
    if pencil.order_gap < _CLOSE_ORDERS and not transform.vanishes:
        for part in _kernels.pieces(len(s), 100 * pencil.n * transform.shape[1]):
            errors[part] += pencil.cancellation_error(s[part], transform.B)
    return checked(values, errors, TRANSFER_VALUE, describe=lambda k: f"s = {s[k]}")


@without_float_warnings
def value_at_zero(transform: PencilTransform) -> Real:
    """Return the (p, m) limit as s falls to 0 along the real axis, ±inf where it is unbounded."""
    if transform.vanishes:
        return np.zeros(transform.shape)
    scaled = _within_range(transform)
    is_regular_at_zero = scaled.transform.pencil.at_zero.degree == 0
    if is_regular_at_zero:
        values, errors = transform.evaluate(np.zeros(1, complex))
        if TRANSFER_VALUE.is_met(errors[0]) and np.isfinite(values).all():
            return np.asarray(values[0].real)
    limits = scaled.transform.series_at_zero(0.0, for_limit=True).limit(0.0)
    is_unreliable = scaled.distorted & np.isfinite(limits) & (limits != 0)
    if is_unreliable.any():
        warn_accuracy("the gains along this system span too many decades for an accurate limit")
    return np.asarray(np.ldexp(limits, scaled.exponents))


def _within_range(transform: PencilTransform) -> _Rescaled:
    """Balance a system in which the products of gains along a chain would over- or underflow."""
    pencil = transform.pencil
    shape = transform.shape
    rows, columns, _ = balance_exponents(pencil.E, pencil.A, pencil.order, bounded=False)
    if np.ptp(columns) < _EXPONENT_RANGE or len(transform.B) > 1:
        return _Rescaled(transform, np.zeros(shape, np.intc), np.zeros(shape, bool))
    scales = (rows[:, None] + columns).astype(np.intc)
    balanced = Pencil(np.ldexp(pencil.E, scales), np.ldexp(pencil.A, scales), pencil.order)
    ((power, B),) = transform.B.items()
    B_transposed, input_exponents, distorted_inputs = _normalized_rows(B.T, rows)
    C, output_exponents, distorted_outputs = _normalized_rows(transform.C, columns)
    return _Rescaled(
        transform=PencilTransform(Poles(balanced), C, {power: B_transposed.T}),
        exponents=output_exponents[:, None] + input_exponents,
        distorted=distorted_outputs[:, None] | distorted_inputs,
    )


def _normalized_rows(matrix: Real, scales: Real) -> tuple[Real, _Exponents, Mask]:
    """Return ``matrix diag(2^scales)`` with rows of size 1, and the exponents that they lost.

    An entry that is out of range even then is enlarged to fit, and its row is marked.
    """
    mantissas, exponents = np.frexp(matrix)
    exponents = exponents + scales.astype(np.intc)
    largest = np.where(matrix != 0, exponents, exponents.min()).max(axis=1, keepdims=True)
    relative = np.where(matrix != 0, exponents - largest, 0)
    distorted = np.asarray((relative < -_EXPONENT_RANGE).any(axis=1))
    return np.ldexp(mantissas, relative.clip(-_EXPONENT_RANGE)), largest[:, 0], distorted
