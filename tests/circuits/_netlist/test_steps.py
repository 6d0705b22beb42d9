import pickle

import pytest
from numpy.testing import assert_allclose

from fracore import Circuit, NetlistError


def read(*lines):
    return Circuit.from_netlist("\n".join(["title", "I1 0 a 1", *lines]))


@pytest.mark.parametrize(
    ("card", "values"),
    {
        "param r list 3 1k {2*k}": [3, 1000, 14],
        "param r 0.1 0.4 0.1": [0.1, 0.2, 0.3, 0.4],
        "lin param r=1 2 0.4": [1, 1.4, 1.8, 2],
        "param r 3 1 -1": [3, 2, 1],
        "param r 3 1 1": [3, 2, 1],
        "param r 5 5 1": [5],
        "dec param r 1 1k 1": [1, 10, 100, 1000],
        "OCT PARAM r 4 1 2": [4, 4 * 2**-0.5, 2, 4 * 2**-1.5, 1],
    }.items(),
)
def test_a_step_card_gives_its_values(card, values):
    steps = read("R1 a 0 {R}", ".param k=7", f".step {card}").sweep()
    assert [parameters["r"] for parameters, _ in steps] == pytest.approx(values, rel=1e-15)
    assert [circuit.values["R1"] for _, circuit in steps] == pytest.approx(values, rel=1e-15)


def test_each_step_is_the_netlist_with_those_values_and_the_first_card_varies_fastest():
    lines = "R1 a 0 {2*n} tc1=0.01", ".if (n>1)", "C1 a 0 1 order={1/n}", ".endif", ".tran {n}"
    steps = read(*lines, ".step param N list 1 2", ".step temp 0 50 50").sweep()
    assert [parameters for parameters, _ in steps] == [
        {"N": n, "temp": temperature} for temperature in (0, 50) for n in (1, 2)
    ]
    for parameters, circuit in steps:
        assert circuit == read(*lines, f".param n={parameters['N']}", f".temp {parameters['temp']}")
        assert circuit.sweep() == [({}, circuit)]


def test_the_circuit_itself_has_the_plain_value_or_else_the_first():
    lines = "R1 a 0 {r}", ".step param r list 2 3"
    assert read(*lines).values["R1"] == 2
    assert read(*lines, ".param r=9").values["R1"] == 9
    assert "2 steps" in repr(read(*lines))


def test_several_temperatures_are_steps_if_anything_depends_on_them():
    steps = read("R1 a 0 1 tc1=0.01", ".temp -23 27 77").sweep()
    assert_allclose([circuit.values["R1"] for _, circuit in steps], [0.5, 1, 1.5])
    assert len(read("R1 a 0 1", ".temp -23 27 77").sweep()) == 1


def test_steps_survive_a_pickle_but_not_a_change_of_values():
    circuit = read("R1 a 0 {r}", "C1 a 0 1 order=0.5", ".step param r list 2 3")
    assert pickle.loads(pickle.dumps(circuit)).sweep() == circuit.sweep()
    circuit.sweep()[0][0].clear()
    assert circuit.sweep()[0][0] == {"r": 2}
    for derived in circuit.with_values({"C1": 2}), circuit.approximate((1, 10)):
        assert derived.sweep() == [({}, derived)]


def test_a_step_that_changes_nothing_gets_a_warning():
    with pytest.warns(UserWarning, match="same circuit"):
        read(".param r=1", "R1 a 0 {r}", ".step param rr list 2 3")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (".step param r list 1 0", "no finite real value.*at the step r=0"),
        (".step param r 1 2 0", "does not lead"),
        (".step param r 1 2 -1", "does not lead"),
        (".step dec param r 0 2 1", "above 0"),
        (".step param r list", "write .step"),
        (".step", "write .step"),
        (".step I1 0 1 0.5", "stepping a source or a model"),
        (".step param r 1 2 1e-300", "limit"),
        (".step param r 1 1k 1\n.step param q 1 1k 1", "limit"),
        (".step param r list 1\n.step param R list 2", "stepped twice"),
        (".if (1)\n.step param r list 1\n.endif", "within .if"),
        (".param r=1\n.subckt s p\n.step param r list 1\n.ends\nX1 a s", "within a subcircuit"),
    ],
)
def test_a_faulty_step_is_refused(text, cause):
    with pytest.raises(NetlistError, match=cause):
        read("R1 a 0 {1/r}", text)
