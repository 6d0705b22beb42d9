"""Fit a circuit to an impedance spectrum.

No starting values are needed. The result is a CSV table of the values and their
standard errors. The netlist that -o writes is driven by the current source I1,
and its voltage is V(p).
"""

import argparse
import math
from pathlib import Path

from fracore.circuits import Circuit
from fracore.circuits.support import fitted_netlist
from fracore.cli import _options
from fracore.cli._output import (
    check_outputs,
    new_figure,
    output_path,
    save_figure,
    say,
    text_output,
)
from fracore.io.spectra import read_spectrum
from fracore.io.tables import read_table
from fracore.io.writing import write_rows

EXAMPLES = """
  fracore fit 'R0-p(R1,CPE1)' spectrum.csv --plot fit.png
  fracore fit 'L0-R0-p(R1,CPE1)-CPE2' eis.csv --columns 25,23,24 --scale 1e-3 -o cell.cir
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument(
        "expression",
        metavar="EXPRESSION",
        help="R, C, L, CPE, W and Zarc elements, in series by - and in parallel by p(,)",
    )
    parser.add_argument("spectrum", type=Path, metavar="SPECTRUM", help="a table, such as CSV")
    parser.add_argument(
        "--columns",
        metavar="F,RE,IM",
        help="the frequency in hertz and the real and imaginary parts, by name or by number from "
        "1; a minus before IM says that it holds -Im Z (default: found by their names)",
    )
    parser.add_argument(
        "--scale",
        type=float,
        metavar="FACTOR",
        help="what turns the table's impedances into ohms, such as 1e-3 for milliohms (default: 1)",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="where to write the fitted netlist; - prints it in place of the table",
    )
    _options.add_plot(parser, "the data against the fit")


def run(arguments: argparse.Namespace) -> None:
    """Fit the circuit, and write its values, its netlist and its plot as asked."""
    if arguments.scale is not None and not 0 < arguments.scale < math.inf:
        raise ValueError(f"--scale must be a finite number above 0, got {arguments.scale:g}")
    circuit = Circuit.from_expression(arguments.expression)
    wants_netlist = arguments.output is not None
    output = output_path(arguments.output) if wants_netlist else None
    check_outputs(output, arguments.plot, [arguments.spectrum])
    spectrum = read_spectrum(read_table(arguments.spectrum), arguments.columns, arguments.scale)
    fit = circuit.fit(spectrum.frequency, spectrum.impedance)
    say(spectrum.origin)
    say(f"RMS relative residual {100 * fit.residual:.4g}% at {len(spectrum.frequency):,} points")
    if arguments.plot:
        figure = new_figure()
        fit.plot(list(figure.subplots(2, height_ratios=[2, 1])))
        save_figure(figure, arguments.plot)
    if wants_netlist:
        with text_output(output) as file:
            file.write(fitted_netlist(fit.circuit, spectrum.frequency))
    printed_netlist = wants_netlist and output is None
    if not printed_netlist:
        rows = [(name, value, fit.standard_errors[name]) for name, value in fit.values.items()]
        with text_output(None) as file:
            write_rows(file, [("name", "value", "standard_error"), *rows])
