"""The hot loops, and the choice among their versions.

Each kernel is written twice: ``numpy/name.py`` specifies it, and ``name.pyx`` is compiled once for
each instruction set. NumPy counts as one more instruction set. Callers look a kernel up at the
call, as in ``_kernels.modes.sum_modes(...)``, and get the set that

1. `instruction_set` has chosen for their thread, or else
2. the environment variable FRACORE_KERNELS names, or else
3. is the fastest that loads.

Kernels check nothing, and compiled ones hold no GIL. Their callers validate, and cut long work into
pieces (see `pieces`) so that Ctrl-C is answered in between.
"""

import functools
import importlib
import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import numpy as np

from fracore._arrays import Real
from fracore._errors import warn

if TYPE_CHECKING:
    from fracore._kernels.numpy import averages as averages
    from fracore._kernels.numpy import blocks as blocks
    from fracore._kernels.numpy import cells as cells
    from fracore._kernels.numpy import differences as differences
    from fracore._kernels.numpy import discrete as discrete
    from fracore._kernels.numpy import mittag_leffler as mittag_leffler
    from fracore._kernels.numpy import mittag_leffler_rational as mittag_leffler_rational
    from fracore._kernels.numpy import modes as modes
    from fracore._kernels.numpy import panels as panels
    from fracore._kernels.numpy import piecewise as piecewise
    from fracore._kernels.numpy import quadrature as quadrature
    from fracore._kernels.numpy import resolvent as resolvent
    from fracore._kernels.numpy import samples as samples
    from fracore._kernels.numpy import series as series
    from fracore._kernels.numpy import sparse_lanes as sparse_lanes
    from fracore._kernels.numpy import spectral as spectral
    from fracore._kernels.numpy import steps as steps
    from fracore._kernels.numpy import weights as weights

KERNELS = (
    "averages",
    "blocks",
    "cells",
    "differences",
    "discrete",
    "mittag_leffler",
    "mittag_leffler_rational",
    "modes",
    "panels",
    "piecewise",
    "quadrature",
    "resolvent",
    "samples",
    "series",
    "sparse_lanes",
    "spectral",
    "steps",
    "weights",
)
INSTRUCTION_SETS = ("numpy", "portable", "avx2", "avx512")
"""Slowest first."""

_OPERATIONS_IN_A_PIECE = 1e8

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def pieces(count: int, operations_each: float, multiple: int = 1) -> Iterator[slice]:
    """Cut ``range(count)`` into slices that each take a fraction of a second."""
    if 0 < count * operations_each <= _OPERATIONS_IN_A_PIECE:
        return iter((slice(0, count),))
    size = multiple * max(1, int(_OPERATIONS_IN_A_PIECE / (max(operations_each, 1) * multiple)))
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def aligned(*shape: int) -> Real:
    """Return zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    space = np.zeros(size + 7)
    start = -space.__array_interface__["data"][0] // 8 % 8
    return space[start : start + size].reshape(shape)


def aligned_copy(values: Real) -> Real:
    """Return a contiguous copy that is `aligned`."""
    copy = aligned(*values.shape)
    copy[...] = values
    return copy


class _ThisThread(threading.local):
    choice: str | None = None


_this_thread = _ThisThread()
# Guards `_open_choices`, and the kernels that are kept as attributes of this module.
_lock = threading.RLock()
_open_choices = 0
_warned = False


@contextmanager
def instruction_set(name: str) -> Iterator[None]:
    """Run the calling thread's kernels on one of `INSTRUCTION_SETS`."""
    global _open_choices
    before = _this_thread.choice
    with _lock:
        _open_choices += 1
        for kernel in KERNELS:
            globals().pop(kernel, None)
    try:
        _this_thread.choice = name
        yield
    finally:
        _this_thread.choice = before
        with _lock:
            _open_choices -= 1


def keep_choice(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Bind a function to this thread's choice of kernels, for a call later or in another thread.

    The result can be pickled if the function can.
    """
    if _this_thread.choice is None:
        return function
    return functools.partial(_call_on, _this_thread.choice, function)


def _call_on(name: str, function: Callable[..., _Result], /, *args: Any, **kwargs: Any) -> _Result:
    with instruction_set(name):
        return function(*args, **kwargs)


def cache_for_each_choice(
    maxsize: int,
) -> Callable[[Callable[..., _Result]], Callable[..., _Result]]:
    """Return an `lru_cache` for a function that runs kernels: no set gets another's results."""

    def decorate(function: Callable[..., _Result]) -> Callable[..., _Result]:
        @functools.lru_cache(maxsize)
        def cached(choice: str | None, *args: Any) -> _Result:
            return function(*args)

        @functools.wraps(function)
        def call(*args: Any) -> _Result:
            return cached(_this_thread.choice, *args)

        return call

    return decorate


def available() -> list[str]:
    """Return the instruction sets on which all kernels load here, slowest first."""
    return [name for name in INSTRUCTION_SETS if all(_loads(kernel, name) for kernel in KERNELS)]


def in_use() -> list[str]:
    """Return the calling thread's instruction set, or several if some builds do not load."""
    used = {_set_for(kernel) for kernel in KERNELS}
    return [name for name in reversed(INSTRUCTION_SETS) if name in used]


def _set_for(kernel: str) -> str:
    return _this_thread.choice or _from_environment() or _fastest(kernel)


@functools.cache
def _from_environment() -> str | None:
    name = os.environ.get("FRACORE_KERNELS")
    if not name:
        return None
    # Not a ValueError, which some callers of kernels take to mean that a method does not apply.
    if name not in INSTRUCTION_SETS:
        raise ImportError(
            f"FRACORE_KERNELS must be {', '.join(INSTRUCTION_SETS)} or unset, got {name!r}"
        )
    if name != "numpy" and not all(_loads(kernel, name) for kernel in KERNELS):
        raise ImportError(
            f"FRACORE_KERNELS is {name!r}, but this machine and installation run only "
            f"{', '.join(available())}. Unset it to get the fastest kernels that load."
        )
    return name


@functools.cache
def _fastest(kernel: str) -> str:
    return next((name for name in reversed(_compiled_sets()) if _loads(kernel, name)), "numpy")


@functools.cache
def _compiled_sets() -> list[str]:
    """Return the compiled sets that this processor is known to run, slowest first."""
    try:
        from fracore._kernels import cpu
    except ImportError:
        return ["portable"]
    return cpu.supported()


def _loads(kernel: str, name: str) -> bool:
    with suppress(ImportError):
        _load(kernel, name)
        return True
    return False


@functools.cache
def _load(kernel: str, name: str) -> ModuleType:
    if name == "numpy":
        return importlib.import_module(f"{__name__}.numpy.{kernel}")
    # Merely importing a build may execute instructions that the processor lacks.
    if name not in _compiled_sets():
        raise ImportError(f"this processor does not run the {name} kernels")
    return importlib.import_module(f"{__name__}.{kernel}_{name}")


def _warn_once_of_slowness(kernel: str) -> None:
    global _warned
    with _lock:
        first, _warned = not _warned, True
    if first:
        warn(
            f"fracore could not load its compiled kernel {kernel!r}. It uses NumPy wherever one is "
            "missing, which is as accurate but far slower. Reinstall fracore, or set "
            "FRACORE_KERNELS=numpy to silence this warning.",
            RuntimeWarning,
        )


def _look_up(kernel: str) -> ModuleType:
    if kernel not in KERNELS:
        raise AttributeError(f"module {__name__!r} has no attribute {kernel!r}")
    name = _set_for(kernel)
    if name == "numpy" and not (_this_thread.choice or _from_environment()):
        _warn_once_of_slowness(kernel)
    module = _load(kernel, name)
    # This function costs a microsecond, which a scalar call would notice. An attribute bypasses
    # it for all threads, so one is kept only while no thread has a choice of its own.
    with _lock:
        if not _open_choices:
            globals()[kernel] = module
    return module


# A type checker would take any misspelt name for a kernel.
if not TYPE_CHECKING:
    __getattr__ = _look_up
