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

_SINGULAR = "P must be nonsingular, but it is singular to within rounding"


def _less(first: Real, left: Real, right: Real, sizes: Real) -> Real:
    """Return ``first - left @ right`` for stacks of any lengths; `sizes` bounds right's terms."""
    count = max(len(first), len(left))
    first, left = (np.pad(M, ((0, count - len(M)), (0, 0), (0, 0))) for M in (first, left))
    values, terms = first - left @ right, np.abs(left) @ sizes
    check_range(values, terms)
    return without_noise(values, np.maximum(np.abs(first), terms))


def loop_inverse(F: Real, D: Real) -> tuple[Real, Real]:
    """Return ``(I + F D)^-1``, and the sizes to which its rounding errors are relative."""
    identity, terms = np.eye(len(F)), np.abs(F) @ np.abs(D)
    if not terms.any():
        return identity, identity
    check_range(terms)
    found = well_conditioned_inverse(identity + F @ D, identity + terms, 1 / DEFAULT_TOL)
    if found is None:
        raise IllPosedError(
            "I + F D is singular, so the loop through D does not determine the input; change F"
        )
    inverse, growth = found
    TRANSFORMED_SYSTEM.require(
        EPS * growth.diagonal().max(),
        warning="I + F D is so nearly singular that the closed loop may be off by over 1e-8",
    )
    sizes = growth @ np.abs(inverse)
    return without_noise(inverse, sizes), sizes


@without_float_warnings
def close(
    A: Real, B: Real, C: Real, D: Real, gain: Real, *, output: bool
) -> tuple[Real, Real, Real, Real]:
    """Return A, B, C and D under ``u = v - gain x``, or under ``u = v - gain y``."""
    if not output:
        return _less(A, B, gain, np.abs(gain)), B, _less(C[None], D[None], gain, np.abs(gain))[0], D
    M, bound = loop_inverse(gain, D)
    K, sizes = M @ gain @ C, bound @ np.abs(gain) @ np.abs(C)
    # C - D K would cancel at high gain. It equals this product, which does not.
    N, other = loop_inverse(D, gain)
    return (
        _less(A, B, K, sizes),
        without_noise(B @ M, np.abs(B) @ bound),
        without_noise(N @ C, other @ np.abs(C)),
        without_noise(D @ M, np.abs(D) @ bound),
    )


@without_float_warnings
def change_coordinates(
    P: Real, E: Real, A: Real, B: Real, C: Real
) -> tuple[Real, Real, Real, Real]:
    """Return E, A, B and C for the state P x."""
    if not len(P):
        return E, A, B, C
    arithmetic, identity = StochasticArithmetic(DEFAULT_TOL), np.eye(len(P))
    sample, product = arithmetic.sample, arithmetic.product
    left, weights = sample(P), relative_scales(balance_exponents(0 * P, P, 1.0)[1])
    try:
        right = solve_nonsingular(arithmetic, left, sample(identity), weights=weights)
    except AccuracyError:
        raise ValueError(_SINGULAR) from None

    def similar(matrix: Real) -> Real:
        return cleared(product(product(left, sample(matrix)), right))

    changed = (
        E if np.array_equal(E, identity) else similar(E),
        np.array([similar(matrix) for matrix in A]),
        np.array([cleared(product(left, sample(matrix))) for matrix in B]),
        cleared(product(sample(C), right)),
    )
    check_range(*changed)
    # Rounding the new matrices alone changes the system by the square of P's condition.
    TRANSFORMED_SYSTEM.require(
        arithmetic.pivot_error**2 / EPS,
        warning="P is so nearly singular that the new system may be off by over 1e-8",
    )
    return changed
