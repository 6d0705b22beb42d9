"""Write a netlist as plain SPICE.

Each fractional capacitor or coil becomes a ladder of positive resistors and
ordinary capacitors or coils. Over the band, every voltage and current of the
circuit keeps within the tolerance. Names, sources and analyses are kept.
"""

import argparse

from fracore._errors import warn
from fracore.circuits.support import listed
from fracore.cli import _options
from fracore.cli._output import check_outputs, say, text_output

EXAMPLES = """
  fracore export cell.cir --band 1e-3 1e4 -o plain.cir
"""
# The kinds of element whose currents SPICE solves for.
_WITH_CURRENTS = "VLEHvleh"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    _options.add_netlist(parser)
    parser.add_argument(
        "--band",
        nargs=2,
        type=float,
        required=True,
        metavar=("LOW", "HIGH"),
        help="the frequencies between which the result must hold, in hertz",
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        default=1e-3,
        metavar="ERROR",
        help="the largest relative error of any signal (default: 1e-3)",
    )
    _options.add_output(parser, "the netlist")


def run(arguments: argparse.Namespace) -> None:
    """Do the work."""
    circuit, files = _options.load_circuit(arguments.netlist)
    check_outputs(arguments.output, None, files)
    plain = circuit.approximate(arguments.band, tolerance=arguments.tolerance)
    printed = dict.fromkeys(name for names in plain._cards.probes.values() for name in names)
    if lacking := [name for name in printed if name[0] == "I" and name[2] not in _WITH_CURRENTS]:
        warn(
            f"ngspice drops a .print card that names {listed(lacking)}; put a source of 0 V in "
            "series, and print its current"
        )
    low, high = arguments.band
    summary = f"relative error {plain.error:.2g} from {low:g} to {high:g} Hz"
    title, _, body = plain.to_netlist().partition("\n")
    with text_output(arguments.output) as file:
        file.write(f"{title}\n* Approximation of order 1: {summary}\n{body}")
    say(f"{len(plain.elements)} elements; {summary}")
