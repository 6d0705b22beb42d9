"""Reachability and observability where constraints tie together states of different orders.

That is so for two capacitors of different orders in parallel. The free states then have no one
order, and no Weierstrass form separates them. But the transfer matrix is still that of a larger
regular system, up to a power of s, and the constant vectors that annihilate it are the same.
"""

from dataclasses import dataclass

import numpy as np

from fracore._arrays import Real, without_float_warnings
from fracore._models.continuous.transform import initial_terms
from fracore._models.dynamics import ContinuousTime
from fracore._numerics.pencils.tableau import Powers
from fracore._numerics.stochastic import StochasticArithmetic, clean_product
from fracore._numerics.subspaces import Echelon, transposed
from fracore._resolvent.power_sums import Terms
from fracore._resolvent.reduced_forms import reduce_terms
from fracore.analysis._reachability.model import Model
from fracore.analysis._reachability.span import reach


def _regular(dynamics: ContinuousTime, right: Terms, C: Real, tol: float) -> Model:
    """Return a model whose transfer matrix is ``C M(s)^-1 right(s)`` times a power of s.

    With ``L M = (I - Σ G_g s^-g) diag(s^c)``, the vector ``y = diag(s^c) x`` is a sum of
    integrals of y and of the inputs. Each of those integrals becomes a state.
    """
    form, (n, m) = dynamics.poles.pencil.at_infinity, next(iter(right.values())).shape
    powers, terms = Powers(dynamics.order), reduce_terms(form, right)
    own = powers.merge_all(form.column_powers).tolist()
    columns = {(power, j): np.zeros(n) for j, power in enumerate(own) if power}
    for gap, G in form.gaps.items():
        columns |= {(powers.merge(gap), j): G[:, j] for j in np.flatnonzero(G.any(axis=0)).tolist()}
    for power, matrix in terms.items():
        order = powers.merge(max(terms) + dynamics.order.min() - power)
        columns |= {(order, n + j): matrix[:, j] for j in range(m)}

    orders, sources = np.array([key[0] for key in columns]), [key[1] for key in columns]
    stack, places = StochasticArithmetic(tol).sample, list(columns)
    # Integrals of one entry of y share its uncertainty, so that they stay related in every layer.
    y = stack(np.column_stack(list(columns.values())))
    A = np.pad(y, ((0, 0), (0, m), (0, 0)))[:, sources]
    B, x = np.repeat(np.eye(n + m)[None, sources, n:], len(y), axis=0), y.copy()
    for j in np.flatnonzero(own).tolist():
        x[:, j] = np.arange(len(places)) == places.index((own[j], j))
    return Model([A], [0.0], [B], clean_product(stack(C), x), orders, tol)


def _outputs(model: Model) -> Echelon:
    """Return the span of the outputs that the inputs of a model bring about."""
    images = clean_product(reach(model).span.rows, transposed(model.C))
    span = Echelon.empty(images)
    span.extend(images)
    return span


@dataclass(frozen=True, eq=False)
class Tied:
    """Such a system, with the consistent states ``V z``. Its entries are uncertain by `tol`."""

    dynamics: ContinuousTime
    C: Real
    V: Real
    tol: float

    @without_float_warnings
    def unreached(self) -> Real:
        """Return rows w with ``w x = 0`` under every input, and with independent ``w V``."""
        dynamics, V, tol = self.dynamics, self.V, self.tol
        stack, identity = StochasticArithmetic(tol).sample, np.eye(dynamics.nstates)
        rows = stack(identity)
        if dynamics.B[0].any():
            model = _regular(dynamics, {0.0: dynamics.B[0]}, identity, tol)
            rows = _outputs(model).annihilator().rows
        products = transposed(clean_product(rows, stack(V)))
        independent = Echelon.empty(products)
        independent.extend(products)
        return np.asarray(rows[0, independent.pivots])

    @without_float_warnings
    def unobserved(self) -> Real:
        """Return independent rows that span the states ``V z`` whose free output is zero."""
        dynamics, V, tol = self.dynamics, self.V, self.tol
        if not V.size:
            return V.T
        right = initial_terms(dynamics.E, dynamics.order, [V], dynamics.caputo)
        hidden = _outputs(_regular(dynamics, right, self.C, tol).dual()).annihilator().rows
        return np.asarray(clean_product(hidden, StochasticArithmetic(tol).sample(V.T))[0])
