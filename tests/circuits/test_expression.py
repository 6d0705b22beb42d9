import numpy as np
import pytest
from numpy.testing import assert_allclose

from fracore import NetlistError
from fracore.circuits._elements.passive import Capacitor, Inductor, Resistor
from fracore.circuits._elements.sources import CurrentSource
from fracore.circuits._expression import read_expression


def impedance(elements, s):
    """Solve the node equations for the voltage at p."""
    parts = [part for element in elements[1:] for part in element._parts()]
    nodes = sorted({node for part in parts for node in part._nodes()} - {"0"})
    Y = np.zeros((len(nodes), len(nodes)), complex)
    for part in parts:
        size = part.value * s ** getattr(part, "order", 0)
        ends = np.array([(node == part.a) - (node == part.b) for node in nodes])
        Y += np.outer(ends, ends) * (size if isinstance(part, Capacitor) else 1 / size)
    return np.linalg.inv(Y)[nodes.index("p"), nodes.index("p")]


def test_an_expression_has_the_impedance_of_its_formula():
    values = {"L0": 0.1, "r_0": 2, "R1": 3, "W1": 4, "CPE_1": 5, "cpe_1.ORDER": 0.6, "C2": 7}
    values |= {"R_ct": 8, "Zarc1": 9, "Zarc1.tau": 0.2, "Zarc1.order": 0.7}
    elements, left = read_expression(" L0 - R_0-p(R1-W1, CPE_1, (p(C 2,R_ct)))-Zarc1", values)
    omega = 1.7
    s = 1j * omega
    arc = 1 / (3 + 4 * (1 - 1j) / np.sqrt(omega)) + 5 * s**0.6 + 7 * s + 1 / 8
    expected = 0.1 * s + 2 + 1 / arc + 9 / (1 + (0.2 * s) ** 0.7)
    assert_allclose(impedance(elements, s), expected, rtol=1e-13)
    assert not left


def test_a_source_drives_the_terminal_and_defaults_are_named():
    elements, left = read_expression("R0-p(L1,CPE1)", {"R0": 2, "CPE1": 3})
    assert elements == [
        CurrentSource("I1", "0", "p", ac=1),
        Resistor("R0", "p", "n1", 2),
        Inductor("L1", "n1", "0", 1),
        Capacitor("CPE1", "n1", "0", 3, 0.8),
    ]
    assert left == {"L1", "CPE1.order"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "expected an element"),
        ("R0-", "character 4 .* expected an element"),
        ("R0 R1", "expected - or the end"),
        ("R_0 R_1", "expected - or the end"),
        ("R0-p(R1,C1", r"a comma or \)"),
        ("p(R1)", "second branch"),
        ("(R1,C1)", r"expected - or \)"),
        ("R0-r0", "r0 is used twice"),
        ("R0-Wo1", "Wo1 is no finite fractional system"),
        ("R0-Ws_1", "Ws_1 is no finite fractional system"),
        ("R0-Q1", "Q1 is no element"),
        ("(" * 5000, "limit"),
        ("R1-" * 50_000, "limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_expression_is_refused_with_its_cause(text, cause):
    with pytest.raises(NetlistError, match=cause):
        read_expression(text)


@pytest.mark.parametrize(
    ("values", "error", "cause"),
    [
        ({"R9": 1}, ValueError, "no value 'R9'; it has I1, R0, CPE1, CPE1.order"),
        ({"R0": 1, "r0": 2}, ValueError, "twice"),
        ({"R0": np.nan}, ValueError, "finite"),
        ({"CPE1.order": 2}, ValueError, "between 0 and 2"),
        ([1, 2, 0.5], TypeError, "must map names"),
    ],
)
def test_bad_values_are_refused(values, error, cause):
    with pytest.raises(error, match=cause):
        read_expression("R0-CPE1", values)


def test_the_deepest_ladder_is_read():
    text = "".join(f"R{k}-p(C{k}," for k in range(200)) + "R200" + ")" * 200
    assert len(read_expression(text)[0]) == 402
