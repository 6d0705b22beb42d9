"""The arguments that several commands share."""

import argparse
from pathlib import Path

from fracore.cli._output import output_path


def add_netlist(parser: argparse.ArgumentParser) -> None:
    """Add NETLIST."""
    parser.add_argument("netlist", type=Path, metavar="NETLIST", help="a SPICE file")


def add_probe(parser: argparse.ArgumentParser, default: str) -> None:
    """Add ``--probe``, with words for what it defaults to."""
    parser.add_argument(
        "--probe",
        action="append",
        metavar="SIGNAL",
        help="'V(node)', 'V(a,b)', 'I(element)' or a sum such as 'V(a)-2*V(b)'; may be repeated "
        f"(default: {default})",
    )


def add_output(parser: argparse.ArgumentParser, what: str) -> None:
    """Add ``-o``, with words for what is written."""
    parser.add_argument(
        "-o",
        "--output",
        type=output_path,
        metavar="FILE",
        help=f"where to write {what} (default: standard output)",
    )


def add_plot(parser: argparse.ArgumentParser, what: str) -> None:
    """Add ``--plot``, with words for what is drawn."""
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help=f"also draw {what}, as .png, .pdf or .svg"
    )
