"""The rows of a table as lines of text, each with its line number in the file."""

import csv
from collections.abc import Sequence
from contextlib import suppress
from itertools import repeat

from fracore._errors import FracoreError
from fracore.io.layout import holds_sample, quoted_rows
from fracore.io.text import plain_lines

MOST_ROWS = 20_000_000
LONGEST_ROW = 100_000
# A row of nothing but these characters is blank.
_BLANK = ' \t,;|"\xa0\f\v'
# Separates cells that were in quotes. It is removed from the text first, so no cell holds it.
_NUL = "\0"


class TableError(FracoreError, ValueError):
    """A table cannot be read. The message names the file, the row and the cause."""


class Rows:
    """The `lines` of a text that are not blank.

    After `keep_data`, splitting a line at `separator` gives its cells.
    """

    line_numbers: Sequence[int]
    separator: str

    def __init__(self, text: str, source: str) -> None:
        self._source = source
        text = plain_lines(text).replace(_NUL, "?").rstrip("\n")
        if text.count("\n") >= MOST_ROWS:
            raise TableError(f"{source} passes the limit of {MOST_ROWS:,} rows")
        self.lines = lines = text.split("\n")
        self.line_numbers = range(1, len(lines) + 1)
        if max(map(len, lines)) > LONGEST_ROW:
            index = next(k for k, line in enumerate(lines) if len(line) > LONGEST_ROW)
            raise self.error(index, f"it passes the limit of {LONGEST_ROW:,} characters")
        if not all(map(str.strip, lines, repeat(_BLANK))):
            self.line_numbers = [k for k, line in enumerate(lines, 1) if line.strip(_BLANK)]
            self.lines = [lines[k - 1] for k in self.line_numbers]

    def error(self, index: int, message: str) -> TableError:
        """Return an error that names a row."""
        return TableError(f"{self._source}, row {self.line_numbers[index]}: {message}")

    def keep_data(self, start: int, separator: str) -> None:
        """Drop the rows before `start`, the comments and the quotes."""
        self.lines = self.lines[start:]
        self.line_numbers = self.line_numbers[start:]
        self.separator = separator
        body = "\n".join(self.lines)
        if "\n# " in body:
            self._drop_comments()
        if '"' in body:
            self._unquote()
        elif separator == " ":
            self.lines = list(map(" ".join, map(str.split, self.lines)))

    def _drop_comments(self) -> None:
        # The first row is known to be data.
        kept = [k for k, line in enumerate(self.lines) if k == 0 or not line.startswith("# ")]
        self.lines = [self.lines[k] for k in kept]
        self.line_numbers = [self.line_numbers[k] for k in kept]

    def _unquote(self) -> None:
        """Read the rows as CSV, and join their cells by a character that none of them holds."""
        count = len(self.lines)
        # A quote that is never closed runs on into this extra line.
        reader = quoted_rows([*self.lines, ""], self.separator)
        lines, line_numbers = [], []
        start = 0
        with suppress(csv.Error):
            while start < count:
                cells = next(reader)
                end = reader.line_num
                if end > count:
                    break
                # A note may take several lines, but a stray quote must not swallow samples.
                if end > start + 1 and any(holds_sample(cell, self.separator) for cell in cells):
                    break
                lines.append(_NUL.join(cells).replace("\n", " "))
                line_numbers.append(self.line_numbers[start])
                start = end
        if start < count:
            raise self.error(start, "a quote is not closed in its cell; close it")
        self.lines = lines
        self.line_numbers = line_numbers
        self.separator = _NUL
