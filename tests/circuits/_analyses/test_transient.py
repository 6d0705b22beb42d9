import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles.laplace import assert_close
from oracles.nodal import random_elements, waveforms
from scipy.special import erfcx, gamma

import fracore as fc
from fracore import circuits as c


def circuit(text):
    return fc.Circuit.from_netlist("Test\n" + text.replace(" | ", "\n"))


def compare(circuit, t, sources, radius=0.0, **options):
    """Compare each signal, against its own size, with an inversion in high precision."""
    expected = waveforms(circuit.elements, t, sources, radius=radius, charged="uic" in options)
    response = circuit.transient(t, outputs=next(iter(expected)), **options)
    for name, values in expected.items():
        assert np.abs(response[name] - values).max() <= 1e-9 * np.abs(values).max() + 1e-40, name


@pytest.mark.filterwarnings("ignore:this response contains Dirac")
@pytest.mark.parametrize("seed", range(1, 9))
def test_random_circuits_against_laplace_inversion(seed):
    rng = np.random.default_rng(seed)
    orders = [(0.7,), (0.5, 0.8, 1.0), (0.35, 0.92), (0.6, 1.2)][seed % 4]
    elements = random_elements(rng, decades=1 + 4 * (seed % 2), orders=orders, active=seed > 5)
    waveform, transform = [
        (c.PiecewiseLinear([0, 2], [1, 5]), lambda s: 1 / s + 2 / s**2),
        (c.Sine(0, 1, 0.5, damping=0.3), lambda s: np.pi / ((s + 0.3) ** 2 + np.pi**2)),
        (c.Exponential(0, 1, 0, 0.25), lambda s: 1 / s - 1 / (s + 4)),
    ][seed % 3]
    elements[:2] = replace(elements[0], waveform=waveform), replace(elements[1], value=0.5)
    whole = fc.Circuit(elements)
    poles = whole.state_space().poles()
    radius = np.abs(poles[poles.real > -400]).max(initial=np.pi)
    end = min(1.0, 6 / radius)
    compare(whole, [end / 7, end], lambda s: {"V1": transform(s), "I1": 0.5 / s}, radius, uic=True)


def test_picofarads_beside_kilofarads():
    wide = circuit(
        "V1 in 0 2.7 | R1 in a 1m | C1 a 0 3k order=0.92 | R2 a b 1Meg | C2 b 0 1p order=0.8 | "
        "L1 b c 1n order=0.9 | R3 c 0 10G"
    )
    for t in ([1e-9, 1e-7], [1e-3, 5.0], [1e3, 1e6]):
        compare(wide, t, lambda s: {"V1": 2.7 / s}, uic=True)


@pytest.mark.parametrize("order", [1.0, 0.9])
def test_a_leak_beside_a_wire_is_not_rounded_away(order):
    text = f"C1 a 0 1 {order=} ic=1 | R1 a b 1u | C2 b 0 2 {order=} ic=1 | R2 b 0 100G"
    compare(circuit(text), [1e10, 1e12], lambda s: {}, uic=True)


def test_the_small_current_through_a_wire_keeps_its_digits():
    ramp = circuit("V1 in 0 PWL(0 0 10 10) | R1 in a 1m | C1 a 0 1p order=0.7")
    compare(ramp, [1.0, 9.0], lambda s: {"V1": 1 / s**2})


def test_a_capacitor_across_a_source_draws_the_fractional_derivative():
    t = np.linspace(0, 3, 7)
    response = circuit("V1 a 0 PWL(0 0 2 4) | C1 a 0 3 order=0.6").transient(t)
    expected = 6 * (t**0.4 - np.maximum(t - 2, 0) ** 0.4) / gamma(1.4)
    assert_close(response["I(C1)"], expected, 1e-11)
    assert_close(response["i(v1)"], -expected, 1e-11)


def test_a_current_source_into_a_series_r_l_c():
    t = np.linspace(0, 1, 9)
    series = circuit("I1 0 a SIN(0 2 1) | R1 a b 3 | L1 b c 0.5 | C1 c 0 0.25")
    w = 2 * np.pi
    expected = 6 * np.sin(w * t) + w * np.cos(w * t) + 8 * (1 - np.cos(w * t)) / w
    assert_close(series.transient(t)["V(a)"], expected, 1e-11)
    fractional = series.with_values({"L1.order": 0.8, "C1.order": 0.45})
    compare(fractional, [0.3, 1.0], lambda s: {"I1": 4 * mp.pi / (s**2 + 4 * mp.pi**2)}, w)


def test_a_sine_at_resonance_grows_linearly():
    t = np.array([0.0, 1.0, 37.3, 100.0])
    tank = circuit(f"V1 a 0 SIN(0 1 {0.5 / np.pi!r}) | L1 a b 1 | C1 b 0 1")
    assert_close(tank.transient(t)["V(b)"], (np.sin(t) - t * np.cos(t)) / 2, 1e-11)


@pytest.mark.parametrize(
    "source", ["PULSE(0 1 0.013 0 1m 0.02 0.11)", "SIN(0 1 37 0.2 1 45)", "EXP(0 1 0.1 1m 0.7 0.2)"]
)
def test_a_coarse_grid_changes_nothing(source):
    lag = circuit(f"V1 in 0 {source} | R1 in out 1 | C1 out 0 0.5 order=0.6 | L1 out 0 2 order=0.9")
    t = np.linspace(0, 1, 2001)
    fine, coarse = lag.transient(t), lag.transient(t[777::500])
    assert_close(coarse.outputs, fine.outputs[:, 777::500], 1e-11)
    assert_allclose(coarse["V1"], coarse["V(in)"], atol=1e-12)


def test_a_pulse_train_is_a_sum_of_steps_and_shows_its_right_limits():
    t = np.arange(11) / 10
    lag = circuit("V1 in 0 PULSE(0 1 0.1 0 0 0.2 0.3) | R1 in out 1 | C1 out 0 1 order=0.5")
    response = lag.transient(t)
    edges = np.array([1, 3, 4, 6, 7, 9, 10]) / 10
    steps = 1 - erfcx(np.sqrt(np.maximum(t - edges[:, None], 0)))
    assert_close(response["V(out)"], (-1) ** np.arange(7) @ steps, 1e-11)
    assert_array_equal(response["V1"], [0, 1, 1, 0, 1, 1, 0, 1, 1, 0, 1])


@pytest.mark.parametrize("hold", ["linear", "zero"])
def test_a_log_rests_at_the_netlist_value_and_adds_to_other_waveforms(hold):
    text = "I1 0 a 2 | V1 b 0 {} | R1 a b 3 | C1 a 0 0.5 order=0.7"
    t, u = np.array([5, 5.5, 5.5, 6.2, 9]), np.array([1.0, 4, -2, 0, 3])
    lag = fc.StateSpace(-2 / 3, 2, order=0.7).forced_response(t, u - 2, hold=hold).outputs
    alone = circuit(text.format(1)).transient(t, inputs={"i1": u}, hold=hold)
    assert_close(alone["V(a)"], 7 + lag, 1e-12)
    pulsed = circuit(text.format("PULSE(1 3 2 0.1 0.1 4)"))
    both = pulsed.transient(t, inputs={"I1": u}, hold=hold)
    assert_close(both["V(a)"], pulsed.transient(t)["V(a)"] + lag, 1e-11)
    assert_array_equal(both["I1"], u)


def test_a_small_signal_on_a_large_bias_keeps_its_digits():
    biased = circuit("V1 in 0 PWL(0 1k 1 1000.000001) | R1 in out 1 | C1 out 0 1 order=0.5")
    slope = 1000.000001 - 1000
    assert_allclose(
        biased.transient([1.0])["I(R1)"], slope * (2 / np.pi**0.5 - 1 + erfcx(1)), 1e-10
    )


def test_where_a_run_starts():
    text = "V1 in 0 1 | R1 in out 1 | C1 out 0 1 order=0.5 ic=3"
    t = np.array([0.0, 4.0])
    released = 1 + 2 * erfcx(np.sqrt(t))
    assert_allclose(circuit(text).transient(t)["V(out)"], released)
    assert_allclose(circuit(text).transient(t, uic=False)["V(out)"], 1)
    assert_allclose(circuit(text + " | .tran 4 4 uic").transient()["V(out)"], released)
    with pytest.warns(UserWarning, match="ic= of C1 is ignored"):
        assert_allclose(circuit(text + " | .tran 4 4").transient()["V(out)"], 1)
    with pytest.warns(UserWarning, match=r"the circuit fixes V\(in\)"):
        held = circuit(text + " | .ic v(in)=0 v(out)=3").transient(t, uic=False)
    assert_allclose(held["V(out)"], released)


def test_the_card_gives_the_times_and_the_signals():
    response = circuit(
        "V1 a 0 SIN(0 1) | R1 a 0 2 | .tran 0.3 1 0.2 | .print tran i(R1)"
    ).transient()
    assert_allclose(response.time, [0.2, 0.5, 0.8, 1])
    assert_allclose(response.outputs, np.sin(2 * np.pi * response.time) / 2, atol=1e-13)


def test_states_are_named_and_in_netlist_order():
    response = circuit("V1 a 0 1 | L1 a b 1 | R1 b c 2 | C1 c 0 1").transient([1.0], uic=True)
    assert_allclose(response.states[:, 0], [np.exp(-1), 1 - 2 * np.exp(-1)])
    assert_allclose([response["i(l1)"], response[" V( C1 )"]], response.states)


def test_a_circuit_and_its_response_pass_between_processes_and_threads():
    lag = circuit("V1 in 0 SIN(0 1 3) | R1 in out 1 | C1 out 0 1 order=0.5 | .tran 0.1 1")
    with ThreadPoolExecutor(4) as pool:
        runs = list(pool.map(lambda _: lag.transient()["I(R1)"], range(8)))
    assert_array_equal(runs, [pickle.loads(pickle.dumps(lag.transient()))["I(R1)"]] * 8)
    assert pickle.loads(pickle.dumps(lag)) == lag


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"t": None}, ValueError, "no times to simulate"),
        ({"t": [-1, 0]}, ValueError, "must not be negative"),
        ({"t": [0, 1e9]}, ValueError, "corners"),
        ({"inputs": {"V2": [0, 1]}}, ValueError, "no source 'V2'"),
        ({"inputs": {"V1": [0, 1, 2]}}, ValueError, "each of the 2 times"),
        ({"inputs": {"V1": [0, np.nan]}}, ValueError, "finite"),
        ({"inputs": [0, 1]}, TypeError, "must map names"),
        ({"outputs": "V(nowhere)"}, ValueError, "no node 'nowhere'"),
        ({"outputs": "P(R1)"}, ValueError, "is no signal"),
        ({"outputs": ["V(in)", "v(in,0)"]}, ValueError, "different signals"),
        ({"hold": "cubic"}, ValueError, "hold must be"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    lag = circuit("V1 in 0 PULSE(0 1 0 0 0 0.1 0.2) | R1 in out 1 | C1 out 0 1")
    with pytest.raises(error, match=message):
        lag.transient(**{"t": [0, 1]} | arguments)


def test_a_circuit_past_the_limits_is_refused():
    many = fc.Circuit(c.Capacitor(f"C{k}", k, k + 1, 1.0) for k in range(1001))
    for ask in (many.state_space, many.diagnose, lambda: many.transient([0, 1])):
        with pytest.raises(ValueError, match="1,001 capacitors and coils, and the limit"):
            ask()
    assert_allclose(many.impedance(0, 1001, 2.0), 500.5)
    with pytest.raises(fc.NetlistError, match="limit is 10,000"):
        fc.Circuit(c.Resistor(f"R{k}", k, k + 1, 1.0) for k in range(10_001))


@pytest.mark.parametrize("card", [".tran 1 2 uic", ".tran 1 2"])
def test_node_voltages_charge_a_stack_of_capacitors_that_have_series_resistance(card):
    stack = circuit(
        f"C1 top mid 25 Rser=1 | C2 mid 0 25 Rser=1 | R1 top 0 8 | .ic V(top)=5 V(mid)=2 | {card}"
    )
    for same in stack, fc.Circuit.from_netlist(stack.to_netlist()):
        response = same.transient()
        assert_allclose([response["V(C1)"][0], response["V(C2)"][0]], [3, 2], rtol=1e-12)
        assert_allclose(response["V(top)"], 4 * np.exp(-np.arange(3) / 125), rtol=1e-11)


@pytest.mark.parametrize(
    ("waveform", "t", "slopes"),
    [
        ("PWL(0 0 1 1 2 1)", [0, 0.5, 1], [1, 1, 0]),
        ("PWL(0 0 1 0 1.001 1 1.001 0)", [0, 0.5, 1], [0, 0, 1000]),
        ("PWL(0 0 2 1)", [0], [0.5]),
        ("PULSE(0 1 0 0.25 0.25 0.25 1)", [0, 0.5, 1], [4, -4, 4]),
        ("SIN(0 1 1 1)", [0, 0.5, 1], [0, 0, 2 * np.pi]),
        ("SIN(0 1 1)", [0], [2 * np.pi]),
    ],
)
def test_the_last_time_takes_the_limit_from_the_right_like_any_other(waveform, t, slopes):
    current = circuit(f"V1 a 0 {waveform} | C1 a 0 2").transient(t)["I(C1)"]
    assert_allclose(current, 2 * np.array(slopes), rtol=1e-10, atol=1e-9)


@pytest.mark.parametrize(
    "waveform",
    [
        "PULSE(0 1 -0.3 0 0 0.1 0.2)",
        "PULSE(0 1 -1000.1 0 0 0.1 0.2)",
        "PWL(0 1 0.1 1 0.1 0 0.2 0) r=0 td=-70.1",
    ],
)
def test_a_square_wave_that_began_long_ago_still_jumps_on_the_output_times(waveform):
    response = circuit(f"V1 a 0 {waveform} | R1 a 0 1").transient(np.linspace(0, 1, 11))
    assert_array_equal(response["V(a)"], np.arange(11) % 2)


@pytest.mark.parametrize(
    "waveform",
    ["PULSE(-1 1 -7 0 0 1 2)", "SIN(0 1 0.5 -7)", "PWL(0 1 1 1 1 -1 2 -1) r=0 td=-7"],
)
def test_a_waveform_runs_before_time_zero_if_a_log_does(waveform):
    t = np.arange(-6.5, 2)
    response = circuit(f"V1 a 0 {waveform} | R1 a b 1 | I1 0 b").transient(t, inputs={"I1": t})
    assert_allclose(response["V(b)"], t + (-1) ** np.arange(9), atol=1e-11)


def test_a_fixed_voltage_has_no_norton_equivalent():
    with pytest.raises(fc.IrregularPencilError, match=r"no Norton .* only V1 and V2 fixes"):
        circuit("V1 a b 1 | V2 b 0 1 | R1 a 0 1").norton("a", "0")
