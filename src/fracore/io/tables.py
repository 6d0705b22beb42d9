"""The reader of logs and spectra, as instruments and spreadsheets save them."""

import csv
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import repeat
from pathlib import Path

import numpy as np

from fracore._arrays import Real
from fracore._errors import FracoreError
from fracore._text import excerpt
from fracore.io.layout import find_layout, holds_sample, is_gap, quoted_rows
from fracore.io.text import plain_lines, read_text

MOST_BYTES = 512 * 2**20
MOST_ROWS = 20_000_000
LONGEST_ROW = 100_000
# The layout is found from this many rows, or fewer if they are long.
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 1000, 500_000
_BLANK = ' \t,;|"\xa0\f\v'
_PLAIN = str.maketrans({",": ".", "−": "-", "d": "e", "D": "e", "\xa0": " "})
_FLOAT = re.compile(r"\s*+[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?\s*+", re.ASCII)
_GROUPED = re.compile(r"\s*[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}\s*")
_UNIT_IN_NAME = re.compile(r"[(\[]([^()\[\]]*)[)\]]$|[_/ ]([^\W_]{1,12}(?:/\w{1,4})?)$")


class TableError(FracoreError, ValueError):
    """A table cannot be read. The message names the file, the row and the cause."""


def read_table(path: Path) -> "Table":
    """Read a table from a file. One that cannot be opened raises `OSError`."""
    try:
        text = read_text(path, MOST_BYTES)
    except ValueError as error:
        raise TableError(f"{path} cannot be read: {error}") from None
    return Table(text, str(path))


class Table:
    """Rows of cells. A column is read as numbers only when it is asked for.

    `names` is the header, or empty if there is none. `misfit` tells that there is one, but that it
    does not fit the columns. Rows are numbered as the lines of the file.
    """

    _rows: Sequence[int]

    def __init__(self, text: str, source: str = "the table") -> None:
        self.source = source
        lines = self._split(text)
        sizes = np.cumsum([len(line) for line in lines[:_SAMPLE_ROWS]])
        layout = find_layout(lines[: np.searchsorted(sizes, _SAMPLE_CHARACTERS)])
        if layout is None:
            raise TableError(
                f"{source} has no row with two numbers near its top; a table has columns of "
                "numbers, separated by commas, semicolons, tabs or spaces"
            )
        self._layout, self._labels = layout, layout.labels
        self._rows, self._lines = self._rows[layout.start :], lines[layout.start :]
        self._separator = layout.separator
        self._normalise()
        self.misfit = bool(self._labels) and self._has_row_labels()
        if self._labels and len(self._labels[0]) <= layout.numeric[-1]:
            if layout.separator == "," and not any("." in cell for cell in layout.numbers):
                raise self._error(
                    0,
                    f"it has {layout.width} cells under a header of {len(self._labels[0])}; if the "
                    "numbers have decimal commas, separate the columns with semicolons",
                )
            self._labels = []
        elif self.misfit:
            self._labels = []
        self.names = tuple(self._labels[0]) if self._labels else ()
        self.width = max(layout.width, len(self.names))
        self._check_widths()

    def _split(self, text: str) -> list[str]:
        """Return the lines that are not blank, and note their numbers."""
        text = plain_lines(text).replace("\0", "?").rstrip("\n")
        if text.count("\n") >= MOST_ROWS:
            raise TableError(f"{self.source} passes the limit of {MOST_ROWS:,} rows")
        lines = text.split("\n")
        self._rows = range(1, len(lines) + 1)
        if max(map(len, lines)) > LONGEST_ROW:
            index = next(k for k, line in enumerate(lines) if len(line) > LONGEST_ROW)
            raise self._error(index, f"it passes the limit of {LONGEST_ROW:,} characters")
        if not all(map(str.strip, lines, repeat(_BLANK))):
            self._rows = [k for k, line in enumerate(lines, 1) if line.strip(_BLANK)]
            lines = [lines[k - 1] for k in self._rows]
        return lines

    def _normalise(self) -> None:
        """Drop comments and quotes, so that a plain split gives the cells."""
        body = "\n".join(self._lines)
        if "\n# " in body:
            kept = [k for k, line in enumerate(self._lines) if not line.startswith("# ") or not k]
            self._rows, self._lines = [self._rows[k] for k in kept], [self._lines[k] for k in kept]
        if '"' in body:
            self._unquote()
        elif self._separator == " ":
            self._lines = list(map(" ".join, map(str.split, self._lines)))

    def _unquote(self) -> None:
        """Separate the cells by a character that none of them holds."""
        lines, separator = self._lines, self._separator
        reader = quoted_rows([*lines, ""], separator)
        rows, joined, done = [], [], 0
        with suppress(csv.Error):
            while done < len(lines):
                cells, end = next(reader), reader.line_num
                # A note may take several lines, but a stray quote must not swallow samples.
                if end > done + 1 and (
                    end > len(lines) or any(holds_sample(cell, separator) for cell in cells)
                ):
                    break
                rows.append(self._rows[done])
                joined.append("\0".join(cells).replace("\n", " "))
                done = end
        if done < len(lines):
            raise self._error(done, "a quote is not closed in its cell; close it")
        self._rows, self._lines, self._separator = rows, joined, "\0"

    def _has_row_labels(self) -> bool:
        """Say whether each row may start with its own number, for which the header has no cell."""
        rows = [line.rstrip(self._separator).split(self._separator) for line in self._lines[:20]]
        width, first = len(self._labels[0]) + 1, int(rows[0][0].strip() != "0")
        return all(
            len(row) == width and row[0].strip() == str(k) for k, row in enumerate(rows, first)
        )

    def _check_widths(self) -> None:
        """Refuse a row whose cells may have slipped into other columns."""
        separator, layout = self._separator, self._layout
        counts = np.fromiter(map(str.count, self._lines, repeat(separator)), np.intp) + 1
        least = layout.width if layout.separator == " " else layout.numeric[-1] + 1
        for index in np.flatnonzero((counts < least) | (counts > self.width)).tolist():
            line = self._lines[index]
            filled = line.rstrip(separator + " \t").count(separator) + 1
            if counts[index] < least or filled > self.width:
                cause = "a value is missing" if filled < least else "a cell may hold a separator"
                raise self._error(
                    index,
                    f"the table has {self.width} columns and this row {filled}, so {cause}; mend "
                    f'or remove "{excerpt(line.replace(separator, layout.separator), 60)}"',
                )

    def _error(self, index: int, message: str) -> TableError:
        return TableError(f"{self.source}, row {self._rows[index]}: {message}")

    def __len__(self) -> int:
        return len(self._lines)

    def row(self, index: int) -> int:
        """Return the line of the file that holds a sample."""
        return self._rows[index]

    def find(self, column: str) -> int:
        """Return the index of a column, given its name in any case, or its number from 1."""
        wanted = column.strip()
        if re.fullmatch(r"[0-9]{1,9}", wanted):
            if not 1 <= int(wanted) <= self.width:
                raise TableError(f"{self.source} has columns 1 to {self.width}, but no {wanted}")
            return int(wanted) - 1
        forms: list[Callable[[str], str]] = [str, _folded, lambda name: _folded(_stem(name))]
        for labels in self._labels if wanted else ():
            for form in forms:
                target = wanted if form is str else _folded(wanted)
                found = [k for k, name in enumerate(labels[: self.width]) if form(name) == target]
                if len(found) > 1:
                    raise TableError(
                        f"{self.source} has {excerpt(wanted)!r} as both column {found[0] + 1} and "
                        f"column {found[1] + 1}; choose one by its number"
                    )
                if found:
                    return found[0]
        known = f"its columns are {excerpt(', '.join(self.names), 600)}"
        numbers = f"no header fits its {self.width} columns, so choose one by its number, from 1"
        raise TableError(
            f"{self.source} has no column {excerpt(wanted)!r}; {known if self.names else numbers}"
        )

    def is_numeric(self, index: int) -> bool:
        """Say whether a column holds numbers in a typical row."""
        return index in self._layout.numeric

    def describe(self, index: int) -> str:
        """Return a column's number and name, for a message."""
        name = "".join(self.names[index : index + 1])
        return f"column {index + 1}" + (f" ({excerpt(name, 40)})" if name else "")

    def unit(self, index: int) -> str:
        """Return what may be a column's unit: the end of its name, or the cell below that."""
        name, below = ("".join(row[index : index + 1]) for row in [*self._labels, [], []][:2])
        found = _UNIT_IN_NAME.search(name)
        return below.strip("()[] ") or ((found[1] or found[2] or "") if found else "")

    def numbers(self, index: int) -> Real:
        """Return a column, which has to hold a finite number in every row."""
        sample = self._layout.numbers
        if not _shows_decimals(sample, ",") and (
            self._layout.separator == "," or _shows_decimals(sample, ".")
        ):
            # Where points are known to be decimal, whatever NumPy reads has only one meaning.
            with suppress(ValueError):
                values = np.loadtxt(
                    self._lines, delimiter=self._separator, usecols=index, comments=None, ndmin=1
                )
                if len(values) == len(self) and np.isfinite(values).all():
                    return values
        return self._read_cells(index)

    def _read_cells(self, index: int) -> Real:
        separator = self._separator
        if index <= self._layout.numeric[-1]:
            cells = [line.split(separator, index + 1)[index] for line in self._lines]
        else:
            cells = ["".join(line.split(separator)[index : index + 1]) for line in self._lines]
        text = "\n".join(cells)
        plain = cells
        if not text.isascii() or any(mark in text for mark in ",dD"):
            plain = text.translate(_PLAIN).split("\n")
        try:
            values = np.fromiter(map(float, plain), np.float64, len(plain))
        except ValueError:
            values = np.array([np.nan])
        # Python would also read 1_000, and the digits of other scripts.
        if not np.isfinite(values).all() or "_" in text or not "".join(plain).isascii():
            raise self._bad_cell(index, cells, plain)
        self._check_marks(index, cells, text)
        return values

    def times(self, index: int) -> Real:
        """Return a column of times, which may repeat but not run backwards."""
        times = self.numbers(index)
        for k in np.flatnonzero(times[1:] < times[:-1])[:1].tolist():
            raise self._error(
                k + 1,
                f"time runs backwards in {self.describe(index)}, from {times[k]} to "
                f"{times[k + 1]}; sort the rows, or choose another column",
            )
        return times

    def _bad_cell(self, index: int, cells: list[str], plain: list[str]) -> TableError:
        k = next(
            k for k, x in enumerate(plain) if not (_FLOAT.fullmatch(x) and np.isfinite(float(x)))
        )
        cell, column = cells[k].strip(), self.describe(index)
        if is_gap(cell):
            found = f" ({excerpt(cell)})" if cell else ""
            return self._error(k, f"{column} has a missing value{found}; fill it or remove the row")
        remedy = "give times in seconds" if ":" in cell else "write it with no unit or grouping"
        return self._error(
            k, f"{column} holds {excerpt(cell)!r}, which is no finite number; {remedy}"
        )

    def _check_marks(self, index: int, cells: list[str], text: str) -> None:
        """Refuse a comma or a point that may as well separate thousands."""
        sample = self._layout.numbers
        for mark, other in (",.", ".,"):
            if mark not in text:
                continue
            first = next(k for k, cell in enumerate(cells) if mark in cell)
            if other in text:
                k = next(k for k, cell in enumerate(cells) if other in cell)
                raise self._error(
                    max(k, first),
                    f"{self.describe(index)} has both {cells[first].strip()} and "
                    f"{cells[k].strip()}; use one decimal mark, and none for thousands",
                )
            if _shows_decimals(cells, mark):
                continue
            usual = mark == "." or self._layout.separator == ";" or _shows_decimals(sample, mark)
            if self._layout.separator != "," and not _shows_decimals(sample, mark):
                usual = usual and not _suggests_thousands(cells, mark)
            if not usual or _shows_decimals(sample, other):
                cell = cells[first].strip()
                raise self._error(
                    first,
                    f"{cell} in {self.describe(index)} may be {cell.replace(mark, '.')} or "
                    f"{cell.replace(mark, '')}; save the table with decimal points, and no mark "
                    "for thousands",
                )


def _shows_decimals(cells: list[str], mark: str) -> bool:
    """Say whether some cell has the mark where it cannot separate thousands."""
    return any(cell.count(mark) == 1 and not _GROUPED.fullmatch(cell) for cell in cells)


def _suggests_thousands(cells: list[str], mark: str) -> bool:
    """Say whether cells such as 1.250 stand beside whole numbers, as they would above 1000."""
    whole = [cell.strip().lstrip("-+−") for cell in cells if mark not in cell]
    # Whatever writes 2 for 2.000 would also write 1.25 for 1.250.
    padded = any(mark in cell and cell.rstrip().endswith("0") for cell in cells)
    return any(len(cell) == 3 or (padded and cell != "0") for cell in whole)


def _folded(name: str) -> str:
    return " ".join(name.casefold().replace("_", " ").split())


def _stem(name: str) -> str:
    """Return a name without the unit in brackets, or after a slash, that ends it."""
    return re.sub(r"[(\[][^()\[\]]*[)\]]$|/[^/]*$", "", name)
