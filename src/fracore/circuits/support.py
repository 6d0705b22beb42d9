"""What the command line needs beyond the public names. None of it is public."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

from fracore._arrays import Real
from fracore._errors import warn
from fracore._text import counted, listed
from fracore.circuits._analyses.responses import AcResponse as AcResponse
from fracore.circuits._analyses.sweeps import card_frequencies
from fracore.circuits._cards import AcCard, Cards
from fracore.circuits._circuit.circuit import Circuit
from fracore.circuits._elements.laws import VOLTAGE
from fracore.circuits._netlist import ANALYSES, read_netlist_and_files, write_netlist
from fracore.circuits._network import Network, Signal
from fracore.circuits._spelling import as_name, key
from fracore.circuits._synthesis.approximation import approximate_circuit
from fracore.circuits._synthesis.ladders import Accuracy
from fracore.circuits._synthesis.parts import two_terminal
from fracore.circuits._terminals import default_port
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


class Export(NamedTuple):
    """A netlist of order 1, and one line on its size and its error."""

    text: str
    summary: str


def _sweep_over(low: float, high: float) -> AcCard:
    if high >= 2 * low:
        return AcCard(kind="dec", points=_SWEEP_INTERVALS, start=low, stop=high)
    return AcCard(kind="lin", points=_SWEEP_INTERVALS + 1, start=low, stop=high)


def fitted_netlist(circuit: Circuit, frequency: Real) -> str:
    """Return an expression's netlist, with cards that print its voltage and sweep a band."""
    sweep = _sweep_over(float(frequency.min()), float(frequency.max()))
    cards = replace(circuit._cards, ac=sweep, probes=dict.fromkeys(ANALYSES, ("V(p)",)))
    return Circuit._build(circuit.elements, cards).to_netlist()


def _sweep_within(card: AcCard, low: float, high: float) -> AcCard:
    """Return the part of a sweep that lies in a band, or the band if there is no such part."""
    if low <= card.start and card.stop <= high:
        return card
    if card.listed:
        kept = tuple(frequency for frequency in card.listed if low <= frequency <= high)
        if not kept:
            return _sweep_over(low, high)
        return replace(card, points=len(kept), start=min(kept), stop=max(kept), listed=kept)
    start, stop = max(card.start, low), min(card.stop, high)
    if start >= stop:
        return _sweep_over(low, high)
    clipped = replace(card, start=start, stop=stop)
    return clipped if len(card_frequencies(clipped)) > 1 else _sweep_over(start, stop)


def _runnable_probes(cards: Cards) -> dict[str, tuple[str, ...]]:
    """Return the probes, with only such signals for idle analyses as a ``.save`` can hold.

    An analysis is idle if it has no card. It may still be run from a log, so it keeps the signals
    that all the others print.
    """
    running = {name: cards.probes[name] for name in cards.analyses if name in cards.probes}
    idle = [name for name in ANALYSES if name not in cards.analyses]
    wanted = dict.fromkeys(signal for name in idle for signal in cards.probes.get(name, ()))
    printed = [cards.probes.get(name, ()) for name in cards.analyses]
    saved = tuple(signal for signal in wanted if all(signal in each for each in printed))
    return running | dict.fromkeys(idle, saved) if saved else running


def _ngspice_can_print(network: Network, signal: Signal) -> bool:
    """Tell whether a signal is among the unknowns of modified nodal analysis.

    Those are the voltages, and the currents of the branches whose law gives the voltage, but for
    resistors, which enter as conductances.
    """
    if signal.branch is None:
        return True
    branch = network.branches[signal.branch]
    return branch._law.gives is VOLTAGE and branch._resistance is None


def _warn_of_unprintable(network: Network, cards: Cards) -> None:
    printed = dict.fromkeys(name for names in cards.probes.values() for name in names)
    currents = [network.signal(name) for name in printed if name.startswith("I(")]
    lacking = [current.name for current in currents if not _ngspice_can_print(network, current)]
    if lacking:
        warn(
            f"ngspice drops a .print card that names {listed(lacking)}; put a source of 0 V in "
            "series, and print its current"
        )


def exported_netlist(circuit: Circuit, band: Sequence[float], tolerance: float) -> Export:
    """Return a whole circuit at order 1, with only such cards as hold and can be run."""
    accuracy = Accuracy.read(band, tolerance)
    model, cards = approximate_circuit(circuit._model, circuit._cards, accuracy)
    summary = accuracy.summary(model.error or 0.0)
    comments = [f"* Approximation of order 1: {summary}"]
    cards = replace(cards, probes=_runnable_probes(cards))
    # Without ladders, the circuit is exact at every frequency.
    if cards.ac and model.error:
        sweep = _sweep_within(cards.ac, accuracy.low, accuracy.high)
        if sweep != cards.ac:
            change = f"the .ac card now runs from {sweep.start:g} to {sweep.stop:g} Hz"
            comments.append(f"* To stay within that band, {change}")
            summary += f"; {change}"
        cards = replace(cards, ac=sweep)
    _warn_of_unprintable(model.network, cards)
    text = write_netlist(model.elements, cards, [*comments, *model.preamble()])
    return Export(text, f"{counted(len(model.elements), 'element')}; {summary}")


def exported_subcircuit(
    circuit: Circuit,
    band: Sequence[float],
    tolerance: float,
    *,
    name: str,
    port: Sequence[str] | None,
) -> Export:
    """Return a circuit's port as a small subcircuit of order 1."""
    # The other commands need not wait for SciPy's optimizers to load.
    from fracore.circuits._synthesis.reduction import reduce_part

    name = as_name(name, "--subcircuit")
    accuracy = Accuracy.read(band, tolerance)
    if port is None:
        port = default_port(circuit._model.network, "the part lies, with --port A B")
    part, error = reduce_part(two_terminal(circuit.elements, circuit._cards, port), accuracy)
    text = part.to_netlist(name, circuit.title, has_ladders=True)
    return Export(text, f"{counted(len(part.elements), 'element')}; {accuracy.summary(error)}")
