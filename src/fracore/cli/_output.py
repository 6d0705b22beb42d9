"""Where results, plots and messages go, so that no input is written over."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING

from fracore._errors import missing_extra
from fracore._text import excerpt
from fracore.io.writing import real_path, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff", "webp")


def check_outputs(output: Path | None, plot: Path | None, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, outputs that cannot be written or that would replace an input."""
    taken = dict.fromkeys(inputs, "an input")
    for path in filter(None, (output, plot)):
        real = real_path(path)
        for other, role in taken.items():
            if real == real_path(other) or (
                path.is_file() and other.exists() and path.samefile(other)
            ):
                raise ValueError(f"{path} is {role} of this command; write to another file")
        if path.is_dir():
            raise ValueError(f"{path} is a folder; name a file in it")
        if not (path.exists() or real.parent.is_dir()):
            raise ValueError(f"{path} cannot be written, since its folder does not exist")
        if not os.access(path if path.exists() else real.parent, os.W_OK):
            raise ValueError(f"{path} is write-protected; write to another file")
        taken[path] = "the other output"
    if plot:
        if _format(plot) not in _PICTURES:
            raise ValueError(f"the name of the plot, {plot}, must end in .png, .pdf or .svg")
        new_figure()


def _format(plot: Path) -> str:
    return plot.suffix[1:].lower()


def output_path(text: str) -> Path | None:
    """Read the argument of ``-o``, where None stands for standard output."""
    return None if text in ("-", "/dev/stdout") else Path(text)


@contextmanager
def text_output(path: Path | None) -> Iterator[IO[str]]:
    """Open a text file safely, or else standard output."""
    if path is not None:
        with replacing(path, "t", encoding="utf-8") as file:
            yield file
    elif sys.stdout is None:
        raise ValueError("standard output is closed")
    else:
        yield sys.stdout


def say(message: str) -> None:
    """Write one line to standard error, if that can be done."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(f"fracore: {excerpt(message, 2000)}", file=sys.stderr)


def new_figure() -> "Figure":
    """Return a figure that needs no display."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise missing_extra("--plot", "Matplotlib", "plot", "matplotlib") from None
    return Figure(figsize=(8, 5.5), dpi=120, layout="constrained")


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a figure safely, in the format that the file's name ends in."""
    with replacing(path, "b") as file:
        figure.savefig(file, format=_format(path))
