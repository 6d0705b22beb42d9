"""Generalized Frobenius matrices: companion matrices with any positive numbers for their ones.

Each form is form 1, transposed or with its states in reverse order or both.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_real
from fracore._arguments.matrices import as_square
from fracore._arguments.memory import check_memory
from fracore._arguments.scalars import as_count
from fracore._arrays import Real
from fracore._errors import DivergenceError

_FORMS = (1, 2, 3, 4)
_TRANSPOSED_FORMS, _REVERSED_FORMS = (2, 4), (3, 4)


def _convert(matrix: Real, form: int) -> Real:
    """Turn form 1 into another form, or that form back into form 1."""
    matrix = matrix[::-1, ::-1] if form in _REVERSED_FORMS else matrix
    return matrix.T if form in _TRANSPOSED_FORMS else matrix


def frobenius_matrix(a: ArrayLike, b: ArrayLike, form: int = 1) -> Real:
    """Build a generalized Frobenius matrix.

    For n = 3, forms 1 and 3 are as follows. Forms 2 and 4 are their transposes. ::

        [  0   b1    0 ]        [-a2  -a1  -a0]
        [  0    0   b2 ]        [ b1    0    0]
        [-a0  -a1  -a2 ]        [  0   b2    0]

    Parameters
    ----------
    a : (n,) array_like
        ``a0 ... a(n-1)``.
    b : (n - 1,) array_like
        ``b1 ... b(n-1)``, all above 0. Ones give a companion matrix.
    form : {1, 2, 3, 4}

    Returns
    -------
    (n, n) ndarray

    Examples
    --------
    >>> fc.linalg.frobenius_matrix([2, 4, 5], [1, 2]).tolist()
    [[0.0, 1.0, 0.0], [0.0, 0.0, 2.0], [-2.0, -4.0, -5.0]]
    """
    row = np.atleast_1d(as_real(a, "a"))
    superdiagonal = np.atleast_1d(as_real(b, "b"))
    if as_count(form, "form") not in _FORMS:
        raise ValueError(f"form must be 1, 2, 3 or 4, got {form}")
    if row.ndim != 1 or superdiagonal.shape != (row.size - 1,):
        raise ValueError(
            f"a must hold n numbers and b n - 1, got shapes {row.shape} and {superdiagonal.shape}"
        )
    if (superdiagonal <= 0).any():
        raise ValueError(
            f"b must be above 0, but b[{superdiagonal.argmin()}] is {superdiagonal.min():g}"
        )
    check_memory(2.0 * row.size**2, "the matrix")
    matrix = np.diag(superdiagonal[::-1] if form in _REVERSED_FORMS else superdiagonal, 1)
    matrix[-1] -= row
    return _convert(matrix, form).copy()


def frobenius_form(A: ArrayLike) -> int | None:
    """Return which form of `frobenius_matrix` a matrix has, from 1 to 4, or None if none.

    The zeros must be exact. A matrix that has several forms gets the lowest.

    Parameters
    ----------
    A : (n, n) array_like

    Examples
    --------
    >>> fc.linalg.frobenius_form([[-3, -1], [2, 0]]), fc.linalg.frobenius_form(np.eye(2))
    (3, None)
    """
    matrix = as_square(A, "A")
    if not matrix.size:
        return None
    for form in _FORMS:
        upper = _convert(matrix, form)[:-1]
        if (upper.diagonal(1) > 0).all() and np.count_nonzero(upper) == len(upper):
            return form
    return None


def _parts(A: ArrayLike) -> tuple[int, Real, Real]:
    """Return the form of a matrix, and the a and b that it has when turned into form 1."""
    matrix = as_square(A, "A")
    form = frobenius_form(matrix)
    if form is None:
        raise ValueError(
            "A is not a generalized Frobenius matrix: outside its first or last row or column, "
            "it must be positive on one side of the diagonal, next to it, and zero elsewhere"
        )
    first = _convert(matrix, form)
    return form, -first[-1], first.diagonal(1)


def _scaled(values: Real, fractions: Real, exponents: ArrayLike, *, what: str) -> Real:
    """Return ``values fractions 2^exponents``, which overflows only if it has to."""
    mantissas, powers = np.frexp(values)
    with np.errstate(over="ignore", under="ignore"):
        result: Real = np.ldexp(mantissas * fractions, powers + np.asarray(exponents, np.intc))
    if not np.isfinite(result).all():
        raise DivergenceError(f"{what} is too large for double precision")
    return result + 0.0


def frobenius_inverse(A: ArrayLike) -> Real:
    """Invert a generalized Frobenius matrix in closed form.

    The inverse of form 1 has form 3, with the ``1 / b_k`` below the diagonal and the first row
    ``-[a1 / b1, ..., a(n-1) / b(n-1), 1] / a0``. Form 3 goes back to form 1, and forms 2 and 4
    pair up likewise. Each entry is right to rounding, whatever the condition of A.

    Parameters
    ----------
    A : (n, n) array_like
        In any form of `frobenius_matrix`, with a0 other than 0.

    Examples
    --------
    >>> fc.linalg.frobenius_inverse([[0, 1, 0], [0, 0, 2], [-2, -4, -5]]).tolist()
    [[-2.0, -1.25, -0.5], [1.0, 0.0, 0.0], [0.0, 0.5, 0.0]]
    """
    form, a, b = _parts(A)
    if a[0] == 0:
        raise ValueError("A is singular, since its a0 is 0")
    # Mantissas and exponents are kept apart, so that no product overflows on the way.
    a0_mantissa, a0_exponent = math.frexp(a[0])
    mantissas, exponents = np.frexp(np.append(b, 1.0))
    reciprocals = _scaled(np.ones(len(b)), 1 / mantissas[:-1], -exponents[:-1], what="the inverse")
    inverse = np.diag(reciprocals, -1)
    inverse[0] = _scaled(
        -np.append(a[1:], 1),
        1 / (a0_mantissa * mantissas),
        -a0_exponent - exponents,
        what="the inverse",
    )
    return _convert(inverse, form).copy()


def frobenius_polynomial(A: ArrayLike) -> Real:
    """Return the characteristic polynomial of a generalized Frobenius matrix in closed form.

    The coefficient of s^k in ``det(s I - A)`` is ``a_k b(k+1) ... b(n-1)`` for forms 1 and 2, and
    ``a_k b1 ... b(n-1-k)`` for forms 3 and 4.

    Parameters
    ----------
    A : (n, n) array_like
        In any form of `frobenius_matrix`.

    Returns
    -------
    (n + 1,) ndarray
        The highest power first.

    Examples
    --------
    >>> fc.linalg.frobenius_polynomial([[0, 1, 0], [0, 0, 2], [-2, -4, -5]])
    array([1., 5., 8., 4.])
    """
    _, a, b = _parts(A)
    # The running products of b from its end, as mantissas and exponents.
    mantissas, exponents = [1.0], [0]
    for mantissa, exponent in map(math.frexp, b[::-1]):
        product, carry = math.frexp(mantissas[-1] * mantissa)
        mantissas.append(product)
        exponents.append(exponents[-1] + exponent + carry)
    return np.append(1.0, _scaled(a[::-1], np.array(mantissas), exponents, what="a coefficient"))
