"""The times of a job on both sets of kernels, and how far apart their answers are."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracore._bench.timing import best_time, relative_error
from fracore._bench.workloads import Workload

# Merely filling the result is timed for this share of the budget.
_SHARE_FOR_FILLING = 0.1


class Comparison(NamedTuple):
    """Best times in seconds, and the largest difference of the answers over their largest value.

    `fill_seconds` is what NumPy needs to fill a new array of the size of the answer with a
    constant. No routine that returns such an array can be much quicker.
    """

    name: str
    seconds: float
    reference_seconds: float
    fill_seconds: float
    difference: float

    @property
    def ratio(self) -> float:
        """How many times faster the public call is."""
        return self.reference_seconds / self.seconds

    @property
    def memory_bound(self) -> float:
        """The ratio of a routine that did nothing but write its answer."""
        return self.reference_seconds / self.fill_seconds


def compare(workload: Workload, budget: float) -> Comparison:
    """Time each side for about `budget` seconds, after one call that loads its modules."""
    answer, expected = _values(workload.compiled()), _values(workload.reference())
    fill = partial(np.full, answer.shape, 1.0, answer.dtype)
    return Comparison(
        name=workload.name,
        seconds=best_time(workload.compiled, budget),
        reference_seconds=best_time(workload.reference, budget),
        fill_seconds=best_time(fill, _SHARE_FOR_FILLING * budget),
        difference=relative_error(answer, expected),
    )


def _values(result: Any) -> NDArray[Any]:
    """Return the numbers of an array, a time response or a frequency response."""
    for attribute in ("outputs", "complex"):
        if hasattr(result, attribute):
            return np.asarray(getattr(result, attribute))
    return np.asarray(result)
