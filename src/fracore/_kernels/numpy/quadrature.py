"""Gauss quadrature of products: the square root of a Gramian, and a convolution."""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import lapack

from fracore._arrays import Indices, Real, without_float_warnings
from fracore._kernels.numpy.layout import chunks


@without_float_warnings
def accumulate(values: Real, weights: Real, factor: Real, work: Real) -> None:
    """Update the upper triangle R so that R' R grows by the sum of ``weights[k] V[k] V[k]'``.

    `values` holds the V as (N, n, m), with n > 0, and `factor` is R. The new R is that of the QR
    factorization of the old one above all the rows ``sqrt(weights[k]) V[k]'``.
    """
    count, n, m = values.shape
    for part in chunks(count, n * m, at_least=n):
        columns = np.multiply(values[part].transpose(1, 2, 0), np.sqrt(weights[part]), order="C")
        stacked = np.hstack([factor.T, columns.reshape(n, -1)]).T
        factor[:] = np.triu(lapack.dgeqrf(stacked, overwrite_a=True)[0][:n])


@without_float_warnings
def fill_orthonormal(exponents: Real, out: Real) -> None:
    """Write into out[k, j] the component of t^exponents[j] along Müntz-Legendre polynomial k.

    With e for the exponents, it is ``sqrt(2 e_k + 1) / (e_k + e_j + 1)`` times the product over
    i < k of ``(e_j - e_i) / (e_i + e_j + 1)``.
    """
    column = exponents[:, None]
    sums = column + exponents + 1
    out[:] = np.sqrt(2 * column + 1) / sums
    out[1:] *= np.cumprod((exponents - column) / sums, axis=0)[:-1]


@without_float_warnings
def convolve(
    knots: Real, kernel: Real, cuts: Real, signal: Real, rule: Real, times: Real, out: Real
) -> None:
    """Add to out[i] the integral of ``G(x) U(T - times[i] + x)`` over knots[0] < x < times[i].

    G is `kernel`, (panels, 20, n, m), and U is `signal`, (panels, 20, m). They are Legendre series
    between `knots` and between `cuts`, which end at T. `rule` holds the Gauss nodes and weights on
    [0, 1]. It is exact on each interval in which neither function changes its panel.
    """
    nodes, weights = rule

    def basis(panels: Indices, edges: Real, offsets: Real, widths: Real) -> Real:
        """Return the (interval, node, degree) polynomials of some panels, on parts of them."""
        spans = edges[panels + 1] - edges[panels]
        x = (2 * offsets / spans - 1)[:, None] + np.outer(2 * widths / spans, nodes)
        return np.asarray(legvander(x, len(nodes) - 1), float)

    for i in np.flatnonzero(times > knots[0]):
        moved = cuts - (cuts[-1] - times[i])
        inner = np.concatenate([knots[:-1], moved[1:-1], times[i : i + 1]])
        edges = np.unique(inner.clip(knots[0], times[i]))
        for part in chunks(len(edges) - 1, kernel[0].size):
            low, widths = edges[part], np.diff(edges)[part]
            a = np.searchsorted(knots[1:-1], low, "right")
            b = np.searchsorted(moved[1:-1], low, "right")
            u = basis(b, cuts, offsets=low - moved[b], widths=widths) @ signal[b]
            u *= np.outer(widths, weights)[:, :, None]
            moments = basis(a, knots, offsets=low - knots[a], widths=widths).swapaxes(1, 2) @ u
            out[i] += np.einsum("akrj,akj->r", kernel[a], moments)
