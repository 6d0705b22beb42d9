"""Positivity with a singular E, on the cone of consistent states that are nonnegative.

The states are ``x = V z + W u``, where z is the dynamic part. An input can start from rest, and can
drop to zero at any time. So ``W u`` and ``V z`` must each stay nonnegative, and the cone
``V z >= 0`` must be invariant. Farkas's lemma turns each condition into a linear program.

Below, v is u with its delayed copies, and weights[k, j] is the coefficient of the k-th order in the
equation of z_j. A state of x has an equation of its own if all its terms in z have the same
weights. Only then does the comparison principle keep it from crossing zero. For the other states,
the terms of lowest order rule at short times, which can refute positivity but not prove it.
"""

import numpy as np

from fracore._arrays import Mask, Real
from fracore._models.dynamics import Dynamics
from fracore._verdict import Mention, Verdict, explained
from fracore.analysis._dynamic_part import DynamicPart, noiseless_product, with_first_coefficient
from fracore.analysis._labels import Labels
from fracore.analysis._positivity.cones import farkas
from fracore.systems import System, dynamics_of

# Two states whose weights agree to this share have the same combination of derivatives.
_SAME_WEIGHT = 1e-12


def by_cone(system: System, part: DynamicPart, tol: float) -> Verdict | None:
    """Decide positivity, or return None where the conditions do not settle it."""
    weights = part.diagonal_weights
    if weights is None or not part.proper:
        return None
    verdict = _check_conditions(system, part, weights=weights, tol=tol)
    # A delayed term can make up for a negative one, so then the conditions are only sufficient.
    has_delays = part.B.shape[1] != system.ninputs
    return None if has_delays and not verdict else verdict


def _check_conditions(
    system: System, part: DynamicPart, *, weights: Real, tol: float
) -> Verdict | None:
    """Check the inputs, the outputs and the invariance of the cone, in that order."""
    dynamics = dynamics_of(system)
    V = _cleared(part.V, tol)
    has_equation = _has_own_equation(V, weights)
    # leading @ (A z + B v) is the next state, or in continuous time the direction of its motion.
    if dynamics.discrete:
        leading = V
        A = with_first_coefficient(part.A, part.orders @ weights, memory=dynamics.memory)
    else:
        leading = np.where(has_equation[:, None], V, _lowest_order_terms(V, part, weights))
        A = part.A

    failure = _negative_from_input(system, part, rates=noiseless_product(leading, part.B), tol=tol)
    if failure is None:
        failure = _negative_output(system, V, tol)
    if failure is not None:
        return failure

    # The conditions are sufficient if the states with an equation keep the others nonnegative.
    sufficient = all(farkas(V[has_equation], row).in_cone for row in V[~has_equation])
    if not sufficient and not dynamics.caputo:
        return None
    checked = has_equation if sufficient else np.ones(len(V), dtype=bool)
    rates = _cleared(noiseless_product(leading, A), tol)
    invariance = _invariance(system, V, rates, checked=checked)
    if not invariance:
        return invariance
    if not sufficient:
        return None
    may_overshoot = dynamics.overshooting.any() and not _never_falls(dynamics, part, V)
    return None if may_overshoot else invariance


def _cleared(matrix: Real, tol: float) -> Real:
    return np.where(np.abs(matrix) <= tol, 0.0, matrix)


def _has_own_equation(V: Real, weights: Real) -> Mask:
    """Mark the states of x whose terms in z all have the same combination of derivatives."""
    used = V != 0
    differences = np.abs(weights[:, :, None] - weights[:, None])
    alike = (differences <= _SAME_WEIGHT * weights[:, None]).all(axis=0)
    return np.asarray(~((used @ ~alike) & used).any(axis=1))


def _lowest_order_terms(V: Real, part: DynamicPart, weights: Real) -> Real:
    """Return the terms of each row of V that move first, over the weights of their derivatives."""
    order = part.order
    lowest = np.where(V != 0, order, np.inf).min(axis=1, keepdims=True, initial=np.inf)
    weight_of_order = weights[np.searchsorted(part.orders, order), np.arange(len(order))]
    return np.asarray(V * (order == lowest) / weight_of_order)


def _negative_from_input(
    system: System, part: DynamicPart, *, rates: Real, tol: float
) -> Verdict | None:
    """Look for an input that makes something negative. ``rates @ v`` is how the states move."""
    direct = np.pad(system.D, ((0, 0), (0, part.W.shape[1] - system.ninputs)))
    labels = Labels(system)
    for name, matrix, effect in (
        ("B", part.W, "at once makes"),
        ("D", noiseless_product(system.C, part.W, direct), "at once makes"),
        ("B", rates, "that is switched on and off leaves"),
    ):
        for i, j in np.argwhere(matrix < -tol).tolist():
            # Further columns stand for delayed terms. The caller discards their verdicts.
            cause = labels.input(j) if j < system.ninputs else "a delayed term"
            target = labels.state(i) if name == "B" else labels.output(i)
            return Verdict(False, f"From rest, {cause} {effect} {target} negative.", (name, i, j))
    return None


def _negative_output(system: System, V: Real, tol: float) -> Verdict | None:
    """Look for a state in the cone that has a negative output."""
    for i, row in enumerate(_cleared(noiseless_product(system.C, V), tol)):
        in_cone, z = farkas(V, row)
        if not in_cone:
            effect = f"but {Labels(system).output(i)} is negative there"
            return _counterexample(noiseless_product(V, z), effect)
    return None


def _invariance(system: System, V: Real, rates: Real, *, checked: Mask) -> Verdict:
    """Tell whether the checked rows have ``rates = M V``, for the M of a positive system.

    That M is Metzler, or in discrete time nonnegative. Its rows that are not checked stay zero.
    """
    discrete = dynamics_of(system).discrete
    rows = np.flatnonzero(checked)
    metzler = np.zeros((len(V), len(V)))
    for i in rows.tolist():
        # In continuous time a state may fall for as long as it is not zero.
        own_decay = np.zeros_like(V[i]) if discrete else -V[i]
        in_cone, certificate = farkas(np.vstack([V[rows], own_decay]), rates[i])
        if not in_cone:
            effect = f"from which {Labels(system).state(i)} turns negative"
            return _counterexample(noiseless_product(V, certificate), effect)
        metzler[i, rows] = certificate[:-1]
        metzler[i, i] -= certificate[-1]
    return explained(
        True,
        "Inputs and outputs keep their signs, and the nonnegative consistent states follow a "
        "positive system, whose state matrix is ",
        Mention(),
        ".",
        witness=metzler,
    )


def _counterexample(x0: Real, effect: str) -> Verdict:
    return explained(
        False,
        Mention("The witness"),
        f" is a consistent state with no negative entry, {effect}.",
        witness=x0 / x0.max() if x0.any() else x0,
    )


def _never_falls(dynamics: Dynamics, part: DynamicPart, V: Real) -> bool:
    """Tell whether no state of an order above 1 has a negative derivative anywhere on the cone."""
    # The memory of a negative order always pulls a state down.
    if not part.is_standard or (part.orders < 0).any():
        return False
    # With a finite memory, that is enough only for orders up to 2.
    if dynamics.memory is not None and part.orders.max() > 2:
        return False
    rates = noiseless_product(V * (part.order > 1), part.A)
    return all(farkas(V, row).in_cone for row in rates)
