"""Writing tables, and files that are never left half written."""

import csv
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from fracore._arrays import Real

_FORMULA_STARTS = ("=", "+", "-", "@")
# The text of a long table is built in pieces, so that it takes little memory.
_CELLS_AT_A_TIME = 100_000


def real_path(path: Path) -> Path:
    """Return a path with its links followed. It need not exist."""
    return Path(os.path.realpath(path))


@contextmanager
def replacing(path: Path, mode: str, **options: Any) -> Iterator[IO[Any]]:
    """Open a new file that takes the place of `path` once it is complete. `mode` is "t" or "b"."""
    target = real_path(path)
    draft = target.with_name(f".fracore-{secrets.token_hex(6)}.tmp")
    try:
        if path.exists() and not path.is_file():
            # A device or a pipe is written to, since it must not be replaced by a file.
            with path.open("w" + mode, **options) as file:
                yield file
            return
        try:
            with draft.open("x" + mode, **options) as file:
                if target.exists():
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        # The message names the user's file, and not the draft.
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def write_rows(file: IO[str], rows: Iterable[Sequence[str | float]]) -> None:
    """Write rows of names and numbers as CSV, with every number in full."""
    csv.writer(file, lineterminator="\n").writerows(map(_without_formula, row) for row in rows)


def write_columns(file: IO[str], names: Sequence[str], columns: Sequence[Real]) -> None:
    """Write named columns as CSV, with every number in full."""
    write_rows(file, [names])
    step = max(_CELLS_AT_A_TIME // len(columns), 1)
    for start in range(0, len(columns[0]), step):
        cells = [map(repr, column[start : start + step].tolist()) for column in columns]
        lines = map(",".join, zip(*cells, strict=True))
        file.write("\n".join(lines) + "\n")


def _without_formula(cell: str | float) -> str | float:
    """Put an apostrophe before a name that a spreadsheet would take for a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS):
        return "'" + cell
    return cell
