"""Positivity with a singular E, on the cone of consistent states that are nonnegative.

With ``x = V z + W u``, an input can drop to zero at any time. So ``V z`` and ``W u`` must each stay
nonnegative, and the cone ``V z >= 0`` must be invariant.
"""

import numpy as np

from fracore._arrays import Mask, Real
from fracore._models.dynamics import Dynamics
from fracore._verdict import Mention, Verdict, explained
from fracore.analysis._dynamic_part import DynamicPart, noiseless_product
from fracore.analysis._positivity.cones import farkas
from fracore.systems import System, dynamics_of


def _cleared(matrix: Real, tol: float) -> Real:
    return np.where(np.abs(matrix) <= tol, 0.0, matrix)


def _from_inputs(system: System, part: DynamicPart, rates: Real, tol: float) -> Verdict | None:
    """Look for an input that makes something negative at once. `rates` maps v to the states'."""
    direct = np.pad(system.D, ((0, 0), (0, part.W.shape[1] - system.ninputs)))
    for name, matrix, effect in (
        ("B", part.W, "at once makes state"),
        ("D", noiseless_product(system.C, part.W, direct), "at once makes output"),
        ("B", rates, "that is switched on and off leaves state"),
    ):
        for i, j in np.argwhere(matrix < -tol).tolist():
            return Verdict(False, f"From rest, input {j} {effect} {i} negative.", (name, i, j))
    return None


def _from_state(system: System, V: Real, z: Real, effect: str) -> Verdict:
    x0 = noiseless_product(V, z)
    return explained(
        False,
        Mention("The witness"),
        f" is a consistent state with no negative entry, {effect}.",
        witness=x0 / x0.max() if x0.any() else x0,
    )


def _leading(V: Real, part: DynamicPart, shares: Real) -> tuple[Real, Mask]:
    """Return the rows of V that give each state's first move, and which states have one kind.

    The lowest order moves first. A state of one kind, whose terms share their orders, obeys an
    equation of its own.
    """
    used, order = V != 0, part.order
    lowest = np.where(used, order, np.inf).min(axis=1, keepdims=True, initial=np.inf)
    top = shares[np.searchsorted(part.orders, order), np.arange(len(order))]
    alike = (np.abs(shares[:, :, None] - shares[:, None]) <= 1e-12 * shares[:, None]).all(axis=0)
    pure = ~((used @ ~alike) & used).any(axis=1)
    return np.where(pure[:, None], V, V * (order == lowest) / top), pure


def by_cone(system: System, part: DynamicPart, tol: float) -> Verdict | None:
    """Decide positivity, or return None where the conditions do not settle it."""
    shares, n = part.shares, system.nstates
    if shares is None or not part.proper:
        return None
    V, A = _cleared(part.V, tol), part.A
    leading, pure = _leading(V, part, shares)
    dynamics = dynamics_of(system)
    discrete, high = dynamics.discrete, dynamics.overshooting.any()
    if discrete:
        leading = V
        A = noiseless_product(
            np.diag(part.orders @ shares), np.eye(len(A)) * (dynamics.memory != 0), A
        )
    # A delayed term can make up for a negative one, so then the conditions are only sufficient.
    necessary = part.B.shape[1] == system.ninputs
    failure = _from_inputs(system, part, noiseless_product(leading, part.B), tol)
    if failure is not None:
        return failure if necessary else None
    for i, row in enumerate(_cleared(noiseless_product(system.C, V), tol)):
        holds, z = farkas(V, row)
        if not holds:
            effect = f"but output {i} is negative there"
            return _from_state(system, V, z, effect=effect) if necessary else None

    product = all(farkas(V[pure], row)[0] for row in V[~pure])
    if not product and not dynamics.caputo:
        return None
    rates, metzler = _cleared(noiseless_product(leading, A), tol), np.zeros((n, n))
    rows = np.flatnonzero(pure | (not product))
    for i in rows.tolist():
        # In continuous time a state may fall for as long as it is not zero.
        holds, found = farkas(np.vstack([V[rows], -V[i] * (not discrete)]), rates[i])
        if not holds:
            effect = f"from which state {i} turns negative"
            return _from_state(system, V, found, effect=effect) if necessary else None
        metzler[i, rows] = found[:-1]
        metzler[i, i] -= found[-1]
    if not product or (high and not _never_falls(dynamics, part, V)):
        return None
    return explained(
        True,
        "Inputs and outputs keep their signs, and the nonnegative consistent states follow a "
        "positive system, whose state matrix is ",
        Mention(),
        ".",
        witness=metzler,
    )


def _never_falls(dynamics: Dynamics, part: DynamicPart, V: Real) -> bool:
    """Tell whether no state of an order above 1 has a negative derivative anywhere on the cone."""
    if not part.plain or (dynamics.memory is not None and part.orders.max() > 2):
        return False
    rates = noiseless_product(V * (part.order > 1), part.A)
    return all(farkas(V, row)[0] for row in rates)
