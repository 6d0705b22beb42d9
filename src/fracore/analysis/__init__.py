"""Questions about a system: positivity, stability, reachability and Gramians."""

from fracore._exports import lazy_exports

__all__, __getattr__ = lazy_exports(__name__)
