"""SPICE's numbers, with their scale factors and units."""

import math
import re

from fracore._text import excerpt

_POWERS = {"t": 12, "g": 9, "meg": 6, "k": 3, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15}
_POWERS |= {"µ": -6, "μ": -6, "r": 0, "mil": 0, "": 0}
# A thousandth of an inch, in metres.
_MIL = 25.4e-6
# A unit is plain letters, so that a µ in an unknown code page is refused and not ignored.
_NUMBER = re.compile(
    r"""
    (?P<sign>[-+]?)
    (?:
        # A scale factor in place of the decimal point, as in 4k7.
        (?P<whole>[0-9]++) (?P<point>meg|[tgkmuµμnpfr]) (?P<fraction>[0-9]++)
        # Digits, an exponent and a scale factor, as in 4.7e-3k.
      | (?P<digits>[0-9]++\.?[0-9]*+|\.[0-9]++) (?:[ed](?P<power>[-+]?[0-9]{1,6}))?
        (?!e) (?P<scale>meg|mil|[tgkmuµμnpf]|)
    )
    (?P<unit>[a-zω°]*+(?:/[a-z]++)?)
    """,
    re.VERBOSE,
)
_FARADS = re.compile(r"[-+]?[0-9.]++(?:e[-+]?[0-9]++)?f(?:arads?)?", re.IGNORECASE)
_MEGA = re.compile(r"([-+]?[0-9.]++)M(?i:hz|ohms?|ω)")
_LONG_TIME = re.compile(r"([0-9.]++)(min(?:ute)?s?|h|hrs?|hours?|days?)", re.IGNORECASE)
_SECONDS = {"m": 60, "h": 3600, "d": 86400}


def read_number(word: str) -> float | None:
    """Return the value of a word such as ``4.7kOhm``, or None if it is no number."""
    found = _NUMBER.fullmatch(word.lower().replace("−", "-"))
    if not found or found["unit"].startswith("/"):
        return None
    scale = found["point"] or found["scale"]
    digits = found["digits"] or f"{found['whole']}.{found['fraction']}"
    exponent = int(found["power"] or 0) + _POWERS[scale]
    # There is only one rounding, so that 4.7n and 4.7e-9 are the same double.
    value = float(f"{found['sign']}{digits}e{exponent}")
    if math.isinf(value):
        raise ValueError(f"{excerpt(word)} is too large for double precision")
    return value * _MIL if scale == "mil" else value


def farad_warning(word: str) -> str | None:
    """Return a warning for a number that looks like farads."""
    if not _FARADS.fullmatch(word):
        return None
    digits = excerpt(word.lower().partition("f")[0])
    return (
        f"{excerpt(word)} is {digits} femtofarads in SPICE, and is read so; write {digits} for "
        f"farads, or {digits}fF"
    )


def unit_warning(word: str, *, henries: bool) -> str | None:
    """Return a warning for a number whose unit SPICE reads otherwise than people do.

    With `henries`, the number is an inductance, so H does not suggest hours.
    """
    if found := _MEGA.fullmatch(word):
        digits = excerpt(found[1])
        return (
            f"M is milli in SPICE, and {excerpt(word)} is read so; write {digits}Meg for mega, or "
            f"{digits}m"
        )
    if found := _LONG_TIME.fullmatch(word):
        digits, unit = found.groups()
        if henries and unit in ("h", "H"):
            return None
        seconds = _SECONDS[unit[0].lower()]
        return (
            f"SPICE has no minutes, hours or days, and {excerpt(word)} is read as "
            f"{read_number(word):g}; write {{{excerpt(digits)}*{seconds}}} for that time in seconds"
        )
    return None
