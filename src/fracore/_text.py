"""Text for messages and plots."""

from collections.abc import Iterable, Mapping


def excerpt(text: str, most: int = 80) -> str:
    """Return the start of a user's text, fit to show on one line of a terminal."""
    shown = "".join(map(_printable, text[:most]))
    return shown + ("..." if len(text) > most else "")


def _printable(character: str) -> str:
    if character.isprintable():
        return character
    return " " if character.isspace() else "?"


def listed(names: Iterable[str], most: int = 8) -> str:
    """Return names as words: "A, B and C". If there are too many, the last words count the rest."""
    words = list(names)
    if len(words) > most:
        shown = most - 1
        words[shown:] = [f"{len(words) - shown} more"]
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def capitalized(text: str) -> str:
    """Return text with a capital first letter. Unlike `str.capitalize`, keep the rest as it is."""
    return text[:1].upper() + text[1:]


def plural(noun: str, count: int) -> str:
    """Return a regular noun in the form that goes with a count."""
    return noun if count == 1 else noun + "s"


def counted(count: int, noun: str) -> str:
    """Return words such as "1 state" or "2 states"."""
    return f"{count} {plural(noun, count)}"


def assignments(values: Mapping[str, float]) -> str:
    """Return named numbers as in ``r=1000, temp=50``."""
    return ", ".join(f"{name}={value:.12g}" for name, value in values.items())
