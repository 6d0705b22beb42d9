"""The series of ``C M(s)^-1 B(s)`` in real powers of s, at infinity or at 0, for a pencil M.

With the reduced form ``L M = (I - Σ G_g v^g) diag(s^c)``, it is a Neumann series in v, which is
1 / s or s. Its exponents are those of ``L(s) B(s)`` plus any sum of the gaps g.
"""

import math
from typing import NamedTuple

import numpy as np

from fracore import _kernels
from fracore._arguments.memory import check_memory
from fracore._arrays import Indices, Mask, Real
from fracore._errors import AccuracyError
from fracore._numerics.power_series import SAME_POWER, PowerSeries, add_series, run_recurrence
from fracore._resolvent.pencil import Pencil
from fracore._resolvent.power_sums import Terms
from fracore._resolvent.reduced_forms import noise_level, reduce_terms

_MOST_TERMS = 50_000
# The room for exponents starts at this size, and grows by this factor whenever it is too small.
_FIRST_ROOM, _ROOM_GROWTH = 256, 16


class Lattice(NamedTuple):
    """Ascending exponents, each a seed plus a sum of gaps.

    ``parents[k, j]`` is the place of ``exponents[k] - gaps[j]``, and `seed_places` those of the
    seeds. Either is -1 for what is not listed.
    """

    exponents: Real
    parents: Indices
    seed_places: list[int]
    first_omitted: float


def exponent_lattice(seeds: list[float], gaps: list[float], *, limit: float, most: int) -> Lattice:
    """List at most so many exponents, up to a limit."""
    # The kernel asks for work space after the places of the seeds.
    places = np.empty(len(seeds) + len(gaps), np.intp)
    room = min(most, _FIRST_ROOM)
    while True:
        exponents, parents = np.empty(room), np.empty((room, len(gaps)), np.intp)
        count, first_omitted = _kernels.series.fill_lattice(
            np.array(seeds), np.array(gaps), limit, SAME_POWER, exponents, parents, places
        )
        if count < room or room == most:
            seed_places = places[: len(seeds)].tolist()
            return Lattice(exponents[:count], parents[:count], seed_places, first_omitted)
        room = min(most, room * _ROOM_GROWTH)


class StateSeries:
    """The first `most` terms of ``diag(s^c) M(s)^-1 B(s)``, or those that F needs up to a limit.

    Term k is ``terms[k] v^exponents[k] / unit^(exponents[k] - first_exponent)``, where a `unit`
    near the radius of convergence keeps the terms in range. `magnitudes` are the same sums without
    cancellation. State i has the further factor ``v^offsets[i]``. F reads only the states that are
    `observed`, by default all.
    """

    def __init__(
        self,
        pencil: Pencil,
        B: Terms,
        *,
        at_zero: bool,
        limit: float,
        most: int,
        log_unit: float = 0.0,
        observed: Mask | None = None,
    ) -> None:
        reduction = pencil.at_zero if at_zero else pencil.at_infinity
        sign = -1 if at_zero else 1
        self._log_unit = log_unit
        self._noise_level = noise_level(reduction)
        self.offsets = sign * reduction.column_powers
        reduced = reduce_terms(reduction, B)
        seeds = {-sign * p: part for p, part in reduced.items() if np.count_nonzero(part)}
        gaps = list(reduction.gaps)
        self.widest_gap = max(gaps, default=0.0)

        if limit < math.inf:
            # By the Cayley-Hamilton theorem, an entry that has no term by this depth has none.
            depth = max(seeds, default=0.0) + (pencil.n + 1) * self.widest_gap
            # Further terms would serve only other states, and could overflow.
            offsets = self.offsets if observed is None else self.offsets[observed]
            limit = min(limit - offsets.min(initial=self.offsets.max()), depth)
        lattice = exponent_lattice(list(seeds), gaps, limit=limit, most=most)
        self.exponents, self.first_omitted = lattice.exponents, lattice.first_omitted
        self.reaches_limit = lattice.first_omitted > limit
        self.has_all_seeds = -1 not in lattice.seed_places
        self.first_exponent = float(self.exponents[0]) if self.exponents.size else 0.0

        shape = len(self.exponents), *next(iter(B.values())).shape
        check_memory(6.0 * math.prod(shape), "the series")
        self.terms = np.zeros(shape)
        for place, (exponent, part) in zip(lattice.seed_places, seeds.items(), strict=True):
            if place >= 0:
                self.terms[place] += part * np.exp((exponent - self.first_exponent) * log_unit)
        self.magnitudes = np.abs(self.terms)
        if gaps:
            matrices = np.array([G * np.exp(gap * log_unit) for gap, G in reduction.gaps.items()])
            run_recurrence(matrices, lattice.parents, self.terms, magnitudes=self.magnitudes)

    def outputs(self, C: Real, *, unit_power: float, clear_up_to: float) -> PowerSeries:
        """Return the series of F in ``v / unit``, divided by ``unit^unit_power``.

        Coefficients that are only noise become zero, up to some exponent.
        """
        check_memory(6.0 * len(self.terms) * len(C) * self.terms.shape[2], "the series")
        parts = []
        is_read = C.any(axis=0)
        for offset in sorted(set(self.offsets.tolist())):
            scale = np.exp((self.first_exponent + offset - unit_power) * self._log_unit)
            # Other states are left out, since zero times a term that has overflowed is NaN.
            read = np.flatnonzero((self.offsets == offset) & is_read)
            readout = C[:, read] * scale
            noise = self._noise_level * np.abs(readout) @ self.magnitudes[:, read]
            parts.append(PowerSeries(self.exponents + offset, readout @ self.terms[:, read], noise))
        return add_series(parts, clear_up_to)


def leading_terms(
    pencil: Pencil, C: Real, B: Terms, *, up_to: float, at_zero: bool, for_limit: bool
) -> PowerSeries:
    """Return the terms of the series whose exponents are at most `up_to`.

    With `for_limit`, a series that is too long may stop once each entry has had a fractional
    power, which makes its limit infinite whatever follows.
    """
    if pencil.standard and not at_zero:
        # Then F starts as C diag(s^-order) B(s), which is often all that is asked for.
        if min(pencil.order.tolist()) - max(B) - up_to >= SAME_POWER:
            return PowerSeries.zero((len(C), next(iter(B.values())).shape[1]))
        only = _only_term(pencil, C, B, exponent=up_to)
        if only is not None:
            return only

    states = StateSeries(
        pencil,
        B,
        at_zero=at_zero,
        limit=up_to,
        most=_MOST_TERMS,
        observed=np.asarray(C.any(axis=0)),
    )
    series = states.outputs(C, unit_power=0.0, clear_up_to=up_to)
    kept = series.exponents - up_to < SAME_POWER
    if not (states.reaches_limit and np.isfinite(series.coefficients[kept]).all()):
        # Keep only the terms before the first that has overflowed or is incomplete.
        kept &= np.logical_and.accumulate(np.isfinite(series.noise).all(axis=(1, 2)))
        kept &= series.exponents < states.first_omitted + states.offsets.min() - SAME_POWER
        fractional = np.abs(series.exponents - np.rint(series.exponents)) >= SAME_POWER
        all_are_infinite = series.coefficients[kept & fractional].any(axis=0).all()
        if not (for_limit and all_are_infinite):
            raise AccuracyError(
                f"the limit at {'s' if at_zero else 't'} = 0 needs too many terms of its series: "
                "the orders are too many and too small"
            )
    return PowerSeries(series.exponents[kept], series.coefficients[kept], series.noise[kept])


def _only_term(pencil: Pencil, C: Real, B: Terms, *, exponent: float) -> PowerSeries | None:
    """Return the term at `exponent` if E is I and all of B starts there, as initial states do."""
    for power, matrix in B.items():
        for state, order in enumerate(pencil.order.tolist()):
            starts_elsewhere = abs(order - (power + exponent)) >= SAME_POWER
            if starts_elsewhere and np.count_nonzero(matrix[state]):
                return None
    states = np.asarray(sum(B.values()))
    noise = noise_level(pencil.at_infinity) * np.abs(C) @ np.abs(states)
    term = C @ states
    term[np.abs(term) < noise] = 0
    if not np.isfinite(term).all():
        return None
    return PowerSeries(np.array([exponent]), term[None], noise[None])
