"""The transfer matrix and the characteristic polynomial of a Roesser model."""

import numpy as np

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import Complex, Real, without_float_warnings
from fracore._errors import DivergenceError, warn_accuracy
from fracore._numerics.elimination.modular import IntegerPencil, by_interpolation
from fracore._resolvent.characteristic_matrix import CharacteristicMatrix

MOST_STATES_FOR_POLYNOMIAL = 30
_REFINEMENTS = 12


def _evaluate(pencil: CharacteristicMatrix, B: Real, C: Real, z: Complex) -> tuple[Complex, Real]:
    """Return ``C G^-1 B`` as (K, p, m) at (K, 2) values of z, and each solve's relative error."""
    (n, m), count = B.shape, len(z)
    factors = np.column_stack([np.ones(count), z]).view(float)
    values, changes = np.empty((count, len(C), m), complex), np.empty((count, 2))
    for part in _kernels.pieces(count, n**2 * (n + 20 * m) + 500):
        x = np.zeros((part.stop - part.start, m, n), complex)
        known, refinements = x + B.T, np.full(len(x), _REFINEMENTS, np.intp)
        _kernels.resolvent.solve(
            *pencil._entries,
            factors[part],
            np.ascontiguousarray(known).view(float),
            refinements,
            x.view(float),
            changes[part],
            *pencil._work(),
        )
        values[part] = (x.reshape(-1, n) @ C.T).reshape(len(x), m, -1).swapaxes(1, 2)
    return values, changes[:, 1]


@without_float_warnings
def values_at(E: Real, A: Real, B: Real, C: Real, horizontal: int, z: Complex) -> Complex:
    """Return ``C (E diag(z1 I, z2 I) - A)^-1 B`` as (p, m, K) at (K, 2) points, inf at a pole."""
    check_memory(6.0 * len(z) * len(C) * B.shape[1], "the transfer matrix")
    if not (B.any() and C.any()):
        return np.zeros((len(C), B.shape[1], len(z)), complex)
    if not np.isfinite(z).all():
        raise DivergenceError("the powers of p and s overflow double precision")
    first = np.arange(len(A)) < horizontal
    pencil = CharacteristicMatrix({0.0: -A, 1.0: E * first, 2.0: E * ~first})
    values, errors = _evaluate(pencil, B, C, z)
    singular = np.flatnonzero(~(errors < 1e-3))
    if singular.size:
        # Some entries may not have this pole. Those that do halve at twice the distance.
        slowest = np.abs(A[A != 0]).min(initial=1.0) / np.abs(E).max(initial=1.0)
        step = np.where(z[singular] == 0, slowest, z[singular]) * [2.0**-30, 0.7 * 2.0**-30]
        near, far = (_evaluate(pencil, B, C, z[singular] + k * step) for k in (1, 2))
        values[singular] = np.where(
            np.abs(near[0]) > 1.5 * np.abs(far[0]), np.inf, 2 * near[0] - far[0]
        )
        errors[singular] = near[1]
    if np.isnan(values).any():
        raise DivergenceError("the transfer matrix overflows double precision at some p and s")
    if not errors.max(initial=0.0) < 1e-10:
        warn_accuracy("the model is too ill-conditioned for an accurate value at some p and s")
    return np.ascontiguousarray(values.transpose(1, 2, 0))


def characteristic_polynomial(E: Real, A: Real, horizontal: int) -> Real:
    """Return the coefficients of ``det(E diag(z1 I, z2 I) - A)``, the highest powers first.

    They span too many decades for one scaling to suit all, so they are found in integers.
    """
    n = len(A)
    if n > MOST_STATES_FOR_POLYNOMIAL:
        raise ValueError(
            f"the characteristic polynomial is limited to {MOST_STATES_FOR_POLYNOMIAL} states, "
            f"and this model has {n}"
        )
    pencil, vertical = IntegerPencil.of(E, A), n - horizontal
    # Kronecker's substitution: with z1 = s^(vertical + 1) and z2 = s, no two terms share a power.
    terms = by_interpolation(pencil, [vertical + 1] * horizontal + [1] * vertical)
    powers = reversed(range((horizontal + 1) * (vertical + 1)))
    try:
        coefficients = [terms.get(power, 0) / 2**pencil.scale for power in powers]
    except OverflowError:
        raise DivergenceError("the coefficients overflow double precision; rescale A") from None
    return np.reshape(coefficients, (horizontal + 1, vertical + 1))


def residual(coefficients: Real, T: Real, start: tuple[int, int]) -> float:
    """Return the relative size of ``Σ a_kl T[k + m1, l + m2]``, for the m >= 0 that T allows."""
    a, worst = coefficients[::-1, ::-1], 0.0
    sizes = np.abs(T).max(axis=(2, 3))
    sizes = np.maximum.accumulate(np.maximum.accumulate(sizes, 0), 1)
    T, sizes = T[-start[0] :, -start[1] :], sizes[-start[0] :, -start[1] :]
    for i, j in np.ndindex(len(T) - len(a) + 1, T.shape[1] - a.shape[1] + 1):
        box = slice(i, i + len(a)), slice(j, j + a.shape[1])
        if terms := float((np.abs(a) * sizes[box]).sum()):
            worst = max(worst, float(np.abs(np.tensordot(a, T[box])).max()) / terms)
    return worst
