"""Every public function that takes arrays: in any layout and type, empty, and from many threads."""

import dataclasses
import inspect
import itertools
import re
import traceback
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import public
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import fracore as fc
from fracore import linalg, reference

A, B, C, I2 = [[-3, 2], [1, -4]], [[1, 0], [1, 2]], [[1, 1], [0, 1]], [[1, 0], [0, 1]]
E, X, T, U = [[1, 0], [0, 0]], [1, 2], [0, 1, 2, 4], [[0, 1, 1, 2], [1, 0, 3, 1]]
FROBENIUS, LONG = [[0, 2], [-3, -4]], list(range(16))
S = fc.StateSpace(A, B, C, order=[0.7, 0.9])
ONE = fc.StateSpace(A, B, C, order=0.7)
SINGULAR = fc.StateSpace(A, B, C, order=0.7, E=E)
DELAYED = fc.DelayStateSpace(A, B, C, delays=[(1.5, I2)], order=0.8)
SAMPLED = fc.DiscreteStateSpace(np.divide(A, 8), B, C, order=0.6, state_delays=[np.eye(2) / 9])
PLANE = fc.Roesser(A, B, C, horizontal=1, order=(0.7, 0.9))
LINE = fc.TransmissionLine(1, 0, 0, 1, length=4, time_order=0.8)
G = 1 / (fc.s**1.3 + fc.s**0.5 + 1)
CELL = fc.Circuit.from_expression("R0-p(R1,CPE1)", {"R0": 1, "R1": 2, "CPE1": 1})
PORT, MESH = CELL.thevenin("p", "0"), CELL.mesh_equations()

# Each passes its arrays through `a`. They hold small integers, which every type holds exactly.
CALLS = {
    "Circuit.ac": lambda a: CELL.ac(a(X)),
    "Circuit.approximate": lambda a: CELL.approximate(a(X)).values,
    "Circuit.fit": lambda a: CELL.fit(a(X), a([2, 2]), free=["R0"]).values,
    "Circuit.impedance": lambda a: CELL.impedance("p", "0", a(B)),
    "Circuit.transient": lambda a: CELL.transient(a(T), inputs={"I1": a(U[0])}),
    "DelayStateSpace": lambda a: fc.DelayStateSpace(a(A), a(B), a(C), a(B), delays=[(1, a(I2))]),
    "DelayStateSpace.__call__": lambda a: DELAYED(a(B)),
    "DelayStateSpace.equilibrium": lambda a: DELAYED.equilibrium(a(X)),
    "DelayStateSpace.forced_response": lambda a: DELAYED.forced_response(a(T), a(U), a(X)),
    "DelayStateSpace.frequency_response": lambda a: DELAYED.frequency_response(a(T)),
    "DelayStateSpace.step_response": lambda a: DELAYED.step_response(a(T)),
    "DiscreteStateSpace": lambda a: fc.DiscreteStateSpace(
        a(A), a(B), a(C), order=a(X), E=a(B), state_delays=a([I2]), input_delays=a([B])
    ),
    "DiscreteStateSpace.__call__": lambda a: SAMPLED(a(A)),
    "DiscreteStateSpace.consistent_state": lambda a: SAMPLED.consistent_state(a(X), a(U)),
    "DiscreteStateSpace.forced_response": lambda a: SAMPLED.forced_response(
        a([0, 1, 2, 3]), a(U), a(X), past_states=a([[1], [2]])
    ),
    "DiscreteStateSpace.frequency_response": lambda a: SAMPLED.frequency_response(a(X)),
    "DiscreteStateSpace.impulse_response": lambda a: SAMPLED.impulse_response(a([0, 1, 2])),
    "DiscreteStateSpace.initial_response": lambda a: SAMPLED.initial_response(a([0, 1]), a(X)),
    "DiscreteStateSpace.simulator": lambda a: SAMPLED.simulator(x0=a(X)).advance(a(U)),
    "DiscreteStateSpace.step_response": lambda a: SAMPLED.step_response(a([0, 1, 2])),
    "DiscreteStateSpace.transition": lambda a: SAMPLED.transition(a(T)),
    "DiscreteStateSpace.from_system": lambda a: fc.DiscreteStateSpace.from_system(
        signal.StateSpace(A, B, C, I2, dt=1), order=a(X)
    ),
    "StateSpace.from_system": lambda a: fc.StateSpace.from_system(
        signal.StateSpace(A, B, C, I2), order=a(X)
    ),
    "Roesser": lambda a: fc.Roesser(a(A), a(B), a(C), horizontal=1, order=a([1, 1]), E=a(B)),
    "Roesser.__call__": lambda a: PLANE(a(X), a(X)),
    "Roesser.forced_response": lambda a: PLANE.forced_response(
        a([0, 1]), a([0, 2]), a([B, C]), horizontal_boundary=a([X]), vertical_boundary=a([X])
    ),
    "Roesser.step_response": lambda a: PLANE.step_response(a(X), a(X)),
    "StateSpace": lambda a: fc.StateSpace(a(A), a(B), a(C), a(B), order=a(X), E=a(E)),
    "StateSpace.__call__": lambda a: S(a(B)),
    "StateSpace.consistent_state": lambda a: SINGULAR.consistent_state(a(X), a(X)),
    "StateSpace.forced_response": lambda a: S.forced_response(a(T), a(U), a(X)),
    "StateSpace.forced_transition": lambda a: S.forced_transition(a(X)),
    "StateSpace.frequency_response": lambda a: S.frequency_response(a(T)),
    "StateSpace.impulse_response": lambda a: S.impulse_response(a(T)),
    "StateSpace.initial_response": lambda a: ONE.initial_response(a(T), a(X)),
    "StateSpace.simulator": lambda a: S.simulator(1, x0=a(X)).advance(a(U)),
    "StateSpace.step_response": lambda a: S.step_response(a(T)),
    "StateSpace.transition": lambda a: S.transition(a(T)),
    "TransferFunction.__call__": lambda a: G(a(B)),
    "TransferFunction.angle": lambda a: G.angle(a(X)),
    "TransferFunction.forced_response": lambda a: G.forced_response(a(T), a(U[0])),
    "TransferFunction.frequency_response": lambda a: G.frequency_response(a(T)),
    "TransferFunction.impulse_response": lambda a: G.impulse_response(a(T)),
    "TransferFunction.initial_response": lambda a: (1 / (fc.s + 1)).initial_response(a(T), a([2])),
    "TransferFunction.simulator": lambda a: G.simulator(1).advance(a(U[0])),
    "TransferFunction.step_response": lambda a: G.step_response(a(T)),
    "TransmissionLine.chain_matrix": lambda a: LINE.chain_matrix(a(B)),
    "TransmissionLine.propagate": lambda a: LINE.propagate(a([0, 1]), a(LONG), a(LONG), a(LONG)),
    "TransmissionLine.response": lambda a: LINE.response(a(X), a(T), a(U[0])),
    "approximate": lambda a: fc.approximate(G, a(X)),
    "assign_feedback": lambda a: fc.assign_feedback(S, a(C)),
    "fractional_derivative": lambda a: fc.fractional_derivative(a(U), a(T), 0.5),
    "fractional_difference": lambda a: fc.fractional_difference(a(U), 0.5),
    "fractional_integral": lambda a: fc.fractional_integral(a(U), a(T), 0.5),
    "is_pointwise_complete": lambda a: fc.is_pointwise_complete(S, 1, a(X)),
    "minimum_energy_control": lambda a: fc.minimum_energy_control(
        ONE, a(X), 5, weight=a(I2), x0=a(X), bounds=(a([-99, -99]), a([99, 99])), samples=4
    )(a(T)),
    "minimum_time": lambda a: fc.minimum_time(SAMPLED, a(X), bounds=(0, a(X)), x0=a([0, 1])),
    "mittag_leffler": lambda a: fc.mittag_leffler(a(A), a(X), a(X)),
    "mittag_leffler_matrix": lambda a: fc.mittag_leffler_matrix(a([A, B]), 0.7),
    "reachability_gramian": lambda a: fc.reachability_gramian(S, 1, weight=a(I2)),
    "reconstruct_initial_state": lambda a: fc.reconstruct_initial_state(S, a(T), a(U), a(U)),
    "circuits.Equivalent.impedance": lambda a: PORT.impedance(a(B)),
    "circuits.Equivalent.phasor": lambda a: PORT.phasor(a(X)),
    "circuits.Equivalent.source": lambda a: PORT.source(a(T), inputs={"I1": a(U[0])}),
    "circuits.MeshEquations.E": lambda a: MESH.E(a(A)),
    "circuits.MeshEquations.Z": lambda a: MESH.Z(a(A)),
    "circuits.PiecewiseLinear": lambda a: fc.circuits.PiecewiseLinear(a(T), a(U[0])),
    "linalg.cayley_hamilton": lambda a: linalg.cayley_hamilton(a(U)),
    "linalg.drazin_inverse": lambda a: linalg.drazin_inverse(a(E)),
    "linalg.frobenius_form": lambda a: linalg.frobenius_form(a(FROBENIUS)),
    "linalg.frobenius_inverse": lambda a: linalg.frobenius_inverse(a(FROBENIUS)),
    "linalg.frobenius_matrix": lambda a: linalg.frobenius_matrix(a(X), a([3])),
    "linalg.frobenius_polynomial": lambda a: linalg.frobenius_polynomial(a(FROBENIUS)),
    "linalg.is_metzler": lambda a: linalg.is_metzler(a(A)),
    "linalg.is_monomial": lambda a: linalg.is_monomial(a(I2)),
    "linalg.is_regular": lambda a: linalg.is_regular(a(E), a(A), order=a(X)),
    "linalg.matrix_angle": lambda a: linalg.matrix_angle(a(A), a(B)),
    "linalg.matrix_index": lambda a: linalg.matrix_index(a(E)),
    "linalg.nilpotency_index": lambda a: linalg.nilpotency_index(a([[0, 1], [0, 0]])),
    "linalg.polynomial_angle": lambda a: linalg.polynomial_angle(a(X), a(T), a(X)),
    "linalg.shuffle": lambda a: linalg.shuffle(a(E), a(A), a(B), order=a(X)),
    "linalg.spectral_projectors": lambda a: linalg.spectral_projectors(a(A)),
    "linalg.weierstrass": lambda a: linalg.weierstrass(a(E), a(A)),
    "reference.forced_response": lambda a: reference.forced_response(S, a(T), a(U), a(X)),
    "reference.forced_transition": lambda a: reference.forced_transition(S, a(X)),
    "reference.fractional_derivative": lambda a: reference.fractional_derivative(a(U), a(T), 0.5),
    "reference.fractional_difference": lambda a: reference.fractional_difference(a(U), 0.5),
    "reference.fractional_integral": lambda a: reference.fractional_integral(a(U), a(T), 0.5),
    "reference.frequency_response": lambda a: reference.frequency_response(S, a(X)),
    "reference.mittag_leffler": lambda a: reference.mittag_leffler(a(A), a(X), a(X)),
    "reference.mittag_leffler_matrix": lambda a: reference.mittag_leffler_matrix(a(A), 0.7),
    "reference.reachability_gramian": lambda a: reference.reachability_gramian(S, 1, weight=a(I2)),
    "reference.transition": lambda a: reference.transition(S, a(T)),
} | {
    f"{type(system).__name__}.{name}": lambda a, s=system, name=name: getattr(s, name)(a(C))
    for system in (ONE, DELAYED, SAMPLED)
    for name in ("output_feedback", "state_feedback", "transform")
}

pytestmark = pytest.mark.filterwarnings("ignore::fracore.AccuracyWarning")


def strided(values):
    wide = np.repeat(np.array(values, float), 3, axis=-1)[..., ::-1].copy()
    return wide[..., ::-3]


def unaligned(values):
    array = np.array(values, float)
    return np.frombuffer(bytearray(b"\0" + array.tobytes()), float, offset=1).reshape(array.shape)


def read_only(values):
    array = np.array(values, float)
    array.flags.writeable = False
    return array


KINDS = [
    strided,
    unaligned,
    read_only,
    lambda values: np.array(values, float, order="F"),
    lambda values: np.array(values, np.float32),
    lambda values: np.array(values, np.int8),
    lambda values: np.array(values, ">f8"),
]


def numbers(result):
    """Return all the numbers that a result shows."""
    if result is None or isinstance(result, str):
        return []
    if isinstance(result, np.ndarray | np.generic | int | float | complex):
        return np.ravel(result).tolist()
    if isinstance(result, dict):
        parts = result.values()
    elif isinstance(result, tuple | list):
        parts = result
    elif dataclasses.is_dataclass(result):
        parts = [getattr(result, field.name) for field in dataclasses.fields(result)]
    else:
        parts = [value for name, value in vars(result).items() if name[0] != "_"]
    return [number for part in parts for number in numbers(part)]


def test_every_function_that_takes_an_array_is_called():
    takers = {
        name.removeprefix("fracore.")
        for name, value in public.objects()
        if public.signature(value).startswith("(")
        # NumPy before 2.5 spells the alias out.
        and re.search("ArrayLike|_SupportsArray", str(inspect.signature(value)))
    }
    assert len(takers) > 80
    assert takers - CALLS.keys() == set()


@pytest.mark.parametrize("name", CALLS)
def test_the_layout_and_type_of_an_array_change_nothing(name):
    expected = numbers(CALLS[name](lambda values: values))
    assert expected
    for kind in KINDS:
        given = []

        def remembered(values, kind=kind, given=given):
            given.append((kind(values), values))
            return given[-1][0]

        assert_allclose(numbers(CALLS[name](remembered)), expected, rtol=1e-12, atol=1e-14)
        assert all(array.tolist() == values for array, values in given)


@pytest.mark.parametrize("name", CALLS)
def test_an_empty_array_gives_a_result_or_an_error_of_our_own(name):
    for place in itertools.count():
        counter = itertools.count()

        def emptied(values, place=place, counter=counter):
            return np.zeros((0,) * np.ndim(values)) if next(counter) == place else values

        try:
            result = CALLS[name](emptied)
        except (ValueError, TypeError) as error:
            result = traceback.extract_tb(error.__traceback__)[-1]
        if isinstance(result, traceback.FrameSummary):
            assert "fracore" in result.filename
            assert result.line.startswith("raise")
        else:
            assert not np.isnan(numbers(result)).any()
        if next(counter) <= place:
            break


def test_threads_can_share_every_kind_of_system():
    calls = list(CALLS.values())
    with ThreadPoolExecutor(4) as pool:
        # Each call runs in three threads at once, on the systems that all the others use.
        results = list(pool.map(lambda call: numbers(call(np.array)), np.repeat(calls, 3)))
    for k, call in enumerate(calls):
        assert_allclose(results[3 * k : 3 * k + 3], [numbers(call(np.array))] * 3, 1e-12, 1e-14)
