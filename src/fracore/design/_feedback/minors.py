"""``det(M(s) + B F C) = γ`` as linear equations in the minors of F.

By the Cauchy-Binet formula the determinant is ``Σ det F[I, J] det [[M, -B[:, I]], [C[J], 0]]``
over all sets of inputs I and outputs J of equal size. Each power of s gives one equation. If
those contradict each other, no F exists. With one input or one output the minors are the entries
of F, so the equations decide the question.
"""

from dataclasses import dataclass

import numpy as np

from fracore._arrays import Real
from fracore._numerics.linear_equations import echelon, has_reliable_pivots, kernel, rows_at_pivots
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared, significant
from fracore.design._feedback.determinant import Determinant

# The expansion is exponential in the size, unless the matrices are sparse.
_MOST_TERMS = 60_000
_MOST_MONOMIALS = 512
# The range of the balanced γ in which the equations are formed, well inside that of doubles.
_LEAST_GAMMA, _LARGEST_GAMMA = 1e-280, 1e280
# Powers of s are the same if they differ by less than this share of the lowest order.
_SAME_POWER = 1e-9

_Polynomials = dict[tuple[int, int], Real]
"""Samples of the coefficient of each monomial, keyed by two sets that are the bits of integers."""


@dataclass(frozen=True)
class Relaxation:
    """The entries of F in one solution, or None if there is none; and whether there is no other."""

    gain: Real | None
    unique: bool


def relax(problem: Determinant) -> Relaxation | None:
    """Solve the equations as if the minors were independent; None if too large or too inexact."""
    gamma = np.exp(problem.log_gamma).real
    if not _LEAST_GAMMA < abs(gamma) < _LARGEST_GAMMA:
        return None
    arithmetic = StochasticArithmetic(DEFAULT_TOL)
    bordered = _bordered_determinants(problem, arithmetic)
    if not bordered or not all(np.isfinite(each).all() for each in bordered.values()):
        return None
    open_loop = bordered.pop((0, 0), 0 * next(iter(bordered.values())))
    equations = _by_power_of_s(problem, np.stack([*bordered.values(), -open_loop], axis=2))
    equations *= significant(equations)

    # γ has a right side of its own, because it may be too small to show beside the open loop's.
    matrix, open_side = equations[:, :, :-1], equations[:, :, -1:]
    right = np.concatenate([open_side, np.zeros_like(open_side)], axis=2)
    right[:, 0, 1] = arithmetic.sample(np.array([[gamma]]))[:, 0, 0]
    reduced, right, pivots = echelon(arithmetic, matrix, right)
    right = (right * significant(right)).sum(axis=2, keepdims=True)
    is_reliable = has_reliable_pivots(arithmetic)
    if significant(right)[pivots < 0].any():
        return Relaxation(gain=None, unique=True) if is_reliable else None

    minors = cleared(rows_at_pivots(right, pivots, len(bordered)))[:, 0]
    null_space, _ = kernel(reduced, pivots)
    undetermined = np.count_nonzero(significant(null_space), axis=1) > 0
    gain = np.zeros(problem.units.shape)
    determined = np.zeros(gain.shape, bool)
    for k, (inputs, outputs) in enumerate(bordered):
        if inputs.bit_count() == 1:
            entry = inputs.bit_length() - 1, outputs.bit_length() - 1
            gain[entry] = minors[k]
            determined[entry] = not undetermined[k]
    return Relaxation(gain, unique=bool(determined.all()) and is_reliable)


def _by_power_of_s(problem: Determinant, coefficients: Real) -> Real:
    """Add up the rows of the monomials that are the same power of s, with the powers ascending."""
    powers = np.zeros(1)
    for states in problem.states_by_order:
        multiples = np.arange(states.sum() + 1) * problem.order[states.argmax()]
        powers = (multiples[:, None] + powers).ravel()
    # Powers that are nearly equal share an equation, which can only let more solutions through.
    ascending = np.argsort(powers)
    gaps = np.diff(powers[ascending], prepend=-np.inf)
    starts = np.flatnonzero(gaps > _SAME_POWER * problem.order.min())
    return np.asarray(np.add.reduceat(coefficients[:, ascending], starts, axis=1))


def _bordered_determinants(
    problem: Determinant, arithmetic: StochasticArithmetic
) -> _Polynomials | None:
    """Return the bordered determinant of each (I, J), or None if the expansion is too large.

    They are polynomials in one variable for each order. The Laplace expansion goes row by row,
    without division, and keys its partial sums by the columns and the outputs used so far.
    """
    n = len(problem.A)
    states_by_order = problem.states_by_order
    # Monomials are numbered in a mixed radix, with a digit for the degree in each variable.
    strides = np.cumprod([1, *(states_by_order.sum(axis=1) + 1.0)])
    if strides[-1] > _MOST_MONOMIALS:
        return None
    monomials = int(strides[-1])
    stride_of_state = (strides[:-1] @ states_by_order).astype(int)

    constant = np.block([[-problem.A, -problem.B], [problem.C, 0 * problem.units.T]])
    dynamic = np.pad(problem.E, ((0, len(problem.C)), (0, problem.B.shape[1])))
    nonzero = (constant != 0) | (dynamic != 0)
    constant, dynamic = arithmetic.sample(constant), arithmetic.sample(dynamic)

    def times_entry(polynomial: Real, i: int, j: int) -> Real:
        term = polynomial * constant[:, i, j, None]
        if dynamic[0, i, j]:
            stride = stride_of_state[j]
            term[:, stride:] += polynomial[:, :-stride] * dynamic[:, i, j, None]
        return arithmetic.disturb(term)

    sums: _Polynomials = {(0, 0): arithmetic.sample(np.eye(1, monomials))[:, 0]}
    terms = 0
    for i, row in enumerate(nonzero):
        columns = np.flatnonzero(row).tolist()
        terms += len(sums) * len(columns)
        if terms > _MOST_TERMS:
            return None
        # A state's column that no later row can fill must be filled by now.
        required = sum(1 << j for j in np.flatnonzero(~nonzero[i + 1 :, :n].any(axis=0)).tolist())
        output_bit = 0
        extended: _Polynomials = {}
        if i >= n:
            # The row of an output may also be left out.
            output_bit = 1 << (i - n)
            extended = {key: sums[key] for key in sums if key[0] & required == required}
        for (used, outputs), polynomial in sums.items():
            for j in columns:
                now_used = used | 1 << j
                if now_used == used or now_used & required != required:
                    continue
                term = times_entry(polynomial, i, j)
                inversions = (used >> j).bit_count()
                key = now_used, outputs | output_bit
                extended[key] = extended.get(key, 0) + (-term if inversions % 2 else term)
        sums = extended
    return {(used >> n, outputs): polynomial for (used, outputs), polynomial in sums.items()}
