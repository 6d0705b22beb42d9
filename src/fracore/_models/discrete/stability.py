"""The stability of a discrete-time system, by the argument principle outside the unit circle."""

import numpy as np

from fracore._arrays import Complex, Real
from fracore._errors import UnsupportedError
from fracore._models.discrete.characteristic import DiscreteCharacteristic
from fracore._models.discrete.dc_gain import gain_at_one
from fracore._models.discrete.equations import DifferenceEquations
from fracore._models.stability import NO_POLES, UNIT_DISC, marginal_verdict, none_within, search
from fracore._verdict import Mention, Verdict, explained

# The poles are only a witness, which is not worth the eigenvalues of a larger matrix.
_LARGEST_COMPANION = 200


def discrete_stability(equations: DifferenceEquations, tol: float) -> Verdict:
    """Tell whether all poles lie inside the unit circle."""
    verdict = _by_zeros(equations, tol)
    is_marginal_at_one = not verdict and verdict.witness == 1
    depends_on_one = verdict or is_marginal_at_one
    if not (depends_on_one and equations.index and equations.integrating.any()):
        return verdict
    # With a singular E and a negative order, the determinant does not tell if z = 1 is a pole.
    if _has_pole_at_one(equations):
        return marginal_verdict(0j, UNIT_DISC)
    if is_marginal_at_one:
        raise UnsupportedError(
            "is_stable cannot decide this system: with its singular E, the terms of negative "
            "order cancel at z = 1. Eliminate the algebraic states first."
        )
    return verdict


def _has_pole_at_one(equations: DifferenceEquations) -> bool:
    """Tell whether the inverse of the characteristic matrix is unbounded as z falls to 1."""
    identity = np.eye(equations.n)
    fully_driven = DifferenceEquations(
        equations.E, equations.A, identity[None], order=equations.order, memory=equations.memory
    )
    return not np.isfinite(gain_at_one(fully_driven, identity)).all()


def _by_zeros(equations: DifferenceEquations, tol: float) -> Verdict:
    """Judge the zeros of the determinant."""
    dynamic = _dynamic_block(equations.stepped) if equations.weierstrass else equations
    if dynamic is None:
        return Verdict(True, NO_POLES, np.zeros(0, complex))
    function = DiscreteCharacteristic(dynamic)
    verdict = search(function, UNIT_DISC, tol)
    if verdict is not None:
        return verdict
    poles = _companion_poles(dynamic)
    if poles is None:
        return none_within(function.log_bound, UNIT_DISC)
    return explained(
        True,
        f"Every pole lies inside the unit circle; the largest has size {abs(poles[0]):.6g}.",
        Mention(" The witness holds the poles.", ""),
        witness=poles,
    )


def _dynamic_block(weierstrass: DifferenceEquations) -> DifferenceEquations | None:
    """Return the block of a Weierstrass form that has the poles, unless it is empty."""
    size = weierstrass.n - weierstrass.constraint_count
    if not size:
        return None
    A, B = weierstrass.A[:, :size, :size], weierstrass.B[:, :size]
    order = weierstrass.order[:size]
    return DifferenceEquations(np.eye(size), A, B, order=order, memory=weierstrass.memory)


def _companion_poles(equations: DifferenceEquations) -> Complex | None:
    """Return all poles, the largest first, of a system with a short memory and a regular E."""
    n = equations.n
    length = equations.history_length
    if equations.index or n * length > _LARGEST_COMPANION:
        return None
    past_terms = equations.series(int(length) + 1)[1:]
    companion: Real = np.eye(n * int(length), k=-n)
    companion[:n] = -equations.shuffle.operations[0] @ np.hstack(list(past_terms))
    poles = np.linalg.eigvals(companion).astype(complex)
    return np.asarray(poles[np.argsort(-np.abs(poles))])
