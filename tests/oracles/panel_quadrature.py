"""Integrals of products of functions of time, from their values at Gauss nodes."""

import numpy as np


def square_root(values, weights):
    """Return a triangular R with ``R' R = sum_k weights[k] V[k] V[k]'``, for (N, n, m) values."""
    count, n, m = values.shape
    rows = (np.sqrt(weights)[:, None, None] * values).swapaxes(1, 2).reshape(count * m, n)
    return np.linalg.qr(np.vstack([rows, np.zeros((n, n))]), mode="r")


def convolve(kernel, signal, times):
    """Return the (n, N) integrals of ``G(x) U(T - t + x)`` from G's first knot to each t."""
    nodes, weights = np.polynomial.legendre.leggauss(20)
    columns = []
    for time in times:
        shift = signal.knots[-1] - time
        cuts = np.unique(np.append(kernel.knots, signal.knots - shift).clip(kernel.knots[0], time))
        halves = np.diff(cuts)[:, None] / 2
        x = (cuts[:-1, None] + halves * (nodes + 1)).ravel()
        columns.append((halves * weights).ravel() @ (kernel(x) @ signal(shift + x))[:, :, 0])
    return np.transpose(columns)
