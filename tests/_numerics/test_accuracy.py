"""The rule by which a result is returned, comes with a warning, or is refused."""

import math

import pytest

import fracore as fc
from fracore._numerics.accuracy import Accuracy

ACCURACY = Accuracy(1e-9, useless=1e-3)


@pytest.mark.parametrize("error", [0.0, 1e-12, 1e-9])
def test_an_error_within_the_promise_passes_in_silence(error, recwarn):
    assert ACCURACY.is_met(error)
    ACCURACY.require(error, warning="rough")
    assert not recwarn


@pytest.mark.parametrize("error", [1.1e-9, 9e-4])
def test_an_error_beyond_the_promise_is_warned_of(error):
    with pytest.warns(fc.AccuracyWarning, match="^rough$"):
        ACCURACY.require(error, warning="rough", refusal="wrong")


@pytest.mark.parametrize("error", [1e-3, 1.0, math.inf, math.nan])
def test_a_useless_result_is_refused(error):
    with pytest.raises(fc.AccuracyError, match=r"^wrong$"):
        ACCURACY.require(error, warning="rough", refusal="wrong")
    with pytest.raises(fc.AccuracyError, match=r"^rough$"):
        ACCURACY.require(error, warning="rough")


@pytest.mark.parametrize("error", [1.0, math.inf, math.nan])
def test_a_promise_with_no_useless_level_only_warns(error):
    with pytest.warns(fc.AccuracyWarning, match="^rough$"):
        Accuracy(1e-9).require(error, warning="rough")
