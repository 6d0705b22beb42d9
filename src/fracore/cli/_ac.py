"""Sweep a netlist over frequency.

The frequencies are those of the netlist's .ac card, or else cover every corner.
The result is a CSV table of the frequency in hertz and, for each signal, the real
part, the imaginary part, the magnitude and the phase in degrees of its phasor.
At least one source needs an AC value, as in 'V1 in 0 AC 1'.
"""

import argparse

import numpy as np

from fracore.circuits.support import load_netlist, output_names
from fracore.cli import _options
from fracore.cli._output import check_outputs, new_figure, save_figure, text_output
from fracore.io.writing import write_columns
from fracore.systems import plot_bode

EXAMPLES = """
  fracore ac filter.cir --probe 'V(out)' -o sweep.csv --plot bode.png
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    _options.add_netlist(parser)
    _options.add_probe(parser, "what the netlist prints, or else every node")
    _options.add_output(parser, "the table")
    _options.add_plot(parser, "a Bode plot")


def run(arguments: argparse.Namespace) -> None:
    """Write the table of phasors, and the plot if one is asked for."""
    circuit, files, _ = load_netlist(arguments.netlist)
    check_outputs(arguments.output, arguments.plot, files)
    response = circuit.ac(outputs=arguments.probe)
    curves = [(name, response[name]) for name in output_names(response)]
    if arguments.plot:
        figure = new_figure()
        title = circuit.title.lstrip("* ") or "AC sweep"
        axes = figure.subplots(2, sharex=True)
        plot_bode(response.frequency, curves, axes, title=title, unit="Hz")
        save_figure(figure, arguments.plot)
    names, columns = ["frequency"], [response.frequency]
    for name, z in curves:
        names += [f"{part} {name}" for part in ("Re", "Im", "Magnitude", "Phase")]
        columns += [z.real, z.imag, np.abs(z), np.angle(z, deg=True)]
    with text_output(arguments.output) as file:
        write_columns(file, names, columns)
