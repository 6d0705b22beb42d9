"""The states that a discrete-time system cannot be in at a given step, with no input."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fracore._arguments.memory import check_memory
from fracore._arguments.tolerances import as_tolerance
from fracore._arrays import EPS, Mask, Real, without_float_warnings
from fracore._models.discrete.dynamics import DiscreteDynamics
from fracore._models.discrete.memory import coefficients
from fracore._numerics.balancing import balance_pencil
from fracore._numerics.elimination.dense import eliminate
from fracore._numerics.linear_equations import kernel
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared
from fracore.analysis._completeness.degeneracy import undecided
from fracore.analysis._dynamic_part import DynamicPart, noiseless_product

MOST_STEPS = 2000
_PRIME = 2**31 - 1

Residues = NDArray[np.int64]


def _residues(values: Real) -> Residues:
    """Return doubles, which are fractions, modulo a prime."""
    ratios = map(float.as_integer_ratio, values.ravel().tolist())
    residues = [top * pow(bottom, -1, _PRIME) % _PRIME for top, bottom in ratios]
    return np.array(residues, np.int64).reshape(values.shape)


def _exact_rank(matrix: Residues) -> int:
    """Return the rank modulo the prime, which the true rank is not below."""
    rank = 0
    while matrix.any():
        i, j = np.argwhere(matrix)[0]
        matrix = (matrix * matrix[i, j] - np.outer(matrix[:, j], matrix[i])) % _PRIME
        rank += 1
    return rank


@dataclass(frozen=True)
class Recursion:
    """``z[k+1] = Σ_r A[r] z[k-r] - Σ_(j>1) c_j z[k+1-j]``, with the c_j of `order` up to `last`.

    A[0] includes c_1. The initial conditions are z[0], and what past states add through `past`:
    its row r, as (n, columns), enters z[r+1].
    """

    A: Real
    past: Real
    order: Real
    last: float

    @property
    def memoryless(self) -> bool:
        """Whether the next state depends on the present one alone."""
        return self.last <= 1 and not (self.past.any() or self.A[1:].any())

    def _start(self) -> Real:
        """Return what the initial conditions add at steps 0, 1, ..., as (steps, n, columns)."""
        count, n, columns = self.past.shape
        start = np.zeros((count + 1, n, n + columns))
        start[0, :, :n], start[1:, :, n:] = np.eye(n), self.past
        return start

    def _check(self, steps: int) -> None:
        if steps > MOST_STEPS:
            raise ValueError(
                f"t_final is {steps} steps, and the limit for this system is {MOST_STEPS}"
            )
        check_memory(6.0 * steps * self._start()[0].size, "the transition matrices")

    def exact(self, steps: int) -> Residues:
        """Return the map from the initial conditions to z[steps], modulo a prime."""
        self._check(steps)
        start, A, order = _residues(self._start()), _residues(self.A), _residues(self.order)
        c, z = (
            np.ones((steps + 1, len(order)), np.int64),
            np.zeros((steps + 1, *start.shape[1:]), np.int64),
        )
        z[: len(start)] = start[: steps + 1]
        for k in range(1, steps + 1):
            c[k] = c[k - 1] * ((k - 1 - order) % _PRIME) % _PRIME * pow(k, -1, _PRIME) % _PRIME
            for r, matrix in enumerate(A[:k]):
                z[k] += (matrix[:, :, None] * z[k - 1 - r] % _PRIME).sum(axis=1)
            depth = int(min(k, max(self.last, 1)))
            z[k] -= (c[depth:1:-1, :, None] * z[k - depth : k - 1] % _PRIME).sum(axis=0)
            z[k] %= _PRIME
        return np.asarray(z[steps])

    def support(self, steps: int) -> Mask:
        """Mark the entries of that map which are not zero, however small they are."""
        if not self.memoryless:
            return np.asarray(self.exact(steps) != 0)
        power, support = self.A[0] != 0, np.eye(len(self.order), dtype=bool)
        for bit in reversed(bin(steps)[2:]):
            support, power = support @ power if bit == "1" else support, power @ power
        return support

    def uncertain_A(self, arithmetic: StochasticArithmetic) -> list[Real]:
        """Return the stacks of A. A diagonal entry is as uncertain as the order in it."""
        stacks = [arithmetic.sample(matrix) for matrix in self.A]
        included = np.diag(self.order * (self.A[0].diagonal() != 0) * (self.last > 0))
        stacks[0] += arithmetic.sample(included) - included
        return stacks

    def stacks(self, steps: int, arithmetic: StochasticArithmetic) -> Iterator[Real]:
        """Yield the maps from the initial conditions to z[0], z[1], ..., each up to a factor."""
        self._check(steps)
        start = np.array([arithmetic.sample(matrix) for matrix in self._start()])
        A = self.uncertain_A(arithmetic)
        c = np.array([coefficients(order, steps + 1) for order in self.order.tolist()]).T
        z: Real = np.zeros((steps + 1, *start.shape[1:]))
        z[: len(start)] = start[: steps + 1]
        yield z[0]
        for k in range(1, steps + 1):
            depth = int(min(k, max(self.last, 1)))
            z[k] -= arithmetic.disturb(
                np.einsum("ji,jlic->lic", c[depth:1:-1], z[k - depth : k - 1])
            )
            for r, matrix in enumerate(A[:k]):
                z[k] = arithmetic.product(matrix, z[k - 1 - r], z[k])
            size = np.abs(z[k]).max()
            if size and not 1e-30 < size < 1e30:
                z[:] = np.ldexp(z, -np.frexp(size)[1])
            yield z[k]


def recursion(dynamics: DiscreteDynamics, part: DynamicPart) -> Recursion | None:
    """Return the free motion of the dynamic part, unless delayed states enter its constraints."""
    (n, size), count = part.V.shape, len(dynamics.A) - 1
    delayed = slice(part.B.shape[1] - n * count, None)
    if not part.plain or part.W[:, delayed].any() or (count and not part.proper):
        return None
    matrices = part.B[:, delayed].reshape(size, count, n).swapaxes(0, 1)
    first = noiseless_product(np.diag(part.order), np.eye(size) * (dynamics.memory != 0), part.A)
    past = np.zeros((count, size, count, n))
    for r in range(count):
        past[r, :, : count - r] = matrices[r:].swapaxes(0, 1)
    A = np.array([first, *(noiseless_product(matrix, part.V) for matrix in matrices)])
    last = float(dynamics.equations.last_lags.max(initial=0))
    return Recursion(A, past.reshape(count, size, count * n), part.order, last)


def _echelon(stack: Real, weights: Real, arithmetic: StochasticArithmetic) -> tuple[Real, Real]:
    """Return a stack whose columns span the same space, and the vectors orthogonal to them."""
    lead, pivots = stack.swapaxes(1, 2).copy(), np.full(stack.shape[2], -1)
    eliminate(arithmetic, lead, lead[:, :, :0].copy(), pivots=pivots, weights=weights)
    return lead[:, pivots >= 0].swapaxes(1, 2), cleared(kernel(lead, pivots)[0])


@without_float_warnings
def lost_directions(motion: Recursion, steps: int, tol: float | None) -> Real:
    """Return independent columns v with ``v' z[steps] = 0`` for all initial conditions."""
    n, arithmetic = len(motion.order), StochasticArithmetic(as_tolerance(tol, default=DEFAULT_TOL))
    null = np.zeros((n, 0))
    if not n:
        return null
    weights = 1 / balance_pencil(np.eye(n), np.abs(motion.A).max(axis=0), 1.0)[1]
    if motion.memoryless:
        # The range shrinks for at most n steps, and a fresh basis keeps it well conditioned.
        F, basis = motion.uncertain_A(arithmetic)[0], arithmetic.sample(np.eye(n))
        for _ in range(steps):
            rank = basis.shape[2]
            basis, null = _echelon(arithmetic.product(F, basis), weights, arithmetic)
            if basis.shape[2] in (0, rank):
                break
        return null
    # A direction is lost if it goes at a stroke. One that fades into rounding is still there.
    faded, doubt = False, 0.0
    for stack in motion.stacks(steps, arithmetic):
        before, arithmetic.pivot_error = null.shape[1], 0.0
        null, sizes = _echelon(stack, weights, arithmetic)[1], np.abs(stack[0])
        faded = (null.shape[1] > before and doubt > 1e5 * EPS) or (
            sizes[sizes > 0].min(initial=1.0) < 1e-250 or not np.isfinite(sizes).all()
        )
        doubt = arithmetic.pivot_error
        if faded:
            if _exact_rank(motion.exact(steps)) < n:
                raise undecided(steps)
            return np.zeros((n, 0))
    return null
