"""A basis of the states that a system of any kind can reach, the algebraic ones included."""

import numpy as np

from fracore._arrays import Real
from fracore._numerics.stochastic import StochasticArithmetic, denoised
from fracore._numerics.subspaces import Echelon, orthonormal, transposed
from fracore.analysis._reachability.dynamic_model import AlgebraicPart, dynamic_model
from fracore.analysis._reachability.model import Model
from fracore.analysis._reachability.span import reachable_subspace
from fracore.systems import System

# Sums of orders that agree to this many decimals are the same power.
_POWER_DECIMALS = 11


def reachable_basis(system: System, tol: float | None = None) -> Real:
    """Return orthonormal columns that span all the states that inputs reach from rest.

    With delays, that is at some time. With a singular E, the algebraic states count too.
    """
    dynamic = dynamic_model(system, tol)
    columns = dynamic.lift @ reachable_subspace(dynamic.model).span.rows[0].T
    if dynamic.algebraic is not None:
        algebraic = dynamic.algebraic.lift @ _reached_algebraic(dynamic.algebraic, dynamic.model)
        columns = np.hstack([columns, algebraic])
    return orthonormal(columns)


def _reached_algebraic(part: AlgebraicPart, model: Model) -> Real:
    """Return a basis of the coefficients of ``Σ_k (N diag(s^order))^k B``, as columns."""
    span = Echelon.empty(transposed(part.B))
    N = transposed(StochasticArithmetic(model.tol).sample(part.N))
    # A term is known by its shift and its power. Each difference shifts by one sample.
    shift_of_factor = 1 if model.discrete else 0
    terms = {(0, 0.0): transposed(part.B)}
    waiting = list(terms)
    while waiting:
        # The lowest key goes first: a term is complete once all lower ones have added to it.
        waiting.sort(reverse=True)
        shift, power = waiting.pop()
        block = terms.pop((shift, power))
        span.extend(block)
        for order in np.unique(part.order).tolist():
            image = span.arithmetic.product(block * (part.order == order), N)
            if not image[0].any():
                continue
            key = (shift + shift_of_factor, round(power + order, _POWER_DECIMALS))
            if key not in terms:
                waiting.append(key)
            terms[key] = terms.get(key, 0) + image
    return np.asarray(denoised(span.rows)[0].T)
