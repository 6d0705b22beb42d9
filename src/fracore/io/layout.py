"""How a table is laid out: its separator, its header and its first row of data."""

import csv
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _csv import Reader

# In order of preference. A space stands for any run of white space.
SEPARATORS = ("\t", ";", "|", ",", " ")
# Digits may be grouped here. Such a cell marks a row as data, and is refused if it is used.
_NUMBER = re.compile(r"[-+−]?[.,]?[0-9]++(?:[.,'’\xa0\u202f][0-9]++)*\.?(?:[eEdD][-+−]?[0-9]++)?")
_GAP = re.compile(r"|nan|[-+]?inf|n/?a|null|none|-+|#\S*[!?a#]", re.IGNORECASE)
_UNIT = re.compile(
    r"|-|%|[(\[].*[)\]]|[kmuµμn]?(?:s|a|v|w|hz|ohms?|ω|ah|wh)|°?[cf]|k|deg\s?c?|°|rad|h|min"
    r"|(?:milli)?(?:sec(?:ond)?|amp(?:ere)?|volt)s?|hertz|hours?|minutes?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    """What the first rows of a table show.

    `start` is the index of the first row of data, and `numeric` those of the columns of numbers.
    `labels` holds the header, if there is one, and then any other row that labels the columns.
    `numbers` are the cells that show which decimal mark is in use.
    """

    separator: str
    start: int
    numeric: tuple[int, ...]
    width: int
    labels: list[list[str]]
    numbers: list[str]


def is_number(cell: str) -> bool:
    """Say whether a cell looks like a number, with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def is_gap(cell: str) -> bool:
    """Say whether a cell marks a missing value."""
    return _GAP.fullmatch(cell) is not None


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
    """Say whether a cell has line ends within it, and numbers between separators."""
    return (
        "\n" in cell
        and sum(map(is_number, map(str.strip, cell.replace("\n", separator).split(separator)))) > 1
    )


def find_layout(lines: list[str]) -> Layout | None:
    """Return the layout of a table's first lines, or None if no row holds two numbers."""
    separator = _separator(lines)
    rows = [split(line, separator) for line in lines]
    patterns = [tuple(k for k, cell in enumerate(row) if is_number(cell)) for row in rows]
    weights: defaultdict[tuple[int, ...], float] = defaultdict(float)
    for row, pattern in zip(reversed(rows), reversed(patterns), strict=True):
        if len(pattern) > 1:
            weights[pattern] += _weight(row, separator)
    if not weights:
        return None
    numeric = max(weights, key=weights.__getitem__)
    start = patterns.index(numeric)
    # A first row with a gap or a slip must be refused, and not passed over as a title.
    while start and _is_data(rows[start - 1], numeric):
        start -= 1
    widths = Counter(len(row) for row, p in zip(rows, patterns, strict=True) if p == numeric)
    width = widths.most_common(1)[0][0] if separator == " " else max(widths)
    above = [_labels(line, separator, width) for line in reversed(lines[max(start - 3, 0) : start])]
    numbers = [cell for row in rows[start:] for cell in row if is_number(cell)]
    return Layout(separator, start, numeric, width, _header(above, numeric), numbers)


def _weight(row: list[str], separator: str) -> float:
    """Return how much a row looks like data: 0 unless it holds two numbers."""
    count = sum(map(is_number, row))
    if count < 2:
        return 0.0
    # A title is made of words, and spaces would split it.
    return count * (count / len(row)) ** 2 if separator == " " else count


def _separator(lines: list[str]) -> str:
    """Return the separator that leaves the most digits in cells that are numbers."""
    digits, filled = dict.fromkeys(SEPARATORS, 0.0), dict.fromkeys(SEPARATORS, 0.0)
    for separator in SEPARATORS:
        for line in lines:
            row = split(line, separator) if separator in line or separator == " " else []
            if weight := _weight(row, separator):
                numbers = list(filter(is_number, row))
                filled[separator] += weight / len(numbers)
                digits[separator] += weight / len(numbers) * sum(map(str.isdigit, "".join(numbers)))
    # Commas and spaces also occur within cells, so the others win wherever they serve as well.
    for separator in SEPARATORS[:3]:
        if 2 * filled[separator] > max(filled.values()):
            return separator
    return max(SEPARATORS, key=digits.__getitem__)


def _is_data(row: list[str], numeric: tuple[int, ...]) -> bool:
    if _is_comment(row):
        return False
    cells = [row[k] if k < len(row) else "" for k in numeric]
    numbers, gaps = sum(map(is_number, cells)), sum(map(is_gap, cells))
    if not numbers:
        return gaps == len(cells) and any(cell.strip("-") for cell in cells)
    return is_number(cells[0]) or (len(row) > numeric[-1] and 2 * numbers + gaps >= len(cells))


def _is_comment(row: list[str]) -> bool:
    return bool(row) and row[0].startswith(("#", "%")) and not is_gap(row[0])


def _labels(line: str, separator: str, width: int) -> list[str]:
    """Split a line above the data. Between spaces, a name may itself hold a space."""
    if not re.match(r"\s*[#%]\s*[,;|\t]", line):
        line = re.sub(r"^\s*[#%]+ *", "", line)
    cells = split(line, separator)
    if separator == " " and len(cells) != width:
        ways = (re.split(gap, line.strip()) for gap in (r"\s{2,}|\t", r"\s++(?![(\[])"))
        cells = next((way for way in ways if len(way) == width), [])
    return [re.sub(r"^'(?=[-=+@])", "", cell) for cell in cells]


def _header(above: list[list[str]], numeric: tuple[int, ...]) -> list[list[str]]:
    """Return the rows that label the columns, header first, from those above, nearest first."""
    rows = [row for row in above if not all(re.fullmatch(r"[-=_ ]*", cell) for cell in row)][:2]
    if len(rows) == 2:
        nearest, upper = rows
        # The first column of numbers may be an index, with no name.
        named = all(k < len(upper) and upper[k] for k in numeric[1:])
        if named and not any(map(is_number, upper)):
            return [upper, nearest] if _is_below_header(nearest, upper) else rows
    return rows[:1] if rows and len(rows[0]) > 1 else []


def _is_below_header(row: list[str], upper: list[str]) -> bool:
    """Say whether a row holds units, of which some may be unknown, or a sample made a comment."""
    units = [sum(bool(cell and _UNIT.fullmatch(cell)) for cell in cells) for cells in (row, upper)]
    if all(not cell or _UNIT.fullmatch(cell) or is_number(cell) for cell in row):
        return True
    return len(row) == len(upper) and 2 * units[0] >= len(row) and units[0] > units[1]
