"""Write a netlist as plain SPICE.

Each fractional capacitor or inductor becomes a ladder of positive resistors and
ordinary capacitors or inductors. Over the band, every voltage and current of the
circuit keeps within the tolerance. Names, sources and analyses are kept, and
an .ac card is cut to the band.

With --subcircuit, the result is a part with two terminals, for .include in another
design. Only its impedance then keeps within the tolerance, with far fewer elements.
"""

import argparse

from fracore.circuits.support import exported_netlist, exported_subcircuit, load_netlist
from fracore.cli import _options
from fracore.cli._output import check_outputs, say, text_output

EXAMPLES = """
  fracore export cell.cir --band 1e-3 1e4 -o plain.cir
  fracore export cell.cir --band 1e-3 1e4 --subcircuit cell --port p 0 -o cell.lib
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
    parser.add_argument(
        "--subcircuit", metavar="NAME", help="write only a .subckt of this name, between two nodes"
    )
    parser.add_argument(
        "--port",
        nargs=2,
        metavar=("A", "B"),
        help="the subcircuit's terminals (default: p and 0, or else the nodes of the only current "
        "source)",
    )
    _options.add_output(parser, "the netlist")


def run(arguments: argparse.Namespace) -> None:
    """Write the netlist of order 1, and report its error."""
    if arguments.port and arguments.subcircuit is None:
        raise ValueError("--port gives the terminals of a subcircuit; add --subcircuit NAME")
    circuit, files, _ = load_netlist(arguments.netlist)
    check_outputs(arguments.output, plot=None, inputs=files)
    band, tolerance = arguments.band, arguments.tolerance
    if arguments.subcircuit is None:
        export = exported_netlist(circuit, band, tolerance)
    else:
        export = exported_subcircuit(
            circuit, band, tolerance, name=arguments.subcircuit, port=arguments.port
        )
    with text_output(arguments.output) as file:
        file.write(export.text)
    say(export.summary)
