"""Copies of systems that share no computed results with their originals."""

import copy
from functools import cached_property
from typing import TypeVar

_Value = TypeVar("_Value")


def fresh_copy(value: _Value) -> _Value:
    """Return a copy of one of fracore's objects that has worked nothing out yet.

    A system keeps what it has found, such as its poles. On a copy, a reference call neither uses
    what compiled kernels found nor leaves its own results to them. Each `cached_property` is
    forgotten, at any depth, and so is whatever a class leaves out of its pickles. Arrays and
    other people's objects are shared.
    """
    kind = type(value)
    if not any(base.__module__.startswith("fracore.") for base in kind.__mro__):
        return value
    fresh = copy.copy(value)
    if fresh is value or not hasattr(fresh, "__dict__"):
        return value
    attributes = vars(fresh)
    for name in list(attributes):
        if isinstance(getattr(kind, name, None), cached_property):
            del attributes[name]
        else:
            attributes[name] = fresh_copy(attributes[name])
    return fresh
