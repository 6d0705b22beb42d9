"""The standard errors of a fit, and the values that its data do not determine.

Both come from the singular value decomposition of the Jacobian, with columns scaled to length 1.
"""

from typing import NamedTuple

import numpy as np

from fracore._arrays import Mask, Real
from fracore._text import listed
from fracore.circuits._fit.objective import Objective
from fracore.circuits._fit.unknowns import Unknowns
from fracore.circuits._graph import DisjointSets

# No measurement is better than this, so exact data are judged as if they had this much noise.
_LEAST_NOISE = 1e-7
# A variable that changes the impedance by less than this share of the noise has no effect.
_NO_EFFECT = 1e-2
# A singular value below this is zero. Divisions use a floor that lies well below it.
_RANK_TOLERANCE = 1e-10
_SINGULAR_VALUE_FLOOR = _RANK_TOLERANCE / 100
# A variable with a larger component than this in the null space is undetermined.
_IN_NULL_SPACE = 1e-5
# A value is poorly determined if the standard error of its logarithm, or of an order, passes these.
_LARGE_LOG_ERROR = 1
_LARGE_ORDER_ERROR = 0.25
# A poorly determined value is reported along with another such value from the first correlation,
# and along with any value from the second.
_CORRELATED = 0.3
_STRONGLY_CORRELATED = 0.95
# A variable this close to a bound has ended there.
_AT_BOUND = 1e-9
# This keeps a column of zeros from being divided by zero.
_TINY = 1e-300
_MOST_NAMES = 12


class Uncertainty(NamedTuple):
    """The standard `errors` of the orders and of the logarithms of the other values.

    The `warnings` name the values that the data do not fix, and those that ended at a bound.
    """

    errors: Real
    warnings: list[str]
    is_well_determined: bool


def estimate_uncertainty(objective: Objective, x: Real) -> Uncertainty:
    """Analyse the linearised problem at a minimum."""
    unknowns = objective.unknowns
    misfit, derivatives = objective.linearise(x[None])
    jacobian = derivatives.view(float)[:, 0].T
    degrees_of_freedom = len(jacobian) - len(x)
    noise = 0.0
    if degrees_of_freedom:
        noise = float(np.sqrt((misfit.view(float) ** 2).sum() / degrees_of_freedom))
    assumed_noise = max(noise, _LEAST_NOISE)

    norms = np.linalg.norm(jacobian, axis=0)
    has_no_effect = norms < _NO_EFFECT * assumed_noise
    active = np.flatnonzero(~has_no_effect)
    scaled = jacobian[:, active] / norms[active]
    _, singular_values, directions = np.linalg.svd(scaled, full_matrices=False)
    is_null = singular_values < _RANK_TOLERANCE

    # A value is undetermined if any of the variables that enter it is.
    is_free_variable = has_no_effect.copy()
    is_free_variable[active] = np.linalg.norm(directions[is_null], axis=0) > _IN_NULL_SPACE
    is_undetermined = np.asarray(unknowns.to_log_values[is_free_variable].any(axis=0))

    # Each row is a change of the values that moves the misfit by 1, or not at all if it is null.
    changes = (directions / norms[active]) @ unknowns.to_log_values[active]
    changes /= np.maximum(singular_values, _SINGULAR_VALUE_FLOOR)[:, None]
    changes[np.ix_(is_null, ~is_undetermined)] = 0
    error_per_noise = np.linalg.norm(changes[~is_null], axis=0)
    errors = np.full(len(x), np.inf)
    if degrees_of_freedom:
        errors = np.where(is_undetermined, np.inf, noise * error_per_noise)

    large_error = np.where(unknowns.is_order, _LARGE_ORDER_ERROR, _LARGE_LOG_ERROR)
    is_poor = is_undetermined | (assumed_noise * error_per_noise > large_error)
    groups = _correlated_groups(changes, is_poor & ~has_no_effect, has_no_effect)
    warnings = [_describe_group(unknowns, group) for group in groups]
    if has_no_effect.any():
        warnings.append(
            f"the data do not determine {_names(unknowns, has_no_effect)}: near the values found, "
            "there is no effect on the impedance, as when an element has gone to the bound of zero "
            "or infinity. Take out what is not needed, or hold it fixed"
        )
    warnings += _describe_bounds(unknowns, x, has_no_effect)
    return Uncertainty(errors, warnings, is_well_determined=not (is_poor | has_no_effect).any())


def _correlated_groups(changes: Real, is_poor: Mask, has_no_effect: Mask) -> list[Mask]:
    """Return each set of values that can make up for one another, if it holds a poor one."""
    if not is_poor.any():
        return []
    normalised = np.where(has_no_effect, 0.0, changes) / (np.linalg.norm(changes, axis=0) + _TINY)
    correlations = np.abs(normalised.T @ normalised)
    thresholds = np.where(is_poor, _CORRELATED, _STRONGLY_CORRELATED)
    is_linked = is_poor[:, None] & (correlations > thresholds)
    components = DisjointSets((j, k) for j, k in np.argwhere(is_linked).tolist())
    labels = np.array([components[j] for j in range(len(is_poor))])
    return [labels == label for label in np.unique(labels[is_poor])]


def _names(unknowns: Unknowns, chosen: Mask) -> str:
    return listed((unknowns.entries[j].name for j in np.flatnonzero(chosen)), _MOST_NAMES)


def _describe_group(unknowns: Unknowns, group: Mask) -> str:
    names = _names(unknowns, group)
    if np.count_nonzero(group) > 1:
        problem = f"cannot tell {names} apart: a change in one is made up by the rest"
    else:
        problem = f"hardly determine {names}: see its standard error"
    return f"the data {problem}. Hold a value fixed, simplify the circuit or widen the band"


def _describe_bounds(unknowns: Unknowns, x: Real, has_no_effect: Mask) -> list[str]:
    is_at_bound = (x < unknowns.low + _AT_BOUND) | (x > unknowns.high - _AT_BOUND)
    values = unknowns.values(x)
    return [
        f"{unknowns.entries[j].name} ended at its bound of {values[j]:.3g}, so its standard error "
        "is only a guide; hold it there, or try another circuit"
        for j in np.flatnonzero(is_at_bound & ~has_no_effect)
    ]
