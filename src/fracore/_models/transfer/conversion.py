"""From state equations to quotients, by Cramer's rule."""

from decimal import Decimal

import numpy as np

from fracore._arrays import Indices, Real
from fracore._errors import AccuracyError
from fracore._models.transfer.algebra import Quotient, add_summands
from fracore._models.transfer.determinants import determinant
from fracore._models.transfer.sums import PowerSum, with_coefficient_digits
from fracore._models.transfer.values import check_condition, is_long, near_corners
from fracore._numerics.sparsity import diagonal_blocks


@with_coefficient_digits
def _block_factors(E: Real, A: Real, order: Real) -> list[PowerSum]:
    """Return the determinant as its leading coefficient and a monic sum."""
    whole = determinant(E, A, order)
    if not whole:
        return [whole]
    leading = whole.coefficients[-1]
    monic = PowerSum(whole.powers, tuple(value / leading for value in whole.coefficients))
    return [PowerSum.single(0.0, leading), monic]


class _CramersRule:
    """The transfer functions of one system. They share the determinants of diagonal blocks."""

    def __init__(self, E: Real, A: Real, order: Real) -> None:
        self._E, self._A, self._order = E, A, order
        self._factors_of_block: dict[bytes, list[PowerSum]] = {}
        coupled = (E != 0) | (A != 0) | np.eye(len(A), dtype=bool)
        self._subsystems = [states for states, _ in diagonal_blocks(coupled | coupled.T) or []]

    def _determinant_factors(self, E: Real, A: Real, order: Real) -> list[PowerSum]:
        """Return the determinant in factors, from the diagonal blocks of its triangular form."""
        blocks = diagonal_blocks((E != 0) | (A != 0))
        if blocks is None:
            return [PowerSum((), ())]
        factors = []
        permutation = np.zeros((len(A), len(A)))
        for rows, columns in blocks:
            permutation[rows, columns] = 1
            block = E[np.ix_(rows, columns)], A[np.ix_(rows, columns)], order[columns]
            key = b"".join(part.tobytes() for part in block)
            if key not in self._factors_of_block:
                self._factors_of_block[key] = _block_factors(*block)
            factors += self._factors_of_block[key]
        sign = Decimal(round(np.linalg.det(permutation)))
        return [*factors, PowerSum.single(0.0, sign)]

    def _quotient(self, states: Indices, *, b: Real, c: Real, d: float) -> Quotient:
        """Return the transfer function through some of the states.

        States that zeros in the matrices cut off make the same blocks above and below the line, and
        so they cancel.
        """
        block = np.ix_(states, states)
        E, A, order = self._E[block], self._A[block], self._order[states]
        below = self._determinant_factors(E, A, order)
        if not all(below):
            raise AccuracyError("the determinant of this system cannot be told from rounding noise")
        # The numerator is the determinant of Rosenbrock's system matrix.
        bordered = np.vstack([np.column_stack([A, b[states]]), -np.append(c[states], d)])
        above = self._determinant_factors(np.pad(E, (0, 1)), bordered, np.append(order, 1.0))
        return Quotient.of(above, below)

    def entry(self, b: Real, c: Real, d: float) -> tuple[Quotient, tuple[Quotient, ...]]:
        """Return the transfer function from one input to one output, and its summands if any."""
        subsystems = [states for states in self._subsystems if b[states].any() and c[states].any()]
        states = np.sort(np.concatenate([np.zeros(0, np.intp), *subsystems]))
        quotient = self._quotient(states, b=b, c=c, d=d)
        long_factors = [factor for factor in quotient.above + quotient.below if is_long(factor)]
        if long_factors:
            check_condition(quotient, near_corners(long_factors))
        if len(subsystems) < 2 or len(set(self._order[states].tolist())) < 2:
            return quotient, ()
        summands = [self._quotient(each, b=b, c=c, d=0.0) for each in subsystems]
        return quotient, add_summands([], [Quotient(Decimal.from_float(d)), *summands])


def transfer_matrix(
    E: Real, A: Real, B: Real, C: Real, D: Real, order: Real
) -> list[list[tuple[Quotient, tuple[Quotient, ...]]]]:
    """Return ``C (E diag(s^order) - A)^-1 B + D`` as p lists of m quotients.

    Each comes with its summands, if subsystems of several orders work side by side.
    """
    rule = _CramersRule(E, A, order)
    return [[rule.entry(B[:, j], C[i], D[i, j]) for j in range(B.shape[1])] for i in range(len(C))]
