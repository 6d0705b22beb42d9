"""A state gain that makes ``det(Σ λ_k E_k - A + B K)`` constant, by removing one state at a time.

Rows that an input enters are free: the gain sets their constant part at will. The others are
fixed. An algebraic row is a constraint ``c x = 0``, which removes a state and leaves the
determinant as it is, up to a factor. The states form chains of integrators that start at the free
rows, and a constraint on the far end of a chain removes all of it, link by link.

With one λ, a gain exists if and only if the chains take in every state and some free row is
algebraic, and the search cannot fail then. With several it can. Matrices are balanced stacks.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fracore._arrays import Indices, Mask, Real
from fracore._numerics import linear_equations as rows
from fracore._numerics.elimination.dense import eliminate
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared, significant

UNREACHED = "a finite mode is out of reach of the inputs"
PROPER = "the part of the system that the inputs reach has a nonsingular E"


@dataclass(frozen=True)
class _Rows:
    """Equations: E is (layers, rows, orders, states), A (layers, rows, states), B likewise."""

    E: Real
    A: Real
    B: Real

    def __len__(self) -> int:
        return int(self.A.shape[1])

    def __getitem__(self, which: object) -> "_Rows":
        return _Rows(*(M[:, which] for M in (self.E, self.A, self.B)))  # type: ignore[index]

    def __add__(self, other: "_Rows") -> "_Rows":
        pairs = (self.E, other.E), (self.A, other.A), (self.B, other.B)
        return _Rows(*(np.concatenate(pair, axis=1) for pair in pairs))

    @property
    def flat(self) -> Real:
        """E with the orders side by side."""
        return self.E.reshape(*self.A.shape[:2], self.E.shape[2] * self.E.shape[3])


@dataclass(frozen=True)
class _Choice:
    """``B K = A - c`` for one free row, on the original states. A constraint's c may be scaled."""

    B: Real
    A: Real
    c: Real
    constraint: bool


@dataclass(frozen=True)
class _Node:
    """What is left of the equations, on the states `kept`, after some choices."""

    fixed: _Rows
    free: _Rows
    kept: tuple[int, ...]
    choices: tuple[_Choice, ...]


@dataclass(frozen=True)
class Family:
    """The gains ``base - Σ t_i slopes[i]``, whose determinants are a constant times ``Π t_i``."""

    base: Real
    slopes: Real


class Deflation:
    """The search for plain E (n, orders, n), A and B. `obstacle` says why no gain exists."""

    def __init__(self, E: Real, A: Real, B: Real) -> None:
        self._arithmetic = StochasticArithmetic(DEFAULT_TOL)
        self._random = np.random.default_rng(0)
        self._n, self._budget = len(A), 40 + 8 * B.shape[1]
        self.obstacle: str | None = None
        stack = self._arithmetic.sample
        given = _Rows(stack(E.reshape(len(A), -1)).reshape(-1, *E.shape), stack(A), stack(B))
        lead, rest, pivots = self._echelon(given.B, np.concatenate([given.flat, given.A], axis=2))
        split = _Rows(rest[:, :, : E[0].size].reshape(given.E.shape), rest[:, :, E[0].size :], lead)
        self._root = _Node(split[pivots < 0], split[pivots >= 0], tuple(range(len(A))), ())

    def _echelon(self, lead: Real, rest: Real | None = None) -> tuple[Real, Real, Indices]:
        return rows.echelon(self._arithmetic, lead, rest, np.ones(lead.shape[2]))

    def _reduced(self, equations: _Rows, first: int = 0) -> tuple[_Rows, Mask]:
        """Reduce E by rows, with pivots in the `first` rows before the rest; mark dynamic rows."""
        lead, rest = equations.flat.copy(), np.concatenate([equations.A, equations.B], axis=2)
        pivots = np.full(len(equations), -1)
        if first:
            lead[:, :first], rest[:, :first], pivots[:first] = self._echelon(
                lead[:, :first], rest[:, :first]
            )
        eliminate(self._arithmetic, lead, rest, pivots=pivots, weights=np.ones(lead.shape[2]))
        A, B = np.split(rest, [equations.A.shape[2]], axis=2)
        return _Rows(lead.reshape(equations.E.shape), A, B), pivots >= 0

    def _restricted(self, node: _Node, constraints: Real) -> _Node | None:
        """Remove a state for each constraint, or return None if they are dependent."""
        lead, _, pivots = self._echelon(constraints)
        if (pivots < 0).any():
            return None
        (basis, free), product = rows.kernel(lead, pivots), self._arithmetic.product
        fixed, others = (
            _Rows(product(part.E, basis[:, None]), product(part.A, basis), part.B)
            for part in (node.fixed, node.free)
        )
        return _Node(fixed, others, tuple(node.kept[k] for k in free), node.choices)

    def _settled(self, node: _Node | None) -> _Node | None:
        """Apply the constraints among the fixed rows, until those are all dynamic."""
        while node is not None:
            fixed, dynamic = self._reduced(node.fixed)
            node = replace(node, fixed=fixed[dynamic])
            if dynamic.all():
                break
            node = self._restricted(node, fixed.A[:, ~dynamic])
        return node

    def _chain_ends(self, fixed: _Rows) -> Real | None:
        """Return rows that read the ends of the longest chains, or None if a state is in none."""
        product, E, A = self._arithmetic.product, fixed.E, fixed.A
        ends = self._arithmetic.sample(np.eye(A.shape[2]))
        while A.shape[1]:
            lead, _, pivots = self._echelon(E.reshape(len(E), -1, E.shape[3]))
            used = np.sort(pivots[pivots >= 0])
            if not used.size:
                return None
            starts = product(A, rows.kernel(lead, pivots)[0])
            kept = np.concatenate([E[..., used].reshape(*A.shape[:2], -1), A[:, :, used]], axis=2)
            _, kept, linked = self._echelon(starts, kept)
            if (linked < 0).all():
                return None
            parts = kept[:, linked < 0].reshape(len(E), -1, E.shape[2] + 1, len(used))
            E, A = parts[:, :, :-1], parts[:, :, -1]
            ends = product(lead[:, np.argsort(pivots)[-len(used) :]], ends)
        return ends

    def _chosen(self, node: _Node, row: _Rows, c: Real, constraint: bool) -> tuple[_Choice, ...]:
        lifted = np.zeros((2, len(c), 1, self._n))
        lifted[:, :, :, list(node.kept)] = row.A, c
        return (*node.choices, _Choice(row.B, lifted[0], lifted[1], constraint))

    def _options(self, node: _Node, dynamic: Mask, ends: Real) -> Iterator[_Node | None]:
        """Yield what is left after each choice for one free row."""

        def like(row: _Rows, c: Real) -> Real:
            size = np.abs(cleared(row.A)).max() or 1.0
            return c * 2.0 ** int(np.frexp(size)[1] - np.frexp(np.abs(c[0]).max())[1])

        for i in np.flatnonzero(~dynamic)[:1]:
            row, others = node.free[[i]], node.free[np.arange(len(dynamic)) != i]
            for k in range(ends.shape[1]):
                c = like(row, ends[:, [k]])
                choices = self._chosen(node, row, c, True)
                yield self._restricted(replace(node, free=others, choices=choices), c)
        # A dynamic row can be fixed instead, in a way that hangs its chain on the end of another.
        for i in np.flatnonzero(dynamic)[:1]:
            row, others = node.free[[i]], node.free[np.arange(len(dynamic)) != i]
            generic = self._arithmetic.sample(self._random.uniform(-1, 1, (1, len(node.kept))))
            for c in row.A, like(row, ends[:, :1]), like(row, generic):
                fixed = node.fixed + _Rows(row.E, c, 0 * row.B)
                yield _Node(fixed, others, node.kept, self._chosen(node, row, c, False))

    def _search(self, start: _Node | None) -> Iterator[tuple[_Choice, ...]]:
        node = self._settled(start)
        if node is None:
            return
        if not node.kept:
            yield node.choices
            return
        self._budget -= 1
        if self._budget < 0:
            return
        joint, dynamic = self._reduced(node.fixed + node.free, len(node.fixed))
        free, dynamic = joint[len(node.fixed) :], dynamic[len(node.fixed) :]
        ends = self._chain_ends(node.fixed)
        if ends is not None and not dynamic.all():
            for option in self._options(replace(node, free=free), dynamic, ends):
                yield from self._search(option)
        elif not node.choices and rows.has_reliable_pivots(self._arithmetic):
            E = np.concatenate([node.fixed.E, node.free.E], axis=1)
            if significant(E).any(axis=(0, 2)).sum() <= 1:
                self.obstacle = UNREACHED if ends is None else PROPER
            elif (self._echelon(node.fixed.A)[2] < 0).any():
                self.obstacle = UNREACHED

    def families(self) -> Iterator[Family]:
        """Yield the solutions that the search comes upon."""
        for choices in self._search(self._root):
            if not any(choice.constraint for choice in choices):
                continue
            B = np.concatenate([choice.B for choice in choices], axis=1)
            A = np.concatenate([c.A if c.constraint else c.A - c.c for c in choices], axis=1)
            inverse, unmet = rows.solve(
                self._arithmetic, B, self._arithmetic.sample(np.eye(len(A[0])))
            )
            product = self._arithmetic.product
            slopes = [
                cleared(product(inverse[:, :, [k]], choice.c))
                for k, choice in enumerate(choices)
                if choice.constraint
            ]
            if not unmet.any():
                yield Family(cleared(product(inverse, A)), np.array(slopes))
