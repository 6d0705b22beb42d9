import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles.laplace import assert_close

import fracore as fc

seeds = st.integers(0, 2**32 - 1)


def sparse_model(seed):
    """Return a regular model with small whole entries, and whether its index is finite."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 6)
    E, A = (rng.integers(-2, 3, (n, n)) * (rng.random((n, n)) < share) for share in (0.35, 0.7))
    horizontal = rng.integers(0, n + 1)
    z = np.repeat([np.e, np.pi], [horizontal, n - horizontal])
    assume(abs(np.linalg.det(E * z - A)) > 1e-9 and not np.array_equal(E, np.eye(n)))
    model = fc.Roesser(A, horizontal=horizontal, order=(0.7, 1.2), E=E)
    d = model.characteristic_polynomial()
    return model, d[np.argmax(d.any(axis=1)), np.argmax(d.any(axis=0))] != 0


@given(seeds)
def test_the_series_of_a_descriptor_model_inverts_its_pencil_if_the_index_is_finite(seed):
    model, finite = sparse_model(seed)
    if not finite:
        with pytest.raises(ValueError, match="infinite"):
            model.series_coefficients(2, 2)
        return
    series, first = model.series_coefficients(8, 8), np.arange(model.nstates) < model.horizontal
    T = np.pad(series.values, [(1, 0), (1, 0), (0, 0), (0, 0)])
    product = model.E * first @ T[1:, :-1] + model.E * ~first @ T[:-1, 1:] - model.A @ T[:-1, :-1]
    product[-series.start[0], -series.start[1]] -= np.eye(model.nstates)
    assert np.abs(product).max() <= 1e-13 * np.abs(T).max()
    assert series.values[0].any()
    assert series.values[:, 0].any()
    assert model.cayley_hamilton().residual < 1e-13


@settings(max_examples=15)
@given(seeds)
def test_the_index_depends_neither_on_units_nor_on_a_mixture_of_the_equations(seed):
    model, finite = sparse_model(seed)
    assume(finite)
    rng, n, h = np.random.default_rng(seed), model.nstates, model.horizontal
    P = 10.0 ** rng.uniform(-6, 6, (n, 1)) * np.linalg.qr(rng.normal(size=(n, n)))[0]
    states = 10.0 ** rng.uniform(-6, 6, n)
    times = np.repeat(10.0 ** rng.uniform(-6, 6, 2), [h, n - h])
    other = fc.Roesser(P @ model.A * states, horizontal=h, order=1, E=P @ model.E * states * times)
    assert other.series_coefficients(1, 1).start == model.series_coefficients(1, 1).start
    assert other.cayley_hamilton().residual < 1e-9


def test_a_chain_of_constraints_starts_at_a_negative_index():
    model = fc.Roesser(np.eye(3), horizontal=3, order=0.5, E=np.eye(3, k=1))
    series = model.series_coefficients(4, 1)
    assert series.start == (-3, -1)
    assert_array_equal(
        series.values[:, 0], [-np.eye(3, k=2), -np.eye(3, k=1), -np.eye(3), 0 * model.E]
    )


@given(seeds)
def test_standard_series_polynomial_and_transfer_matrix_agree_with_direct_inverses(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 7)
    h, A = rng.integers(0, n + 1), rng.normal(size=(n, n))
    B, C, D = rng.normal(size=(n, 2)), rng.normal(size=(3, n)), rng.normal(size=(3, 2))
    model, (p, s) = fc.Roesser(A, B, C, D, horizontal=h, order=(0.8, 1.3)), (90 + 70j, -9 + 20j)
    z1, z2 = p**0.8, s**1.3
    z, k = np.repeat([z1, z2], [h, n - h]), np.arange(20)
    total = np.einsum("i,j,ijkl", z1**-k, z2**-k, model.series_coefficients(20, 20).values)
    assert_close(total, np.linalg.inv(np.eye(n) - A / z[:, None]), 1e-13)
    assert_close(model(p, s), C @ np.linalg.solve(np.diag(z) - A, B) + D, 1e-13)
    result = model.cayley_hamilton()
    value = np.polynomial.polynomial.polyval2d(z1, z2, result.coefficients[::-1, ::-1])
    assert_allclose(value, np.linalg.det(np.diag(z) - A), rtol=1e-12)
    assert result.residual < 1e-14


def test_the_polynomial_is_accurate_in_every_coefficient_of_a_stiff_model():
    rates = 10.0 ** np.arange(-9, 15, 3)
    model = fc.Roesser(np.eye(8, k=1) - np.diag(rates), horizontal=5, order=0.5)
    expected = np.outer(np.poly(-rates[:5]), np.poly(-rates[5:]))
    assert_allclose(model.characteristic_polynomial(), expected, rtol=1e-14)


def test_the_transfer_matrix_broadcasts_and_is_infinite_only_where_it_has_a_pole():
    model = fc.Roesser(np.diag([2, 0]), [1, 1], horizontal=1, order=(0.5, 1))
    assert model([[1], [9]], [1, 2, 3]).shape == (2, 1, 2, 3)
    assert_allclose(model(4, 2).ravel(), [np.inf, 0.5])
    assert_allclose(model(9, 0).ravel(), [1, np.inf])
    with pytest.raises(ValueError, match="p and s must broadcast"):
        model([1, 2], [1, 2, 3])


def test_regularity_is_decided_in_two_variables_even_for_equal_orders():
    model = fc.Roesser(
        [[0, 0], [1, -1]], [1, 0], [1, 0], horizontal=1, order=1, E=[[1, -1], [0, 0]]
    )
    assert_allclose(model(3, 1), 0.5)
    with pytest.raises(fc.IrregularPencilError, match="every p and s"):
        fc.Roesser([[1, 2], [2, 4]], horizontal=1, order=0.5, E=[[1, 1], [2, 2]])


def test_a_model_is_immutable_and_can_be_rebuilt_or_pickled():
    model = fc.Roesser(-np.eye(3), [1, 2, 3], horizontal=2, order=(0.5, 1.5))
    assert_array_equal(model.order, [0.5, 0.5, 1.5])
    with pytest.raises(AttributeError, match="immutable"):
        model.horizontal = 1
    again = fc.Roesser(model.A, model.B, horizontal=2, order=model.order)
    for other in (again, pickle.loads(pickle.dumps(model))):
        assert_array_equal(other(2, 3), model(2, 3))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"horizontal": 4}, ValueError, "from 0 to the 3 states"),
        ({"horizontal": 1.5}, TypeError, "integer"),
        ({"order": (0.5, 0.6, 0.7)}, ValueError, "must be a pair"),
        ({"order": (0.5, 0)}, ValueError, "above 0"),
        ({"order": (0.5, np.nan)}, ValueError, "finite"),
        ({"order": (51, 1)}, ValueError, "limit"),
        ({"E": np.eye(2)}, ValueError, "E must be 3 x 3"),
    ],
)
def test_a_bad_model_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        fc.Roesser(np.eye(3), **{"horizontal": 1, "order": 0.5, **options})


def test_requests_that_are_too_large_are_refused():
    model = fc.Roesser([[1e200, 1], [1, 1]], horizontal=1, order=0.5)
    with pytest.raises(fc.DivergenceError):
        model.series_coefficients(5, 5)
    with pytest.raises(MemoryError):
        model.series_coefficients(10**7, 10**7)
    with pytest.raises(ValueError, match="limited to 30 states"):
        fc.Roesser(np.eye(31), horizontal=1, order=0.5).characteristic_polynomial()
    with pytest.raises(ValueError, match="limited to 100 states"):
        fc.Roesser(np.eye(51), np.ones(51), horizontal=1, order=1.5).step_response(1, 1)
