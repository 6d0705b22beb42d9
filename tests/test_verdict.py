"""Reasons with their witnesses written out."""

import dataclasses
import pickle

import numpy as np
import pytest

import fracore as fc
from fracore._verdict import Mention, explained, reason_in_full

LOOK = "Look at ", Mention(), "."


@pytest.mark.parametrize(
    ("parts", "witness", "full"),
    [
        (
            ("So ", Mention("the witness λ", "λ = {}"), " > 0 decays."),
            np.array([1, -0.0]),
            "So λ = [1, 0] > 0 decays.",
        ),
        (("It is below ", Mention("the witness ", ""), "2.5."), 2.5, "It is below 2.5."),
        (
            ("Stable.", Mention(" The witness holds those below 1.6.", ""), " Done."),
            None,
            "Stable. Done.",
        ),
        (LOOK, ("A", 0, 1), "Look at [A, 0, 1]."),
        (LOOK, np.arange(20.0), "Look at [0, 1, 2, 3, 4, 5, 6, 7, ...]."),
        (
            ("Its witness grows.", Mention("", " The witness is {}.")),
            np.float64(3),
            "Its witness grows. The witness is 3.",
        ),
        (("A[0, 1] is negative.",), ("A", 0, 1), "A[0, 1] is negative."),
    ],
)
def test_a_witness_of_any_type_is_written_out_however_it_is_mentioned(parts, witness, full):
    assert reason_in_full(explained(False, *parts, witness=witness)) == full


def test_a_verdict_keeps_its_fields_and_its_parts_survive_a_pickle():
    verdict = pickle.loads(pickle.dumps(explained(True, *LOOK, witness=2.0)))
    assert dataclasses.astuple(verdict) == (True, "Look at the witness.", 2.0)
    assert reason_in_full(verdict) == "Look at 2."


def test_a_witness_that_is_a_state_is_written_out():
    system = fc.StateSpace(-np.eye(2), np.eye(2), order=[0.5, 1.5], states=["a", "b"])
    verdict = fc.is_reachable(system, positive=True)
    assert verdict.reason.startswith("The system is not positive. State b has the order 1.5")
    assert verdict.reason.endswith("from the initial state that is the witness.")
    assert reason_in_full(verdict).endswith("from the initial state [0, 1].")


def test_the_name_of_a_state_is_not_taken_for_a_mention():
    verdict = fc.is_reachable(fc.StateSpace(-1, 0, order=1, states="the witness"))
    assert reason_in_full(verdict) == verdict.reason
