"""An order-1 system with a ladder in place of each fractional integrator."""

import math

import numpy as np
from scipy.linalg import block_diag

from fracore._arrays import Real
from fracore._models.continuous.explicit import Matrices, explicit
from fracore._numerics.rational.powers import power_ladder
from fracore.systems import MOST_STATES, ContinuousSystem


def orders_of(system: ContinuousSystem) -> list[float]:
    """Return the order of each state, and 1 for those that are never differentiated."""
    return list(np.where(system.E.any(axis=0), system.order, 1.0).tolist())


def _integrator(order: float, low: float, high: float, tolerance: float) -> tuple[Real, Real, Real]:
    """Return F, g and h with ``h (s I - F)^-1 g`` near ``s^-order``."""
    whole, part = math.ceil(order) - 1, order - math.ceil(order) + 1
    poles, weights = np.zeros(1), np.ones(1)
    if part != 1:
        ladder = power_ladder(part, low, high, tolerance)[0]
        poles, weights = np.append(0.0, ladder.poles), np.append(*ladder.fractions())
    F = block_diag(np.eye(whole, k=-1), np.diag(-poles))
    if not whole:
        return F, np.ones(len(F)), weights
    F[whole:, whole - 1] = 1
    return F, np.eye(1, len(F))[0], np.append(np.zeros(whole), weights)


def substitute(
    system: ContinuousSystem, low: float, high: float, tolerance: float
) -> Matrices | None:
    """Return the system with each ``s^-order`` within `tolerance`, or None if it is too large.

    It has the gain at s = 0 of the original. An improper part is rolled off above the band.
    """
    orders, n = orders_of(system), system.nstates
    found = {order: _integrator(order, low, high, tolerance) for order in set(orders)}
    if sum(len(found[order][0]) for order in orders) > MOST_STATES:
        return None
    F, G, H = (block_diag(np.zeros((0, 0)), *(found[a][k] for a in orders)) for k in range(3))
    # The states z obey z' = F z + G' v, where x = H z and E v = A x + B u. The first state of each
    # integrator has z' = v, so v needs no states of its own.
    sizes = np.array([len(found[order][0]) for order in orders], int)
    firsts = np.cumsum(sizes) - sizes
    E, A, B = np.eye(len(F)), F, np.zeros((len(F), system.ninputs))
    E[:, firsts] -= G.T
    E[np.ix_(firsts, firsts)] = system.E
    A[firsts], B[firsts] = system.A @ H.reshape(n, len(F)), system.B
    proper, powers = explicit(E, A, B, system.C @ H, system.D)
    return _rolled_off(proper, powers, high * len(powers) / tolerance)


def _rolled_off(proper: Matrices, powers: list[Real], rate: float) -> Matrices:
    """Add ``Σ powers[k - 1] (s / (1 + s / rate))^k`` to a system."""
    if not powers:
        return proper
    count, identity = len(powers), np.eye(proper.B.shape[1])
    # Stage k gives u less the states up to k, which is u through k high-pass filters.
    lower, scaled = np.tri(count), np.hstack([P * rate ** (k + 1) for k, P in enumerate(powers)])
    stages, inputs = np.kron(lower, identity), np.tile(identity, (count, 1))
    return Matrices(
        block_diag(proper.A, -rate * stages),
        np.vstack([proper.B, rate * inputs]),
        np.hstack([proper.C, -scaled @ stages]),
        proper.D + scaled @ inputs,
    )
