"""The numerical range of a computed matrix, by an SVD with each row scaled to suit its error."""

from dataclasses import dataclass

import numpy as np

from fracore._arrays import Real

# The rows are scaled to a norm of at most 1, and an error of at most this.
_ROW_ERROR = 1e-14
# A singular value counts if it is this many times the norm that those errors can have.
_RANK_MARGIN = 3


@dataclass(frozen=True)
class Span:
    """The singular values and left vectors of a matrix whose rows were divided by `scales`.

    `singular_values` holds those that stand clear of the errors, and `vectors` their (n, rank)
    directions.
    """

    scales: Real
    vectors: Real
    singular_values: Real

    @classmethod
    def of(cls, factor: Real, errors: Real) -> "Span":
        """Return the span of M, from an R with ``R' R = M M'`` and the error of each row of M."""
        scales = np.maximum(np.linalg.norm(factor, axis=0), errors / _ROW_ERROR)
        nonzero = scales > 0
        scaled = factor[:, nonzero] / scales[nonzero]
        _, singular_values, directions = np.linalg.svd(scaled, full_matrices=False)
        threshold = _RANK_MARGIN * _ROW_ERROR * np.sqrt(nonzero.sum())
        rank = int(np.count_nonzero(singular_values > threshold))
        vectors = np.zeros((len(scales), rank))
        vectors[nonzero] = directions[:rank].T
        return cls(scales, vectors, singular_values[:rank])

    def scaled(self, x: Real) -> Real:
        """Return a vector in the units of the rows, and 0 where a row is zero."""
        return np.asarray(np.divide(x, self.scales, out=0 * x, where=self.scales > 0))

    @property
    def whitening(self) -> Real:
        """The (rank, n) matrix W for which ``W M`` has orthonormal rows."""
        reciprocals = self.scaled(np.ones(len(self.scales)))
        return np.asarray((self.vectors * reciprocals[:, None]).T / self.singular_values[:, None])

    def outside(self, x: Real) -> Real:
        """Return the part of a vector that is not in the span."""
        coordinates = self.scaled(x) @ self.vectors
        return np.asarray(x - self.scales * (self.vectors @ coordinates))
