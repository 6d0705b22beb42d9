"""Approximation of a system by one of order 1."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.intervals import as_band
from fracore._arguments.scalars import as_relative_tolerance
from fracore._arrays import Complex, Real
from fracore._errors import AccuracyError
from fracore._models.continuous.explicit import Matrices
from fracore._models.dynamics import ContinuousTime
from fracore._numerics.rational import fitting
from fracore._numerics.rational.band import Peak, Sampler, Target, resonance_frequencies
from fracore._numerics.rational.powers import LEAST_ERROR
from fracore.analysis import is_stable
from fracore.design._approximation.substitution import orders_of, substitute
from fracore.systems import (
    MOST_STATES,
    ContinuousSystem,
    StateSpace,
    TransferFunction,
    as_approximable,
    dynamics_of,
    frequency_samples,
    names_of,
    require_inputs,
)

_MOST_POLES = 200
_MOST_RIPPLE_POINTS = 3000
# A model of more states than this is slow to evaluate.
_FEW_STATES = 100
# The limit on the sum of states cubed over all frequencies of all models: about a minute.
_MOST_WORK = 1e11


class Approximation(StateSpace):
    """A `StateSpace` of order 1 that knows its `band` and its measured relative `error` there."""

    band: tuple[float, float]
    error: float

    def _details(self) -> list[str]:
        return [f"error {self.error:.2g} from {self.band[0]:g} to {self.band[1]:g} rad/s"]


class _Meter:
    """Evaluates the models of one search, and ends it when they have cost too much."""

    def __init__(self) -> None:
        self.work = 0.0

    def sampler(self, model: StateSpace) -> Sampler:
        """Return the samples of a model, as a sum over groups of states that do not interact."""
        from scipy.sparse.csgraph import connected_components

        parts = [model]
        if model.nstates > _FEW_STATES:
            labels = connected_components(model.A != 0, directed=False)[1]
            groups = (np.bincount(labels).cumsum() // 32)[labels]
            A, B, C, D = model.A, model.B, model.C, model.D
            parts = [
                StateSpace(A[np.ix_(k, k)], B[k], C[:, k], D * (j == 0), order=1)
                for j, k in enumerate(groups == np.unique(groups)[:, None])
            ]
        return partial(self._sum, parts, model.nstates)

    def _sum(self, parts: list[StateSpace], n: int, omega: Real) -> tuple[Complex, Real]:
        self.work += len(omega) * sum(float(part.nstates) ** 3 for part in parts)
        if self.work > _MOST_WORK:
            raise AccuracyError(
                f"the search has reached models of {n} states, which take too long to check. Raise "
                "the tolerance, narrow the band, or approximate fewer inputs or outputs at a time."
            )
        samples = [dynamics_of(part).frequency_samples(part.C, part.D, omega) for part in parts]
        values, errors = zip(*samples, strict=True)
        return np.sum(values, axis=0), np.sum(errors, axis=0)


def approximate(
    system: ContinuousSystem | TransferFunction,
    band: ArrayLike,
    *,
    tolerance: float = 1e-3,
) -> Approximation:
    """Return a system of order 1, with few states, whose frequency response is nearly the same.

    Each entry of its transfer matrix H obeys ``abs(H - G) <= tolerance * abs(G)`` at every
    frequency of the band. It is stable if the original is. Its states are its own, and outside the
    band nothing is promised. Whole orders without delays are converted exactly.

    Parameters
    ----------
    system : StateSpace, TransferFunction or DelayStateSpace
    band : (float, float)
        The lowest and the highest frequency, in rad/s.
    tolerance : float
        From 1e-10 to below 1.

    Returns
    -------
    StateSpace
        With the identity for E, the same names of inputs and outputs, and two more attributes:
        `error`, the largest relative error that was measured, and `band`.

    Raises
    ------
    AccuracyError
        If no system was found that meets the tolerance.

    Examples
    --------
    >>> model = fc.approximate(1 / (fc.s**0.5 + 1), (1e-2, 1e2))
    >>> model.nstates, model.error <= 1e-3, bool(fc.is_stable(model))
    (9, True, True)
    """
    original = as_approximable(system)
    (low, high), tolerance = as_band(band), as_relative_tolerance(tolerance)
    require_inputs(original, "an approximation")
    stable, best, setbacks = bool(is_stable(original)), Peak(math.inf, low, 0), 0
    with np.errstate(all="ignore"):
        sample, meter = partial(_sample, system, tolerance), _Meter()
        target = Target(sample, low, high, _features(dynamics_of(original), low, high))
        for matrices in _candidates(original, target, tolerance, stable):
            names = names_of(original)
            model = Approximation(*matrices, order=1, inputs=names.inputs, outputs=names.outputs)
            seeds = resonance_frequencies(np.linalg.eigvals(model.A).astype(complex))
            slow = model.nstates > _FEW_STATES
            peak = target.measure(meter.sampler(model), seeds, tolerance, slow=slow)
            if peak.error <= tolerance and (not stable or is_stable(model)):
                vars(model).update(band=(low, high), error=peak.error)
                return model
            # Longer ladders are slow to try, and worth it only while they help.
            setbacks = setbacks + 1 if peak.error > max(0.7 * best.error, tolerance) else 0
            best = min(best, peak)
            if setbacks > 2 and model.nstates > _MOST_POLES // 2:
                break
    found = ""
    if tolerance < best.error < 1:
        found = f"; the best errs by {best.error:.1e} at {best.omega:.6g} rad/s"
    raise AccuracyError(
        f"no {'stable ' * stable}system of order 1 was found that is within {tolerance:g} from "
        f"{low:g} to {high:g} rad/s{found}. Raise the tolerance or narrow the band. The usual "
        "causes are many periods of a delay, a gain that rises by many decades, and undamped poles."
    )


def _features(dynamics: ContinuousTime, low: float, high: float) -> Real:
    """Return the frequencies of resonances, or of the ripple that delays cause."""
    if not dynamics.delayed:
        return resonance_frequencies(dynamics.poles.locations)
    longest = float(dynamics.delays[-1])
    count = (high - low) * longest
    return low + np.arange(min(count, _MOST_RIPPLE_POINTS), dtype=float) / longest


def _sample(
    system: ContinuousSystem | TransferFunction, tolerance: float, omega: Real
) -> tuple[Complex, Real]:
    """Return the entries of the transfer matrix, and the sizes that errors are relative to."""
    values, errors = frequency_samples(system, omega)
    # An entry whose terms cancel is known only to their rounding error.
    return values, np.maximum(np.abs(values), 16 * errors / tolerance)


def _candidates(
    system: ContinuousSystem, target: Target, tolerance: float, stable: bool
) -> Iterator[Matrices]:
    """Yield systems to try, the smallest first."""
    low, high, copies = target.low, target.high, min(system.D.shape)
    most, kept = min(_MOST_POLES, MOST_STATES // max(copies, 1)), np.zeros(0, complex)
    dynamics, first = dynamics_of(system), None
    # Ladders stand in for powers of s, and none stands in for a delay.
    if not dynamics.delayed:
        first = substitute(system, low, high, tolerance)
        if first is not None:
            if not any(order % 1 for order in orders_of(system)):
                yield first
            most = min(most, 2 * len(first.A) // max(copies, 1))
        # An unstable pole matters in time, however little of it shows in the band.
        kept = dynamics.poles.locations
        kept = kept[(kept.real > -1e-14 * kept.imag) & (kept.imag >= 0) & (not stable)]
    reflect = stable or not dynamics.delayed
    for fit in fitting.fits(target, tolerance / 1.02, most, kept, reflect):
        matrices = _assemble(fit, *system.D.shape)
        if first and len(matrices.A) > len(first.A):
            first = None
            yield from _ladders(system, target, tolerance, len(matrices.A))
        yield matrices
    if not dynamics.delayed:
        yield from _ladders(system, target, tolerance)


def _ladders(
    system: ContinuousSystem, target: Target, tolerance: float, most: int = MOST_STATES
) -> Iterator[Matrices]:
    """Yield ever longer substitutions. The later ones reach beyond the band, for stability."""
    for step in range(16):
        each, margin = max(tolerance / 4**step, LEAST_ERROR), 10.0 ** max(step - 3, 0)
        matrices = substitute(system, target.low / margin, target.high * margin, each)
        if matrices is None or len(matrices.A) > most:
            return
        yield matrices


def _assemble(fit: fitting.PartialFractions, p: int, m: int) -> Matrices:
    """Return a copy of the poles for each input, or for each output if those are fewer."""
    weights = fit.weights.reshape(p, m, fit.weights.shape[1])
    if p < m:
        swapped = replace(fit, weights=weights.swapaxes(0, 1).reshape(fit.weights.shape))
        A, B, C, D = _assemble(swapped, m, p)
        return Matrices(A.T, C.T, B.T, D.T)
    (A, b), identity = fitting.realize(fit.poles), np.eye(m)
    C, D = weights[:, :, :-1].reshape(p, m * len(A)), weights[:, :, -1]
    A, B = (np.kron(identity, part).astype(float) for part in (A, b[:, None]))
    for lag in fit.lags:
        A = np.block([[A, np.zeros((len(A), p))], [lag * C, -lag * np.eye(p)]])
        B, C, D = np.vstack([B, lag * D]), np.eye(p, len(A), len(A) - p), np.zeros((p, m))
    return Matrices(A, B, C, D)
