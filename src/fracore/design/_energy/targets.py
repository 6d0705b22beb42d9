"""A state to be steered to: reading the bounds, and judging a miss."""

import contextlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracore._arrays import EPS, Real
from fracore._errors import AccuracyError, InfeasibleError, UnsupportedError, warn_accuracy
from fracore._numerics.spans import Span
from fracore.analysis import reachable_basis
from fracore.design._energy.dual import OutOfReach
from fracore.systems import System, dynamics_of


def never_reached(system: System, x: Real, units: Real) -> bool:
    """Tell whether a state, judged in these units, is plainly outside the reachable subspace."""
    # The subspace is not known for every singular E, and the question can do without it.
    with contextlib.suppress(UnsupportedError, AccuracyError):
        basis, scaled = np.linalg.qr(reachable_basis(system) / units[:, None])[0], x / units
        return bool(np.abs(scaled - basis @ (scaled @ basis)).max() > 1e-9 * np.abs(scaled).max())
    return False


def direction_text(direction: Real) -> str:
    """Name a combination of the states."""
    used = np.flatnonzero(np.abs(direction) > 1e-9 * np.abs(direction).max())
    if len(used) > 6:
        return f"a weighted sum of {len(used)} states"
    terms = [
        f"{direction[i]:+.4g} x[{i}]".replace("+1 x", "+x").replace("-1 x", "-x") for i in used
    ]
    return " ".join(terms).removeprefix("+").replace(" +", " + ").replace(" -", " - ")


@dataclass(frozen=True, eq=False)
class Target:
    """The `final` state, where the system gets to by itself, and what its inputs can add."""

    system: System
    final: Real
    x0: Real
    free: Real
    span: Span

    @property
    def gap(self) -> Real:
        """What the input has to add."""
        return self.final - self.free

    @cached_property
    def _levels(self) -> Real:
        """The size of each state in the data, which an unstable free response may dwarf."""
        return np.asarray(np.abs([self.final, *self.x0]).max(axis=0))

    @cached_property
    def terms(self) -> float:
        """The size of all that the gap is computed from, in the units of the span."""
        return float(self.span.scaled(np.maximum(self._levels, np.abs(self.free))).max())

    @cached_property
    def _size(self) -> float:
        return float(self.span.scaled(self._levels).max()) or self.terms

    @property
    def _promise(self) -> float:
        return dynamics_of(self.system).accuracy

    def _shares(self, miss: Real, effort: float = 0.0) -> Real:
        """Return each entry of a miss over the size of its state, whatever the units are."""
        units = (self._size or effort) * self.span.scales
        units = np.where(self.final != 0, units.clip(max=self._levels.max(initial=0.0)), units)
        return np.asarray(np.abs(miss) / np.maximum(units, self._levels).clip(1e-300))

    def check_span(self, exact: bool) -> None:
        """Refuse a target that no input reaches. If `exact`, the horizon may limit the span."""
        outside = self.span.outside(self.gap)
        noise = 1e-13 * self.span.scales * self.terms
        shares = self._shares(outside * (np.abs(outside) > noise))
        if not shares.max(initial=0.0) > self._promise:
            return
        (n, rank), state = self.span.vectors.shape, int(shares.argmax())
        units = np.where(self.span.scales > 0, self._size * self.span.scales, self._levels)
        if never_reached(self.system, self.gap, np.where(units > 0, units, 1.0)):
            why, proven = "The system is not reachable; see reachable_decomposition.", True
        elif exact and self.span.singular_values.min(initial=1.0) > 1e-6:
            why, proven = "Allow a longer horizon or more samples.", True
        else:
            why, proven = "The others are too weak for double precision over this horizon.", False
        raise InfeasibleError(
            f"x_final is out of reach: the inputs move the final state in only {rank} of its {n} "
            f"directions, which leaves state {state} off by {abs(outside[state]):.3g}. {why}",
            proven,
        )

    def beyond(self, proof: OutOfReach, whitening: Real) -> InfeasibleError:
        """Return the error for a target that the bounds cut off."""
        direction = proof.direction @ whitening
        unit = np.abs(direction).max()
        sign = 1 if direction[np.abs(direction).argmax()] > 0 else -1
        limit = sign * (direction @ self.free + proof.reach) / unit + 0.0
        return InfeasibleError(
            f"x_final is out of reach within the bounds: {direction_text(sign * direction / unit)} "
            f"ends at {limit:.8g} or {'less' if sign > 0 else 'more'}, and the target needs "
            f"{sign * direction @ self.final / unit + 0.0:.8g}. Widen the bounds, or see "
            "minimum_time."
        )

    def check_arrival(self, added: Real, effort: float, bounded: bool) -> None:
        """Warn or raise unless an input of size `effort` adds what it should."""
        miss = np.abs(added - self.gap) + 4 * EPS * np.abs(self.free)
        error = self._shares(miss, effort).max()
        if error <= self._promise:
            return
        if bounded and not error < 1e-5:
            raise InfeasibleError(
                f"no input within the bounds was found: the best misses x_final by {error:.0e} of "
                "its size. The target is on or beyond the edge of what the bounds allow, or the "
                "problem is too ill-conditioned.",
                proven=False,
            )
        cause = "the target is the small difference of far larger effects"
        if bounded:
            cause += ", or lies on the edge of what the bounds allow"
        if not error < 1e-3:
            raise AccuracyError(f"the input misses x_final by {error:.0e} of its size: {cause}")
        warn_accuracy(f"the input may miss x_final by {error:.0e} of its size: {cause}")
