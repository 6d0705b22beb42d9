"""Finding a spectrum in a table: ``--columns f,re,im``, or else by the columns' names."""

import re
from typing import NamedTuple

import numpy as np

from fracore._arrays import Complex, Mask, Real
from fracore._errors import warn
from fracore.io.rows import TableError
from fracore.io.tables import Table

_MINUS = ("-", "−", "–")
_UNIT = r"(?:[kmuµμ]?(?:ohms?|ω))?"
# These are matched against the results of `_bare_name`.
_NAMES = {
    "frequency": re.compile(r".*fre[qk].*|f|f?[kmuµμ]?hz"),
    "real part": re.compile(rf"(?:z?(?:re|real|realpart)z?|z'|zprime|zr)a?[0-9]?{_UNIT}"),
    "imaginary part": re.compile(
        rf"(?:neg|minus)?(?:z?(?:im|img|imag|imaginary|imaginarypart)z?|z''|zi)b?[0-9]?{_UNIT}"
    ),
}
_PRIMES = str.maketrans({"′": "'", "’": "'", "″": "''", '"': "''", "”": "''"})
_POLAR = re.compile(r"\|z\||mod|mag|abs|betrag|phase|phi|phz|theta|angle|deg", re.IGNORECASE)
_NOT_HERTZ = re.compile(r"[kmuµμ]hz|rad|omega|ω|log", re.IGNORECASE)
_NOT_OHMS = re.compile(r"(?:[kmuµμ]|milli|kilo|mega?)(?:ohms?|ω)", re.IGNORECASE)
_REMEDY = "name the frequency, the real part and the imaginary part with --columns"


class Spectrum(NamedTuple):
    """Frequencies in hertz and impedances in ohms. `origin` says which columns they came from."""

    frequency: Real
    impedance: Complex
    origin: str


class _Columns(NamedTuple):
    """The indices of a spectrum's columns."""

    frequency: int
    real: int
    imaginary: int


def read_spectrum(table: Table, columns: str | None, scale: float | None) -> Spectrum:
    """Read the columns given or found. A minus before the last one's name changes its sign."""
    if columns is None:
        indices, is_negated = _find_columns(table), False
    else:
        indices, is_negated = _given_columns(table, columns)
    if len(set(indices)) < len(indices):
        raise TableError(f"--columns must name three different columns, got {columns!r}")
    if table.name(indices.imaginary).strip().lower().startswith((*_MINUS, "neg", "minus")):
        is_negated = True
    frequency, real, imaginary = map(table.numbers, indices)
    frequency_label, real_label, imaginary_label = map(table.describe, indices)
    _refuse_rows(table, frequency <= 0, f"the frequency in {frequency_label} is not above 0")
    _refuse_rows(table, (real == 0) & (imaginary == 0), "the impedance is 0")
    _warn_unless_hertz(table, indices.frequency)
    if scale is None:
        _warn_unless_ohms(table, indices.real)
    imaginary_unit = -1j if is_negated else 1j
    impedance = (real + imaginary_unit * imaginary).astype(complex) * (scale or 1)
    sign = "-" if is_negated else ""
    modulus = np.abs(impedance)
    origin = (
        f"hertz from {frequency_label}, Re Z from {real_label}, {sign}Im Z from {imaginary_label}; "
        f"|Z| runs from {modulus.min():.3g} to {modulus.max():.3g} ohms"
    )
    return Spectrum(frequency, impedance, origin)


def _refuse_rows(table: Table, wrong: Mask, cause: str) -> None:
    if wrong.any():
        row = table.row(int(np.argmax(wrong)))
        raise TableError(f"{table.source}, row {row}: {cause}; remove the row")


def _warn_unless_hertz(table: Table, index: int) -> None:
    if _NOT_HERTZ.search(f"{table.name(index)} {table.unit(index)}"):
        warn(
            f"{table.describe(index)} of {table.source} seems not to be in hertz, but is read so; "
            "convert it"
        )


def _warn_unless_ohms(table: Table, index: int) -> None:
    unit = table.unit(index)
    if _NOT_OHMS.fullmatch(unit):
        warn(
            f"{table.describe(index)} of {table.source} seems to be in {unit}, but is read as "
            "ohms; use --scale"
        )


def _given_columns(table: Table, columns: str) -> tuple[_Columns, bool]:
    """Return the columns of ``--columns``, and whether a minus was put before the last."""
    names = [name.strip() for name in columns.split(",")]
    if len(names) != 3:
        raise ValueError(
            "--columns takes the frequency, the real part and the imaginary part, as in 1,2,3; "
            f"got {columns!r}"
        )
    frequency, real = map(table.find, names[:2])
    last = names[2]
    try:
        # The minus may be part of the column's own name.
        return _Columns(frequency, real, table.find(last)), False
    except TableError:
        if not last.startswith(_MINUS):
            raise
        return _Columns(frequency, real, table.find(last[1:])), True


def _bare_name(name: str) -> str:
    """Return a name in lower case, with only its letters, digits and primes."""
    return re.sub(r"[^\w']|_", "", name.translate(_PRIMES).lower())


def _find_columns(table: Table) -> _Columns:
    """Return the columns that their names point to, or else those of a table of three."""
    names = list(map(_bare_name, table.names))
    candidates = {
        role: [k for k, name in enumerate(names) if pattern.fullmatch(name)]
        for role, pattern in _NAMES.items()
    }
    if len(candidates["frequency"]) > 1:
        candidates["frequency"] = _measured_frequencies(table, candidates["frequency"])
    found = {}
    for role, indices in candidates.items():
        if len(indices) > 1:
            first, second = map(table.describe, indices[:2])
            raise TableError(f"the {role} in {table.source} may be {first} or {second}; {_REMEDY}")
        if indices:
            found[role] = indices[0]
    missing = [role for role in _NAMES if role not in found]
    if not missing:
        return _Columns(*found.values())
    has_cartesian_part = "real part" in found or "imaginary part" in found
    if not has_cartesian_part and any(map(_POLAR.search, table.names)):
        raise TableError(
            f"{table.source} seems to hold a modulus and a phase; convert them to real and "
            f"imaginary parts, or {_REMEDY}"
        )
    is_in_usual_order = all(found[role] == k for k, role in enumerate(_NAMES) if role in found)
    if table.width == 3 and is_in_usual_order:
        return _Columns(0, 1, 2)
    raise TableError(
        f"no name tells which of the {table.width} columns of {table.source} is the {missing[0]}; "
        f"{_REMEDY}, as in --columns 1,2,3"
    )


def _measured_frequencies(table: Table, indices: list[int]) -> list[int]:
    """Narrow down several columns of frequencies.

    Instruments also log the limits of the sweep, which are constant, and the frequency that was
    asked for beside the actual one.
    """
    varying = [k for k in indices if np.ptp(table.numbers(k)) > 0] or indices
    actual = [k for k in varying if _bare_name(table.name(k)).startswith("act")]
    return actual or varying
