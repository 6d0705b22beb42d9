"""From quotients to state equations whose determinant is the denominator and nothing more.

The states of one section are ``s^p u / d(s)`` for each power p that occurs, so the orders are the
gaps between the powers. This is the controllable canonical form. Factors become sections in series,
and summands sections in parallel. A denominator that is too ill-conditioned to be rounded to
doubles is split into its modes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from fracore._arrays import Real
from fracore._models.transfer.algebra import Quotient
from fracore._models.transfer.roots import PartialFractions, partial_fractions
from fracore._models.transfer.sums import (
    POWER_MARGIN,
    WIDEST_GAP,
    PowerSum,
    as_float,
    common_order,
    same_power,
    snap_power,
    with_coefficient_digits,
)
from fracore._models.transfer.values import check_condition, is_long, log_sum, near_corners

# The limit of a `StateSpace`, checked here before any matrix is built.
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
            E=np.diag(np.append(self.E.diagonal(), other.E.diagonal())),
            A=block_diag(self.A, other.A),
            b=np.append(self.b, other.b),
            c=np.append(self.c, other.c),
            d=self.d + other.d,
            order=np.append(self.order, other.order),
        )

    def in_series(self, other: "Realization") -> "Realization":
        """Return the product, in which this drives the other."""
        n = len(self.b)
        both = self.in_parallel(other)
        both.A[n:, :n] = np.outer(other.b, self.c)
        both.b[n:] *= self.d
        both.c[:n] *= other.d
        return replace(both, d=self.d * other.d)


def _distinct_powers(powers: Sequence[float]) -> list[float]:
    """Return 0 and some powers, ascending, with one for any that differ only by rounding."""
    return list(PowerSum.of([(power, Decimal(1)) for power in (0.0, *powers)]).powers)


def _powers_in(section: Quotient) -> list[float]:
    return _distinct_powers(section.numerator.powers + section.denominator.powers)


def _state_powers(section: Quotient, order: float | None) -> tuple[list[float], list[float]]:
    """Return the powers of s that the states stand for, and the gaps between them."""
    powers = _powers_in(section)
    order = order or common_order(powers, _PRICE_OF_ONE_ORDER * (len(powers) - 1))
    if order:
        count = round(powers[-1] / order)
        return [k * order for k in range(count + 1)], [order] * count
    state_powers, gaps = [0.0], []
    for power in powers[1:]:
        count = math.ceil((power - state_powers[-1]) / WIDEST_GAP)
        gap = snap_power((power - state_powers[-1]) / count)
        gaps += [gap] * count
        state_powers += [power - k * gap for k in reversed(range(count))]
    # Gaps that differ only by rounding are one order.
    orders = np.array(_distinct_powers(gaps))
    return state_powers, orders[orders.searchsorted(np.array(gaps) - POWER_MARGIN)].tolist()


def _coefficient_row(terms: PowerSum, state_powers: list[float]) -> Real:
    """Return the coefficient that a sum has for each of some powers."""
    powers, coefficients = terms.arrays
    row = np.zeros(len(state_powers))
    row[np.searchsorted(state_powers, powers - POWER_MARGIN)] = coefficients
    return row


def _is_ill_conditioned(section: Quotient) -> bool:
    """Tell whether rounding the coefficients of the denominator would spoil the responses."""
    denominator = section.denominator
    if not is_long(denominator):
        return False
    condition = log_sum(denominator, near_corners([denominator])).condition
    return bool(condition.max() > _WORST_CONDITION)


def _modal_form(fractions: PartialFractions, feedthrough: float) -> Realization:
    """Return a state for each real pole, and two for each pole above the real axis."""
    blocks, b, c = [], [], []
    for pole, residue in zip(fractions.poles.tolist(), fractions.residues.tolist(), strict=True):
        if pole.imag > 0:
            blocks.append(np.array([[pole.real, -pole.imag], [pole.imag, pole.real]]))
            b += [1.0, 0.0]
            c += [2 * residue.real, -2 * residue.imag]
        else:
            blocks.append(np.array([[pole.real]]))
            b.append(1.0)
            c.append(residue.real)
    return Realization(
        E=np.eye(len(b)),
        A=block_diag(*blocks),
        b=np.array(b),
        c=np.array(c),
        d=feedthrough,
        order=np.full(len(b), fractions.order),
    )


def _canonical_form(section: Quotient, order: float | None) -> Realization:
    powers, gaps = _state_powers(section, order)
    n = len(gaps)
    to_monic = PowerSum.single(0.0, 1 / section.denominator.coefficients[-1])
    numerator, denominator = section.numerator * to_monic, section.denominator * to_monic
    if section.excess > 0:
        # The chain of states runs on past the denominator, which becomes a constraint.
        A = np.eye(n + 1, k=1)
        A[-1] -= _coefficient_row(denominator, powers)
        return Realization(
            E=np.diag([1.0] * n + [0.0]),
            A=A,
            b=np.eye(n + 1)[-1],
            c=_coefficient_row(numerator, powers),
            d=0.0,
            order=np.array([*gaps, gaps[-1]]),
        )
    feedthrough = Decimal(0)
    if section.excess == 0 and numerator:
        feedthrough = numerator.coefficients[-1]
        numerator += denominator * PowerSum.single(0.0, -feedthrough)
    A = np.eye(n, k=1)
    A[-1:] -= _coefficient_row(denominator, powers)[:-1]
    b = np.zeros(n)
    b[-1:] = 1
    c = _coefficient_row(numerator, powers)[:-1]
    return Realization(E=np.eye(n), A=A, b=b, c=c, d=as_float(feedthrough), order=np.array(gaps))


@with_coefficient_digits
def _realize_section(section: Quotient, order: float | None) -> Realization:
    if _is_ill_conditioned(section):
        fractions = partial_fractions(section, order)
        if fractions is not None:
            feedthrough = Decimal(0) if section.excess else section.coefficient(at_zero=False)
            return _modal_form(fractions, as_float(feedthrough))
        denominator = section.denominator
        check_condition(Quotient.of([], [denominator]), near_corners([denominator]))
    return _canonical_form(section, order)


@with_coefficient_digits
def _can_stand_alone(section: Quotient) -> bool:
    """Tell whether a section is proper, and has no feedthrough that its states must cancel."""
    if section.excess:
        return section.excess < 0
    if section.power:
        return section.power < 0
    dc_gain = abs(section.coefficient(at_zero=True))
    feedthrough = abs(section.coefficient(at_zero=False))
    return dc_gain >= _DEEPEST_DROP * feedthrough


def _sections(quotient: Quotient) -> list[Quotient]:
    """Write a quotient as a product of sections, with the gain in the last.

    Each factor of the denominator starts as a section. Each factor of the numerator, the highest
    degree first, then takes in the steepest sections until it can stand alone.
    """
    one = Decimal(1)
    sections = [Quotient(one, below=(factor,)) for factor in quotient.below]
    numerators = [Quotient(one, above=(factor,)) for factor in quotient.above]
    if quotient.power > 0:
        numerators.append(Quotient(one, quotient.power))
    elif quotient.power < 0:
        sections.append(Quotient(one, quotient.power))
    for section in sorted(numerators, key=lambda each: -each.excess):
        sections.sort(key=lambda each: -each.excess)
        while sections and not _can_stand_alone(section):
            section *= sections.pop()
        sections.append(section)
    gain = Quotient(quotient.gain)
    return [*sections[:-1], gain * sections[-1]] if sections else [gain]


def _shared_order(powers_by_section: list[list[float]], most_states: int) -> float | None:
    """Return one order for all sections, if there is one that takes at most so many states."""
    order = common_order([power for powers in powers_by_section for power in powers], most_states)
    if order is None or order == 1:
        return order
    total_degree = sum(powers[-1] for powers in powers_by_section)
    return None if total_degree > (most_states + 0.5) * order else order


class _Plan(NamedTuple):
    """The sections of each summand, the one `order` of all if that pays, and their `states`."""

    cascades: list[list[Quotient]]
    order: float | None
    states: int


def _plan(summands: Sequence[Quotient]) -> _Plan:
    cascades = [_sections(summand) for summand in summands]
    sections = [section for cascade in cascades for section in cascade]
    powers_by_section = [_powers_in(section) for section in sections]
    states = sum(len(powers) - 1 for powers in powers_by_section)
    order = None
    if states <= _MOST_STATES:
        order = _shared_order(powers_by_section, _PRICE_OF_ONE_ORDER * states)
        states = sum(len(_state_powers(section, order)[1]) for section in sections)
    constraints = len([section for section in sections if section.excess > 0])
    return _Plan(cascades, order, states + constraints)


def realize(quotient: Quotient, summands: Sequence[Quotient] = ()) -> Realization:
    """Return state equations for a quotient, which may also be known as a sum."""
    plan = _plan([quotient])
    # The sum will do only if none of its poles cancel.
    degree_of_summands = sum(summand.denominator_degree for summand in summands)
    if len(summands) > 1 and same_power(quotient.denominator_degree, degree_of_summands):
        parallel = _plan(summands)
        if parallel.states < plan.states or any(map(_is_ill_conditioned, plan.cascades[0])):
            plan = parallel
    if plan.states > _MOST_STATES:
        raise ValueError(
            f"this transfer function needs {plan.states} states, and the limit is {_MOST_STATES}"
        )

    def realize_cascade(sections: list[Quotient]) -> Realization:
        parts = [_realize_section(section, plan.order) for section in sections]
        return reduce(Realization.in_series, parts)

    return reduce(Realization.in_parallel, map(realize_cascade, plan.cascades))
