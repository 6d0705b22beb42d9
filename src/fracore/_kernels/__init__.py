"""Compiled hot loops.

Each ``name.pyx`` is built once for each instruction set, and ``_kernels.name`` is the fastest
build that this processor runs. Callers look it up at the call, as in
``_kernels.modes.sum_modes(...)``, so a kernel is loaded only when first used.

Kernels check nothing and hold no GIL. Their callers validate, and cut long work into pieces
(see `pieces`) so that Ctrl-C is answered in between.
"""

import importlib
import importlib.util
import math
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from fracore._arrays import Real
from fracore._kernels import cpu

INSTRUCTION_SETS = tuple(
    name for name in cpu.supported() if importlib.util.find_spec(f"{__name__}.modes_{name}")
)

_OPERATIONS_IN_A_PIECE = 1e8
_active = INSTRUCTION_SETS[-1]
_loaded: dict[tuple[str, str], ModuleType] = {}


def pieces(count: int, operations_each: float, multiple: int = 1) -> Iterator[slice]:
    """Cut ``range(count)`` into slices that each take a fraction of a second."""
    size = multiple * max(1, int(_OPERATIONS_IN_A_PIECE / (max(operations_each, 1) * multiple)))
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))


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


@contextmanager
def instruction_set(name: str) -> Iterator[None]:
    """Run all kernels on one of `INSTRUCTION_SETS`, in every thread. For tests and benchmarks."""
    global _active
    if name not in INSTRUCTION_SETS:
        raise ValueError(f"this machine runs {INSTRUCTION_SETS}, not {name!r}")
    before, _active = _active, name
    _forget_lookups()
    try:
        yield
    finally:
        _active = before
        _forget_lookups()


def _forget_lookups() -> None:
    for name, _ in list(_loaded):
        globals().pop(name, None)


if TYPE_CHECKING:
    from fracore._kernels import averages as averages
    from fracore._kernels import blocks as blocks
    from fracore._kernels import cells as cells
    from fracore._kernels import differences as differences
    from fracore._kernels import discrete as discrete
    from fracore._kernels import mittag_leffler as mittag_leffler
    from fracore._kernels import mittag_leffler_rational as mittag_leffler_rational
    from fracore._kernels import modes as modes
    from fracore._kernels import panels as panels
    from fracore._kernels import piecewise as piecewise
    from fracore._kernels import quadrature as quadrature
    from fracore._kernels import resolvent as resolvent
    from fracore._kernels import samples as samples
    from fracore._kernels import series as series
    from fracore._kernels import sparse_lanes as sparse_lanes
    from fracore._kernels import spectral as spectral
    from fracore._kernels import steps as steps
    from fracore._kernels import weights as weights
else:

    def __getattr__(name: str) -> ModuleType:
        key = name, _active
        if key not in _loaded:
            module = f"{__name__}.{name}_{_active}"
            if importlib.util.find_spec(module) is None:
                raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
            _loaded[key] = importlib.import_module(module)
        # A failed lookup costs a microsecond, which a scalar call would notice.
        globals()[name] = _loaded[key]
        return _loaded[key]
