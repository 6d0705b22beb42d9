"""Matrices of a required shape."""

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_real
from fracore._arrays import Real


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
    if (np.abs(Q - Q.T) > 1e-12 * np.outer(units, units)).any():
        raise ValueError("weight must be symmetric")
    Q = Q / 2 + Q.T / 2
    if (Q.diagonal() <= 0).any() or (np.linalg.eigvalsh(Q / units / units[:, None]) < 1e-12).any():
        raise ValueError("weight must be positive definite, so that every input has a cost")
    return Q
