"""Simulate a netlist in time.

The times are those of the netlist's .tran card, or of the log given with --input.
The result is a CSV table of the time in seconds and each signal, exact at every
row. The run starts from the operating point, unless uic is given.
"""

import argparse
import os
from pathlib import Path

from fracore.circuits.support import load_netlist, output_names
from fracore.cli import _options
from fracore.cli._output import check_outputs, new_figure, save_figure, text_output
from fracore.io.logs import Feed, read_logs
from fracore.io.writing import write_columns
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
    """Do the work."""
    feeds = [_read_feed(text) for text in arguments.input]
    if not feeds and (arguments.time or arguments.hold):
        raise ValueError("--time and --hold describe a log; give one with --input")
    circuit, files, has_times = load_netlist(arguments.netlist)
    if not (feeds or has_times):
        raise ValueError(
            f"{arguments.netlist} gives no times; add a card such as .tran 1m 1, or give a log "
            "with --input"
        )
    check_outputs(arguments.output, arguments.plot, [*files, *(feed.path for feed in feeds)])
    times, inputs = read_logs(feeds, arguments.time) if feeds else (None, None)
    response = circuit.transient(
        times,
        inputs=inputs,
        outputs=arguments.probe,
        hold=arguments.hold or "linear",
        uic=arguments.uic or None,
    )
    if arguments.plot:
        _plot(response, circuit.title, arguments.plot)
    names = output_names(response)
    columns = response.outputs.reshape(len(names), -1)
    with text_output(arguments.output) as file:
        write_columns(file, ["time", *names], [response.time, *columns])


def _read_feed(text: str) -> Feed:
    """Read ``SOURCE=FILE:COLUMN``, where the file and the column may hold colons too."""
    source, _, rest = text.partition("=")
    if not (source.strip() and rest):
        raise ValueError(f"--input takes SOURCE=FILE:COLUMN, as in I1=log.csv:2; got {text!r}")
    cuts = [len(rest), *(k for k in reversed(range(1, len(rest))) if rest[k] == ":")]
    # The shell does not expand a ~ that follows the =.
    paths = {cut: os.path.expanduser(rest[:cut]) for cut in cuts}
    cut = next((cut for cut in cuts if os.path.exists(paths[cut])), cuts[:2][-1])
    source = source.strip()
    return Feed(
        source=source,
        path=Path(paths[cut]),
        column=rest[cut + 1 :] or None,
        unit="volts" if source[0] in "vV" else "amperes",
    )


def _plot(response: TimeResponse, title: str, path: Path) -> None:
    """Draw voltages and currents on their own axes."""
    names, figure = output_names(response), new_figure()
    labels = {"V": "Voltage (V)", "I": "Current (A)"}
    kinds = [kind for kind in labels if any(name[0] == kind for name in names)]
    for ax, kind in zip(
        figure.subplots(len(kinds), sharex=True, squeeze=False).flat, kinds, strict=True
    ):
        curves = [(name, response[name]) for name in names if name[0] == kind]
        heading = (title.lstrip("* ") or "Transient") if kind == kinds[0] else ""
        plot_time(heading, response.time, curves, ax, quantity=labels[kind])
        ax.label_outer()
    save_figure(figure, path)
