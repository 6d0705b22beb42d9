"""Square matrices that are sums of real powers of s."""

from collections.abc import Iterable

import numpy as np

from fracore import _kernels
from fracore._arrays import Complex, Indices, Real
from fracore._numerics.generic import generic_numbers

Terms = dict[float, Real]
"""The sum of ``s^power * matrix`` over its items."""

_REFINEMENTS = 12
_COLUMNS_WORTH_A_PROBE = 8
# Frequencies lie on one ray, and so share the phase of each power.
_POINTS_WORTH_A_LOOK = 100


def collect(pairs: Iterable[tuple[float, Real]]) -> Terms:
    """Add up matrices of equal power. Powers that differ only by rounding are one power."""
    terms: Terms = {}
    for power, matrix in pairs:
        power = next((known for known in terms if abs(known - power) < 1e-14), power)
        terms[power] = terms[power] + matrix if power in terms else matrix
    return terms


def by_column_power(matrix: Real, powers: Real) -> list[tuple[float, Real]]:
    """Split ``matrix @ diag(s^powers)`` into its powers of s."""
    return [(power, matrix * (powers == power)) for power in sorted(set(powers.tolist()))]


def powers_of(s: Complex, powers: Real) -> Complex:
    """Return the principal ``s[k]^powers[j]``, to a few eps however large log s is."""
    result, fractional = np.empty((len(s), len(powers)), complex), []
    for j, power in enumerate(powers.tolist()):
        if power % 1:
            fractional.append(j)
        else:
            result[:, j] = s ** int(power) if power else 1
    if fractional:
        size, angle = np.abs(s)[:, None], np.arctan2(s.imag, s.real)[:, None]
        if len(s) > _POINTS_WORTH_A_LOOK and (angle == angle[0]).all():
            angle = angle[:1]
        columns = np.array(fractional)
        chosen = powers[columns]
        result[:, columns] = size**chosen * np.exp(1j * chosen * angle)
    return result


def evaluate_columns(terms: Terms, s: Complex) -> Complex:
    """Evaluate (n, m) terms at K points, as (K, m, n): each column is contiguous."""
    if list(terms) == [0.0]:
        return np.repeat(terms[0.0].T.astype(complex, order="C")[None], len(s), axis=0)
    stack = np.array([matrix.T for matrix in terms.values()])
    values: Complex = powers_of(s, np.array(list(terms))) @ stack.reshape(len(stack), -1)
    return values.reshape(len(s), *stack.shape[1:])


class CharacteristicMatrix:
    """M(s), stored by its nonzero entries for the kernels in ``resolvent.pyx``."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.powers = np.array(list(terms))
        stack = np.array(list(terms.values())).transpose(1, 2, 0)
        self.n = n = len(stack)
        rows, columns, kinds = np.nonzero(stack)
        starts = np.searchsorted(rows, np.arange(n + 1))
        self._entries = starts, np.array([columns, kinds]), stack[rows, columns, kinds]

    def transposed(self) -> "CharacteristicMatrix":
        """Return the transpose."""
        return CharacteristicMatrix({power: matrix.T for power, matrix in self.terms.items()})

    def _work(self) -> tuple[Real, Indices]:
        return np.empty(self.n * (2 * self.n + 7)), np.empty((3, self.n), np.intp)

    def solve(self, s: Complex, rhs: Complex, *, refine: bool = True) -> tuple[Complex, Real]:
        """Solve for (K, m, n) right-hand sides at K points.

        Also returns (K, 2) relative sizes: of the first correction, which shows how much rounding
        of the entries matters, and of the last, which bounds the error. Both are inf where M is
        singular.
        """
        refinements = np.full(len(s), _REFINEMENTS * refine, np.intp)
        if not refine or rhs.shape[1] <= _COLUMNS_WORTH_A_PROBE:
            return self._solve(s, rhs, refinements)
        # A residual costs ten solves, so one mixed column decides where the rest need them.
        sizes = np.abs(rhs).sum(axis=2)
        mixture = generic_numbers(rhs.shape[1]) / np.where(sizes > 0, sizes, 1.0)
        changes = self._solve(s, mixture[:, None, :] @ rhs, refinements)[1]
        refinements[changes[:, 0] < 2e-15] = 0
        return self._solve(s, rhs, refinements)[0], changes

    def _solve(self, s: Complex, rhs: Complex, refinements: Indices) -> tuple[Complex, Real]:
        factors = powers_of(s, self.powers).view(float)
        known = np.ascontiguousarray(rhs, complex).view(float)
        x, changes = np.empty(rhs.shape, complex), np.empty((len(s), 2))
        for part in _kernels.pieces(len(s), self.n**2 * (self.n + 20 * rhs.shape[1]) + 500):
            _kernels.resolvent.solve(
                *self._entries,
                factors[part],
                known[part],
                refinements[part],
                x[part].view(float),
                changes[part],
                *self._work(),
            )
        return x, changes

    def multiply(self, s: Complex, x: Complex) -> tuple[Complex, Complex]:
        """Return ``M x`` and ``M' x`` for (K, n) vectors, with no error from cancellation."""
        factors = powers_of(s, self.powers)
        factors = -np.concatenate([factors, factors * self.powers / s[:, None]])
        out = np.zeros((2 * len(s), self.n), complex)
        _kernels.resolvent.subtract_products(
            *self._entries, factors.view(float), np.concatenate([x, x]).view(float), out.view(float)
        )
        return out[: len(s)], out[len(s) :]

    def log_determinant(self, w: Complex) -> tuple[Complex, Complex, Real]:
        """Return ``log det M(exp(w))``, its derivative in w and its condition, on any sheet."""
        factors = np.exp(w[:, None] * self.powers).view(float)
        out = np.empty((len(w), 5))
        for part in _kernels.pieces(len(w), 4 * self.n**3 + 500):
            _kernels.resolvent.log_determinant(
                *self._entries, factors[part], self.powers, out[part], *self._work()
            )
        return out[:, 0] + 1j * out[:, 1], out[:, 2] + 1j * out[:, 3], out[:, 4]
