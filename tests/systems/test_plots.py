import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fracore as fc
from fracore import s

HERTZ = np.logspace(-2, 2, 41)
ARC = fc.Circuit.from_netlist("Arc\nI1 0 a 1 AC 2 90\nR1 a 0 3\nC1 a 0 1 order=0.5")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def marks(ax):
    (line,) = (line for line in ax.lines if line.get_marker() == "x")
    return line.get_xdata() + 1j * line.get_ydata()


def is_shaded(ax, point):
    return ax.patches[0].get_path().contains_point((point.real, point.imag))


@pytest.mark.parametrize(
    ("kind", "order"),
    [(fc.StateSpace, 0.5), (fc.StateSpace, 1), (fc.StateSpace, 1.6), (fc.DiscreteStateSpace, 0.6)],
)
def test_the_shading_agrees_with_the_verdict(kind, order):
    _, ax = plt.subplots()
    for a, b in np.random.default_rng(0).normal(size=(8, 2)):
        system = kind([[a, b], [-b, a]], order=order)
        ax.clear()
        assert system.plot_poles(ax) is ax.figure
        assert_allclose(np.sort_complex(marks(ax)), [a - 1j * abs(b), a + 1j * abs(b)])
        assert is_shaded(ax, complex(a, b)) != bool(fc.is_stable(system))
        assert ax.get_xlim()[0] < a < ax.get_xlim()[1]


def test_several_orders_show_the_poles_in_the_plane_of_s():
    (ax,) = (1 / (s**1.31 + 0.2 * s**0.97 + 3)).plot_poles().axes
    assert_allclose(marks(ax) ** 1.31 + 0.2 * marks(ax) ** 0.97, [-3, -3])
    assert ax.get_xlabel() == "Re s (1/s)"


def test_a_finite_memory_shows_the_poles_with_the_unit_circle():
    (ax,) = fc.DiscreteStateSpace(0.25, order=0.5, memory=2).plot_poles().axes
    assert_allclose(np.sort(marks(ax).real), np.sort(np.roots([1, -0.75, -0.125])))
    assert [is_shaded(ax, z) for z in (0.99j, 1.01j)] == [False, True]
    with pytest.raises(ValueError, match="is_stable"):
        fc.DiscreteStateSpace(np.eye(2), order=[0.5, 0.6]).plot_poles()


def test_the_phase_of_a_steep_integrator_is_on_its_own_turn():
    _, lower = (s**-2.5).frequency_response(HERTZ).plot().axes
    assert_allclose(lower.lines[0].get_ydata(), -225)
    assert np.ptp(lower.get_ylim()) > 1


def test_an_unbounded_nyquist_curve_leaves_the_critical_point_in_sight():
    (ax,) = (4 / (s**0.9 * (s + 1))).frequency_response(HERTZ).plot("nyquist").axes
    assert ax.get_xlim() == (-3, 3)


def test_a_sweep_is_drawn_in_hertz_and_its_impedance_in_ohms():
    response, (_, axes) = ARC.ac(HERTZ), plt.subplots(3)
    response.plot(ax=axes[:2])
    assert_allclose(axes[1].lines[0].get_xdata(), HERTZ)
    assert (axes[0].get_ylabel(), axes[1].get_xlabel()) == (
        "Magnitude (dB re 1 V)",
        "Frequency (Hz)",
    )
    response.plot("impedance", ax=axes[2]).canvas.draw()
    Z = 1 / (1 / 3 + np.sqrt(2j * np.pi * HERTZ))
    assert_allclose(axes[2].lines[0].get_xydata(), np.column_stack([Z.real, -Z.imag]))
    assert axes[2].get_ylabel() == "−Im Z (Ω)"
    assert "10 mHz" in [text.get_text() for text in axes[2].texts]


def test_a_current_is_not_called_an_impedance():
    (ax,) = ARC.ac(HERTZ, outputs="I(R1)").plot("impedance").axes
    assert ax.get_xlabel() == "Re phasor (A)"


def test_voltages_and_currents_get_their_own_axes_unless_one_is_given():
    response = ARC.transient([0, 1, 2], uic=True)
    upper, lower = response.plot(["i(r1)", "V(a)"]).axes
    assert (upper.get_ylabel(), lower.get_ylabel()) == ("Voltage (V)", "Current (A)")
    assert_allclose(upper.lines[0].get_ydata(), 3 * lower.lines[0].get_ydata())
    _, ax = plt.subplots()
    response.plot(["I1", "V(a)"], ax=ax)
    assert (ax.get_ylabel(), len(ax.lines)) == ("Voltage (V), Current (A)", 2)
