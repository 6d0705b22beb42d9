"""Print each comparison as a line of JSON. The one argument is the budget of a timing."""

import json
import sys

from fracore._bench.comparison import compare
from fracore._bench.workloads import workloads

if __name__ == "__main__":
    for workload in workloads():
        print(json.dumps(compare(workload, budget=float(sys.argv[1]))), flush=True)
