"""Sums of exponentials, or modes, with estimates of their error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracore._arrays import Complex, Mask, Real
from fracore._errors import AccuracyError, warn_accuracy
from fracore._numerics.accuracy import CONTINUOUS_RESPONSE

DECAYED = -36.0
"""A mode whose ``Re(rate) t`` is below this has decayed to rounding."""

TARGET_ERROR = 2e-13
"""The error at which the search for a better expansion ends."""

SAFE_ERROR = CONTINUOUS_RESPONSE.promised / 10
"""An estimate below this keeps the promised accuracy even if it is ten times too low."""

_NO_CORRECT_DIGIT = 0.1


class PoleModes(NamedTuple):
    """The modes of a pole or of a cluster of poles: (K,) rates and (K, p, m) weights.

    `noise` (p, m) is the rounding error of the weights together. It is as of the horizon, less the
    growth of the poles themselves.
    """

    rates: Complex
    weights: Complex
    noise: Real

    @classmethod
    def of_simple_pole(cls, location: complex, residue: Complex, noise: Real) -> "PoleModes":
        """Return the one mode that stands for a pole and for its conjugate."""
        count = 2 if location.imag else 1
        return cls(np.array([location], complex), count * residue[None], count * noise)


class ErrorEstimate(NamedTuple):
    """Relative errors of an expansion.

    Attributes
    ----------
    normwise
        The largest error over the largest entry.
    componentwise
        The largest error of an entry over its own size.
    early
        The largest error over the largest entry at the time when the expansion is first used.
    reported
        What is held against the promised accuracy. It is `normwise` or `early`, but lower for
        outputs that cancel or have barely begun, which are judged by a larger size.
    sensitivity
        What rounding the system's own data may do, however good the expansion is.
    """

    normwise: float = 0.0
    componentwise: float = 0.0
    early: float = 0.0
    reported: float = 0.0
    sensitivity: float = 0.0

    @property
    def rank(self) -> tuple[float, float, float]:
        """A key that sorts the best first: by the promise, the largest entries, then the small."""
        return (
            max(self.reported, SAFE_ERROR),
            max(self.normwise, 10 * TARGET_ERROR),
            self.componentwise,
        )


class ExponentialSum(NamedTuple):
    """``f(t) = Re sum_k weights[k] exp(rates[k] t)`` over a range of times; f is (p, m).

    Modes that have decayed before that range are lumped into ``F(s) = tail[0] + tail[1] s``.
    Each simple pole with a real part above `whole_residues_from` is a mode with its whole residue.
    """

    rates: Complex
    weights: Complex
    tail: Real
    whole_residues_from: float = 0.0
    error: ErrorEstimate = ErrorEstimate()

    @classmethod
    def zero(cls, shape: tuple[int, int]) -> "ExponentialSum":
        """Return the sum of no modes."""
        return cls(np.zeros(0, complex), np.zeros((0, *shape), complex), np.zeros((2, *shape)))

    def select(self, which: Mask, *, tail: bool = True) -> "ExponentialSum":
        """Return some of the modes, with or without the tail."""
        return self._replace(
            rates=self.rates[which], weights=self.weights[which], tail=self.tail * tail
        )

    def isolates(self, pole: PoleModes) -> bool:
        """Tell whether one mode holds the whole term of a simple pole."""
        rate = pole.rates[0]
        return bool(rate.real > self.whole_residues_from and rate in self.rates)

    def without(self, poles: Sequence[PoleModes]) -> "ExponentialSum":
        """Return the sum less the terms of some simple unstable poles."""
        modes = self
        for pole in poles:
            if self.isolates(pole):
                modes = modes.select(modes.rates != pole.rates[0])
            else:
                rates = np.concatenate([modes.rates, pole.rates])
                weights = np.concatenate([modes.weights, -pole.weights])
                modes = modes._replace(rates=rates, weights=weights)
        return modes

    @property
    def usable(self) -> bool:
        """Whether the sum is accurate enough to be returned, if only with a warning."""
        return not CONTINUOUS_RESPONSE.is_useless(self.error.reported)

    def require_accuracy(self) -> "ExponentialSum":
        """Return the sum, after a warning or an error if its estimated error calls for one."""
        error = self.error
        if not self.usable:
            raise AccuracyError(
                f"the response could not be computed: its expansion misses direct solves by "
                f"{error.reported:.0e}. The system may be very far from normal, or its orders and "
                "time scales too extreme for double precision; try a shorter range of times."
            )
        if not CONTINUOUS_RESPONSE.is_met(error.reported):
            # The warning speaks of the response's own size, whatever it was judged by.
            worst = max(error.reported, error.normwise, error.sensitivity)
            if worst > _NO_CORRECT_DIGIT:
                warn_accuracy("this response is lost in rounding, and may have no correct digit")
            else:
                warn_accuracy(f"this response may be accurate to only {worst:.0e} of its size")
        elif error.sensitivity > CONTINUOUS_RESPONSE.promised:
            warn_accuracy(
                f"rounding may change this response by {min(error.sensitivity, 1):.0e} of its "
                "size: the system has an unstable mode that is barely excited, or rings for very "
                "many cycles"
            )
        return self
