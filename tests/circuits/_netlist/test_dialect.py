"""Functions, conditions, libraries, temperature, models, formulas of signals and PWL files."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import spice

from fracore import Circuit, NetlistError

needs_ngspice = pytest.mark.skipif(spice.NGSPICE is None, reason="ngspice is not installed")


def netlist(text):
    """Return a netlist whose lines are given with " / " between them."""
    return "\n".join(["title", "I1 0 a DC 1m AC 1", *text.split(" / "), ".end", ""])


def read(text):
    return Circuit.from_netlist(netlist(text))


def voltage(text):
    return read(text).operating_point()["V(a)"]


# Each has its V(a), and ngspice reads it alike.
SHARED = {
    ".model film R / R1 a 0 film 2k": 2,
    "R1 a 0 1k tc1=0.02 / .temp 77": 2,
    ".func twice(x) {2*x} / R1 a 0 {twice(1k)}": 2,
    ".param big=1 / .if (big==1) / R1 a 0 2k / .else / R1 a 0 1k / .endif": 2,
    "R1 a 0 1k tc=0.02 1m / .temp 37": 1.3,
    "R1 a 0 1k tc1=0.02 tc2=-1m dtemp=5 / .temp=32": 1.1,
    "R1 a 0 1k tc1=0.02 temp=47 dtemp=5 / .temp 37": 1.4,
    "R1 a 0 1k tc1=0.02 / .options temp=37 tnom=17": 1.4,
    "R1 a 0 1k tc1=0.02 / .temp 47 / .options temp=37": 1.4,
    "R1 a 0 1k tc1=0.02 / .param temp=47": 1,
    "R1 a 0 1k tce=1 / .temp 37": 1.01**10,
    ".param x={temper*20} / R1 a 0 {x} / .temp 50": 1,
    "R1 a 0 1k f tc1=0.01 / .model f r (tc1=0.02 tc2=1m tnom=17) / .temp 27": 1.2,
    "R1 a 0 f / .model F res r=3k": 3,
    "R1 a 0 f l=10u w=2u / .model f r rsh=100 narrow=0.1u short=0.5u": 0.5,
    "R1 a 0 1k scale=2 m=4": 0.5,
    "R1 a 0 f / .model f r r=3k / .param f=7k": 7,
    ".subckt s p k=1 / .model f r r={k} / R1 p 0 f / .ends / X1 a s k=2k / X2 a s k=6k": 1.5,
    ".func f(x)=2*x / .param g(x)={f(x)+1k} / R1 a 0 {g(1k)}": 3,
    ".func sqrt(x) {2*x} / R1 a 0 {sqrt(1k)}": 2,
    ".param y=3 / .func f(x) {x*y} / .subckt s p y=7 / R1 p 0 {f(1k)} / .ends / X1 a s": 7,
    ".param y=3 / .func g(x) {x*y} / .func f(y) {g(1k)} / R1 a 0 {f(5)}": 5,
    ".subckt s p k=1 / .if (k=1) / R1 p 0 6k / .elseif (k==2) / R1 p 0 3k / .else / R1 p 0 2k"
    " / .endif / .ends / X1 a s / X2 a s k=2 / X3 a s k=3": 1,
    "B1 a 0 I=V(a)/2k tc1=0.1 / .temp 37": 1,
    "B1 a 0 I = V(a)/4k m=2": 2,
    "B1 a 0 V=3": 3,
    "V1 b 0 2 / R1 b 0 1k / B1 a 0 V=1-(V(b)-500*I(V1))/-2": 2.5,
    "V1 b 0 2 / V2 c 0 5 / E1 a 0 value={2*(V(c)-V(b))}": 6,
    ".func g(x) {x/2k} / G1 a 0 cur='g(V(a,0))-1m'": 4,
}
OWN = {
    ".subckt leg p q / R1 p q {rv} / .ends / X1 a 0 leg rv=2k": 2,
    ".subckt in p / R1 p 0 {rv} / .ends / .subckt out p / X1 p in / .ends / X1 a out rv=2k": 2,
    "R1 a 0 1k tc=0.02,-1m,1e-4 / .temp 37": 1.2,
    "R1 a 0 {temp*100}": 2.7,
    ".param t=77 / .temp {t} / R1 a 0 1k tc={0.01*2}": 2,
    ".param k=1 s={2*r} / .if(k) / .param r=1k / .else / .param r=2k / .endif / R1 a 0 {s}": 2,
    ".if 0 / .if (nothing) / .else / D1 a 0 d / .endif / X1 a missing / .endif / R1 a 0 2k": 2,
    ".param a={f(1)} b=2k / .func f(x) {x*b} / .func one() {1} / R1 a 0 {a*one()}": 2,
    ".func bad(x x) {1+} / .subckt s p p / .param / .if / .ends / R1 a 0 2k": 2,
    "R1 a 0 {table(1.5, 1, 1k, 2, 3k)}": 2,
    "B1 a 0 I=V(a)/4k Rpar=4k": 2,
    ".subckt s p / V1 p q 0 / R1 q 0 8k / B1 p 0 I=I(V1) / .ends / X1 a s m=2": 2,
    "V1 /in+ 0 4 / B1 a 0 V=if(1, V(/in+)/2, 0)": 2,
    "R1 a 0 1k / B1 0 b I=2*I(R1) / R2 b 0 1 / B2 0 a I=I(B1)/4": 2,
}


@pytest.mark.parametrize(("text", "expected"), (SHARED | OWN).items())
def test_a_feature_gives_its_voltage_and_survives_writing(text, expected):
    circuit = read(text)
    assert circuit.operating_point()["V(a)"] == pytest.approx(expected, rel=1e-13)
    assert Circuit.from_netlist(circuit.to_netlist()) == circuit


@needs_ngspice
@pytest.mark.parametrize("text", SHARED)
def test_ngspice_agrees_on_the_netlist_and_on_the_written_one(text, tmp_path):
    text += " / .op"
    for version in netlist(text), read(text).to_netlist():
        theirs = spice.run(version, tmp_path)["operating"]["v(a)"]
        assert_allclose(voltage(text), theirs, rtol=1e-9)


@needs_ngspice
@pytest.mark.parametrize(
    "text",
    [
        "C1 a 0 1 tc1=0.02 tc2=1m scale=2",
        "C1 a 0 f / .model f c cap=2 tc1=0.1 tnom=20",
        "C1 a 0 f l=3 w=2 / .model f c cj=1 cjsw=0.1 narrow=0.5 short=0.25",
        "L1 a 0 f dtemp=3 / .model f l ind=2 tc1=0.1",
        "L1 a 0 1 tc1=0.1 / L2 b 0 4 tc2=0.01 / K1 L1 L2 0.5 / R2 b 0 3",
    ],
)
def test_reactances_follow_the_temperature_as_in_ngspice(text, tmp_path):
    text += " / R9 a 0 10 / .temp 37 / .ac lin 3 0.1 1"
    theirs = spice.run(netlist(text), tmp_path)["ac"]["v(a)"]
    assert_allclose(read(text).ac()["V(a)"], theirs, rtol=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_a_linear_source_equals_its_formula(seed):
    rng = np.random.default_rng(seed)
    p, q, r, s = (rng.normal(size=4) * 10 ** rng.uniform(-6, 6, 4)).tolist()
    formula = f"({p}*V(b) - V(b,c)*{q})/3 + {r}*I(C1) - ({s})"
    circuit = read(
        f"R1 a b 2 / R2 b c 3 / C1 c 0 0.1 order=0.7 / R3 c 0 1 / B1 d 0 V={formula} / R4 d 0 1"
    )
    for response, constant in (circuit.ac([0.1, 3]), 0), (circuit.transient([1, 2], uic=True), s):
        terms = [p * response["V(b)"] / 3, -q * response["V(b,c)"] / 3, r * response["I(C1)"]]
        size = np.abs(terms).max() + abs(constant)
        assert_allclose(response["V(B1)"], sum(terms) - constant, rtol=0, atol=1e-9 * size)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("V1 b 0 AC 1 portnum 1 z0 50", "RF port"),
        ("V1 b 0 TRNOISE(1 1m)", "noise source"),
        ("B1 a 0 I=V(a)*V(a)", "product of signals is nonlinear"),
        ("B1 a 0 I=1/V(a)", "division by a signal"),
        ("B1 a 0 I=tanh(V(a))", r"tanh\(\) of a signal"),
        ("B1 a 0 I=V(a)**2", "power of a signal"),
        ("B1 a 0 I=V(a)>0?1:0", "nonlinear"),
        ("B1 a 0 I=V(a)/0", "no finite value"),
        ("B1 a 0 V=sin(time)", "formulas of time"),
        ("B1 a 0 I=ddt(V(a))", r"ddt\(\) is not supported"),
        ("B1 a 0 V=pow(-2,3)", "disagree"),
        ("B1 a 0 V=V(a) Laplace=1/s", "transfer function"),
        ("B1 a 0 P=1", "V=formula or I=formula"),
        ("B1 a 0 V=I(V9)", "no element V9"),
        ("C1 a 0 Q=1u*x", "given by its charge"),
        ("R1 a 0 1 ac=2", "differs in an AC sweep"),
        ("R1 a 0 {gauss(1)}", "random values"),
        ("R1 a 0 film 2k", "model that is missing"),
        ("R1 a 0 f / .model f R", "gives a value"),
        ("R1 a 0 1 f / .model f D", "has the type D"),
        ("R1 a 0 1 f / .model f R vc1=1", "line 4: the model parameter vc1"),
        ("R1 a 0 1 tc1=1 / .temp -300", "absolute zero"),
        ("R1 a 0 1 tc=1 tc1=1", "keep one"),
        (".param t={temper} / .temp {t}", "depend on each other"),
        (".func f(x) {f(x)} / R1 a 0 {f(1)}", "calls itself"),
        (".func f(x) {x} / R1 a 0 {f(1,2)}", "takes 1 arguments"),
        (".func f(x x) {x} / R1 a 0 {f(1)}", "line 3: the arguments"),
        (".if (1)", "add .endif"),
        (".else", "follows no .if"),
        (".if (1) / .else / .elseif (1) / .endif", "follows an .else"),
        (".if (1) / .subckt s p / .ends / .endif", ".subckt within .if"),
        (".param k=1 / .if (k) / .param k=0 / .endif", "changes the outcome"),
        (".subckt s p rv=1 / R1 p 0 {rv} / .ends / X1 a s R1=2", "no parameter r1"),
        (".endl", "ends no section"),
        ("V1 b 0 PWL REPEAT FOR 2 (0 0 1 1)", "ENDREPEAT"),
        ("V1 b 0 PWL REPEAT FOR 1e9 (0 0 1 1) ENDREPEAT", "limit"),
    ],
)
def test_a_refusal_names_the_feature_or_the_cause(text, cause):
    with pytest.raises(NetlistError, match=cause):
        read(text)


@pytest.mark.parametrize(("levels", "body"), [(40, "f{0}(x)+f{0}(x)"), (2000, "f{0}(x)")])
def test_a_bomb_of_functions_is_refused(levels, body):
    cards = [f".func f{k + 1}(x) {body.format(k)}" for k in range(levels)]
    with pytest.raises(NetlistError, match="limit"):
        read(" / ".join([".func f0(x) {x}", *cards, f"R1 a 0 {{f{levels}(1)}}"]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("R1 a 0 f 2k / .model f r r=3", "PSpice multiplies"),
        ("R1 a 0 2k / V1 b 0 PWL(+0 0 +1 1)", "absolute"),
        ("R1 a 0 2k / .subckt s p / .temp 50 / .ends / X1 a s", "left out"),
    ],
)
def test_a_reading_on_which_simulators_differ_gets_a_warning(text, cause):
    with pytest.warns(UserWarning, match=cause):
        assert voltage(text) == pytest.approx(2)


def test_what_changes_nothing_is_not_evaluated():
    assert voltage("R1 a 0 2k temp=hot tc=0,0 / .temp {unknown} / .model") == pytest.approx(2)


def test_a_coupled_coil_with_copies_is_one_coil_and_warns():
    text = "L1 a 0 10m m=2 / L2 out 0 40m / K1 L1 L2 0.5 / R2 out 0 1e9"
    with pytest.warns(UserWarning, match="line 5: .*ngspice"):
        circuit = read(text)
    assert_allclose(circuit.ac([100])["V(out)"], 100j * np.pi * np.sqrt(5e-3 * 40e-3), rtol=1e-7)
    with warnings.catch_warnings(action="error"):
        read(text.replace("m=2", "m=1"))


@needs_ngspice
@pytest.mark.parametrize("shape", ["-3m 1m 1m 1m", "-3m 1m 1m 1m 0", "-3m 1m 1m 0 20m", "3m 1m 1m"])
def test_a_pulse_takes_its_period_and_width_from_the_stop_time(shape, tmp_path):
    text = f"R1 a 0 1 / V1 b 0 PULSE(0 1 {shape}) / .tran 10u 10m"
    plot = spice.run(netlist(text), tmp_path)["transient"]
    assert_allclose(read(text).transient(plot["time"])["V(b)"], plot["v(b)"], atol=1e-9)


def test_a_pulse_that_began_before_zero_comes_again_one_stop_time_later():
    circuit = read("R1 a 0 1 / V1 b 0 PULSE(0 1 -3m 1m 1m 1m) / .tran 10u 10m")
    assert_allclose(circuit.transient([6e-3, 7.5e-3, 8.5e-3])["V(b)"], [0, 0.5, 1], atol=1e-12)


CORNERS = """* corners
.lib slow
.param r=3k
.lib "corners.lib" common
.endl slow
.LIB fast
.param r=2k
.lib 'corners.lib' common
.ENDL
.lib common
R1 a 0 {r}
.endl
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "corners.lib").write_text(CORNERS)
    return tmp_path


@pytest.mark.parametrize(("section", "expected"), [("slow", 3), ("FAST", 2)])
def test_a_library_gives_one_section(section, expected, folder):
    text = f".lib corners.lib {section} / .op"
    assert voltage(text) == pytest.approx(expected)
    if spice.NGSPICE:
        assert_allclose(spice.run(netlist(text), folder)["operating"]["v(a)"], expected)


def test_a_section_may_name_a_whole_library(folder):
    (folder / "outer.lib").write_text(".lib typical\n.lib values.lib\n.endl\n")
    (folder / "values.lib").write_text(".param r=2k\n")
    assert voltage(".lib values.lib / .lib outer.lib typical / R1 a 0 {r}") == pytest.approx(2)


def test_a_whole_library_gives_its_definitions_however_often_it_is_named(folder):
    (folder / "my parts.lib").write_text(".subckt s p\nR1 p 0 2k\n.ends\nR7 a 0 1\n")
    with pytest.warns(UserWarning, match="leaves out elements"):
        assert voltage('.lib my parts.lib / .lib "my parts.lib" / X1 a s') == pytest.approx(2)


@pytest.mark.parametrize(
    ("card", "cause"),
    [
        (".lib corners.lib typical", "no section typical; choose from slow, fast"),
        (".lib corners.lib", "only sections"),
        (".lib loop.lib a", "includes itself"),
        (".lib none.lib", "no such file"),
    ],
)
def test_a_fault_in_a_library_is_named(card, cause, folder):
    (folder / "loop.lib").write_text(".lib a\n.lib loop.lib A\n.endl\n")
    with pytest.raises(NetlistError, match=cause):
        read(card)


@pytest.mark.parametrize(
    "content",
    [
        "0 0\n500m 1.5\n2 -1\n",
        "* a ramp\n0, 0 ; rest\n+0.5, 1.5\n+1.5s, -1V\n",
        "0 0 0.5 1.5 2 -1",
        "+0.0E+0\t+0.0E+0\r\n+5.0E-1\t+1.5E+0\r\n+2.0E+0\t-1.0E+0\r\n",
        "time,volts\n0,0\n0.5,1.5\n2,-1\n",
        "volts,time\n0,0\n1.5,0.5\n-1,2\n",
        "0;0\n0,5;1,5\n2;-1\n",
        "0\t0\n0,5\t1,5\n2\t-1\n",
    ],
)
def test_a_pwl_file_gives_its_points(content, tmp_path):
    (tmp_path / "my wave.txt").write_bytes(content.encode())
    (tmp_path / "main.cir").write_text('t\nV1 a 0 PWL file="my wave.txt" td=1\n')
    expected = Circuit.from_netlist("t\nV1 a 0 PWL(0 0 0.5 1.5 2 -1) td=1")
    assert Circuit.from_file(tmp_path / "main.cir") == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [("", "no points"), ("0 0 0\n1 1 1\n", "3 columns"), ("1 0\n0 1\n", "backwards")],
)
def test_a_faulty_pwl_file_is_refused(content, cause, folder):
    (folder / "wave.txt").write_text(content)
    with pytest.raises(NetlistError, match=cause):
        read("V1 b 0 PWL(file=wave.txt)")


@pytest.mark.parametrize(
    ("text", "plain"),
    {
        "(0 0 0.1 1 +0.2 0 +{1} 2)": "(0 0 0.1 1 0.3 0 1.3 2)",
        "REPEAT FOR 2 (0 0 1 1 2 0) ENDREPEAT": "(0 0 1 1 2 0 3 1 4 0)",
        "(0 0 1 0) repeat for 2 (+1 1 +0.5 0) endrepeat (5 3)": "(1 0 2 1 2.5 0 3.5 1 4 0 5 3)",
        "REPEAT FOREVER (0 0 2 1) ENDREPEAT": "(0 0 2 1 2 0 4 1 4 0 6 1 6 0 8 1)",
    }.items(),
)
def test_relative_times_and_repeats_equal_the_points_written_out(text, plain):
    circuit = read(f"R1 a 0 1 / V1 b 0 PWL {text} / V2 c 0 PWL {plain}")
    response = circuit.transient(np.arange(0.03, 8, 0.1))
    assert_allclose(response["V(b)"], response["V(c)"], atol=1e-13)


def test_listed_frequencies_are_swept_and_written():
    circuit = read("R1 a 0 1 / .ac list 1 50 {2*1k}")
    assert circuit.ac().frequency.tolist() == [1, 50, 2000]
    assert Circuit.from_netlist(circuit.to_netlist()) == circuit
