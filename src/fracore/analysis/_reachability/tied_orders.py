"""Reachability and observability where constraints tie together states of different orders.

That is so for two capacitors of different orders in parallel. The free states then have no one
order, and no Weierstrass form separates them. But the transfer matrix is still that of a larger
regular system, up to a power of s, and the constant vectors that annihilate it are the same.
"""

from dataclasses import dataclass

import numpy as np

from fracore._arrays import Real, without_float_warnings
from fracore._models.continuous.transform import initial_terms
from fracore._numerics.pencils.shuffle import Powers
from fracore._numerics.stochastic import StochasticArithmetic
from fracore._numerics.subspaces import Echelon, clean_product, transposed
from fracore._resolvent.power_sums import Terms
from fracore._resolvent.reduced_forms import reduce_terms
from fracore.analysis._reachability.model import Model
from fracore.analysis._reachability.span import reach
from fracore.systems import StateSpace


def _regular(system: StateSpace, right: Terms, C: Real, tol: float) -> Model:
    """Return a model whose transfer matrix is ``C M(s)^-1 right(s)`` times a power of s.

    With ``L M = (I - Σ G_g s^-g) diag(s^c)``, the vector ``y = diag(s^c) x`` is a sum of
    integrals of y and of the inputs. Each of those integrals becomes a state.
    """
    form, (n, m) = system._poles.pencil.at_infinity, next(iter(right.values())).shape
    powers, terms = Powers(system.order), reduce_terms(form, right)
    own = powers.merge_all(form.column_powers).tolist()
    columns = {(power, j): np.zeros(n) for j, power in enumerate(own) if power}
    for gap, G in form.gaps.items():
        columns |= {(powers.merge(gap), j): G[:, j] for j in np.flatnonzero(G.any(axis=0)).tolist()}
    for power, matrix in terms.items():
        order = powers.merge(max(terms) + system.order.min() - power)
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
    """Such a system, with the consistent states ``V z`` and entries uncertain by `tol`."""

    system: StateSpace
    V: Real
    tol: float

    @without_float_warnings
    def unreached(self) -> Real:
        """Return rows w with ``w x = 0`` under every input, and with independent ``w V``."""
        system, V, tol = self.system, self.V, self.tol
        stack, identity = StochasticArithmetic(tol).sample, np.eye(system.nstates)
        rows = stack(identity)
        if system.B.any():
            rows = _outputs(_regular(system, {0.0: system.B}, identity, tol)).annihilator().rows
        products = transposed(clean_product(rows, stack(V)))
        independent = Echelon.empty(products)
        independent.extend(products)
        return np.asarray(rows[0, independent.pivots])

    @without_float_warnings
    def unobserved(self) -> Real:
        """Return independent rows that span the states ``V z`` whose free output is zero."""
        system, V, tol = self.system, self.V, self.tol
        if not V.size:
            return V.T
        right = initial_terms(system.E, system.order, [V], system.derivative == "caputo")
        hidden = _outputs(_regular(system, right, system.C, tol).dual()).annihilator().rows
        return np.asarray(clean_product(hidden, StochasticArithmetic(tol).sample(V.T))[0])
