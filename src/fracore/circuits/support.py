"""What the command line needs beyond the public names. None of it is public."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

from fracore._arrays import Real
from fracore._errors import warn
from fracore._text import listed
from fracore.circuits._analyses.responses import AcResponse as AcResponse
from fracore.circuits._cards import AcCard
from fracore.circuits._circuit.circuit import Circuit
from fracore.circuits._elements.laws import VOLTAGE
from fracore.circuits._netlist import read_netlist_and_files
from fracore.circuits._network import Network, Signal
from fracore.circuits._spelling import key
from fracore.systems import FrequencyResponse, TimeResponse

# A fitted netlist's sweep has so many intervals a decade, or in all if it spans under an octave.
_SWEEP_INTERVALS = 10


class Netlist(NamedTuple):
    """A circuit, all the files that it was read from, and whether it has a ``.tran`` card."""

    circuit: Circuit
    files: list[Path]
    has_times: bool


def load_netlist(path: Path, *, runs_steps: bool = False) -> Netlist:
    """Read a netlist from a file. A command that `runs_steps` gets no warning of a sweep."""
    elements, cards, files = read_netlist_and_files(path)
    if cards.steps and not runs_steps:
        warn(
            f"the steps of {path} are left out, as only simulate and ac run them; a stepped "
            "parameter has its .param value, or else its first"
        )
    return Netlist(Circuit._build(elements, cards), files, has_times=cards.tran is not None)


def check_signals(circuit: Circuit, names: Sequence[str]) -> None:
    """Refuse names that are not different signals of a circuit."""
    circuit._model.network.signals(names)


def source_unit(circuit: Circuit, name: str) -> Literal["volts", "amperes"] | None:
    """Return the unit of an independent source's value, or None if there is no such source."""
    for source in circuit._model.network.sources.values():
        if key(source.name) == key(name):
            return "volts" if source._law.gives is VOLTAGE else "amperes"
    return None


def output_names(response: TimeResponse | FrequencyResponse) -> tuple[str, ...]:
    """Return the names of a response's outputs."""
    return response._names.outputs


def fitted_netlist(circuit: Circuit, frequency: Real) -> str:
    """Return an expression's netlist, with cards that print its voltage and sweep a band."""
    low, high = float(frequency.min()), float(frequency.max())
    if high >= 2 * low:
        sweep = AcCard(kind="dec", points=_SWEEP_INTERVALS, start=low, stop=high)
    else:
        sweep = AcCard(kind="lin", points=_SWEEP_INTERVALS + 1, start=low, stop=high)
    cards = replace(circuit._cards, ac=sweep, probes={"tran": ("V(p)",), "ac": ("V(p)",)})
    return Circuit._build(circuit.elements, cards).to_netlist()


def _ngspice_can_print(network: Network, signal: Signal) -> bool:
    """Tell whether a signal is among the unknowns of modified nodal analysis.

    Those are the voltages, and the currents of the branches whose law gives the voltage, but for
    resistors, which enter as conductances.
    """
    if signal.branch is None:
        return True
    branch = network.branches[signal.branch]
    return branch._law.gives is VOLTAGE and branch._resistance is None


def exported_netlist(circuit: Circuit, comment: str) -> str:
    """Return a netlist with a comment under its title, and warn of what ngspice cannot print."""
    printed = dict.fromkeys(name for names in circuit._cards.probes.values() for name in names)
    network = circuit._model.network
    currents = [network.signal(name) for name in printed if name.startswith("I(")]
    lacking = [current.name for current in currents if not _ngspice_can_print(network, current)]
    if lacking:
        warn(
            f"ngspice drops a .print card that names {listed(lacking)}; put a source of 0 V in "
            "series, and print its current"
        )
    title, _, body = circuit.to_netlist().partition("\n")
    return f"{title}\n* {comment}\n{body}"
