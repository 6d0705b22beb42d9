"""Write a netlist as plain SPICE.

Each fractional capacitor or inductor becomes a ladder of positive resistors and
ordinary capacitors or inductors. Over the band, every voltage and current of the
circuit keeps within the tolerance. Names, sources and analyses are kept.
"""

import argparse

from fracore.circuits.support import exported_netlist, load_netlist
from fracore.cli import _options
from fracore.cli._output import check_outputs, say, text_output

EXAMPLES = """
  fracore export cell.cir --band 1e-3 1e4 -o plain.cir
"""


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
    """Write the netlist of order 1, and report its error."""
    circuit, files, _ = load_netlist(arguments.netlist)
    check_outputs(arguments.output, plot=None, inputs=files)
    plain = circuit.approximate(arguments.band, tolerance=arguments.tolerance)
    low, high = arguments.band
    summary = f"relative error {plain.error:.2g} from {low:g} to {high:g} Hz"
    netlist = exported_netlist(plain, comment=f"Approximation of order 1: {summary}")
    with text_output(arguments.output) as file:
        file.write(netlist)
    say(f"{len(plain.elements)} elements; {summary}")
