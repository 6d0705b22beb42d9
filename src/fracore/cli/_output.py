"""Writing tables, plots and messages, so that no file is lost or left half written."""

import csv
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from fracore._arrays import Real
from fracore._errors import missing_extra
from fracore._text import excerpt

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff", "webp")
_FORMULA_STARTS = ("=", "+", "-", "@")
_CELLS_AT_A_TIME = 100_000


def check_outputs(output: Path | None, plot: Path | None, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, outputs that cannot be written or that would replace an input."""
    taken = dict.fromkeys(inputs, "an input")
    for path in filter(None, (output, plot)):
        real = _real(path)
        for other, role in taken.items():
            if real == _real(other) or (path.is_file() and other.exists() and path.samefile(other)):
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


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _format(plot: Path) -> str:
    return plot.suffix[1:].lower()


def output_path(text: str) -> Path | None:
    """Read the argument of ``-o``, where None stands for standard output."""
    return None if text in ("-", "/dev/stdout") else Path(text)


@contextmanager
def _replacing(path: Path, mode: str, **options: Any) -> Iterator[IO[Any]]:
    """Open a new file that takes the place of `path` once it is complete."""
    real = _real(path)
    draft = real.with_name(f".fracore-{secrets.token_hex(6)}.tmp")
    try:
        if path.exists() and not path.is_file():
            # A device or a pipe has to stay what it is.
            with path.open("w" + mode, **options) as file:
                yield file
            return
        try:
            with draft.open("x" + mode, **options) as file:
                if real.exists():
                    shutil.copymode(real, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(real)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


@contextmanager
def text_output(path: Path | None) -> Iterator[IO[str]]:
    """Open a text file safely, or else standard output."""
    if path is not None:
        with _replacing(path, "t", encoding="utf-8") as file:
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


def write_table(path: Path | None, names: Sequence[str], columns: Sequence[Real]) -> None:
    """Write CSV with every number in full."""
    # A spreadsheet takes a cell that starts with an apostrophe for text.
    header = ["'" * name.lstrip().startswith(_FORMULA_STARTS) + name for name in names]
    step = max(_CELLS_AT_A_TIME // len(columns), 1)
    with text_output(path) as file:
        csv.writer(file, lineterminator="\n").writerow(header)
        for start in range(0, len(columns[0]), step):
            cells = [map(repr, column[start : start + step].tolist()) for column in columns]
            file.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")


def new_figure() -> "Figure":
    """Return a figure that needs no display."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise missing_extra("--plot", "Matplotlib", "plot", "matplotlib") from None
    return Figure(figsize=(8, 5.5), dpi=120, layout="constrained")


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a figure safely, in the format that the file's name ends in."""
    with _replacing(path, "b") as file:
        figure.savefig(file, format=_format(path))
