"""Values of a transfer matrix, at its poles and at s = 0 too."""

import numpy as np
from numpy.typing import NDArray

from fracore import _kernels
from fracore._arrays import Complex, Mask, Real, without_float_warnings
from fracore._errors import DivergenceError, warn_accuracy
from fracore._models.continuous.series import leading_terms
from fracore._models.continuous.transform import PencilTransform
from fracore._numerics.balancing import balance_exponents
from fracore._resolvent.pencil import Pencil
from fracore._resolvent.poles import Poles

Exponents = NDArray[np.intc]

_RANGE = 450  # in binary digits; a product of two such numbers is still a double


@without_float_warnings
def value_at_zero(transform: PencilTransform) -> Real:
    """Return the (p, m) limit as s falls to 0 along the real axis, ±inf where it is unbounded."""
    if transform.vanishes:
        return np.zeros(transform.shape)
    scaled, exponents, rough = _within_range(transform)
    if scaled.pencil.at_zero.degree == 0:
        values, errors = transform.evaluate(np.zeros(1, complex))
        if errors[0] < 1e-10 and np.isfinite(values).all():
            return np.asarray(values[0].real)
    limits = leading_terms(scaled, 0.0, at_zero=True, alone=True).limit(0.0)
    if (rough & np.isfinite(limits) & (limits != 0)).any():
        warn_accuracy("the gains along this system span too many decades for an accurate limit")
    return np.asarray(np.ldexp(limits, exponents))


def _within_range(transform: PencilTransform) -> tuple[PencilTransform, Exponents, Mask]:
    """Balance a system in which the products of gains along a chain would leave the doubles.

    Also returns the powers of two that its values lack, and which values are only good for their
    sign, if infinite.
    """
    pencil = transform.pencil
    rows, columns, _ = balance_exponents(pencil.E, pencil.A, pencil.order, bounded=False)
    if np.ptp(columns) < _RANGE or len(transform.B) > 1:
        return transform, np.zeros(transform.shape, np.intc), np.zeros(transform.shape, bool)
    scales = (rows[:, None] + columns).astype(np.intc)
    balanced = Pencil(np.ldexp(pencil.E, scales), np.ldexp(pencil.A, scales), pencil.order)
    ((power, B),) = transform.B.items()
    (B, inputs, rough_in), (C, outputs, rough_out) = (
        _scaled(B.T, rows),
        _scaled(transform.C, columns),
    )
    scaled = PencilTransform(Poles(balanced), C, {power: B.T})
    return scaled, outputs[:, None] + inputs, rough_out[:, None] | rough_in


def _scaled(matrix: Real, scales: Real) -> tuple[Real, Exponents, Mask]:
    """Return ``matrix 2^scales`` with rows of size 1, their exponents, and which had to be bent."""
    mantissas, exponents = np.frexp(matrix)
    exponents = exponents + scales.astype(np.intc)
    tops = np.where(matrix != 0, exponents, exponents.min()).max(axis=1, keepdims=True)
    below = np.where(matrix != 0, exponents - tops, 0)
    bent = np.asarray((below < -_RANGE).any(axis=1))
    return np.ldexp(mantissas, below.clip(-_RANGE)), tops[:, 0], bent


@without_float_warnings
def values_at(transform: PencilTransform, s: Complex) -> Complex:
    """Return the values at N points as (p, m, N), inf at a pole."""
    values, errors = transform.evaluate(s)
    if not s.all():
        values[s == 0], errors[s == 0] = value_at_zero(transform), 0
    singular = np.flatnonzero(~(errors < 1e-3))
    if singular.size:
        # Some entries may not have this pole. Those that do halve at twice the distance.
        near, far = (transform.evaluate(s[singular] * (1 + k * 2.0**-30)) for k in (1, 2))
        values[singular] = np.where(
            np.abs(near[0]) > 1.5 * np.abs(far[0]), np.inf, 2 * near[0] - far[0]
        )
        errors[singular] = near[1]
    if np.isnan(values).any():
        point = s[np.isnan(values).any(axis=(1, 2))][0]
        raise DivergenceError(f"the powers of s overflow double precision at s = {point}")
    if transform.pencil.order_gap < 1e-4 and not transform.vanishes:
        for part in _kernels.pieces(len(s), 100 * transform.pencil.n * transform.shape[1]):
            errors[part] += transform.pencil.cancellation_error(s[part], transform.B)
    if not errors.max(initial=0.0) < 1e-10:
        point = s[np.argmax(errors)]
        warn_accuracy(f"the system is too ill-conditioned for an accurate value at s = {point}")
    return np.ascontiguousarray(values.transpose(1, 2, 0))
