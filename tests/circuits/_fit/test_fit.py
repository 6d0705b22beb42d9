import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles.spectra import parallel

import fracore as fc
from fracore.circuits import Circuit
from fracore.circuits._fit import fitting
from fracore.circuits._fit.spectrum import Spectrum
from fracore.circuits._fit.unknowns import Unknowns, free_entries

F = np.logspace(-2, 4, 37)
S = 2j * np.pi * F
ARC = 1 + parallel(5, 1 / (0.01 * S**0.8))
ARC_VALUES = {"R0": 1, "R1": 5, "CPE1": 0.01, "CPE1.order": 0.8}
NOISE = 1 + 0.005 * np.random.default_rng(0).standard_normal((len(F), 2)) @ [1, 1j]
NETLISTS = {
    "bridge": ("R1 a b 10\nR2 a c 220\nC1 b 0 1m order=.8\nR3 c 0 5\nL1 b c 30m", None),
    "transformer": (
        "R1 a b 2\nL1 b 0 .1 order=.9\nL2 c 0 .4 order=.9\nK1 L1 L2 -.8\nR2 c 0 30",
        ["R1", "L1", "L1.order", "L2", "L2.order", "K1"],
    ),
    "gyrator": (
        "R1 a 0 1k\nG1 0 b a 0 2m\nG2 a 0 b 0 3m\nC1 b 0 10u order=.7\nV1 b c 3\nR2 c 0 1e4",
        ["R1", "G1", "C1", "C1.order"],
    ),
    "current gain": (
        "R1 a b 10\nV1 b c 0\nC1 c 0 1m\nF1 a 0 V1 3\nR2 a 0 50",
        ["R2", "C1", "F1"],
    ),
    "voltage gains": (
        "R1 a b 10\nV1 b c 0\nC1 c d 1m\nE1 d 0 a 0 -4\nR2 a e 50\nL1 e g .1\nH1 g 0 V1 2",
        ["E1", "H1", "C1", "R2"],
    ),
    "resonator": ("R1 a b .1\nL1 b c 10m\nC1 c 0 10u\nC2 a 0 1u", None),
    "shorts and opens": (
        "R1 a b 3\nV1 b c 5\nR0 c d 0\nC1 d 0 1m\nC2 a 0 0\nI1 a 0 1\nR2 d 0 -70\nR3 d x 1",
        ["R1", "C1"],
    ),
    "long ladder": (
        "R1 a n0 2\n" + "".join(f"R_{k} n{k} n{k + 1} 1\nC{k} n{k} 0 1m\n" for k in range(70)),
        ["R1", "C1", "R_3"],
    ),
}


def fit(expression, impedance, values=None, **options):
    return Circuit.from_expression(expression, values).fit(F, impedance, **options)


@settings(max_examples=10)
@given(ohms=st.floats(-9, 12), hertz=st.floats(-6, 9))
def test_the_units_do_not_matter(ohms, hertz):
    found = Circuit.from_expression("R0-p(R1,CPE1)").fit(F * 10**hertz, ARC * 10**ohms)
    factors = np.array([10**ohms, 10**ohms, 10 ** (-ohms - 0.8 * hertz), 1])
    assert_allclose(list(found.values.values()), factors * list(ARC_VALUES.values()), rtol=1e-10)


def test_the_result_holds_a_new_circuit_and_the_data_are_left_alone():
    blank, order = (
        Circuit.from_expression("R0-p(R1,CPE1)"),
        np.random.default_rng(0).permutation(37),
    )
    f, Z = F[order], (ARC * NOISE)[order]
    found = blank.fit(f, Z)
    assert_array_equal([f, Z], [F[order], (ARC * NOISE)[order]])
    assert blank.values["R1"] == 1
    assert found.circuit.values == {"I1": 0, **found.values}
    assert (
        found.values == blank.fit(F, ARC * NOISE).values == pickle.loads(pickle.dumps(found)).values
    )
    misfit = found.circuit.impedance("p", "0", 2j * np.pi * f) / Z - 1
    assert_allclose(found.residual, np.sqrt(np.mean(np.abs(misfit) ** 2)), rtol=1e-12)


def test_many_frequencies_are_all_used():
    f = np.logspace(-2, 4, 3000)
    noise = 1 + 0.01 * np.random.default_rng(0).standard_normal((3000, 2)) @ [1, 1j]
    Z = (2 + 1 / (0.02j * np.pi * f)) * noise
    # This circuit is linear in R and 1 / C.
    columns = (np.array([np.ones(3000), 1 / (2j * np.pi * f)]) / np.abs(Z)).view(float).T
    R, elastance = np.linalg.lstsq(columns, (Z / np.abs(Z)).view(float), rcond=None)[0]
    found = Circuit.from_expression("R0-C1").fit(f, Z)
    assert found.values == pytest.approx({"R0": R, "C1": 1 / elastance}, rel=1e-8)


@pytest.mark.parametrize("name", NETLISTS)
def test_any_netlist_gives_its_values_back(name):
    text, free = NETLISTS[name]
    true = Circuit.from_netlist(f"{name}\n{text}")
    names = free or [name for name in true.values if "." not in name]
    start = {name: 0.5 * np.sign(true.values[name]) for name in names}
    found = true.with_values(start).fit(F, true.impedance("a", 0, S), port=("a", 0), free=free)
    assert set(names) <= set(found.values)
    assert found.circuit.values == pytest.approx(true.values, rel=1e-8, abs=0)


@pytest.mark.parametrize("name", [*NETLISTS, "expression"])
def test_derivatives_match_differences_of_the_circuits_impedance(name):
    if name == "expression":
        true, free, port = Circuit.from_expression("L0-p(Zarc1,W1-CPE1)-Zarc2"), None, ("p", "0")
    else:
        true, free = Circuit.from_netlist("\n" + NETLISTS[name][0]), NETLISTS[name][1]
        port = "a", "0"
    spectrum = Spectrum.read(F[::6], true.impedance(*port, S[::6]))
    entries = free_entries(true.elements, free)
    unknowns = Unknowns(entries, true._model.network, unset=frozenset(), spectrum=spectrum)
    problem = fitting._Problem(true, port, unknowns=unknowns, spectrum=spectrum)
    objective = problem.objective(spectrum, unknowns.start)

    def misfit(x):
        changed = true.with_values(unknowns.named(unknowns.values(x)))
        return changed.impedance(*port, S[::6]) / spectrum.impedance - 1

    x = unknowns.start - 0.1
    found, slopes = objective.linearise(x[None])
    assert_allclose(found[0], misfit(x), atol=1e-12)
    differences = [(misfit(x + step) - misfit(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))]
    assert_allclose(slopes[:, 0], differences, rtol=1e-6, atol=1e-8)


def test_only_free_values_change():
    values = {"R0": 1.0, "CPE1.order": 0.8}
    found = fit("R0-p(R1,CPE1)", ARC * NOISE, values, free=["r1", "cpe1"])
    assert list(found.values) == list(found.standard_errors) == ["R1", "CPE1"]
    assert found.circuit.values.items() >= values.items()
    assert found.values == pytest.approx({"R1": 5, "CPE1": 0.01}, rel=0.01)


def test_the_order_of_a_plain_capacitor_is_free_only_when_named():
    found = fit("R0-p(R1,C1)", ARC, free=["R0", "R1", "C1", "C1.order"])
    assert found.values["C1.order"] == pytest.approx(0.8, rel=1e-12)
    assert "C1.order" not in fit("R0-C1", 2 + 3 / S).values


def test_a_zarc_with_its_time_constant_held():
    Z = 4 / (1 + (0.03 * S) ** 0.7)
    found = fit("Zarc1", Z, {"Zarc1.tau": 0.03}, free=["Zarc1", "Zarc1.order"])
    assert found.values == pytest.approx({"Zarc1": 4, "Zarc1.order": 0.7}, rel=1e-12)


def test_like_arcs_come_fastest_first_unless_the_start_says_otherwise():
    Z, expression = parallel(2, 1e3 / S) + parallel(7, 1 / S), "p(R1,C1)-p(C2,R2)"
    assert fit(expression, Z).values == pytest.approx({"R1": 2, "C1": 1e-3, "C2": 1, "R2": 7})
    for start in {"R1": 5, "C1": 2, "R2": 1, "C2": 0.01}, {"R1": 1e6, "C1": 9, "R2": 1e5, "C2": 9}:
        found = fit(expression, Z, start)
        assert found.values == pytest.approx({"R1": 7, "C1": 1, "C2": 1e-3, "R2": 2})


def test_a_good_start_spares_the_search(monkeypatch):
    monkeypatch.delattr(fitting, "search")
    start = {"R0": 2, "R1": 2, "CPE1": 0.03, "CPE1.order": 0.6}
    assert fit("R0-p(R1,CPE1)", ARC * NOISE, start).values == pytest.approx(ARC_VALUES, rel=0.03)


@pytest.mark.parametrize("start", [0, 1e-300, 1e300])
def test_an_absurd_start_does_no_harm(start):
    values = {"R0": start, "R1": start, "CPE1": start, "CPE1.order": 1e-3}
    assert fit("R0-p(R1,CPE1)", ARC, values).values == pytest.approx(ARC_VALUES)


def test_an_order_stops_at_one_unless_it_starts_above():
    Z = 1 + 1 / (0.01 * S**1.03)
    with pytest.warns(fc.AccuracyWarning, match="CPE1.order ended at its bound of 1,"):
        assert fit("R0-CPE1", Z).values["CPE1.order"] == 1
    assert fit("R0-CPE1", Z, {"CPE1.order": 1.3}).values["CPE1.order"] == pytest.approx(1.03)


def test_a_resistance_that_would_be_negative_stays_positive_and_is_named():
    with pytest.warns(fc.AccuracyWarning, match="do not determine R0:"):
        found = fit("R0-p(R1,CPE1)", ARC - 1.0005)
    assert 0 < found.values["R0"] < 1e-6
    assert found.standard_errors["R0"] == np.inf


@pytest.mark.parametrize("noise", [1, NOISE])
def test_resistors_in_series_cannot_be_told_apart(noise):
    with pytest.warns(fc.AccuracyWarning, match="cannot tell R0 and R2 apart"):
        found = fit("R0-p(R1,CPE1)-R2", ARC * noise)
    alone = fit("R0-p(R1,CPE1)", ARC * noise)
    assert found.values["R0"] + found.values["R2"] == pytest.approx(alone.values["R0"])
    assert found.standard_errors["R0"] == found.standard_errors["R2"] == np.inf
    assert found.standard_errors["R1"] == pytest.approx(alone.standard_errors["R1"], rel=0.01)


@pytest.mark.parametrize("noise", [1, NOISE])
def test_an_arc_too_many_is_warned_about(noise):
    with pytest.warns(fc.AccuracyWarning, match="R[12]|CPE[12]"):
        fit("R0-p(R1,CPE1)-p(R2,CPE2)", ARC * noise)


def test_an_element_that_the_port_does_not_see_keeps_its_value():
    circuit = Circuit.from_netlist("\nI1 0 a\nR0 a b 3\nR1 b 0 3\nC1 b 0 1 order=.5\nR4 x 0 7")
    with pytest.warns(fc.AccuracyWarning, match="do not determine R4:"):
        found = circuit.fit(F, ARC * np.exp(0.02j))
    assert found.values["R4"] == pytest.approx(7)


def test_imaginary_parts_of_the_wrong_sign_are_suggested_as_the_cause_of_a_poor_fit():
    with pytest.warns(fc.AccuracyWarning) as caught:
        fit("R0-p(R1,CPE1)", ARC.conj())
    assert "imaginary parts are negative" in str(caught[-1].message)
    assert caught[-1].filename == __file__


def test_as_many_values_as_numbers_leave_no_estimate_of_the_errors():
    found = Circuit.from_expression("R0-L1").fit(1 / (2 * np.pi), 3 + 4j)
    assert found.values == pytest.approx({"R0": 3, "L1": 4})
    assert found.standard_errors == {"R0": np.inf, "L1": np.inf}


# Figure 4.1 of Kaczorek, "Invariant properties of positive linear electrical circuits", from the
# terminals of e1, with e2 at zero.
TWO_MESHES = "\nR1 e1 a 1\nL1 a b 1 order={0}\nR3 b 0 1\nR2 b c 1\nL2 c 0 1 order={0}"


@pytest.mark.parametrize("order", [1, 0.6])
def test_the_invariance_papers_elements_are_chosen_from_the_response_at_any_order(order):
    # The values (5.3) give I1 / E1 = (2 z + 5) / (2 z^2 + 13 z + 11), with z = s^order.
    z, circuit = S**order, Circuit.from_netlist(TWO_MESHES.format(order))
    Z = (2 * z**2 + 13 * z + 11) / (2 * z + 5)
    found = circuit.with_values({"R3": 3}).fit(F, Z, port=("e1", 0), free=["R1", "R2", "L1", "L2"])
    assert found.values == pytest.approx({"R1": 1, "L1": 1, "R2": 2, "L2": 2}, rel=1e-9)
    with pytest.warns(fc.AccuracyWarning, match="cannot tell R1, R3, R2 and L2 apart"):
        assert circuit.fit(F, Z, port=("e1", 0), free=[*found.values, "R3"]).residual < 1e-12


def test_the_invariance_papers_printed_response_is_not_that_of_its_circuit():
    with pytest.warns(fc.AccuracyWarning) as caught:
        Circuit.from_netlist(TWO_MESHES.format(1)).fit(F, (S**2 + 13 * S + 11) / 11, port=("e1", 0))
    assert "misses the data" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"impedance": ARC[1:]}, ValueError, r"shapes \(37,\) and \(36,\)"),
        ({"frequency": [], "impedance": []}, ValueError, "not empty"),
        ({"frequency": F - F[0]}, ValueError, r"frequency\[0\] is 0"),
        ({"frequency": S}, TypeError, "frequency must be real"),
        ({"impedance": ARC * np.nan}, ValueError, "impedance must be finite"),
        ({"impedance": 0 * ARC}, ValueError, r"impedance\[0\] is 0"),
        ({"frequency": [1], "impedance": [1]}, ValueError, "at least 2 frequencies"),
        ({"free": ["R9"]}, ValueError, "free names 'R9'"),
        ({"free": []}, ValueError, "1 to 100 free values, got 0"),
        ({"free": "I1"}, ValueError, "I1 is a source"),
        ({"free": {"R0": 1}}, TypeError, "list of names"),
        ({"port": "p0"}, ValueError, "port must be two nodes"),
        ({"port": ("p", "P")}, ValueError, "two different nodes"),
        ({"port": ("p", "x")}, ValueError, "no node 'x'"),
    ],
)
def test_bad_arguments_are_named(changes, error, message):
    with pytest.raises(error, match=message):
        Circuit.from_expression("R0-p(R1,CPE1)").fit(
            **{"frequency": F, "impedance": ARC, **changes}
        )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("R1 a 0 1", {}, "between which two nodes"),
        ("V1 a 0 1\nR1 a 0 1", {"port": ("a", 0)}, "voltage sources join"),
        ("R1 a 0 1\nR2 b c 1", {"port": ("a", "b")}, "no element leads"),
        ("R1 p 0 -1", {}, "keeps it positive"),
        ("R1 p 0 1\nG1 p 0 p 0 0", {"free": "G1"}, "keeps its sign"),
        ("R1 p a 1\nC1 a 0 0", {"free": "R1"}, "open circuits"),
    ],
)
def test_a_circuit_that_cannot_be_fitted_says_why(text, options, message):
    with pytest.raises(ValueError, match=message):
        Circuit.from_netlist("\n" + text).fit(F, ARC, **options)


def test_the_plot_shows_the_data_the_fit_and_the_misfit():
    found = fit("R0-p(R1,CPE1)", ARC, ARC_VALUES)
    plane, lower = found.plot().axes
    data, curve = (line.get_xydata() @ [1, -1j] for line in plane.lines)
    assert_array_equal(data, ARC)
    assert_allclose(curve[[0, -1]], ARC[[0, -1]])
    assert lower.get_xlabel() == "Frequency (Hz)"
    figure, ax = plt.subplots()
    assert found.plot(ax=ax) is figure
    assert len(ax.lines) == 2
    plt.close("all")


def test_holding_a_value_that_was_never_given_is_warned_about():
    free = ["R1", "CPE1", "CPE1.order"]
    with pytest.warns(fc.AccuracyWarning, match="holds R0 = 1, which"):
        Circuit.from_expression("R0-p(R1,CPE1)").fit(F, ARC, free=free)
    assert (
        Circuit.from_expression("R0-p(R1,CPE1)", {"R0": 1}).fit(F, ARC, free=free).residual < 1e-9
    )
