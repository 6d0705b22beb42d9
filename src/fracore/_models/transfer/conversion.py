"""From state equations to quotients, by Cramer's rule."""

from decimal import Decimal

import numpy as np

from fracore._arrays import Indices, Real
from fracore._errors import AccuracyError
from fracore._models.transfer.algebra import Quotient, add_summands
from fracore._models.transfer.determinants import determinant
from fracore._models.transfer.sums import PowerSum, with_coefficient_digits
from fracore._models.transfer.values import check_condition, near_corners
from fracore._numerics.sparsity import diagonal_blocks

Known = dict[bytes, list[PowerSum]]


@with_coefficient_digits
def _block_factors(E: Real, A: Real, order: Real) -> list[PowerSum]:
    """Return the determinant as its leading coefficient and a sum that leads with 1."""
    whole = determinant(E, A, order)
    if not whole:
        return [whole]
    lead = whole.coefficients[-1]
    monic = PowerSum(whole.powers, tuple(value / lead for value in whole.coefficients))
    return [PowerSum.single(0.0, lead), monic]


def _factors(E: Real, A: Real, order: Real, known: Known) -> list[PowerSum]:
    """Return the determinant in factors, from the diagonal blocks of its triangular form."""
    blocks = diagonal_blocks((E != 0) | (A != 0))
    if blocks is None:
        return [PowerSum((), ())]
    factors, placed = [], np.zeros((len(A), len(A)))
    for rows, columns in blocks:
        placed[rows, columns] = 1
        parts = E[np.ix_(rows, columns)], A[np.ix_(rows, columns)], order[columns]
        key = b"".join(part.tobytes() for part in parts)
        if key not in known:
            known[key] = _block_factors(*parts)
        factors += known[key]
    return [*factors, PowerSum.single(0.0, Decimal(round(np.linalg.det(placed))))]


def _channel(E: Real, A: Real, b: Real, c: Real, d: float, order: Real, known: Known) -> Quotient:
    """Return the transfer function from one input to one output.

    States that zeros in the matrices cut off make the same blocks above and below the line, and so
    they cancel.
    """
    below = _factors(E, A, order, known)
    if not all(below):
        raise AccuracyError("the determinant of this system cannot be told from rounding noise")
    bordered = np.vstack([np.column_stack([A, b]), -np.append(c, d)])
    return Quotient.of(_factors(np.pad(E, (0, 1)), bordered, np.append(order, 1.0), known), below)


def transfer_matrix(
    E: Real, A: Real, B: Real, C: Real, D: Real, order: Real
) -> list[list[tuple[Quotient, tuple[Quotient, ...]]]]:
    """Return ``C (E diag(s^order) - A)^-1 B + D`` as p lists of m quotients.

    Each comes with its summands, if subsystems of several orders work side by side.
    """
    known: Known = {}
    links = (E != 0) | (A != 0) | np.eye(len(A), dtype=bool)
    groups = [states for states, _ in diagonal_blocks(links | links.T) or []]

    def entry(i: int, j: int) -> tuple[Quotient, tuple[Quotient, ...]]:
        def through(x: Indices, d: float) -> Quotient:
            return _channel(E[np.ix_(x, x)], A[np.ix_(x, x)], B[x, j], C[i, x], d, order[x], known)

        used = [x for x in groups if B[x, j].any() and C[i, x].any()]
        states = np.sort(np.concatenate([np.zeros(0, np.intp), *used]))
        quotient = through(states, D[i, j])
        long = [factor for factor in quotient.above + quotient.below if len(factor) > 5]
        if long:
            check_condition(quotient, near_corners(long))
        if len(used) < 2 or len(set(order[states].tolist())) < 2:
            return quotient, ()
        direct = Quotient(Decimal.from_float(D[i, j]))
        return quotient, add_summands([], [direct, *(through(x, 0.0) for x in used)])

    return [[entry(i, j) for j in range(B.shape[1])] for i in range(len(C))]
