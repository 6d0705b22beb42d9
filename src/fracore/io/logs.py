"""Measured logs: which column is the time, and whether the units are those needed."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from fracore._arrays import Real
from fracore._errors import warn
from fracore.io.tables import Table, TableError, read_table

_TIME = re.compile(
    r"(?:t|time)(?:[ _/]*[(\[]?(?:[muµμn]?s|sec|seconds|min|h)[)\]]?)?", re.IGNORECASE
)
_UNITS = {"seconds": "s|sec|seconds?", "volts": "V|[Vv]olts?", "amperes": "A|[Aa]mp(?:ere)?s?"}
_OTHER_UNIT = re.compile(
    r"(?:[kmuµμn]|milli|micro)(?:s|sec|seconds?|a|amps?|v|volts?)|min(?:ute)?s?|h|hrs?|hours?"
    r"|days?|[kmuµμn]?(?:a\s?/.+|ah|wh?)|c-?rate",
    re.IGNORECASE,
)


class Feed(NamedTuple):
    """A source, and the column that drives it. The column is None if it was left out.

    `unit` is the one in which the source takes its values.
    """

    source: str
    path: Path
    column: str | None
    unit: Literal["volts", "amperes"]


def read_logs(feeds: Sequence[Feed], time: str | None) -> tuple[Real, dict[str, Real]]:
    """Return the times that the logs share, and the samples of each source."""
    tables = {path: read_table(path) for path in dict.fromkeys(feed.path for feed in feeds)}
    clocks = {path: _clock(t) if time is None else t.find(time) for path, t in tables.items()}
    first, *others = tables
    times = tables[first].times(clocks[first])
    for path in others:
        if not np.array_equal(tables[path].times(clocks[path]), times):
            raise TableError(f"{first} and {path} have different times; put both on one clock")
    samples: dict[str, Real] = {}
    for source, path, column, unit in feeds:
        table, clock = tables[path], clocks[path]
        if source.lower() in map(str.lower, samples):
            raise ValueError(f"--input names the source {source} twice; keep one")
        if column is None and table.width != 2:
            raise TableError(f"{path} has {table.width} columns; choose one, as in {path}:2")
        index = 1 - clock if column is None else table.find(column)
        if index == clock and time is None:
            raise TableError(
                f"{table.describe(index)} of {path} would be both the time and the value of "
                f"{source}; name the time with --time"
            )
        samples[source] = table.numbers(index)
        _check_unit(table, clock, "seconds")
        _check_unit(table, index, unit)
    return times, samples


def _clock(table: Table) -> int:
    """Return the column whose name says that it is the time, or else the first."""
    plain = [k for k, name in enumerate(table.names) if _TIME.fullmatch(name)]
    named = [k for k, name in enumerate(table.names) if "time" in name.lower()]
    # A column of dates is no rival to one of seconds.
    named = [k for k in named if table.is_numeric(k)] or named
    # A lone T beside a column called time is a temperature.
    found = [k for k in plain if k in named] or sorted({*plain, *named})
    if found == [k for k in found if table.names[k] == "T"] and found != [0]:
        found = []
    if len(found) > 1:
        raise TableError(
            f"the time in {table.source} may be {table.describe(found[0])} or "
            f"{table.describe(found[1])}; name it with --time"
        )
    if (table.names or table.misfit) and not found:
        warn(f"{table.describe(0)} of {table.source} is taken for the time; --time names another")
    return found[0] if found else 0


def _check_unit(table: Table, index: int, needed: str) -> None:
    unit = table.unit(index)
    mistaken = any(re.fullmatch(_UNITS[other], unit) for other in _UNITS.keys() - {needed})
    if mistaken or _OTHER_UNIT.fullmatch(unit):
        warn(
            f"{table.describe(index)} of {table.source} seems to be in {unit}, but is read as "
            f"{needed}; {'choose another column' if mistaken else 'convert it'}"
        )
