"""Sweep a netlist over frequency.

The frequencies are those of the netlist's .ac card, or else cover every corner.
The result is a CSV table of the frequency in hertz and, for each signal, the real
part, the imaginary part, the magnitude and the phase in degrees of its phasor.
At least one source needs an AC value, as in 'V1 in 0 AC 1'. With .step cards,
the steps follow one another, with a first column for each stepped parameter.
"""

import argparse
from functools import partial

import numpy as np

from fracore._arrays import Real
from fracore.circuits import Circuit
from fracore.circuits.support import AcResponse, load_netlist, output_names
from fracore.cli import _options
from fracore.cli._output import check_outputs, new_figure, save_figure
from fracore.cli._steps import curve_name, name_all_curves, run_steps, write_steps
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
    circuit, files, _ = load_netlist(arguments.netlist, runs_steps=True)
    check_outputs(arguments.output, arguments.plot, files)
    runs = run_steps(circuit, partial(Circuit.ac, outputs=arguments.probe))
    signals = output_names(runs[0][1])
    if arguments.plot:
        figure = new_figure()
        title = circuit.title.lstrip("* ") or "AC sweep"
        axes = figure.subplots(2, sharex=True)
        for parameters, response in runs:
            curves = [(curve_name(name, parameters), response[name]) for name in signals]
            plot_bode(response.frequency, curves, axes, title=title, unit="Hz")
        name_all_curves(axes[0])
        save_figure(figure, arguments.plot)
    names = [f"{part} {name}" for name in signals for part in ("Re", "Im", "Magnitude", "Phase")]
    tables = [(parameters, _columns(response)) for parameters, response in runs]
    write_steps(arguments.output, ["frequency", *names], tables)


def _columns(response: AcResponse) -> list[Real]:
    """Return the frequency, and the four parts of each phasor."""
    columns = [response.frequency]
    for name in output_names(response):
        z = response[name]
        columns += [z.real, z.imag, np.abs(z), np.angle(z, deg=True)]
    return columns
