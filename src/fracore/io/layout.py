"""How a table is laid out: its separator, its header and its first row of data.

Each of the first rows votes, with a weight that says how much it looks like data: first for a
separator, and then for the set of columns that hold numbers. The data start at the first row with
numbers in just those columns, and the header is sought in the lines above it.
"""

import csv
import re
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _csv import Reader

# Unlike commas and spaces, these seldom occur within a cell.
_UNAMBIGUOUS_SEPARATORS = ("\t", ";", "|")
# In order of preference. A space stands for any run of white space.
SEPARATORS = (*_UNAMBIGUOUS_SEPARATORS, ",", " ")
# The layout is found from this many rows, or fewer if they have more than this many characters.
_SAMPLE_ROWS = 1000
_SAMPLE_CHARACTERS = 500_000
# Enough for names, units and a ruled line.
_HEADER_LINES = 3

# Digits may be grouped here. Such a cell marks a row as data, and is refused if it is used.
_NUMBER = re.compile(r"[-+−]?[.,]?[0-9]++(?:[.,'’\xa0\u202f][0-9]++)*\.?(?:[eEdD][-+−]?[0-9]++)?")
# An empty cell is missing too. Those with # are a spreadsheet's errors, such as #DIV/0! or ####.
_GAP = re.compile(r"|nan|[-+]?inf|#?n/?a|null|none|-+|#\S*[!?]|##+|#getting_data", re.IGNORECASE)
_UNIT = re.compile(
    r"|-|%|[(\[].*[)\]]|[kmuµμn]?(?:s|a|v|w|hz|ohms?|ω|ah|wh)|°?[cf]|k|deg\s?c?|°|rad|h|min"
    r"|(?:milli)?(?:sec(?:ond)?|amp(?:ere)?|volt)s?|hertz|hours?|minutes?",
    re.IGNORECASE,
)
_RULE = re.compile(r"[-=_ ]*")
_COMMENT_MARK = re.compile(r"^\s*[#%]+ *")
# A lone # or % before a separator is the name of the first column.
_MARK_AS_NAME = re.compile(r"\s*[#%]\s*[,;|\t]")
# What may part names that hold spaces: a wider space, or else one that no bracketed unit follows.
_SPACES_BETWEEN_NAMES = (re.compile(r"\s{2,}|\t"), re.compile(r"\s++(?![(\[])"))
# The apostrophe that keeps a spreadsheet from taking a name for a formula.
_FORMULA_ESCAPE = re.compile(r"^'(?=[-=+@])")

Columns = tuple[int, ...]


@dataclass(frozen=True)
class Layout:
    """What the first rows of a table show.

    `start` is the index of the first row of data, and `numeric` those of the columns of numbers.
    `width` is the number of cells in a row of data.
    `labels` holds the header, if there is one, and then any other row that labels the columns.
    `numbers` are the cells that show which decimal mark is in use.
    """

    separator: str
    start: int
    numeric: Columns
    width: int
    labels: list[list[str]]
    numbers: list[str]


def is_number(cell: str) -> bool:
    """Say whether a cell looks like a number, with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def is_gap(cell: str) -> bool:
    """Say whether a cell marks a missing value."""
    return _GAP.fullmatch(cell) is not None


def cell_at(row: Sequence[str], index: int) -> str:
    """Return a cell, which is empty if the row is too short."""
    return row[index] if index < len(row) else ""


def quoted_rows(lines: Iterable[str], separator: str) -> "Reader":
    """Split lines whose cells may be in quotes."""
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)


def split(line: str, separator: str) -> list[str]:
    """Return the cells of a line, without the empty ones at its end."""
    if '"' in line:
        cells = next(quoted_rows([line], separator))
    else:
        cells = line.split(None if separator == " " else separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def holds_sample(cell: str, separator: str) -> bool:
    """Say whether a cell has line ends within it, and two or more numbers between separators.

    Such a cell shows that a stray quote has swallowed rows of data.
    """
    if "\n" not in cell:
        return False
    pieces = cell.replace("\n", separator).split(separator)
    return _count_numbers(map(str.strip, pieces)) > 1


def _count_numbers(cells: Iterable[str]) -> int:
    return sum(map(is_number, cells))


def find_layout(all_lines: list[str]) -> Layout | None:
    """Return the layout of a table, or None if no row near its top holds two numbers."""
    sizes = list(accumulate(map(len, all_lines[:_SAMPLE_ROWS])))
    lines = all_lines[: bisect_left(sizes, _SAMPLE_CHARACTERS)]
    separator = _find_separator(lines)
    rows = [split(line, separator) for line in lines]
    # A row's pattern lists the columns in which it has numbers.
    patterns = [tuple(k for k, cell in enumerate(row) if is_number(cell)) for row in rows]
    numeric = _commonest_pattern(rows, patterns, separator)
    if numeric is None:
        return None
    start = patterns.index(numeric)
    # A first row with a missing or mistyped value must be refused, and not skipped as a title.
    while start > 0 and _is_faulty_data(rows[start - 1], numeric):
        start -= 1
    widths = [len(row) for row, pattern in zip(rows, patterns, strict=True) if pattern == numeric]
    # Trailing words lengthen a row that is split at spaces, and empty cells shorten any other.
    width = _commonest(widths) if separator == " " else max(widths)
    above = lines[max(start - _HEADER_LINES, 0) : start]
    label_rows = [_split_labels(line, separator, width) for line in above]
    return Layout(
        separator=separator,
        start=start,
        numeric=numeric,
        width=width,
        labels=_choose_labels(label_rows, numeric),
        numbers=[cell for row in rows[start:] for cell in row if is_number(cell)],
    )


def _commonest(values: list[int]) -> int:
    counts = Counter(values)
    return max(counts, key=counts.__getitem__)


def _weight(row: list[str], separator: str) -> float:
    """Return how much a row looks like data: 0 unless it holds two numbers."""
    count = _count_numbers(row)
    if count < 2:
        return 0.0
    if separator == " ":
        # Spaces also split a title into cells, so a row that is partly words counts for less.
        return count * (count / len(row)) ** 2
    return count


def _find_separator(lines: list[str]) -> str:
    """Return the separator that splits the lines best into numbers."""
    # Weighted counts of the rows of data that each separator gives, and of their numbers' digits.
    data_rows = dict.fromkeys(SEPARATORS, 0.0)
    digits = dict.fromkeys(SEPARATORS, 0.0)
    for separator in SEPARATORS:
        for line in lines:
            if separator != " " and separator not in line:
                continue
            row = split(line, separator)
            if weight := _weight(row, separator):
                numbers = list(filter(is_number, row))
                share = weight / len(numbers)
                data_rows[separator] += share
                digits[separator] += share * sum(map(str.isdigit, "".join(numbers)))
    for separator in _UNAMBIGUOUS_SEPARATORS:
        if data_rows[separator] > max(data_rows.values()) / 2:
            return separator
    return max(SEPARATORS, key=digits.__getitem__)


def _commonest_pattern(
    rows: list[list[str]], patterns: list[Columns], separator: str
) -> Columns | None:
    weights: defaultdict[Columns, float] = defaultdict(float)
    # The rows are taken from the bottom, so that a tie goes to the later pattern: settings come
    # before the data.
    for row, pattern in zip(reversed(rows), reversed(patterns), strict=True):
        if len(pattern) > 1:
            weights[pattern] += _weight(row, separator)
    return max(weights, key=weights.__getitem__, default=None)


def _is_faulty_data(row: list[str], numeric: Columns) -> bool:
    """Say whether a row is data, although it lacks the usual pattern of numbers."""
    if _is_comment(row):
        return False
    cells = [cell_at(row, k) for k in numeric]
    numbers = _count_numbers(cells)
    gaps = sum(map(is_gap, cells))
    if numbers == 0:
        # Dashes alone are a ruled line.
        return gaps == len(cells) and any(cell.strip("-") for cell in cells)
    if is_number(cells[0]):
        return True
    has_every_column = len(row) > numeric[-1]
    words = len(cells) - numbers - gaps
    return has_every_column and numbers >= words


def _is_comment(row: list[str]) -> bool:
    first = cell_at(row, 0)
    is_ruled_line = len(row) == 1 and set(first) == {"#"}
    return is_ruled_line or (first.startswith(("#", "%")) and not is_gap(first))


def _split_labels(line: str, separator: str, width: int) -> list[str]:
    """Split a line above the data, which may be written as a comment."""
    if not _MARK_AS_NAME.match(line):
        line = _COMMENT_MARK.sub("", line)
    cells = split(line, separator)
    if separator == " " and len(cells) != width:
        attempts = (space.split(line.strip()) for space in _SPACES_BETWEEN_NAMES)
        cells = next((names for names in attempts if len(names) == width), [])
    return [_FORMULA_ESCAPE.sub("", cell) for cell in cells]


def _choose_labels(above: list[list[str]], numeric: Columns) -> list[list[str]]:
    """Return those of the rows above the data that label the columns, the header first."""
    rows = [row for row in above if not all(map(_RULE.fullmatch, row))]
    if not rows:
        return []
    nearest = rows[-1]
    if len(rows) > 1 and _could_be_header(rows[-2], numeric):
        upper = rows[-2]
        return [upper, nearest] if _is_below_header(nearest, upper) else [nearest, upper]
    return [nearest] if len(nearest) > 1 else []


def _could_be_header(row: list[str], numeric: Columns) -> bool:
    # The first column of numbers may be an index, with no name.
    names_the_columns = all(cell_at(row, k) for k in numeric[1:])
    return names_the_columns and not any(map(is_number, row))


def _is_below_header(row: list[str], upper: list[str]) -> bool:
    """Say whether a row holds units, or a sample that was made a comment, rather than names."""
    if all(_UNIT.fullmatch(cell) or is_number(cell) for cell in row):
        return True
    # Some of the units may be ones that are not known here.
    units = _count_units(row)
    is_mostly_units = 2 * units >= len(row) and units > _count_units(upper)
    return len(row) == len(upper) and is_mostly_units


def _count_units(row: list[str]) -> int:
    return sum(1 for cell in row if cell and _UNIT.fullmatch(cell))
