"""The homogeneous part of an equation with delayed states."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from fracore._arrays import Indices, Mask, Real


@dataclass(frozen=True)
class DelayEquation:
    """``D^order x = Σ matrices[k] x(t - delays[k])``, with distinct delays that ascend from 0."""

    matrices: Real
    delays: Real
    order: Real

    @functools.cached_property
    def units(self) -> Real:
        """The unit of each state that balances the matrices."""
        return np.asarray(lapack.dgebal(np.abs(self.matrices).sum(axis=0), scale=1)[3])

    def downstream_first(self) -> tuple["DelayEquation", Indices]:
        """Return the equation with each state before those that drive it, and the permutation.

        Pivoting then cannot mix the rounding errors of a large state into a small one upstream.
        """
        undelayed_counts = _upstream_counts(self.matrices[0] != 0)
        counts = _upstream_counts(np.asarray(self.matrices.any(axis=0)))
        # The last key is the primary one.
        permutation = np.lexsort([-undelayed_counts, -counts])
        matrices = self.matrices[:, permutation][:, :, permutation]
        return DelayEquation(matrices, self.delays, self.order[permutation]), permutation


def merged_equation(terms: Iterable[tuple[float, Real]], order: Real) -> DelayEquation:
    """Add up the matrices of each delay, and drop the delays above 0 whose sum is zero."""
    sums: dict[float, Real] = {}
    for delay, matrix in terms:
        sums[delay] = sums[delay] + matrix if delay in sums else matrix
    delays = sorted(delay for delay, matrix in sums.items() if delay == 0 or matrix.any())
    return DelayEquation(np.array([sums[delay] for delay in delays]), np.array(delays), order)


def _upstream_counts(links: Mask) -> Real:
    """Count the states that drive each state by any path, itself included."""
    n = len(links)
    # Repeated squaring gives the transitive closure.
    paths = links + np.eye(n)
    for _ in range(n.bit_length()):
        paths = np.minimum(paths @ paths, 1)
    return np.asarray(paths.sum(axis=1))
