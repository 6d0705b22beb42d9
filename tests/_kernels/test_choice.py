"""Which set of kernels runs: by default, by FRACORE_KERNELS, and when builds do not load."""

import pytest
from processes import output_of, run_python

import fracore as fc
from fracore import _kernels

COMPILED = _kernels.available()[1:]
needs_builds = pytest.mark.skipif(not COMPILED, reason="no compiled kernels load here")

VERSION = "from fracore.cli import main; sys.exit(main(['--version']))"
IN_USE = "from fracore import _kernels; print(*_kernels.in_use())"
# Prints the warnings of a tour through the library, whose answers are closed forms.
TOUR = """
import math, warnings
import numpy as np
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    import fracore as fc
    half, t = math.e * math.erfc(1), np.linspace(0, 1, 3001)
    lag, circuit = fc.StateSpace(-1, 1, order=0.5), "RC\\nV1 a 0 AC 1\\nR1 a b 1\\nC1 b 0 1"
    for got, expected in [
        (fc.mittag_leffler(-1, 0.5), half),
        (lag.forced_response(t, 1).outputs[-1], 1 - half),
        (lag.impulse_response([1]).outputs[-1], 1 / math.sqrt(math.pi) - half),
        (fc.fractional_difference([1, 1, 1], 0.5)[-1], 0.375),
        (fc.DelayStateSpace(0, 1, delays=[(1, -1)]).step_response([2]).outputs[-1], 1.5),
        (fc.Circuit.from_netlist(circuit).ac([0.5 / math.pi])["V(b)"][0], 0.5 - 0.5j),
    ]:
        assert abs(got - expected) < 1e-9
for each in caught:
    print(each.category.__name__, each.filename, each.message)
"""


@needs_builds
def test_the_default_is_the_fastest_set_and_the_version_names_it():
    assert output_of(VERSION) == f"fracore {fc.__version__} ({COMPILED[-1]} kernels)"


@pytest.mark.parametrize("name", _kernels.available())
def test_the_environment_chooses_the_set(name):
    code = "from fracore import _kernels; print(_kernels.in_use(), _kernels.modes.__name__)"
    module = "numpy.modes" if name == "numpy" else f"modes_{name}"
    assert output_of(code, kernels=name) == f"{[name]} fracore._kernels.{module}"


def test_choosing_numpy_loads_nothing_compiled_and_does_not_warn():
    assert output_of(TOUR + "print(compiled_modules())", kernels="numpy") == "[]"


def test_an_unknown_set_is_refused_by_name():
    message = "FRACORE_KERNELS must be numpy, portable, avx2, avx512 or unset, got 'sse'"
    command = run_python(VERSION, kernels="sse")
    call = run_python("import fracore; fracore.mittag_leffler(-1, 0.5)", kernels="sse")
    assert (command.returncode, command.stderr) == (2, f"fracore: error: {message}\n")
    assert call.stderr.endswith(f"ImportError: {message}\n")


@needs_builds
def test_a_set_that_the_processor_lacks_is_refused_without_being_loaded():
    code = """
import fracore as fc
from fracore._kernels import cpu
cpu.supported = lambda: ["portable"]
try:
    fc.mittag_leffler(-1, 0.5)
except ImportError as error:
    print(error, [name for name in compiled_modules() if "avx" in name])
"""
    said = output_of(code, kernels="avx512")
    assert "'avx512', but this machine and installation run only numpy, portable." in said
    assert said.endswith("[]")


def test_a_chosen_set_that_does_not_load_is_refused():
    result = run_python(IN_USE, kernels="portable", broken="modes_portable")
    assert "ImportError: FRACORE_KERNELS is 'portable', but" in result.stderr


@pytest.mark.parametrize(
    "fault", [{"missing": ".*"}, {"broken": ".*"}, {"missing": "_shared"}, {"broken": "modes_.*"}]
)
def test_without_compiled_kernels_the_library_works_and_says_so_once(fault):
    (warning,) = output_of(TOUR, **fault).splitlines()
    assert warning.startswith("RuntimeWarning <string> fracore could not load its compiled kernel")


@needs_builds
@pytest.mark.parametrize(
    ("fault", "kernels"),
    [
        ({"missing": ".*"}, "numpy"),
        ({"missing": "cpu"}, "portable"),
        ({"broken": ".*avx.*"}, "portable"),
        ({"broken": ".*avx.*|modes_portable"}, "portable numpy"),
    ],
)
def test_each_kernel_is_the_fastest_that_loads(fault, kernels):
    assert output_of(IN_USE, kernels="", **fault) == kernels


def test_importing_loads_no_kernel():
    code = (
        "from fracore import *; print(compiled_modules(), 'fracore._kernels.numpy' in sys.modules)"
    )
    assert output_of(code) == "[] False"


def test_nested_choices_are_undone_in_turn_even_by_an_error():
    default, fastest = _kernels.modes, _kernels.available()[-1]
    with _kernels.instruction_set("numpy"):
        with pytest.raises(ZeroDivisionError), _kernels.instruction_set(fastest):  # noqa: PT012
            assert _kernels.in_use() == [fastest]
            raise ZeroDivisionError
        assert _kernels.modes.__name__ == "fracore._kernels.numpy.modes"
    assert _kernels.modes is default
    # The next lookup is that of a plain attribute again.
    assert vars(_kernels)["modes"] is default


def test_a_name_that_is_no_kernel_is_an_attribute_error():
    assert not hasattr(_kernels, "nodes")
