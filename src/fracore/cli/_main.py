"""Choosing a command, and turning whatever goes wrong into one line and a status."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn, Protocol

from fracore import __version__, _kernels
from fracore._errors import FracoreError
from fracore.cli import _ac, _analyze, _bench, _export, _fit, _simulate
from fracore.cli._output import say, showing_warnings


class Command(Protocol):
    """A module that is a command. The first line of its docstring is its summary in the help."""

    EXAMPLES: str

    def add_arguments(self, parser: argparse.ArgumentParser) -> None:
        """Declare the arguments."""

    def run(self, arguments: argparse.Namespace) -> None:
        """Do the work, or raise one of `REFUSALS` with a message for the user."""


COMMANDS: dict[str, Command] = {
    "simulate": _simulate,
    "ac": _ac,
    "analyze": _analyze,
    "fit": _fit,
    "export": _export,
    "bench": _bench,
}
REFUSALS = (FracoreError, ValueError, OSError, ArithmeticError, MemoryError, ImportError)

_INTERNAL_ERROR = 1
_BAD_INPUT = 2
# A shell reports 128 plus the number of the signal: SIGINT and SIGPIPE.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


class _Parser(argparse.ArgumentParser):
    """A parser that raises its errors, so that they are reported like any other."""

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see {self.prog} --help")


class _Version(argparse.Action):
    """Unlike argparse's own action, this loads the kernels only if it is asked for."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> NoReturn:
        print(f"fracore {__version__} ({' and '.join(_kernels.in_use())} kernels)")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    # An abbreviation that works today would stop working once a similar option is added.
    parser = _Parser(
        prog="fracore",
        description="Exact simulation of linear circuits with fractional capacitors and inductors.",
        epilog="A netlist is SPICE, in which a capacitor or an inductor may take order=, as in "
        "'C1 a b 25 order=0.92'. Each command has its own --help.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "--version", action=_Version, nargs=0, help="show the version and the kernels, and exit"
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, command in COMMANDS.items():
        description = command.__doc__ or ""
        command.add_arguments(
            commands.add_parser(
                name,
                help=description.partition("\n")[0],
                description=description,
                epilog=f"examples:{command.EXAMPLES}",
                formatter_class=argparse.RawDescriptionHelpFormatter,
                allow_abbrev=False,
            )
        )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, by default the program's own, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            return _run(argv)
        finally:
            _flush()
    except KeyboardInterrupt:
        say("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        return _PIPE_CLOSED
    except REFUSALS as error:
        say(f"error: {_explain(error)}")
        return _BAD_INPUT
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        say(f"internal error: {error!r}; python -X dev -m fracore shows where")
        return _INTERNAL_ERROR


def _run(argv: Sequence[str] | None) -> int:
    try:
        arguments = _parser().parse_args(argv)
    except SystemExit:
        # Only --help and --version exit.
        return 0
    with showing_warnings():
        COMMANDS[arguments.command].run(arguments)
    return 0


def _flush() -> None:
    """Flush standard output. If that fails, keep Python from trying again as it exits."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        raise


def _explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or f"{type(error).__name__}; ask for less at a time"
