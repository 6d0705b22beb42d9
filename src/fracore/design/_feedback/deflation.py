"""A state gain that makes ``det(Σ λ_k E_k - A + B K)`` a nonzero constant, found state by state.

Each λ_k stands for the derivative or the difference of one order, and is an independent variable.

Rows that an input enters are free: the gain sets their constant part at will. The others are
fixed. An algebraic row is a constraint ``c x = 0``, which removes a state and leaves the
determinant as it is, up to a factor. The states form chains of integrators that start at the free
rows, and a constraint on the far end of a chain removes all of it, link by link.

With one λ and B ≠ 0, a gain exists if and only if the chains take in every state and some free row
is algebraic, and the search cannot fail then. With several it can, so it goes depth first through a
few choices for each free row. The caller has scaled rows and columns to like sizes. Matrices here
are samples of stochastic arithmetic.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from fracore._arrays import Indices, Mask, Real
from fracore._numerics.elimination.dense import eliminate
from fracore._numerics.linear_equations import echelon, has_reliable_pivots, kernel, solve
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared, significant

# Limits on the nodes that a search expands.
_MOST_NODES, _MOST_NODES_PER_INPUT = 40, 8


class Obstacle(Enum):
    """Why no gain exists. E is meant as it is once the fixed constraints have been applied."""

    UNREACHABLE_MODE = auto()
    NONSINGULAR_E = auto()


@dataclass(frozen=True)
class Family:
    """The gains ``base - Σ t_i slopes[i]``, whose determinants are a constant times ``Π t_i``."""

    base: Real
    slopes: Real


@dataclass(frozen=True)
class _Rows:
    """Equations. After the axes of samples and rows, E has (orders, states), A states, B inputs."""

    E: Real
    A: Real
    B: Real

    def __len__(self) -> int:
        return int(self.A.shape[1])

    def __getitem__(self, rows: Mask | slice | list[int]) -> "_Rows":
        return _Rows(self.E[:, rows], self.A[:, rows], self.B[:, rows])

    def above(self, other: "_Rows") -> "_Rows":
        """Return these rows followed by others."""
        pairs = (self.E, other.E), (self.A, other.A), (self.B, other.B)
        return _Rows(*(np.concatenate(pair, axis=1) for pair in pairs))

    def take_out(self, i: int) -> tuple["_Rows", "_Rows"]:
        """Return one row, and the others."""
        return self[[i]], self[np.arange(len(self)) != i]

    @property
    def flat_E(self) -> Real:
        """E with the orders side by side."""
        return self.E.reshape(*self.A.shape[:2], self.E.shape[2] * self.E.shape[3])


@dataclass(frozen=True)
class _Choice:
    """``B K = A - c`` for one free row, on the original states. A constraint's c may be scaled."""

    B: Real
    A: Real
    c: Real
    is_constraint: bool


@dataclass(frozen=True)
class _Node:
    """What is left of the equations after some choices, and which `states` are left in them."""

    fixed: _Rows
    free: _Rows
    states: tuple[int, ...]
    choices: tuple[_Choice, ...] = ()


class Deflation:
    """The search for plain E (n, orders, n), A and B.

    Once `families` is exhausted, an `obstacle` proves that no gain exists. Without one, the search
    may just have failed.
    """

    def __init__(self, E: Real, A: Real, B: Real) -> None:
        self.obstacle: Obstacle | None = None
        self._arithmetic = StochasticArithmetic(DEFAULT_TOL)
        self._random = np.random.default_rng(0)
        self._n = len(A)
        self._nodes_left = _MOST_NODES + _MOST_NODES_PER_INPUT * B.shape[1]

        sample = self._arithmetic.sample
        E_and_A = np.concatenate([sample(E.reshape(self._n, -1)), sample(A)], axis=2)
        B, E_and_A, pivots = self._echelon(sample(B), E_and_A)
        flat_E, A = np.split(E_and_A, [E[0].size], axis=2)
        rows = _Rows(flat_E.reshape(-1, *E.shape), A, B)
        self._root = _Node(rows[pivots < 0], rows[pivots >= 0], states=tuple(range(self._n)))

    def families(self) -> Iterator[Family]:
        """Yield the solutions that the search comes upon."""
        arithmetic = self._arithmetic
        for choices in self._search(self._root):
            if not any(choice.is_constraint for choice in choices):
                continue
            B = np.concatenate([choice.B for choice in choices], axis=1)
            right = np.concatenate(
                [choice.A if choice.is_constraint else choice.A - choice.c for choice in choices],
                axis=1,
            )
            inverse, unmet = solve(arithmetic, B, arithmetic.sample(np.eye(len(choices))))
            slopes = [
                cleared(arithmetic.product(inverse[:, :, [k]], choice.c))
                for k, choice in enumerate(choices)
                if choice.is_constraint
            ]
            if not unmet.any():
                yield Family(cleared(arithmetic.product(inverse, right)), np.array(slopes))

    def _search(self, start: _Node | None) -> Iterator[tuple[_Choice, ...]]:
        """Yield the choices that remove all states."""
        node = self._without_fixed_constraints(start)
        if node is None:
            return
        if not node.states:
            yield node.choices
            return
        self._nodes_left -= 1
        if self._nodes_left < 0:
            return
        count = len(node.fixed)
        rows, dynamic = self._reduced(node.fixed.above(node.free), first=count)
        free, dynamic = rows[count:], dynamic[count:]
        ends = self._chain_ends(node.fixed)
        if ends is not None and not dynamic.all():
            for child in self._children(replace(node, free=free), dynamic, ends):
                yield from self._search(child)
        # A failure proves something only at the root, before any choice.
        elif not node.choices and has_reliable_pivots(self._arithmetic):
            self.obstacle = self._obstacle_at(node, all_in_chains=ends is not None)

    def _obstacle_at(self, root: _Node, *, all_in_chains: bool) -> Obstacle | None:
        """Return what proves that no gain exists, where not even a first choice can be made."""
        E = np.concatenate([root.fixed.E, root.free.E], axis=1)
        has_one_order = significant(E).any(axis=(0, 2)).sum() <= 1
        if has_one_order:
            return Obstacle.NONSINGULAR_E if all_in_chains else Obstacle.UNREACHABLE_MODE
        # If the fixed rows of A are dependent, the determinant is zero at λ = 0 for every gain.
        _, _, pivots = self._echelon(root.fixed.A)
        return Obstacle.UNREACHABLE_MODE if (pivots < 0).any() else None

    def _children(self, node: _Node, dynamic: Mask, ends: Real) -> Iterator[_Node | None]:
        """Yield what is left after each choice for one free row. At least one is algebraic."""
        row, others = node.free.take_out(int(dynamic.argmin()))
        for k in range(ends.shape[1]):
            c = _scaled_like(row, ends[:, [k]])
            choices = self._with_choice(node, row, c, is_constraint=True)
            yield self._constrained(replace(node, free=others, choices=choices), c)
        if not dynamic.any():
            return
        # A dynamic row can be fixed instead: as it stands, hung on the end of a chain, or coupled
        # to all states at random.
        row, others = node.free.take_out(int(dynamic.argmax()))
        generic = self._arithmetic.sample(self._random.uniform(-1, 1, (1, len(node.states))))
        for c in row.A, _scaled_like(row, ends[:, :1]), _scaled_like(row, generic):
            fixed = node.fixed.above(_Rows(row.E, c, 0 * row.B))
            choices = self._with_choice(node, row, c, is_constraint=False)
            yield replace(node, fixed=fixed, free=others, choices=choices)

    def _with_choice(
        self, node: _Node, row: _Rows, c: Real, *, is_constraint: bool
    ) -> tuple[_Choice, ...]:
        """Return the choices of a node, and then that of c for a free row."""
        on_all_states = np.zeros((2, len(c), 1, self._n))
        on_all_states[:, :, :, list(node.states)] = row.A, c
        A, c = on_all_states
        return (*node.choices, _Choice(B=row.B, A=A, c=c, is_constraint=is_constraint))

    def _without_fixed_constraints(self, node: _Node | None) -> _Node | None:
        """Apply the constraints among the fixed rows, until those are all dynamic."""
        while node is not None:
            fixed, dynamic = self._reduced(node.fixed)
            node = replace(node, fixed=fixed[dynamic])
            if dynamic.all():
                break
            node = self._constrained(node, fixed.A[:, ~dynamic])
        return node

    def _constrained(self, node: _Node, constraints: Real) -> _Node | None:
        """Remove a state for each constraint, or return None if they are dependent."""
        reduced, _, pivots = self._echelon(constraints)
        if (pivots < 0).any():
            return None
        basis, remaining = kernel(reduced, pivots)
        product = self._arithmetic.product
        fixed, free = (
            _Rows(product(rows.E, basis[:, None]), product(rows.A, basis), rows.B)
            for rows in (node.fixed, node.free)
        )
        states = tuple(node.states[k] for k in remaining)
        return replace(node, fixed=fixed, free=free, states=states)

    def _chain_ends(self, fixed: _Rows) -> Real | None:
        """Return rows that read the ends of the longest chains, or None if a state is in none.

        This is a staircase reduction. The states that no row differentiates start the chains. Each
        round removes them, with the rows that they drive.
        """
        product = self._arithmetic.product
        E, A = fixed.E, fixed.A
        samples, _, orders, _ = E.shape
        ends = self._arithmetic.sample(np.eye(A.shape[2]))
        while A.shape[1]:
            reduced, _, pivots = self._echelon(E.reshape(samples, -1, E.shape[3]))
            differentiated = np.sort(pivots[pivots >= 0])
            count = len(differentiated)
            if not count:
                return None
            starts, _ = kernel(reduced, pivots)
            flat_E = E[..., differentiated].reshape(*A.shape[:2], -1)
            E_and_A = np.concatenate([flat_E, A[:, :, differentiated]], axis=2)
            _, E_and_A, driven_by = self._echelon(product(A, starts), E_and_A)
            undriven = driven_by < 0
            if undriven.all():
                return None
            remaining = E_and_A[:, undriven].reshape(samples, -1, orders + 1, count)
            E, A = remaining[:, :, :-1], remaining[:, :, -1]
            # These rows give the remaining states, in the order of `differentiated`.
            pivot_rows = np.argsort(pivots)[-count:]
            ends = product(reduced[:, pivot_rows], ends)
        return ends

    def _reduced(self, rows: _Rows, first: int = 0) -> tuple[_Rows, Mask]:
        """Reduce E by rows, with pivots in the `first` rows before the rest; mark dynamic rows."""
        E = rows.flat_E.copy()
        A_and_B = np.concatenate([rows.A, rows.B], axis=2)
        pivots = np.full(len(rows), -1)
        if first:
            top = self._echelon(E[:, :first], A_and_B[:, :first])
            E[:, :first], A_and_B[:, :first], pivots[:first] = top
        eliminate(self._arithmetic, E, A_and_B, pivots=pivots, weights=np.ones(E.shape[2]))
        A, B = np.split(A_and_B, [rows.A.shape[2]], axis=2)
        return _Rows(E.reshape(rows.E.shape), A, B), pivots >= 0

    def _echelon(self, lead: Real, rest: Real | None = None) -> tuple[Real, Real, Indices]:
        """Return `echelon` of matrices that are balanced already."""
        return echelon(self._arithmetic, lead, rest, weights=np.ones(lead.shape[2]))


def _scaled_like(row: _Rows, c: Real) -> Real:
    """Return c times the power of two that makes it about as large as a row of A."""
    _, wanted = np.frexp(np.abs(cleared(row.A)).max() or 1.0)
    _, present = np.frexp(np.abs(c[0]).max())
    return c * 2.0 ** int(wanted - present)
