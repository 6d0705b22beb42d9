"""Positivity where signs do not settle it: orders outside [0, 1], and some singular E."""

from contextlib import suppress

import numpy as np

from fracore._arrays import Mask, Real
from fracore._errors import IllPosedError
from fracore._models.discrete.memory import coefficients
from fracore._models.dynamics import Dynamics
from fracore._models.explicit_form import ExplicitForm
from fracore._models.negative_values import Dip
from fracore._numerics.sparsity import descendants
from fracore._text import capitalized
from fracore._verdict import Mention, Verdict, explained
from fracore.analysis._decay import decay_vector
from fracore.analysis._dynamic_part import DynamicPart, dynamic_part, noiseless_product
from fracore.analysis._labels import Labels
from fracore.analysis._positivity.cones import farkas
from fracore.systems import AnyDynamics, System, dynamics_of

# A polynomial of at most this degree is searched for a sign change, on a geometric grid of q.
_LONGEST_MEMORY = 2000
_SMALLEST_Q, _LARGEST_Q, _GRID_SIZE = 1e-4, 1e4, 4001

_INITIAL_STATE = Mention("that is the witness")


def at_risk(dynamics: AnyDynamics, form: ExplicitForm, tol: float) -> Mask:
    """Mark the states of an order above 1 or below 0 that are not proven to stay nonnegative."""
    diagonals = form.A.diagonal(axis1=1, axis2=2) / form.lead
    pulled_to_zero = diagonals[0] < -tol
    if not dynamics.discrete:
        return np.asarray(dynamics.overshooting & pulled_to_zero)
    equations = dynamics.equations
    truncated_above_2 = equations.truncated & (dynamics.order > 2)
    risky = dynamics.overshooting & (pulled_to_zero | truncated_above_2 | (dynamics.order < 0))
    for i in np.flatnonzero(risky):
        last_lag = equations.last_lags[i]
        if last_lag <= _LONGEST_MEMORY:
            c = coefficients(float(dynamics.order[i]), int(last_lag) + 1)
            risky[i] = not _has_geometric_lower_bound(c, diagonals[: int(last_lag), i])
        elif dynamics.order[i] < 0:
            risky[i] = not _outgrows_its_sum(float(dynamics.order[i]), diagonals[:, i])
    return np.asarray(risky)


def _has_geometric_lower_bound(c: Real, diagonal: Real) -> bool:
    """Tell whether ``x[k+1] >= x[k] / q`` passes from step to step, for some q > 0.

    Let the state's own terms be ``Σ p_j x[k+1-j]``, from the coefficients c of its difference and
    its `diagonal` entry for each delay. The bound holds if ``Σ p_j q^j <= 0``.
    """
    p = c.copy()
    p[1 : len(diagonal) + 1] -= diagonal
    # Older terms that raise the state are not relied on.
    p[2:] = p[2:].clip(0)
    with np.errstate(over="ignore"):
        values = np.polyval(p[::-1], np.geomspace(_SMALLEST_Q, _LARGEST_Q, _GRID_SIZE))
    return bool((values <= 0).any())


def _outgrows_its_sum(order: float, diagonal: Real) -> bool:
    """Do as `_has_geometric_lower_bound`, for a negative order with its whole memory.

    No coefficient is negative, so the bound holds for any shorter memory too.
    """
    odds = np.geomspace(_SMALLEST_Q, _LARGEST_Q, _GRID_SIZE)
    q = odds / (1 + odds)
    # A delayed term is relied on only as far as it offsets its coefficient.
    relied_on = np.minimum(diagonal, coefficients(order, len(diagonal) + 1)[1:])
    relied_on[0] = diagonal[0]
    return bool(((1 - q) ** order <= q * np.polyval(relied_on[::-1], q)).any())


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
    paths = descendants(A != 0)
    for component in np.unique(paths & paths.T, axis=0):
        if not (system.order[component] > 1).all():
            continue
        block = A[np.ix_(component, component)]
        is_hurwitz = decay_vector(block, np.abs(block), tol=0.0) is not None
        if is_hurwitz:
            i = int(np.argmax(component))
            state = capitalized(Labels(system).state(i))
            reason = (
                f"{state} has the order {system.order[i]:g}, which is above 1, and is pulled "
                "towards zero, so it overshoots from the initial state "
            )
            return explained(False, reason, _INITIAL_STATE, ".", witness=np.eye(len(A))[i])
    return None


def by_counterexample(system: System, tol: float) -> Verdict | None:
    """Search the free responses and the impulse responses for a negative value."""
    dynamics = dynamics_of(system)
    labels = Labels(system)
    n = system.nstates
    # The signals to watch are the states, and then the outputs.
    C = np.vstack([np.eye(n), system.C])
    D = np.vstack([np.zeros(system.B.shape), system.D])

    def describe(dip: Dip) -> str:
        signal = labels.state(dip.row) if dip.row < n else labels.output(dip.row - n)
        return f"{signal} is {dip.value:.4g} at {dynamics.describe_time(dip.time)}"

    starts = _nonnegative_starts(dynamics)
    dip = dynamics.search_free_response(C, starts, tol=tol).dip if starts.size else None
    if dip is not None:
        return explained(
            False,
            "From the nonnegative initial state ",
            _INITIAL_STATE,
            f", {describe(dip)}.",
            witness=starts[:, dip.column],
        )
    if not system.ninputs:
        return None
    dip = dynamics.search_impulse_response(C, D, horizon=None, tol=tol).dip
    if dip is None:
        return None
    entry = ("B", dip.row, dip.column) if dip.row < n else ("D", dip.row - n, dip.column)
    reason = f"After an impulse on {labels.input(dip.column)}, {describe(dip)}."
    return Verdict(False, reason, entry)


def _nonnegative_starts(dynamics: Dynamics) -> Real:
    """Return, as columns, some consistent states that are nonnegative."""
    if not dynamics.singular:
        return np.eye(dynamics.nstates)
    part = dynamic_part(dynamics)
    candidates = _projected_axes(dynamics) if part is None else _cone_rays(part)
    starts = [x0 / x0.max() for x0 in candidates if x0.min() >= 0 and x0.max() > 0]
    if not starts:
        return np.zeros((dynamics.nstates, 0))
    return np.unique(np.column_stack(starts), axis=1)


def _cone_rays(part: DynamicPart) -> list[Real]:
    """Return the columns of V, and states on the faces of the cone ``V z >= 0``."""
    V = part.V
    rays = list(V.T)
    # Where a state is a difference of others, the cone has a face on which it is zero.
    for row in V[(V < 0).any(axis=1)]:
        face = np.vstack([V, -row])
        for axis in np.eye(len(part.A)):
            # Either this entry of z is never positive on the face, or z is a point where it is.
            never_positive, z = farkas(face, -axis)
            if not never_positive:
                rays.append(noiseless_product(V, z))
    return rays


def _projected_axes(dynamics: Dynamics) -> list[Real]:
    """Return the consistent states that the unit vectors jump to."""
    no_input = np.zeros((dynamics.ninputs, 1 + dynamics.lookahead))
    states = []
    for x0 in np.eye(dynamics.nstates):
        # Some discrete equations admit no state with this dynamic part.
        with suppress(IllPosedError):
            states.append(dynamics.consistent_state(x0[None], no_input)[0])
    return [state for state in states if np.isfinite(state).all()]
