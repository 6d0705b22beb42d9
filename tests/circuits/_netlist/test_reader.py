import math
import re
import warnings

import pytest

from fracore import NetlistError
from fracore.circuits._cards import AcCard, TranCard
from fracore.circuits._elements.base import Coupling
from fracore.circuits._elements.controlled import CCCS, CCVS, VCCS, VCVS
from fracore.circuits._elements.passive import Capacitor, Inductor, Resistor
from fracore.circuits._elements.sources import CurrentSource, VoltageSource
from fracore.circuits._netlist import read_netlist, read_netlist_file
from fracore.circuits._waveforms import Exponential, PiecewiseLinear, Pulse, Sine


def elements(*lines):
    return read_netlist("\n".join(["title", *lines]))[0]


def cards(*lines):
    return read_netlist("\n".join(["title", "V1 In 0 1", "R1 in Out 1", "L1 out 0 1", *lines]))[1]


def values(*lines):
    return {element.name: element.value for element in elements(*lines)}


@pytest.mark.parametrize(
    ("word", "value"),
    {
        "1T": 1e12,
        "1g": 1e9,
        "1Meg": 1e6,
        "1MEGohm": 1e6,
        "4.7k": 4.7e3,
        "1M": 1e-3,
        "1u": 1e-6,
        "1µ": 1e-6,
        "1μH": 1e-6,
        "1ΜH": 1e-6,
        "4.7n": 4.7e-9,
        "1p": 1e-12,
        "3fF": 3e-15,
        "1mil": 25.4e-6,
        "4k7": 4700,
        "2R5": 2.5,
        "1meg5": 1.5e6,
        "4u7F": 4.7e-6,
        "10V": 10,
        "1A": 1,
        "5S": 5,
        "1.0Ohms": 1,
        "2Ω": 2,
        "10R": 10,
        "1e3k": 1e6,
        ".5": 0.5,
        "5.": 5,
        "+1E-3": 1e-3,
        "-2": -2,
        "−2": -2,
        "1d3": 1e3,
        "3mA/V": 3e-3,
    }.items(),
)
def test_a_number_is_the_double_nearest_to_its_value(word, value):
    assert values(f"R1 a 0 {word}") == {"R1": value}


@pytest.mark.parametrize(
    "word", ["1.2.3", "1e", "1e+", "1k-5", "1ÂµF", "1æ", "nan", "1e999", "1_0"]
)
def test_a_damaged_number_is_refused(word):
    with pytest.raises(NetlistError, match=re.escape(word)):
        elements(f"R1 a 0 {word}")


@pytest.mark.parametrize("lines", [["C1 a 0 25F"], ["c1 a 0 25f"], [".param c=25F", "C1 a 0 {c}"]])
def test_farads_are_femtofarads_with_a_warning_that_names_the_line(lines):
    with pytest.warns(UserWarning, match="line 2: 25[Ff] is 25 femtofarads") as caught:
        assert elements(*lines)[0].value == 25e-15
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "1+2*3": 7,
        "(1+2)*3": 9,
        "1/2/4": 0.125,
        "1-2-3": -4,
        "-2^2": -4,
        "2**-1": 0.5,
        "2*-3": -6,
        "-7%3": -1,
        "7\\2": 3,
        "2*1k": 2000,
        "4k7+1e-1": 4700.1,
        "2*{1+2}": 6,
        "log(10)": math.log(10),
        "log10(100)": 2,
        "2*PI": 2 * math.pi,
        "max(1, 2)": 2,
        "pow(-2,3)": -8,
        "pwr(-2,3)": 8,
        "int(-2.7)": -2,
        "nint(2.5)": 2,
        "(-2)**2": 4,
        "1<2?3:4": 3,
        "0?1/0:5": 5,
        "if(1>=2,1,6)": 6,
        "1||0&&0": 1,
        "!0+1": 2,
        "2<>3": 1,
    }.items(),
)
def test_an_expression_has_its_value_in_braces_in_quotes_and_bare(text, value):
    lines = f"R1 a 0 {{{text}}}", f"R2 a 0 '{text}'", f".param x = {text} y=1", "R3 a 0 x"
    assert values(*lines) == {"R1": value, "R2": value, "R3": value}


def test_every_kind_of_element_is_read():
    assert elements(
        "R1 a GND r=2 tc=0,0 tol=1",
        "C1 a b 25 order=0.92 ic=2.7",
        "CPE1 a b 25 0.92",
        "L1 b 0 1m ALPHA = 0.8",
        "L2 /in X§U2 2m order=.8",
        "K1 l1 L2 0.5",
        "V1 a 0",
        "E1 c 0 (a,b) 2",
        "G1 c 0 a b 3",
        "F1 c 0 v1 4",
        "H1 c 0 V1 5",
    ) == [
        Resistor("R1", "a", "0", 2),
        Capacitor("C1", "a", "b", 25, 0.92, 2.7),
        Capacitor("CPE1", "a", "b", 25, 0.92),
        Inductor("L1", "b", "0", 1e-3, 0.8),
        Inductor("L2", "/in", "X§U2", 2e-3, 0.8),
        Coupling("K1", "L1", "L2", 0.5),
        VoltageSource("V1", "a", "0"),
        VCVS("E1", "c", "0", 2, plus="a", minus="b"),
        VCCS("G1", "c", "0", 3, plus="a", minus="b"),
        CCCS("F1", "c", "0", 4, control="V1"),
        CCVS("H1", "c", "0", 5, control="V1"),
    ]


def test_one_coupling_of_three_coils_is_three_pairs():
    couplings = elements("L1 a 0 1", "L2 b 0 1", "L3 c 0 1", "K1 L1 L2 L3 1")[3:]
    assert [(k.first, k.second) for k in couplings] == [("L1", "L2"), ("L1", "L3"), ("L2", "L3")]


@pytest.mark.parametrize(
    ("text", "fields"),
    {
        "5": {"value": 5},
        "dc=5 ac=2": {"value": 5, "ac": 2},
        "ac": {"ac": 1},
        "AC 2 90 DC 3": {"value": 3, "ac": 2, "phase": 90},
        "SINE() AC 1": {"ac": 1},
        "pulse (2 1) ac 1": {"value": 2, "ac": 1, "waveform": Pulse(2, 1)},
        "PULSE(0,1,2,3,4,5,20,7)": {"waveform": Pulse(0, 1, 2, 3, 4, 5, 20, 7)},
        "5 SIN 1 2 1K 0 0 DISTOF1 0": {"value": 5, "waveform": Sine(1, 2, 1000)},
        "SINE(1 2 50 0 0 90 0)": {"value": 3, "waveform": Sine(1, 2, 50, phase=90)},
        "EXP(1 2 {1+2} 4)": {"value": 1, "waveform": Exponential(1, 2, 3, 4)},
        "PWL((0,4) (1,2)) r=0 td=3": {
            "value": 4,
            "waveform": PiecewiseLinear([0, 1], [4, 2], 3, 0),
        },
    }.items(),
)
def test_a_source_is_read_in_each_of_its_forms(text, fields):
    assert elements(f"V1 a 0 {text}") == [VoltageSource("V1", "a", "0", **fields)]


def test_losses_become_resistors_and_copies_are_folded_into_values():
    assert elements("C1 a b 3 Rser=4 Rpar=6 m=2", "V1 a 0 1 Rser=5", "L1 a 0 4 Rser=0 m=2") == [
        Capacitor("C1", "a", "C1#ser", 6),
        Resistor("RC1.ser", "C1#ser", "b", 2),
        Resistor("RC1.par", "a", "b", 3),
        VoltageSource("V1", "a", "V1#ser", 1),
        Resistor("RV1.ser", "V1#ser", "0", 5),
        Inductor("L1", "a", "0", 2),
    ]
    assert elements("I1 a 0 1 AC 2 45 SIN(1 2 50) m=3") == [
        CurrentSource("I1", "a", "0", 3, ac=6, phase=45, waveform=Sine(3, 6, 50))
    ]


def test_comments_continuations_and_idle_cards_change_nothing():
    assert elements(
        "* R9 a 0 1",
        "R1 a ; first",
        "",
        "  * between",
        "   + b$1 // second",
        "+1 $ third",
        ".options noacct reltol=1e-6",
        ".control",
        "R8 a 0 1",
        "echo {'",
        ".ENDC",
        ".meas tran x max v(a)",
        ".model D D(Is=1n)",
        ".pz a 0 a 0 vol pz",
        ".backanno",
        ".end",
        "* done",
    ) == [Resistor("R1", "a", "b$1", 1)]


@pytest.mark.parametrize(
    ("first", "title"), [("", ""), ("* x; y", "* x; y"), (".TITLE A b", "A b"), (".end", ".end")]
)
def test_the_first_line_is_the_title(first, title):
    assert read_netlist(f"{first}\nR1 a 0 1")[1].title == title


def test_subcircuits_are_flattened_with_the_names_of_ngspice():
    assert elements(
        "X1 In 0 outer r=3",
        ".global Vcc",
        ".subckt outer p q params: r=1 c={2*r}",
        "X2 P mid inner m=2",
        "C1 MID q {c}",
        ".subckt inner u v",
        "R1 u n {r*scale} m=3",
        "Vs n v 0",
        "R2 VCC gnd 2",
        ".ends",
        ".ends outer",
        ".subckt unused a",
        "D1 a 0 D",
        ".ends",
        ".param scale={half*2} half=2",
    ) == [
        Resistor("R.X1.X2.R1", "In", "X1.X2.n", 2),
        VoltageSource("V.X1.X2.Vs", "X1.X2.n", "X1.mid"),
        Resistor("R.X1.X2.R2", "VCC", "0", 1),
        Capacitor("C.X1.C1", "X1.mid", "0", 6),
    ]


def test_an_argument_may_use_the_callers_parameter_of_its_own_name():
    lines = ".param p=10", ".subckt s a p=2 m=5", "R1 a 0 {p*m}", ".ends", "X1 a s p={p*2} m=3"
    assert values(*lines) == {"R.X1.R1": 60}


def test_copies_of_a_subcircuit_share_the_current_that_controls_them():
    lines = ".subckt s a", "V1 a 0", "F1 a 0 V1 6", "H1 b 0 V1 6", "G1 b 0 a 0 6", ".ends"
    with pytest.warns(UserWarning, match="own share"):
        assert list(values(*lines, "X1 a s m=3").values()) == [0, 6, 2, 18]


def test_a_long_chain_of_parameters_needs_no_recursion():
    chain = [f".param p{k}={{p{k + 1}+1}}" for k in range(1500)]
    assert values(*chain, ".param p1500=0", "R1 a 0 {p0}") == {"R1": 1500}


def test_the_analysis_cards_are_read():
    assert cards(".tran 1m 2 1 1u UIC").tran == TranCard(1e-3, 2, 1, True)
    assert cards(".tran 2").tran == cards(".tran 0 2").tran == TranCard(2e-3, 2)
    assert cards(".AC DEC 10 1Hz {2*1k}").ac == AcCard("dec", 10, 1, 2000)
    assert cards(".op").op
    assert cards(".ic v(OUT) = 1 V(in)={1+1} v(0)=0").initial == {"Out": 1, "In": 2}
    inductor = elements("L1 a 0 1", ".ic I(l1)=2", ".tran 1 uic")
    assert inductor == [Inductor("L1", "a", "0", 1, ic=2)]


def test_printed_signals_get_plain_names():
    assert cards(
        ".plot ac vdb(out) vp(out) db(v(in, out)) xlog (0,1)",
        ".print tran i(r1), v1#branch",
        ".print pz all",
        ".save all",
        ".save in @l1[i]",
    ).probes == {
        "ac": ("V(Out)", "V(In,Out)", "V(In)", "I(L1)"),
        "tran": ("I(R1)", "I(V1)", "V(In)", "I(L1)"),
        "op": ("V(In)", "I(L1)"),
    }
    assert cards(".print tran i(r1) all").probes == {"tran": ("I(R1)", "V(In)", "V(Out)")}


@pytest.mark.parametrize("limits", ["ylimit 0 5", "ylimit 0.0 5", "xlimit 0 1m YLIMIT -1 0"])
def test_the_limits_of_a_plot_are_not_taken_for_nodes(limits):
    assert cards(f".plot tran v(out) {limits} in").probes == {"tran": ("V(Out)", "V(In)")}


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("R2 a 0", 3, "R2 has no value"),
        ("R2 a 0 1,5", 3, "5 is one word too many"),
        ("R2 a 0 1 k", 3, "k is one word too many"),
        ("R2 a\n* gap\n\n+ 0 big", 6, "big is neither a number"),
        ("r1 a 0 1", 3, "r1 is already used, at line 2"),
        ("R2 a 0 1 vc1=1m", 3, "vc1= is not supported"),
        ("R2 a 0 1 m=0", 3, "must be above 0"),
        ("R=1", 3, "each = needs a name"),
        ("R2 a 0 {1", 3, "no partner"),
        ("R2 a 0 {x}", 3, "parameter x has no value"),
        ("R2 a 0 {1/0}", 3, "no finite real value"),
        ("R2 a 0 {v(a)}", 3, r"v\(\) is not supported"),
        ("R2 a 0 {2*-3^2}", 3, "two ways"),
        ("R2 a 0 {9**9**9}", 3, "two ways"),
        ("R2 a 0 {9**(9**9)}", 3, "overflow"),
        ("R2 a 0 {__import__('os')}", 3, "needs a number"),
        ("C1 a 0 1 0.9", 3, "0.9 is one word too many"),
        ("C1 a 0 1 order=2", 3, "between 0 and 2"),
        ("C1 a 0 1 order=0.5 alpha=0.6", 3, "given twice"),
        ("C1 a 0 1 Lser=1n", 3, "lser= is not supported"),
        ("D1 a 0 D", 3, "D1 is a diode"),
        ("E1 b 0 a 0 Laplace=1/(1+s)", 3, "[Ll]aplace"),
        ("E1 b 0 value {2*v(a)}", 3, "value is not supported in this form"),
        ("G1 b 0 POLY(1) a 0 0 1", 3, "POLY is not supported"),
        ("K1 R1 L9 1", 3, "no coil R1"),
        ("L1 a 0 1\nK1 L1 l1 1", 4, "to itself"),
        ("F1 a 0 V9 1", 3, "no element V9"),
        ("V1 a 0 1 2", 3, "too many for DC"),
        ("V1 a 0 SFFM(0 1 2)", 3, "SFFM is not supported"),
        ("V1 a 0 PWL file=x.txt", 3, "no such file"),
        ("V1 a 0 PWL(0 0 1)", 3, "pairs"),
        ("V1 a 0 PWL(1 0 0 1)", 3, "backwards"),
        ("V1 a 0 PULSE(0 1) 5", 3, "closing bracket"),
        ("V1 a 0 SINE(0 1 1 0 0 0 3)", 3, "from 2 to 6 values"),
        ("V1 a 0 SIN(0 1) EXP(0 1)", 3, "one waveform"),
        ("X1 a missing", 3, "no subcircuit missing"),
        (".subckt s a b\n.ends\nX1 a s", 5, "2 terminals"),
        (".subckt s a\n.ends\nX1 a s q=1", 5, "no parameter q"),
        (".subckt s a\n.ends\nX1 a s\nx1 b s", 6, "already used"),
        (".subckt s a\n.ends\n.subckt S b\n.ends\nX1 a s", 5, "already defined"),
        (".subckt s a\nR2 a 0 1", 3, "add .ends"),
        (".subckt s a\nX1 a s\n.ends\nX1 a s", 4, "contains itself"),
        (".ends", 3, "ends no .subckt"),
        (".control\nR2 a 0 1", 3, "add .endc"),
        (".param p={q} q={p}", 3, "depend on each other"),
        (".param p={9**9**9}", 3, "two ways"),
        (".alter", 3, ".alter is not supported"),
        (".include no-such-file", 3, "no such file"),
        (".ic V(b)=1", 3, "no node b"),
        (".print tran V(a)\n+ I(R7)", 4, "no element R7"),
        (".print tran V(r1)", 3, r"write V\(a,0\), or ask for V\(R1\) with outputs="),
        (".tran 1 2 startup", 3, "startup"),
        (".tran 1 0", 3, "start < stop"),
        (".ac dec 10 1 1M", 3, "mega is written Meg"),
    ],
)
def test_an_error_names_its_line_and_its_cause(text, line, cause):
    with pytest.raises(NetlistError, match=f"^line {line}: .*{cause}") as caught:
        elements("R1 a 0 1", text)
    assert caught.value.line == line
    assert ["", "", "R1", *text.split("\n")][line].lstrip("+ ") in str(caught.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("R9 a 0 1\nR1 a 0 1", "line 1: the first line is the title"),
        ("t\nR1 a 0 1\n.end\nR2 a 0 1", "line 4: what follows .end"),
        ("t\nR1 a 0 1\n.options rshunt=1e9", "line 3: the option rshunt"),
        ("t\nR1 a 0 1\n.tran 1 2\n.tran 1 3", "line 4: only the first"),
        ("t\nR1 a 0 1\n.print tran v(a)*2", r"line 3: v\(a\)\*2 is left out.*outputs="),
        ("t\nR1 a 0 {(-1)**3}", "line 2: .* as in ngspice"),
        ("t\n.param p=9\n.subckt s a p=1 q=1\nR1 a 0 {q}\n.ends\nX1 a s q=p", "line 6: .*ngspice"),
    ],
)
def test_nothing_is_dropped_in_silence(text, cause):
    with pytest.warns(UserWarning, match=cause):
        assert [element.value for element in read_netlist(text)[0]] == [1]


def test_a_line_in_many_copies_of_a_subcircuit_warns_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        elements(".subckt s a", "C1 a 0 1F", ".ends", "X1 a s", "X2 a s")
    assert len(caught) == 1


def test_included_files_are_found_beside_the_file_that_names_them(tmp_path):
    (tmp_path / "my parts").mkdir()
    (tmp_path / "main.cir").write_text('t\n.INCLUDE "my parts\\a.inc" ; parts\nR3 a 0 3\n')
    (tmp_path / "my parts/a.inc").write_text("R1 a 0 1\n.inc b.inc\n.end\n")
    (tmp_path / "my parts/b.inc").write_text("\nR2 a 0 2µ\n", encoding="utf-16")
    assert [e.value for e in read_netlist_file(tmp_path / "main.cir")[0]] == [1, 2e-6, 3]
    (tmp_path / "my parts/b.inc").write_text("\n.include ../main.cir\n")
    with pytest.raises(NetlistError, match=r"b\.inc, line 2: .*includes itself"):
        read_netlist_file(tmp_path / "main.cir")


def doubling(levels, leaf):
    lines = [f".subckt s{k} a\nX1 a s{k + 1}\nX2 a s{k + 1}\n.ends" for k in range(levels)]
    return "\n".join([*lines, f".subckt s{levels} a", leaf, ".ends", "X1 a s0"])


@pytest.mark.parametrize(
    "text",
    [
        doubling(40, "R1 a 0 1"),
        doubling(14, "R1 a 0 1"),
        doubling(40, ""),
        doubling(1200, "R1 a 0 1"),
        doubling(13, "V1 a 0 PWL(" + "0 0 " * 10_000 + ")"),
        doubling(13, ".param p={" + "1+" * 4900 + "1}"),
        ".subckt s a\n" * 100,
        "K1 " + "L1 " * 10_000 + "1",
        "R1 a 0 {" + "(" * 2000 + "1" + ")" * 2000 + "}",
        "R1 a 0 {" + "1?1:" * 2000 + "1}",
        "R1 a 0 {" + "1+" * 10_000 + "1}",
        "R1 " + "a" * 1000 + " 0 1",
        "\n" * 2_000_001,
    ],
    ids=range(13),
)
def test_a_bomb_is_refused(text):
    with pytest.raises(NetlistError, match="limit"):
        elements(text)


def test_brackets_nest_up_to_their_stated_limit():
    def nested(depth):
        return "R1 a 0 {" + "1+2*abs(" * (depth - 1) + "1" + ")" * (depth - 1) + "}"

    assert elements(nested(50)) == elements(f"R1 a 0 {2**50 - 1}")
    with pytest.raises(NetlistError, match="limit of 50"):
        elements(nested(51))


def test_a_bomb_of_included_files_and_a_huge_file_are_refused(tmp_path):
    for k in range(30):
        (tmp_path / f"{k}").write_text(f"*\n.include {k + 1}\n.include {k + 1}\n")
    (tmp_path / "30").write_text("")
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(65 * 2**20)
    for name in ("0", "huge"):
        with pytest.raises(NetlistError, match="limit"):
            read_netlist_file(tmp_path / name)


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        (".tran 1 30min", r"30min is read as 0.03; write \{30\*60\}"),
        ("I1 a 0 PULSE(0 1 2h)", r"2h is read as 2; write \{2\*3600\}"),
        (".param rest=3days", r"3days is read as 3; write \{3\*86400\}"),
        (".ac dec 5 1u 1MHz", "M is milli in SPICE, and 1MHz is read so; write 1Meg"),
        ("R2 a 0 {2*4.7MOhm}", "4.7MOhm is read so; write 4.7Meg"),
    ],
)
def test_a_unit_that_spice_misreads_gets_a_warning(line, warning):
    with pytest.warns(UserWarning, match=f"line 3: .*{warning}"):
        elements("R1 a 0 1", line)


def test_henries_and_milliohms_get_no_warning():
    lines = "L1 a 0 2h", "L2 a 0 {l}", ".param l=3H", "R1 a 0 5mOhm", "R2 a 0 1MEGOHM"
    assert [element.value for element in elements(*lines)] == [2, 3, 5e-3, 1e6]
