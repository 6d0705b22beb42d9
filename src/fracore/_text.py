"""Text for messages and plots."""


def excerpt(text: str, most: int = 80) -> str:
    """Return the start of a user's text, fit to show on one line of a terminal."""
    shown = "".join(map(_printable, text[:most]))
    return shown + ("..." if len(text) > most else "")


def _printable(character: str) -> str:
    if character.isprintable():
        return character
    return " " if character.isspace() else "?"


def plural(noun: str, count: int) -> str:
    """Return a regular noun in the form that goes with a count."""
    return noun if count == 1 else noun + "s"


def counted(count: int, noun: str) -> str:
    """Return words such as "1 state" or "2 states"."""
    return f"{count} {plural(noun, count)}"
