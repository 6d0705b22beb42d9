"""Laplace transforms of the form ``C M(s)^-1 B(s)``: every response is the inverse of one."""

from dataclasses import dataclass, replace

import numpy as np

from fracore import _kernels
from fracore._arrays import Complex, Real, check_memory
from fracore._solvers.matrix_function import Terms, by_column_power, collect
from fracore._solvers.pencil import Pencil
from fracore._solvers.poles import Poles


@dataclass(frozen=True)
class Transform:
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

    def integrated(self) -> "Transform":
        """Return ``F(s) / s``."""
        return replace(self, B={power - 1: matrix for power, matrix in self.B.items()})

    def less_value_at(self, point: float) -> "Transform":
        """Return ``F(s) - F(point)`` for a constant B, in a form that does not cancel."""
        x = self.pencil.solve(np.array([point], complex), self.B)[0][0].real.T
        pairs = [(p, E @ x) for p, E in by_column_power(self.pencil.E, self.pencil.order)]
        constants = [(0.0, np.power(point, p) * part) for p, part in pairs]
        return replace(self, B=collect(constants + [(p, -part) for p, part in pairs]))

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

    def ceiling(self, s: Complex) -> Real:
        """Return how large F would be at each point if every state were as large as the largest."""
        unit = self.pencil.state_scale
        largest = np.abs(self.pencil.solve(s, self.B)[0] / unit).max(axis=(1, 2))
        return np.asarray(largest * (np.abs(self.C) @ unit).max())


def initial_terms(E: Real, order: Real, starts: list[Real], caputo: bool) -> Terms:
    """Return the B(s) of initial conditions. ``starts[j]`` is (n, m), the j-th of each state."""
    if not caputo:
        return {float(j): E @ start for j, start in enumerate(starts)}
    return collect(
        (power, part @ start)
        for j, start in enumerate(starts)
        for power, part in by_column_power(E, order - 1 - j)
    ) or {0.0: starts[0]}
