"""The inverse with a condition that does not depend on units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import hilbert, invhilbert

from fracore._numerics.inverse import well_conditioned_inverse


@pytest.mark.parametrize("n", [2, 4, 6])
def test_the_limit_is_on_the_spectral_radius_of_skeels_matrix(n):
    H, exact = hilbert(n), invhilbert(n)
    condition = np.abs(np.linalg.eigvals(np.abs(exact) @ H)).max()
    assert well_conditioned_inverse(H, H, condition / 2) is None
    inverse, growth = well_conditioned_inverse(H, H, 10 * condition)
    assert (np.abs(inverse - exact) <= 1e-15 * growth @ np.abs(exact)).all()


@pytest.mark.parametrize("seed", range(5))
def test_units_do_not_make_a_matrix_ill_conditioned(seed):
    rng = np.random.default_rng(seed)
    Q = np.linalg.qr(rng.normal(size=(5, 5)))[0]
    rows, columns = 10 ** rng.uniform(-40, 40, (5, 1)), 10 ** rng.uniform(-40, 40, 5)
    matrix = rows * Q * columns
    inverse, _ = well_conditioned_inverse(matrix, np.abs(matrix), 1e4)
    assert_allclose(columns[:, None] * inverse * rows.T, Q.T, atol=1e-12)


@pytest.mark.parametrize("matrix", [[[0.1, 0.3], [0.7, 2.1]], [[1, 2], [0, 0]], [[np.inf]]])
def test_a_singular_or_infinite_matrix_has_no_inverse(matrix):
    matrix = np.array(matrix, float)
    assert well_conditioned_inverse(matrix, np.abs(matrix), 1e14) is None
