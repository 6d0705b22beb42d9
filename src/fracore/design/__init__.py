"""Inputs, gains and models that meet a specification."""

from fracore._exports import lazy_exports

__all__, __getattr__ = lazy_exports(__name__)
