"""The subspace that the inputs of a model reach.

The staircase algorithm gives the smallest invariant subspace that holds the inputs. With one order
and no delay that is the answer. Otherwise it is an upper bound, and values of the transformed state
at chosen points give lower bounds. Those also take over where the staircase has amplified its noise
too much to be trusted.
"""

import heapq
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fracore._arrays import EPS, Indices, Real, without_float_warnings
from fracore._errors import warn_accuracy
from fracore._numerics.stochastic import clean_product
from fracore._numerics.subspaces import Echelon, staircase
from fracore.analysis._reachability.model import Model
from fracore.analysis._reachability.precise_span import precise_span
from fracore.analysis._reachability.sampled_span import sampled_span

# If the samples of a pivot differ by more, noise may have built up over several stairs unseen.
_LARGEST_PIVOT_SPREAD = 1e-3
# A basis that rounding the data may move by more than this has lost half of its digits.
_BASIS_ACCURACY = 1e-8
# Leading terms whose exponents differ by less than this count as equal.
_SAME_EXPONENT = 1e-9


class Reachable(NamedTuple):
    """A subspace, and whether the equations split along it."""

    span: Echelon
    splits: bool


@without_float_warnings
def reachable_subspace(model: Model) -> Reachable:
    """Return the span of all the states that the inputs reach from rest."""
    driven = model.axes(model.driven())
    if not driven.size:
        return Reachable(driven, splits=True)
    balanced, scales = model.restricted_to(driven).balanced()
    span = _span(balanced)
    unscaled = Echelon(span.rows * scales / scales[span.pivots, None], span.pivots)
    return Reachable(_embedded(unscaled, driven), splits=balanced.splits_along(span))


def _embedded(inner: Echelon, outer: Echelon) -> Echelon:
    """Return the subspace of `outer` whose pivot coordinates span `inner`, with sorted pivots."""
    pivots = outer.pivots[inner.pivots]
    ranking = np.argsort(pivots)
    rows = clean_product(inner.rows[:, ranking], outer.rows)
    rows[:, :, pivots[ranking]] = np.eye(len(pivots))
    return Echelon(rows, pivots[ranking])


def _staircase(model: Model) -> Echelon:
    return staircase(model.A, model.input_rows, model.order_groups)


def _span(model: Model) -> Echelon:
    """Return the reachable subspace of a balanced model, in which every state is driven."""
    whole = model.whole_space()
    stairs = _staircase(model)
    invariant = _embedded(stairs, whole)
    clear_pivots = stairs.pivot_spread < max(_LARGEST_PIVOT_SPREAD, model.amplified_tol)
    if not (clear_pivots and model.splits_along(invariant)):
        return _span_within(model, whole)
    if not model.kalman_applies:
        return _span_within(model, invariant)
    if invariant.spread <= model.amplified_tol:
        return invariant
    # The dimension is settled, but another method may give a more accurate basis.
    other = _embedded(sampled_span(model), whole)
    is_more_accurate = other.size == invariant.size and other.spread < invariant.spread
    return other if is_more_accurate and model.splits_along(other) else invariant


def _span_within(model: Model, bound: Echelon) -> Echelon:
    """Return the reachable subspace, given an invariant subspace that holds it."""
    part = model.restricted_to(bound)
    if _has_distinct_leading_terms(part) or _is_reachable_before_any_delay(part):
        return bound
    for thorough in (False, True):
        sampled = sampled_span(part, thorough=thorough)
        if sampled.size == bound.size:
            return bound
        # An invariant subspace that holds the inputs is an upper bound as well.
        found = _embedded(sampled, bound)
        if model.splits_along(found):
            return found
    precise, settled = precise_span(part)
    if precise is None or precise.size < sampled.size:
        return _with_warnings(model, sampled, bound=bound, settled=False)
    if precise.size == bound.size:
        return bound
    best = max(precise, sampled, key=lambda span: (span.size, -span.spread))
    if _is_ill_conditioned(best, model):
        best = precise
    return _with_warnings(model, best, bound=bound, settled=settled)


def _with_warnings(model: Model, span: Echelon, *, bound: Echelon, settled: bool) -> Echelon:
    """Embed a span in its upper bound, and warn if its dimension or its basis is uncertain."""
    ill_conditioned = _is_ill_conditioned(span, model)
    found = _embedded(_undisturbed(span) if ill_conditioned else span, bound)
    if settled and model.kalman_applies:
        # The reachable subspace of such a model is always invariant.
        settled = model.splits_along(found)
    if not settled:
        warn_accuracy(
            f"between {found.size} and {bound.size} dimensions of the state are coupled to the "
            "inputs or outputs. The system is too large, or too close to others with decoupled "
            "modes, to settle which they are; the smaller number is used."
        )
    elif ill_conditioned:
        warn_accuracy(
            "the directions that are cut off from the inputs or outputs are so sensitive to the "
            "entries that rounding those may have moved them by more than 1e-8"
        )
    return found


def _is_ill_conditioned(span: Echelon, model: Model) -> bool:
    # The spread comes from disturbances of tol, and the true error from those of eps.
    return span.spread * EPS > _BASIS_ACCURACY * model.tol


def _undisturbed(span: Echelon) -> Echelon:
    """Return the span with every sample equal to the first, so that no entry passes for noise."""
    rows = span.rows[:1] * (np.abs(span.rows[:1]) > EPS)
    return Echelon(np.repeat(rows, len(span.rows), axis=0), span.pivots)


def _is_reachable_before_any_delay(model: Model) -> bool:
    """Tell whether a continuous model with delays passes Kalman's test without those terms."""
    if model.discrete or len(model.A) == 1:
        return False
    undelayed = replace(model, A=model.A[:1], lags=model.lags[:1])
    if not undelayed.kalman_applies:
        return False
    stairs = _staircase(undelayed)
    return stairs.size == model.nstates and stairs.pivot_spread < _LARGEST_PIVOT_SPREAD


def _has_distinct_leading_terms(model: Model) -> bool:
    """Tell whether no two states start with the same power and delay, from the same input.

    Such functions are independent. It settles ladders that are driven from an end, of any length.
    """
    if model.discrete:
        # A path is as long as the samples that it takes.
        state_costs = np.ones(model.nstates)
        delay_costs = np.array(model.lags)
    else:
        # A path is as long as its orders. Delays are independent of powers, so they may have any
        # cost, and an irrational one makes a tie unlikely.
        state_costs = model.order
        delay_costs = np.array(model.lags) * (np.pi / (model.lags[-1] or 1))
    paths = _unique_shortest_paths(model, state_costs, delay_costs)
    if paths is None:
        return False
    exponents, inputs = paths
    if model.weighted:
        # The factor σ takes the state's own cost off again.
        exponents = exponents - state_costs
    ranking = np.lexsort((exponents, inputs))
    other_input = np.diff(inputs[ranking]) != 0
    other_exponent = np.diff(exponents[ranking]) > _SAME_EXPONENT
    return bool((other_input | other_exponent).all())


def _unique_shortest_paths(
    model: Model, state_costs: Real, delay_costs: Real
) -> tuple[Real, Indices] | None:
    """Return the length and the input of the shortest path to each state, by Dijkstra's method.

    The result is None if a state has no path, or two shortest ones, whose terms may cancel.
    """
    lengths = np.full(model.nstates, np.inf)
    inputs = np.full(model.nstates, -1)
    queue = [
        (state_costs[state] + lag, source, state)
        for lag, B in enumerate(model.B)
        for state, source in np.argwhere(B[0]).tolist()
    ]
    heapq.heapify(queue)
    while queue:
        length, source, state = heapq.heappop(queue)
        if inputs[state] >= 0:
            if length < lengths[state] + _SAME_EXPONENT:
                return None
            continue
        lengths[state] = length
        inputs[state] = source
        for A, delay_cost in zip(model.A, delay_costs, strict=True):
            for target in np.flatnonzero(A[0, :, state]).tolist():
                heapq.heappush(queue, (length + state_costs[target] + delay_cost, source, target))
    return None if (inputs < 0).any() else (lengths, inputs)
