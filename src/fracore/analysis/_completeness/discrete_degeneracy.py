"""The states that a discrete-time system cannot be in at a given step, with no input.

Ranks are decided in stochastic arithmetic. Where rounding hides them, arithmetic modulo a prime
can still prove that a rank is full.
"""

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
from fracore.analysis._dynamic_part import DynamicPart, noiseless_product, with_first_coefficient

# The work grows with the square of the number of steps.
_MOST_STEPS = 2000
# The product of two residues fits in 64 bits.
_PRIME = 2**31 - 1
# The states are rescaled when their size leaves this range.
_SMALLEST_SIZE, _LARGEST_SIZE = 1e-30, 1e30
# A smaller entry may underflow in the steps to come, and then pass for a zero.
_NEAR_UNDERFLOW = 1e-250
# A pivot with a larger relative error is on its way to being lost in rounding.
_FADING_PIVOT_ERROR = 1e5 * EPS

Residues = NDArray[np.int64]


def _residues(values: Real) -> Residues:
    """Return doubles, which are fractions, modulo a prime."""
    ratios = map(float.as_integer_ratio, values.ravel().tolist())
    residues = [top * pow(bottom, -1, _PRIME) % _PRIME for top, bottom in ratios]
    return np.array(residues, np.int64).reshape(values.shape)


def _modular_rank(matrix: Residues) -> int:
    """Return the rank modulo the prime, which is a lower bound on the true rank."""
    rank = 0
    while matrix.any():
        i, j = np.argwhere(matrix)[0]
        matrix = (matrix * matrix[i, j] - np.outer(matrix[:, j], matrix[i])) % _PRIME
        rank += 1
    return rank


@dataclass(frozen=True)
class Recursion:
    """``z[k+1] = Σ_r A[r] z[k-r] - Σ_(j>1) c_j z[k+1-j]``, with the c_j of `order` to `last_lag`.

    A[0] includes c_1. The initial conditions are z[0], and what past states add through `past`:
    its row r, as (n, columns), enters z[r+1]. A transition is the map from them to a later z.
    """

    A: Real
    past: Real
    order: Real
    last_lag: float

    @property
    def memoryless(self) -> bool:
        """Whether the next state depends on the present one alone."""
        has_delays = self.past.any() or self.A[1:].any()
        return self.last_lag <= 1 and not has_delays

    def _initial_terms(self) -> Real:
        """Return what the initial conditions add at steps 0, 1, ..., as (steps, n, columns)."""
        count, n, columns = self.past.shape
        terms = np.zeros((count + 1, n, n + columns))
        terms[0, :, :n] = np.eye(n)
        terms[1:, :, n:] = self.past
        return terms

    def _check_size(self, steps: int) -> None:
        if steps > _MOST_STEPS:
            raise ValueError(
                f"t_final is {steps} steps, and the limit for this system is {_MOST_STEPS}"
            )
        check_memory(6.0 * steps * self._initial_terms()[0].size, "the transition matrices")

    def _depth(self, step: int) -> int:
        """Return the last j whose c_j acts at a step."""
        return int(min(step, max(self.last_lag, 1)))

    def modular_transition(self, steps: int) -> Residues:
        """Return the transition to z[steps], modulo the prime."""
        self._check_size(steps)
        initial = _residues(self._initial_terms())
        A, order = _residues(self.A), _residues(self.order)
        c = np.ones((steps + 1, len(order)), np.int64)
        z = np.zeros((steps + 1, *initial.shape[1:]), np.int64)
        z[: len(initial)] = initial[: steps + 1]
        for k in range(1, steps + 1):
            # c_k = c_(k-1) (k - 1 - order) / k
            ratio = (k - 1 - order) % _PRIME * pow(k, -1, _PRIME) % _PRIME
            c[k] = c[k - 1] * ratio % _PRIME
            for r, matrix in enumerate(A[:k]):
                z[k] += (matrix[:, :, None] * z[k - 1 - r] % _PRIME).sum(axis=1)
            depth = self._depth(k)
            z[k] -= (c[depth:1:-1, :, None] * z[k - depth : k - 1] % _PRIME).sum(axis=0)
            z[k] %= _PRIME
        return np.asarray(z[steps])

    def support(self, steps: int) -> Mask:
        """Mark the entries of the transition that are not zero, however small they are."""
        if not self.memoryless:
            return np.asarray(self.modular_transition(steps) != 0)
        # A power of the pattern, by repeated squaring.
        support = np.eye(len(self.order), dtype=bool)
        square = self.A[0] != 0
        while steps:
            if steps % 2:
                support = support @ square
            square = square @ square
            steps //= 2
        return support

    def sampled_A(self, arithmetic: StochasticArithmetic) -> list[Real]:
        """Return the samples of each A. A diagonal entry is as uncertain as the order in it."""
        samples = [arithmetic.sample(matrix) for matrix in self.A]
        includes_order = (self.A[0].diagonal() != 0) & (self.last_lag > 0)
        orders = np.diag(np.where(includes_order, self.order, 0.0))
        samples[0] += arithmetic.sample(orders) - orders
        return samples

    def sampled_transitions(self, steps: int, arithmetic: StochasticArithmetic) -> Iterator[Real]:
        """Yield the samples of the transitions to z[0], z[1], ..., each up to a factor."""
        self._check_size(steps)
        initial = np.array([arithmetic.sample(matrix) for matrix in self._initial_terms()])
        A = self.sampled_A(arithmetic)
        c = np.array([coefficients(order, steps + 1) for order in self.order.tolist()]).T
        z: Real = np.zeros((steps + 1, *initial.shape[1:]))
        z[: len(initial)] = initial[: steps + 1]
        yield z[0]
        for k in range(1, steps + 1):
            depth = self._depth(k)
            remembered = np.einsum("ji,jlic->lic", c[depth:1:-1], z[k - depth : k - 1])
            z[k] -= arithmetic.disturb(remembered)
            for r, matrix in enumerate(A[:k]):
                z[k] = arithmetic.product(matrix, z[k - 1 - r], z[k])
            size = np.abs(z[k]).max()
            if size and not _SMALLEST_SIZE < size < _LARGEST_SIZE:
                z[:] = np.ldexp(z, -np.frexp(size)[1])
            yield z[k]


def free_recursion(dynamics: DiscreteDynamics, part: DynamicPart) -> Recursion | None:
    """Return the free motion of the dynamic part, unless delayed states enter its constraints."""
    n, size = part.V.shape
    delay_count = len(dynamics.A) - 1
    # The delayed states are the last entries of the part's v.
    delayed = slice(part.B.shape[1] - n * delay_count, None)
    if not part.is_standard or part.W[:, delayed].any():
        return None
    if delay_count and not part.proper:
        return None
    present = with_first_coefficient(part.A, part.order, memory=dynamics.memory)
    matrices = part.B[:, delayed].reshape(size, delay_count, n).swapaxes(0, 1)
    past = np.zeros((delay_count, size, delay_count, n))
    for r in range(delay_count):
        past[r, :, : delay_count - r] = matrices[r:].swapaxes(0, 1)
    return Recursion(
        A=np.array([present, *(noiseless_product(matrix, part.V) for matrix in matrices)]),
        past=past.reshape(delay_count, size, delay_count * n),
        order=part.order,
        last_lag=float(dynamics.equations.last_lags.max(initial=0)),
    )


@without_float_warnings
def lost_directions(recursion: Recursion, steps: int, tol: float | None) -> Real:
    """Return independent columns v with ``v' z[steps] = 0`` for all initial conditions."""
    n = len(recursion.order)
    arithmetic = StochasticArithmetic(as_tolerance(tol, default=DEFAULT_TOL))
    if not n:
        return np.zeros((0, 0))
    weights = 1 / balance_pencil(np.eye(n), np.abs(recursion.A).max(axis=0), 1.0)[1]
    method = _lost_without_memory if recursion.memoryless else _lost_with_memory
    return method(recursion, steps, arithmetic=arithmetic, weights=weights)


def _lost_without_memory(
    recursion: Recursion, steps: int, *, arithmetic: StochasticArithmetic, weights: Real
) -> Real:
    """Follow the range of the powers of A, which shrinks for at most n steps."""
    n = len(recursion.order)
    A = recursion.sampled_A(arithmetic)[0]
    basis = arithmetic.sample(np.eye(n))
    null = np.zeros((n, 0))
    for _ in range(steps):
        rank_before = basis.shape[2]
        # A fresh basis at each step stays well conditioned.
        basis, null = _range_and_null(arithmetic.product(A, basis), weights, arithmetic)
        if basis.shape[2] in (0, rank_before):
            break
    return null


def _lost_with_memory(
    recursion: Recursion, steps: int, *, arithmetic: StochasticArithmetic, weights: Real
) -> Real:
    """Follow the rank of the transitions, and believe a drop only if it comes in one step.

    A direction that fades into rounding over several steps is not lost.
    """
    n = len(recursion.order)
    null = np.zeros((n, 0))
    was_fading = False
    for transition in recursion.sampled_transitions(steps, arithmetic):
        lost_before = null.shape[1]
        arithmetic.pivot_error = 0.0
        null = _range_and_null(transition, weights, arithmetic)[1]
        has_faded = was_fading and null.shape[1] > lost_before
        if has_faded or _is_out_of_range(transition[0]):
            if _modular_rank(recursion.modular_transition(steps)) < n:
                raise undecided(steps)
            return np.zeros((n, 0))
        was_fading = arithmetic.pivot_error > _FADING_PIVOT_ERROR
    return null


def _is_out_of_range(matrix: Real) -> bool:
    sizes = np.abs(matrix)
    return sizes[sizes > 0].min(initial=1.0) < _NEAR_UNDERFLOW or not np.isfinite(sizes).all()


def _range_and_null(
    samples: Real, weights: Real, arithmetic: StochasticArithmetic
) -> tuple[Real, Real]:
    """Return the samples of a basis of a matrix's range, and the vectors orthogonal to it."""
    rows = samples.swapaxes(1, 2).copy()
    no_right_side = rows[:, :, :0].copy()
    pivots = np.full(samples.shape[2], -1)
    eliminate(arithmetic, rows, no_right_side, pivots=pivots, weights=weights)
    return rows[:, pivots >= 0].swapaxes(1, 2), cleared(kernel(rows, pivots)[0])
