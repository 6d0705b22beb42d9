"""Asymptotic stability."""
