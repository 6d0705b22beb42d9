"""The Cayley-Hamilton identities of non-square and of partitioned matrices."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_real
from fracore._arguments.scalars import as_count
from fracore._arrays import Real, without_float_warnings
from fracore._errors import DivergenceError

# Exact arithmetic costs the fourth power of the size, and the residual does too.
_LARGEST_EXACT, _LARGEST_BLOCK = 20, 500


@dataclass(frozen=True, eq=False)
class BlockIdentities:
    """Characteristic polynomials of square blocks, as `cayley_hamilton` returns them.

    Attributes
    ----------
    coefficients : tuple of ndarray
        For each square block, its characteristic polynomial with the highest power first.
    residual : float
        The largest entry of an identity's sum, over that of the same sum in absolute values. It
        is that of the worst block.
    """

    coefficients: tuple[Real, ...]
    residual: float


def cayley_hamilton(A: ArrayLike, *, blocks: Iterable[int] | None = None) -> BlockIdentities:
    """Return the polynomials that annihilate the block rows of a matrix, and check that they do.

    Let W be m rows of n entries, S a square block of W, and ``det(s I - S) = Σ a_i s^i``. Then ::

        Σ a_i S^(n - m - 1 + i) W = 0,    i = 0 ... m

    For a square W this is the classical theorem. A system of different orders has one such
    identity for the rows of each order, with S on the diagonal of its state matrix.

    Parameters
    ----------
    A : (m, n) array_like
        A matrix with more rows than columns is transposed first.
    blocks : sequence of int, optional
        If A is square, the sizes of its diagonal blocks; the default is one block. Otherwise the
        widths of its blocks of columns, and each that is square gives an identity: ``(n - m, m)``
        picks the last m columns. The default is the first m. A block has at most 500 rows.

    Returns
    -------
    BlockIdentities
        With `coefficients` for each square block, and the relative `residual`. Up to 20 rows the
        coefficients are correctly rounded; larger blocks get theirs from eigenvalues.

    Examples
    --------
    >>> A = [[-3, 1, 0], [0, -4, 1], [1, 0, -2]]
    >>> identities = fc.linalg.cayley_hamilton(A, blocks=(2, 1))
    >>> identities.coefficients, identities.residual
    ((array([ 1.,  7., 12.]), array([1., 2.])), 0.0)
    """
    matrix = np.atleast_2d(as_real(A, "A"))
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError(f"A must be a matrix with at least one entry, got shape {matrix.shape}")
    if len(matrix) > matrix.shape[1]:
        matrix = matrix.T
    m, n = matrix.shape
    spans = [slice(0, m)] if blocks is None else _spans(blocks, m, n)
    largest = max(span.stop - span.start for span in spans)
    if largest > _LARGEST_BLOCK:
        raise ValueError(f"a block has {largest} rows, and the limit is {_LARGEST_BLOCK}")
    polynomials, residuals = [], []
    for span in spans:
        W = matrix[span] if m == n else matrix
        polynomial = _characteristic_polynomial(W[:, span])
        polynomials.append(polynomial)
        residuals.append(_residual(polynomial, W[:, span], W))
    return BlockIdentities(tuple(polynomials), max(residuals))


def _spans(blocks: Iterable[int], m: int, n: int) -> list[slice]:
    """Return the columns of each square block."""
    if not np.iterable(blocks):
        raise TypeError(f"blocks must be a sequence of sizes, such as (2, 1), got {blocks!r}")
    sizes = [as_count(size, "each of blocks") for size in blocks]
    if sum(sizes) != n or 0 in sizes:
        raise ValueError(f"blocks must be sizes above 0 that add up to {n}, got {sizes}")
    if m != n and m not in sizes:
        raise ValueError(f"one of blocks must be {m}, so that it is square, got {sizes}")
    ends = np.cumsum(sizes).tolist()
    spans = [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
    return spans if m == n else [span for span in spans if span.stop - span.start == m]


@without_float_warnings
def _characteristic_polynomial(S: Real) -> Real:
    if len(S) <= _LARGEST_EXACT:
        polynomial = _exact_polynomial(S)
    else:
        polynomial = np.asarray(np.poly(S).real, np.float64)
    if not np.isfinite(polynomial).all():
        raise DivergenceError("a coefficient is too large for double precision; scale A down")
    return polynomial


def _exact_polynomial(S: Real) -> Real:
    """Run the recurrence of Faddeev and LeVerrier in integers, where it is exact."""
    ratios = [entry.as_integer_ratio() for entry in S.ravel().tolist()]
    # The denominators are powers of two, so the largest is a common one.
    unit = max(denominator for _, denominator in ratios)
    whole = np.array([top * (unit // bottom) for top, bottom in ratios], object).reshape(S.shape)
    identity = np.eye(len(S), dtype=object)
    coefficients = [1.0]
    adjugate = identity
    for k in range(1, len(S) + 1):
        product = whole @ adjugate
        coefficient = -product.trace() // k
        adjugate = product + identity * coefficient
        try:
            coefficients.append(coefficient / unit**k)
        except OverflowError:
            coefficients.append(np.inf)
    return np.array(coefficients)


@without_float_warnings
def _residual(polynomial: Real, S: Real, W: Real) -> float:
    """Return the relative residual of the identity for a square block S of the rows W."""
    m, n = W.shape
    # With a spectral radius of at most 1 in absolute values, long products stay in range.
    _, shift = np.frexp(np.abs(np.linalg.eigvals(np.abs(S))).max())
    S = np.ldexp(S, -shift)
    total = terms = np.zeros((m, m))
    for coefficient in np.ldexp(polynomial, -shift * np.arange(m + 1, dtype=np.intc)):
        total = S @ total + coefficient * np.eye(m)
        terms = np.abs(S) @ terms + abs(coefficient) * np.eye(m)
    if n > m:
        for factor in [S] * (n - m - 1) + [W / (np.abs(W).max() or 1.0)]:
            largest = terms.max() or 1.0
            total = total / largest @ factor
            terms = terms / largest @ np.abs(factor)
    return float(np.abs(total).max() / (terms.max() or 1.0))
