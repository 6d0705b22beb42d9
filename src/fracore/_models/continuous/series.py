"""Series of a transform in real powers of s, at infinity or at 0.

The series at infinity inverts term by term, ``s^-e`` to ``t^(e-1) / Gamma(e)``. That gives the
exact limits at t = 0, and short times to full relative accuracy. At longer times its terms
cancel, so it finds out how far it reaches and leaves the rest to the modes.
"""

import heapq
import math

import numpy as np

from fracore._arguments.memory import check_memory
from fracore._arrays import Indices, Mask, Real
from fracore._errors import AccuracyError
from fracore._models.continuous.transform import PencilTransform
from fracore._numerics.pencils.row_reduction import Reduction
from fracore._numerics.power_series import (
    SAME_POWER,
    PowerSeries,
    add_series,
    run_recurrence,
    sum_powers,
)
from fracore._resolvent.pencil import log_radius, noise_level, reduce_terms

_MOST_TERMS = 50_000
_NEGLIGIBLE = -39.0  # as a logarithm


def _lattice(
    seeds: list[float], gaps: list[float], limit: float, most: int
) -> tuple[Real, Indices, list[int], float]:
    """List, up to a limit, the exponents that are a seed plus a sum of gaps.

    Also returns the parent of each along each gap, the place of each seed (-1 if it is not
    listed), and the first exponent that is left out.
    """
    exponents: list[float] = []
    parents: list[list[int]] = []
    places = [-1] * len(seeds)
    heap = sorted((seed, -1, i) for i, seed in enumerate(seeds))
    while heap:
        exponent, parent, i = heapq.heappop(heap)
        taken = parent >= 0 and parents[-1][i] >= 0
        if taken or not exponents or exponent - exponents[-1] >= SAME_POWER:
            if exponent > limit + SAME_POWER or len(exponents) == most:
                break
            for j, gap in enumerate(gaps):
                heapq.heappush(heap, (exponent + gap, len(exponents), j))
            exponents.append(exponent)
            parents.append([-1] * len(gaps))
        if parent < 0:
            places[i] = len(exponents) - 1
        else:
            parents[-1][i] = parent
    else:
        exponent = math.inf
    table = np.array(parents, np.intp).reshape(len(exponents), len(gaps))
    return np.array(exponents), table, places, exponent


class _StateSeries:
    """The series of ``diag(s^c) M(s)^-1 B(s)`` in ``v / unit``, and of its terms' sizes."""

    def __init__(
        self,
        transform: PencilTransform,
        reduction: Reduction,
        sign: int,
        limit: float,
        most: int,
        log_unit: float = 0.0,
    ) -> None:
        self.C, self.log_unit, self.level = transform.C, log_unit, noise_level(reduction)
        self.offsets = sign * reduction.column_powers
        n, m = len(self.offsets), transform.shape[1]
        rhs = {-sign * p: B for p, B in reduce_terms(reduction, transform.B).items() if B.any()}
        gaps = list(reduction.gaps)
        self.widest = max(gaps, default=0.0)
        # A quotient of polynomials that has not shown itself by then is zero.
        depth = max(rhs, default=0.0) + (n + 1) * self.widest if limit < math.inf else math.inf
        limit = min(limit - self.offsets.min(), depth)
        self.exponents, parents, places, omitted = _lattice(list(rhs), gaps, limit, most)
        self.omitted, self.complete, self.seeded = omitted, omitted > limit, -1 not in places
        self.origin = float(self.exponents[0]) if self.exponents.size else 0.0
        check_memory(6.0 * len(parents) * max(n, len(self.C)) * m, "the series")
        self.terms = np.zeros((len(parents), n, m))
        for place, (seed, B) in zip(places, rhs.items(), strict=True):
            if place >= 0:
                self.terms[place] += B * np.exp((seed - self.origin) * log_unit)
        self.sizes = np.abs(self.terms)
        if gaps:
            matrices = np.array([G * np.exp(g * log_unit) for g, G in reduction.gaps.items()])
            run_recurrence(matrices, parents, self.terms)
            run_recurrence(np.abs(matrices), parents, self.sizes)

    def outputs(self, divisor: float, clear_up_to: float) -> PowerSeries:
        """Return the series of F, over ``unit^divisor``."""
        parts = []
        for offset in sorted(set(self.offsets.tolist())):
            factor = np.exp((self.origin + offset - divisor) * self.log_unit)
            C = self.C * (self.offsets == offset) * factor
            noise = self.level * np.abs(C) @ self.sizes
            parts.append(PowerSeries(self.exponents + offset, C @ self.terms, noise))
        return add_series(parts, clear_up_to)


def _only_term(transform: PencilTransform, exponent: float) -> PowerSeries | None:
    """Return the term at `exponent` if E is I and all of B starts there, as initial states do."""
    order, C = transform.pencil.order, transform.C
    if any(B[np.abs(order - (p + exponent)) >= SAME_POWER].any() for p, B in transform.B.items()):
        return None
    first = np.asarray(sum(transform.B.values()))
    noise = noise_level(transform.pencil.at_infinity) * np.abs(C) @ np.abs(first)
    term = C @ first
    term[np.abs(term) < noise] = 0
    finite = np.isfinite(term).all()
    return PowerSeries(np.array([exponent]), term[None], noise[None]) if finite else None


def leading_terms(
    transform: PencilTransform, up_to: float, *, at_zero: bool = False, alone: bool = False
) -> PowerSeries:
    """Return the terms of a transform's series whose exponents are at most `up_to`.

    If each entry is used `alone`, so that nothing can cancel it, a series that is too long may stop
    after a fractional power, which makes the limit infinite whatever follows.
    """
    pencil = transform.pencil
    plain = pencil.standard and not at_zero
    if transform.vanishes or (
        plain and pencil.order.min() - max(transform.B) - up_to >= SAME_POWER
    ):
        return PowerSeries(np.zeros(0), *np.zeros((2, 0, *transform.shape)))
    if plain and (only := _only_term(transform, up_to)) is not None:
        return only
    reduction, sign = (pencil.at_zero, -1) if at_zero else (pencil.at_infinity, 1)
    states = _StateSeries(transform, reduction, sign, up_to, _MOST_TERMS)
    series = states.outputs(0.0, up_to)
    kept = series.exponents - up_to < SAME_POWER
    if not states.complete or np.isnan(series.coefficients[kept]).any():
        kept &= np.logical_and.accumulate(np.isfinite(series.noise).all(axis=(1, 2)))
        kept &= series.exponents < states.omitted + states.offsets.min() - SAME_POWER
        fractional = np.abs(series.exponents - np.rint(series.exponents)) >= SAME_POWER
        if not (alone and series.coefficients[kept & fractional].any(axis=0).all()):
            raise AccuracyError(
                f"the limit at {'s' if at_zero else 't'} = 0 needs too many terms of its series: "
                "the orders are too many and too small"
            )
    return PowerSeries(series.exponents[kept], series.coefficients[kept], series.noise[kept])


class ShortTimes:
    """The inverse of a transform by its series, for times in `covers`.

    The far states of a long chain start too late for the series to follow. If `lenient`, they do
    not limit it, and are accurate only beside the states that drive them.
    """

    def __init__(
        self, transform: PencilTransform, first: float, last: float, *, lenient: bool = False
    ) -> None:
        reduction, self.reach = transform.pencil.at_infinity, 0.0
        log_unit = min(math.log(last), -log_radius(reduction, 2.0))
        if log_unit < math.log(first) or transform.pencil.n * transform.shape[1] > 2500:
            return
        from scipy.special import gammaln, rgamma

        most = 30 + min(transform.pencil.n, 30) if len(reduction.gaps) < 2 else 200
        states = _StateSeries(transform, reduction, 1, math.inf, most, log_unit)
        if not (states.seeded and states.exponents.size):
            return
        self.unit = math.exp(log_unit)
        series = states.outputs(1.0, 1.0)
        self.exponents = series.exponents - 1
        self.coefficients = series.coefficients.reshape(len(self.exponents), -1).T
        self.coefficients *= rgamma(series.exponents)

        # Each state's terms must stay near its first in size, and the last must be negligible.
        exponents = states.exponents[:, None, None]
        logs = np.log(states.sizes) - gammaln(np.maximum(exponents + states.offsets[:, None], 1))
        lead = np.argmax(states.sizes > 0, axis=0)[None]
        rise = exponents - states.exponents[lead]
        final: Mask = exponents > states.omitted - states.widest - SAME_POWER
        logs -= np.take_along_axis(logs, lead, 0)
        room = np.where(final, _NEGLIGIBLE, 1.0) - logs
        late = lenient & (states.exponents[lead] > (states.origin + states.omitted) / 2)
        log_reach = np.where((states.sizes > 0) & ~late, room / rise, 0.0).min(initial=0.0)
        if np.isfinite(self.coefficients).all() and not math.isnan(log_reach):
            self.reach = self.unit * math.exp(log_reach) * (1 + 1e-15)
            felt = (logs + rise * log_reach > _NEGLIGIBLE).any(axis=(1, 2))
            top = states.exponents[felt].max(initial=states.origin) + states.offsets.max()
            count = series.exponents.searchsorted(top + SAME_POWER)
            self.exponents, self.coefficients = self.exponents[:count], self.coefficients[:, :count]

    def covers(self, time: float) -> bool:
        """Tell whether the series is accurate at a time."""
        return time <= self.reach and time >= 1e-300 * self.unit

    def fill(self, times: Real, out: Real) -> None:
        """Write the values into (p m, N)."""
        sum_powers(self.exponents, self.coefficients, times, self.unit, out)
