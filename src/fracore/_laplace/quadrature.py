"""The modes of a transform on one hyperbola.

The nodes and the poles give partial fractions ``Σ weight / (s - rate)``. They stop at some reach,
and well within it the rest is a polynomial in s, which three anchor points determine. The partial
fractions and that polynomial must then equal F at other points, the probes, in the right half
plane. What they miss there is the basis of the error estimate.
"""

import math

import numpy as np

from fracore._arrays import Complex, Real
from fracore._laplace.contour import Hyperbola
from fracore._laplace.error_estimate import Comparison, estimate_error
from fracore._laplace.exponential_sum import DECAYED, ExponentialSum
from fracore._laplace.problem import ExpansionProblem
from fracore._laplace.residues import pole_modes

# The anchors lie in these directions. Three complex values fix six real coefficients.
_ANCHORS = np.exp(1j * np.radians([15.0, 45.0, 75.0]))
_DEGREES = np.arange(6)
_ANCHORS_TO_COEFFICIENTS = np.linalg.inv((_ANCHORS ** _DEGREES[:, None]).view(float).T)

# The anchors are at least this far out, in units of 1 / first.
_ANCHOR_RADIUS = 10
# This many times beyond the anchors, the sixth power of s / rate is below rounding.
_REACH_OVER_ANCHORS = 400

LEAST_REACH = _ANCHOR_RADIUS * _REACH_OVER_ANCHORS
"""The nodes go at least this far, in units of 1 / first."""

# How far anchors and probes should stay from poles, relative to their own size.
_ANCHOR_CLEARANCE, _PROBE_CLEARANCE = 0.3, 0.2
# The value of Re(s) t at the vertex, for which the error estimate is calibrated.
_USUAL_LOG_GROWTH = 3


def expand_on_hyperbola(
    problem: ExpansionProblem, rule: Hyperbola, closeness: float
) -> ExponentialSum:
    """Return the modes of one rule and of the poles that it misses, with their error.

    `closeness` says how readily poles share a ring.
    """
    transform, shift = problem.transform, problem.shift
    locations = transform.pole_locations - shift
    radius = _anchor_radius(locations, rule, problem.first)
    reach = _REACH_OVER_ANCHORS * radius
    within_reach = np.abs(locations) < reach
    rule = rule.clear_of(locations[within_reach])
    missed = np.flatnonzero(within_reach & rule.is_affected_by(locations))
    poles = pole_modes(problem, rule, missed, closeness)

    nodes, node_weights = rule.nodes(reach)
    probes = _probes(rule, radius, locations[missed])
    points: Complex = np.concatenate([radius * _ANCHORS, probes])
    values, solve_errors = transform.evaluate(np.concatenate([nodes, points]) + shift)

    # From here on, the p m entries of F are one axis.
    rates = np.concatenate([nodes + shift, *(pole.rates for pole in poles)])
    on_nodes = node_weights[:, None, None] * values[: len(nodes)]
    weights = np.concatenate([on_nodes, *(pole.weights for pole in poles)]).reshape(len(rates), -1)
    exact = values[len(nodes) :].reshape(len(points), -1)
    shifted_rates = rates - shift

    remainder = exact - _partial_fractions(points, shifted_rates, weights)
    polynomial = _fit_polynomial(remainder[:3])
    residuals = remainder[3:] - (probes[:, None] / radius) ** _DEGREES @ polynomial
    # A residual is an error of the weights, which a vertex far to the right magnifies over time.
    residuals *= math.exp(max(nodes[0].real * problem.last - _USUAL_LOG_GROWTH, 0))
    comparison = Comparison(
        probes=probes, exact=exact[3:], residuals=residuals, anchor=points[1], at_anchor=exact[1]
    )
    error = estimate_error(
        problem,
        comparison,
        rates=shifted_rates,
        weights=weights,
        poles=poles,
        node_errors=solve_errors[: len(nodes)],
    )

    # A decayed mode leaves the first two terms of its partial fraction's Taylor series.
    decayed = shifted_rates.real * problem.first < DECAYED
    reciprocals = 1 / rates[decayed]
    lumped = (np.array([reciprocals, reciprocals**2]) @ weights[decayed]).real
    tail = polynomial[:2] / [[1], [radius]] - lumped
    kept = ~decayed & weights.any(axis=1)
    shape = values.shape[1:]
    return ExponentialSum(
        rates=rates[kept],
        weights=weights[kept].reshape(-1, *shape),
        tail=tail.reshape(2, *shape),
        whole_residues_from=rule.mu,
        error=error,
    )


def radius_clear_of(poles: Complex, radius: float, directions: Complex | float) -> float:
    """Enlarge a radius, if need be, to keep its points in some directions away from poles."""
    near = poles[(poles.real > 0) & (np.abs(poles) > radius / 2)] / radius
    if not near.size:
        return radius
    factors = (1 + _ANCHOR_CLEARANCE) ** np.arange(6)
    distances = np.abs(near[:, None, None] / factors - np.reshape(directions, (-1, 1)))
    clearances = np.minimum(distances.min(axis=(0, 1)), _ANCHOR_CLEARANCE)
    return radius * float(factors[np.argmax(clearances)])


def _anchor_radius(poles: Complex, rule: Hyperbola, first: float) -> float:
    """Return a radius around all that lasts until `first`, as the probes check only within it."""
    lasting = poles[poles.real * first > DECAYED]
    radius = max(_ANCHOR_RADIUS / first, 8 * rule.mu, 4 * np.abs(lasting).max(initial=0.0))
    return radius_clear_of(poles, radius, _ANCHORS)


def _probes(rule: Hyperbola, radius: float, poles: Complex) -> Complex:
    """Return points on a ray, a factor e apart, from the right of the vertex to the anchors."""
    logs = np.arange(math.log(radius / (4 * rule.mu))) + 0.5j
    probes = np.asarray(3 * rule.mu * np.exp(logs), complex)
    if not poles.size:
        return probes
    clearances = np.abs(poles / probes[:, None] - 1).min(axis=1)
    return np.asarray(probes[clearances >= min(_PROBE_CLEARANCE, clearances.max())])


def _partial_fractions(s: Complex, rates: Complex, weights: Complex) -> Complex:
    """Return the transform of ``Re Σ weights exp(rates t)`` at some points."""
    upper = (1 / (s[:, None] - rates)) @ weights
    lower = (1 / (s[:, None] - rates.conj())) @ weights.conj()
    return np.asarray(0.5 * (upper + lower))


def _fit_polynomial(at_anchors: Complex) -> Real:
    """Return the real coefficients, in powers of s / radius, that give values at the anchors."""
    parts = np.stack([at_anchors.real, at_anchors.imag], axis=1)
    return np.asarray(_ANCHORS_TO_COEFFICIENTS @ parts.reshape(len(_DEGREES), -1))
