"""Time the compiled routines beside their NumPy reference.

Each time is the best of several for the public call, set-up included, on one
thread. The difference between the two answers is relative to their largest value.
The last column is the ratio that a routine would reach if it did nothing but
write its answer to new memory, where that is below 100.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import TYPE_CHECKING

from fracore._bench.threads import ONE_THREAD

if TYPE_CHECKING:
    from fracore._bench.comparison import Comparison

EXAMPLES = """
  fracore bench --quick
  fracore bench --json > timings.json
"""

# Seconds for each timing.
_BUDGET, _QUICK_BUDGET = 0.5, 0.03
_LARGEST_BOUND_SHOWN = 100
_LINE = "{:<34}{:>10}{:>11}{:>8}{:>12}{:>14}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument("--quick", action="store_true", help="repeat less, for rougher times")
    parser.add_argument("--json", action="store_true", help="print JSON, with times in seconds")


def run(arguments: argparse.Namespace) -> None:
    """Do the work."""
    # These load every routine, which the other commands need not wait for.
    from fracore._bench.timing import describe_machine, format_ratio, format_time, machine

    comparisons = _in_new_process(_QUICK_BUDGET if arguments.quick else _BUDGET)
    if arguments.json:
        versions = machine()
        rows = [{**each._asdict(), "ratio": each.ratio} for each in comparisons]
        print(json.dumps({**versions, "rows": rows}, indent=2))
        return
    print(describe_machine(), end="\n\n")
    print(_LINE.format("Routine", "fracore", "Reference", "Ratio", "Difference", "Memory bound"))
    for each in comparisons:
        bound = format_ratio(each.memory_bound) if each.memory_bound < _LARGEST_BOUND_SHOWN else ""
        times = format_time(each.seconds), format_time(each.reference_seconds)
        cells = each.name, *times, format_ratio(each.ratio), f"{each.difference:.0e}", bound
        print(_LINE.format(*cells).rstrip().replace("µ", "u"), flush=True)


def _in_new_process(budget: float) -> Iterator["Comparison"]:
    """Yield the comparisons from another Python, since this one's BLAS has started its threads."""
    from fracore._bench.comparison import Comparison

    environment = {**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", "-m", "fracore._bench", str(budget)]
    with tempfile.TemporaryFile("w+", errors="replace") as errors:
        with subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=errors,
        ) as timer:
            try:
                for line in timer.stdout or ():
                    yield Comparison(*json.loads(line))
            except BaseException:
                timer.kill()
                raise
        if timer.returncode:
            errors.seek(0)
            last_line = errors.read().strip().rpartition("\n")[2]
            raise ChildProcessError(f"the timing ended with status {timer.returncode}: {last_line}")
