"""Reasons with their witnesses written out."""

import numpy as np
import pytest

import fracore as fc
from fracore.circuits._reasons import reason_in_full


@pytest.mark.parametrize(
    ("reason", "witness", "full"),
    [
        ("So the witness λ > 0 decays.", np.array([1, -0.0]), "So λ = [1, 0] > 0 decays."),
        ("It is below the witness 2.5.", 2.5, "It is below 2.5."),
        ("Stable. The witness holds those below 1.6. Done.", None, "Stable. Done."),
        ("Look at the witness.", ("A", 0, 1), "Look at [A, 0, 1]."),
        ("Look at the witness.", np.arange(20.0), "Look at [0, 1, 2, 3, 4, 5, 6, 7, ...]."),
        ("Its witness grows.", np.float64(3), "Its witness grows. The witness is 3."),
        ("A[0, 1] is negative.", ("A", 0, 1), "A[0, 1] is negative."),
    ],
)
def test_a_witness_of_any_type_is_written_out_however_it_is_mentioned(reason, witness, full):
    assert reason_in_full(fc.Verdict(False, reason, witness)) == full
