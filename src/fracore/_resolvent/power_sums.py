"""Sums of real powers of s, with matrices for coefficients."""

from collections.abc import Iterable

import numpy as np

from fracore._arrays import Complex, Real

Terms = dict[float, Real]
"""The sum of ``s^power * matrix`` over its items."""

# Sums of orders that differ by less than this differ only by rounding.
_SAME_SUM = 1e-14
# From so many points on, it pays to see whether they lie on one ray, as frequencies do.
_POINTS_WORTH_A_LOOK = 100


def collect(pairs: Iterable[tuple[float, Real]]) -> Terms:
    """Add up matrices of equal power. Powers that differ only by rounding are one power."""
    terms: Terms = {}
    for power, matrix in pairs:
        known = next((known for known in terms if abs(known - power) < _SAME_SUM), None)
        if known is None:
            terms[power] = matrix
        else:
            terms[known] = terms[known] + matrix
    return terms


def by_column_power(matrix: Real, powers: Real) -> list[tuple[float, Real]]:
    """Split ``matrix @ diag(s^powers)`` into its powers of s."""
    return [(power, matrix * (powers == power)) for power in sorted(set(powers.tolist()))]


def powers_of(s: Complex, powers: Real) -> Complex:
    """Return the principal ``s[k]^powers[j]``, to a few eps however large log s is."""
    result = np.empty((len(s), len(powers)), complex)
    fractional = []
    for j, power in enumerate(powers.tolist()):
        if power % 1:
            fractional.append(j)
        else:
            result[:, j] = s ** int(power) if power else 1
    if fractional:
        size = np.abs(s)[:, None]
        angle = np.arctan2(s.imag, s.real)[:, None]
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
    matrices = np.array([matrix.T for matrix in terms.values()])
    values: Complex = powers_of(s, np.array(list(terms))) @ matrices.reshape(len(matrices), -1)
    return values.reshape(len(s), *matrices.shape[1:])
