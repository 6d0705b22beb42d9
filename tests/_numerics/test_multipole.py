"""The fast multipole convolutions, against the sum over all changes of the input."""

import numpy as np
import pytest
from numpy.polynomial.legendre import legvander
from numpy.testing import assert_allclose

from fracore._numerics import multipole
from fracore._numerics.even_convolution import convolve_evenly
from fracore._numerics.multipole_boxes import TERMS, moments_to_local


class Root:
    """The step response sqrt(t), whose means have a form that does not cancel."""

    knots = np.zeros(1)

    def means(self, low, width, less=0.0):
        a, b = np.sqrt(low - less), np.sqrt(low - less + width)
        return (2 / 3 * (a * a + a * b + b * b) / (a + b + 1e-300))[:, None]

    def allowance(self, lags):
        return 1e-12 * np.sqrt(lags)[:, None]


def summed(times, u, linear, k):
    return np.diff(u[: k + 1]) @ Root().means(
        times[k], linear * np.diff(times[: k + 1]), times[1 : k + 1]
    )


def test_the_translation_is_an_identity_between_polynomials():
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 20))
    P_x, P_y, expected = (legvander(each, TERMS - 1) for each in (x, y, (x - y) / 2))
    found = np.einsum("cab,ka,kb->kc", moments_to_local(), P_x, P_y)
    assert_allclose(found, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_an_uneven_grid_gives_the_direct_sum(seed, linear):
    rng = np.random.default_rng(seed)
    times = np.append(0, np.cumsum(10 ** rng.uniform(-3 * seed - 1, 0, 1500)))
    u, checked = rng.normal(size=len(times)), np.arange(0, len(times), 50)
    found = multipole.convolve(Root(), times, u, linear)[checked]
    assert_allclose(found, [summed(times, u, linear, k) for k in checked], rtol=0, atol=1e-9)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("count", [100, 20_000])
def test_an_even_grid_gives_the_direct_sum(count, linear):
    times, u = np.arange(count) / 128, np.random.default_rng(count).normal(size=count)
    checked = np.arange(count - 1, 0, -count // 25)
    found = convolve_evenly(Root(), 1 / 128, u, linear)[checked]
    assert_allclose(found, [summed(times, u, linear, k) for k in checked], rtol=0, atol=1e-9)
