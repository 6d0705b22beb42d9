"""Row reduction of ``G = E diag(z1 I, z2 I) - A`` at infinity, and the series that follows.

z1 and z2 stand for the two derivatives, and their inverses a and b for the two integrals.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import EPS, Indices, Real, without_float_warnings
from fracore._errors import IrregularPencilError, warn_accuracy
from fracore._numerics.elimination.dense import eliminate, undecidable
from fracore._numerics.pencils.row_reduction import BalancedPencil
from fracore._numerics.pencils.shuffle import ShuffledRows
from fracore._numerics.power_series import run_recurrence
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared

Pair = tuple[int, int]
Polynomial = dict[Pair, Real]
"""The sum of ``a^i b^j matrix`` over its items ``(i, j): matrix``."""

# With these orders no two monomials in z1 and z2 are the same power of one variable.
_UNRELATED_ORDERS = (1.0, 0.5**0.5)


@dataclass(frozen=True, eq=False)
class Form:
    """``G^-1 = diag(a^i b^j) (I - gaps)^-1 left``, with the (i, j) of each state in `shifts`.

    `gaps` has no negative power and no constant term. Negative powers in `left` differentiate.
    A sum of these matrices counts as 0 below the share `noise` of the size of its terms.
    `degree` is that of det G in z1 and in z2.
    """

    gaps: Polynomial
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


def _terms(table: Real, origin: Pair = (0, 0)) -> Polynomial:
    """Return the nonzero matrices of an (n, I, J, n) table."""
    places = np.argwhere(table.any(axis=(0, 3))).tolist()
    return {(i - origin[0], j - origin[1]): table[:, i, j] for i, j in places}


class _Rows(ShuffledRows):
    """The polynomial rows ``[P | L]`` with ``L G diag(a^i b^j) = P``, under the shuffle algorithm.

    `table` is (samples, n, I, J, 2 n), and the constant term is at `origin`. The leading matrix is
    the constant term of P. A shift divides a combination of rows by a or by b, and `divisions`
    counts those.
    """

    def __init__(self, table: Real, pencil: BalancedPencil, weights: Real) -> None:
        arithmetic = StochasticArithmetic(DEFAULT_TOL)
        self.table, self.origin = arithmetic.sample(table), [0, 0]
        super().__init__(arithmetic, *self._lead_and_rest())
        self.weights = weights
        self.divisions = [0, 0]
        self.row_scales = np.exp2(pencil.row_exponents)

    def _lead_and_rest(self) -> tuple[Real, Real]:
        """Return copies of the constant term of P, and of the whole table with flat rows."""
        (i, j), (sample_count, n) = self.origin, self.table.shape[:2]
        return self.table[:, :, i, j, :n].copy(), self.table.reshape(sample_count, n, -1).copy()

    def shift(self, rows: Indices) -> None:
        """Take a factor a or b out of det P.

        With two variables, a row that has no constant term need not be a multiple of either. So
        the combination to divide is sought in the table, and the elimination starts afresh.
        """
        # No null row needs a higher degree than the rows' degrees add up to.
        bounds = []
        for face in map(self._face, (0, 1)):
            powers = face[0].any(axis=2) * np.arange(face.shape[2])
            bounds.append(int(powers.max(axis=1).sum()))
        for degree, axis in itertools.product(range(max(bounds) + 1), (0, 1)):
            if degree <= bounds[axis] and (v := self._null_row(axis, degree)) is not None:
                self._divide(axis, v)
                self.lead, self.rest = self._lead_and_rest()
                self.pivots[:] = -1
                return
        raise ValueError(
            "the index of this model is infinite: in det(E diag(p^order1, s^order2) - A) no "
            "term has both the highest power of p and the highest power of s. Its series "
            "has no first term, and its boundary values do not give a well-posed problem. "
            "The transfer matrix and the characteristic polynomial are still available."
        )

    def _face(self, axis: int) -> Real:
        """Return P where one variable is 0, as (samples, n, powers of the other, n)."""
        face: Real = np.moveaxis(self.table, 2 + axis, 0)[self.origin[axis]]
        face = face[:, :, self.origin[1 - axis] :, : self.n]
        return face[:, :, : 1 + np.flatnonzero(face[0].any(axis=(0, 2))).max(initial=0)]

    def _null_row(self, axis: int, degree: int) -> Real | None:
        """Return a polynomial row v with ``v face = 0``, as (samples, degree + 1, n)."""
        face, count = self._face(axis), (degree + 1) * self.n
        sample_count, n, length, _ = face.shape
        check_memory(
            4.0 * sample_count * count * (count + length * n), "the reduction of this model"
        )
        lead = np.zeros((sample_count, degree + 1, n, length + degree, n))
        for k in range(degree + 1):
            lead[:, k, :, k : k + length] = face
        rest = self.arithmetic.sample(np.eye(count))
        lead, pivots = lead.reshape(sample_count, count, -1), np.full(count, -1)
        weights = np.tile(self.weights, length + degree)
        eliminate(self.arithmetic, lead, rest, pivots=pivots, weights=weights)
        free = np.flatnonzero(pivots < 0)
        if not free.size:
            return None
        row = rest[:, free[0]]
        return np.asarray(row * (cleared(row) != 0)).reshape(sample_count, degree + 1, n)

    def _divide(self, axis: int, v: Real) -> None:
        """Replace a row by ``v [P | L]``, over the variable that it is a multiple of."""
        sample_count, count, n = v.shape
        widths = [(0, 0)] * 5
        widths[2 + axis], widths[3 - axis] = (1, 0), (0, count - 1)
        self.table = np.pad(self.table, widths)
        self.origin[axis] += 1
        self.divisions[axis] += 1
        shifted = np.concatenate([np.roll(self.table, k, 3 - axis) for k in range(count)], axis=1)
        row = self.arithmetic.product(
            v.reshape(sample_count, 1, -1), shifted.reshape(sample_count, count * n, -1)
        )
        row = (row * (cleared(row) != 0)).reshape(sample_count, *self.table.shape[2:])
        np.moveaxis(row, 1 + axis, 0)[self.origin[axis], ..., :n] = 0
        if not v[0, 0].any():
            raise undecidable()
        replaced = np.argmax(np.abs(v[0, 0]) / self.row_scales)
        self.table[:, replaced] = np.roll(row, -1, 1 + axis) / v[0, 0, replaced]
        used = [np.flatnonzero(self.table[0].any(axis=(0, 2 - k, 3))) for k in (0, 1)]
        low = [min(int(used[k][0]), self.origin[k]) for k in (0, 1)]
        high = [max(int(used[k][-1]), self.origin[k]) + 1 for k in (0, 1)]
        self.table = self.table[:, :, low[0] : high[0], low[1] : high[1]]
        self.origin = [self.origin[k] - low[k] for k in (0, 1)]


@without_float_warnings
def reduce_model(E: Real, A: Real, horizontal: int) -> Form:
    """Return the form of a regular model, or refuse it if its index is infinite."""
    n = len(A)
    vertical, whole = np.arange(n) >= horizontal, E.any(axis=0)
    shifts = np.column_stack([whole & ~vertical, whole & vertical]).astype(np.intp)
    if is_identity(E):
        gaps = {(1, 0): A * ~vertical, (0, 1): A * vertical}
        gaps = {power: G for power, G in gaps.items() if G.any()}
        return Form(gaps, {(0, 0): E}, shifts, 4 * n * EPS, (horizontal, n - horizontal))
    table = np.zeros((n, 2, 2, 2 * n))
    table[:, 0, 0] = np.hstack([np.where(whole, E, -A), np.eye(n)])
    table[:, 1, 0, :n], table[:, 0, 1, :n] = -A * shifts[:, 0], -A * shifts[:, 1]
    pencil = _pencil(E, A, horizontal)
    rows = _Rows(table, pencil, pencil.weights(pencil.order * whole))
    # Each shift takes a factor a or b out of det P, which has at most n of them.
    rows.shuffle(rows.weights, most_rounds=n + 1)
    reduced = cleared(rows.rest).reshape(rows.table.shape[1:])
    if rows.arithmetic.pivot_error > 1e-9:
        warn_accuracy(
            "E is so nearly of lower rank or higher index that rounding may have changed the "
            "equations of this model"
        )
    origin = rows.origin[0], rows.origin[1]
    gaps = _terms(0.0 - reduced[..., :n], origin)
    del gaps[0, 0]
    first, second = (shifts.sum(axis=0) - rows.divisions).tolist()
    noise = min(64 * (n * EPS + rows.arithmetic.pivot_error), 1e-11)
    return Form(gaps, _terms(reduced[..., n:], origin), shifts, noise, (first, second))


def _expand(form: Form, low: Pair, counts: Pair) -> Real:
    """Return the coefficients of G^-1 from ``a^low[0] b^low[1]``, the lowest powers of L, on."""
    n, total = len(form.shifts), counts[0] * counts[1]
    check_memory(total * (4.0 * n * n + 3 * len(form.gaps)), "the series coefficients")
    terms = np.zeros((*counts, n, n))
    for (i, j), L in form.left.items():
        terms[i - low[0] : i - low[0] + 1, j - low[1] : j - low[1] + 1] = L
    sizes = np.abs(terms)
    if form.gaps and total:
        i, j = np.indices(counts).reshape(2, -1, 1) - np.array(list(form.gaps)).T[:, None]
        parents = np.ascontiguousarray(
            np.where((i >= 0) & (j >= 0), i * counts[1] + j, -1), np.intp
        )
        matrices = np.array(list(form.gaps.values()))
        run_recurrence(matrices, parents, terms.reshape(total, n, n))
        run_recurrence(np.abs(matrices), parents, sizes.reshape(total, n, n))
    # Only the terms that decide the index are cleared: later, `sizes` outgrows the true error.
    first = (np.arange(counts[0])[:, None] <= -low[0]) | (np.arange(counts[1]) <= -low[1])
    early = np.add.outer(*map(np.arange, counts)) <= 2 * n + 2
    terms[(np.abs(terms) < form.noise * sizes) & (first & early)[..., None, None]] = 0
    out = np.zeros_like(terms)
    for state, (i, j) in enumerate(form.shifts):
        out[i:, j:, state] = terms[: counts[0] - i, : counts[1] - j, state]
    return out


@without_float_warnings
def laurent_coefficients(form: Form, counts: Pair) -> tuple[Real, Pair]:
    """Return the T_ij of ``G^-1 = Σ T_ij a^(i+1) b^(j+1)``, and the first i and j."""
    low = min(i for i, _ in form.left), min(j for _, j in form.left)
    # The lowest power of a in G^-1 is that in L, or the next if only shifted states have it.
    depth = len(form.shifts) + 2
    probe = _expand(form, low, (depth, depth))
    skip = int(not probe[0].any()), int(not probe[:, 0].any())
    values = _expand(form, low, (counts[0] + 1, counts[1] + 1))[skip[0] :, skip[1] :]
    start = low[0] + skip[0] - 1, low[1] + skip[1] - 1
    return np.ascontiguousarray(values[: counts[0], : counts[1]]), start
