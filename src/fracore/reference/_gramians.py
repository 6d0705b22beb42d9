"""Gramians with NumPy in place of the quadrature kernel. They share the set-up and the samples."""

import numpy as np
from numpy.typing import ArrayLike

from fracore._arrays import Real
from fracore._models.curves import CURVE_BASIS, Curve
from fracore.analysis._reachability.gramians import observability, reachability
from fracore.systems import Subject


def square_root(values: Real, weights: Real) -> Real:
    """Return a triangular R with ``R' R = sum_k weights[k] V[k] V[k]'``, for (N, n, m) values."""
    count, n, m = values.shape
    rows = (np.sqrt(weights)[:, None, None] * values).swapaxes(1, 2).reshape(count * m, n)
    return np.asarray(np.linalg.qr(np.vstack([rows, np.zeros((n, n))]), mode="r"))


def convolve(kernel: Curve, signal: Curve, times: Real) -> Real:
    """Return the (n, N) integrals of ``G(x) U(T - t + x)`` from the end of G's head to each t."""
    columns = []
    for time in times:
        shift = signal.knots[-1] - time
        cuts = np.unique(np.append(kernel.knots, signal.knots - shift).clip(kernel.knots[0], time))
        x = CURVE_BASIS.nodes(cuts[:-1], cuts[1:]).ravel()
        weights = np.outer(np.diff(cuts), CURVE_BASIS.rule[1]).ravel()
        columns.append(weights @ (kernel(x) @ signal(shift + x))[:, :, 0])
    return np.transpose(columns)


def reachability_gramian(sys: Subject, t_final: float, *, weight: ArrayLike | None = None) -> Real:
    """Return `fracore.reachability_gramian`, accumulated in NumPy.

    Examples
    --------
    >>> fc.reference.reachability_gramian(fc.StateSpace(-1, 1, order=1), 50.0).round(12)
    array([[0.5]])
    """
    return reachability(sys, t_final, weight, square_root)


def observability_gramian(sys: Subject, t_final: float) -> Real:
    """Return `fracore.observability_gramian`, accumulated in NumPy.

    Examples
    --------
    >>> fc.reference.observability_gramian(fc.StateSpace(-1, order=1), 50.0).round(12)
    array([[0.5]])
    """
    return observability(sys, t_final, square_root)
