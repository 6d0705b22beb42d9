"""How a held input drives the modes of a transfer matrix."""

from typing import NamedTuple

import numpy as np

from fracore._arrays import Real
from fracore._errors import warn_dirac
from fracore._laplace.expansion import expand
from fracore._laplace.exponential_sum import ExponentialSum
from fracore._laplace.stepper import InputCoupling
from fracore._laplace.transform import LaplaceTransform
from fracore._numerics.power_series import SAME_POWER, PowerSeries, add_series

# An entry of F that falls below this share of its value at infinity is a difference that cancels.
_HIGH_PASS = 1e-3
# So are the outputs of an input that all fall below this share of their values at higher rates.
_BAND_PASS = 1e-4
# Where F is tried, in units of the inverse of the input's length. The first is the slowest rate.
_PROBES = (1 + 1j) * np.array([1, 1e3, 1e6, 1e9])


class Jumps(NamedTuple):
    """The (m, N) jumps of an input or of its slope at each sample, and their rounding errors."""

    sizes: Real
    noise: Real

    @classmethod
    def exact(cls, sizes: Real) -> "Jumps":
        """Return jumps that have no error."""
        return cls(sizes, np.zeros_like(sizes))

    def at(self, samples: slice) -> "Jumps":
        """Return those at some of the samples."""
        return Jumps(self.sizes[:, samples], self.noise[:, samples])


class Forcing:
    """A transfer matrix ``F(s) + D`` under an input that is held `linear`ly, or else constant.

    The modes give the limit from the left at each sample. If F has a finite value at infinity,
    that joins D as a feedthrough. If F is improper, the modes are those of ``F(s) / s``, driven by
    the derivative of the input, and `improper_part` tells what a jump adds at once. An F that
    blocks slow inputs is driven that way too, since their response would be lost in cancellation.

    `span` is the length of the input, if that is known.
    """

    def __init__(
        self, transform: LaplaceTransform, D: Real, linear: bool, span: float = 0.0
    ) -> None:
        self.transform = transform
        self.improper_part: PowerSeries | None = None
        self._feedthrough = np.zeros_like(D)
        series, at_infinity, is_unbounded = None, np.zeros_like(D), False
        if transform.may_be_improper:
            series = transform.series_at_infinity(0.0, for_limit=D.shape[1] == 1)
            at_infinity = series.coefficient(0.0)
            is_unbounded = bool(series.coefficients[series.exponents < -SAME_POWER].any())
        differentiated = is_unbounded or _blocks_slow_inputs(transform, at_infinity, span)
        if not differentiated:
            self._feedthrough = at_infinity
        else:
            # The weights of F would be large at high rates and cancel. Those of F / s are not.
            self.transform = transform.integrated()
            if is_unbounded or at_infinity.any():
                self.improper_part = series
        self.coupling = InputCoupling(
            linear=linear, differentiated=differentiated, D=D + self._feedthrough
        )

    @property
    def depends_on_next_slope(self) -> bool:
        """Whether an output at a sample depends on the slope of the input after it."""
        if self.improper_part is None or not self.coupling.linear:
            return False
        differentiates = self.improper_part.exponents < SAME_POWER - 1
        return bool(self.improper_part.coefficients[differentiates].any())

    def modes(self, step: float, horizon: float, first_use: float = 0.0) -> ExponentialSum:
        """Return the modes for a shortest step and a horizon. The caller checks their error."""
        held = not self.coupling.differentiated
        modes = expand(self.transform, step, horizon, held=held, first_use=first_use)
        constant, slope = modes.tail
        return modes._replace(tail=np.array([constant - self._feedthrough, slope]))

    def add_jumps(self, out: Real, jumps: list[Jumps], free: PowerSeries | None = None) -> None:
        """Turn left limits into right ones, given the jumps of u and perhaps of its slope.

        `free` is the series of the free response, whose infinite terms may cancel these.
        """
        parts = [] if free is None else [free]
        if self.improper_part is not None:
            for integrations, jump in enumerate(jumps, start=1):
                parts.append(self.improper_part.driven(integrations, *jump))
        if parts:
            values, has_dirac = add_series(parts).start()
            out += values
            if has_dirac:
                warn_dirac()


def _blocks_slow_inputs(transform: LaplaceTransform, at_infinity: Real, span: float) -> bool:
    """Tell whether F, over a span of time, falls far below its values at higher rates."""
    if not span or not at_infinity.size:
        return False
    sizes = np.abs(transform.evaluate(_PROBES / span)[0])
    is_high_pass = (sizes[0] < _HIGH_PASS * np.abs(at_infinity)).any()
    by_input = sizes.max(axis=1)
    is_band_pass = (by_input[0] < _BAND_PASS * by_input.max(axis=0)).any()
    return bool(is_high_pass or is_band_pass)
