"""Matrices of a required shape."""

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_real
from fracore._arrays import Real

# A weight may miss symmetry by this share, and is singular if an eigenvalue is below it.
_WEIGHT_TOLERANCE = 1e-12


def with_shape(given: Real, name: str, shape: tuple[int, int], *, layout: str) -> Real:
    """Return a view of a matrix, which may be given flat if it is one row or one column.

    `layout` follows the shape in the message, and says what the rows and columns are.
    """
    is_flat = given.ndim < 2 and 1 in shape and given.size == shape[0] * shape[1]
    if not (is_flat or given.shape == shape):
        raise ValueError(f"{name} must have shape {shape}{layout}, got {given.shape}")
    return given.reshape(shape)


def as_square(value: ArrayLike, name: str) -> Real:
    """Read a finite real square matrix; a scalar is 1 x 1. It may share memory."""
    array = as_real(value, name)
    if array.ndim < 2 and array.size <= 1:
        return array.reshape(array.size, array.size)
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise ValueError(f"{name} must be a square matrix, got shape {array.shape}")
    return array


def as_input_matrix(B: ArrayLike | None, states: int) -> Real:
    """Read B as (n, m); a vector is a column, and None means no inputs. It may share memory."""
    given = np.zeros((states, 0)) if B is None else as_real(B, "B")
    matrix = given.reshape(given.size, 1) if given.ndim < 2 else given
    if matrix.ndim != 2 or len(matrix) != states:
        raise ValueError(
            f"B must have a row for each of the {states} states, got shape {given.shape}"
        )
    return matrix


def as_weight(weight: ArrayLike | None, inputs: int) -> Real:
    """Read the symmetric, positive definite Q of a cost, or its diagonal, or one number."""
    if weight is None:
        return np.eye(inputs)
    if np.shape(weight) in ((), (inputs,)):
        weight = np.diag(np.broadcast_to(weight, inputs))
    Q = as_square(weight, "weight")
    if len(Q) != inputs:
        raise ValueError(f"weight must be {inputs} x {inputs}, one row an input, got {Q.shape}")
    units = np.sqrt(np.abs(Q.diagonal()))
    if (np.abs(Q - Q.T) > _WEIGHT_TOLERANCE * np.outer(units, units)).any():
        raise ValueError("weight must be symmetric")
    Q = Q / 2 + Q.T / 2
    has_positive_diagonal = (Q.diagonal() > 0).all()
    if not has_positive_diagonal or _is_nearly_singular(Q / units / units[:, None]):
        raise ValueError("weight must be positive definite, so that every input has a cost")
    return Q


def _is_nearly_singular(correlations: Real) -> bool:
    """Tell whether a symmetric matrix with a unit diagonal has an eigenvalue near or below 0."""
    return bool((np.linalg.eigvalsh(correlations) < _WEIGHT_TOLERANCE).any())
