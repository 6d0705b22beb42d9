"""Each compiled kernel against its NumPy version: its names, its parameters and what it computes.

A public call supplies the arguments. Both versions get them, and must leave the same behind.
"""

import copy
import inspect
import pkgutil
import re

import numpy as np
import pytest
from folders import ROOT
from numpy.testing import assert_allclose
from oracles.laplace import assert_close

import fracore as fc
from fracore import _kernels
from fracore._resolvent.characteristic_matrix import PowerMatrix

SOURCES = ROOT / "src" / "fracore" / "_kernels"
COMPILED = _kernels.available()[1:]


def load(kernel, instruction_set):
    with _kernels.instruction_set(instruction_set):
        return getattr(_kernels, kernel)


def own_names(module):
    """Return the public functions, classes and integers that a module defines."""
    return {
        name: value
        for name, value in vars(module).items()
        if not name.startswith("_")
        and (type(value) is int or getattr(value, "__module__", None) == module.__name__)
    }


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def ringing(order=(0.9, 0.95, 0.9), **options):
    A = [[-0.1, 3, 0], [-3, -0.2, 1], [0.3, 0, -1]]
    return fc.StateSpace(A, noise(3, 2), noise(2, 3), order=order, **options)


def uneven_records():
    t = np.cumsum(np.abs(noise(700)) ** 3 * (noise(700) > -1))
    differentiator = fc.StateSpace(np.eye(2), [0, 1], E=np.eye(2, k=1), order=0.4)
    for hold in ("linear", "zero"):
        ringing().forced_response(t, noise(2, 700), hold=hold)
        differentiator.forced_response(t, noise(700), hold=hold)
    fc.fractional_integral(noise(150), t[:150], 0.6)
    fc.fractional_derivative(noise(150), np.cumsum(np.abs(noise(150))), 0.6)


def even_record():
    ringing().forced_response(np.arange(3003) / 16, noise(2, 3003))


def transitions():
    ringing().transition(np.geomspace(1e-6, 100, 300))
    ringing().series_coefficients(4, 7)


def differences():
    for memory in (None, 20, 300):
        fc.fractional_difference(noise(700), -1.3, memory=memory)


def discrete_responses():
    for memory in (None, 300):
        system = fc.DiscreteStateSpace(
            -0.3 * np.eye(2), [1, 2], order=[0.6, 1.4], input_delays=[[1, 0]], memory=memory
        )
        system.forced_response(500, noise(500), [1, -1])
        simulator = system.simulator()
        for count in (1, 20, 50):
            simulator.advance(noise(count) + simulator.state[0])


def delayed_response():
    system = fc.DelayStateSpace(-1, 1, delays=[(0.7, -0.5)], order=0.8)
    return system.forced_response(np.sort(np.abs(noise(60))), noise(60), np.cos).outputs


def surface():
    fc.Roesser(noise(3, 3) / 3, np.ones(3), horizontal=1, order=1).step_response([0, 2], [0, 2])


def gramians():
    fc.reachability_gramian(ringing(0.8), 1.0)
    fc.reachability_gramian(ringing(), 1.0)


def least_energy():
    fc.minimum_energy_control(ringing(0.8), [1, 0, 1], 1.0).response([0.3, 1.0])


def frequency_responses():
    ringing().frequency_response(np.geomspace(1e-3, 1e3, 20))
    ringing(E=np.diag([1, 1, 0])).frequency_response(np.geomspace(1e-3, 1e3, 20))


def determinants():
    function = PowerMatrix({0.0: np.triu(noise(6, 6), -1), 0.7: np.eye(6)})
    function.log_determinant(noise(10).view(complex))


def large_circuit():
    cells = "".join(f"R{k} {k} {k + 1} 1\nC{k} {k + 1} 0 1 order=0.8\n" for k in range(1, 40))
    fc.Circuit.from_netlist(f"Ladder\nV1 1 0 AC 1\n{cells}").ac(np.geomspace(1e-3, 1, 30))


def mittag_leffler_values():
    z = 2 * (noise(2, 200)[0] + 1j * noise(2, 200)[1])
    for points in (z, z.real, z[:50], z[0]):
        for derivative in (0, 2):
            fc.mittag_leffler(points, 1.3, 0.7, derivative=derivative)
    fc.mittag_leffler(np.linspace(-5, 1, 30_000), 0.6, 1.25)


EXAMPLES = {
    "averages.means": delayed_response,
    "blocks.filter_blocks": even_record,
    "cells.solve_row": surface,
    "differences.accumulate": differences,
    "differences.fill_coefficients": differences,
    "discrete.advance": discrete_responses,
    "discrete.filter_rows": differences,
    "mittag_leffler.at_point": mittag_leffler_values,
    "mittag_leffler.at_points": mittag_leffler_values,
    "mittag_leffler.fill_coefficients": lambda: _kernels.mittag_leffler.fill_coefficients(
        0.7, -2.5, -1, np.zeros(300)
    ),
    "mittag_leffler_rational.apply_rule": mittag_leffler_values,
    "modes.sum_modes": transitions,
    "piecewise.apply_table": mittag_leffler_values,
    "quadrature.accumulate": gramians,
    "quadrature.convolve": least_energy,
    "quadrature.fill_orthonormal": gramians,
    "resolvent.log_determinant": determinants,
    "resolvent.solve": frequency_responses,
    "resolvent.subtract_products": transitions,
    "samples.ascends": lambda: ringing().transition(np.linspace(0, 0.1, 3003)),
    "samples.copy_checked": even_record,
    "samples.follows": even_record,
    "series.fill_lattice": transitions,
    "series.fill_series": transitions,
    "series.find_reach": transitions,
    "series.sum_series": transitions,
    "sparse_lanes.solve": large_circuit,
    "spectral.add_modes": gramians,
    "spectral.fill_head": gramians,
    "spectral.fill_nodes": gramians,
    "spectral.pair_up": gramians,
    "spectral.sensitivity": gramians,
    "steps.step_modes": uneven_records,
    "weights.fill_shares": uneven_records,
}
# The first is the size of scratch space. The second adapts its mesh, and has a test of its own.
WITHOUT_EXAMPLE = {"cells.work_size", "panels.Marcher"}


def comparable(function, arguments, result):
    """Return the arrays that a call leaves behind, without what the two versions may differ in."""
    arrays = {name: a for name, a in arguments.items() if isinstance(a, np.ndarray)}
    scratch = {"space", "update", "top", "held"}
    scratch |= set() if function.startswith("discrete") else {"work"}
    scratch |= {"rows"} if function.startswith("resolvent") else set()
    # Estimates of rounding errors agree only in being small.
    for name in {"changes", "errors"} & set(arrays):
        arrays[name] = np.minimum(arrays[name], 1.0) + 1
    if function == "series.fill_lattice":
        arrays["places"] = arrays["places"][: len(arrays["seeds"])]
    if function == "quadrature.accumulate":
        arrays["factor"] = arrays["factor"].T @ arrays["factor"]
    if function == "resolvent.log_determinant":
        out = arrays["out"]
        arrays["out"] = np.column_stack([out[:, 0], np.exp(1j * out[:, 1]), out[:, 2:]])
    if result is not None:
        arrays["result"] = np.array(result, float, ndmin=1)
    return {name: array for name, array in arrays.items() if name not in scratch}


def test_the_kernels_are_those_that_are_compiled():
    names = [module.name for module in pkgutil.iter_modules(_kernels.__path__)]
    built = {name.removesuffix("_portable") for name in names if name.endswith("_portable")}
    written = {path.stem for path in SOURCES.glob("*.pyx")} - {"cpu"}
    assert built | written == set(_kernels.KERNELS)


@pytest.mark.parametrize("compiled", COMPILED)
@pytest.mark.parametrize("kernel", _kernels.KERNELS)
def test_both_versions_have_the_same_names_and_constants(kernel, compiled):
    plain, fast = load(kernel, "numpy"), load(kernel, compiled)
    for name, value in own_names(fast).items():
        assert callable(getattr(plain, name)) if callable(value) else getattr(plain, name) == value
    for name, value in own_names(plain).items():
        if callable(value):
            assert hasattr(fast, name)
            assert f"{kernel}.{name}" in EXAMPLES.keys() | WITHOUT_EXAMPLE


@pytest.mark.skipif(not SOURCES.exists(), reason="compiled functions do not show their parameters")
@pytest.mark.parametrize("kernel", _kernels.KERNELS)
def test_both_versions_have_the_same_parameters(kernel):
    source, owner = (SOURCES / f"{kernel}.pyx").read_text(encoding="utf-8"), None
    module = load(kernel, "numpy")
    definitions = re.findall(r"^cdef class (\w+)|^( *)def (\w+)\(([^)]*)\)", source, re.MULTILINE)
    assert definitions
    for class_name, indent, name, declarations in definitions:
        if class_name:
            owner = getattr(module, class_name)
            continue
        without_axes = re.sub(r"\[.*?\]", "", declarations)
        expected = [each.split()[-1] for each in without_axes.split(",") if each.strip()]
        function = getattr(owner if indent else module, name)
        assert list(inspect.signature(function).parameters) == expected


@pytest.mark.parametrize("compiled", COMPILED)
@pytest.mark.parametrize("function", EXAMPLES)
def test_both_versions_compute_the_same(function, compiled, monkeypatch):
    kernel, name = function.split(".")
    plain, fast = (getattr(load(kernel, each), name) for each in ("numpy", compiled))
    calls = []

    def both(*given):
        arguments = inspect.signature(plain).bind(*given).arguments
        before, copies = (
            comparable(function, copy.deepcopy(arguments), None),
            copy.deepcopy(arguments),
        )
        got = comparable(function, copies, plain(**copies))
        result = fast(*given)
        for key, expected in comparable(function, arguments, result).items():
            # What neither version writes may be anything.
            written = np.isfinite(expected) & (expected != before.get(key))
            size = np.abs(expected[written]).max(initial=0)
            assert_allclose(got[key], expected, rtol=1e-12, atol=1e-12 * size, err_msg=key)
        calls.append(name)
        return result

    monkeypatch.setattr(load(kernel, compiled), name, both)
    with _kernels.instruction_set(compiled), np.errstate(invalid="ignore", over="ignore"):
        EXAMPLES[function]()
    assert calls


@pytest.mark.parametrize("compiled", COMPILED)
def test_both_marchers_find_the_same_solution(compiled):
    with _kernels.instruction_set("numpy"):
        expected = delayed_response()
    with _kernels.instruction_set(compiled):
        assert_close(delayed_response(), expected, 1e-9)
