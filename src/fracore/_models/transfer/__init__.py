"""Quotients of sums of real powers of s: the mathematics of transfer functions."""
