"""Finding a spectrum in a table: ``--columns f,re,im``, or else by the columns' names."""

import re
from typing import NamedTuple

import numpy as np

from fracore._arrays import Complex, Real
from fracore._errors import warn
from fracore.io.tables import Table, TableError

_MINUS = ("-", "−", "–")
_UNIT = r"(?:[kmuµμ]?(?:ohms?|ω))?"
# Matched against names in lower case, without spaces, brackets, slashes or signs.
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


class Spectrum(NamedTuple):
    """Hertz and ohms, with words for where they came from."""

    frequency: Real
    impedance: Complex
    origin: str


def read_spectrum(table: Table, columns: str | None, scale: float | None) -> Spectrum:
    """Read the columns given or found. A minus before the last one's name turns its sign."""
    places, turned = _given(table, columns) if columns is not None else (_found(table), False)
    if len(set(places)) < 3:
        raise TableError(f"--columns must name three different columns, got {columns!r}")
    names = ["".join(table.names[k : k + 1]).strip() for k in places]
    turned = turned or names[2].lower().startswith((*_MINUS, "neg", "minus"))
    frequency, real, imaginary = map(table.numbers, places)
    words = list(map(table.describe, places))
    for wrong, cause in (
        (frequency <= 0, f"the frequency in {words[0]} is not above 0"),
        ((real == 0) & (imaginary == 0), "the impedance is 0"),
    ):
        for k in np.flatnonzero(wrong)[:1].tolist():
            raise TableError(f"{table.source}, row {table.row(k)}: {cause}; remove the row")
    if _NOT_HERTZ.search(f"{names[0]} {table.unit(places[0])}"):
        warn(f"{words[0]} of {table.source} seems not to be in hertz, but is read so; convert it")
    if scale is None and _NOT_OHMS.fullmatch(unit := table.unit(places[1])):
        warn(
            f"{words[1]} of {table.source} seems to be in {unit}, but is read as ohms; use --scale"
        )
    impedance = (real + (-1j if turned else 1j) * imaginary).astype(complex) * (scale or 1)
    origin = (
        f"hertz from {words[0]}, Re Z from {words[1]}, {'-' * turned}Im Z from {words[2]}; "
        f"|Z| runs from {np.abs(impedance).min():.3g} to {np.abs(impedance).max():.3g} ohms"
    )
    return Spectrum(frequency, impedance, origin)


def _given(table: Table, columns: str) -> tuple[list[int], bool]:
    names = [name.strip() for name in columns.split(",")]
    if len(names) != 3:
        raise ValueError(
            "--columns takes the frequency, the real part and the imaginary part, as in 1,2,3; "
            f"got {columns!r}"
        )
    places = [table.find(name) for name in names[:2]]
    try:
        return [*places, table.find(names[2])], False
    except TableError:
        if not names[2].startswith(_MINUS):
            raise
        return [*places, table.find(names[2][1:])], True


def _found(table: Table) -> list[int]:
    names = [re.sub(r"[^\w']|_", "", name.translate(_PRIMES).lower()) for name in table.names]
    found = {
        role: [k for k, name in enumerate(names) if pattern.fullmatch(name)]
        for role, pattern in _NAMES.items()
    }
    if len(found["frequency"]) > 1:
        # Instruments also log the limits of the sweep, and the frequency that was asked for.
        varying = [k for k in found["frequency"] if np.ptp(table.numbers(k))] or found["frequency"]
        found["frequency"] = [k for k in varying if names[k].startswith("act")] or varying
    remedy = "name the frequency, the real part and the imaginary part with --columns"
    for role, places in found.items():
        if len(places) > 1:
            first, second = map(table.describe, places[:2])
            raise TableError(f"the {role} in {table.source} may be {first} or {second}; {remedy}")
    if all(found.values()):
        return [places[0] for places in found.values()]
    if any(map(_POLAR.search, table.names)) and not (found["real part"] or found["imaginary part"]):
        raise TableError(
            f"{table.source} seems to hold a modulus and a phase; convert them to real and "
            f"imaginary parts, or {remedy}"
        )
    if table.width == 3 and all(places in ([], [k]) for k, places in enumerate(found.values())):
        return [0, 1, 2]
    missing = next(role for role, places in found.items() if not places)
    raise TableError(
        f"no name tells which of the {table.width} columns of {table.source} is the {missing}; "
        f"{remedy}, as in --columns 1,2,3"
    )
