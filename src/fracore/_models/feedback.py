"""The matrices of a closed loop, and of a system in other coordinates, free of rounding noise.

A and B are stacks: the matrix itself, and then those of its delays.
"""

import numpy as np

from fracore._arrays import EPS, Real, without_float_warnings
from fracore._errors import AccuracyError, IllPosedError
from fracore._numerics.accuracy import TRANSFORMED_SYSTEM
from fracore._numerics.balancing import balance_exponents, relative_scales
from fracore._numerics.elimination.dense import solve_nonsingular
from fracore._numerics.inverse import well_conditioned_inverse
from fracore._numerics.overflow import check_range
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared
from fracore._numerics.tolerances import without_noise


def _padded(stack: Real, count: int) -> Real:
    """Return a stack of `count` matrices, by appending zeros."""
    return np.pad(stack, ((0, count - len(stack)), (0, 0), (0, 0)))


def _minus_product(A: Real, B: Real, K: Real, *, K_sizes: Real) -> Real:
    """Return ``A - B K`` for stacks of any lengths. `K_sizes` bounds the terms that K sums."""
    count = max(len(A), len(B))
    A, B = _padded(A, count), _padded(B, count)
    values = A - B @ K
    sizes = np.abs(B) @ K_sizes
    check_range(values, sizes)
    return without_noise(values, np.maximum(np.abs(A), sizes))


def loop_inverse(F: Real, D: Real) -> tuple[Real, Real]:
    """Return ``(I + F D)^-1``, and the sizes to which its rounding errors are relative."""
    identity = np.eye(len(F))
    product_sizes = np.abs(F) @ np.abs(D)
    if not product_sizes.any():
        return identity, identity
    check_range(product_sizes)
    inverted = well_conditioned_inverse(identity + F @ D, identity + product_sizes, 1 / DEFAULT_TOL)
    if inverted is None:
        raise IllPosedError(
            "I + F D is singular, so the loop through D does not determine the input; change F"
        )
    inverse, error_growth = inverted
    TRANSFORMED_SYSTEM.require(
        EPS * error_growth.diagonal().max(),
        warning="I + F D is so nearly singular that the closed loop may be off by over 1e-8",
    )
    sizes = error_growth @ np.abs(inverse)
    return without_noise(inverse, sizes), sizes


@without_float_warnings
def close(
    A: Real, B: Real, C: Real, D: Real, gain: Real, *, output: bool
) -> tuple[Real, Real, Real, Real]:
    """Return A, B, C and D under ``u = v - gain x``, or with `output` under ``u = v - gain y``."""
    if not output:
        gain_sizes = np.abs(gain)
        closed_A = _minus_product(A, B, gain, K_sizes=gain_sizes)
        closed_C = _minus_product(C[None], D[None], gain, K_sizes=gain_sizes)[0]
        return closed_A, B, closed_C, D
    # Solved for the input, the loop is u = M v - K x.
    M, M_sizes = loop_inverse(gain, D)
    K = M @ gain @ C
    K_sizes = M_sizes @ np.abs(gain) @ np.abs(C)
    # C - D K would cancel at high gain. It equals N C, which does not.
    N, N_sizes = loop_inverse(D, gain)
    return (
        _minus_product(A, B, K, K_sizes=K_sizes),
        without_noise(B @ M, np.abs(B) @ M_sizes),
        without_noise(N @ C, N_sizes @ np.abs(C)),
        without_noise(D @ M, np.abs(D) @ M_sizes),
    )


@without_float_warnings
def change_coordinates(
    P: Real, E: Real, A: Real, B: Real, C: Real
) -> tuple[Real, Real, Real, Real]:
    """Return E, A, B and C for the state P x."""
    if not len(P):
        return E, A, B, C
    identity = np.eye(len(P))
    arithmetic = StochasticArithmetic(DEFAULT_TOL)
    sample, product = arithmetic.sample, arithmetic.product
    forward = sample(P)
    column_exponents = balance_exponents(0 * P, P, 1.0)[1]
    weights = relative_scales(column_exponents)
    try:
        inverse = solve_nonsingular(arithmetic, forward, sample(identity), weights=weights)
    except AccuracyError:
        raise ValueError("P must be nonsingular, but it is singular to within rounding") from None

    def similar(matrix: Real) -> Real:
        return cleared(product(product(forward, sample(matrix)), inverse))

    changed = (
        E if np.array_equal(E, identity) else similar(E),
        np.array([similar(matrix) for matrix in A]),
        np.array([cleared(product(forward, sample(matrix))) for matrix in B]),
        cleared(product(sample(C), inverse)),
    )
    check_range(*changed)
    # Rounding the new matrices alone changes the system by the square of P's condition.
    TRANSFORMED_SYSTEM.require(
        arithmetic.pivot_error**2 / EPS,
        warning="P is so nearly singular that the new system may be off by over 1e-8",
    )
    return changed
