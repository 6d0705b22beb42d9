"""The error of an expansion, from what it misses at the probes and from its own rounding.

F(s) at ``s = 1 / t`` stands for the response around the time t, and so does its error. Arrays have
one column for each of the p m entries of F.
"""

import math
from typing import NamedTuple

import numpy as np

from fracore._arrays import EPS, Complex, Real
from fracore._laplace.exponential_sum import SAFE_ERROR, ErrorEstimate, PoleModes
from fracore._laplace.problem import ExpansionProblem

# Where F falls faster than this power of s, it overstates the response by a large factorial.
_STEEPEST_FALL = 8
# An entry below this share of the largest is not judged by its own size.
_NEGLIGIBLE_ENTRY = 1e-30
# An output below the first share of its terms cancels. It is judged by the second share of them.
_CANCELLED, _SHARE_OF_TERMS = 1e-3, 1e-4
# An output that has barely begun is judged by this share of the level that it later reaches.
_SHARE_OF_LATER_LEVEL = 1e-8
# A phase is only as good as the times are, so this share of its error is counted.
_SHARE_OF_PHASE_ERROR = 1e-4


class Comparison(NamedTuple):
    """F at some probes of ascending size, and what an expansion misses there.

    `anchor` is one more point beyond them, at which only F is known.
    """

    probes: Complex
    exact: Complex
    residuals: Complex
    anchor: complex
    at_anchor: Complex


def estimate_error(
    problem: ExpansionProblem,
    comparison: Comparison,
    *,
    rates: Complex,
    weights: Complex,
    poles: list[PoleModes],
    node_errors: Real,
) -> ErrorEstimate:
    """Weigh the errors of some modes against the size of the response.

    `rates` are measured from the shift. The first modes are the nodes of the contour, and
    `node_errors` are the relative errors of F there, which the probes may share and so not show.
    """
    probes = comparison.probes
    pole_rates = np.array([pole.rates.mean() for pole in poles]) - problem.shift
    terms = _terms_at_ends(problem, rates, fastest_growth=pole_rates.real.max(initial=0.0))

    weight_errors = np.full(len(rates), EPS)
    weight_errors[: len(node_errors)] = np.fmin(np.maximum(node_errors, EPS), 1)
    rounding = (weight_errors * np.abs(terms)) @ np.abs(weights)
    missed = problem.time_domain_factor(probes) * np.abs(comparison.residuals)
    errors = np.maximum(missed.max(axis=0), rounding.max(axis=0))

    # The ends alone would miss a response that rises and dies down between them.
    at_ends = np.abs((terms @ weights).real)
    levels = _levels(problem, comparison)
    sizes = np.maximum(levels.max(axis=0), at_ends.max(axis=0))
    early_probes = np.abs(probes) >= min(3 / problem.first_use, np.abs(probes[-1]))
    early_size = max(levels[early_probes].max(), at_ends[0].max())

    error, size = errors.max(), sizes.max()
    if error == 0:
        return ErrorEstimate()
    if not math.isfinite(error + size):
        return ErrorEstimate(math.inf, math.inf, math.inf, math.inf)
    scale = early_size if problem.judged_early else size
    if error > SAFE_ERROR * scale:
        scale = max(scale, _least_scale(problem, comparison))
    return ErrorEstimate(
        normwise=error / size,
        componentwise=(errors / np.maximum(sizes, _NEGLIGIBLE_ENTRY * size)).max(),
        early=error / early_size,
        reported=error / scale,
        sensitivity=_sensitivity(problem, poles, pole_rates, max(size, scale)),
    )


def _terms_at_ends(problem: ExpansionProblem, rates: Complex, fastest_growth: float) -> Complex:
    """Return each mode, or its integral, at the first use and at the last time, as (2, K).

    Errors may grow as fast as the fastest pole does, so that growth is divided out.
    """
    times = np.array([[problem.first_use], [problem.last]])
    log_growth = fastest_growth * times
    terms: Complex = np.exp(rates * times - log_growth)
    return (terms - np.exp(-log_growth)) / rates if problem.held else terms


def _levels(problem: ExpansionProblem, comparison: Comparison) -> Real:
    """Return the size of the response that F shows at each probe, or 0 where it would mislead."""
    points = np.append(comparison.probes, comparison.anchor)
    values = np.concatenate([comparison.exact, comparison.at_anchor[None]])
    levels = problem.time_domain_factor(points) * np.abs(values)
    steepest = np.abs(points[:-1] / points[1:])[:, None] ** _STEEPEST_FALL
    falls_gently = levels[1:] >= levels[:-1] * steepest
    return np.asarray(levels[:-1] * falls_gently)


def _least_scale(problem: ExpansionProblem, comparison: Comparison) -> float:
    """Return the size that outputs are judged by if they cancel, or have barely begun."""
    if problem.shift:
        return 0.0
    transform, probes = problem.original, comparison.probes
    to_time = problem.time_domain_factor(probes)[:, 0]
    terms, inner_signals = transform.term_magnitudes(probes)
    cancels = np.abs(comparison.exact).max(axis=1) < _CANCELLED * terms
    cancelling_terms = (to_time * terms * cancels).max()

    # These points stand for up to twelve decades of time beyond the horizon.
    slow = probes[0] * 0.01 ** np.arange(1, 7)
    at_slow = np.abs(transform.evaluate(slow)[0]).max(axis=(1, 2))
    later_levels = np.nan_to_num(problem.time_domain_factor(slow)[:, 0] * at_slow)
    later_level = min((to_time * inner_signals).max(), later_levels.max())
    return float(max(_SHARE_OF_TERMS * cancelling_terms, _SHARE_OF_LATER_LEVEL * later_level))


def _sensitivity(
    problem: ExpansionProblem, poles: list[PoleModes], rates: Complex, size: float
) -> float:
    """Estimate what rounding does to growing modes, and to the phase of lasting ones."""
    if not poles or not size:
        return 0.0
    # Integrating a mode divides it by about its rate.
    divisors = np.abs(rates) + 1 / problem.last if problem.held else 1.0
    amplitudes = np.array([np.abs(pole.weights).sum(axis=0).max() for pole in poles]) / divisors
    noise = np.array([pole.noise.max() for pole in poles]) / divisors
    radians_alive = np.abs(rates) / np.maximum(-rates.real, 1 / problem.last)
    noise += _SHARE_OF_PHASE_ERROR * EPS * amplitudes * radians_alive

    # In logarithms, since the growth may overflow.
    log_growth = np.maximum(rates.real * problem.last, 0)
    log_size = max(math.log(size), (np.log(amplitudes) + log_growth).max())
    return float(np.exp((np.log(noise) + log_growth).max() - log_size))
