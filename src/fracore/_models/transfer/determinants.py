"""Exact determinants of ``E diag(s^order) - A``, as sums of powers of s.

Doubles are integers times powers of two, so the determinant of the data has no rounding error at
all, however many decades its coefficients span. Sparse matrices are expanded by minors. Dense ones
are worked out modulo primes.
"""

import itertools
import math
from collections import defaultdict
from decimal import Decimal

import numpy as np

from fracore._arrays import Real
from fracore._models.transfer.sums import (
    MOST_TERMS,
    PowerSum,
    same_power,
    too_many_terms,
    with_coefficient_digits,
)
from fracore._numerics.elimination.modular import IntegerPencil, by_interpolation, by_traces
from fracore._numerics.stochastic import DEFAULT_TOL, StochasticArithmetic

# Work is counted in operations on a residue, of which a step on Python's integers is worth many.
_MOST_WORK = 7e8
_WORK_OF_A_TERM = 100
# With one order, the method of traces costs about as much as interpolation at this many points.
_POINTS_OF_TRACES = 5
_WORTH_ORDERING = 6
# Powers are added as integers, in units of this.
_POWER_UNIT = 2.0**-100


@with_coefficient_digits
def determinant(E: Real, A: Real, order: Real) -> PowerSum:
    """Return the determinant, less the terms that rounding of the entries could account for."""
    if len(A) > _WORTH_ORDERING:
        from scipy.sparse import csgraph, csr_array

        # A narrow band has few minors.
        pattern = (E != 0) | (A != 0)
        new = csgraph.reverse_cuthill_mckee(csr_array(pattern | pattern.T), symmetric_mode=True)
        E, A, order = E[np.ix_(new, new)], A[np.ix_(new, new)], order[new]
    samples = (_exact(data[0], data[1], order) for data in _disturbed(np.array([E, A])))
    terms = [term for term in next(samples) if term[1]]
    for disturbed in samples:
        powers, kept, settled = np.array([power for power, _ in disturbed]), [], True
        for power, value in terms:
            place = int(powers.searchsorted(power - 1e-11))
            found = place < len(powers) and same_power(power, disturbed[place][0])
            change = abs(disturbed[place][1] / value - 1) if found else Decimal(1)
            if change < 1:
                kept.append((power, value))
                settled &= change < Decimal("1e-7")
        terms = kept
        if settled:
            break
    return PowerSum.of(terms)


def _disturbed(data: Real) -> Real:
    """Return samples of the data: themselves, and copies that rounding might as well have given.

    Equal entries move together, and powers of two stay. So what cancels because of a circuit's
    topology still does, and leaves no noise to swamp the terms of much smaller elements.
    """
    fractions, exponents = np.frexp(data)
    distinct, places = np.unique(np.abs(fractions).ravel(), return_inverse=True)
    samples = np.where(distinct == 0.5, 0.5, StochasticArithmetic(DEFAULT_TOL).sample(distinct))
    return np.asarray(np.ldexp(np.sign(data) * samples[:, places.reshape(data.shape)], exponents))


def _exact(E: Real, A: Real, order: Real) -> list[tuple[float, Decimal]]:
    """Return the powers, ascending, with their coefficients."""
    pencil = IntegerPencil.of(E, A)
    n, steps = len(A), [round(power / _POWER_UNIT) for power in order.tolist()]
    kinds, degrees = np.unique(order[E.any(axis=0)], return_counts=True)
    points = math.prod((degrees + 1).tolist()) if len(kinds) != 1 else _POINTS_OF_TRACES
    work = points * pencil.prime_count * (n**3 // 3 + 10 * n)
    budget = work / 8 + 2e4 * n if work <= _MOST_WORK else _MOST_WORK
    terms = _by_minors(pencil, steps, budget)
    if terms is None:
        if work > _MOST_WORK:
            raise ValueError(
                f"the transfer function of {n} coupled states with {len(kinds)} distinct "
                "order(s) is too long to work out; call the system itself for its values"
            )
        if len(kinds) == 1:
            terms = by_traces(pencil, round(kinds[0] / _POWER_UNIT))
        else:
            terms = by_interpolation(pencil, steps)
    merged: dict[float, int] = {}
    power = -1.0
    for step in sorted(terms):
        power = power if same_power(power, step * _POWER_UNIT) else step * _POWER_UNIT
        merged[power] = merged.get(power, 0) + terms[step]
    unit = Decimal(2) ** -pencil.scale
    return [(power, value * unit) for power, value in merged.items()]


def _by_minors(pencil: IntegerPencil, steps: list[int], budget: float) -> dict[int, int] | None:
    """Expand row by row, keeping a minor for each set of used columns. None if that is too slow."""
    n = len(steps)
    entries = [
        [(j, step, c) for j in range(n) for step, c in ((0, b[j]), (steps[j], a[j])) if c]
        for a, b in zip(pencil.slopes, pencil.constants, strict=True)
    ]
    # A column that no later row can fill must be used by now.
    later = [0] * (n + 1)
    for i in reversed(range(n)):
        later[i] = later[i + 1] | sum({1 << j for j, _, _ in entries[i]})
    minors: dict[int, dict[int, int]] = {0: {0: 1}}
    for i, row in enumerate(entries):
        budget -= _WORK_OF_A_TERM * len(row) * sum(map(len, minors.values()))
        if budget < 0:
            return None
        grown: dict[int, dict[int, int]] = defaultdict(lambda: defaultdict(int))
        for (used, minor), (j, step, entry) in itertools.product(minors.items(), row):
            now = used | 1 << j
            if now != used and now | later[i + 1] == (1 << n) - 1:
                target, factor = grown[now], -entry if (used >> j).bit_count() % 2 else entry
                for power, value in minor.items():
                    target[power + step] += factor * value
        minors = grown
        if any(len(minor) > 10 * MOST_TERMS for minor in minors.values()):
            raise too_many_terms()
    return minors.get((1 << n) - 1, {})
