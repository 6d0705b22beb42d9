"""The systems of order 1 that `approximate` tries: rational fits, and ladder substitutions."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fracore._arrays import Complex
from fracore._models.continuous.explicit import Matrices
from fracore._numerics.rational import fitting
from fracore._numerics.rational.band import Target
from fracore._numerics.rational.powers import LEAST_ERROR
from fracore.design._approximation.substitution import orders_of, substitute
from fracore.systems import MOST_STATES, ContinuousSystem, dynamics_of

_MOST_POLES = 200
# A fit aims this many times below the tolerance, since it sees its error only on a grid.
_FIT_MARGIN = 1.02
# A pole is on the imaginary axis if its real part is below this share of its imaginary part.
_ON_THE_AXIS = 1e-14
# Each substitution is this many times as accurate as the one before.
_MOST_SUBSTITUTIONS, _REFINEMENT = 16, 4
# After this many refinements, each also widens the band by a decade at both ends.
_REFINEMENTS_WITHIN_BAND = 3


def candidates(
    system: ContinuousSystem, target: Target, *, tolerance: float, stable: bool
) -> Iterator[Matrices]:
    """Yield systems to try, the smallest first. `stable` tells whether the original is."""
    dynamics = dynamics_of(system)
    no_poles = np.zeros(0, complex)
    if dynamics.delayed:
        # Ladders stand in for powers of s, and none stands in for a delay.
        yield from _fits(system, target, tolerance=tolerance, fixed=no_poles, reflect=stable)
        return

    shortest = substitute(system, target.low, target.high, tolerance=tolerance)
    has_whole_orders = not any(order % 1 for order in orders_of(system))
    if shortest is not None and has_whole_orders:
        yield shortest
    # An unstable pole matters in time, however little of it shows in the band.
    poles = dynamics.poles.locations
    unstable = poles[(poles.real > -_ON_THE_AXIS * poles.imag) & (poles.imag >= 0)]
    fits = _fits(
        system,
        target,
        tolerance=tolerance,
        fixed=no_poles if stable else unstable,
        reflect=True,
        most_states=MOST_STATES if shortest is None else min(2 * len(shortest.A), MOST_STATES),
    )
    for fit in fits:
        # Once the fits outgrow the shortest substitution, the substitutions get a first turn.
        if shortest is not None and len(fit.A) > len(shortest.A):
            shortest = None
            yield from _substitutions(system, target, tolerance=tolerance, most_states=len(fit.A))
        yield fit
    yield from _substitutions(system, target, tolerance=tolerance, most_states=MOST_STATES)


def _fits(
    system: ContinuousSystem,
    target: Target,
    *,
    tolerance: float,
    fixed: Complex,
    reflect: bool,
    most_states: int = MOST_STATES,
) -> Iterator[Matrices]:
    """Yield ever larger fits with some `fixed` poles. With `reflect`, all others are stable."""
    p, m = system.D.shape
    copies_of_each_pole = max(min(p, m), 1)
    most_poles = min(_MOST_POLES, most_states // copies_of_each_pole)
    for fit in fitting.fits(target, tolerance / _FIT_MARGIN, most_poles, fixed, reflect):
        yield _state_equations(fit, p, m)


def _substitutions(
    system: ContinuousSystem, target: Target, *, tolerance: float, most_states: int
) -> Iterator[Matrices]:
    """Yield ever longer substitutions. The later ones reach beyond the band, for stability."""
    for step in range(_MOST_SUBSTITUTIONS):
        refined = max(tolerance / _REFINEMENT**step, LEAST_ERROR)
        margin = 10.0 ** max(step - _REFINEMENTS_WITHIN_BAND, 0)
        matrices = substitute(system, target.low / margin, target.high * margin, tolerance=refined)
        if matrices is None or len(matrices.A) > most_states:
            return
        yield matrices


def _state_equations(fit: fitting.PartialFractions, p: int, m: int) -> Matrices:
    """Return a copy of the poles for each of m inputs, or of p outputs if those are fewer."""
    weights = fit.weights.reshape(p, m, fit.weights.shape[1])
    if p < m:
        transposed = replace(fit, weights=weights.swapaxes(0, 1).reshape(fit.weights.shape))
        A, B, C, D = _state_equations(transposed, m, p)
        return Matrices(A=A.T, B=C.T, C=B.T, D=D.T)
    block, column = fitting.realize(fit.poles)
    A = np.kron(np.eye(m), block).astype(float)
    B = np.kron(np.eye(m), column[:, None]).astype(float)
    C = weights[:, :, :-1].reshape(p, len(A))
    D = weights[:, :, -1]
    for lag in fit.lags:
        # Each output goes through ``lag / (s + lag)``.
        A = np.block([[A, np.zeros((len(A), p))], [lag * C, -lag * np.eye(p)]])
        B = np.vstack([B, lag * D])
        C = np.eye(p, len(A), len(A) - p)
        D = np.zeros((p, m))
    return Matrices(A=A, B=B, C=C, D=D)
