"""The compiled routines beside `fracore.reference`, for ``fracore bench`` and ``make bench``."""
