"""The system classes and their results."""

from fracore._exports import lazy_exports

__all__, __getattr__ = lazy_exports(__name__)
