"""Functions of s that give values at points, and a formula for ``fc.s``."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fracore._arguments.arrays import as_points
from fracore._arguments.memory import check_memory
from fracore._arrays import Complex, Real, without_float_warnings
from fracore.systems import TransferFunction

Variable = ArrayLike | TransferFunction
"""Values of the Laplace variable, or a transfer function to put in its place."""
PowerMatrix = Mapping[float, Real]
"""The sum of ``matrix * s^power``, as the matrix of each power. The power 0 is always there."""


def substituted(formula: TransferFunction, s: TransferFunction) -> TransferFunction:
    """Return a formula with a transfer function in the place of s."""
    is_plain_s = s.numerator == {1: 1} and s.denominator == {0: 1}
    if is_plain_s:
        return formula
    above, below = (
        sum((value * s**power for power, value in terms.items()), TransferFunction(0))
        for terms in (formula.numerator, formula.denominator)
    )
    return above / below


def matrix_at(terms: PowerMatrix, s: Variable) -> NDArray[Any]:
    """Return a matrix of formulas, or complex values with the shape of `s` after the matrix's."""
    if isinstance(s, TransferFunction):
        return _formulas(terms, s)
    return _values(terms, as_points(s, "s"))


def _formulas(terms: PowerMatrix, s: TransferFunction) -> NDArray[np.object_]:
    # Most entries of a large matrix are zero, and share one formula.
    @cache
    def formula(*coefficients: float) -> TransferFunction:
        return substituted(TransferFunction(dict(zip(terms, coefficients, strict=True))), s)

    return np.asarray(np.frompyfunc(formula, len(terms), 1)(*terms.values()))


@without_float_warnings
def _values(terms: PowerMatrix, points: Complex) -> Complex:
    """Return the values, with inf where a negative power meets s = 0."""
    check_memory(4.0 * terms[0.0].size * points.size, "the matrices")
    total = np.zeros(terms[0.0].shape + points.shape, complex)
    is_unbounded = False
    for power, matrix in terms.items():
        is_pole = (points == 0) & (power < 0)
        total += np.multiply.outer(matrix, np.where(is_pole, 0, points**power))
        is_unbounded |= np.multiply.outer(matrix != 0, is_pole)
    return np.where(is_unbounded, np.inf, total)
