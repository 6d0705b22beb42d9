"""Exact determinants of ``E diag(s^order) - A``, as sums of powers of s.

Doubles are integers times powers of two, so the determinant of the data has no rounding error at
all, however many decades its coefficients span. Sparse matrices are expanded by minors. Dense ones
are worked out modulo primes.
"""

import math
from collections import defaultdict
from decimal import Decimal

import numpy as np

from fracore._arrays import Real
from fracore._models.transfer.sums import (
    MOST_TERMS,
    POWER_MARGIN,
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
# Expansion by minors is tried first. It may take this share of the work of the modular method, plus
# this much for each state.
_SHARE_FOR_MINORS = 1 / 8
_WORK_PER_STATE_FOR_MINORS = 2e4
_MOST_TERMS_OF_A_MINOR = 10 * MOST_TERMS
# With more states than this, they are first reordered to a narrow band, which has few minors.
_FEW_STATES = 6
# Powers are added as integers, in units of this.
_POWER_UNIT = 2.0**-100
# If a disturbance of the data changes no coefficient by this share, no further one is tried.
_INSENSITIVE = Decimal("1e-7")

_Terms = list[tuple[float, Decimal]]
"""Pairs of a power and its coefficient, in ascending powers."""
_IntegerTerms = dict[int, int]
"""The coefficient of each power, in the units of an `IntegerPencil` and of `_POWER_UNIT`."""


@with_coefficient_digits
def determinant(E: Real, A: Real, order: Real) -> PowerSum:
    """Return the determinant, less the terms that rounding of the entries could account for."""
    if len(A) > _FEW_STATES:
        from scipy.sparse import csgraph, csr_array

        pattern = (E != 0) | (A != 0)
        new = csgraph.reverse_cuthill_mckee(csr_array(pattern | pattern.T), symmetric_mode=True)
        E, A, order = E[np.ix_(new, new)], A[np.ix_(new, new)], order[new]
    exact, *disturbed = _samples(np.array([E, A]))
    terms = [(power, value) for power, value in _exact_terms(exact[0], exact[1], order) if value]
    for sample in disturbed:
        changes = _relative_changes(terms, _exact_terms(sample[0], sample[1], order))
        # A term that changes by its own size is noise.
        terms = [term for term, change in zip(terms, changes, strict=True) if change < 1]
        if all(change < _INSENSITIVE for change in changes if change < 1):
            break
    return PowerSum.of(terms)


def _samples(data: Real) -> Real:
    """Return samples of the data: themselves, and copies that rounding might as well have given.

    Equal entries move together, and powers of two stay. So what cancels because of a circuit's
    topology still does, and leaves no noise to swamp the terms of much smaller elements.
    """
    mantissas, exponents = np.frexp(data)
    distinct, inverse = np.unique(np.abs(mantissas).ravel(), return_inverse=True)
    is_power_of_two = distinct == 0.5
    samples = np.where(is_power_of_two, 0.5, StochasticArithmetic(DEFAULT_TOL).sample(distinct))
    return np.asarray(np.ldexp(np.sign(data) * samples[:, inverse.reshape(data.shape)], exponents))


def _relative_changes(terms: _Terms, disturbed: _Terms) -> list[Decimal]:
    """Return the share by which each coefficient differs in another sum; 1 if it is absent."""
    powers = np.array([power for power, _ in disturbed])
    changes = []
    for power, value in terms:
        k = int(powers.searchsorted(power - POWER_MARGIN))
        is_present = k < len(powers) and same_power(power, disturbed[k][0])
        changes.append(abs(disturbed[k][1] / value - 1) if is_present else Decimal(1))
    return changes


def _exact_terms(E: Real, A: Real, order: Real) -> _Terms:
    """Return the determinant, with powers that differ only by rounding joined."""
    pencil = IntegerPencil.of(E, A)
    terms = _by_cheapest_method(pencil, order, differentiated_orders=order[E.any(axis=0)])
    merged: dict[float, int] = {}
    power = -1.0
    for units in sorted(terms):
        if not same_power(power, units * _POWER_UNIT):
            power = units * _POWER_UNIT
        merged[power] = merged.get(power, 0) + terms[units]
    unit = Decimal(2) ** -pencil.scale
    return [(power, value * unit) for power, value in merged.items()]


def _by_cheapest_method(
    pencil: IntegerPencil, order: Real, *, differentiated_orders: Real
) -> _IntegerTerms:
    n = len(order)
    powers = [round(each / _POWER_UNIT) for each in order.tolist()]
    orders, degrees = np.unique(differentiated_orders, return_counts=True)
    has_one_order = len(orders) == 1
    points = _POINTS_OF_TRACES if has_one_order else math.prod((degrees + 1).tolist())
    modular_work = points * pencil.prime_count * (n**3 // 3 + 10 * n)
    is_affordable = modular_work <= _MOST_WORK

    budget = _MOST_WORK
    if is_affordable:
        budget = modular_work * _SHARE_FOR_MINORS + _WORK_PER_STATE_FOR_MINORS * n
    terms = _by_minors(pencil, powers, budget)
    if terms is not None:
        return terms
    if not is_affordable:
        raise ValueError(
            f"the transfer function of {n} coupled states with {len(orders)} distinct "
            "order(s) is too long to work out; call the system itself for its values"
        )
    if has_one_order:
        return by_traces(pencil, round(orders[0] / _POWER_UNIT))
    return by_interpolation(pencil, powers)


def _monomials(pencil: IntegerPencil, powers: list[int]) -> list[list[tuple[int, int, int]]]:
    """List the nonzero monomials of each row, as a column, a power and a coefficient."""
    rows = []
    for slopes, constants in zip(pencil.slopes, pencil.constants, strict=True):
        row = []
        for column, power in enumerate(powers):
            if constants[column]:
                row.append((column, 0, constants[column]))
            if slopes[column]:
                row.append((column, power, slopes[column]))
        rows.append(row)
    return rows


def _by_minors(pencil: IntegerPencil, powers: list[int], budget: float) -> _IntegerTerms | None:
    """Apply Laplace's expansion row by row, or return None if that is too much work.

    A minor of the rows so far is kept for each set of columns. Such sets are bit masks.
    """
    n = len(powers)
    all_columns = (1 << n) - 1
    rows = _monomials(pencil, powers)
    # The columns that the rows from each one on can fill. Any other must have been used before.
    fillable = [0] * (n + 1)
    for i in reversed(range(n)):
        fillable[i] = fillable[i + 1] | sum({1 << column for column, _, _ in rows[i]})

    minors: dict[int, _IntegerTerms] = {0: {0: 1}}
    for i, row in enumerate(rows):
        budget -= _WORK_OF_A_TERM * len(row) * sum(map(len, minors.values()))
        if budget < 0:
            return None
        larger: dict[int, _IntegerTerms] = defaultdict(lambda: defaultdict(int))
        for used, minor in minors.items():
            for column, entry_power, entry in row:
                columns = used | (1 << column)
                if columns == used or (columns | fillable[i + 1]) != all_columns:
                    continue
                inversions = (used >> column).bit_count()
                factor = -entry if inversions % 2 else entry
                target = larger[columns]
                for power, value in minor.items():
                    target[power + entry_power] += factor * value
        minors = larger
        if any(len(minor) > _MOST_TERMS_OF_A_MINOR for minor in minors.values()):
            raise too_many_terms()
    return minors.get(all_columns, {})
