"""Laplace transforms of the form ``C M(s)^-1 B(s)``: every response is the inverse of one."""

from dataclasses import dataclass, replace

import numpy as np

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import Complex, Real
from fracore._numerics.sparsity import diagonal_blocks
from fracore._resolvent.characteristic_matrix import (
    CharacteristicMatrix,
    Terms,
    by_column_power,
    collect,
    evaluate_columns,
)
from fracore._resolvent.pencil import Pencil
from fracore._resolvent.poles import Poles


@dataclass(frozen=True)
class PencilTransform:
    """``F(s) = C M(s)^-1 B(s)``, where B(s) is a sum of powers of s. F is (p, m)."""

    poles: Poles
    C: Real
    B: Terms

    @property
    def pencil(self) -> Pencil:
        """M(s)."""
        return self.poles.pencil

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs."""
        return len(self.C), next(iter(self.B.values())).shape[1]

    @property
    def vanishes(self) -> bool:
        """Whether F is plainly zero."""
        return not (self.C.any() and any(matrix.any() for matrix in self.B.values()))

    def is_cut_off(self) -> bool:
        """Tell whether zeros in the matrices keep every input from every output."""
        pattern = (self.pencil.E != 0) | (self.pencil.A != 0)
        driven = np.any([matrix.any(axis=1) for matrix in self.B.values()], axis=0)
        blocks, reached = diagonal_blocks(pattern) or [], np.zeros(len(pattern), bool)
        while True:
            count = reached.sum()
            for rows, columns in blocks:
                reached[columns] |= driven[rows].any() or pattern[rows][:, reached].any()
            if reached.sum() == count:
                return bool(blocks) and not self.C[:, reached].any()

    def integrated(self) -> "PencilTransform":
        """Return ``F(s) / s``."""
        return replace(self, B={power - 1: matrix for power, matrix in self.B.items()})

    def triangular(self) -> list["PencilTransform"]:
        """Return F in each of the forms of `Poles.triangular`."""
        return [
            PencilTransform(
                poles, basis.outward(self.C), {p: basis.inward(B) for p, B in self.B.items()}
            )
            for basis, poles in self.poles.triangular
        ]

    def minus_value_at(self, point: float) -> "PencilTransform":
        """Return F with ``M(point)^-1`` taken from ``M(s)^-1``, in a form that does not cancel.

        If that inverse cannot be found to full precision, F is returned as it is.
        """
        columns, pairs = by_column_power(self.pencil.E, self.pencil.order), []
        for power, B in self.B.items():
            solution, error = self.pencil.solve(np.array([point], complex), {0.0: B})
            if not error[0] < 1e-12:
                return self
            # B - M(s) x serves for any x, so the rounding of x does no harm.
            x = solution[0].real.T
            pairs.append((power, _accurately(self.pencil.A, x, B)))
            pairs += [(power + order, -_accurately(E, x, 0 * B)) for order, E in columns]
        return replace(self, B=collect(pairs))

    def evaluate(self, s: Complex) -> tuple[Complex, Real]:
        """Return F at K points as (K, p, m), and the relative error of each solve."""
        (p, m), n = self.shape, self.pencil.n
        check_memory(6.0 * len(s) * p * m, "the transform")
        values, errors = np.zeros((len(s), p, m), complex), np.zeros(len(s))
        if not self.vanishes:
            for part in _kernels.pieces(len(s), 100 * n * m):
                x, errors[part] = self.pencil.solve(s[part], self.B)
                outputs = x.reshape(-1, n) @ self.C.T
                values[part] = outputs.reshape(-1, m, p).transpose(0, 2, 1)
        return values, errors

    def term_magnitudes(self, s: Complex) -> tuple[Real, Real]:
        """Return, for each point, the size of the terms that F sums, and of C times any state."""
        x = np.abs(self.pencil.solve(s, self.B)[0])
        readout = np.broadcast_to(self.C.astype(complex), (len(s), *self.C.shape))
        left = self.pencil.function.transposed().solve(s, readout, refine=False)[0]
        terms = x @ np.abs(self.C).T + np.abs(evaluate_columns(self.B, s)) @ np.abs(left).swapaxes(
            1, 2
        )
        return terms.max(axis=(1, 2)), x.max(axis=(1, 2)) * np.abs(self.C).max()


def _accurately(matrix: Real, x: Real, offset: Real) -> Real:
    """Return ``matrix @ x + offset``, with no error from cancellation."""
    n, m = x.shape
    if not offset.any() and np.count_nonzero(matrix, axis=1).max(initial=0) <= 1:
        return np.asarray(matrix @ x)
    whole = np.zeros((n + m, n + m))
    whole[:n, :n], whole[:n, n:] = matrix, offset
    vectors = np.hstack([x.T, np.eye(m)]).astype(complex, order="C")
    return (
        CharacteristicMatrix({0.0: whole}).multiply(np.ones(m, complex), vectors)[0].real[:, :n].T
    )


def initial_terms(E: Real, order: Real, starts: list[Real], caputo: bool) -> Terms:
    """Return the B(s) of initial conditions. ``starts[j]`` is (n, m), the j-th of each state."""
    if not caputo:
        return {float(j): E @ start for j, start in enumerate(starts)}
    return collect(
        (power, part @ start)
        for j, start in enumerate(starts)
        for power, part in by_column_power(E, order - 1 - j)
    ) or {0.0: starts[0]}
