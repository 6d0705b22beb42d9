"""The four hot loops against `fracore.reference`, as `fracore bench` times them.

The error is the largest difference between the two over the largest value. Where merely writing
the answer to new memory takes a tenth of the time or more, a second row shows that bound.
"""

import math
from collections.abc import Iterator

from harness import Row

from fracore._bench.comparison import compare
from fracore._bench.workloads import workloads


def rows() -> Iterator[Row]:
    for workload in workloads():
        if not workload.hot_loop:
            continue
        found = compare(workload, budget=1.0)
        times = found.seconds, found.reference_seconds
        yield Row(found.name, "reference", *times, found.difference, at_least=10)
        if found.fill_seconds > found.seconds / 10:
            yield Row("The same", "np.full", found.seconds, found.fill_seconds, at_most=math.inf)
