"""The transfer matrix and the characteristic polynomial of a Roesser model."""

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Complex, Real, without_float_warnings
from fracore._errors import DivergenceError
from fracore._numerics.accuracy import TRANSFER_VALUE
from fracore._numerics.elimination.modular import IntegerPencil, by_interpolation
from fracore._resolvent.characteristic_matrix import CharacteristicMatrix
from fracore._resolvent.transfer_values import (
    NEARBY,
    TransferValues,
    checked,
    solve_for_outputs,
    values_or_limits,
)

_MOST_STATES_FOR_POLYNOMIAL = 30
# The direction of the step off a pole. Equal steps could stay on a curve of poles such as z1 = z2.
_OFF_DIAGONAL = np.array([1.0, 0.7])


@without_float_warnings
def values_at(z: Complex, *, E: Real, A: Real, B: Real, C: Real, horizontal: int) -> Complex:
    """Return ``C (E diag(z1 I, z2 I) - A)^-1 B`` as (p, m, K) at (K, 2) points, inf at a pole."""
    check_memory(6.0 * len(z) * len(C) * B.shape[1], "the transfer matrix")
    if not (B.any() and C.any()):
        return np.zeros((len(C), B.shape[1], len(z)), complex)
    if not np.isfinite(z).all():
        raise DivergenceError("the powers of p and s overflow double precision")
    is_horizontal = np.arange(len(A)) < horizontal
    matrix = CharacteristicMatrix.of_matrices(np.array([-A, E * is_horizontal, E * ~is_horizontal]))

    def evaluate(points: Complex) -> TransferValues:
        factors = np.column_stack([np.ones(len(points)), points])
        return solve_for_outputs(matrix, factors, B=B.astype(complex), C=C, sensitive=False)

    def steps_off(points: Complex) -> Complex:
        # A step is relative to its point, or to the slowest rate if the point is 0.
        slowest = np.abs(A[A != 0]).min(initial=1.0) / np.abs(E).max(initial=1.0)
        return np.asarray(np.where(points == 0, slowest, points) * (NEARBY * _OFF_DIAGONAL))

    values, errors = values_or_limits(evaluate, z, steps_off)
    return checked(values, errors, TRANSFER_VALUE, describe=lambda _: "some p and s")


def characteristic_polynomial(E: Real, A: Real, horizontal: int) -> Real:
    """Return the coefficients of ``det(E diag(z1 I, z2 I) - A)``, the highest powers first.

    They span too many decades for one scaling to suit all, so they are found in integers.
    """
    n = len(A)
    if n > _MOST_STATES_FOR_POLYNOMIAL:
        raise ValueError(
            f"the characteristic polynomial is limited to {_MOST_STATES_FOR_POLYNOMIAL} states, "
            f"and this model has {n}"
        )
    pencil = IntegerPencil.of(E, A)
    vertical = n - horizontal
    # Kronecker's substitution: with z1 = s^(vertical + 1) and z2 = s, no two terms share a power.
    terms = by_interpolation(pencil, [vertical + 1] * horizontal + [1] * vertical)
    powers = reversed(range((horizontal + 1) * (vertical + 1)))
    try:
        coefficients = [terms.get(power, 0) / 2**pencil.scale for power in powers]
    except OverflowError:
        raise DivergenceError("the coefficients overflow double precision; rescale A") from None
    return np.reshape(coefficients, (horizontal + 1, vertical + 1))
