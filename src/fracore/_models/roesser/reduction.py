"""Row reduction of ``G = E diag(z1 I, z2 I) - A`` at infinity, by a shuffle algorithm.

z1 and z2 stand for the two derivatives, and their inverses a and b for the two integrals.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Indices, Real, without_float_warnings
from fracore._errors import IrregularPencilError, warn_accuracy
from fracore._numerics.accuracy import ROESSER_RESPONSE
from fracore._numerics.elimination.dense import eliminate, undecidable
from fracore._numerics.pencils.row_reduction import BalancedPencil
from fracore._numerics.pencils.shuffle import ShuffledRows
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared

Pair = tuple[int, int]
Polynomial = dict[Pair, Real]
"""The sum of ``a^i b^j matrix`` over its items ``(i, j): matrix``."""

# With these orders no two monomials in z1 and z2 are the same power of one variable.
_UNRELATED_ORDERS = (1.0, 0.5**0.5)
# The noise of a reduced form is this many times the rounding of an inner product, and of the pivots
# if there were any. It is capped, since what is below it is set to zero.
_STANDARD_NOISE_FACTOR = 4
_DESCRIPTOR_NOISE_FACTOR = 64
_MOST_NOISE = 1e-11


@dataclass(frozen=True, eq=False)
class ReducedForm:
    """``G^-1 = diag(a^i b^j) (I - feedback)^-1 left``, with the (i, j) of each state in `shifts`.

    `feedback` has no negative power and no constant term. Negative powers in `left` differentiate.
    A sum of these matrices counts as 0 below the share `noise` of the size of its terms.
    `degree` is that of det G in z1 and in z2.
    """

    feedback: Polynomial
    left: Polynomial
    shifts: Indices
    noise: float
    degree: Pair


def _pencil(E: Real, A: Real, horizontal: int) -> BalancedPencil:
    counts = horizontal, len(A) - horizontal
    return BalancedPencil(E, A, np.repeat(_UNRELATED_ORDERS, counts), DEFAULT_TOL)


def is_identity(E: Real) -> bool:
    """Tell whether a model is a standard one."""
    return np.array_equal(E, np.eye(len(E)))


def check_regular(E: Real, A: Real, horizontal: int) -> None:
    """Refuse a model whose determinant vanishes identically."""
    if not is_identity(E) and not _pencil(E, A, horizontal).is_regular():
        raise IrregularPencilError(
            "the model is irregular: det(E diag(p^order1, s^order2) - A) is zero for every p and "
            "s, so the equations have no unique solution"
        )


def _as_polynomial(table: Real, origin: Pair) -> Polynomial:
    """Return the nonzero matrices of an (n, I, J, n) table whose constant term is at `origin`."""
    nonzero = np.argwhere(table.any(axis=(0, 3))).tolist()
    return {(i - origin[0], j - origin[1]): table[:, i, j] for i, j in nonzero}


def _without_noise(samples: Real) -> Real:
    return np.asarray(samples * (cleared(samples) != 0))


class _PolynomialRows(ShuffledRows):
    """The polynomial rows ``[P | L]`` with ``L G diag(a^i b^j) = P``, under the shuffle algorithm.

    `table` is (samples, n, I, J, 2 n), and the constant term is at `origin`. The leading matrix is
    the constant term of P. A shift divides a combination of rows by a or by b, and `divisions`
    counts those. A `variable` is 0 for a and 1 for b.
    """

    def __init__(self, table: Real, pencil: BalancedPencil, weights: Real) -> None:
        arithmetic = StochasticArithmetic(DEFAULT_TOL)
        self.table = arithmetic.sample(table)
        self.origin = [0, 0]
        super().__init__(arithmetic, *self._lead_and_rest())
        self.weights = weights
        self.divisions = [0, 0]
        self.row_scales = np.exp2(pencil.row_exponents)

    def _lead_and_rest(self) -> tuple[Real, Real]:
        """Return copies of the constant term of P, and of the whole table with flat rows."""
        i, j = self.origin
        sample_count, n = self.table.shape[:2]
        return self.table[:, :, i, j, :n].copy(), self.table.reshape(sample_count, n, -1).copy()

    def shift(self, rows: Indices) -> None:
        """Take a factor a or b out of det P.

        With two variables, a row that has no constant term need not be a multiple of either. So
        the combination to divide is sought in the table, and the elimination starts afresh.
        """
        bounds = self._degree_bound(0), self._degree_bound(1)
        for degree, variable in itertools.product(range(max(bounds) + 1), (0, 1)):
            if degree > bounds[variable]:
                continue
            v = self._null_row(variable, degree)
            if v is not None:
                self._divide(variable, v)
                self.lead, self.rest = self._lead_and_rest()
                self.pivots[:] = -1
                return
        raise ValueError(
            "the index of this model is infinite: in det(E diag(p^order1, s^order2) - A) no "
            "term has both the highest power of p and the highest power of s. Its series "
            "has no first term, and its boundary values do not give a well-posed problem. "
            "The transfer matrix and the characteristic polynomial are still available."
        )

    def _at_zero(self, variable: int) -> Real:
        """Return P where one variable is 0, as (samples, n, powers of the other, n)."""
        P: Real = np.moveaxis(self.table, 2 + variable, 0)[self.origin[variable]]
        P = P[:, :, self.origin[1 - variable] :, : self.n]
        degree = np.flatnonzero(P[0].any(axis=(0, 2))).max(initial=0)
        return P[:, :, : degree + 1]

    def _degree_bound(self, variable: int) -> int:
        """Return the sum of the row degrees of `_at_zero`. No null row needs a higher degree."""
        P = self._at_zero(variable)[0]
        powers = P.any(axis=2) * np.arange(P.shape[1])
        return int(powers.max(axis=1).sum())

    def _null_row(self, variable: int, degree: int) -> Real | None:
        """Return a polynomial row v with ``v P = 0`` where a variable is 0, if there is one.

        It is (samples, degree + 1, n), a left null vector of the block Toeplitz matrix of P.
        """
        P = self._at_zero(variable)
        sample_count, n, length, _ = P.shape
        count = (degree + 1) * n
        check_memory(
            4.0 * sample_count * count * (count + length * n), "the reduction of this model"
        )
        blocks = np.zeros((sample_count, degree + 1, n, length + degree, n))
        for k in range(degree + 1):
            blocks[:, k, :, k : k + length] = P
        toeplitz = blocks.reshape(sample_count, count, -1)
        combinations = self.arithmetic.sample(np.eye(count))
        pivots = np.full(count, -1)
        weights = np.tile(self.weights, length + degree)
        eliminate(self.arithmetic, toeplitz, combinations, pivots=pivots, weights=weights)
        null_rows = np.flatnonzero(pivots < 0)
        if not null_rows.size:
            return None
        return _without_noise(combinations[:, null_rows[0]]).reshape(sample_count, degree + 1, n)

    def _divide(self, variable: int, v: Real) -> None:
        """Replace a row by ``v [P | L]``, over the variable that it is a multiple of."""
        sample_count, count, n = v.shape
        own_axis, other_axis = 2 + variable, 3 - variable
        # Make room for one lower power of this variable, and for the powers of the other in v.
        padding = [(0, 0)] * self.table.ndim
        padding[own_axis] = (1, 0)
        padding[other_axis] = (0, count - 1)
        self.table = np.pad(self.table, padding)
        self.origin[variable] += 1
        self.divisions[variable] += 1

        multiples = np.concatenate([np.roll(self.table, k, other_axis) for k in range(count)], 1)
        row = self.arithmetic.product(
            v.reshape(sample_count, 1, -1), multiples.reshape(sample_count, count * n, -1)
        )
        row = _without_noise(row).reshape(sample_count, *self.table.shape[2:])
        row_axis = own_axis - 1
        # By the choice of v, the row's part in P vanishes where the variable does.
        np.moveaxis(row, row_axis, 0)[self.origin[variable], ..., :n] = 0

        constant_term = v[0, 0]
        if not constant_term.any():
            raise undecidable()
        replaced = np.argmax(np.abs(constant_term) / self.row_scales)
        self.table[:, replaced] = np.roll(row, -1, row_axis) / constant_term[replaced]
        self._trim()

    def _trim(self) -> None:
        """Drop the highest and lowest powers that no row has, but keep the constant term."""
        kept = []
        for variable, origin in enumerate(self.origin):
            used = np.flatnonzero(self.table[0].any(axis=(0, 2 - variable, 3)))
            kept.append(slice(min(int(used[0]), origin), max(int(used[-1]), origin) + 1))
        self.table = self.table[:, :, kept[0], kept[1]]
        self.origin = [self.origin[0] - kept[0].start, self.origin[1] - kept[1].start]


def _reduce_descriptor(E: Real, A: Real, horizontal: int, *, shifts: Indices) -> ReducedForm:
    n = len(A)
    differentiated = E.any(axis=0)
    # At first, P is G diag(a^i b^j) and L is the identity.
    table = np.zeros((n, 2, 2, 2 * n))
    table[:, 0, 0] = np.hstack([np.where(differentiated, E, -A), np.eye(n)])
    table[:, 1, 0, :n] = -A * shifts[:, 0]
    table[:, 0, 1, :n] = -A * shifts[:, 1]
    pencil = _pencil(E, A, horizontal)
    rows = _PolynomialRows(table, pencil, pencil.weights(pencil.order * differentiated))
    # Each shift takes a factor a or b out of det P, which has at most n of them.
    rows.shuffle(rows.weights, most_rounds=n + 1)
    reduced = cleared(rows.rest).reshape(rows.table.shape[1:])
    pivot_error = rows.arithmetic.pivot_error
    if pivot_error > ROESSER_RESPONSE.promised:
        warn_accuracy(
            "E is so nearly of lower rank or higher index that rounding may have changed the "
            "equations of this model"
        )
    origin = rows.origin[0], rows.origin[1]
    # P is now I - feedback. Subtracting from 0.0 makes no negative zeros.
    feedback = _as_polynomial(0.0 - reduced[..., :n], origin)
    del feedback[0, 0]
    degree1, degree2 = (shifts.sum(axis=0) - rows.divisions).tolist()
    return ReducedForm(
        feedback=feedback,
        left=_as_polynomial(reduced[..., n:], origin),
        shifts=shifts,
        noise=min(_DESCRIPTOR_NOISE_FACTOR * (n * EPS + pivot_error), _MOST_NOISE),
        degree=(degree1, degree2),
    )


@without_float_warnings
def reduce_model(E: Real, A: Real, horizontal: int) -> ReducedForm:
    """Return the form of a regular model, or refuse it if its index is infinite."""
    n = len(A)
    vertical = np.arange(n) >= horizontal
    differentiated = E.any(axis=0)
    shifts = np.column_stack([differentiated & ~vertical, differentiated & vertical])
    if not is_identity(E):
        return _reduce_descriptor(E, A, horizontal, shifts=shifts.astype(np.intp))
    terms = {(1, 0): A * ~vertical, (0, 1): A * vertical}
    return ReducedForm(
        feedback={power: G for power, G in terms.items() if G.any()},
        left={(0, 0): E},
        shifts=shifts.astype(np.intp),
        noise=_STANDARD_NOISE_FACTOR * n * EPS,
        degree=(horizontal, n - horizontal),
    )
