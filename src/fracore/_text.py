"""Users' text, as messages and plots may show it."""


def excerpt(text: str, most: int = 80) -> str:
    """Return the start of some text, fit to show on one line of a terminal."""
    shown = "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text[:most])
    return shown + ("..." if len(text) > most else "")
