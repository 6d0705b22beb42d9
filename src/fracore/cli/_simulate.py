"""Simulate a netlist in time.

The times are those of the netlist's .tran card, or of the log given with --input.
The result is a CSV table of the time in seconds and each signal, exact at every
row. The run starts from the operating point, unless uic is given. With .step
cards, the steps follow one another, with a first column for each stepped parameter.
"""

import argparse
import os
from functools import partial
from pathlib import Path

from fracore.circuits import Circuit
from fracore.circuits.support import load_netlist, output_names, source_unit
from fracore.cli import _options
from fracore.cli._output import check_outputs, new_figure, save_figure
from fracore.cli._steps import Parameters, curve_name, name_all_curves, run_steps, write_steps
from fracore.io.logs import LoggedInput, read_logs
from fracore.systems import TimeResponse, plot_time

EXAMPLES = """
  fracore simulate filter.cir --probe 'V(out)' --plot out.png
  fracore simulate cell.cir --input I1=log.csv:current_A --hold zero -o out.csv
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    _options.add_netlist(parser)
    parser.add_argument(
        "--input",
        action="append",
        default=[],
        metavar="SOURCE=FILE:COLUMN",
        help="drive a source by a column of a log, given by its name or its number from 1; may "
        "be repeated",
    )
    parser.add_argument(
        "--time",
        metavar="COLUMN",
        help="the log's times, in seconds (default: the column called time, or else the first)",
    )
    parser.add_argument(
        "--hold",
        choices=("linear", "zero"),
        help="join the log's samples by straight lines, or keep each until the next "
        "(default: linear)",
    )
    parser.add_argument(
        "--uic", action="store_true", help="start from the ic= values, and zero for the rest"
    )
    _options.add_probe(parser, "what the netlist prints, or else every node")
    _options.add_output(parser, "the table")
    _options.add_plot(parser, "the signals")


def run(arguments: argparse.Namespace) -> None:
    """Write the table of signals, and the plot if one is asked for."""
    logs = [_read_input(text) for text in arguments.input]
    describes_log = arguments.time or arguments.hold
    if describes_log and not logs:
        raise ValueError("--time and --hold describe a log; give one with --input")
    circuit, files, has_times = load_netlist(arguments.netlist, runs_steps=True)
    if not (logs or has_times):
        raise ValueError(
            f"{arguments.netlist} gives no times; add a card such as .tran 1m 1, or give a log "
            "with --input"
        )
    check_outputs(arguments.output, arguments.plot, [*files, *(log.path for log in logs)])
    logs = [log._replace(unit=source_unit(circuit, log.source)) for log in logs]
    times, inputs = read_logs(logs, arguments.time) if logs else (None, None)
    transient = partial(
        Circuit.transient,
        t=times,
        inputs=inputs,
        outputs=arguments.probe,
        hold=arguments.hold or "linear",
        # Without --uic, the netlist decides.
        uic=arguments.uic or None,
    )
    runs = run_steps(circuit, transient)
    names = output_names(runs[0][1])
    if arguments.plot:
        _plot(runs, circuit.title, arguments.plot)
    tables = [
        (parameters, [response.time, *response.outputs.reshape(len(names), -1)])
        for parameters, response in runs
    ]
    write_steps(arguments.output, ["time", *names], tables)


def _read_input(text: str) -> LoggedInput:
    """Read ``SOURCE=FILE:COLUMN``."""
    source, _, rest = text.partition("=")
    source = source.strip()
    if not (source and rest):
        raise ValueError(f"--input takes SOURCE=FILE:COLUMN, as in I1=log.csv:2; got {text!r}")
    end = _end_of_file_name(rest)
    # The shell does not expand a ~ that follows the =.
    path = Path(os.path.expanduser(rest[:end]))
    return LoggedInput(source, path, column=rest[end + 1 :] or None)


def _end_of_file_name(text: str) -> int:
    """Return where the file ends in ``FILE:COLUMN``, in which both may hold colons.

    It is the longest name of a file that exists. If none does, it ends at the last colon.
    """
    colons = [k for k in reversed(range(1, len(text))) if text[k] == ":"]
    for end in (len(text), *colons):
        if os.path.exists(os.path.expanduser(text[:end])):
            return end
    return colons[0] if colons else len(text)


def _plot(runs: list[tuple[Parameters, TimeResponse]], title: str, path: Path) -> None:
    """Draw voltages and currents on their own axes."""
    names = output_names(runs[0][1])
    panels = {
        quantity: [name for name in names if name.startswith(opening)]
        for opening, quantity in (("V(", "Voltage (V)"), ("I(", "Current (A)"))
    }
    panels = {quantity: signals for quantity, signals in panels.items() if signals}
    figure = new_figure()
    axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for ax, (quantity, signals) in zip(axes, panels.items(), strict=True):
        heading = (title.lstrip("* ") or "Transient") if ax is axes[0] else ""
        for parameters, response in runs:
            curves = [(curve_name(name, parameters), response[name]) for name in signals]
            plot_time(heading, response.time, curves, ax=ax, quantity=quantity)
        name_all_curves(ax)
        ax.label_outer()
    save_figure(figure, path)
