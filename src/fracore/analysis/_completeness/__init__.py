"""Pointwise completeness and degeneracy."""
