import re
import shutil
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fracore.circuits._cards import AcCard, Cards, TranCard
from fracore.circuits._elements.base import Coupling
from fracore.circuits._elements.controlled import CCCS, CCVS, VCCS, VCVS
from fracore.circuits._elements.electrochemical import Warburg, Zarc
from fracore.circuits._elements.passive import Capacitor, Inductor, Resistor
from fracore.circuits._elements.sources import CurrentSource, VoltageSource
from fracore.circuits._netlist import read_netlist, read_netlist_file, write_netlist
from fracore.circuits._spelling import as_name
from fracore.circuits._waveforms import Exponential, PiecewiseLinear, Pulse, Sine

# Users keep files like this one. Add to it, but change none of its lines.
SAVED = """\
Every kind of line
V1 in 0 DC 1.5 AC 2 45 PULSE(0 5 0.001 0 0 0.002)
V2 w 0 DC 0 PWL(0 0 1 1 2 0 3 1
+ 4 0) r=2 td=0.5
I1 0 out DC 0 SIN(0 0.001 50)
I2 0 out DC 0.25 EXP(0 1 0.1 0.2 0.3 0.4)
R.X1.R1 in X1.n 0.30000000000000004
C1 X1.n 0 2.5e-14 order=0.92 ic=-2.7
L1 X1.n out 0.001 order=0.8 ic=0
L2 w out 1e+22 order=0.8
K1 L1 L2 -0.5
E1 e 0 in out 2
G1 e 0 in 0 3
F1 e 0 V1 4
H1 h 0 V2 5
.ic V(out)=0.5
.op
.ac dec 10 1 1000000
.tran 0.001 2 1 uic
.save all
.print tran V(out) I(R.X1.R1)
.print ac V(in,out)
.end
"""
ZIGZAG = PiecewiseLinear([0, 1, 2, 3, 4], [0, 1, 0, 1, 0], 0.5, 2)
ELEMENTS = [
    VoltageSource("V1", "in", 0, 1.5, ac=2, phase=45, waveform=Pulse(0, 5, 1e-3, width=2e-3)),
    VoltageSource("V2", "w", 0, waveform=ZIGZAG),
    CurrentSource("I1", 0, "out", waveform=Sine(0, 1e-3, 50)),
    CurrentSource("I2", 0, "out", 0.25, waveform=Exponential(0, 1, 0.1, 0.2, 0.3, 0.4)),
    Resistor("R.X1.R1", "in", "X1.n", 0.1 + 0.2),
    Capacitor("C1", "X1.n", 0, 25e-15, 0.92, -2.7),
    Inductor("L1", "X1.n", "out", 1e-3, 0.8, 0),
    Inductor("L2", "w", "out", 1e22, 0.8),
    Coupling("K1", "L1", "L2", -0.5),
    VCVS("E1", "e", 0, 2, plus="in", minus="out"),
    VCCS("G1", "e", 0, 3, plus="in"),
    CCCS("F1", "e", 0, 4, control="V1"),
    CCVS("H1", "h", 0, 5, control="V2"),
]
CARDS = Cards(
    "Every kind of line",
    TranCard(1e-3, 2, 1, uic=True),
    AcCard("dec", 10, 1, 1e6),
    op=True,
    initial={"out": 0.5},
    probes={"tran": ("V(out)", "I(R.X1.R1)"), "ac": ("V(in,out)",)},
)


def test_a_saved_netlist_still_opens():
    assert read_netlist(SAVED) == (ELEMENTS, CARDS)


def test_a_netlist_is_written_plainly():
    assert write_netlist(ELEMENTS, CARDS) == SAVED


def test_a_compound_element_is_written_as_its_parts():
    text = write_netlist([Warburg("W1", "a", "b", 2), Zarc("Zarc1", "b", 0, 2, 9, 0.5)], Cards())
    assert read_netlist(text)[0] == [
        Capacitor("CW1", "a", "b", 0.5**0.5 / 2, 0.5),
        Resistor("RZarc1", "b", 0, 2),
        Capacitor("CZarc1", "b", 0, 1.5, 0.5),
    ]


@pytest.mark.parametrize("title", ["", "R1 a 0 1", ".title x", ".end", "+ a ; b", ".include x"])
def test_any_title_survives(title):
    assert read_netlist(write_netlist(ELEMENTS, Cards(title))) == (ELEMENTS, Cards(title))


def test_a_title_cannot_add_a_line():
    assert read_netlist(write_netlist(ELEMENTS, Cards("a\r\nR9 a 0 1\u2028b")))[0] == ELEMENTS


def is_name(text):
    try:
        return as_name(text, "it") == text
    except ValueError:
        return False


WORDS = ["dc", "ac", "sin", "pwl", "poly", "value", "noiseless", "all", "+", "*", "a<", "m", "1f"]
names = st.sampled_from(WORDS) | st.text(min_size=1, max_size=4).map(str.lower).filter(is_name)
numbers = st.floats(allow_nan=False, allow_infinity=False)
sizes = st.floats(0, 1e30)
waveforms = st.one_of(
    st.none(),
    st.builds(Pulse, *[numbers] * 3, *[sizes] * 5),
    st.builds(Sine, *[numbers] * 6),
    st.builds(Exponential, numbers, numbers, *[sizes] * 4),
    st.lists(numbers, min_size=1).map(lambda x: PiecewiseLinear(sorted(x), x)),
)


@given(
    st.lists(names, min_size=3, max_size=3),
    st.lists(numbers, min_size=4, max_size=4),
    st.floats(0, 2, exclude_min=True, exclude_max=True),
    waveforms,
)
def test_what_is_written_reads_back_the_same(words, x, order, waveform):
    name, a, b = words
    elements = [
        VoltageSource("V" + name, a, b, x[0], ac=x[1], phase=x[2], waveform=waveform),
        Resistor("R" + name, b, a, x[1]),
        Capacitor("CPE" + name, a, b, x[2], order, x[3]),
        VCVS("E" + name, a, b, x[3], plus=b, minus=a),
        CCCS("F" + name, a, b, x[0], control="V" + name),
    ]
    node = elements[0].a
    cards = Cards(
        initial={} if node == "0" else {node: x[0]}, probes={"ac": (f"V({node})", f"I(R{name})")}
    )
    assert read_netlist(write_netlist(elements, cards)) == (elements, cards)


def test_other_peoples_netlists_read_back_the_same(outside_data):
    paths = list((outside_data / "netlists").glob("*.cir"))
    assert paths
    for netlist in map(read_netlist_file, paths):
        assert read_netlist(write_netlist(*netlist)) == netlist


NESTED = """Scopes, copies and arithmetic
.param r=2k gain={-2^2 + log(10)*pwr(-2,3)} load='r>1k ? r/4 : 1'
.global rail
.subckt stage in out r=1k c={1m/r}
R1 in mid {r}
C1 mid 0 {c} m=2
L1 mid tap 10m
L2 out 0 40m
K1 L1 L2 0.3
Vs tap out 0
F1 0 rail Vs 0.5
X1 out leak m=3
.ends
.subckt leak a
R1 a 0 {r*5}
G1 a 0 rail 0 1u
.ends
V1 in 0 DC 1 AC 2 30 SIN(0 1 1k)
X1 in a stage r={r*2}
X2 a b stage
E1 out 0 b rail {gain}
R1 rail 0 {load}
.ac dec 2 100 10k
.print ac v(out)
"""


def ngspice(text, folder):
    (folder / "deck.cir").write_text(text)
    command = ["ngspice", "-b", "deck.cir"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stderr
    rows = re.findall(r"^\d+\t(.*)", result.stdout, re.MULTILINE)
    return [float(word) for row in rows for word in row.replace(",", " ").split()]


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_ngspice_gives_one_answer_for_a_netlist_and_for_its_flat_copy(tmp_path):
    expected = ngspice(NESTED + ".end\n", tmp_path)
    assert len(expected) == 15
    assert ngspice(write_netlist(*read_netlist(NESTED)), tmp_path) == pytest.approx(expected, 1e-5)
    both = write_netlist(*read_netlist(NESTED + ".tran 1m\n.save v(out)\n"))
    assert len(ngspice(both, tmp_path)) > 1000


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("title", ["@cell 3", "*ng_script", "*NG_script_with_params", "a \\\\"])
def test_ngspice_runs_a_netlist_whatever_its_title(tmp_path, title):
    elements = [CurrentSource("I1", 0, "a", ac=1), Resistor("R1", "a", 0, 2)]
    cards = Cards(title, ac=AcCard("lin", 1, 5, 5), probes={"ac": ("V(a)",)})
    text = write_netlist(elements, cards)
    assert read_netlist(text) == (elements, cards)
    assert ngspice(text, tmp_path) == [5, 2, 0]


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_saved_signals_are_not_printed_for_analyses_without_a_card(tmp_path):
    netlist = read_netlist(
        "Divider\nV1 a 0 AC 3\nR1 a b 1\nR2 b 0 2\n.ac lin 1 5 5\n.save V(a,b) I(V1)"
    )
    text = write_netlist(*netlist)
    assert re.findall(r"\.print (\w+)", text) == ["ac"]
    assert read_netlist(text) == netlist
    assert ngspice(text, tmp_path) == [5, 1, 0, 5, -1, 0]
