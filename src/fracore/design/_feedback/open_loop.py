"""A system solved for its derivatives, so that a design for E = I applies to it.

With a singular E, the dynamic state is ``ξ = R x`` for R in the row space of E. The rest of x
and the inputs are tied by the algebraic equations, and what those leave free is the new input w.
The laws ``w = -W ξ`` then give all the closed loops of index 1.
"""

from dataclasses import dataclass

import numpy as np

from fracore._arrays import Indices, Real
from fracore._numerics import linear_equations as rows
from fracore._numerics.stochastic import StochasticArithmetic, cleared

HIGHER_INDEX = "only closed loops of index 1 are searched where E is singular"


@dataclass(frozen=True)
class OpenLoop:
    """``D^order ξ = A ξ + B w`` and ``(x, u) = signals (ξ, w)``, as stacks of `arithmetic`.

    A and B have an entry for each delay. `states` lists the state that leads each row of R.
    The rows of `ties` are added to a gain, after removing what they read on the closed loop:
    they fix the states that the open loop's algebraic equations leave out.
    """

    arithmetic: StochasticArithmetic
    A: list[Real]
    B: list[Real]
    states: Indices
    R: Real
    signals: Real
    ties: Real

    @property
    def singular(self) -> bool:
        """Whether E is singular."""
        return len(self.states) < len(self.ties.T)

    def gain(self, W: Real) -> Real:
        """Return the plain K of ``u = -K x`` that brings about ``w = -W ξ``, for a plain W."""
        if not self.singular:
            return W + 0.0
        stack, product = self.arithmetic.sample, self.arithmetic.product
        law = product(self.signals, stack(np.vstack([np.eye(len(self.states)), -W])))
        x, u = np.split(law, [self.R.shape[2]], axis=1)
        ties = stack(self.ties)
        return cleared(product(-product(ties, x, u), self.R, ties))

    def in_plain_states(self, order: Real, seed: int) -> "OpenLoop | None":
        """Return the form whose ξ is a drawn selection of the states, if some qualify.

        Those are states that no gain moves at once, like the currents of a cut set of coils.
        """
        size, arithmetic, product = len(self.states), self.arithmetic, self.arithmetic.product
        x = self.signals[:, : len(order)]
        usable = np.flatnonzero(~cleared(x[:, :, size:]).any(axis=1))
        X = x[:, usable, :size]
        weights = rows.balancing_scales(cleared(X))[0] * _drawn(seed, len(usable))
        identity = arithmetic.sample(np.eye(size))
        _, inverse, pivots = rows.echelon(arithmetic, X.swapaxes(1, 2), identity, weights)
        if (pivots < 0).any():
            return None
        T, inverse, states = X[:, pivots], inverse.swapaxes(1, 2), usable[pivots]
        if (cleared(T) * (order[states, None] != order[self.states])).any():
            return None
        moved = product(self.signals[:, :, :size], inverse)
        signals = np.concatenate([moved, self.signals[:, :, size:]], axis=2)
        A, B = product(product(T, self.A[0]), inverse), product(T, self.B[0])
        return OpenLoop(arithmetic, [A], [B], states, product(T, self.R), signals, self.ties)


def _drawn(seed: int, count: int) -> Real:
    """Return factors that change which pivots are preferred; all 1 for the seed 0."""
    return np.exp2(np.random.default_rng(seed).uniform(0, 40 * (seed > 0), count))


def solve_for_derivatives(
    arithmetic: StochasticArithmetic,
    E: Real,
    A: list[Real],
    B: list[Real],
    order: Real,
    seed: int = 0,
) -> OpenLoop | None:
    """Return the solved form of stacks A and B with a plain E, or None if no loop has index 1.

    Each `seed` above 0 draws other states to lead the rows of R.
    """
    (n, m), stack, product = B[0].shape[1:], arithmetic.sample, arithmetic.product
    ties = np.zeros((m, n))
    if np.array_equal(E, np.eye(n)):
        return OpenLoop(arithmetic, A, B, np.arange(n), stack(E), stack(np.eye(n + m)), ties)
    units = rows.balancing_scales(np.hstack([A[0][0], B[0][0]]), E)[1]
    weights = units[:n] * _drawn(seed, n)
    lead, rest, pivots = rows.echelon(arithmetic, stack(E), np.concatenate(A + B, axis=2), weights)
    dynamic = np.argsort(pivots)[np.count_nonzero(pivots < 0) :]
    states, R = pivots[dynamic], lead[:, dynamic]
    parts = np.split(rest, np.cumsum([M.shape[2] for M in A + B])[:-1], axis=2)
    if len(states) == n:
        solved = [part[:, dynamic] for part in parts]
        A, B = solved[: len(A)], solved[len(A) :]
        return OpenLoop(arithmetic, A, B, states, R, stack(np.eye(n + m)), ties)

    if any(M[0].any() for M in A[1:] + B[1:]):
        raise ValueError("this design does not support a singular E together with delays")
    if (cleared(R) * (order[states, None] != order)).any():
        raise ValueError(
            "this design does not support a singular E whose rows tie together derivatives of "
            "different orders"
        )
    null, others = rows.kernel(lead, pivots)
    on_x, on_u = parts[0], parts[len(A)]
    # Columns for the algebraic states and then the inputs. The states are solved for first.
    loose = np.concatenate([product(on_x, null), on_u], axis=2)
    weights = np.concatenate([units[others], np.ldexp(units[n:], -200)])
    given = on_x[:, pivots < 0][:, :, states]
    lead, given, solved_for = rows.echelon(arithmetic, loose[:, pivots < 0], given, weights)
    if (solved_for < 0).any():
        return None
    basis, free = rows.kernel(lead, solved_for)
    values = np.concatenate([rows.rows_at_pivots(-given, solved_for, len(weights)), basis], axis=2)
    x = product(null, values[:, : len(others)])
    x[:, states, np.arange(len(states))] += 1
    signals = np.concatenate([x, values[:, len(others) :]], axis=1)
    motion = product(np.concatenate([on_x, on_u], axis=2)[:, dynamic], signals)
    spent = solved_for[solved_for >= len(others)] - len(others)
    missing = others[free[free < len(others)]]
    ties[spent, missing] = units[n + spent] / units[missing]
    A_new, B_new = np.split(motion, [len(states)], axis=2)
    return OpenLoop(arithmetic, [A_new], [B_new], states, R, signals, ties)
