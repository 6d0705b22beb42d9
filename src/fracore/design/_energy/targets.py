"""A state to be steered to: whether inputs can reach it, and whether one has."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracore._arrays import EPS, Real
from fracore._errors import AccuracyError, InfeasibleError, UnsupportedError
from fracore._numerics.accuracy import Accuracy
from fracore._numerics.spans import Span
from fracore.analysis import reachable_basis
from fracore.design._energy.box import Box
from fracore.design._energy.dual import OutOfReach
from fracore.systems import System, dynamics_of

# A state is outside the reachable subspace if this share of it is.
_OUTSIDE_SUBSPACE = 1e-9
# A part of the gap outside the span is rounding below this share of the gap's terms.
_GAP_NOISE = 1e-13
# If every singular value of a span is above this, its rank is not in question.
_CLEAR_RANK = 1e-6
# The relative misses from which an input is refused, with and without bounds.
_USELESS_MISS_WITH_BOUNDS, _USELESS_MISS = 1e-5, 1e-3
# A message leaves out the weights below this share of the largest, and spells out only a few.
_LEAST_WEIGHT_SHOWN, _MOST_TERMS_SHOWN = 1e-9, 6
_LEAST_DIVISOR = 1e-300


@dataclass(frozen=True, eq=False)
class Problem:
    """A system that is to go from `x0` to `final`, with inputs in a `box`."""

    system: System
    final: Real
    x0: Real
    box: Box


def is_unreachable(system: System, x: Real, units: Real) -> bool:
    """Tell whether a state, judged in these units, is plainly outside the reachable subspace."""
    try:
        reachable = reachable_basis(system)
    except (UnsupportedError, AccuracyError):
        # The subspace is not known for every singular E, and the question can do without it.
        return False
    basis = np.linalg.qr(reachable / units[:, None])[0]
    scaled = x / units
    outside = scaled - basis @ (scaled @ basis)
    return bool(np.abs(outside).max() > _OUTSIDE_SUBSPACE * np.abs(scaled).max())


def direction_text(direction: Real) -> str:
    """Name a combination of the states, such as ``x[0] - 0.5 x[1]``."""
    used = np.flatnonzero(np.abs(direction) > _LEAST_WEIGHT_SHOWN * np.abs(direction).max())
    if len(used) > _MOST_TERMS_SHOWN:
        return f"a weighted sum of {len(used)} states"
    text = " ".join(f"{direction[i]:+.4g} x[{i}]" for i in used)
    text = text.replace("+1 x", "+x").replace("-1 x", "-x")
    return text.removeprefix("+").replace(" +", " + ").replace(" -", " - ")


@dataclass(frozen=True, eq=False)
class Target:
    """A problem on one horizon: the end of its `free` response, and the `span` of its inputs."""

    problem: Problem
    free: Real
    span: Span

    @property
    def gap(self) -> Real:
        """What the input has to add to the final state."""
        return self.problem.final - self.free

    @cached_property
    def gap_magnitude(self) -> float:
        """The size of all that the gap is computed from, in the units of the span."""
        return float(self.span.scaled(np.maximum(self._state_sizes, np.abs(self.free))).max())

    @cached_property
    def _state_sizes(self) -> Real:
        """The size of each state in the data, which an unstable free response may dwarf."""
        return np.asarray(np.abs([self.problem.final, *self.problem.x0]).max(axis=0))

    @cached_property
    def _size(self) -> float:
        """The size of the data, in the units of the span."""
        return float(self.span.scaled(self._state_sizes).max()) or self.gap_magnitude

    @property
    def _accuracy(self) -> Accuracy:
        return Accuracy(dynamics_of(self.problem.system).accuracy, useless=_USELESS_MISS)

    def _relative(self, miss: Real, input_norm: float = 0.0) -> Real:
        """Return each entry of a miss over the size of its state, whatever the units are.

        Where all the data are zero, the norm of the input sets the sizes.
        """
        sizes = self._state_sizes
        units = (self._size or input_norm) * self.span.scales
        units = np.where(self.problem.final != 0, units.clip(max=sizes.max(initial=0.0)), units)
        return np.asarray(np.abs(miss) / np.maximum(units, sizes).clip(_LEAST_DIVISOR))

    def check_span(self, *, depends_on_horizon: bool) -> None:
        """Refuse a target that no input reaches, even without bounds."""
        span = self.span
        outside = span.outside(self.gap)
        noise = _GAP_NOISE * span.scales * self.gap_magnitude
        errors = self._relative(outside * (np.abs(outside) > noise))
        if not errors.max(initial=0.0) > self._accuracy.promised:
            return
        units = np.where(span.scales > 0, self._size * span.scales, self._state_sizes)
        proven = True
        if is_unreachable(self.problem.system, self.gap, np.where(units > 0, units, 1.0)):
            why = "The system is not reachable; see reachable_decomposition."
        elif depends_on_horizon and span.singular_values.min(initial=1.0) > _CLEAR_RANK:
            why = "Allow a longer horizon or more samples."
        else:
            why = "The others are too weak for double precision over this horizon."
            proven = False
        n, rank = span.vectors.shape
        state = int(errors.argmax())
        raise InfeasibleError(
            f"x_final is out of reach: the inputs move the final state in only {rank} of its {n} "
            f"directions, which leaves state {state} off by {abs(outside[state]):.3g}. {why}",
            proven=proven,
        )

    def beyond_bounds(self, proof: OutOfReach, whitening: Real) -> InfeasibleError:
        """Return the error for a target that the bounds cut off."""
        direction = proof.direction @ whitening
        # The message gives the largest weight as +1. Adding zero turns -0.0 into 0.0.
        unit = np.abs(direction).max()
        sign = 1 if direction[np.abs(direction).argmax()] > 0 else -1
        limit = sign * (direction @ self.free + proof.reach) / unit + 0.0
        needed = sign * direction @ self.problem.final / unit + 0.0
        return InfeasibleError(
            f"x_final is out of reach within the bounds: {direction_text(sign * direction / unit)} "
            f"ends at {limit:.8g} or {'less' if sign > 0 else 'more'}, and the target needs "
            f"{needed:.8g}. Widen the bounds, or see minimum_time."
        )

    def check_arrival(self, added: Real, energy: float) -> None:
        """Warn or raise unless what an input has `added` to the final state closes the gap."""
        miss = np.abs(added - self.gap) + 4 * EPS * np.abs(self.free)
        error = self._relative(miss, input_norm=energy**0.5).max()
        accuracy = self._accuracy
        if accuracy.is_met(error):
            return
        cause = "the target is the small difference of far larger effects"
        if self.problem.box.has_finite_bound:
            if not error < _USELESS_MISS_WITH_BOUNDS:
                raise InfeasibleError(
                    f"no input within the bounds was found: the best misses x_final by {error:.0e} "
                    "of its size. The target is on or beyond the edge of what the bounds allow, or "
                    "the problem is too ill-conditioned.",
                    proven=False,
                )
            cause += ", or lies on the edge of what the bounds allow"
        accuracy.require(
            error,
            warning=f"the input may miss x_final by {error:.0e} of its size: {cause}",
            refusal=f"the input misses x_final by {error:.0e} of its size: {cause}",
        )
