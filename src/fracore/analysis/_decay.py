"""Proofs of stability by a vector λ > 0 with A λ < 0."""

import numpy as np

from fracore._arrays import EPS, Real, without_float_warnings
from fracore._verdict import Mention, Verdict, explained
from fracore.systems import System, dynamics_of


def _inverse(M: Real) -> Real | None:
    """Invert a matrix with no positive entry off its diagonal, if its leading minors are positive.

    There is no pivoting, and only the diagonal can cancel, so units do not matter.
    """
    half = len(M) // 2
    if not half:
        return 1 / M if M[0, 0] > 0 else None
    first = _inverse(M[:half, :half])
    if first is None:
        return None
    right, below = first @ M[:half, half:], M[half:, :half] @ first
    last = _inverse(M[half:, half:] - M[half:, :half] @ right)
    if last is None:
        return None
    return np.block([[first + right @ last @ below, -right @ last], [-last @ below, last]])


@without_float_warnings
def decay_vector(A: Real, sizes: Real, tol: float) -> Real | None:
    """Return λ > 0 with ``A λ < -tol sizes λ`` beyond rounding, if a Metzler A has one."""
    inverse, vector = _inverse(-A), np.ones(len(A))
    if inverse is None:
        return None
    # Inverse iteration gives every row the same relative margin, which is the largest possible.
    for _ in range(60):
        vector = inverse @ (sizes @ vector)
        vector /= np.sqrt(vector.max()) * np.sqrt(vector.min())
        if (vector > 0).all() and (A @ vector < -(tol + len(A) * EPS) * (sizes @ vector)).all():
            return np.asarray(vector)
    return None


@without_float_warnings
def by_decay_vector(system: System, tol: float) -> Verdict | None:
    """Prove a system stable if it is positive, or is bounded by a stable positive delay system."""
    dynamics = dynamics_of(system)
    form = dynamics.explicit_form()
    if form is None or dynamics.overshooting.any():
        return None
    present, sizes = form.present.copy(), np.abs(form.A).sum(axis=0)
    name = "A" if len(form.A) == 1 else "the sum of the state matrices"
    name = f"E^-1 times {name}" if form.solved else name
    total = form.A.sum(axis=0)
    if dynamics.discrete:
        present[np.diag(form.lead == 0)] = 0
        kept = np.diag(form.lead * dynamics.kept_sums)
        total, sizes = total - kept, sizes + np.abs(kept)
        name += ", less the sum of the kept coefficients" * (dynamics.memory is not None)
    if (present >= 0).all() and (form.A[1:] >= 0).all():
        opening = "The state equation is positive, and "
        ending = "." if name == "A" else f", with A taken as {name}."
    elif len(form.A) > 1 and not dynamics.discrete:
        total = np.abs(present) + np.diag(form.A[0].diagonal()) + np.abs(form.A[1:]).sum(axis=0)
        opening = "The system is stable whatever the delays: "
        ending = (
            ", with A taken as the sum of the state matrices, and all entries but the undelayed "
            "diagonal by size."
        )
    else:
        return None
    vector = decay_vector(total, sizes, tol)
    if vector is None:
        return None
    mention = Mention("the witness λ", "λ = {}")
    return explained(True, opening, mention, f" > 0 has A λ < 0{ending}", witness=vector)
