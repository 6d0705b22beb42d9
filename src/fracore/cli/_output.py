"""Where results, plots and messages go, so that no input is written over."""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from fracore._errors import is_own_warning, missing_extra
from fracore._text import excerpt
from fracore.io.writing import real_path, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST_MESSAGE = 2000
_PICTURE_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff", "webp")


def check_outputs(output: Path | None, plot: Path | None, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, outputs that cannot be written or that would replace an input."""
    roles = dict.fromkeys(inputs, "an input")
    for path in filter(None, (output, plot)):
        for other, role in roles.items():
            if _is_same_file(path, other):
                raise ValueError(f"{path} is {role} of this command; write to another file")
        _check_writable(path)
        roles[path] = "the other output"
    if plot:
        if _format(plot) not in _PICTURE_FORMATS:
            raise ValueError(f"the name of the plot, {plot}, must end in .png, .pdf or .svg")
        # This fails if Matplotlib is missing.
        new_figure()


def _is_same_file(path: Path, other: Path) -> bool:
    if real_path(path) == real_path(other):
        return True
    # Hard links have different real paths.
    both_exist = path.is_file() and other.exists()
    return both_exist and path.samefile(other)


def _check_writable(path: Path) -> None:
    folder = real_path(path).parent
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file in it")
    if not (path.exists() or folder.is_dir()):
        raise ValueError(f"{path} cannot be written, since its folder does not exist")
    if not os.access(path if path.exists() else folder, os.W_OK):
        raise ValueError(f"{path} is write-protected; write to another file")


def _format(plot: Path) -> str:
    return plot.suffix[1:].lower()


def output_path(text: str) -> Path | None:
    """Read the argument of ``-o``, where None stands for standard output."""
    return None if text in ("-", "/dev/stdout") else Path(text)


@contextmanager
def text_output(path: Path | None) -> Iterator[IO[str]]:
    """Open a text file that appears only once it is complete, or else standard output."""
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
            print(f"fracore: {excerpt(message, _LONGEST_MESSAGE)}", file=sys.stderr)


@contextmanager
def showing_warnings() -> Iterator[None]:
    """Show each distinct warning once: fracore's own as one line, and others as Python would."""
    shown: set[str] = set()
    show_as_usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if str(message) in shown:
            return
        shown.add(str(message))
        if is_own_warning(message):
            say(f"warning: {message}")
        # Some libraries' deprecations are also UserWarnings, and so pass the filters below.
        elif not issubclass(category, DeprecationWarning | PendingDeprecationWarning):
            show_as_usual(message, category, *place, **more)

    with warnings.catch_warnings():
        for category in (UserWarning, RuntimeWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = show
        yield


def new_figure() -> "Figure":
    """Return a figure that needs no display."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise missing_extra("--plot", "Matplotlib", "plot", "matplotlib") from None
    return Figure(figsize=(8, 5.5), dpi=120, layout="constrained")


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a figure, in the format that the file's name ends in."""
    with replacing(path, "b") as file:
        figure.savefig(file, format=_format(path))
