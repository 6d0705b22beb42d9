"""Print the benchmark table: all of it, or the named parts, as in `run.py simulation`.

Each part is a module `bench_<name>.py` whose `rows()` yields `harness.Row`s.
"""

import importlib
import os
import platform
import sys
from pathlib import Path


def main() -> None:
    # One thread for everyone. BLAS reads these when NumPy is first imported.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    import numpy
    import scipy

    from fracore import _kernels

    print(
        f"{platform.machine()}, {' and '.join(_kernels.in_use())} kernels, "
        f"Python {platform.python_version()}, NumPy {numpy.__version__}, SciPy {scipy.__version__}"
    )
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
