"""The points of a PWL source: relative times, ``REPEAT`` blocks and files."""

import re
from collections import deque
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from fracore._text import excerpt
from fracore.circuits._netlist import limits
from fracore.circuits._netlist.deck import read_named_file
from fracore.circuits._netlist.numbers import read_number, unit_warning
from fracore.circuits._netlist.statements import Statement
from fracore.circuits._netlist.subcircuits import Scope
from fracore.io.logs import check_unit, columns_named_for_time
from fracore.io.tables import Table
from fracore.io.text import plain_lines

PWL_WORDS = ("file", "repeat", "endrepeat")
# A semicolon before a number separates cells, and starts no comment.
_COMMENT = re.compile(r"^\s*[*#;].*|;\s*[^-+−.,\d\s\"].*")
_REPEAT_FORM = "write REPEAT FOR count (points) ENDREPEAT, or REPEAT FOREVER (points) ENDREPEAT"


class Point(NamedTuple):
    """A corner as it is written. A time that `is_relative` counts from the corner before."""

    time: float
    value: float
    is_relative: bool = False


class Corners:
    """The corners of one PWL. `repeat` is the time from which they repeat for ever, if they do."""

    def __init__(self, words: list[str], statement: Statement, scope: Scope) -> None:
        self.times: list[float] = []
        self.values: list[float] = []
        self.repeat: float | None = None
        self._words = deque(words)
        self._statement = statement
        self._scope = scope
        while self._words:
            if self.repeat is not None:
                raise ValueError("nothing can follow REPEAT FOREVER; remove the later points")
            if self._take("repeat"):
                self._read_repeat()
            elif self._take("endrepeat"):
                raise ValueError(_REPEAT_FORM)
            else:
                self._append(self._read_points(), origin=0.0)

    def _take(self, keyword: str) -> bool:
        """Consume the next word if it is this one."""
        is_next = bool(self._words) and self._words[0].lower() == keyword
        if is_next:
            self._words.popleft()
        return is_next

    def _number(self, word: str) -> float:
        return self._scope.parameters.number(word.removeprefix("+") or word, self._statement)

    def _read_points(self) -> list[Point]:
        """Read a file, or the pairs up to the next keyword."""
        if self._take("file"):
            if not self._words:
                raise ValueError("write PWL file=name")
            path, text = read_named_file(self._words.popleft().strip("\"'"), self._statement)
            self._scope.data_files[path] = None
            return _points_in_file(text, path, self._statement)
        words = []
        while self._words and self._words[0].lower() not in PWL_WORDS:
            word = self._words.popleft()
            # The sign of +{formula} is a token of its own.
            words.append(word + self._words.popleft() if word == "+" and self._words else word)
        if len(words) % 2:
            raise ValueError(f"PWL takes pairs of a time and a value, got {len(words)} numbers")
        times = words[::2]
        relative = _which_are_relative(times, follows_points=bool(self.times))
        if not any(relative) and any(time[0] == "+" for time in times[1:]):
            self._statement.warn(
                "the first time has a sign, so times with + are absolute, as in ngspice; for "
                "LTspice's relative times, write the first without one"
            )
        numbers = list(map(self._number, words))
        return list(map(Point, numbers[::2], numbers[1::2], relative))

    def _read_repeat(self) -> None:
        is_endless = self._take("forever")
        if is_endless:
            # The first cycle may start from another value than the later ones.
            count = 2.0
        elif self._take("for") and self._words:
            count = self._number(self._words.popleft())
        else:
            raise ValueError(_REPEAT_FORM)
        if count < 1 or not count.is_integer():
            raise ValueError(f"REPEAT FOR needs a whole number above 0, got {count:g}")
        points = self._read_points()
        if self._take("repeat"):
            raise ValueError("a REPEAT within a REPEAT is not supported; write the inner one out")
        if not (points and self._take("endrepeat")):
            raise ValueError(_REPEAT_FORM)
        if len(self.times) + count * len(points) > limits.MOST_POINTS:
            raise ValueError(f"a PWL passes the limit of {limits.MOST_POINTS:,} points")
        for _ in range(int(count)):
            origin = self.times[-1] if self.times else 0.0
            self._append(points, origin=origin)
        if is_endless:
            self.repeat = origin

    def _append(self, points: list[Point], *, origin: float) -> None:
        """Add points whose absolute times count from `origin`."""
        for time, value, is_relative in points:
            start = self.times[-1] if is_relative and self.times else origin
            # In decimals, the sum is the time that a user would write, and that r= may name.
            self.times.append(float(Decimal(repr(start)) + Decimal(repr(time))) if start else time)
            self.values.append(value)


def _which_are_relative(times: list[str], *, follows_points: bool = False) -> list[bool]:
    """Tell which times are relative: those with a +, unless the very first has a sign too."""
    signs_are_plain = bool(times) and times[0][0] in "+-−" and not follows_points
    return [time[0] == "+" and not signs_are_plain for time in times]


def _points_in_file(text: str, path: Path, statement: Statement) -> list[Point]:
    """Read LTspice's pairs of SPICE numbers, or else a table of two columns, as a log is read."""
    lines = (_COMMENT.sub("", line) for line in plain_lines(text).split("\n"))
    rows = [row for line in lines if (row := line.replace(",", " ").split())]
    words = [word for row in rows for word in row]
    if not words:
        raise ValueError(f"{path} has no points; write a time and a value on each line")
    is_one_list = len(rows) == 1 and len(words) % 2 == 0 and "," not in text
    if is_one_list or all(len(row) == 2 for row in rows):
        numbers = [number for number in map(read_number, words) if number is not None]
        if len(numbers) == len(words):
            for time in words[::2]:
                if warning := unit_warning(time, henries=False):
                    statement.warn(f"in {path}, {warning}")
            return list(map(Point, numbers[::2], numbers[1::2], _which_are_relative(words[::2])))

    table = Table(text, str(path))
    if table.width != 2:
        raise ValueError(
            f"{excerpt(str(path))} has {table.width} columns, and a PWL file has two: the time "
            "and the value"
        )
    time_column, value_column = (1, 0) if columns_named_for_time(table) == [1] else (0, 1)
    check_unit(table, time_column, "seconds")
    check_unit(table, value_column, "volts" if statement.keyword[0] == "v" else "amperes")
    times, values = table.times(time_column), table.numbers(value_column)
    return list(map(Point, times.tolist(), values.tolist()))
