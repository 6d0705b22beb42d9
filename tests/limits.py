"""Try each stated limit from both sides, in a process with a cap on memory and processor time.

At a limit the work must finish. Past it, an error of fracore's own must come within seconds.
Words on the command line pick the cases whose names hold them.
"""

import multiprocessing
import os
import resource
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import numpy as np

import fracore as fc
from fracore import circuits as c
from fracore.io.tables import read_table

MEMORY, SECONDS, SECONDS_TO_REFUSE = 6 * 2**30, 300, 20
T = np.linspace(0, 1, 11)


def chain(n):
    """Return A, B and C of a ladder."""
    return np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n), np.eye(n)[0], np.eye(n)[0]


def ladder(count, kind=c.Resistor):
    """Return a circuit with so many shunt elements, and as many in series."""
    series = [c.Resistor(f"Ra{k}", k, k + 1, 1.0) for k in range(2, count + 1)]
    shunts = [kind(f"{kind.prefix}{k}", k + 1, 0, 1.0) for k in range(1, count + 1)]
    return fc.Circuit([c.CurrentSource("I1", 0, 2, 1.0, ac=1), *series, *shunts])


def nested(depth):
    cards = [f".subckt s{k} a\nX1 a s{k + 1}\n.ends" for k in range(1, depth)]
    return "\n".join(["Deep", "X1 a s1", *cards, f".subckt s{depth} a\nR1 a 0 1\n.ends"])


def included(count):
    with tempfile.TemporaryDirectory() as folder:
        for k in range(count):
            Path(folder, f"{k}.inc").write_text(f"R{k} a 0 1\n")
        lines = [f".include {k}.inc" for k in range(count)]
        Path(folder, "top.cir").write_text("\n".join(["Top", *lines]))
        return fc.Circuit.from_file(Path(folder, "top.cir"))


def chained(depth):
    with tempfile.TemporaryDirectory() as folder:
        for k in range(depth):
            Path(folder, f"{k}.inc").write_text(f"* Level {k}\n.include {k + 1}.inc\n")
        Path(folder, f"{depth}.inc").write_text("R1 a 0 1\n")
        return fc.Circuit.from_file(Path(folder, "0.inc"))


def table(rows, width=3):
    with tempfile.TemporaryDirectory() as folder:
        row = "1,2".ljust(width, "0").replace("20", "2.", 1) + "\n"
        Path(folder, "log.csv").write_text("t,i\n" + row * (rows - 1))
        return read_table(Path(folder, "log.csv")).numbers(1)


def fitted(count):
    """Fit so many values of a string of RC pairs, from near their true values."""
    text = "-".join(f"p(R{k},C{k})" for k in range(51))
    values = {f"{kind}{k}": 1.5**k if kind == "C" else 1.0 for k in range(51) for kind in "RC"}
    circuit, f = fc.Circuit.from_expression(text, values), np.logspace(-11, 1, 300)
    return circuit.fit(
        f, 1.01 * circuit.impedance("p", 0, 2j * np.pi * f), free=list(values)[:count]
    )


def reflected(fronts):
    line = fc.TransmissionLine(0, 1, 0, 1, length=1)
    return line.response(0.5, [0, fronts], [0, 1])


def ringing(cycles):
    spring = fc.StateSpace([[0, 1], [-1, 0]], [0, 1], order=1)
    return fc.reachability_gramian(spring, 2 * np.pi * cycles)


def joined(nodes):
    """Return a resistor between every two nodes."""
    pairs = [(a, b) for a in range(nodes) for b in range(a)]
    resistors = [c.Resistor(f"R{a}_{b}", a, b, 1.0 + a % 7) for a, b in pairs]
    return fc.Circuit([c.CurrentSource("I1", 0, 1, 1.0), *resistors])


def netlist(body):
    return fc.Circuit.from_netlist("Title\nR0 a 0 1\n" + body)


def pulses(count):
    source = c.VoltageSource("V1", 1, 0, waveform=c.Pulse(0, 1, 0, 0.1, 0.1, 0.3, 1))
    return fc.Circuit([source, c.Resistor("R1", 1, 0, 1)]).transient([0, count / 4])


def tangled(nodes):
    """Return a ring of resistors with two random chords at each node, and one capacitor."""
    reach = np.random.default_rng(0).integers(2, nodes, (nodes, 3)) * [0, 1, 1] + [1, 0, 0]
    ends = [(k, (k + step) % nodes) for k in range(nodes) for step in reach[k].tolist()]
    resistors = [c.Resistor(f"R{k}", a, b, 1.0 + k % 7) for k, (a, b) in enumerate(ends)]
    return fc.Circuit([c.CurrentSource("I1", 0, 1, 1.0), c.Capacitor("C1", 2, 0, 1.0), *resistors])


def plane(n):
    return fc.Roesser(*chain(n), horizontal=n // 2, order=(0.7, 0.9))


def amplified(count):
    gain = c.VCCS("G1", 2, 0, 1.0, plus="3")
    return fc.Circuit([*ladder(count).elements, gain])


# The name of a limit: its work for a size, a size at the limit, and a size past it.
LIMITS = {
    "states": (lambda n: fc.StateSpace(*chain(n), order=0.7).step_response(T), 1000, 1001),
    "discrete states": (
        lambda n: fc.DiscreteStateSpace(chain(n)[0] / 9, np.ones(n), order=0.7).step_response(99),
        1000,
        1001,
    ),
    "states with delays": (
        lambda n: fc.DelayStateSpace(*chain(n), delays=[(0.4, np.eye(n) / -9)]).step_response(T),
        200,
        201,
    ),
    "largest order": (lambda a: fc.StateSpace(-1, 1, order=a).step_response(T), 50, 50.1),
    "least order": (lambda a: fc.StateSpace(-1, 1, order=a).step_response(T), 1e-9, 9e-10),
    "samples": (
        lambda N: fc.StateSpace(-1, 1, order=0.5).forced_response(np.broadcast_to(0.0, N), 1),
        10**7,
        10**12,
    ),
    "discrete index": (
        lambda k: fc.DiscreteStateSpace(-0.5, order=0.5).transition(k),
        10**9,
        10**9 + 1,
    ),
    "Mittag-Leffler derivative": (lambda k: fc.mittag_leffler(-T, 0.7, derivative=k), 250, 251),
    "order of an integral": (lambda a: fc.fractional_integral(T, T, a), 1000, 1001),
    "order of a derivative": (lambda a: fc.fractional_derivative(*[np.arange(99)] * 2, a), 20, 21),
    "power of s": (lambda k: (1 / (fc.s**k + 1))(0.5), 1000, 1001),
    "terms of a sum": (
        lambda n: fc.TransferFunction(1, {k / 100: 1 for k in range(n)})(0.5j),
        20_000,
        20_001,
    ),
    "Roesser states": (lambda n: plane(n).step_response(T, T), 100, 101),
    "Roesser polynomial": (lambda n: plane(n).characteristic_polynomial(), 30, 31),
    "Cayley-Hamilton block": (lambda n: fc.linalg.cayley_hamilton(chain(n)[0] / 4), 500, 501),
    "states for zeroing": (
        lambda n: fc.zeroing_feedback(
            fc.StateSpace(np.eye(n), np.eye(n)[-1], order=1, E=np.eye(n, k=1))
        ),
        60,
        61,
    ),
    "memory in a stability test": (
        lambda L: fc.is_stable(fc.DiscreteStateSpace(-0.9, order=0.5, memory=L)),
        10**6,
        10**6 + 1,
    ),
    "elements": (lambda n: (ladder(n).operating_point(), ladder(n).ac(T)), 5000, 5001),
    "capacitors": (lambda n: ladder(n, c.Capacitor).transient(T, uic=True), 1000, 1001),
    "branches in meshes": (lambda n: ladder(n).mesh_equations().Z(1j), 1000, 1001),
    "places in a reciprocity test": (lambda n: amplified(n).is_reciprocal(), 667, 668),
    "corners": (pulses, 19_999_000, 20_000_100),
    "netlist lines": (lambda n: netlist("*\n" * (n - 2)), 2_000_000, 2_000_001),
    "netlist size": (lambda n: netlist("*" * (n - 15)), 2**26, 2**26 + 1),
    "nested subcircuits": (lambda n: fc.Circuit.from_netlist(nested(n)), 50, 51),
    "nested brackets": (lambda n: netlist(f"R1 a 0 {{{'(' * (n - 1)}1{')' * (n - 1)}}}"), 50, 51),
    "included files": (included, 1000, 1001),
    "length of a formula": (
        lambda n: netlist("R1 a 0 {1" + "0" * (n % 2) + "+1" * (n // 2 - 2) + " }"),
        10_000,
        10_001,
    ),
    "depth of an expression": (
        lambda n: fc.Circuit.from_expression(
            "".join(f"p(R{k}," for k in range(n)) + "C1" + ")" * n
        ),
        200,
        201,
    ),
    "nested includes": (chained, 50, 51),
    "cards": (lambda n: netlist(".option a\n" * (n - 1)), 100_000, 100_001),
    "length of a name": (lambda n: netlist(f"R1 {'a' * n} 0 1"), 500, 501),
    "length of an expression": (
        lambda n: fc.Circuit.from_expression("R1".rjust(n)),
        10**5,
        10**5 + 1,
    ),
    "free values": (fitted, 100, 101),
    "fronts on a line": (reflected, 199_000, 201_000),
    "cycles of ringing": (ringing, 99_999, 100_001),
    "densest network": (lambda n: joined(n).operating_point(), 141, 142),
    "steps of elimination": (lambda n: tangled(n).state_space(), 700, 3000),
    "length of a row": (lambda n: table(9, n), 100_000, 100_001),
    "size of a table": (lambda n: table(n * 2**10, 2**10 - 1), 512, 513),
    "rows of a table": (table, 20_000_000, 20_000_001),
}


def attempt(name, size, refused):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS_TO_REFUSE if refused else SECONDS,) * 2)
    warnings.simplefilter("ignore", fc.AccuracyWarning)
    try:
        LIMITS[name][0](size)
    except (ValueError, MemoryError, fc.FracoreError) as error:
        if not (refused and traceback.extract_tb(error.__traceback__)[-1].line.startswith("raise")):
            raise
    else:
        assert not refused, "it was not refused"


def outcome(name, size, refused):
    start = sum(os.times()[2:4])
    process = multiprocessing.Process(target=attempt, args=(name, size, refused))
    process.start()
    process.join()
    return f"{sum(os.times()[2:4]) - start:.1f} s" + " FAILED" * bool(process.exitcode)


if __name__ == "__main__":
    failed = False
    for name, (_, at, past) in LIMITS.items():
        if not sys.argv[1:] or any(word in name for word in sys.argv[1:]):
            line = f"{name}: {at:,} in {outcome(name, at, False)}"
            line += f", {past:,} refused in {outcome(name, past, True)}"
            failed |= "FAILED" in line
            print(line, flush=True)
    sys.exit(failed)
