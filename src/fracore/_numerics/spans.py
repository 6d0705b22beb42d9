"""Which directions a set of computed responses spans, given the rounding errors of each row."""

from dataclasses import dataclass

import numpy as np

from fracore._arrays import Real

LEVEL = 1e-14
"""No row of a scaled matrix has an error above this share of 1."""


@dataclass(frozen=True)
class Span:
    """The singular values and left vectors of a matrix whose rows were divided by `scales`.

    `singular_values` holds those that stand clear of the errors,
    and `vectors` their (n, rank) directions.
    """

    scales: Real
    vectors: Real
    singular_values: Real

    @classmethod
    def of(cls, factor: Real, errors: Real) -> "Span":
        """Return the span of M, from an R with ``R' R = M M'`` and the error of each row of M."""
        scales = np.maximum(np.linalg.norm(factor, axis=0), errors / LEVEL)
        live = scales > 0
        _, singular_values, rows = np.linalg.svd(
            factor[:, live] / scales[live], full_matrices=False
        )
        rank = int((singular_values > 3 * LEVEL * np.sqrt(live.sum())).sum())
        vectors = np.zeros((len(scales), rank))
        vectors[live] = rows[:rank].T
        return cls(scales, vectors, singular_values[:rank])

    def scaled(self, x: Real) -> Real:
        """Return a vector in the units of the rows, and 0 where a row is zero."""
        return np.asarray(np.divide(x, self.scales, out=0 * x, where=self.scales > 0))

    @property
    def whitening(self) -> Real:
        """The (rank, n) matrix W for which ``W M`` has orthonormal rows."""
        return (
            np.asarray((self.vectors * self.scaled(np.ones(len(self.scales)))[:, None]).T)
            / (self.singular_values[:, None])
        )

    def outside(self, x: Real) -> Real:
        """Return the part of a vector that is not in the span."""
        return np.asarray(x - self.scales * (self.vectors @ (self.scaled(x) @ self.vectors)))
