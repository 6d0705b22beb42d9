"""The characteristic matrix ``M(s) = Σ φ_k(s) M_k``, with constant real matrices M_k.

The scalar functions φ_k are powers of s in a pencil or a circuit, exponentials too with delays,
functions of z in discrete time, and powers of two variables in a Roesser model. Each family
supplies their values at its points, the `factors`, and all else is here.
"""

from typing import Any, NamedTuple, cast

import numpy as np

from fracore import _kernels
from fracore._arrays import EPS, AnyArray, Complex, Indices, Real
from fracore._numerics.generic import generic_numbers
from fracore._resolvent.power_sums import Terms, powers_of

_MOST_REFINEMENTS = 12
# A residual costs ten solves, so with more columns than this, one mixture of them is tried first.
_COLUMNS_WORTH_A_TRIAL = 8
# A first correction below this is mere rounding.
_NEEDS_NO_REFINEMENT = 2e-15


class Entries(NamedTuple):
    """The nonzero entries of all M_k, by ascending row. `kinds` holds the k of each."""

    rows: Indices
    columns: Indices
    kinds: Indices
    values: Real


class LogFactors(NamedTuple):
    """The (K, kinds) φ_k at ``s = exp(w)``, their derivatives in w, and their terms' sizes."""

    values: Complex
    derivatives: Complex
    magnitudes: Real


class Solution(NamedTuple):
    """(K, m, n) solutions, and the relative sizes of two steps of their iterative refinement.

    The first correction shows how much rounding of the entries matters. The last bounds the error.
    Both are inf where M is singular.
    """

    x: Complex
    first_correction: Real
    error: Real


class CharacteristicMatrix:
    """An (n, n) matrix M(s), stored by its nonzero entries.

    The methods take `factors`, the (K, kinds) values of the φ_k at K points.
    """

    def __init__(self, n: int, entries: Entries) -> None:
        self.n, self.entries = n, entries
        row_starts = np.searchsorted(entries.rows, np.arange(n + 1))
        self._for_kernels = row_starts, np.array([entries.columns, entries.kinds]), entries.values

    @classmethod
    def of_matrices(cls, matrices: Real) -> "CharacteristicMatrix":
        """Return the sum for a (kinds, n, n) array of the M_k."""
        by_row = matrices.transpose(1, 2, 0)
        rows, columns, kinds = np.nonzero(by_row)
        return cls(len(by_row), Entries(rows, columns, kinds, by_row[rows, columns, kinds]))

    def dense(self, factors: Complex) -> Complex:
        """Return M as (K, n, n)."""
        return self._summed(self.entries.values * factors[:, self.entries.kinds])

    def term_magnitudes(self, magnitudes: Real) -> Real:
        """Return ``Σ magnitudes[k] abs(M_k)`` as (K, n, n): the entries before they cancel."""
        return self._summed(np.abs(self.entries.values) * magnitudes[:, self.entries.kinds])

    def block_diagonal(self, factors: Complex) -> Any:
        """Return a sparse CSC matrix with a block M for each point, or None if it overflows."""
        from scipy.sparse import csc_array

        rows, columns, kinds, values = self.entries
        terms = values * factors[:, kinds]
        if not np.isfinite(terms).all():
            return None
        offsets = self.n * np.arange(len(factors))[:, None]
        places = (rows + offsets).ravel(), (columns + offsets).ravel()
        return csc_array((terms.ravel(), places), shape=(len(factors) * self.n,) * 2)

    def solve(self, factors: Complex, rhs: Complex, *, refine: bool = True) -> Solution:
        """Solve for (K, m, n) right-hand sides, with residuals in twice the working precision."""
        refinements = np.full(len(factors), _MOST_REFINEMENTS if refine else 0, np.intp)
        if not refine or rhs.shape[1] <= _COLUMNS_WORTH_A_TRIAL:
            return self._solve(factors, rhs, refinements)
        sizes = np.abs(rhs).sum(axis=2)
        shares = generic_numbers(rhs.shape[1]) / np.where(sizes > 0, sizes, 1.0)
        trial = self._solve(factors, shares[:, None, :] @ rhs, refinements)
        refinements[trial.first_correction < _NEEDS_NO_REFINEMENT] = 0
        return trial._replace(x=self._solve(factors, rhs, refinements).x)

    def sensitivity(self, factors: Complex, x: Complex) -> Real:
        """Estimate the relative change of (K, m, n) solutions if each term of M is rounded."""
        signs = generic_numbers(self.n**2).reshape(self.n, self.n)
        perturbation = EPS * signs * self.term_magnitudes(np.abs(factors))
        residuals = np.abs(x) @ perturbation.swapaxes(1, 2)
        changes = self.solve(factors, residuals.astype(complex), refine=False).x
        change, size = (np.abs(each).max(axis=(1, 2)) for each in (changes, x))
        return np.where(change == 0, 0.0, change / size)

    def multiply(self, factors: Complex, x: Complex) -> Complex:
        """Return ``M x`` for (K, n) vectors, with no error from cancellation."""
        out = np.zeros(x.shape, complex)
        _kernels.resolvent.subtract_products(
            *self._for_kernels, (-factors).view(float), x.view(float), out.view(float)
        )
        return out

    def log_determinant(self, factors: LogFactors) -> tuple[Complex, Complex, Real]:
        """Return ``log det M``, its derivative in w, and its condition for changes of the terms."""
        values, derivatives, magnitudes = factors
        out = np.empty((len(values), 5))
        cost = 4 * self.n**3 + 10 * len(self.entries.values) + 500
        for part in _kernels.pieces(len(values), cost):
            _kernels.resolvent.log_determinant(
                *self._for_kernels,
                values[part].view(float),
                derivatives[part].view(float),
                magnitudes[part],
                out[part],
                *self._work_space(),
            )
        logarithm, derivative = out[:, :4].view(complex).T
        return logarithm, derivative, out[:, 4]

    def _summed(self, terms: AnyArray) -> AnyArray:
        """Add up (K, entries) numbers by their place in the matrix."""
        out = np.zeros_like(terms, shape=(self.n * self.n, len(terms)), order="C")
        np.add.at(out, self.entries.rows * self.n + self.entries.columns, terms.T)
        return cast(AnyArray, out.T.reshape(len(terms), self.n, self.n))

    def _work_space(self) -> tuple[Real, Indices]:
        return np.empty(self.n * (2 * self.n + 7)), np.empty((3, self.n), np.intp)

    def _solve(self, factors: Complex, rhs: Complex, refinements: Indices) -> Solution:
        factor_pairs = np.ascontiguousarray(factors).view(float)
        rhs_pairs = np.ascontiguousarray(rhs, complex).view(float)
        x = np.empty(rhs.shape, complex)
        corrections = np.empty((len(factors), 2))
        cost = self.n**3 + 20 * rhs.shape[1] * max(self.n**2, len(self.entries.values)) + 500
        for part in _kernels.pieces(len(factors), cost):
            _kernels.resolvent.solve(
                *self._for_kernels,
                factor_pairs[part],
                rhs_pairs[part],
                refinements[part],
                x[part].view(float),
                corrections[part],
                *self._work_space(),
            )
        return Solution(x, corrections[:, 0], corrections[:, 1])


class PowerMatrix:
    """A characteristic matrix whose φ_k are real powers of s. Its methods take points s."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.powers = np.array(list(terms))
        self.matrix = CharacteristicMatrix.of_matrices(np.array(list(terms.values())))

    def transposed(self) -> "PowerMatrix":
        """Return the transpose."""
        return PowerMatrix({power: matrix.T for power, matrix in self.terms.items()})

    def solve(self, s: Complex, rhs: Complex, *, refine: bool = True) -> Solution:
        """Solve for (K, m, n) right-hand sides at K points."""
        return self.matrix.solve(powers_of(s, self.powers), rhs, refine=refine)

    def multiply(self, s: Complex, x: Complex) -> tuple[Complex, Complex]:
        """Return ``M x`` and ``M' x`` for (K, n) vectors, with no error from cancellation."""
        factors = powers_of(s, self.powers)
        derivatives = factors * self.powers / s[:, None]
        both = self.matrix.multiply(np.concatenate([factors, derivatives]), np.concatenate([x, x]))
        return both[: len(s)], both[len(s) :]

    def log_determinant(self, w: Complex) -> tuple[Complex, Complex, Real]:
        """Return ``log det M(exp(w))``, its derivative in w and its condition, on any sheet."""
        values = np.exp(w[:, None] * self.powers)
        return self.matrix.log_determinant(LogFactors(values, values * self.powers, np.abs(values)))
