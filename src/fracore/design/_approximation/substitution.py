"""An order-1 system with a ladder in place of each fractional integrator."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from fracore._arrays import Real
from fracore._models.continuous.explicit import Matrices, explicit
from fracore._numerics.rational.powers import power_ladder
from fracore.systems import MOST_STATES, ContinuousSystem


class _Integrator(NamedTuple):
    """A system whose ``h (s I - F)^-1 g`` is near ``s^-order``."""

    F: Real
    g: Real
    h: Real


def orders_of(system: ContinuousSystem) -> list[float]:
    """Return the order of each state, and 1 for those that are never differentiated."""
    return list(np.where(system.E.any(axis=0), system.order, 1.0).tolist())


def _integrator(order: float, low: float, high: float, *, tolerance: float) -> _Integrator:
    """Return a chain of whole integrators, followed by a ladder for the rest of the order."""
    whole = math.ceil(order) - 1
    rest = order - math.ceil(order) + 1
    if rest == 1:
        poles, weights = np.zeros(1), np.ones(1)
    else:
        ladder, _ = power_ladder(rest, low, high, tolerance=tolerance)
        poles, weights = np.append(0.0, ladder.poles), np.append(*ladder.fractions())
    F = block_diag(np.eye(whole, k=-1), np.diag(-poles))
    if not whole:
        return _Integrator(F, g=np.ones(len(F)), h=weights)
    F[whole:, whole - 1] = 1
    return _Integrator(F, g=np.eye(1, len(F))[0], h=np.append(np.zeros(whole), weights))


def substitute(
    system: ContinuousSystem, low: float, high: float, *, tolerance: float
) -> Matrices | None:
    """Return the system with each ``s^-order`` within `tolerance`, or None if it is too large.

    It has the gain at s = 0 of the original. An improper part is rolled off above the band.
    """
    orders = orders_of(system)
    by_order = {order: _integrator(order, low, high, tolerance=tolerance) for order in set(orders)}
    integrators = [by_order[order] for order in orders]
    sizes = np.array([len(each.F) for each in integrators], int)
    if sizes.sum() > MOST_STATES:
        return None
    empty = np.zeros((0, 0))
    F = block_diag(empty, *(each.F for each in integrators))
    G = block_diag(empty, *(each.g for each in integrators))
    H = block_diag(empty, *(each.h for each in integrators))

    # The states z obey z' = F z + G' v, where x = H z and E v = A x + B u. The first state of each
    # integrator has z' = v, so v needs no states of its own.
    firsts = np.cumsum(sizes) - sizes
    E = np.eye(len(F))
    E[:, firsts] -= G.T
    E[np.ix_(firsts, firsts)] = system.E
    A = F
    A[firsts] = system.A @ H.reshape(system.nstates, len(F))
    B = np.zeros((len(F), system.ninputs))
    B[firsts] = system.B
    proper, powers = explicit(E=E, A=A, B=B, C=system.C @ H, D=system.D)
    return _rolled_off(proper, powers, rate=high * len(powers) / tolerance)


def _rolled_off(proper: Matrices, powers: list[Real], rate: float) -> Matrices:
    """Add ``Σ powers[k - 1] (s / (1 + s / rate))^k`` to a system."""
    if not powers:
        return proper
    count = len(powers)
    identity = np.eye(proper.B.shape[1])
    # Stage k gives u less the states up to k, which is u through k high-pass filters.
    stages = np.kron(np.tri(count), identity)
    inputs = np.tile(identity, (count, 1))
    weights = np.hstack([P * rate**k for k, P in enumerate(powers, start=1)])
    return Matrices(
        A=block_diag(proper.A, -rate * stages),
        B=np.vstack([proper.B, rate * inputs]),
        C=np.hstack([proper.C, -weights @ stages]),
        D=proper.D + weights @ inputs,
    )
