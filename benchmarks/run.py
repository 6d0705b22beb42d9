"""Print the benchmark table: all of it, or the named parts, as in `run.py simulation`.

Each part is a module `bench_<name>.py` whose `rows()` yields `harness.Row`s.
"""

import importlib
import os
import sys
from pathlib import Path

from fracore._bench.threads import ONE_THREAD


def main() -> None:
    os.environ.update(ONE_THREAD)
    # This is the first import of NumPy, so it must come after that.
    from fracore._bench.timing import describe_machine

    print(describe_machine())
    found = sorted(path.stem[6:] for path in Path(__file__).parent.glob("bench_*.py"))
    for name in sys.argv[1:] or found:
        module = importlib.import_module(f"bench_{name}")
        print(f"\n{module.__doc__.splitlines()[0]}\n")
        print("| Work | fracore | Baseline | Ratio | Target | Error |")
        print("| --- | --- | --- | --- | --- | --- |")
        for row in module.rows():
            print("| " + " | ".join(row.cells()) + " |", flush=True)


if __name__ == "__main__":
    main()
