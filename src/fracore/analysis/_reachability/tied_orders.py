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
from fracore._numerics.pencils.power_rows import Powers
from fracore._numerics.stochastic import StochasticArithmetic, clean_product
from fracore._numerics.subspaces import Echelon, transposed
from fracore._resolvent.power_sums import Terms
from fracore._resolvent.reduced_forms import reduce_terms
from fracore.analysis._reachability.model import Model
from fracore.analysis._reachability.span import reachable_subspace


@dataclass(frozen=True, eq=False)
class TiedModel:
    """Such a system, with the consistent states ``lift @ z`` and entries uncertain by `tol`."""

    dynamics: ContinuousTime
    C: Real
    lift: Real
    tol: float

    @without_float_warnings
    def unreached(self) -> Real:
        """Return rows w with ``w x = 0`` under every input, and with independent ``w @ lift``."""
        B = self.dynamics.B[0]
        identity = np.eye(self.dynamics.nstates)
        sample = StochasticArithmetic(self.tol).sample
        rows = sample(identity)
        if B.any():
            rows = _output_span(self._regular_model({0.0: B}, identity)).annihilator().rows
        on_consistent_states = clean_product(rows, sample(self.lift))
        independent = _row_span(transposed(on_consistent_states)).pivots
        return np.asarray(rows[0, independent])

    @without_float_warnings
    def unobserved(self) -> Real:
        """Return independent rows that span the consistent states whose free output is zero."""
        dynamics = self.dynamics
        if not self.lift.size:
            return self.lift.T
        right = initial_terms(dynamics.E, dynamics.order, [self.lift], caputo=dynamics.caputo)
        observed = _output_span(self._regular_model(right, self.C).dual())
        lift = StochasticArithmetic(self.tol).sample(self.lift.T)
        return np.asarray(clean_product(observed.annihilator().rows, lift)[0])

    def _regular_model(self, right: Terms, C: Real) -> Model:
        """Return a model whose transfer matrix is ``C M(s)^-1 right(s)`` times a power of s.

        With ``L M = (I - Σ G_g s^-g) diag(s^c)``, the vector ``y = diag(s^c) x`` is a sum of
        integrals of y and of the inputs. Each of those integrals becomes a state.
        """
        n, m = next(iter(right.values())).shape
        column_powers, integrals = _integrals(self.dynamics, right)
        states = list(integrals)
        orders = np.array([order for order, _ in states])
        integrands = [integrand for _, integrand in states]
        sample = StochasticArithmetic(self.tol).sample
        # y and x as matrices that act on the new state. All the integrals of one entry of y take
        # their row of A from the same samples, so that they stay related in each.
        y = sample(np.column_stack(list(integrals.values())))
        A = np.pad(y, ((0, 0), (0, m), (0, 0)))[:, integrands]
        B = np.repeat(np.eye(n + m)[None, integrands, n:], len(y), axis=0)
        x = y.copy()
        for j in np.flatnonzero(column_powers).tolist():
            x[:, j] = np.arange(len(states)) == states.index((column_powers[j], j))
        return Model(
            A=[A], lags=[0.0], B=[B], C=clean_product(sample(C), x), order=orders, tol=self.tol
        )


def _integrals(
    dynamics: ContinuousTime, right: Terms
) -> tuple[list[float], dict[tuple[float, int], Real]]:
    """Return the powers c of `_regular_model`, and the column with which each integral enters y.

    An integral is known by its order, and by the index of its integrand in ``[y, u]``.
    """
    n = dynamics.nstates
    form = dynamics.poles.pencil.at_infinity
    powers = Powers(dynamics.order)
    terms = reduce_terms(form, right)
    column_powers = powers.merge_all(form.column_powers).tolist()
    # These integrals are the entries of x. They are needed even if y does not depend on them.
    columns = {(power, j): np.zeros(n) for j, power in enumerate(column_powers) if power}
    for gap, G in form.gaps.items():
        for j in np.flatnonzero(G.any(axis=0)).tolist():
            columns[powers.merge(gap), j] = G[:, j]
    for power, matrix in terms.items():
        # The common power of s turns every term of the right side into an integral.
        order = powers.merge(max(terms) + dynamics.order.min() - power)
        for j, column in enumerate(matrix.T):
            columns[order, n + j] = column
    return column_powers, columns


def _row_span(rows: Real) -> Echelon:
    span = Echelon.empty(rows)
    span.extend(rows)
    return span


def _output_span(model: Model) -> Echelon:
    """Return the span of the outputs that the inputs of a model bring about."""
    return _row_span(clean_product(reachable_subspace(model).span.rows, transposed(model.C)))
