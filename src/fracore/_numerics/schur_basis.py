"""A change of basis to nearly triangular form, carried out in many digits.

The small eigenvalues of a full matrix can depend on digits far beyond double precision, as when
they are nearly defective. Those of its triangular form do not, so that form may be rounded. An
ordinary Schur decomposition rounds first, and loses them.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, schur

from fracore._arrays import Real
from fracore._numerics.extended_precision import Decimals, as_decimals, working_digits
from fracore._numerics.sparsity import diagonal_blocks

SENSITIVE = 1e5
"""An `eigenvalue_sensitivity` above this makes a triangular basis worth a try."""

# Products of Decimals are slow, and their number grows as the cube of this.
_MOST_STATES = 24
# Each round uncovers 16 more digits.
_ROUNDS = 12
_DIGITS = 250
# The largest entry of a matrix must lie within these, well inside the range of doubles.
_SMALLEST_SIZE, _LARGEST_SIZE = 1e-200, 1e200
# The s at which the sensitivity is measured, times the horizon. It is off the real axis.
_SLOW_POINT = 1 + 0.5j


def _product(*factors: Decimals) -> Real:
    """Multiply matrices in many digits, and round the result to doubles."""
    with working_digits(_DIGITS, trap=False):
        return np.array(functools.reduce(np.matmul, factors), float, order="C")


@dataclass(frozen=True)
class Basis:
    """New states z with ``x = forward z``. Each result is rounded once."""

    forward: Decimals
    inverse: Decimals

    def similar(self, A: Real) -> Real:
        """Return ``inverse A forward``, which acts on the new states as A does on the old."""
        return _product(self.inverse, as_decimals(A), self.forward)

    def inward(self, *factors: Real) -> Real:
        """Return `inverse` times the product of the factors, as for B or an initial state."""
        return _product(self.inverse, *map(as_decimals, factors))

    def outward(self, C: Real) -> Real:
        """Return ``C forward``, which reads from the new states what C does from the old."""
        return _product(as_decimals(C), self.forward)

    def scaled(self, units: Real) -> "Basis":
        """Return the basis in other units."""
        exact = as_decimals(units)
        with working_digits(_DIGITS, trap=False):
            return Basis(self.forward * exact, self.inverse / exact[:, None])


def eigenvalue_sensitivity(A: Real, order: Real, horizon: float) -> float:
    """Return about how much the slowest motion up to a horizon magnifies the rounding of A."""
    try:
        inverse = np.linalg.inv(np.diag((_SLOW_POINT / horizon) ** order) - A)
    except np.linalg.LinAlgError:
        return np.inf
    return float(np.abs(inverse * A.T).sum())


def triangular_basis(A: Real, order: Real) -> Basis | None:
    """Return a basis that mixes only states of one order which drive each other.

    That is None if there are no such states, or too many.
    """
    n = len(A)
    if n > _MOST_STATES or not np.abs(A).max(initial=0.0) < _LARGEST_SIZE:
        return None
    links = ((A != 0) | np.eye(n, dtype=bool)) & (order == order[:, None])
    groups = diagonal_blocks(links) or []
    blocks = [np.ix_(rows, columns) for rows, columns in groups if len(rows) > 1]
    if not blocks:
        return None
    forward, inverse = as_decimals(np.eye(n)), as_decimals(np.eye(n))
    with working_digits(_DIGITS, trap=False):
        for block in blocks:
            balanced, units = _balanced(A[block])
            Q = _schur_vectors(balanced)
            forward[block] = units[:, None] * Q
            inverse[block] = Q.T / units
    return Basis(forward, inverse)


def _balanced(A: Real) -> tuple[Real, Decimals]:
    balanced, _, _, units, _ = lapack.dgebal(A, scale=1)
    return balanced, as_decimals(units)


def _schur_vectors(A: Real) -> Decimals:
    """Return an orthogonal Q for which ``Q' A Q`` is triangular to many digits.

    Each round balances that product, which magnifies what is left below its diagonal, and corrects
    Q by the Schur vectors of the result. That goes on while the balanced matrix at least halves.
    """
    Q = as_decimals(np.eye(len(A)))
    balanced, units = A, as_decimals(np.ones(len(A)))
    for _ in range(_ROUNDS):
        previous_size = np.abs(balanced).max()
        Q = (Q * units) @ as_decimals(schur(balanced)[1])
        _orthonormalize(Q)
        balanced, units = _balanced(_product(Q.T, as_decimals(A), Q))
        if not _SMALLEST_SIZE < np.abs(balanced).max() < previous_size / 2:
            break
    return Q


def _orthonormalize(Q: Decimals) -> None:
    """Apply Gram-Schmidt to the columns in place, twice, because they are nearly parallel."""
    for k, column in enumerate(Q.T):
        if k > 0:
            earlier = Q[:, :k]
            for _ in range(2):
                column -= earlier @ (column @ earlier)
        column /= (column @ column).sqrt()
