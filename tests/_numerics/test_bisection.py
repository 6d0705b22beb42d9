"""Resolving functions with known integrals, jumps and singularities into panels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fracore._numerics.bisection import Fits, bisect, sample_times
from fracore._numerics.legendre import legendre_basis

SHORTEST = 2.0**-30


class Function:
    def __init__(self, function, size=12):
        self.function, self.basis = function, legendre_basis(size, orthonormal=True)
        self.errors, self.parents = {}, {}

    def fit(self, low, high, parent_errors):
        inner = np.nextafter(low, high), np.nextafter(high, low)
        values = self.function(sample_times(self.basis, low, high, inner=inner))
        fits = Fits.of(self.basis, values[:, None], low=low, high=high)
        panels = list(zip(low, high, strict=True))
        self.errors.update(zip(panels, fits.errors[:, 0], strict=True))
        self.parents.update(
            zip(panels, np.broadcast_to(parent_errors[:, 0], len(low)), strict=True)
        )
        return fits, fits.errors[:, 0] < 1e-11

    def shortest(self, low, high):
        return np.full(len(low), SHORTEST)

    def too_rough(self, time):
        return ArithmeticError(f"too rough at {time}")

    def resolved(self, knots=(0.0, 1.0)):
        return bisect(self, np.array(knots[:-1]), np.array(knots[1:]), most_panels=2000)


@pytest.mark.parametrize("size", [8, 12, 20])
def test_the_panels_tile_the_interval_and_follow_the_function(size):
    target = Function(lambda t: np.sin(40 * t**2), size)
    fits, good = target.resolved()
    assert good.all()
    assert_array_equal(np.append(fits.low, 1), np.append(0, fits.high))
    places = np.linspace(0, 1, 7)
    times = fits.low[:, None] + np.outer(fits.high - fits.low, places)
    found = fits.series[:, 0] @ target.basis(places).T
    assert_allclose(found, target.function(times), rtol=0, atol=1e-10)


def test_panels_are_graded_towards_a_singularity():
    fits, good = Function(np.sqrt).resolved()
    assert np.flatnonzero(~good).tolist() == [0]
    assert len(good) < 100
    assert_allclose((fits.high - fits.low) @ fits.series[:, 0, 0], 2 / 3, rtol=1e-13)


@given(st.integers(0, 10**6))
def test_a_jump_ends_in_one_shortest_panel_wherever_it_is(seed):
    place = np.random.default_rng(seed).random()
    fits, good = Function(lambda t: np.cos(t) + (t > place)).resolved()
    (low,), (high,) = fits.low[~good], fits.high[~good]
    assert low <= place <= high == low + SHORTEST


def test_a_jump_on_a_knot_needs_no_halving():
    _, good = Function(lambda t: 1.0 * (t >= 0.3)).resolved([0, 0.3, 1])
    assert good.tolist() == [True, True]


def test_each_half_is_told_the_error_of_its_own_parent():
    target = Function(lambda t: np.sin(40 * t**2))
    target.resolved()
    assert target.parents.pop((0, 1)) == np.inf
    for (low, high), error in target.parents.items():
        width = 2 * (high - low)
        start = low // width * width
        assert error == target.errors[start, start + width]


def test_noise_is_refused_with_the_targets_own_error():
    rng = np.random.default_rng(0)
    with pytest.raises(ArithmeticError, match="too rough at 0"):
        Function(lambda t: rng.random(t.shape)).resolved()
