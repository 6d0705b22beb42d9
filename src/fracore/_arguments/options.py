"""Options that are words or flags."""

import numpy as np


def check_choice(value: object, name: str, choices: tuple[str, ...]) -> None:
    """Refuse an option that is not one of the given words."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, got {value!r}")


def check_flag(value: object, name: str) -> None:
    """Refuse an option that is not True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
