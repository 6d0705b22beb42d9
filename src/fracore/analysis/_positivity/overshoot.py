"""Positivity where signs do not settle it: orders above 1, and some descriptor systems."""

from contextlib import suppress

import numpy as np

from fracore._arrays import Mask, Real
from fracore._errors import IllPosedError
from fracore._models.discrete.memory import coefficients
from fracore._models.dynamics import Dynamics
from fracore._models.explicit_form import ExplicitForm
from fracore._models.negative_values import Dip
from fracore._numerics.sparsity import descendants
from fracore._verdict import Mention, Verdict, explained
from fracore.analysis._decay import decay_vector
from fracore.analysis._dynamic_part import dynamic_part, noiseless_product
from fracore.analysis._positivity.cones import farkas
from fracore.systems import AnyDynamics, System, dynamics_of

_LONGEST_MEMORY = 2000


def at_risk(dynamics: AnyDynamics, form: ExplicitForm, tol: float) -> Mask:
    """Mark the states of an order above 1 that are not proven to stay nonnegative."""
    own = form.A.diagonal(axis1=1, axis2=2) / form.lead
    high = dynamics.overshooting
    if not dynamics.discrete:
        return np.asarray(high & (own[0] < -tol))
    equations = dynamics.equations
    risky = high & ((own[0] < -tol) | (equations.truncated & (dynamics.order > 2)))
    for i in np.flatnonzero(risky):
        # If Σ p_j q^j <= 0 at some q > 0, then x[k+1] >= x[k] / q passes from step to step.
        last, order = equations.last_lags[i], float(dynamics.order[i])
        if last <= _LONGEST_MEMORY:
            p = coefficients(order, int(last) + 1)
            p[1 : len(own) + 1] -= own[: int(last), i]
            p[2:] = p[2:].clip(0)
            with np.errstate(over="ignore"):
                risky[i] = not (np.polyval(p[::-1], np.geomspace(1e-4, 1e4, 4001)) <= 0).any()
    return np.asarray(risky)


def by_final_value(system: System, form: ExplicitForm) -> Verdict | None:
    """Look for coupled states that all have orders above 1, and a Hurwitz matrix.

    The transform of such a state's impulse response is flat at s = 0, and that of its Caputo
    response is zero there. Neither can be so for a nonnegative function. This needs
    continuous time and no delays.
    """
    dynamics = dynamics_of(system)
    if dynamics.discrete or dynamics.delayed:
        return None
    A = form.A[0]
    reach = descendants(A != 0)
    for block in np.unique(reach & reach.T, axis=0):
        part, i = A[np.ix_(block, block)], int(np.argmax(block))
        if (system.order[block] > 1).all() and decay_vector(part, np.abs(part), 0.0) is not None:
            reason = (
                f"State {i} has the order {system.order[i]:g}, which is above 1, and is pulled "
                "towards zero, so it overshoots from the initial state "
            )
            return explained(
                False, reason, Mention("that is the witness"), ".", witness=np.eye(len(A))[i]
            )
    return None


def _starts(dynamics: Dynamics) -> Real:
    """Return, as columns, some consistent states that are nonnegative."""
    identity = np.eye(dynamics.nstates)
    if not dynamics.singular:
        return identity
    part, found = dynamic_part(dynamics), [np.zeros((dynamics.nstates, 0))]
    if part is not None:
        V = part.V
        # Where a state is a difference of others, the cone has edges on which it is zero.
        faces = [np.vstack([V, -row]) for row in V[(V < 0).any(axis=1)]]
        edges = [farkas(face, -unit) for face in faces for unit in np.eye(len(part.A))]
        rays = [*V.T, *(noiseless_product(V, z) for flat, z in edges if not flat)]
        found += [x0[:, None] / x0.max() for x0 in rays if x0.min() >= 0 < x0.max()]
    no_input = np.zeros((dynamics.ninputs, 1 + dynamics.lookahead))
    for x0 in identity if part is None else ():
        # Some discrete equations admit no state with this dynamic part.
        with suppress(IllPosedError):
            state = dynamics.consistent_state(x0[None], no_input)[0]
            if np.isfinite(state).all() and state.min() >= 0 < state.max():
                found.append(state[:, None] / state.max())
    return np.unique(np.hstack(found), axis=1) if len(found) > 1 else found[0]


def by_counterexample(system: System, tol: float) -> Verdict | None:
    """Search the free responses and the impulse responses for a negative value."""
    dynamics = dynamics_of(system)
    n, starts = system.nstates, _starts(dynamics)
    C = np.vstack([np.eye(n), system.C])
    D = np.vstack([np.zeros(system.B.shape), system.D])

    def found(dip: Dip) -> str:
        signal = f"state {dip.row}" if dip.row < n else f"output {dip.row - n}"
        return f"{signal} is {dip.value:.4g} at {dynamics.describe_time(dip.time)}"

    dip = dynamics.search_free_response(C, starts, tol=tol).dip if starts.size else None
    if dip is not None:
        return explained(
            False,
            "From the nonnegative initial state ",
            Mention("that is the witness"),
            f", {found(dip)}.",
            witness=starts[:, dip.column],
        )
    if not system.ninputs:
        return None
    dip = dynamics.search_impulse_response(C, D, horizon=None, tol=tol).dip
    if dip is not None:
        entry = ("B", dip.row, dip.column) if dip.row < n else ("D", dip.row - n, dip.column)
        return Verdict(False, f"After an impulse on input {dip.column}, {found(dip)}.", entry)
    return None
