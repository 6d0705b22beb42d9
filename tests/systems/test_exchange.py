import sys

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import fracore as fc
from fracore import s

POINTS = np.array([0.3j, 1 + 2j, 7j])
RNG = np.random.default_rng(0)
A, B, C, D = (RNG.normal(size=shape) for shape in ((3, 3), (3, 2), (2, 3), (2, 2)))


@pytest.mark.parametrize("E", [np.eye(3), np.tri(3), np.diag([1, 2, 0]), np.outer(B[:, 0], C[0])])
def test_state_equations_go_out_with_their_transfer_matrix(E):
    system = fc.StateSpace(A, B, C, D, order=1, E=E)
    expected = np.stack([C @ np.linalg.solve(z * E - A, B) + D for z in POINTS], axis=2)
    theirs = system.to_scipy()
    assert isinstance(theirs, signal.lti)
    for other in (system.to_control(), control.ss(theirs.A, theirs.B, theirs.C, theirs.D)):
        assert other.dt == 0
        assert_allclose(other(POINTS), expected, rtol=1e-12)


def test_a_round_trip_keeps_matrices_and_names():
    names = {"states": ["a", "b", "V(C.x)"], "inputs": ["u", "v"], "outputs": ["p", "q"]}
    theirs = fc.StateSpace(A, B, C, D, order=1, **names).to_control()
    assert theirs.state_labels == ["a", "b", "V(C_x)"]
    back = fc.StateSpace.from_system(theirs, order=[0.5, 0.6, 0.7])
    for name, matrix in zip("ABCD", (A, B, C, D), strict=True):
        assert_array_equal(getattr(back, name), matrix)
    assert_array_equal(back.order, [0.5, 0.6, 0.7])
    assert back.frequency_response([1])["q", "v"] == back(1j)[1, 1]


def test_systems_without_inputs_or_states_go_out():
    assert fc.StateSpace(A, order=1).to_control().ninputs == 0
    assert fc.approximate(2 + 0 * s, (1, 2)).to_control()(1j) == 2
    assert fc.DelayStateSpace(-1, 1, delays=[(0, -2)]).to_scipy().A == -3


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"memory": 0},
        {"E": np.tri(3)},
        {"E": np.diag([1, 1, 0])},
        {"state_delays": [A.T / 4, A / 5], "input_delays": [B[::-1], 2 * B]},
    ],
)
def test_a_discrete_system_simulates_alike_in_both_libraries(options):
    system = fc.DiscreteStateSpace(A / 3, B, C, D, order=1, dt=0.5, **options)
    u = np.random.default_rng(1).normal(size=(2, 12))
    expected = system.forced_response(12, u).outputs
    assert system.to_control().dt == system.to_scipy().dt == 0.5
    assert_allclose(signal.dlsim(system.to_scipy(), u.T)[1].T, expected, rtol=1e-10)
    assert_allclose(control.forced_response(system.to_control(), None, u).outputs, expected, 1e-10)
    back = fc.DiscreteStateSpace.from_system(system.to_scipy())
    assert_allclose(back.forced_response(0.5 * np.arange(12), u).outputs, expected, rtol=1e-10)


def test_a_transfer_function_goes_out_whatever_its_scale():
    G, expected = (
        1e-20 * (s**3 + 2) / (4 * s**2 + s),
        1e-20 * (POINTS**3 + 2) / (4 * POINTS**2 + POINTS),
    )
    assert_allclose(G.to_control()(POINTS), expected, rtol=1e-14)
    theirs = G.to_scipy()
    assert_allclose(
        np.polyval(theirs.num, POINTS) / np.polyval(theirs.den, POINTS), expected, 1e-14
    )
    assert (0 * s).to_control()(1j) == 0


@pytest.mark.parametrize(
    ("other", "formula"),
    [
        (control.tf([1, 2], [1, 3, 5]), lambda z: (z + 2) / (z**2 + 3 * z + 5)),
        (control.tf([1, 0, 2], [1, 3]), lambda z: (z**2 + 2) / (z + 3)),
        (
            control.tf([[[1], [2, 0], [3]]], [[[1, 1], [1, 4], [1]]]),
            lambda z: [[1 / (z + 1), 2 * z / (z + 4), 3 + 0 * z]],
        ),
        (signal.lti([-1], [-1 + 1j, -1 - 1j], 3), lambda z: 3 * (z + 1) / (z**2 + 2 * z + 2)),
        (signal.lti([], [-2], 3), lambda z: 3 / (z + 2)),
        (signal.lti([[1, 0], [1, 2]], [1, 1]), lambda z: [[z / (z + 1)], [(z + 2) / (z + 1)]]),
        (signal.lti(-1, 2, 3, 4), lambda z: 6 / (z + 1) + 4),
    ],
)
def test_every_form_comes_in_at_any_order(other, formula):
    for order in (1, 0.6):
        system = fc.StateSpace.from_system(other, order=order)
        assert_allclose(system(POINTS), formula(POINTS**order), rtol=1e-13)


def test_a_discrete_transfer_function_comes_in():
    system = fc.DiscreteStateSpace.from_system(control.tf([1, 2], [1, 0.3, 0.1], True))
    assert_allclose(system(POINTS), (POINTS + 2) / (POINTS**2 + 0.3 * POINTS + 0.1), rtol=1e-13)
    assert system.dt == 1


@pytest.mark.parametrize(
    "loop",
    [4 / (s**0.9 * (s + 1) ** 2), (2 + 1 / s**0.7 + 0.1 * s**0.4) / (s**0.9 + 1) ** 3],
    ids=str,
)
def test_the_margins_of_python_control_agree(loop):
    data = loop.frequency_response(np.geomspace(100, 0.01, 800)).to_control()
    assert np.isfinite(loop.margins()).all()
    assert_allclose(control.margin(data), loop.margins(), rtol=1e-5)
    assert_allclose(
        control.margin(control.tf(fc.approximate(loop, (0.1, 10), tolerance=1e-5).to_control()))[
            :2
        ],
        loop.margins()[:2],
        rtol=1e-3,
    )


def test_frequency_data_keep_their_shape_names_and_sampling_time():
    system = fc.DiscreteStateSpace(A, B, C[:1], order=0.5, dt=0.1, outputs="y")
    data = system.frequency_response([2, 1, 2]).to_control()
    assert (data.dt, data.output_labels) == (0.1, ["y"])
    assert_allclose(data.eval([1, 2]), system(np.exp([0.1j, 0.2j])))
    sweep = fc.Circuit.from_expression("R1-C1").ac([1.0], outputs="V(p)").to_control()
    assert_allclose(sweep.eval(2 * np.pi), 1 + 1 / (2j * np.pi))


@pytest.mark.parametrize(
    "system",
    [
        fc.StateSpace(-np.eye(2), [1, 1], order=[1, 0.999]),
        fc.DiscreteStateSpace(-1, 1, order=0.5),
        fc.DelayStateSpace(-1, 1, delays=[(1, 0.5)]),
        1 / (s**0.5 + 1),
        (s + 1).state_space(),
    ],
    ids=repr,
)
@pytest.mark.parametrize("method", ["to_control", "to_scipy"])
def test_what_they_cannot_hold_is_refused_with_the_remedy(system, method):
    with pytest.raises(ValueError, match="approximate"):
        getattr(system, method)()


def test_the_wrong_kind_of_system_does_not_come_in():
    with pytest.raises(ValueError, match="DiscreteStateSpace"):
        fc.StateSpace.from_system(signal.dlti([1], [1, 0.5]))
    with pytest.raises(ValueError, match="continuous"):
        fc.DiscreteStateSpace.from_system(control.tf(1, [1, 1]))
    with pytest.raises(TypeError, match="FrequencyResponseData"):
        fc.StateSpace.from_system(control.frd([1, 2], [1, 2]))


def test_without_python_control_the_rest_works_and_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    G = 1 / (s + 1)
    assert fc.StateSpace.from_system(G.to_scipy()).dcgain() == 1
    for subject in (G, G.state_space(), G.frequency_response()):
        with pytest.raises(ImportError, match='"control" extra'):
            subject.to_control()


@pytest.mark.parametrize(
    ("zpk", "dt", "points"),
    [
        (signal.cheby1(8, 1, [990, 1010], "bandpass", True, "zpk"), None, [995j, 1e3j, 1020j]),
        (signal.butter(25, 1e3, analog=True, output="zpk"), None, [1j, 1e3j, 2e3j]),
        (signal.ellip(7, 1, 60, 1e-3, analog=True, output="zpk"), None, [1e-4j, 1e-3j, 1j]),
        (([-1, -2, 1j, -1j], [-3], -2), None, POINTS),
        (([0], [0, 0, -1e-6, -1e6], 5), None, POINTS),
        (([], [], -3), None, POINTS),
        (([], [-1], 0), None, POINTS),
        (signal.butter(10, 0.01, output="zpk"), 0.1, np.exp([1e-3j, 0.02j, 0.05j])),
        (signal.butter(5, 1e-5, output="zpk"), 0.1, np.exp([1e-6j, 3e-5j, 1e-4j])),
        (([0.5, -0.2, 0.9], [0, 0, 0], 2), 0.1, np.exp([0.1j, 1j, 3j])),
    ],
)
def test_clustered_zeros_and_poles_come_in_without_loss(zpk, dt, points):
    (zeros, poles, gain), points = zpk, np.array(points)
    expected = gain * (points[:, None] - zeros).prod(1) / (points[:, None] - poles).prod(1)
    if dt:
        system = fc.DiscreteStateSpace.from_system(signal.ZerosPolesGain(*zpk, dt=dt))
    else:
        system = fc.StateSpace.from_system(signal.ZerosPolesGain(*zpk))
    assert_allclose(system(points), expected, rtol=1e-9)


@pytest.mark.parametrize("poles", [[1j], [1j, -2j], [1j, 1j, 2j, -1j, -2j, -2j], [np.nan]])
def test_poles_of_no_real_system_are_refused(poles):
    with pytest.raises(ValueError, match="poles"):
        fc.StateSpace.from_system(signal.ZerosPolesGain([], poles, 1))
