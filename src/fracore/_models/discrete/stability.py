"""The stability of a discrete-time system, by the argument principle outside the unit circle."""

import numpy as np

from fracore._arrays import Complex, Real
from fracore._models.discrete.characteristic import DiscreteCharacteristic
from fracore._models.discrete.equations import DifferenceEquations
from fracore._models.stability import NO_POLES, UNIT_DISC, none_within, search
from fracore._verdict import Mention, Verdict, explained

# The poles are only a witness, which is not worth the eigenvalues of a larger matrix.
_LARGEST_COMPANION = 200


def discrete_stability(equations: DifferenceEquations, tol: float) -> Verdict:
    """Tell whether all poles lie inside the unit circle."""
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
