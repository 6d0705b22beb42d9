import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from fracore import _kernels

os.environ["MPLBACKEND"] = "Agg"
ON_NUMPY = _kernels.in_use() == ["numpy"]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis also draws the literals of whichever local modules are loaded. Its examples would then
# change with every edit of the source, and with the way fracore is installed.
if hasattr(providers, "is_local_module_file"):
    providers.is_local_module_file = lambda path: False


@pytest.fixture(params=_kernels.in_use() if ON_NUMPY else _kernels.available())
def instruction_set(request):
    """Run a test on NumPy and on each build of the kernels that this machine can run."""
    with _kernels.instruction_set(request.param):
        yield request.param


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_interrupts():
    """A shell starts its background jobs with Ctrl-C ignored, and some tests press it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def outside_data():
    folder = os.environ.get("FRACORE_OUTSIDE_DATA")
    if not folder:
        pytest.skip("FRACORE_OUTSIDE_DATA does not name the folder of outside measurements")
    return Path(folder)
