"""Responses of Roesser models, with NumPy in place of the compiled kernel."""

import numpy as np
from numpy.typing import ArrayLike

from fracore._arrays import Real
from fracore._models.roesser.derivative import Derivative
from fracore.systems._roesser import Roesser
from fracore.systems._roesser_arguments import Data
from fracore.systems._roesser_results import SurfaceResponse


def _sweep(D1: Derivative, D2: Derivative, F: Real, horizontal: int, s: Real) -> None:
    """Solve cell by cell. The horizontal states are eliminated, which leaves one small system."""
    h, v, n2 = slice(horizontal), slice(horizontal, None), len(F) - horizontal
    p1, p2, length = len(D1.T), len(D2.T), s.shape[2]
    for i in range(0, s.shape[1], p1):
        rows = slice(i, i + p1)
        inverse = np.linalg.inv(
            np.kron(np.eye(horizontal), D1.matrix[rows, rows]) - np.kron(F[h, h], np.eye(p1))
        )
        known = s[h, rows] - D1.matrix[rows, :i] @ s[h, :i]
        free = inverse @ known.reshape(horizontal * p1, length)
        coupling, back = inverse @ np.kron(F[h, v], np.eye(p1)), np.kron(F[v, h], np.eye(p1))
        loop = np.kron(np.kron(F[v, v], np.eye(p1)) + back @ coupling, np.eye(p2))
        x, index = s[v, rows].reshape(n2 * p1, length) + back @ free, np.arange(n2 * p1)
        for j in range(0, length, p2):
            columns, matrix = slice(j, j + p2), -loop
            matrix.reshape(n2 * p1, p2, n2 * p1, p2)[index, :, index] += D2.matrix[columns, columns]
            rest = x[:, columns] - x[:, :j] @ D2.matrix[columns, :j].T
            x[:, columns] = np.linalg.solve(matrix, rest.ravel()).reshape(rest.shape)
        s[:, rows] = np.vstack([free + coupling @ x, x]).reshape(len(F), p1, -1)


def forced_response(
    sys: Roesser,
    t1: ArrayLike,
    t2: ArrayLike,
    u: Data = 0,
    *,
    horizontal_boundary: Data = 0,
    vertical_boundary: Data = 0,
) -> SurfaceResponse:
    """Return `Roesser.forced_response` on the same panels, solved in NumPy."""
    return sys._forced_response(t1, t2, u, (horizontal_boundary, vertical_boundary), _sweep)
