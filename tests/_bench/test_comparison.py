"""What the benchmark times, and how it compares."""

import numpy as np

from fracore import reference
from fracore._bench.comparison import compare
from fracore._bench.workloads import Workload, workloads


def test_a_difference_is_relative_to_the_largest_value_of_the_reference():
    workload = Workload("", lambda: np.array([1.0, 8.0]), lambda: np.array([3.0, 8.0]))
    assert compare(workload, budget=1e-4).difference == 0.25


def test_every_routine_of_the_reference_has_a_job(monkeypatch):
    called = set()
    for name in reference.__all__:
        monkeypatch.setattr(reference, name, lambda *_, name=name: called.add(name))
    for workload in workloads():
        workload.reference()
    assert called == set(reference.__all__)
