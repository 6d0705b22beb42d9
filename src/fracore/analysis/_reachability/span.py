"""The subspace that the inputs of a model reach.

The staircase gives the smallest subspace that the equations cannot leave. With one order and no
delay that is the answer. Otherwise it is a bound from above, and samples give bounds from below.
They also take over where the staircase has amplified its noise too much to be trusted.
"""

import heapq
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fracore._arrays import EPS, without_float_warnings
from fracore._errors import warn_accuracy
from fracore._numerics.stochastic import clean_product
from fracore._numerics.subspaces import Echelon, staircase
from fracore.analysis._reachability.model import Model
from fracore.analysis._reachability.sampled_span import precise_span, sampled_span

# Beyond this disagreement on a pivot, noise may have built up over several stairs unseen.
_DOUBTFUL = 1e-3
# A basis that amplifies the uncertainty of the data more than this is worth a second attempt.
_AMPLIFIED = 100.0


class Reach(NamedTuple):
    """A subspace, and whether the equations split along it."""

    span: Echelon
    splits: bool


@without_float_warnings
def reach(model: Model) -> Reach:
    """Return the span of all the states that the inputs reach from rest."""
    driven = model.driven()
    span, splits = Echelon.axes(len(model.C), driven), True
    if driven.any():
        part, scales = model.within(span).balanced()
        inner = _span(part)
        splits = part.keeps(inner)
        rows = inner.rows * scales / scales[inner.pivots, None]
        span = _nested(Echelon(rows, inner.pivots), span)
    return Reach(span, splits)


def _nested(inner: Echelon, outer: Echelon) -> Echelon:
    """Return the subspace whose pivot coordinates in `outer` span `inner`."""
    pivots = outer.pivots[inner.pivots]
    ranking = np.argsort(pivots)
    rows = clean_product(inner.rows[:, ranking], outer.rows)
    rows[:, :, pivots[ranking]] = np.eye(len(pivots))
    return Echelon(rows, pivots[ranking])


def _span(model: Model) -> Echelon:
    whole = Echelon.axes(len(model.C), np.ones(model.n, dtype=bool))
    bound = staircase(model.A, model.start, model.groups)
    trusted = bound.pivot_spread < max(_DOUBTFUL, 100 * model.tol)
    bound = _nested(bound, whole)
    trusted = trusted and model.keeps(bound)
    if trusted and model.plain:
        if bound.spread <= _AMPLIFIED * model.tol:
            return bound
        other = _nested(sampled_span(model), whole)
        better = other.size == bound.size and other.spread < bound.spread and model.keeps(other)
        return other if better else bound
    if not trusted:
        bound = whole
    part = model.within(bound)
    if _respond_in_turn(part):
        return bound
    # Until the first delay has passed, a continuous model is the one without delays.
    if len(part.A) > 1 and not part.discrete:
        early = replace(part, A=part.A[:1], lags=part.lags[:1])
        stairs = staircase(early.A, early.start, early.groups)
        if early.plain and stairs.size == part.n and stairs.pivot_spread < _DOUBTFUL:
            return bound
    for thorough in (False, True):
        sampled = sampled_span(part, thorough)
        if sampled.size == bound.size:
            return bound
        # An invariant subspace that holds the inputs is a bound from above as well.
        if model.keeps(found := _nested(sampled, bound)):
            return found
    precise, settled = precise_span(part)
    if precise is not None and precise.size >= sampled.size:
        if precise.size == bound.size:
            return bound
        sampled = max(precise, sampled, key=lambda span: (span.size, -span.spread))
        sampled = precise if _is_vague(sampled, model) else sampled
    else:
        settled = False
    vague = _is_vague(sampled, model)
    found = _nested(_as_given(sampled) if vague else sampled, bound)
    if not settled or (model.plain and not model.keeps(found)):
        warn_accuracy(
            f"between {found.size} and {bound.size} dimensions of the state are coupled to the "
            "inputs or outputs. The system is too large, or too close to others with decoupled "
            "modes, to settle which they are; the smaller number is used."
        )
    elif vague:
        warn_accuracy(
            "the directions that are cut off from the inputs or outputs are so sensitive to the "
            "entries that rounding those may have moved them by more than 1e-8"
        )
    return found


def _is_vague(span: Echelon, model: Model) -> bool:
    """Tell whether rounding the data may have cost the basis half of its digits."""
    return span.spread * EPS > 1e-8 * model.tol


def _as_given(span: Echelon) -> Echelon:
    """Return the span for the undisturbed data, so that no large entry is cleared as noise."""
    rows = span.rows[:1] * (np.abs(span.rows[:1]) > EPS)
    return Echelon(np.repeat(rows, len(span.rows), axis=0), span.pivots)


def _respond_in_turn(model: Model) -> bool:
    """Tell whether no two states start with the same power and delay, from the same input.

    Such functions are independent. It settles ladders that are driven from an end, of any length.
    """
    # A step costs one sample, or an order. Delays are independent of powers, so any price will do.
    costs = np.ones(model.n) if model.discrete else model.order
    prices = np.array(model.lags) * (1 if model.discrete else np.pi / (model.lags[-1] or 1))
    # A weighted state is multiplied by s^order, which takes its own order off again.
    own = costs * model.weighted
    best, source = np.full(model.n, np.inf), np.full(model.n, -1)
    queue = [
        (costs[i] + r, j, i) for r, B in enumerate(model.B) for i, j in np.argwhere(B[0]).tolist()
    ]
    heapq.heapify(queue)
    while queue:
        power, origin, i = heapq.heappop(queue)
        if source[i] < 0:
            best[i], source[i] = power, origin
            for A, price in zip(model.A, prices, strict=True):
                for j in np.flatnonzero(A[0, :, i]).tolist():
                    heapq.heappush(queue, (power + costs[j] + price, origin, j))
        elif power < best[i] + 1e-9:
            # Two paths arrive together, and may cancel.
            return False
    ranking = np.lexsort((best - own, source))
    apart = (np.diff(source[ranking]) != 0) | (np.diff((best - own)[ranking]) > 1e-9)
    return bool(source.min(initial=0) >= 0 and apart.all())
