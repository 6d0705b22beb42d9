"""A system solved for its derivatives, so that a design for E = I applies to it.

With a singular E, the dynamic state is ``ξ = R x`` for R in the row space of E. The rest of x
and the inputs are tied by the algebraic equations, and what those leave free is the new input w.
The laws ``w = -W ξ`` then give all the closed loops of index 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from fracore._arrays import Indices, Real
from fracore._numerics.linear_equations import balancing_scales, echelon, kernel, rows_at_pivots
from fracore._numerics.stochastic import StochasticArithmetic, cleared

HIGHER_INDEX = "only closed loops of index 1 are searched where E is singular"

# Random weights span this many powers of two, so that they change which pivots are taken.
_RANDOM_WEIGHT_BITS = 40
# The pivot weights of inputs are lowered by this many powers of two, so that states come first.
_INPUT_PENALTY_BITS = 200


@dataclass(frozen=True)
class OpenLoop:
    """``D^order ξ = A ξ + B w`` and ``(x, u) = signals (ξ, w)``, as samples of `arithmetic`.

    A and B have an entry for each delay. `states` lists the state that leads each row of R.

    The algebraic equations may leave some states undetermined, and constrain inputs instead.
    `regulariser` is a plain (m, n) gain from each such state to such an input, which gives the
    closed loop index 1.
    """

    arithmetic: StochasticArithmetic
    A: list[Real]
    B: list[Real]
    states: Indices
    R: Real
    signals: Real
    regulariser: Real

    @property
    def singular(self) -> bool:
        """Whether E is singular."""
        return len(self.states) < int(self.R.shape[2])

    def gain(self, W: Real) -> Real:
        """Return the plain K of ``u = -K x`` that brings about ``w = -W ξ``, for a plain W."""
        if not self.singular:
            return W + 0.0
        sample, product = self.arithmetic.sample, self.arithmetic.product
        # On the closed loop x = X ξ and u = U ξ. So K = L - (L X + U) R gives that u for any L.
        closed = product(self.signals, sample(np.vstack([np.eye(len(self.states)), -W])))
        X, U = np.split(closed, [self.R.shape[2]], axis=1)
        L = sample(self.regulariser)
        return cleared(product(-product(L, X, plus=U), self.R, plus=L))

    def in_original_states(self, order: Real, seed: int) -> "OpenLoop | None":
        """Return the form whose ξ is a random selection of the states, if enough qualify.

        Those are states that no gain moves at once, like the currents of a cut set of inductors.
        """
        arithmetic, product = self.arithmetic, self.arithmetic.product
        size = len(self.states)
        from_xi, from_w = self.signals[:, :, :size], self.signals[:, :, size:]
        candidates = np.flatnonzero(~cleared(from_w[:, : len(order)]).any(axis=1))
        X = from_xi[:, candidates]
        row_scales, _ = balancing_scales(cleared(X))
        weights = row_scales * _random_weights(seed, len(candidates))
        identity = arithmetic.sample(np.eye(size))
        _, inverse, pivots = echelon(arithmetic, X.swapaxes(1, 2), identity, weights=weights)
        if (pivots < 0).any():
            return None
        # The new ξ is T times the old one.
        T, inverse = X[:, pivots], inverse.swapaxes(1, 2)
        states = candidates[pivots]
        if _mixes_orders(T, order[states], order[self.states]):
            return None
        return replace(
            self,
            states=states,
            signals=np.concatenate([product(from_xi, inverse), from_w], axis=2),
            A=[product(product(T, self.A[0]), inverse)],
            B=[product(T, self.B[0])],
            R=product(T, self.R),
        )


def solve_for_derivatives(
    arithmetic: StochasticArithmetic,
    *,
    E: Real,
    A: list[Real],
    B: list[Real],
    order: Real,
    seed: int = 0,
) -> OpenLoop | None:
    """Return the solved form of samples A and B with a plain E, or None if no loop has index 1.

    Each `seed` above 0 draws other states to lead the rows of R.
    """
    _, n, m = B[0].shape
    if np.array_equal(E, np.eye(n)):
        return _regular_form(arithmetic, A=A, B=B, states=np.arange(n), R=arithmetic.sample(E))
    _, units = balancing_scales(np.hstack([A[0][0], B[0][0]]), E)
    weights = units[:n] * _random_weights(seed, n)
    joined = np.concatenate(A + B, axis=2)
    reduced_E, joined, pivots = echelon(arithmetic, arithmetic.sample(E), joined, weights=weights)
    matrices = np.split(joined, np.cumsum([n] * len(A) + [m] * len(B))[:-1], axis=2)
    A, B = matrices[: len(A)], matrices[len(A) :]
    dynamic = _dynamic_rows(pivots)
    states, R = pivots[dynamic], reduced_E[:, dynamic]
    if len(states) == n:
        A, B = [M[:, dynamic] for M in A], [M[:, dynamic] for M in B]
        return _regular_form(arithmetic, A=A, B=B, states=states, R=R)

    if any(M[0].any() for M in A[1:] + B[1:]):
        raise ValueError("this design does not support a singular E together with delays")
    if _mixes_orders(R, order[states], order):
        raise ValueError(
            "this design does not support a singular E whose rows tie together derivatives of "
            "different orders"
        )
    return _singular_form(arithmetic, E=reduced_E, A=A[0], B=B[0], pivots=pivots, units=units)


def _regular_form(
    arithmetic: StochasticArithmetic, *, A: list[Real], B: list[Real], states: Indices, R: Real
) -> OpenLoop:
    """Return the form in which ξ is x and w is u."""
    _, n, m = B[0].shape
    signals = arithmetic.sample(np.eye(n + m))
    return OpenLoop(
        arithmetic, A=A, B=B, states=states, R=R, signals=signals, regulariser=np.zeros((m, n))
    )


def _singular_form(
    arithmetic: StochasticArithmetic, *, E: Real, A: Real, B: Real, pivots: Indices, units: Real
) -> OpenLoop | None:
    """Solve the algebraic equations, for an E in echelon form and the `units` of x and u."""
    _, n, m = B.shape
    product = arithmetic.product
    dynamic, algebraic = _dynamic_rows(pivots), pivots < 0
    states = pivots[dynamic]
    null_space, algebraic_states = kernel(E, pivots)
    count = len(algebraic_states)

    # The unknowns are the algebraic states and then the inputs. Those left free make up w.
    on_unknowns = np.concatenate([product(A, null_space), B], axis=2)[:, algebraic]
    on_xi = A[:, algebraic][:, :, states]
    weights = np.concatenate([units[algebraic_states], np.ldexp(units[n:], -_INPUT_PENALTY_BITS)])
    on_unknowns, on_xi, solved_for = echelon(arithmetic, on_unknowns, on_xi, weights=weights)
    if (solved_for < 0).any():
        return None
    from_w, free = kernel(on_unknowns, solved_for)
    unknowns = np.concatenate([rows_at_pivots(-on_xi, solved_for, count + m), from_w], axis=2)

    x = product(null_space, unknowns[:, :count])
    x[:, states, np.arange(len(states))] += 1
    signals = np.concatenate([x, unknowns[:, count:]], axis=1)
    derivatives = product(np.concatenate([A, B], axis=2)[:, dynamic], signals)
    solved_A, solved_B = np.split(derivatives, [len(states)], axis=2)

    constrained_inputs = solved_for[solved_for >= count] - count
    free_states = algebraic_states[free[free < count]]
    regulariser = np.zeros((m, n))
    regulariser[constrained_inputs, free_states] = (
        units[n:][constrained_inputs] / units[free_states]
    )
    return OpenLoop(
        arithmetic,
        A=[solved_A],
        B=[solved_B],
        states=states,
        R=E[:, dynamic],
        signals=signals,
        regulariser=regulariser,
    )


def _dynamic_rows(pivots: Indices) -> Indices:
    """Return the rows of an echelon form that have pivots, in the order of their columns."""
    return np.argsort(pivots)[np.count_nonzero(pivots < 0) :]


def _mixes_orders(matrix: Real, row_orders: Real, column_orders: Real) -> bool:
    """Tell whether a matrix of samples links a row to a column of another order."""
    return bool((cleared(matrix) * (row_orders[:, None] != column_orders)).any())


def _random_weights(seed: int, count: int) -> Real:
    """Return factors that change which pivots are preferred; all 1 for the seed 0."""
    if not seed:
        return np.ones(count)
    return np.exp2(np.random.default_rng(seed).uniform(0, _RANDOM_WEIGHT_BITS, count))
