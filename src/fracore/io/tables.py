"""The reader of logs and spectra, as instruments and spreadsheets save them."""

import re
from contextlib import suppress
from itertools import repeat
from pathlib import Path

import numpy as np

from fracore._arrays import Real
from fracore._text import excerpt
from fracore.io.decimal_marks import has_decimal_points, may_separate_thousands
from fracore.io.layout import cell_at, find_layout, is_gap
from fracore.io.rows import Rows, TableError
from fracore.io.text import read_text

MOST_BYTES = 512 * 2**20
# How many rows are looked at to tell whether they are numbered.
_NUMBERED_ROWS = 20
# Turns decimal commas, typographic minus signs and Fortran's exponents into what Python reads.
_TO_PYTHON = str.maketrans({",": ".", "−": "-", "d": "e", "D": "e", "\xa0": " "})
_FLOAT = re.compile(r"\s*+[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?\s*+", re.ASCII)
_COLUMN_NUMBER = re.compile(r"[0-9]{1,9}")
# The end of a name such as "Current (A)", or "current_A".
_UNIT_IN_NAME = re.compile(r"[(\[]([^()\[\]]*)[)\]]$|[_/ ]([^\W_]{1,12}(?:/\w{1,4})?)$")


def read_table(path: Path) -> "Table":
    """Read a table from a file. One that cannot be opened raises `OSError`."""
    try:
        text = read_text(path, MOST_BYTES)
    except ValueError as error:
        raise TableError(f"{path} cannot be read: {error}") from None
    return Table(text, str(path))


class Table:
    """Rows of cells. A column is read as numbers only when it is asked for.

    `names` is the header, or empty if there is none. `has_shifted_header` tells that there is one,
    but that it has no cell for a first column of row numbers, and so is not used. Messages number
    the rows as the lines of the file.
    """

    def __init__(self, text: str, source: str = "the table") -> None:
        self.source = source
        self._rows = Rows(text, source)
        layout = find_layout(self._rows.lines)
        if layout is None:
            raise TableError(
                f"{source} has no row with two numbers near its top; a table has columns of "
                "numbers, separated by commas, semicolons, tabs or spaces"
            )
        self._layout = layout
        self._rows.keep_data(layout.start, layout.separator)
        self.has_shifted_header = self._has_unnamed_row_numbers()
        self._labels = self._usable_labels()
        self.names = tuple(self._labels[0]) if self._labels else ()
        self.width = max(layout.width, len(self.names))
        self._check_widths()

    def _has_unnamed_row_numbers(self) -> bool:
        """Say whether the rows start with a count from 0 or 1, for which the header has no cell."""
        if not self._layout.labels:
            return False
        width = len(self._layout.labels[0]) + 1
        separator = self._rows.separator
        lines = self._rows.lines[:_NUMBERED_ROWS]
        rows = [line.rstrip(separator).split(separator) for line in lines]
        first = 0 if rows[0][0].strip() == "0" else 1
        return all(
            len(row) == width and row[0].strip() == str(k) for k, row in enumerate(rows, first)
        )

    def _usable_labels(self) -> list[list[str]]:
        """Return the header and the other row of labels, or neither if they miss their columns."""
        layout = self._layout
        if not layout.labels:
            return []
        header = layout.labels[0]
        if len(header) > layout.numeric[-1]:
            return [] if self.has_shifted_header else layout.labels
        if layout.separator == "," and not any("." in cell for cell in layout.numbers):
            raise self._rows.error(
                0,
                f"it has {layout.width} cells under a header of {len(header)}; if the "
                "numbers have decimal commas, separate the columns with semicolons",
            )
        return []

    def _check_widths(self) -> None:
        """Refuse a row whose cells may have slipped into other columns."""
        lines, separator = self._rows.lines, self._rows.separator
        layout = self._layout
        counts = np.fromiter(map(str.count, lines, repeat(separator)), np.intp) + 1
        # Between spaces an empty cell leaves no trace, so every cell has to be filled.
        fewest = layout.width if layout.separator == " " else layout.numeric[-1] + 1
        for index in np.flatnonzero((counts < fewest) | (counts > self.width)).tolist():
            line = lines[index]
            filled = line.rstrip(separator + " \t").count(separator) + 1
            if counts[index] < fewest or filled > self.width:
                cause = "a value is missing" if filled < fewest else "a cell may hold a separator"
                shown = excerpt(line.replace(separator, layout.separator), 60)
                raise self._rows.error(
                    index,
                    f"the table has {self.width} columns and this row {filled}, so {cause}; mend "
                    f'or remove "{shown}"',
                )

    def __len__(self) -> int:
        return len(self._rows.lines)

    def row(self, index: int) -> int:
        """Return the line of the file that holds a sample."""
        return self._rows.line_numbers[index]

    def find(self, column: str) -> int:
        """Return the index of a column, given its name in any case, or its number from 1."""
        wanted = column.strip()
        if _COLUMN_NUMBER.fullmatch(wanted):
            if not 1 <= int(wanted) <= self.width:
                raise TableError(f"{self.source} has columns 1 to {self.width}, but no {wanted}")
            return int(wanted) - 1
        for labels in self._labels:
            found = _matching_columns(wanted, labels[: self.width])
            if len(found) > 1:
                raise TableError(
                    f"{self.source} has {excerpt(wanted)!r} as both column {found[0] + 1} and "
                    f"column {found[1] + 1}; choose one by its number"
                )
            if found:
                return found[0]
        if self.names:
            hint = f"its columns are {excerpt(', '.join(self.names), 600)}"
        else:
            hint = f"no header fits its {self.width} columns, so choose one by its number, from 1"
        raise TableError(f"{self.source} has no column {excerpt(wanted)!r}; {hint}")

    def is_numeric(self, index: int) -> bool:
        """Say whether a column holds numbers in a typical row."""
        return index in self._layout.numeric

    def name(self, index: int) -> str:
        """Return a column's name, which may be empty."""
        return cell_at(self.names, index)

    def describe(self, index: int) -> str:
        """Return a column's number and name, for a message."""
        name = self.name(index)
        return f"column {index + 1}" + (f" ({excerpt(name, 40)})" if name else "")

    def unit(self, index: int) -> str:
        """Return what may be a column's unit: its second label, or else the end of its name."""
        second_label = cell_at(self._labels[1], index) if len(self._labels) > 1 else ""
        if unit := second_label.strip("()[] "):
            return unit
        found = _UNIT_IN_NAME.search(self.name(index))
        if found is None:
            return ""
        return found[1] or found[2] or ""

    def numbers(self, index: int) -> Real:
        """Return a column, which has to hold a finite number in every row."""
        rows = self._rows
        if has_decimal_points(self._layout):
            # Whatever NumPy's fast reader takes then has only one meaning.
            with suppress(ValueError):
                values = np.loadtxt(
                    rows.lines, delimiter=rows.separator, usecols=index, comments=None, ndmin=1
                )
                if len(values) == len(self) and np.isfinite(values).all():
                    return values
        return self._read_cells(index)

    def times(self, index: int) -> Real:
        """Return a column of times, which may repeat but not run backwards."""
        times = self.numbers(index)
        backwards = times[1:] < times[:-1]
        if backwards.any():
            k = int(np.argmax(backwards))
            raise self._rows.error(
                k + 1,
                f"time runs backwards in {self.describe(index)}, from {times[k]} to "
                f"{times[k + 1]}; sort the rows, or choose another column",
            )
        return times

    def _cells(self, index: int) -> list[str]:
        lines, separator = self._rows.lines, self._rows.separator
        # Every row reaches as far as the last column of numbers.
        if index <= self._layout.numeric[-1]:
            return [line.split(separator, index + 1)[index] for line in lines]
        return [cell_at(line.split(separator), index) for line in lines]

    def _read_cells(self, index: int) -> Real:
        """Read a column with either decimal mark, or name the cell that cannot be read."""
        cells = self._cells(index)
        text = "\n".join(cells)
        translated = cells
        if not text.isascii() or any(mark in text for mark in ",dD"):
            translated = text.translate(_TO_PYTHON).split("\n")
        try:
            values = np.fromiter(map(float, translated), np.float64, len(translated))
        except ValueError:
            raise self._bad_cell(index, cells, translated) from None
        # Python would also read 1_000, and the digits of other scripts.
        has_plain_digits = "_" not in text and "".join(translated).isascii()
        if not (has_plain_digits and np.isfinite(values).all()):
            raise self._bad_cell(index, cells, translated)
        self._check_marks(index, cells, marks=[mark for mark in ",." if mark in text])
        return values

    def _bad_cell(self, index: int, cells: list[str], translated: list[str]) -> TableError:
        k = next(k for k, cell in enumerate(translated) if not _is_finite_number(cell))
        cell = cells[k].strip()
        column = self.describe(index)
        if is_gap(cell):
            found = f" ({excerpt(cell)})" if cell else ""
            message = f"{column} has a missing value{found}; fill it or remove the row"
        else:
            remedy = "give times in seconds" if ":" in cell else "write it with no unit or grouping"
            message = f"{column} holds {excerpt(cell)!r}, which is no finite number; {remedy}"
        return self._rows.error(k, message)

    def _check_marks(self, index: int, cells: list[str], marks: list[str]) -> None:
        """Refuse a column whose `marks`, a comma or a point or both, may separate thousands."""
        if len(marks) == 2:
            comma, point = _first_with(",", cells), _first_with(".", cells)
            raise self._rows.error(
                max(comma, point),
                f"{self.describe(index)} has both {cells[comma].strip()} and "
                f"{cells[point].strip()}; use one decimal mark, and none for thousands",
            )
        for mark in marks:
            if may_separate_thousands(mark, cells, self._layout):
                k = _first_with(mark, cells)
                cell = cells[k].strip()
                raise self._rows.error(
                    k,
                    f"{cell} in {self.describe(index)} may be {cell.replace(mark, '.')} or "
                    f"{cell.replace(mark, '')}; save the table with decimal points, and no mark "
                    "for thousands",
                )


def _is_finite_number(cell: str) -> bool:
    return bool(_FLOAT.fullmatch(cell) and np.isfinite(float(cell)))


def _first_with(mark: str, cells: list[str]) -> int:
    return next(k for k, cell in enumerate(cells) if mark in cell)


def _matching_columns(wanted: str, labels: list[str]) -> list[int]:
    """Return the labels that match exactly, or else in any case, or else without their units."""
    if not wanted:
        return []
    if exact := [k for k, label in enumerate(labels) if label == wanted]:
        return exact
    folded = _folded(wanted)
    if in_any_case := [k for k, label in enumerate(labels) if _folded(label) == folded]:
        return in_any_case
    return [k for k, label in enumerate(labels) if _folded(_without_unit(label)) == folded]


def _folded(name: str) -> str:
    return " ".join(name.casefold().replace("_", " ").split())


def _without_unit(name: str) -> str:
    """Return a name without the unit in brackets, or after a slash, that ends it."""
    return re.sub(r"[(\[][^()\[\]]*[)\]]$|/[^/]*$", "", name)
