"""Reachability, observability, their Gramians and their decompositions."""
