"""Measured logs: which column is the time, and whether the units are those needed."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from fracore._arrays import Real
from fracore._errors import warn
from fracore.io.rows import TableError
from fracore.io.tables import Table, read_table

# The name t or time, with nothing after it but a unit.
_PLAIN_TIME = re.compile(
    r"(?:t|time)(?:[ _/]*[(\[]?(?:[muµμn]?s|sec|seconds|min|h)[)\]]?)?", re.IGNORECASE
)
_UNITS = {"seconds": "s|sec|seconds?", "volts": "V|[Vv]olts?", "amperes": "A|[Aa]mp(?:ere)?s?"}
_UNIT_TO_CONVERT = re.compile(
    r"(?:[kmuµμn]|milli|micro)(?:s|sec|seconds?|a|amps?|v|volts?)|min(?:ute)?s?|h|hrs?|hours?"
    r"|days?|[kmuµμn]?(?:a\s?/.+|ah|wh?)|c-?rate",
    re.IGNORECASE,
)


class LoggedInput(NamedTuple):
    """A source, and the column that drives it. The column is None if it was left out.

    `unit` is the one in which the source takes its values, if that is known.
    """

    source: str
    path: Path
    column: str | None
    unit: Literal["volts", "amperes"] | None = None


def read_logs(inputs: Sequence[LoggedInput], time: str | None) -> tuple[Real, dict[str, Real]]:
    """Return the times that the logs share, and the samples of each source.

    `time` is the column of times, or None if it is to be found by its name.
    """
    paths = dict.fromkeys(logged.path for logged in inputs)
    tables = {path: read_table(path) for path in paths}
    time_columns = {
        path: _find_time_column(table) if time is None else table.find(time)
        for path, table in tables.items()
    }
    times = _shared_times(tables, time_columns)
    samples: dict[str, Real] = {}
    for source, path, column, unit in inputs:
        table, time_column = tables[path], time_columns[path]
        if source.lower() in map(str.lower, samples):
            raise ValueError(f"--input names the source {source} twice; keep one")
        index = _other_column(table, time_column) if column is None else table.find(column)
        if index == time_column and time is None:
            raise TableError(
                f"{table.describe(index)} of {path} would be both the time and the value of "
                f"{source}; name the time with --time"
            )
        samples[source] = table.numbers(index)
        check_unit(table, time_column, "seconds")
        if unit is not None:
            check_unit(table, index, unit)
    return times, samples


def _shared_times(tables: dict[Path, Table], time_columns: dict[Path, int]) -> Real:
    first, *others = tables
    times = tables[first].times(time_columns[first])
    for path in others:
        if not np.array_equal(tables[path].times(time_columns[path]), times):
            raise TableError(f"{first} and {path} have different times; put both on one clock")
    return times


def _other_column(table: Table, time_column: int) -> int:
    """Return the column beside the times, in a table of two."""
    if table.width != 2:
        path = table.source
        raise TableError(f"{path} has {table.width} columns; choose one, as in {path}:2")
    return 1 - time_column


def _find_time_column(table: Table) -> int:
    """Return the column whose name says that it is the time, or else the first."""
    found = columns_named_for_time(table)
    if len(found) > 1:
        raise TableError(
            f"the time in {table.source} may be {table.describe(found[0])} or "
            f"{table.describe(found[1])}; name it with --time"
        )
    if found:
        return found[0]
    if table.names or table.has_shifted_header:
        warn(f"{table.describe(0)} of {table.source} is taken for the time; --time names another")
    return 0


def columns_named_for_time(table: Table) -> list[int]:
    """Return the columns whose names suggest the time."""
    plain = [k for k, name in enumerate(table.names) if _PLAIN_TIME.fullmatch(name)]
    with_word = [k for k, name in enumerate(table.names) if "time" in name.lower()]
    # A column of numbers is preferred to one of dates.
    with_word = [k for k in with_word if table.is_numeric(k)] or with_word
    # A plain "time" is preferred both to "step time" and to "t".
    found = [k for k in plain if k in with_word] or sorted({*plain, *with_word})
    # A capital T is a temperature, unless it is the first column and the only candidate.
    if found != [0] and all(table.names[k] == "T" for k in found):
        return []
    return found


def check_unit(table: Table, index: int, needed: str) -> None:
    """Warn if a column's labels suggest another unit than the one that is needed."""
    unit = table.unit(index)
    if any(re.fullmatch(_UNITS[other], unit) for other in _UNITS.keys() - {needed}):
        remedy = "choose another column"
    elif _UNIT_TO_CONVERT.fullmatch(unit):
        remedy = "convert it"
    else:
        return
    warn(
        f"{table.describe(index)} of {table.source} seems to be in {unit}, but is read as "
        f"{needed}; {remedy}"
    )
