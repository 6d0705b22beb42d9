"""Approximation of a system by one of order 1."""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.intervals import as_band
from fracore._arguments.scalars import as_relative_tolerance
from fracore._arrays import Complex, Real
from fracore._errors import AccuracyError
from fracore._models.dynamics import ContinuousTime
from fracore._numerics.rational.band import Peak, Sampler, Target, resonance_frequencies
from fracore.analysis import is_stable
from fracore.design._approximation.candidates import candidates
from fracore.systems import (
    ContinuousSystem,
    StateSpace,
    TransferFunction,
    as_approximable,
    dynamics_of,
    frequency_samples,
    names_of,
    require_inputs,
)

_MOST_RIPPLE_POINTS = 3000
# An error is never required to be below this many times the rounding error of the original.
_ROUNDING_MARGIN = 16
# A model is a setback unless its error is below this share of the best so far.
_PROGRESS, _MOST_SETBACKS = 0.7, 2
# A model of more states than this is slow to evaluate, and is split into groups of about this size.
_FEW_STATES, _GROUP_SIZE = 100, 32
# The limit on the sum of states cubed over all frequencies of all models: about a minute.
_MOST_WORK = 1e11


class Approximation(StateSpace):
    """A `StateSpace` of order 1 that knows its `band` and its measured relative `error` there."""

    band: tuple[float, float]
    error: float

    def _details(self) -> list[str]:
        return [f"error {self.error:.2g} from {self.band[0]:g} to {self.band[1]:g} rad/s"]


class _Evaluator:
    """Evaluates the models of one search, and ends it when they have cost too much."""

    def __init__(self) -> None:
        self._work = 0.0

    def sampler(self, model: StateSpace) -> Sampler:
        """Return the function that samples the frequency response of a model."""
        return partial(self._sum, _summands(model) if model.nstates > _FEW_STATES else [model])

    def _sum(self, parts: list[StateSpace], omega: Real) -> tuple[Complex, Real]:
        self._work += len(omega) * sum(float(part.nstates) ** 3 for part in parts)
        if self._work > _MOST_WORK:
            n = sum(part.nstates for part in parts)
            raise AccuracyError(
                f"the search has reached models of {n} states, which take too long to check. Raise "
                "the tolerance, narrow the band, or approximate fewer inputs or outputs at a time."
            )
        samples = [dynamics_of(part).frequency_samples(part.C, part.D, omega) for part in parts]
        values, errors = zip(*samples, strict=True)
        return np.sum(values, axis=0), np.sum(errors, axis=0)


def _summands(model: StateSpace) -> list[StateSpace]:
    """Split a model into a sum over groups of states that do not interact."""
    from scipy.sparse.csgraph import connected_components

    _, component_of_state = connected_components(model.A != 0, directed=False)
    group_of_component = np.bincount(component_of_state).cumsum() // _GROUP_SIZE
    group_of_state = group_of_component[component_of_state]
    parts: list[StateSpace] = []
    for group in np.unique(group_of_state):
        k = group_of_state == group
        D = 0 * model.D if parts else model.D
        parts.append(StateSpace(model.A[np.ix_(k, k)], model.B[k], model.C[:, k], D, order=1))
    return parts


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
    low, high = as_band(band)
    tolerance = as_relative_tolerance(tolerance)
    require_inputs(original, "an approximation")
    stable = bool(is_stable(original))
    with np.errstate(all="ignore"):
        seeds = _features(dynamics_of(original), low, high)
        target = Target(partial(_sample, system, tolerance), low, high, seeds=seeds)
        return _search(original, target, tolerance=tolerance, stable=stable)


def _search(
    original: ContinuousSystem, target: Target, *, tolerance: float, stable: bool
) -> Approximation:
    """Return the first candidate that meets the tolerance, and is stable if it must be."""
    names = names_of(original)
    evaluator = _Evaluator()
    best = Peak(math.inf, target.low, 0)
    setbacks = 0
    for matrices in candidates(original, target, tolerance=tolerance, stable=stable):
        model = Approximation(*matrices, order=1, inputs=names.inputs, outputs=names.outputs)
        seeds = resonance_frequencies(np.linalg.eigvals(model.A).astype(complex))
        slow = model.nstates > _FEW_STATES
        peak = target.measure(evaluator.sampler(model), seeds, tolerance, slow=slow)
        if peak.error <= tolerance and (not stable or is_stable(model)):
            vars(model).update(band=(target.low, target.high), error=peak.error)
            return model
        # Longer ladders are slow to try, and worth it only while they help.
        is_setback = peak.error > max(_PROGRESS * best.error, tolerance)
        setbacks = setbacks + 1 if is_setback else 0
        best = min(best, peak)
        if slow and setbacks > _MOST_SETBACKS:
            break
    wanted = "stable system" if stable else "system"
    found = ""
    if tolerance < best.error < 1:
        found = f"; the best errs by {best.error:.1e} at {best.omega:.6g} rad/s"
    raise AccuracyError(
        f"no {wanted} of order 1 was found that is within {tolerance:g} from {target.low:g} to "
        f"{target.high:g} rad/s{found}. Raise the tolerance or narrow the band. The usual "
        "causes are many periods of a delay, a gain that rises by many decades, and undamped poles."
    )


def _features(dynamics: ContinuousTime, low: float, high: float) -> Real:
    """Return the frequencies of resonances, or of the ripple that delays cause."""
    if not dynamics.delayed:
        return resonance_frequencies(dynamics.poles.locations)
    # From one to the next, the phase of the longest delay turns by a radian.
    longest = float(dynamics.delays[-1])
    count = (high - low) * longest
    return low + np.arange(min(count, _MOST_RIPPLE_POINTS), dtype=float) / longest


def _sample(
    system: ContinuousSystem | TransferFunction, tolerance: float, omega: Real
) -> tuple[Complex, Real]:
    """Return the entries of the transfer matrix, and the sizes that errors are relative to."""
    values, errors = frequency_samples(system, omega)
    # An entry whose terms cancel is known only to their rounding error.
    return values, np.maximum(np.abs(values), _ROUNDING_MARGIN * errors / tolerance)
