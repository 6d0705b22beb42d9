import numpy as np
import pytest
from oracles.laplace import assert_close, responses

import fracore as fc
from fracore.systems import dynamics_of


def quick_step(system, t):
    with np.errstate(all="ignore"):
        return dynamics_of(system).forced_transform(system.C).integrated().closed_form(np.array(t))


@pytest.mark.parametrize("order", [0.3, 0.7, 1.0, 1.4])
def test_a_small_system_is_summed_over_its_eigenvalues(order):
    A, b = np.array([[-2, 1, 0.5], [-1, -1.5, 0], [0.3, 0, -0.5]]), [1, -1, 0.5]
    system = fc.StateSpace(A, b, order=order)
    _, step, _, free = responses(np.eye(3), A, b, [order] * 3, [[1, 2, 3]], 1.5, radius=3)
    assert_close(quick_step(system, [0, 1.5])[:, 0, 1], step, 1e-13)
    assert_close(system.initial_response([1.5], [1, 2, 3]).outputs[:, 0], free, 1e-13)


@pytest.mark.parametrize(
    ("A", "B", "C", "t"),
    [
        ([[-1, 1], [0, -1 - 1e-7]], [1, 1], [1, 1], [1.0]),
        ([[-1e9, 1e9], [1e9, -1e9 - 1]], [1, 1], [1, 1], [1.0]),
        ([[-1, 0], [1, -2]], [1, 0], [0, 1], [1e-9, 1.0]),
        ([[-1, 1], [0, -2]], [1, 0], [0, 1], [1.0]),
        ([[0, 1], [1, 0]], [1, -1], [1, 0], [100.0]),
    ],
    ids=["nearly defective", "stiff", "late start", "exact zero", "hidden growth"],
)
def test_a_sum_that_may_be_inaccurate_is_left_to_the_modes(A, B, C, t):
    assert quick_step(fc.StateSpace(A, B, C, order=0.7), t) is None
