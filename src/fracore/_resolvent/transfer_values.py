"""Values of a transfer matrix ``C M^-1 B`` at points that may be its poles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import Complex, Mask, Real
from fracore._errors import DivergenceError, warn_accuracy
from fracore._numerics.accuracy import Accuracy
from fracore._resolvent.characteristic_matrix import CharacteristicMatrix

NEARBY = 2.0**-30
"""A relative step off a pole. Linear extrapolation back errs by its square."""

# With a relative error this large, M counts as singular at the point.
SINGULAR = 1e-3
# An entry with a simple pole halves at twice the distance, and one without stays as it is.
_POLE_RATIO = 1.5


class TransferValues(NamedTuple):
    """(K, p, m) values, and two kinds of relative error at each of the K points.

    `errors` is that of the solve, for the φ_k as they were given. `sensitivity` is what their own
    rounding may add. It is left at 0 where that only amounts to rounding the point.
    """

    values: Complex
    errors: Real
    sensitivity: Real

    @property
    def worst_errors(self) -> Real:
        """The larger of the two at each point."""
        return np.maximum(self.errors, self.sensitivity)

    def set_limit(self, where: Mask, limit: Complex | Real, error: float = 0.0) -> None:
        """Replace the values at some points by a (p, m) limit that was found in another way."""
        self.values[where] = limit
        self.errors[where] = error
        self.sensitivity[where] = 0


def solve_for_outputs(
    matrix: CharacteristicMatrix, factors: Complex, *, B: Complex, C: Real, sensitive: bool
) -> TransferValues:
    """Return ``C M^-1 B``, with its sensitivity if asked for. B is (n, m) or (K, n, m)."""
    count, (n, m) = len(factors), B.shape[-2:]
    check_memory(6.0 * count * len(C) * m, "the transfer matrix")
    columns = np.broadcast_to(B, (count, n, m)).swapaxes(1, 2)
    values = np.empty((count, len(C), m), complex)
    errors, sensitivity = np.zeros((2, count))
    size = max(n * n, len(matrix.entries.values)) if sensitive else 0
    for part in _kernels.pieces(count, 400 * (n * m + size)):
        x, _, errors[part] = matrix.solve(factors[part], columns[part])
        values[part] = (x.reshape(-1, n) @ C.T).reshape(len(x), m, len(C)).swapaxes(1, 2)
        if sensitive:
            sensitivity[part] = matrix.sensitivity(factors[part], x)
    return TransferValues(values, errors, sensitivity)


def values_or_limits(
    evaluate: Callable[[Complex], TransferValues],
    points: Complex,
    steps_off: Callable[[Complex], Complex],
) -> tuple[Complex, Real]:
    """Return the (K, p, m) values at K points and their errors, with limits where M is singular.

    At such a point, an entry that has the pole is inf, and the others are extrapolated from two
    points nearby. `steps_off` gives the small step to take from each of some points.
    """
    found = evaluate(points)
    values, errors = found.values, found.worst_errors
    singular = np.flatnonzero(~(errors < SINGULAR))
    if not singular.size:
        return values, errors

    steps = steps_off(points[singular])
    near = evaluate(points[singular] + steps)
    far = evaluate(points[singular] + 2 * steps)
    unbounded = np.abs(near.values) > _POLE_RATIO * np.abs(far.values)
    values[singular] = np.where(unbounded, np.inf, 2 * near.values - far.values)
    # If M is nearly singular off the point too, no finite limit can be trusted.
    trusted = (near.sensitivity < SINGULAR) | unbounded.all(axis=(1, 2))
    errors[singular] = np.where(trusted, near.errors, np.inf)
    return values, errors


def checked(
    values: Complex, errors: Real, accuracy: Accuracy, describe: Callable[[int], str]
) -> Complex:
    """Return (K, p, m) values as (p, m, K), unless they overflowed. `describe` names point k."""
    lost = np.isnan(values)
    if lost.any():
        point = describe(int(lost.any(axis=(1, 2)).argmax()))
        raise DivergenceError(f"the transfer matrix overflows double precision at {point}")
    if not accuracy.is_met(errors.max(initial=0.0)):
        point = describe(int(errors.argmax()))
        warn_accuracy(f"the system is too ill-conditioned for an accurate value at {point}")
    return np.ascontiguousarray(values.transpose(1, 2, 0))
