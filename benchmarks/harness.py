"""The rows of the benchmark table."""

import math
from dataclasses import dataclass

from fracore._bench.timing import format_ratio, format_time


@dataclass(frozen=True)
class Row:
    """One comparison. `ratio` is baseline / ours for a speed-up, else ours / baseline.

    An infinite `at_most` shows a cost that has no target.
    """

    work: str
    baseline: str
    ours: float
    theirs: float
    error: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    unit: str = "s"

    def cells(self) -> list[str]:
        """Return the text of each column."""
        if self.at_most is not None:
            ratio = self.ours / self.theirs
            result = f"{ratio:.3g} times"
            target = f"at most {self.at_most:g}" + ("" if ratio <= self.at_most else ": MISSED")
            target *= math.isfinite(self.at_most)
        else:
            ratio = self.theirs / self.ours
            result = f"{format_ratio(ratio)} times faster"
            target = ""
            if self.at_least is not None:
                target = f"at least {self.at_least:g}" + (": MISSED" * (ratio < self.at_least))
        error = "" if self.error is None else f"{self.error:.0e}"
        ours, theirs = self._amount(self.ours), self._amount(self.theirs)
        return [self.work, ours, f"{self.baseline}: {theirs}", result, target, error]

    def _amount(self, value: float) -> str:
        if self.unit == "B":
            return f"{value / 1e6:.3g} MB"
        return format_time(value)
