"""Whether a comma or a point in a number is decimal, or may separate thousands."""

import re

from fracore.io.layout import Layout

# Such as 1.250, which may mean 1250.
_LIKE_THOUSANDS = re.compile(r"\s*[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}\s*")


def has_decimal_points(layout: Layout) -> bool:
    """Say whether the first rows of a table show that its decimal mark is the point."""
    if _proves_decimal(layout.numbers, ","):
        return False
    return layout.separator == "," or _proves_decimal(layout.numbers, ".")


def may_separate_thousands(mark: str, cells: list[str], layout: Layout) -> bool:
    """Say whether the only mark that the cells of a column hold may be other than decimal."""
    if _proves_decimal(cells, mark):
        return False
    other_mark = "." if mark == "," else ","
    if _proves_decimal(layout.numbers, other_mark):
        return True
    if _proves_decimal(layout.numbers, mark):
        return False
    # No number settles it. Points are usually decimal, and so are commas between semicolons.
    if mark == "," and layout.separator != ";":
        return True
    return layout.separator != "," and _suggests_thousands(cells, mark)


def _proves_decimal(cells: list[str], mark: str) -> bool:
    """Say whether some cell has the mark where it cannot separate thousands."""
    return any(cell.count(mark) == 1 and not _LIKE_THOUSANDS.fullmatch(cell) for cell in cells)


def _suggests_thousands(cells: list[str], mark: str) -> bool:
    """Say whether cells such as 1.250 stand beside whole numbers, as they would above 1000."""
    whole = [cell.strip().lstrip("-+−") for cell in cells if mark not in cell]
    if any(len(digits) == 3 for digits in whole):
        return True
    # A program that writes 2 for 2.000 would also write 1.25 for 1.250.
    has_trailing_zeros = any(mark in cell and cell.rstrip().endswith("0") for cell in cells)
    return has_trailing_zeros and any(digits != "0" for digits in whole)
