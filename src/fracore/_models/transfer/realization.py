"""From quotients to state equations whose determinant is the denominator and nothing more.

The states of one section are ``s^p u / d(s)`` for each power p that occurs, so the orders are the
gaps between the powers. Factors become sections in series, and summands sections in parallel.
A denominator that doubles cannot carry is split into its modes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import reduce

import numpy as np
from scipy.linalg import block_diag

from fracore._arrays import Complex, Real
from fracore._models.transfer.algebra import Quotient
from fracore._models.transfer.roots import partial_fractions
from fracore._models.transfer.sums import (
    WIDEST_GAP,
    PowerSum,
    as_float,
    common_order,
    same_power,
    snap_power,
    with_coefficient_digits,
)
from fracore._models.transfer.values import check_condition, log_sum, near_corners

_MOST_STATES = 1000
# One order makes poles a matter of eigenvalues, which is worth this many times the states.
_PRICE_OF_ONE_ORDER = 2
# A section whose gain falls further than this below its feedthrough would lose digits to it.
_DEEPEST_DROP = Decimal("0.01")
# A denominator whose terms cancel by more than this cannot be rounded to doubles.
_WORST_CONDITION = 1e7


@dataclass(frozen=True)
class Realization:
    """``E D^order x = A x + b u``, ``y = c x + d u``."""

    E: Real
    A: Real
    b: Real
    c: Real
    d: float
    order: Real

    def in_parallel(self, other: "Realization") -> "Realization":
        """Return the sum."""
        return Realization(
            np.diag(np.append(self.E.diagonal(), other.E.diagonal())),
            block_diag(self.A, other.A),
            np.append(self.b, other.b),
            np.append(self.c, other.c),
            self.d + other.d,
            np.append(self.order, other.order),
        )

    def in_series(self, other: "Realization") -> "Realization":
        """Return the product, in which this drives the other."""
        both, n = self.in_parallel(other), len(self.b)
        both.A[n:, :n] = np.outer(other.b, self.c)
        both.b[n:] *= self.d
        both.c[:n] *= other.d
        return replace(both, d=self.d * other.d)


def _distinct(sums: Sequence[PowerSum]) -> list[float]:
    """Return 0 and the powers of some sums, ascending."""
    ones = [(power, Decimal(1)) for part in sums for power in (0.0, *part.powers)]
    return list(PowerSum.of(ones).powers)


def _levels(section: Quotient, order: float | None) -> tuple[list[float], list[float]]:
    """Return the powers of s that the states stand for, and the gaps between them."""
    powers = _distinct([section.numerator, section.denominator])
    order = order or common_order(powers, _PRICE_OF_ONE_ORDER * (len(powers) - 1))
    if order:
        count = round(powers[-1] / order)
        return [k * order for k in range(count + 1)], [order] * count
    levels, gaps = [0.0], []
    for power in powers[1:]:
        count = math.ceil((power - levels[-1]) / WIDEST_GAP)
        gap = snap_power((power - levels[-1]) / count)
        gaps += [gap] * count
        levels += [power - k * gap for k in reversed(range(count))]
    # Gaps that differ only by rounding are one order.
    known = np.array(_distinct([PowerSum(tuple(gaps), ())]))
    return levels, known[known.searchsorted(np.array(gaps) - 1e-11)].tolist()


def _spread(part: PowerSum, levels: list[float]) -> Real:
    """Return the coefficient of each level."""
    powers, coefficients = part.arrays
    row = np.zeros(len(levels))
    row[np.searchsorted(levels, powers - 1e-11)] = coefficients
    return row


def _is_fragile(section: Quotient) -> bool:
    """Tell whether rounding the coefficients of the denominator would spoil the responses."""
    below = section.denominator
    return len(below) > 5 and log_sum(below, near_corners([below]))[2].max() > _WORST_CONDITION


def _modal(order: float, poles: Complex, residues: Complex, through: float) -> Realization:
    """Return a state for each real pole, and two for each pole above the real axis."""
    blocks, b, c = [], [], []
    for pole, residue in zip(poles.tolist(), residues.tolist(), strict=True):
        count = 1 + (pole.imag > 0)
        blocks.append(np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])[:count, :count])
        b += [1.0, 0.0][:count]
        c += [count * residue.real, -count * residue.imag][:count]
    n = len(b)
    A = block_diag(*blocks)
    return Realization(np.eye(n), A, np.array(b), np.array(c), through, np.full(n, order))


@with_coefficient_digits
def _section(section: Quotient, order: float | None) -> Realization:
    if _is_fragile(section):
        if found := partial_fractions(section, order):
            through = Decimal(0) if section.excess else section.coefficient(at_zero=False)
            return _modal(*found, as_float(through))
        whole = section.denominator
        check_condition(Quotient.of([], [whole]), near_corners([whole]))
    levels, gaps = _levels(section, order)
    n, scale = len(gaps), PowerSum.single(0.0, 1 / section.denominator.coefficients[-1])
    above, below = section.numerator * scale, section.denominator * scale
    if section.excess > 0:
        # The chain runs on past the denominator, which becomes a constraint.
        A, E = np.eye(n + 1, k=1), np.diag([1.0] * n + [0.0])
        A[-1] -= _spread(below, levels)
        orders = np.array([*gaps, gaps[-1]])
        return Realization(E, A, np.eye(n + 1)[-1], _spread(above, levels), 0.0, orders)
    through = Decimal(0)
    if section.excess == 0 and above:
        through = above.coefficients[-1]
        above += below * PowerSum.single(0.0, -through)
    A, b = np.eye(n, k=1), np.zeros(n)
    A[-1:] -= _spread(below, levels)[:-1]
    b[-1:] = 1
    return Realization(
        np.eye(n), A, b, _spread(above, levels)[:-1], as_float(through), np.array(gaps)
    )


@with_coefficient_digits
def _is_sound(section: Quotient) -> bool:
    """Tell whether a section is proper, and has no feedthrough that its states must cancel."""
    if section.excess or section.power:
        return section.excess < 0 or (section.excess == 0 and section.power < 0)
    low, high = (abs(section.coefficient(at_zero=end)) for end in (True, False))
    return low >= _DEEPEST_DROP * high


def _sections(quotient: Quotient) -> list[Quotient]:
    """Share the factors above the line among those below, which join where one is too short."""
    one = Decimal(1)
    sections = [Quotient(one, below=(factor,)) for factor in quotient.below]
    tops = [Quotient(one, above=(factor,)) for factor in quotient.above]
    if quotient.power:
        (tops if quotient.power > 0 else sections).append(Quotient(one, quotient.power))
    for top in sorted(tops, key=lambda top: -top.excess):
        sections.sort(key=lambda section: -section.excess)
        while sections and not _is_sound(top):
            top *= sections.pop()
        sections.append(top)
    return [*sections[:-1], reduce(Quotient.__mul__, sections[-1:], Quotient(quotient.gain))]


def _plan(summands: Sequence[Quotient]) -> tuple[int, float | None, list[list[Quotient]]]:
    """Return the number of states, the one order if that pays, and each summand's sections."""
    chains = [_sections(summand) for summand in summands]
    sections = [section for chain in chains for section in chain]
    powers = [_distinct([section.numerator, section.denominator]) for section in sections]
    least = sum(len(own) - 1 for own in powers)
    order = None
    if least <= _MOST_STATES:
        most = _PRICE_OF_ONE_ORDER * least
        order = common_order([power for own in powers for power in own], most)
        if order and order != 1 and sum(own[-1] for own in powers) > (most + 0.5) * order:
            order = None
        least = sum(len(_levels(section, order)[1]) for section in sections)
    return least + sum(section.excess > 0 for section in sections), order, chains


def realize(quotient: Quotient, summands: Sequence[Quotient] = ()) -> Realization:
    """Return state equations for a quotient, which may also be known as a sum."""
    count, order, chains = _plan([quotient])
    poles = [sum(f.degree for f in q.below) - min(q.power, 0) for q in (quotient, *summands)]
    if len(summands) > 1 and same_power(poles[0], sum(poles[1:])):
        apart = _plan(summands)
        if apart[0] < count or any(map(_is_fragile, chains[0])):
            count, order, chains = apart
    if count > _MOST_STATES:
        raise ValueError(
            f"this transfer function needs {count} states, and the limit is {_MOST_STATES}"
        )
    parts = ([_section(section, order) for section in chain] for chain in chains)
    return reduce(Realization.in_parallel, (reduce(Realization.in_series, part) for part in parts))
