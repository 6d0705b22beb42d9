"""``det(M(s) + B F C) = γ`` as linear equations in the minors of F.

By the Cauchy-Binet formula the determinant is ``Σ det F[I, J] det [[M, -B[:, I]], [C[J], 0]]``
over all sets of inputs I and outputs J of equal size. Each power of s gives one equation. If
those contradict each other, no F exists. With one input or one output the minors are the entries
of F, so the equations decide the question.
"""

from dataclasses import dataclass

import numpy as np

from fracore._arrays import Real
from fracore._numerics import linear_equations as rows
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared, significant
from fracore.design._feedback.determinant import Determinant

# The expansion is exponential in the size, unless the matrices are sparse.
_MOST_TERMS = 60_000
_MOST_MONOMIALS = 512

Minor = tuple[int, int]


@dataclass(frozen=True)
class Relaxation:
    """The entries of F in one solution, or None if there is none; and whether there is no other."""

    gain: Real | None
    unique: bool


def _bordered(problem: Determinant, arithmetic: StochasticArithmetic) -> dict[Minor, Real] | None:
    """Return the coefficients of each monomial in each bordered determinant, by bit sets (I, J).

    They are expanded row by row, without division, keyed by the columns and outputs used so far.
    """
    n, kinds = len(problem.A), problem.by_order.any(axis=0)
    strides = np.cumprod([1, *(kinds.sum(axis=1) + 1.0)])
    if strides[-1] > _MOST_MONOMIALS:
        return None
    shifts, count = (strides[:-1] @ kinds).astype(int), int(strides[-1])
    constant = np.block([[-problem.A, -problem.B], [problem.C, 0 * problem.units.T]])
    dynamic = np.pad(problem.E, ((0, len(problem.C)), (0, problem.B.shape[1])))
    used = (constant != 0) | (dynamic != 0)
    constant, dynamic = arithmetic.sample(constant), arithmetic.sample(dynamic)
    sums, work = {(0, 0): arithmetic.sample(np.eye(1, count))[:, 0]}, 0
    for i, row in enumerate(used):
        # A state's column that no later row can fill must be filled by now.
        due = sum(1 << j for j in np.flatnonzero(~used[i + 1 :, :n].any(axis=0)).tolist())
        output, columns = (1 << i) >> n, np.flatnonzero(row).tolist()
        later = {key: value for key, value in sums.items() if output and key[0] & due == due}
        work += len(sums) * len(columns)
        if work > _MOST_TERMS:
            return None
        for (taken, outputs), value in sums.items():
            for j in columns:
                key = taken | 1 << j, outputs | output
                if key[0] == taken or key[0] & due != due:
                    continue
                term = value * constant[:, i, j, None]
                if dynamic[0, i, j]:
                    term[:, shifts[j] :] += value[:, : -shifts[j]] * dynamic[:, i, j, None]
                arithmetic.disturb(term)
                later[key] = later.get(key, 0) + (-term if (taken >> j).bit_count() % 2 else term)
        sums = later
    return {(taken >> n, outputs): value for (taken, outputs), value in sums.items()}


def relax(problem: Determinant) -> Relaxation | None:
    """Solve the equations as if the minors were independent; None if too large or in doubt."""
    arithmetic, gamma = StochasticArithmetic(DEFAULT_TOL), np.exp(problem.log_gamma).real
    found = _bordered(problem, arithmetic) if 1e-280 < abs(gamma) < 1e280 else None
    if not found or not all(np.isfinite(value).all() for value in found.values()):
        return None
    powers = np.zeros(1)
    for states in np.asarray(problem.by_order.any(axis=0)):
        steps = np.arange(states.sum() + 1) * problem.order[states.argmax()]
        powers = (steps[:, None] + powers).ravel()
    # Powers that are nearly equal share an equation, which can only let more solutions through.
    ascending = np.argsort(powers)
    starts = np.flatnonzero(
        np.diff(powers[ascending], prepend=-np.inf) > 1e-9 * problem.order.min()
    )
    open_loop = found.pop((0, 0), 0 * next(iter(found.values())))
    table = np.stack([*found.values(), -open_loop], axis=2)
    table = np.add.reduceat(table[:, ascending], starts, axis=1)
    table *= significant(table)
    # The terms without γ go first, because γ may be too small to show beside the open loop's.
    right = np.concatenate([table[:, :, -1:], np.zeros_like(table[:, :, -1:])], axis=2)
    right[:, 0, 1] = arithmetic.sample(np.array([[gamma]]))[:, 0, 0]
    lead, rest, pivots = rows.echelon(arithmetic, table[:, :, :-1], right)
    rest = (rest * significant(rest)).sum(axis=2, keepdims=True)
    if significant(rest)[pivots < 0].any():
        return Relaxation(None, True) if rows.has_reliable_pivots(arithmetic) else None
    values = cleared(rows.rows_at_pivots(rest, pivots, len(found)))[:, 0]
    loose = np.count_nonzero(significant(rows.kernel(lead, pivots)[0]), axis=1)
    gain, fixed = np.zeros(problem.units.shape), np.zeros(problem.units.shape, bool)
    for k, (inputs, outputs) in enumerate(found):
        if inputs.bit_count() == 1:
            place = inputs.bit_length() - 1, outputs.bit_length() - 1
            gain[place], fixed[place] = values[k], not loose[k]
    return Relaxation(gain, bool(fixed.all()) and rows.has_reliable_pivots(arithmetic))
