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
"""A `eigenvalue_sensitivity` above this makes a triangular basis worth a try."""

_MOST_STATES = 24
# Each round uncovers 16 more digits.
_ROUNDS = 12
_DIGITS = 250


def _product(*factors: Decimals) -> Real:
    with working_digits(_DIGITS, trap=False):
        return np.array(functools.reduce(np.matmul, factors), float, order="C")


@dataclass(frozen=True)
class Basis:
    """New states z with ``x = forward z``. Each result is rounded once."""

    forward: Decimals
    inverse: Decimals

    def similar(self, A: Real) -> Real:
        """Return a matrix that acts on the states, for the new ones."""
        return _product(self.inverse, as_decimals(A), self.forward)

    def inward(self, *factors: Real) -> Real:
        """Return the product of the factors, whose columns are states, in the new ones."""
        return _product(self.inverse, *map(as_decimals, factors))

    def outward(self, C: Real) -> Real:
        """Return a matrix that reads the states, for the new ones."""
        return _product(as_decimals(C), self.forward)

    def scaled(self, units: Real) -> "Basis":
        """Return the basis in other units."""
        with working_digits(_DIGITS, trap=False):
            return Basis(
                self.forward * as_decimals(units), self.inverse / as_decimals(units)[:, None]
            )


def eigenvalue_sensitivity(A: Real, order: Real, horizon: float) -> float:
    """Return about how much the slowest motion up to a horizon magnifies the rounding of A."""
    try:
        inverse = np.linalg.inv(np.diag(((1 + 0.5j) / horizon) ** order) - A)
    except np.linalg.LinAlgError:
        return np.inf
    return float(np.abs(inverse * A.T).sum())


def triangular_basis(A: Real, order: Real) -> Basis | None:
    """Return a basis that mixes only states of one order which drive each other.

    That is None if there are no such states, or too many.
    """
    n = len(A)
    if n > _MOST_STATES or not np.abs(A).max(initial=0.0) < 1e200:
        return None
    links = ((A != 0) | np.eye(n, dtype=bool)) & (order == order[:, None])
    blocks = [np.ix_(*block) for block in diagonal_blocks(links) or [] if len(block[0]) > 1]
    if not blocks:
        return None
    forward, inverse = as_decimals(np.eye(n)), as_decimals(np.eye(n))
    with working_digits(_DIGITS, trap=False):
        for block in blocks:
            balanced, units = _balanced(A[block])
            Q = _schur_vectors(balanced)
            forward[block], inverse[block] = units[:, None] * Q, Q.T / units
    return Basis(forward, inverse)


def _balanced(A: Real) -> tuple[Real, Decimals]:
    balanced, _, _, units, _ = lapack.dgebal(A, scale=1)
    return balanced, as_decimals(units)


def _schur_vectors(A: Real) -> Decimals:
    """Improve the Schur vectors for as long as the balanced form of what they leave shrinks."""
    Q, balanced, units = as_decimals(np.eye(len(A))), A, as_decimals(np.ones(len(A)))
    for _ in range(_ROUNDS):
        Q, before = Q * units @ as_decimals(schur(balanced)[1]), np.abs(balanced).max()
        for k, column in enumerate(Q.T):
            # Once is not enough for columns that are so nearly parallel.
            for _ in range(2 * (k > 0)):
                column -= Q[:, :k] @ (column @ Q[:, :k])
            column /= (column @ column).sqrt()
        balanced, units = _balanced(_product(Q.T, as_decimals(A), Q))
        if not 1e-200 < np.abs(balanced).max() < before / 2:
            break
    return Q
