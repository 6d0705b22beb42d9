"""Decimal arithmetic that owes nothing to the caller's context."""

import decimal
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fracore._numerics.extended_precision import as_decimals, working_digits


@pytest.mark.parametrize("digits", [20, 60, 250])
def test_a_square_root_has_as_many_digits_as_were_asked_for(digits):
    with working_digits(digits, trap=True):
        root = Decimal(2).sqrt()
    with mpmath.workdps(digits + 10):
        assert str(root) == mpmath.nstr(mpmath.sqrt(2), digits, strip_zeros=False)


def test_the_callers_context_is_neither_used_nor_changed():
    hostile = decimal.Context(2, decimal.ROUND_UP, -9, 9, traps=[decimal.Inexact])
    with decimal.localcontext(hostile) as context:
        with working_digits(5, trap=True):
            third = Decimal("1e5000000") / 3
        assert decimal.getcontext() is context
        assert not any(context.flags.values())
    assert third == Decimal("3.3333e4999999")


def test_the_default_context_is_not_used(monkeypatch):
    monkeypatch.setattr(decimal.DefaultContext, "rounding", decimal.ROUND_UP)
    with working_digits(7, trap=True):
        assert Decimal(1) / 3 == Decimal("0.3333333")


def test_a_division_by_zero_raises_only_if_it_is_trapped():
    with working_digits(30, trap=False):
        assert (Decimal(1) / 0).is_infinite()
        assert (Decimal(0) / 0).is_nan()
    with working_digits(30, trap=True):
        with pytest.raises(decimal.DivisionByZero):
            Decimal(1) / 0
        with pytest.raises(decimal.InvalidOperation):
            Decimal(0) / 0


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False)))
def test_doubles_become_decimals_exactly(values):
    with working_digits(3, trap=True):
        found = as_decimals(np.array(values))
    assert list(map(Fraction, found)) == list(map(Fraction, values))
