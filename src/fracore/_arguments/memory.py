"""Refusal of work that would not fit in memory."""

import functools
import os
from pathlib import Path

_BYTES_IN_A_DOUBLE = 8
# Up to this many numbers, the machine is not asked how much memory it has.
_FEW_DOUBLES = 1e6


def check_memory(doubles: float, what: str) -> None:
    """Refuse, before any work, to hold more numbers than the machine has memory for."""
    needed = _BYTES_IN_A_DOUBLE * doubles
    if doubles > _FEW_DOUBLES and needed > _memory():
        raise MemoryError(
            f"{what} would need {needed / 2**30:,.1f} GiB, and this machine has "
            f"{_memory() / 2**30:,.1f} GiB. Ask for less at a time."
        )


@functools.cache
def _memory() -> float:
    """Return the bytes of physical memory, or the container's limit if that is lower."""
    try:
        size = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        # Windows does not overcommit, so there the allocation itself fails at once.
        size = 2.0**40
    try:
        return min(size, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return size
