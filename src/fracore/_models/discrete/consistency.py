"""Initial states that satisfy the constraints ``K x[0] = g`` of equations with a singular E."""

import numpy as np

from fracore._arrays import Real
from fracore._errors import AccuracyError, IllPosedError
from fracore._models.discrete.shuffle import Shuffle
from fracore._numerics.elimination.dense import solve_nonsingular
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic, cleared
from fracore._numerics.tolerances import product, without_noise

# Singular values of the balanced K below this share of the largest count as zero.
_RANK_TOLERANCE = 1e-12
# A constraint holds if its residual is within this share of the size of its terms.
_RESIDUAL_TOLERANCE = 1e-10


class Projection:
    """The map from any x0 to the consistent state ``P x0 + R g``.

    It moves x0 along the columns of `algebraic`, and so keeps its dynamic part. Delays, or several
    orders, can leave no such split. It then changes x0 as little as possible, in the `units` of
    the states, and the constraints may have no solution.
    """

    def __init__(self, shuffle: Shuffle, algebraic: Real, units: Real) -> None:
        self._shuffle = shuffle
        self._units = units
        oblique = _oblique_projection(shuffle.K, algebraic, units)
        self._is_always_solvable = oblique is not None
        P, R = oblique or _least_squares_projection(shuffle.K, units)
        self._matrix = np.hstack([P, R])

    def apply(self, x0: Real, forcing: Real) -> Real:
        """Return the consistent state, given f[1] ... f[index] as rows."""
        g = np.einsum("sdn,sn->d", self._shuffle.constraints, forcing)
        x = product(self._matrix, np.concatenate([x0, g]))
        if not self._is_always_solvable:
            self._check_residual(x, g, forcing)
        return x

    def _check_residual(self, x: Real, g: Real, forcing: Real) -> None:
        K, units = self._shuffle.K, self._units
        sizes = np.einsum("sdn,sn->d", np.abs(self._shuffle.constraints), np.abs(forcing))
        sizes += np.abs(K) @ units * np.abs(x / units).max()
        if (np.abs(K @ x - g) > _RESIDUAL_TOLERANCE * sizes).any():
            raise IllPosedError(
                "no state at k = 0 satisfies these equations: they also constrain the past "
                "values or the first inputs, and those do not comply"
            )


def _oblique_projection(K: Real, V: Real, units: Real) -> tuple[Real, Real] | None:
    """Return ``P = I - R K`` and ``R = V (K V)^-1``, or None if K V has no inverse."""
    count, n = K.shape
    if V.shape[1] != count or count > n:
        return None
    arithmetic = StochasticArithmetic(DEFAULT_TOL)
    K_samples = arithmetic.sample(K)
    V_samples = arithmetic.sample(V)
    column_sizes = (np.abs(V) / units[:, None]).max(axis=0)
    try:
        KV = arithmetic.product(K_samples, V_samples)
        identity = arithmetic.sample(np.eye(count))
        inverse = solve_nonsingular(arithmetic, KV, identity, weights=1 / column_sizes)
    except AccuracyError:
        return None
    R = arithmetic.product(V_samples, inverse)
    P = arithmetic.product(-R, K_samples, arithmetic.sample(np.eye(n)))
    return cleared(P), cleared(R)


def _least_squares_projection(K: Real, units: Real) -> tuple[Real, Real]:
    """Return ``P = I - R K``, and R, the pseudoinverse of K with balanced rows and columns."""
    row_sizes = np.abs(K * units).max(axis=1, keepdims=True)
    row_sizes[row_sizes == 0] = 1
    R = units[:, None] * np.linalg.pinv(K * units / row_sizes, _RANK_TOLERANCE) / row_sizes.T
    return without_noise(np.eye(len(units)) - R @ K, np.abs(R) @ np.abs(K)), R
