"""Fits with no start against SciPy's descent from the true values, on closed forms."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles.spectra import MODELS, random_spectrum
from scipy.optimize import curve_fit, least_squares

from fracore.circuits import Circuit

TRIALS = int(os.environ.get("FRACORE_FIT_TRIALS", "1"))
pytestmark = pytest.mark.filterwarnings("ignore::fracore.AccuracyWarning")


def residual_near_the_truth(expression, f, Z, truth):
    orders = np.array([name.endswith(".order") for name in truth])
    true = np.array(list(truth.values()))

    def misfit(x):
        values = dict(zip(truth, np.where(orders, x, true * np.exp(x)), strict=True))
        return ((MODELS[expression][1](values, 2j * np.pi * f) - Z) / np.abs(Z)).view(float)

    bounds = np.where(orders, 0.01, -15), np.where(orders, 1, 15)
    found = least_squares(misfit, true * orders, bounds=bounds, max_nfev=100)
    return np.sqrt(2 * found.cost / len(f))


@pytest.mark.parametrize("trial", range(TRIALS))
@pytest.mark.parametrize(("number", "expression"), list(enumerate(MODELS)))
def test_the_best_minimum_is_found_with_no_start(number, expression, trial):
    noise = (0, 0.002, 0.01)[(number + trial) % 3]
    f, Z, truth = random_spectrum(expression, np.random.default_rng([number, trial]), noise)
    fit = Circuit.from_expression(expression).fit(f, Z)
    truth = {name: truth[name] for name in fit.values}
    assert fit.residual <= 1.001 * residual_near_the_truth(expression, f, Z, truth) + 1e-9
    closed = MODELS[expression][1](fit.values, 2j * np.pi * f)
    assert_allclose(np.sqrt(np.mean(np.abs(closed / Z - 1) ** 2)), fit.residual, 1e-9, 1e-14)
    if not noise:
        assert fit.values == pytest.approx(truth, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("expression", "seed", "noise"),
    [
        ("R0-p(CPE1,R1-p(R2,CPE2))", 13, 0.002),
        ("R0-p(R1,CPE1)-p(R2-W1,CPE2)", 1, 0.002),
        ("R0-p(R1,CPE1)-p(R2-W1,CPE2)", 12, 0),
        ("R0-Zarc1-Zarc2-Zarc3-W1", 9, 0),
    ],
)
def test_a_rough_start_that_leads_to_a_plausible_minimum_does_not_end_there(
    expression, seed, noise
):
    rng = np.random.default_rng([5, seed])
    f, Z, truth = random_spectrum(expression, rng, noise)
    start = {
        name: 0.8 if "order" in name else truth[name] * 10 ** rng.uniform(-2, 2)
        for name in sorted(Circuit.from_expression(expression)._unset)
    }
    assert Circuit.from_expression(expression, start).fit(f, Z).residual < 1.5 * noise + 1e-9


@pytest.mark.parametrize("expression", ["R0-p(R1,CPE1)-p(R2-W1,CPE2)", "R0-Zarc1-Zarc2-Zarc3-W1"])
def test_standard_errors_are_those_of_curve_fit(expression):
    f, Z, truth = random_spectrum(expression, np.random.default_rng(2), 1e-4)
    blank = Circuit.from_expression(expression)
    fit = blank.with_values({name: truth[name] for name in blank._unset}).fit(f, Z)
    best = np.array(list(fit.values.values()))

    def model(f, *ratios):
        values = dict(zip(fit.values, best * ratios, strict=True))
        return MODELS[expression][1](values, 2j * np.pi * f).view(float)

    ratios, covariance = curve_fit(
        model, f, Z.view(float), np.ones(len(best)), sigma=np.repeat(np.abs(Z), 2)
    )
    assert_allclose(ratios, 1, rtol=1e-6)
    assert_allclose(list(fit.standard_errors.values()), best * np.diag(covariance) ** 0.5, 1e-3)
