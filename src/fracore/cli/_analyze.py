"""Print a netlist's equations, poles and properties.

The report gives the structural findings, the operating point, the state equations,
the poles, and whether the circuit is stable, positive, reachable and observable,
each with its reason. A question that has no answer says why, and the rest go on.
"""

import argparse
import json
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from fracore._arrays import Complex
from fracore._errors import FracoreError
from fracore._verdict import Verdict, reason_in_full
from fracore.analysis import is_observable, is_positive, is_reachable, is_stable
from fracore.circuits import Circuit
from fracore.circuits.support import check_signals, load_netlist
from fracore.cli import _options
from fracore.cli._output import text_output
from fracore.cli._report import Unanswered, describe
from fracore.systems import StateSpace, names_of

EXAMPLES = """
  fracore analyze cell.cir --probe 'V(p)'
  fracore analyze cell.cir --json
"""

_VERDICTS: dict[str, Callable[[StateSpace], Verdict]] = {
    "stable": is_stable,
    "positive": is_positive,
    "reachable": is_reachable,
    "observable": is_observable,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    _options.add_netlist(parser)
    _options.add_probe(parser, "the states")
    parser.add_argument(
        "--json", action="store_true", help="write one JSON object, with every number in full"
    )


def run(arguments: argparse.Namespace) -> None:
    """Print the report. Having no state equations is an error, after the rest is shown."""
    circuit = load_netlist(arguments.netlist).circuit
    if arguments.probe:
        check_signals(circuit, arguments.probe)
    report: dict[str, Any] = {}
    with text_output(None) as file:
        for question, answer in _answers(circuit, arguments.probe):
            report[question] = answer
            if not arguments.json:
                # Each answer shows at once, in case a later one is slow.
                print(describe(question, answer), file=file, flush=True)
        unanswered = {
            question: answer.reason
            for question, answer in report.items()
            if isinstance(answer, Unanswered)
        }
        if arguments.json:
            # A question with no answer gets null, and its reason is listed apart.
            whole = report | dict.fromkeys(unanswered) | {"unanswered": unanswered}
            print(json.dumps(_without_infinities(whole)), file=file)
    if "equations" in unanswered:
        raise ValueError(unanswered["equations"])


def _answers(circuit: Circuit, outputs: list[str] | None) -> Iterator[tuple[str, Any]]:
    """Yield each question with its answer, in the form that the JSON report has."""
    yield "title", circuit.title
    yield "findings", _try(partial(_findings, circuit))
    yield "operating_point", _try(circuit.operating_point)
    system = _try(partial(circuit.state_space, outputs))
    if isinstance(system, Unanswered):
        yield "equations", system
        for question in ("poles", "eigenvalues", *_VERDICTS):
            yield question, Unanswered("there are no state equations")
        return
    arrays = {name: getattr(system, name).tolist() for name in ("order", *"EABCD")}
    yield "equations", vars(names_of(system)) | arrays
    yield "poles", _try(lambda: _real_and_imaginary(system.poles()))
    yield "eigenvalues", _try(lambda: _real_and_imaginary(system.eigenvalues()))
    for question, decide in _VERDICTS.items():
        verdict = _try(partial(decide, system))
        if isinstance(verdict, Verdict):
            verdict = {"holds": verdict.holds, "reason": reason_in_full(verdict)}
        yield question, verdict


def _try(ask: Callable[[], Any]) -> Any:
    try:
        return ask()
    except (FracoreError, ValueError, ArithmeticError, MemoryError) as error:
        return Unanswered(str(error))


def _findings(circuit: Circuit) -> list[dict[str, Any]]:
    findings = circuit.diagnose()
    return [{"kind": f.kind, "elements": f.elements, "message": f.message} for f in findings]


def _real_and_imaginary(values: Complex) -> list[list[float]]:
    return [[z.real, z.imag] for z in values.tolist()]


def _without_infinities(value: Any) -> Any:
    """Put null for infinities, which JSON lacks."""
    if isinstance(value, dict):
        return {name: _without_infinities(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return list(map(_without_infinities, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
