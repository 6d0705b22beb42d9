"""Proofs of stability by a vector λ > 0 with A λ < 0: a linear copositive Lyapunov function."""

from typing import NamedTuple

import numpy as np

from fracore._arrays import EPS, Real, without_float_warnings
from fracore._models.explicit_form import ExplicitForm
from fracore._verdict import Mention, Verdict, explained
from fracore.systems import AnyDynamics, System, dynamics_of

_MOST_ITERATIONS = 60


@without_float_warnings
def by_decay_vector(system: System, tol: float) -> Verdict | None:
    """Prove a system stable if it is positive, or is bounded by a stable positive delay system."""
    dynamics = dynamics_of(system)
    form = dynamics.explicit_form()
    if form is None or dynamics.overshooting.any():
        return None
    comparison = _if_positive(dynamics, form) or _bounding_system(dynamics, form)
    if comparison is None:
        return None
    vector = decay_vector(comparison.A, comparison.sizes, tol)
    if vector is None:
        return None
    mention = Mention("the witness λ", "λ = {}")
    ending = f" > 0 has A λ < 0{comparison.ending}"
    return explained(True, comparison.opening, mention, ending, witness=vector)


class _Comparison(NamedTuple):
    """A Metzler matrix whose stability proves that of a system, and the words of the reason.

    `sizes` bounds the terms that each entry sums.
    """

    A: Real
    sizes: Real
    opening: str
    ending: str


def _if_positive(dynamics: AnyDynamics, form: ExplicitForm) -> _Comparison | None:
    """Return the sum of the state matrices, if the state equation is positive."""
    present = form.present.copy()
    if dynamics.discrete:
        # The diagonal entry of an algebraic equation may be negative.
        present[np.diag(form.lead == 0)] = 0
    if not ((present >= 0).all() and (form.A[1:] >= 0).all()):
        return None
    total = form.A.sum(axis=0)
    sizes = np.abs(form.A).sum(axis=0)
    name = "A" if len(form.A) == 1 else "the sum of the state matrices"
    if form.solved:
        name = f"E^-1 times {name}"
    if dynamics.discrete:
        kept = np.diag(form.lead * dynamics.kept_sums)
        total = total - kept
        sizes = sizes + np.abs(kept)
        if dynamics.memory is not None or kept.any():
            name += ", less the sum of the kept coefficients"
    ending = "." if name == "A" else f", with A taken as {name}."
    return _Comparison(total, sizes, opening="The state equation is positive, and ", ending=ending)


def _bounding_system(dynamics: AnyDynamics, form: ExplicitForm) -> _Comparison | None:
    """Return that sum for the positive system that bounds a continuous one with delays."""
    if dynamics.discrete or len(form.A) == 1:
        return None
    undelayed = np.abs(form.present) + np.diag(form.A[0].diagonal())
    return _Comparison(
        A=undelayed + np.abs(form.A[1:]).sum(axis=0),
        sizes=np.abs(form.A).sum(axis=0),
        opening="The system is stable whatever the delays: ",
        ending=", with A taken as the sum of the state matrices, and all entries but the undelayed "
        "diagonal by size.",
    )


@without_float_warnings
def decay_vector(A: Real, sizes: Real, tol: float) -> Real | None:
    """Return λ > 0 with ``A λ < -tol sizes λ`` beyond rounding, if a Metzler A has one."""
    inverse = _m_matrix_inverse(-A)
    if inverse is None:
        return None
    margin = tol + len(A) * EPS
    vector = np.ones(len(A))
    # Inverse iteration gives every row the same relative margin, which is the largest possible.
    for _ in range(_MOST_ITERATIONS):
        vector = inverse @ (sizes @ vector)
        # Centring the range on 1 keeps both of its ends representable.
        vector /= np.sqrt(vector.max()) * np.sqrt(vector.min())
        if (vector > 0).all() and (A @ vector < -margin * (sizes @ vector)).all():
            return np.asarray(vector)
    return None


def _m_matrix_inverse(M: Real) -> Real | None:
    """Invert a matrix with no positive entry off its diagonal, if its leading minors are positive.

    This is block elimination by Schur complements. There is no pivoting, and only the diagonal can
    cancel, so units do not matter.
    """
    half = len(M) // 2
    if not half:
        return 1 / M if M[0, 0] > 0 else None
    first = _m_matrix_inverse(M[:half, :half])
    if first is None:
        return None
    right = first @ M[:half, half:]
    below = M[half:, :half] @ first
    last = _m_matrix_inverse(M[half:, half:] - M[half:, :half] @ right)
    if last is None:
        return None
    return np.block([[first + right @ last @ below, -right @ last], [-last @ below, last]])
